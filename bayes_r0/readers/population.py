"""Reads census counts and life tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.age_classes import check_breaks
from ..data.population import AS_PROBABILITIES, Population, life_table, rates_from_probabilities
from ..errors import MAX_AGE, Caution, InputError, check_number
from .census import age_rows, sex_columns, with_ages_down
from .files import read_grid
from .table import Table

_PROBABILITY = re.compile(r"(?i)\W*n?_?q[_ (]*x\b.*|.*probab.*")
YOUNGEST_TOP = 60.0


def read_population(
    source: Any,
    *,
    age: str | int | Sequence[str | int] = "age",
    count: str | int | Sequence[str] | None = None,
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
    Columns are named, or numbered from 0 in a file with no header. `count` may be a list of columns to add, and may be
    left out if they are headed as males and females. Rows for the two sexes are added too. A table with ages across
    the page needs no column names, only `where` to choose its row.

    `top_age` is where the population ends. The people of an open last class are spread evenly up to it, and
    classes above it are left out.
    """
    given = [name for name in (deaths, mortality, survivors) if name is not None]
    unnamed = InputError(
        "Name the columns: count= for a census; count= and deaths= for a life table; or size= with "
        "mortality= or survivors=."
    )
    if len(given) > 1 or (count is None and given and (deaths is not None or size is None)):
        raise unnamed
    top_age = None if top_age is None else check_number("top_age", top_age, 0, MAX_AGE, above=True)
    age_columns = [age] if isinstance(age, str | int) else list(age)
    counts = [] if count is None else [count] if isinstance(count, str | int) else list(count)
    wanted = [*age_columns, *given, *counts, *(where if isinstance(where, Mapping) else ())]
    table = Table(read_grid(source, sheet, encoding), wanted, decimal)
    table.select(where)
    if not given and (turned := with_ages_down(table, age)):
        counts = [turned]
    elif not given and not counts and not (counts := list(sex_columns(table))):
        raise unnamed
    table.notes += [f"the columns {' and '.join(map(str, counts))} were added together"] * (len(counts) > 1)
    breaks, group, bare = age_rows(table, age_columns, band_end, additive=mortality is None and survivors is None)
    table.keep(group >= 0)
    group = group[group >= 0]

    def column(name: str | int, whole: bool = False) -> np.ndarray:
        values = table[name].numbers(grouped=whole)
        table[name].check(np.isnan(values), "is blank. Every age class needs a value.")
        return np.bincount(group, values)

    people = sum((column(name, True) for name in counts), np.zeros(len(breaks) - 1))
    if bare and _looks_open(breaks, None if given else people):
        breaks[-1] = np.inf
    if top_age is not None and top_age > breaks[-2] and (bare and top_age > breaks[-1] or np.isinf(breaks[-1])):
        # A life table's open class keeps its own life expectancy, and is only cut.
        breaks[-1] = breaks[-1] if given else top_age
    total = size or people.sum()
    if deaths is not None:
        table[counts[0]].check(people[group] == 0, "is zero, so there is no death rate. Merge the class with another.")
        population = life_table(check_breaks(breaks), column(deaths, True) / people, total)
    elif mortality is not None and _PROBABILITY.fullmatch(table[mortality].name):
        table[mortality].check(column(mortality)[group] > 1, "is above 1. Give the chance of dying, not per 1,000.")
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
    elif top_age is None and bare and population.top < YOUNGEST_TOP:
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
