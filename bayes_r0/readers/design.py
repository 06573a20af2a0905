"""The columns that say how and when each person was sampled."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.serology import survey_times
from ..errors import InputError, check_number
from .cells import BLANKS, plain
from .dates import calendar_years, holds_dates
from .table import Table

YEARS = (1800, 2200)


def design_columns(
    table: Table, names: Mapping[str, Any], used: np.ndarray, ages: np.ndarray, notes: list[str]
) -> dict[str, np.ndarray]:
    """`weight`, `cluster`, `stratum` and `year` by row, for those that have a name. Only rows in use must be valid."""
    found = {}
    if names["weight"] is not None:
        column = table[names["weight"]]
        weights = column.numbers(signed=True)
        column.check(used & np.isnan(weights), "is blank. Every person in use needs a weight; 0 leaves them out.")
        column.check(used & (weights < 0), "is a negative weight. Correct it; 0 leaves the person out.")
        found["weight"] = np.nan_to_num(weights) * (weights > 1e-60)  # SAS's zero is read as 5e-79
    for role in ("cluster", "stratum"):
        if names[role] is not None:
            column = table[names[role]]
            texts = column.texts()
            column.check(used & np.isin(texts, list(BLANKS)), f"is blank. Every person in use needs a {role}.")
            found[role] = pd.factorize(texts, sort=True)[0]
            if role == "cluster" and len(np.unique(found[role][used])) == 1 and names["stratum"] is None:
                raise InputError(
                    f"All sera are in one cluster of {column.name!r}, so the variation between clusters is"
                    " unknown. Remove cluster=."
                )
    if names["year"] is not None:
        found["year"] = _years(table, names["year"], names["date_order"], used, ages, notes)
    if names["birth_year"] is not None:
        column = table[names["birth_year"]]
        born = np.where(used, column.numbers(), np.nan)
        column.check(
            used & ~((born >= YEARS[0]) & (born <= YEARS[1])), "is not a year of birth. Write it in full, as in 1985."
        )
        if "year" in found:
            column.check(found["year"] // 1 < born, "is after the year of sampling. Correct one of the two.")
        else:
            found["year"] = survey_times(born + np.floor(ages))
            notes.append("Each sample was placed in the middle of the year of birth plus the age.")
    return found


def _years(
    table: Table, name: Any, order: str | None, used: np.ndarray, ages: np.ndarray, notes: list[str]
) -> np.ndarray:
    if not isinstance(name, str):
        return survey_times(np.full(len(used), check_number("year, a column or a calendar year,", name, *YEARS)))
    column = table[name]
    years = np.where(used, calendar_years(column, order, notes) if holds_dates(column) else column.numbers(), np.nan)
    column.check(used & np.isnan(years), "is blank. Every person in use needs the year of their sample.")
    column.check((years < YEARS[0]) | (years > YEARS[1]), "is not a calendar year. Write it in full, as in 2002.")
    for other in table.others([column]):
        if re.fullmatch(r"(year|yr)?[ _.]?(of)?[ _.]?birth[ _.]?(year|yr|cohort)?|yob|born|cohort", plain(other.name)):
            born = other.spread(other.distinct_numbers())
            column.check(
                (years // 1 < born) & (born < YEARS[1]), f"is before the year of birth in {other.name!r}. Correct one."
            )
    births = years + ages
    if len(np.unique(years[used])) > 10 and np.nanstd(births) < 0.2 * np.nanstd(ages[used]):
        raise InputError(
            f"{column.name!r} falls by a year for each year of age, so it holds years of birth. Name the year of"
            " sampling."
        )
    if len(np.unique(years[used])) > 200:
        notes.append("The times of sampling were rounded to the middle of their month.")
        years = (np.floor(years * 12) + 0.5) / 12
    elif np.all(years[used] % 1 == 0):
        notes.append("Each sample was placed in the middle of its calendar year.")
    return survey_times(years)
