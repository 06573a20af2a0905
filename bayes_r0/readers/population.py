"""Reads census counts and life tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.age_classes import check_breaks
from ..data.population import AS_PROBABILITIES, Population, life_table, rates_from_probabilities
from ..errors import MAX_AGE, Caution, InputError, check_number
from .ages import read_ages
from .files import read_grid
from .table import Table

_PROBABILITY = re.compile(r"(?i)\W*n?_?q[_ (]*x\b.*|.*probab.*")
YOUNGEST_TOP = 60.0


def read_population(
    source: Any,
    *,
    age: str | int | Sequence[str | int] = "age",
    count: str | int | None = None,
    deaths: str | None = None,
    mortality: str | None = None,
    survivors: str | None = None,
    size: float | None = None,
    band_end: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    top_age: float | None = None,
) -> Population:
    """Read a population with one row for each age class, labelled by a band or by its first age.

    `count` alone gives census counts. `count` with `deaths`, or `mortality`, or `survivors`, gives the
    stationary population of that life table, with `size` people (by default the sum of `count`).
    `mortality` holds deaths per person-year, or the chances of dying if it is headed nqx or ends in 1.
    Columns are named, or numbered from 0 in a file with no header.

    `top_age` is where the population ends. The people of an open last class are spread evenly up to it, and
    classes above it are left out.
    """
    given = [name for name in (deaths, mortality, survivors) if name is not None]
    if len(given) > 1 or (count is None and (deaths is not None or size is None or not given)):
        raise InputError(
            "Name the columns: count= for a census; count= and deaths= for a life table; or size= with "
            "mortality= or survivors=."
        )
    top_age = None if top_age is None else check_number("top_age", top_age, 0, MAX_AGE, above=True)
    age_columns = [age] if isinstance(age, str | int) else list(age)
    table = Table(read_grid(source, sheet, encoding), [*age_columns, *given, count], decimal)
    table.select(where)
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows under its header.")
    first = table[age_columns[0]]
    lower, upper, *_ = read_ages(first, table[age_columns[1]] if age_columns[1:] else None, None, "years", band_end)
    first.check(np.isnan(lower), "is blank. Every row needs an age; remove rows that are not age classes.")
    order = np.argsort(lower, kind="stable")
    rank = np.argsort(order)
    lower, upper = lower[order], upper[order]
    first.check(np.r_[False, np.diff(lower) == 0][rank], "is there twice. Sum the rows, or choose some with where=.")
    numeric = np.isfinite(first.spread(first.distinct_numbers()))[order] & (len(age_columns) == 1)
    numeric &= first.spread(first.censored())[order] == 0
    # A bare number is the class's first age, so the class runs to the next row's.
    widths = np.diff(lower)
    upper = np.where(numeric, lower + np.append(widths, widths[-1] if len(widths) else 1.0), upper)
    first.check(
        np.r_[~np.isclose(upper[:-1], lower[1:]), False][rank],
        "does not end where the next class starts. Add or correct rows.",
    )
    breaks = np.append(lower, upper[-1])

    def column(name: str | int, whole: bool = False) -> np.ndarray:
        values = table[name].numbers(grouped=whole)
        table[name].check(np.isnan(values), "is blank. Every age class needs a value.")
        return values[order]

    people = np.zeros(len(lower)) if count is None else column(count, True)
    if numeric[-1] and _looks_open(breaks, None if given else people):
        breaks[-1] = np.inf
    if top_age is not None and top_age > breaks[-2] and (numeric[-1] and top_age > breaks[-1] or np.isinf(breaks[-1])):
        # A life table's open class keeps its own life expectancy, and is only cut.
        breaks[-1] = breaks[-1] if given else top_age
    total = size or people.sum()
    if deaths is not None and count is not None:
        table[count].check(people[rank] == 0, "is zero, so there is no death rate. Merge the class with another.")
        population = life_table(check_breaks(breaks), column(deaths, True) / people, total)
    elif mortality is not None and _PROBABILITY.fullmatch(table[mortality].name):
        table[mortality].check(column(mortality)[rank] > 1, "is above 1. Give the chance of dying, not per 1,000.")
        rates = rates_from_probabilities(column(mortality), np.diff(breaks))
        population = life_table(check_breaks(breaks), rates, total, AS_PROBABILITIES)
    elif mortality is not None:
        population = Population.from_life_table(breaks, size=total, mortality=column(mortality))
    elif survivors is not None:
        population = Population.from_life_table(breaks, size=total, survivors=column(survivors))
    else:
        population = Population.from_counts(breaks, people)
        if size is not None:
            population = replace(population, counts=population.up_to(population.top, size).counts)
    if top_age is not None and top_age < population.top:
        population = population.up_to(top_age)
    elif top_age is None and numeric[-1] and population.top < YOUNGEST_TOP:
        text = (
            f"The population's last class starts at age {breaks[-2]:g}, and was taken to end at {population.top:g},"
            " so nobody is older. R0 leaves out all transmission by older people, and may be several times too low."
            " Add the older classes, or state where the last one ends with top_age."
        )
        population = replace(population, warnings=(Caution(text, "population"),))
    return replace(population, origin="; ".join([population.origin, *(note.rstrip(".") for note in table.notes)]))


def _looks_open(breaks: np.ndarray, people: np.ndarray | None) -> bool:
    """Whether a last class that is labelled only by its first age holds everyone older.

    That is the convention of life tables (`people` is None). In a census, it shows in classes of uneven width, or
    in more people than the class before could have left.
    """
    if breaks[-1] >= 100 and breaks[-2] >= 90:
        return False
    if people is None:
        return bool(breaks[-2] >= YOUNGEST_TOP or not np.allclose(np.diff(breaks[-4:], 2), 0))
    return len(people) > 1 and bool(people[-1] > 1.5 * people[-2] or not np.allclose(np.diff(breaks[-4:], 2), 0))
