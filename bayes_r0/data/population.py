"""The age structure of a population."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import MAX_AGE, Caution, InputError, check_number
from ..storage.records import stored
from ..text import listing
from . import old_age
from .age_classes import check_breaks
from .countries import population_counts

LARGE_OPEN_SHARE = 0.25
AS_PROBABILITIES = "; its mortality was read as nqx, the chance of dying within each class"


def _amounts(what: str, values: Any, classes: int) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, one for each age class.") from None
    if array.shape != (classes,):
        raise InputError(
            f"There are {array.size} {what} for {classes} age classes. "
            "breaks needs one more entry than there are classes: the end of the last."
        )
    wrong = ~(np.isfinite(array) & (array >= 0))
    if wrong.any():
        raise InputError(
            f"{what} must not be negative or missing, but entry {np.argmax(wrong) + 1} is {array[wrong][0]}."
        )
    return array


def _spread_open_class(population: "Population", years: float) -> "Population":
    """The population with its open last class cut into closed ones: see `old_age`."""
    start, last = population.breaks[-2], population.counts[-1]
    edges, shares = old_age.open_class(start, years)
    share = last / population.size
    text = (
        f"The population's last class, from age {start:g}, is open and holds {share:.0%} of its people. Their ages"
        f" were assumed from a standard curve of survival, with a mean of {shares @ (edges[:-1] + edges[1:]) / 2:.0f}"
        " years. Where adults matter to transmission, other ages could move R0 by a tenth or more. Give finer"
        " classes, or pass read_population a top_age up to which these people are spread evenly."
    )
    return replace(
        population,
        breaks=np.r_[population.breaks[:-2], edges],
        counts=np.r_[population.counts[:-1], last * shares],
        origin=f"{population.origin}; the class from age {start:g} is open, and thins out up to age {edges[-1]:g}",
        open_from=float(start),
        warnings=(Caution(text, "population"),) if share > LARGE_OPEN_SHARE and start < 60 else (),
    )


def rates_from_probabilities(dying: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Deaths per person-year from nqx, the chance of dying within each class. NaN where that is certain."""
    known = (dying < 1) & np.isfinite(widths)
    return np.where(known, -np.log1p(-dying * known) / widths, np.nan)


@stored("Population")
@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """`counts[j]` people, spread evenly from age `breaks[j]` to `breaks[j + 1]`. Build one with a class method.

    From the age `open_from`, if there is one, the source gave only a total, and the ages are assumed.
    """

    breaks: np.ndarray
    counts: np.ndarray
    origin: str
    life_expectancy: float | None = None
    open_from: float | None = None
    warnings: tuple[Caution, ...] = ()

    @classmethod
    def stationary(cls, size: float, life_expectancy: float) -> "Population":
        """Everyone lives exactly `life_expectancy` years, so all ages are equally common."""
        years = check_number("life_expectancy (years)", life_expectancy, 0, MAX_AGE, above=True)
        people = check_number("size", size, above=True)
        return cls(np.array([0.0, years]), np.array([people]), "stationary, all ages equally common", years)

    @classmethod
    def from_counts(cls, breaks: Iterable[float], counts: Any) -> "Population":
        """Census counts. After an infinite last break, the last class thins out with age as survivors usually do."""
        edges = check_breaks(breaks)
        people = _amounts("counts", counts, len(edges) - 1)
        if not people.any():
            raise InputError("The population has no people: all counts are zero.")
        last = np.flatnonzero(people)[-1] + 1
        census = cls(edges[: last + 1], people[:last], "census counts")
        if np.isfinite(census.top):
            return census
        before = people[-2] / (edges[-2] - edges[-3]) if len(people) > 1 else 0.0
        return _spread_open_class(census, people[-1] / before if before else old_age.most_years_left(edges[-2]))

    @classmethod
    def from_life_table(
        cls, breaks: Iterable[float], *, size: float, mortality: Any = None, survivors: Any = None
    ) -> "Population":
        """The stationary population of a life table, with `size` people in all.

        Give `mortality`, each class's deaths per person-year, or `survivors` (lx) at the start of each
        class. A `mortality` that ends in exactly 1 is taken as nqx, the chance of dying within each class.
        People in an open last class live on for 1 / its death rate. If that is not given, or is too low for the
        rates before it, those rates are carried on, and rise with age where the class is open.
        """
        edges = check_breaks(breaks)
        widths = np.diff(edges)
        if (mortality is None) == (survivors is None):
            raise InputError("A life table needs either mortality= (deaths per person-year) or survivors= (lx).")
        if survivors is not None:
            alive = _amounts("survivors", survivors, len(widths))
            alive = alive[: np.count_nonzero(alive)]
            if len(alive) < 2 or not alive.all() or np.any(np.diff(alive) > 0):
                raise InputError("survivors must have two or more positive entries that never increase with age.")
            rates = np.append(-np.diff(np.log(alive)) / widths[: len(alive) - 1], np.nan)
            return life_table(edges[: len(alive) + 1], rates, size)
        values = _amounts("mortality rates", mortality, len(widths))
        if len(values) > 1 and values[-1] == 1 and values[:-1].max() < 1:
            return life_table(edges, rates_from_probabilities(values, widths), size, AS_PROBABILITIES)
        return life_table(edges, values, size)

    @classmethod
    def of_country(cls, country: str, year: int = 2020) -> "Population":
        """UN World Population Prospects counts in five-year classes, for 1950 to 2100. Needs the `countries` extra."""
        return cls(*population_counts(country, year))

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    @property
    def top(self) -> float:
        """The age at which the population ends."""
        return float(self.breaks[-1])

    def younger_than(self, ages: Any) -> np.ndarray:
        return np.interp(ages, self.breaks, np.r_[0.0, np.cumsum(self.counts)])

    def sizes(self, breaks: Any) -> np.ndarray:
        """The people in each of these classes."""
        return np.diff(self.younger_than(breaks))

    def up_to(self, age: float, size: float | None = None) -> "Population":
        """The people younger than `age`, rescaled to `size` if it is given."""
        age = check_number("The top age", age, self.breaks[0], above=True)
        edges = np.append(self.breaks[self.breaks < min(age, self.top)], min(age, self.top))
        counts = self.sizes(edges)
        scale = 1.0 if size is None else check_number("size", size, above=True) / counts.sum()
        return replace(self, breaks=edges, counts=counts * scale, origin=f"{self.origin}; cut at age {age:g}")

    def describe(self) -> str:
        return f"{self.size:,.0f} people aged {self.breaks[0]:g} to {self.top:g} ({self.origin})."

    def __repr__(self) -> str:
        return listing("Population: ", [self.describe()], self.warnings)


def life_table(edges: np.ndarray, rates: np.ndarray, size: float, note: str = "") -> Population:
    """The stationary population under these deaths per person-year, of which the last may be unknown (NaN)."""
    if edges[0] != 0:
        raise InputError(f"A life table must start at age 0, not {edges[0]:g}.")
    if np.isnan(rates[: max(len(rates) - 1, 1)]).any():
        raise InputError("Only the last class of a life table can have a chance of dying of 1. Correct the column.")
    if np.nanmedian(rates) > 0.5:
        raise InputError("Most mortality rates are above 0.5. Give deaths per person-year, not per 1,000.")
    widths, last = np.diff(edges), rates[-1]
    if np.isfinite(widths[-1]):
        last = rates[-2] if np.isnan(last) else last
        left = -np.expm1(-last * widths[-1]) / last if last else widths[-1]
    else:
        left = most = old_age.most_years_left(edges[-2])
        recent = np.flatnonzero((edges[1:-1] > edges[-2] - 10) & (widths[:-1] <= 15))
        if len(recent) or np.isnan(last):
            recent = recent if len(recent) else np.array([len(rates) - 2])
            middle = (edges[recent[0]] + edges[-2]) / 2
            left = old_age.years_left(edges[-2], np.average(rates[recent], weights=widths[recent]), middle)
            left, most = min(left, most), min(1.1 * left, most) if edges[-2] < 80 else 1.5 * most
        # A census's wide last class is younger than a life table's, so its crude death rate is too low.
        if last * most >= 1:
            left = 1 / last
        else:
            note += f"; life expectancy at age {edges[-2]:g} was taken as {left:.1f} years, from the rates before it"
    hazard = np.maximum(rates[:-1] * widths[:-1], 1e-300)
    years = np.exp(-np.r_[0.0, np.cumsum(hazard)]) * np.append(widths[:-1] * -np.expm1(-hazard) / hazard, left)
    people = check_number("size", size, above=True) * years / years.sum()
    population = Population(edges, people, f"stationary, from a life table{note}", float(years.sum()))
    return population if np.isfinite(population.top) else _spread_open_class(population, left)
