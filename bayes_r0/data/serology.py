"""A serological survey, as counts of people by age and result."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import MAX_PEOPLE, Caution, InputError, check_choice
from ..storage.records import stored
from ..text import listing
from .age_classes import check_breaks, class_of

MISSING, NEGATIVE, POSITIVE = -1, 0, 1


@stored("Serology")
@dataclass(frozen=True, eq=False, repr=False)
class Serology:
    """Sera in a canonical form, so that a line list and its counts are equal.

    Row r holds `count[r]` people aged from `lower[r]` to `upper[r]` years (equal for an exact age), with
    `results[r, k]` for infection k: 1 positive, 0 negative, -1 not tested. `names` is empty for a single,
    unnamed infection.
    """

    lower: np.ndarray
    upper: np.ndarray
    results: np.ndarray
    count: np.ndarray
    names: tuple[str, ...] = ()
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()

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
    ) -> "Serology":
        """Merge equal rows, and sort by age."""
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
        keys = np.column_stack([np.round(lower, 9), np.round(upper, 9), results])[count > 0]
        order = np.lexsort(keys.T[::-1])
        keys = keys[order]
        first = np.flatnonzero(np.r_[True, np.any(keys[1:] != keys[:-1], axis=1)])
        totals = np.add.reduceat(count[count > 0][order], first)
        return cls(
            keys[first, 0],
            keys[first, 1],
            keys[first, 2:].astype(np.int8),
            totals,
            tuple(names),
            left_out,
            tuple(notes),
        )

    @classmethod
    def design(cls, ages: Any, n: Any = 1, *, age_is: str = "exact", infections: Sequence[str] = ()) -> "Serology":
        """A planned survey, for `simulate` and `calibrate`: `n` people at each age, or in each (lower, upper) band.

        Its results are placeholders.
        """
        completed = check_choice("age_is", age_is, ("exact", "completed")) == "completed"
        ages = np.asarray(ages, float)
        lower, upper = ages.T if ages.ndim == 2 else (ages, ages + completed)
        if np.size(n) not in (1, len(lower)) or np.any(np.asarray(n) < 0) or np.any(np.asarray(n) % 1):
            raise InputError("n must be a whole number of people, or one for each age.")
        if not np.all((lower >= 0) & (upper >= lower)):
            raise InputError("ages must not be negative or missing, and each band must be (lower, upper).")
        results = np.zeros((len(lower), max(len(infections), 1)))
        return cls.from_rows(lower, upper, results, np.broadcast_to(n, lower.shape), infections)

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
        """Each row's group: the people of one age who had the same tests."""
        keys = np.column_stack([self.lower, self.upper, self.results != MISSING])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def fingerprint(self) -> str:
        """Equal for surveys with the same people, ages and results."""
        arrays = (self.lower, self.upper, self.results, self.count)
        return hashlib.sha256(b"".join(np.asarray(x, float).tobytes() for x in arrays)).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Serology) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def with_rows(self, lower: Any, upper: Any, results: Any, count: Any, note: str) -> "Serology":
        """A survey of the same infections with other rows."""
        return self._remade(lower, upper, results, count).noted(note)

    def _remade(self, lower: Any, upper: Any, results: Any, count: Any) -> "Serology":
        rows = self.from_rows(lower, upper, results, count, self.names, self.left_out, self.notes)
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
        chosen = replace(self, names=tuple(names))._remade(self.lower, self.upper, self.results[:, columns], self.count)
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
        return pd.DataFrame({"age_from": self.lower, "age_to": self.upper, **columns, "count": self.count})

    def describe(self) -> list[str]:
        """Who is in the survey, who was left out, and how it was read."""
        oldest = f"{self.upper.max():.3g}" if np.isfinite(self.upper.max()) else f"{self.lower.max():.3g} and over"
        shares = [
            f"{self.positive(k):,} of {self.tested(k):,} positive{name and f' for {name}'}"
            for k, name in enumerate(self.names or ("",))
        ]
        left_out = [f"Left out: {n:,} {reason}." for reason, n in self.left_out.items()]
        return [
            f"{self.n:,} people aged {self.lower.min():.3g} to {oldest}; {', '.join(shares)}.",
            *left_out,
            *self.notes,
        ]

    def __repr__(self) -> str:
        return listing("Serology: ", self.describe(), self.warnings)
