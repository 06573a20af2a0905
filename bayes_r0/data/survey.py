"""Contact diaries: who took part, whom they met, and how much each participant counts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import MAX_AGE, InputError, check_choice, check_flag, check_number
from ..storage.records import stored
from ..text import listing
from . import old_age
from .age_classes import check_breaks, class_labels, class_of
from .contact_matrix import ContactMatrix
from .population import Population

PLACES = ("home", "work", "school", "transport", "leisure", "other")
MOST_TALLIED = 20_000_000
OPEN_RANGE_FROM = 95.0  # a range of ages that reaches this far means "or older"


@stored("ContactSurvey")
@dataclass(frozen=True, eq=False, repr=False)
class ContactSurvey:
    """Diaries, and the people who kept them.

    `participants` has a row for each diary, with `age` (completed years), `weight`, `household` and `weekend`.
    Where someone kept several, `person` links them, and where one covers several days, `days` counts those.
    `contacts` has
    `participant` (a row number), `age_from` and `age_to` (completed years, both included), `physical`,
    `minutes` (the least that it lasted) and a column for each place; NaN is unknown. `selected` marks the
    contacts that pass the filters, so a participant with none still counts, as a zero. `problems` says why a
    column cannot be used. Participants whose age is a range have `age_from` and `age_to` too.
    """

    participants: pd.DataFrame
    contacts: pd.DataFrame
    selected: np.ndarray
    notes: tuple[str, ...] = ()
    selection: str = "all"
    problems: Mapping[str, str] = field(default_factory=dict)

    def _known(self, column: str, table: pd.DataFrame, use: str) -> np.ndarray:
        if column in self.problems:
            raise InputError(self.problems[column])
        values = table[column].to_numpy(float)
        if len(values) and np.isnan(values).all():
            raise InputError(f"The diaries have no column for {use}. Name it in read_contact_survey's columns=.")
        return values

    def filter(
        self,
        *,
        physical: bool | None = None,
        min_minutes: float | None = None,
        place: str | Sequence[str] | None = None,
    ) -> "ContactSurvey":
        """Keep the contacts that meet every condition; `a | b` gives the union of two filters.

        `place` is one or several of home, work, school, transport, leisure and other. A contact for which
        a condition is unknown does not meet it.
        """
        conditions = {}
        if physical is not None:
            values = self._known("physical", self.contacts, "physical contact")
            conditions["physical" if check_flag("physical", physical) else "not physical"] = (
                values,
                values == physical,
            )
        if min_minutes is not None:
            values = self._known("minutes", self.contacts, "duration")
            least = check_number("min_minutes", min_minutes)
            if self.contacts["banded"].any() and least not in (0, 5, 15, 60, 240):
                raise InputError("The diaries record duration in bands, so min_minutes must be 0, 5, 15, 60 or 240.")
            conditions[f"at least {least:g} minutes"] = values, values >= least
        if place is not None:
            names = [check_choice("place", x, PLACES) for x in ([place] if isinstance(place, str) else place)]
            at = np.array([self._known(name, self.contacts, f"the place {name!r}") for name in names])
            conditions[f"at {' or '.join(names)}"] = np.fmax.reduce(at), np.any(at == 1, axis=0)
        selected, words = self.selected, [] if self.selection == "all" else [self.selection]
        for text, (values, passes) in conditions.items():
            unknown = int(np.sum(selected & np.isnan(values)))
            words.append(text + (f" ({unknown:,} unknown, left out)" if unknown else ""))
            selected = selected & passes
        return replace(self, selected=selected, selection=", ".join(words) or "all")

    def __or__(self, other: "ContactSurvey") -> "ContactSurvey":
        if not (self.contacts.equals(other.contacts) and self.participants.equals(other.participants)):
            raise InputError("Only filters of one survey, with the same weights, can be joined with |.")
        return replace(
            self, selected=self.selected | other.selected, selection=f"[{self.selection}] or [{other.selection}]"
        )

    def weighted(
        self,
        *,
        age: Population | None = None,
        age_breaks: Iterable[float] | None = None,
        household: Mapping[Any, float] | None = None,
        weekend: float | None = None,
        weights: Any = None,
    ) -> "ContactSurvey":
        """Rake the participants' weights to target shares.

        `age` is the target population, in classes of `age_breaks` (ten years by default). `household` maps
        size to the share of people who live in such a household; the largest size includes larger ones.
        `weekend` is the share of days, usually 2/7. `weights`, one for each participant, replace the current
        ones first. A participant whose value is unknown is not adjusted on that margin.
        """
        people = self.participants
        current = people["weight"].to_numpy(float) if weights is None else np.array(weights, float)
        if current.shape != (len(people),) or not np.all(np.isfinite(current) & (current >= 0)) or not current.any():
            raise InputError(
                f"weights must be {len(people):,} numbers that are not negative, one for each participant."
            )
        margins: dict[str, tuple[np.ndarray, np.ndarray, list[str]]] = {}
        if age is not None:
            edges = check_breaks([*range(0, 71, 10), np.inf] if age_breaks is None else age_breaks, "age_breaks")
            margins["age"] = class_of(edges, people["age"] + 0.5), age.sizes(edges), class_labels(edges)
        if household is not None:
            shares = {int(size): check_number("A household share", share) for size, share in household.items()}
            sizes = np.array(sorted(shares))
            values = self._known("household", people, "household size")
            group = np.where(np.isnan(values), -1, class_of(np.append(sizes, np.inf), values))
            margins["household size"] = (group, np.array([shares[size] for size in sizes]), list(map(str, sizes)))
        if weekend is not None:
            share = check_number("weekend", weekend, 0, 1)
            values = self._known("weekend", people, "the day of the week, with sunday= for its coding")
            margins["day"] = (
                np.where(np.isin(values, (0, 1)), values, -1).astype(int),
                np.array([1 - share, share]),
                ["weekday", "weekend"],
            )
        current = _rake(current, margins)
        note = (
            f"Weighted {'to ' + ', '.join(margins) if margins else 'as given'}: weights run from"
            f" {current.min():.2f} to {current.max():.2f}, for an effective"
            f" {current.sum() ** 2 / np.sum(current**2):,.0f} participants."
        )
        return replace(self, participants=people.assign(weight=current), notes=(*self.notes, note))

    @property
    def person(self) -> np.ndarray:
        """Who kept each diary, numbered from 0."""
        return pd.factorize(self.participants.get("person", self.participants.index))[0]

    def tally(self, breaks: np.ndarray, population: Population | None = None) -> "Tally":
        """Each diary's daily contacts by classes of whole years. A range of ages is spread as the population is."""
        people, chosen, notes = self.participants, self.contacts[self.selected & self.contacts["age_from"].notna()], []
        days = np.asarray(people.get("days", np.ones(len(people))), float)
        ranges, which = _distinct_shares(chosen["age_from"], chosen["age_to"], breaks, population)
        met = sparse.csr_array(
            (np.ones(len(which)), (chosen["participant"].to_numpy(int), which)), (len(people), len(ranges))
        )
        counts, squares = met @ ranges / days[:, None], met @ ranges**2 / days[:, None] ** 2
        own, which = _distinct_shares(
            people.get("age_from", people["age"]), people.get("age_to", people["age"]), breaks, population
        )
        diary, group, share = _placed(own, which, people["weight"].to_numpy(float) > 0)
        inside = np.unique(diary)
        if len(inside) < len(people):
            notes.append(
                f"Left out: {len(people) - len(inside):,} participants outside ages {breaks[0]:g} to {breaks[-1]:g},"
                " or of no weight."
            )
        outside = met[inside].sum() - (counts * days[:, None])[inside].sum()
        if outside > 0.5:
            notes.append(f"Left out: {outside:,.0f} contacts outside ages {breaks[0]:g} to {breaks[-1]:g}.")
        if not counts[inside].any():
            raise InputError("No contacts are left. Check the filters, and that the breaks are in years.")
        weight = people["weight"].to_numpy(float)
        return Tally(
            group=group,
            person=pd.factorize(self.person[diary])[0],
            weight=weight[diary] * share / weight[inside].mean(),
            counts=counts[diary],
            squares=squares[diary],
            notes=notes,
        )

    def matrix(
        self, breaks: Iterable[float], population: Population | None = None, *, reciprocal: bool = True
    ) -> ContactMatrix:
        """The weighted mean contacts of each class, with no model and no uncertainty."""
        edges, moved = whole_years(breaks)
        tally = self.tally(edges, population)
        people, totals = tally.by_class()
        if not people.all():
            raise InputError(f"No participant is aged {class_labels(edges)[np.argmin(people)]}. Use wider classes.")
        return ContactMatrix(
            totals / people[:, None],
            edges,
            unit="per_person",
            rows="participant",
            reciprocal=reciprocal,
            population=population,
            notes=[*self.describe(), *moved, *tally.notes],
        ).changed(oriented=True)

    def describe(self) -> list[str]:
        people = self.person.max() + 1
        silent = people - len(np.unique(self.person[self.contacts["participant"].to_numpy(int)[self.selected]]))
        first = (
            f"Diaries of {people:,} participants ({silent:,} with no contact) and "
            f"{self.selected.sum():,} contacts: {self.selection}."
        )
        return [first, *self.notes]

    def __repr__(self) -> str:
        return listing("ContactSurvey: ", self.describe())


def _distinct_shares(
    first: Any, last: Any, breaks: np.ndarray, population: Population | None
) -> tuple[np.ndarray, np.ndarray]:
    """`_class_shares` for each distinct range of completed years, and which of them each row has."""
    ranges, which = np.unique(np.asarray(first, float) + 1j * np.asarray(last, float), return_inverse=True)
    return _class_shares(ranges.real[:, None], ranges.imag[:, None] + 1.0, breaks, population), which


def _placed(shares: np.ndarray, which: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The diary, class and share of each part of a diary, where diary k divides between classes as `shares[which[k]]`.

    If that would give too many parts to hold, the diaries are instead dealt out whole, in those proportions.
    """
    chosen = np.flatnonzero(used & (shares.sum(axis=1) > 0)[which])
    if np.count_nonzero(shares, axis=1)[which[chosen]].sum() * shares.shape[1] < MOST_TALLIED:
        parts = sparse.csr_array(shares)[which[chosen]].tocoo()
        return chosen[parts.row], parts.col.astype(int), parts.data
    totals, place = shares.sum(axis=1)[which[chosen]], np.arange(1, len(chosen) + 1) * (np.sqrt(5) - 1) / 2 % 1
    return chosen, np.sum(np.cumsum(shares, axis=1)[which[chosen]] < (place * totals)[:, None], axis=1), totals


def _class_shares(low: np.ndarray, high: np.ndarray, breaks: np.ndarray, population: Population | None) -> np.ndarray:
    """How each contact, aged from `low` to `high` (columns), divides between the classes.

    Without a population, or above its top age, a range is spread evenly, and an open one by usual survival.
    """
    ends = np.clip(breaks, low, high)
    shares = np.diff(ends, axis=1) / (high - low)
    years = np.arange(MAX_AGE + 2)
    usual = Population(years, old_age.years_lived(years), "usual survival")
    for source, rows in ((usual, high > OPEN_RANGE_FROM), (population, high - low > 1)):
        if source is not None:
            people = source.younger_than(high) - source.younger_than(low)
            rows = (rows & (people > 0))[:, 0]
            shares[rows] = np.diff(source.younger_than(ends[rows]), axis=1) / people[rows]
    return shares


@dataclass(frozen=True)
class Tally:
    """Diaries' classes, keepers and weights, and their daily contacts (diary by class).

    `squares` sums the squared shares of contacts, which is their Poisson variance.
    """

    group: np.ndarray
    person: np.ndarray
    weight: np.ndarray
    counts: np.ndarray
    squares: np.ndarray
    notes: list[str]

    def by_class(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each class's participants, and their weighted contacts with each class."""
        classes = self.counts.shape[1]
        totals = np.zeros((classes, classes))
        np.add.at(totals, self.group, self.weight[:, None] * self.counts)
        return np.bincount(self.group, self.weight, classes), totals


def whole_years(breaks: Iterable[float]) -> tuple[np.ndarray, list[str]]:
    """Breaks that diaries can follow, with a note if any moved. A split year goes to the class with its middle."""
    given = check_breaks(breaks)
    edges = np.ceil(given - 0.5) + 0.0
    if np.any(np.diff(edges) == 0):
        raise InputError("Diaries record ages in whole years, so each class must be at least a year wide. Merge some.")
    moves = ", ".join(f"{a:g} to {b:g}" for a, b in zip(given, edges, strict=True) if a != b)
    return edges, [f"Diaries record whole years, so breaks were moved: {moves}."] if moves else []


def _rake(weights: np.ndarray, margins: Mapping[str, tuple[np.ndarray, np.ndarray, list[str]]]) -> np.ndarray:
    for _ in range(500):
        before = weights
        for name, (group, target, labels) in margins.items():
            known = group >= 0
            totals = np.bincount(group[known], weights[known], len(target))
            empty = (totals == 0) & (target > 0)
            if empty.any() or not target.any():
                raise InputError(
                    f"No participant has {name} {labels[np.argmax(empty)]}, so no weight can reach its share."
                    " Merge classes."
                )
            factors = target / target.sum() * totals.sum() / np.maximum(totals, 1e-300)
            weights = weights * np.where(known, factors[group], 1.0)
        if np.allclose(weights, before, rtol=1e-10, atol=0):
            return weights / weights.mean()
    raise InputError("The participants cannot meet all the target shares at once. Use fewer targets or wider classes.")
