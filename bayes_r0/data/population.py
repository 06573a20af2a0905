"""The age structure of a population."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MAX_AGE, InputError, check_number
from .ages import check_breaks

OPEN_CLASS_YEARS = 10.0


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


def _closed(breaks: Iterable[float]) -> tuple[np.ndarray, str]:
    edges = check_breaks(breaks)
    if np.isfinite(edges[-1]):
        return edges, ""
    edges[-1] = min(edges[-2] + OPEN_CLASS_YEARS, MAX_AGE)
    return edges, f"; the open last class is taken to end at {edges[-1]:g}"


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """`counts[j]` people, spread evenly from age `breaks[j]` to `breaks[j + 1]`. Build one with a class method."""

    breaks: np.ndarray
    counts: np.ndarray
    origin: str
    life_expectancy: float | None = None

    @classmethod
    def stationary(cls, size: float, life_expectancy: float) -> "Population":
        """Everyone lives exactly `life_expectancy` years, so all ages are equally common."""
        years = check_number("life_expectancy (years)", life_expectancy, 0, MAX_AGE, above=True)
        people = check_number("size", size, above=True)
        return cls(np.array([0.0, years]), np.array([people]), "stationary, all ages equally common", years)

    @classmethod
    def from_counts(cls, breaks: Iterable[float], counts: Any) -> "Population":
        """Census counts. An infinite last break stands for a class of ten years."""
        edges, note = _closed(breaks)
        people = _amounts("counts", counts, len(edges) - 1)
        if not people.any():
            raise InputError("The population has no people: all counts are zero.")
        last = np.flatnonzero(people)[-1] + 1
        return cls(edges[: last + 1], people[:last], f"census counts{note}")

    @classmethod
    def from_life_table(
        cls, breaks: Iterable[float], *, size: float, mortality: Any = None, survivors: Any = None
    ) -> "Population":
        """The stationary population of a life table, with `size` people in all.

        Give `mortality`, each class's deaths per person-year, or `survivors` (lx) at the start of each
        class. With survivors, the last class takes the mortality of the one before it.
        """
        edges, note = _closed(breaks)
        widths = np.diff(edges)
        if (mortality is None) == (survivors is None):
            raise InputError("A life table needs either mortality= (deaths per person-year) or survivors= (lx).")
        if edges[0] != 0:
            raise InputError(f"A life table must start at age 0, not {edges[0]:g}.")
        if survivors is not None:
            alive = _amounts("survivors", survivors, len(widths))
            alive = alive[: np.count_nonzero(alive)]
            if len(alive) < 2 or not alive.all() or np.any(np.diff(alive) > 0):
                raise InputError("survivors must have two or more positive entries that never increase with age.")
            edges, widths = edges[: len(alive) + 1], widths[: len(alive)]
            mortality = -np.diff(np.log(alive)) / widths[:-1]
            mortality = np.append(mortality, mortality[-1])
        rates = _amounts("mortality rates", mortality, len(widths))
        if np.median(rates) > 0.5:
            raise InputError("Most mortality rates are above 0.5. Give deaths per person-year, not per 1,000.")
        hazard = np.maximum(rates * widths, 1e-300)
        years = np.exp(hazard - np.cumsum(hazard)) * widths * -np.expm1(-hazard) / hazard
        people = check_number("size", size, above=True) * years / years.sum()
        return cls(edges, people, f"stationary, from a life table{note}", float(years.sum()))

    @classmethod
    def of_country(cls, country: str, year: int = 2020) -> "Population":
        """UN World Population Prospects counts in five-year classes. Needs the `countries` extra."""
        from .countries import population_counts

        breaks, counts = population_counts(country, year)
        return cls(breaks, counts, f"{country} in {year}, UN World Population Prospects")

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
        return Population(edges, counts * scale, f"{self.origin}; cut at age {age:g}", self.life_expectancy)

    def describe(self) -> str:
        return f"{self.size:,.0f} people aged {self.breaks[0]:g} to {self.top:g} ({self.origin})."

    def __repr__(self) -> str:
        return f"Population: {self.describe()}"
