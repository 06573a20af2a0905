"""Dates, and ages from dates of birth and sampling."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import MAX_AGE, check_choice
from .ages import Ages
from .cells import BLANKS, Column, plain

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(?:[ t]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}|((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}")
_NAMED = re.compile(r"(?:(\d\d?)[-/ .]*([a-z]{3})[a-z]*|([a-z]{3})[a-z]*[-/ .]*(\d\d?))[-/ .,]*(\d{4})")


def parse_date(cell: Any, order: str) -> datetime.date | None:
    """The date, or None if the cell is none. `order`, "dmy" or "mdy", settles cells such as 03/04/2015."""
    text = plain(cell)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(x) for x in match.groups() if x)
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = (int(match[k]) for k in ((1, 2, 3) if order == "dmy" else (2, 1, 3)))
    elif (match := _NAMED.fullmatch(text)) and (name := match[2] or match[3]) in _MONTHS:
        year, month, day = int(match[5]), _MONTHS.index(name) + 1, int(match[1] or match[4])
    else:
        return None
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def holds_dates(column: Column) -> bool:
    cells = [cell for cell in column.distinct[:50] if plain(cell) not in BLANKS]
    dated = [
        parse_date(x, "dmy") or parse_date(x, "mdy") or re.fullmatch(r"\d+[-/.]\w+[-/.]\d+", plain(x)) for x in cells
    ]
    return sum(map(bool, dated)) > len(cells) / 2


def read_dates(columns: Sequence[Column], order: str | None, notes: list[str]) -> list[np.ndarray]:
    """Each column's dates in days from the year 1, NaN where blank. One order of day and month serves for all."""
    orders = ("dmy", "mdy") if order is None else (check_choice("date_order", order, ("dmy", "mdy")),)

    def days(column: Column, order: str) -> np.ndarray:
        dates = (parse_date(cell, order) for cell in column.distinct)
        return np.array([date.toordinal() if date else np.nan for date in dates], float)

    readings = {name: [days(column, name) for column in columns] for name in orders}
    unread = {name: sum(np.isnan(x).sum() for x in each) for name, each in readings.items()}
    best = min(orders, key=unread.__getitem__)
    for k, (column, found) in enumerate(zip(columns, readings[best], strict=True)):
        for position in np.flatnonzero(np.isnan(found)).tolist():
            if plain(column.distinct[position]) not in BLANKS:
                column.refuse_distinct(position, "is not a date with its year in full. Write it like 2015-03-28.")
        differs = np.abs(found - readings[orders[-1]][k]) > 0
        if len(orders) == 2 and unread["dmy"] == unread["mdy"] and differs.any():
            mend = "Pass date_order='dmy' if the day is first, or date_order='mdy' if the month is."
            column.refuse(column.spread(differs), f"could have the day or the month first. {mend}")
    if any(_YEAR_LAST.fullmatch(plain(cell)) for column in columns for cell in column.distinct[:200]):
        notes.append(f"Dates were read with the {'day' if best == 'dmy' else 'month'} first.")
    return [column.spread(found) for column, found in zip(columns, readings[best], strict=True)]


def ages_from_dates(born: Column, sampled: Column, order: str | None) -> Ages:
    notes = [f"Exact ages are the time from {born.name!r} to {sampled.name!r}."]
    first, last = read_dates([born, sampled], order, notes)
    sampled.check(last < first, f"is before the birth in {born.name!r}. Correct it, or name the birth first.")
    ages = (last - first) / 365.25
    born.check(ages > MAX_AGE, f"gives an age of over {MAX_AGE:g} years. Leave an unknown date blank.")
    return Ages(ages, ages.copy(), notes, [])


def calendar_years(column: Column, order: str | None, notes: list[str]) -> np.ndarray:
    """Dates as years with decimals."""
    return 2000 + (read_dates([column], order, notes)[0] + 0.5 - datetime.date(2000, 1, 1).toordinal()) / 365.2425
