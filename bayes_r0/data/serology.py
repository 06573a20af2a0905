"""A serological survey, as counts of people by age and result."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import MAX_PEOPLE, MAX_ROWS, Caution, InputError, check_choice, check_count, check_flag
from ..storage.records import stored
from ..text import listing
from .age_classes import check_breaks, class_labels, class_of
from .sampling_plan import SamplingPlan, share_with_interval
from .titres import TitreScale

MISSING, NEGATIVE, POSITIVE = -1, 0, 1
_OPTIONAL = ("year", "weight", "cluster", "stratum", "titres")


@stored("Serology")
@dataclass(frozen=True, eq=False, repr=False)
class Serology:
    """Sera in a canonical form, so that a line list and its counts are equal.

    Row r holds `count[r]` people aged from `lower[r]` to `upper[r]` years (equal for an exact age), with
    `results[r, k]` for infection k: 1 positive, 0 negative, -1 not tested. `names` is empty for a single,
    unnamed infection.

    Where the survey has them, each row also has its people's calendar `year`, sampling `weight`, and numbers of
    their `cluster` and `stratum`. With `titres[r, k]`, the lower and upper bound of a titre on `scales[k]`, the
    results say only which side of a provisional cut it lies on.
    """

    lower: np.ndarray
    upper: np.ndarray
    results: np.ndarray
    count: np.ndarray
    names: tuple[str, ...] = ()
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()
    year: np.ndarray | None = None
    weight: np.ndarray | None = None
    cluster: np.ndarray | None = None
    stratum: np.ndarray | None = None
    titres: np.ndarray | None = None
    scales: tuple[TitreScale, ...] = ()

    @classmethod
    def from_rows(
        cls,
        lower: Any,
        upper: Any,
        results: Any,
        count: Any,
        names: Sequence[str] = (),
        left_out: Mapping[str, int] | None = None,
        notes: Iterable[str] = (),
        *,
        scales: Sequence[TitreScale] = (),
        **columns: Any,
    ) -> "Serology":
        """Merge equal rows, and sort by age. `columns` may hold `year`, `weight`, `cluster`, `stratum` and `titres`."""
        if not np.sum(count, dtype=float) <= MAX_PEOPLE:
            raise InputError(f"The counts must add up to at most {MAX_PEOPLE:,} people. Check them for a slip.")
        count = np.asarray(count, np.int64)
        left_out = {reason: int(n) for reason, n in (left_out or {}).items() if n}
        if not count.any():
            reasons = "; ".join(f"{n:,} {reason}" for reason, n in left_out.items())
            raise InputError(
                f"No sera are left{f' (left out: {reasons})' if reasons else ''}. Check the columns and filters."
            )
        results = np.asarray(results, np.int8).reshape(len(count), -1)
        # Rounding makes 18 months and 1.5 years the same age.
        arrays = {"lower": np.round(lower, 9), "upper": np.round(upper, 9), "results": results}
        arrays |= {
            check_choice("A column", k, _OPTIONAL): np.asarray(x) for k, x in sorted(columns.items()) if x is not None
        }
        for name in arrays.keys() & {"cluster", "stratum"}:
            arrays[name] = np.unique(arrays[name], return_inverse=True)[1]
        used = np.flatnonzero(count > 0)
        first, row = distinct_rows(*(x[used] for x in arrays.values()))
        kept: dict[str, Any] = {name: x[used[first]] for name, x in arrays.items()}
        return cls(
            **kept | {name: kept[name].astype(float) for name in ("lower", "upper")},
            count=np.bincount(row, count[used]).astype(np.int64),
            names=tuple(names),
            left_out=left_out,
            notes=tuple(notes),
            scales=tuple(scales),
        )

    @classmethod
    def design(
        cls,
        ages: Any,
        n: Any = 1,
        *,
        age_is: str = "exact",
        infections: Sequence[str] = (),
        years: Sequence[float] = (),
        clusters: int | None = None,
        titres: bool = False,
    ) -> "Serology":
        """A planned survey, for `simulate` and `calibrate`: `n` people at each age, or in each (lower, upper) band.

        It is repeated in each of `years`, and its people are dealt out to so many `clusters`. With `titres`, it
        measures log titres. Its results are placeholders.
        """
        completed = check_choice("age_is", age_is, ("exact", "completed")) == "completed"
        ages = np.asarray(ages, float)
        lower, upper = ages.T if ages.ndim == 2 else (ages, ages + completed)
        if np.size(n) not in (1, len(lower)) or np.any(np.asarray(n) < 0) or np.any(np.asarray(n) % 1):
            raise InputError("n must be a whole number of people, or one for each age.")
        if not np.all((lower >= 0) & (upper >= lower)):
            raise InputError("ages must not be negative or missing, and each band must be (lower, upper).")
        row = np.tile(np.arange(len(lower)), max(len(years), 1))
        count, tests = np.broadcast_to(n, lower.shape)[row], max(len(infections), 1)
        columns = {"year": np.repeat(survey_times(np.array(years, float)), len(lower))} if len(years) else {}
        if clusters is not None:
            check_count("The people in a clustered design", int(count.sum()), high=MAX_ROWS)
            person = np.repeat(np.arange(len(row)), count.astype(int))
            row, count, columns = row[person], np.ones(len(person)), {k: x[person] for k, x in columns.items()}
            columns["cluster"] = np.arange(len(person)) % check_count("clusters", clusters, 2)
        if check_flag("titres", titres):
            columns["titres"] = np.zeros((len(row), tests, 2))
        results, scales = np.zeros((len(row), tests)), [TitreScale()] * tests * titres
        more: dict[str, Any] = {"scales": scales, **columns}
        return cls.from_rows(lower[row], upper[row], results, count, infections, **more)

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Those of the optional arrays by row that the survey has."""
        return {name: getattr(self, name) for name in _OPTIONAL if getattr(self, name) is not None}

    @cached_property
    def weighted_count(self) -> np.ndarray:
        """The people that each row stands for. Weights are scaled so that each year keeps its number of people."""
        if self.weight is None:
            return self.count.astype(float)
        year = (
            np.zeros(len(self.count), int) if self.year is None else np.unique(self.year // 1, return_inverse=True)[1]
        )
        weighted = self.count * self.weight
        return weighted * (np.bincount(year, self.count) / np.bincount(year, weighted))[year]

    @cached_property
    def plan(self) -> SamplingPlan | None:
        """How the people were sampled, if they have weights, clusters or strata."""
        if not self.columns.keys() & {"weight", "cluster", "stratum"}:
            return None
        return SamplingPlan(self.count, self.weighted_count / self.count, self.cluster, self.stratum)

    def prevalence(
        self, breaks: Iterable[float] | None = None, infection: str | None = None, *, year: float | None = None
    ) -> pd.DataFrame:
        """The share that tested positive in each age class, with no model: `n`, `prevalence`, `lower` and `upper`.

        The share and its 95% interval follow the weights, clusters and strata. `year` chooses one survey of several.
        """
        if self.titres is not None:
            raise InputError(
                "Titres have no prevalence without a model. Fit one, or read them with result= and cutoff=."
            )
        if infection is None and len(self.names) > 1:
            raise InputError(f"Name the infection: {self.names[0]!r} or {self.names[1]!r}.")
        results = self.results[
            :, self.names.index(check_choice("The infection", infection, self.names)) if infection and self.names else 0
        ]
        chosen = results != MISSING
        if year is not None:
            if self.year is None or year // 1 not in self.year // 1:
                raise InputError(f"No sera are from the year {year:g}. Check it, and the column given as year=.")
            chosen &= self.year // 1 == year // 1
        edges = check_breaks((0, np.inf) if breaks is None else breaks)
        split = chosen & np.any((self.lower[:, None] < edges) & (edges < self.upper[:, None]), axis=1)
        if split.any():
            raise InputError(f"A break falls inside the band from age {self.lower[split][0]:g}. Change the breaks.")
        rows = []
        for low, high in zip(edges[:-1], edges[1:], strict=True):
            inside = chosen & (self.lower >= low) & (self.lower < high)
            rows.append(
                [self.count[inside].sum(), *share_with_interval(self.plan, self.count, inside, results == POSITIVE)]
            )
        index = pd.Index(["all"] if breaks is None else class_labels(edges), name="age")
        return pd.DataFrame(rows, index, ["n", "prevalence", "lower", "upper"])

    @property
    def n(self) -> int:
        """The number of people."""
        return int(self.count.sum())

    def __len__(self) -> int:
        return self.n

    def tested(self, infection: int = 0) -> int:
        return int(self.count[self.results[:, infection] != MISSING].sum())

    def positive(self, infection: int = 0) -> int:
        return int(self.count[self.results[:, infection] == POSITIVE].sum())

    def age_groups(self) -> np.ndarray:
        """Each row's group: the people of one age and year who had the same tests."""
        return distinct_rows(self.lower, self.upper, self.results != MISSING, self.year)[1]

    def fingerprint(self) -> str:
        """Equal for surveys with the same people, ages and results."""
        arrays = (self.lower, self.upper, self.results, self.count, *self.columns.values())
        return hashlib.sha256(b"".join(np.asarray(x, float).tobytes() for x in arrays)).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Serology) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def with_rows(self, lower: Any, upper: Any, results: Any, count: Any, note: str) -> "Serology":
        """The survey with other ages, results or counts in its rows."""
        return self._remade(lower, upper, results, count).noted(note)

    def _remade(self, lower: Any, upper: Any, results: Any, count: Any) -> "Serology":
        rows = self.from_rows(
            lower, upper, results, count, self.names, self.left_out, self.notes, scales=self.scales, **self.columns
        )
        return replace(rows, warnings=self.warnings)

    def without(self, rows: np.ndarray, reason: str) -> "Serology":
        """Leave out the marked rows, and count them under `reason`."""
        if not rows.any():
            return self
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + int(self.count[rows].sum())}
        return replace(self, left_out=left_out)._remade(self.lower, self.upper, self.results, self.count * ~rows)

    def only(self, names: Sequence[str]) -> "Serology":
        """The results for the named infections, in that order."""
        columns = [self.names.index(check_choice("The infection", name, self.names)) for name in names]
        if columns == list(range(len(self.names))):
            return self
        titres, scales = (
            (None, ()) if self.titres is None else (self.titres[:, columns], tuple(self.scales[k] for k in columns))
        )
        chosen = replace(self, names=tuple(names), titres=titres, scales=scales)._remade(
            self.lower, self.upper, self.results[:, columns], self.count
        )
        return chosen.without(np.all(chosen.results == MISSING, axis=1), f"with no result for {names[0]}")

    def grouped(self, breaks: Iterable[float]) -> "Serology":
        """The survey with each age replaced by its class, as the Dirichlet-multinomial likelihood needs."""
        edges = check_breaks(breaks)
        group = class_of(edges, self.lower)
        lower, upper = edges[group], edges[group + 1]
        outside = (self.lower < lower) | (self.lower >= upper) | (self.upper > upper)
        if outside.any():
            raise InputError(f"Sera aged {self.lower[outside][0]:g} do not lie inside one class. Change the breaks.")
        # Prevalence is averaged over a class, which must not reach far past the ages that were sampled.
        youngest, oldest = np.floor(self.lower.min()), max(self.upper.max(), np.floor(self.lower.max()) + 1)
        lower, upper = np.maximum(lower, youngest), np.minimum(upper, oldest)
        note = f"Ages were grouped into {len(np.unique(group))} classes, from {lower.min():g} to {upper.max():g}."
        return self.with_rows(lower, upper, self.results, self.count, note)

    def noted(self, *notes: str) -> "Serology":
        return replace(self, notes=(*self.notes, *notes))

    def to_frame(self) -> pd.DataFrame:
        """One row for each age and result; NaN is not tested."""
        results = np.where(self.results == MISSING, np.nan, self.results)
        columns = dict(zip(self.names or ("result",), results.T, strict=True))
        if self.titres is not None:
            columns = {
                f"{name or 'titre'}_{end}": scale.backward(self.titres[:, k, side])
                for k, (name, scale) in enumerate(zip(self.names or ("",), self.scales, strict=True))
                for side, end in enumerate(("from", "to"))
            }
        columns |= {name: x for name, x in self.columns.items() if name != "titres"}
        return pd.DataFrame({"age_from": self.lower, "age_to": self.upper, **columns, "count": self.count})

    def describe(self) -> list[str]:
        """Who is in the survey, who was left out, and how it was read."""
        oldest = f"{self.upper.max():.3g}" if np.isfinite(self.upper.max()) else f"{self.lower.max():.3g} and over"
        shares = [
            (f"{self.tested(k):,} titres" if self.scales else f"{self.positive(k):,} of {self.tested(k):,} positive")
            + (name and f" for {name}")
            for k, name in enumerate(self.names or ("",))
        ]
        left_out = [f"Left out: {n:,} {reason}." for reason, n in self.left_out.items()]
        return [
            f"{self.n:,} people aged {self.lower.min():.3g} to {oldest}; {', '.join(shares)}.",
            *([] if self.year is None else [f"They were sampled in {_years_in_words(self.year)}."]),
            *(self.plan.describe() if self.plan else ()),
            *left_out,
            *self.notes,
        ]

    def __repr__(self) -> str:
        return listing("Serology: ", self.describe(), self.cautions())

    def cautions(self) -> list[Caution]:
        """The doubts about how the survey was read, and about its design."""
        return [*self.warnings, *(self.plan.cautions() if self.plan else ())]


def distinct_rows(*arrays: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of rows that are equal in all these arrays, in sorted order; and each row's set."""
    keys = np.column_stack([np.reshape(x, (len(x), -1)) for x in arrays if x is not None]).astype(float)
    keys[np.isnan(keys)] = -1e308
    order = np.lexsort(keys.T[::-1])
    keys, row = keys[order], np.empty(len(keys), np.int64)
    new = np.r_[True, np.any(keys[1:] != keys[:-1], axis=1)]
    row[order] = np.cumsum(new) - 1
    return order[new], row


def survey_times(years: np.ndarray) -> np.ndarray:
    """Calendar times: whole years stand for their middles."""
    return years + 0.5 * np.all(years[np.isfinite(years)] % 1 == 0)


def _years_in_words(times: np.ndarray) -> str:
    years = [f"{x:.0f}" for x in np.unique(times // 1)]
    return ", ".join(years) if len(years) < 7 else f"{len(years)} years from {years[0]} to {years[-1]}"
