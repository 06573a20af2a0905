"""Reads census counts and life tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .ages import read_ages
from .files import read_grid
from .population import Population
from .table import Table


def read_population(
    source: Any,
    *,
    age: str | Sequence[str] = "age",
    count: str | None = None,
    deaths: str | None = None,
    mortality: str | None = None,
    survivors: str | None = None,
    size: float | None = None,
    band_end: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Population:
    """Read a population with one row for each age class, labelled by a band or by its first age.

    `count` alone gives census counts. `count` with `deaths`, or `mortality`, or `survivors`, gives the
    stationary population of that life table, with `size` people (by default the sum of `count`).
    """
    life_table = [name for name in (deaths, mortality, survivors) if name]
    if len(life_table) > 1 or (count is None and (deaths or size is None or not life_table)):
        raise InputError(
            "Name the columns: count= for a census; count= and deaths= for a life table; or size= with "
            "mortality= or survivors=."
        )
    age_columns = [age] if isinstance(age, str) else list(age)
    table = Table(read_grid(source, sheet, encoding), [*age_columns, *life_table, count or ""], decimal)
    table.select(where)
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows under its header.")
    first = table[age_columns[0]]
    lower, upper, _, _ = read_ages(first, table[age_columns[1]] if age_columns[1:] else None, None, "years", band_end)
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

    def column(name: str, whole: bool = False) -> np.ndarray:
        values = table[name].numbers(grouped=whole)
        table[name].check(np.isnan(values), "is blank. Every age class needs a value.")
        return values[order]

    people = column(count, True) if count else np.zeros(len(lower))
    if deaths:
        table[str(count)].check(people[rank] == 0, "is zero, so there is no death rate. Merge the class with another.")
        population = Population.from_life_table(
            breaks, size=size or people.sum(), mortality=column(deaths, True) / people
        )
    elif mortality:
        population = Population.from_life_table(breaks, size=size or people.sum(), mortality=column(mortality))
    elif survivors:
        population = Population.from_life_table(breaks, size=size or people.sum(), survivors=column(survivors))
    else:
        population = Population.from_counts(breaks, people)
        population = (
            population if size is None else replace(population, counts=population.up_to(population.top, size).counts)
        )
    return replace(population, origin="; ".join([population.origin, *(note.rstrip(".") for note in table.notes)]))
