"""What the diaries say of each participant and each contact.

A column with an odd code is refused only when a filter or a weight needs it, so its problem is kept with the diaries.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.serology import MISSING, POSITIVE
from ..data.survey import OPEN_RANGE_FROM, PLACES
from ..errors import MAX_AGE, InputError
from .ages import read_ages
from .cells import Column, plain
from .diary_layout import DiaryLayout
from .table import Table

_LEAST_MINUTES = np.array([np.nan, 0, 5, 15, 60, 240])
_UNSAID = ("don't know", "don’t know", "dont know", "prefer not to answer", "no answer", "refused", "-1", "999")


def age_range(table: Table, layout: DiaryLayout, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's least and greatest age in completed years, NaN if not given; and whether it is from a range.

    The age may be a number or a band, and where it is blank the columns of a range are used.
    """
    if not layout.every(table, role) and layout.find(table, f"{role}_min") is None:
        layout.need(table, role)
    ends = np.full((2, len(table.cells)), np.nan)
    for column in layout.every(table, role):
        ends = np.where(np.isnan(ends[0]), _years(column), ends)
    ranged = np.isnan(ends[0]) | (ends[1] > ends[0])
    least, most = (layout.find(table, f"{role}_{end}") for end in ("min", "max"))
    given = [np.full(len(ranged), np.nan) if x is None else _years(x)[k] for k, x in enumerate((least, most or least))]
    ends = np.where(np.isnan(ends[0]), given, ends)
    return ends[0], ends[1], ranged


def _years(column: Column) -> np.ndarray:
    column = column.without(_UNSAID) if set(map(plain, column.distinct)) & set(_UNSAID) else column
    numbers = column.spread(np.where(column.censored() == 0, column.distinct_numbers(), np.nan))
    column.check(numbers > MAX_AGE, "is not an age in years. Leave unknown ages blank.")
    lower, upper, *_ = read_ages(column, None, None, "years", None)
    return np.array(
        [
            np.floor(lower),
            np.where(np.isnan(numbers), np.clip(np.ceil(upper) - 1, np.floor(lower), MAX_AGE), np.floor(lower)),
        ]
    )


def _unless_odd(name: str, rows: int, read: Callable[[], np.ndarray], problems: dict[str, str]) -> np.ndarray:
    try:
        return read()
    except InputError as error:
        cause = str(error).split(" Say what each code means")[0]
        problems[name] = f"{cause} To use the column, give such codes a standard meaning with recode=."
        return np.full(rows, np.nan)


def participant_fields(
    people: Table, layout: DiaryLayout, sunday: int | None, problems: dict[str, str], notes: list[str]
) -> pd.DataFrame:
    day, weight, rows = layout.find(people, "day"), layout.find(people, "weight"), len(people.cells)
    if sunday is None and "day" in layout.given:
        raise InputError("Say how the days are numbered: sunday=0, 7, 1 or 6.")
    if sunday not in (None, 0, 1, 6, 7):
        raise InputError(f"sunday must be Sunday's number in the diaries (0, 1, 6 or 7), not {sunday!r}.")
    if weight is not None:
        weight.check(np.isnan(weight.numbers()), "is blank. Every participant needs a weight.")

    def weekend() -> np.ndarray:
        if day is None:
            return np.full(rows, np.nan)
        days, low = day.numbers(whole=True), int(sunday in (1, 7))
        day.check(
            (days < low) | (days > low + 6), f"is not a day from {low} to {low + 6}. Pass sunday= with Sunday's number."
        )
        return np.where(np.isnan(days), np.nan, np.isin((days - (sunday or 0)) % 7, (0, 6)))

    least, most, _ = age_range(people, layout, "age")
    least, most = np.nan_to_num(least), np.nan_to_num(most, nan=MAX_AGE)
    least, most = np.minimum(least, most), np.maximum(least, most)
    table = pd.DataFrame(
        {
            "age": np.floor((least + np.minimum(most, np.maximum(least + 10, 80))) / 2),
            "weight": 1.0 if weight is None else weight.numbers(),
            "household": _unless_odd("household", rows, partial(layout.numbers, people, "household"), problems),
            "weekend": _unless_odd("weekend", rows, weekend, problems),
        }
    )
    if banded := int(np.sum(most > least)):
        notes.append(
            f"{banded:,} diaries give the participant's age as a range, and are shared between the classes in it."
        )
    return table.assign(age_from=least, age_to=most) if banded else table


def _yes_no(column: Column | None, rows: int, coding: Mapping[Any, str] | None = None) -> np.ndarray:
    codes = np.full(rows, MISSING) if column is None else column.results(coding)
    return np.where(codes == MISSING, np.nan, codes == POSITIVE)


def contact_fields(
    met: Table, layout: DiaryLayout, spread: bool, problems: dict[str, str], notes: list[str]
) -> pd.DataFrame:
    least, most, ranged = age_range(met, layout, "contact_age")
    # No upper end means "or older", and no lower end "or younger". From birth to any age says nothing.
    no_top, no_floor = np.isnan(most) & ~np.isnan(least), np.isnan(least) & ~np.isnan(most)
    least, most = np.where(no_floor, 0, least), np.where(no_top, MAX_AGE, most)
    unknown = (least == 0) & (most >= OPEN_RANGE_FROM)
    least, most = np.where(unknown, np.nan, least), np.where(unknown, np.nan, most)
    for chosen, text in (
        (
            ranged & (least < most),
            f"have a range of ages, and are {'spread over it' if spread else 'put at its midpoint'}",
        ),
        (ranged & (least > most), "have a range with its ends swapped, which is taken in order"),
        (ranged & (no_top | no_floor) & ~unknown, "have one end of a range only, and the other is taken as open"),
        (ranged & unknown, "have a range from birth with no real end, so their age is unknown"),
    ):
        if chosen.any():
            notes.append(f"{chosen.sum():,} contacts {text}.")
    if not spread:
        # An open range has no midpoint.
        middle, closed = np.floor((least + most) / 2), np.fmax(least, most) < OPEN_RANGE_FROM
        least, most = np.where(closed, middle, least), np.where(closed, middle, most)
    physical, rows, banded = layout.find(met, "physical"), len(least), "minutes" not in layout.given
    coding = {1: "positive", 2: "negative"} if physical is not None and plain(physical.name) == "phys_contact" else None

    def minutes() -> np.ndarray:
        if not banded:
            return layout.numbers(met, "minutes")
        codes = np.nan_to_num(layout.numbers(met, "duration"))
        if np.any(odd := ~np.isin(codes, range(6))):
            layout.need(met, "duration").refuse(
                odd, "is not a duration code from 1 to 5. For minutes use columns={'minutes': ...}."
            )
        return _LEAST_MINUTES[codes.astype(int)]

    return pd.DataFrame(
        {
            "age_from": np.fmin(least, most),
            "age_to": np.fmax(least, most),
            "physical": _unless_odd("physical", rows, partial(_yes_no, physical, rows, coding), problems),
            "minutes": _unless_odd("minutes", rows, minutes, problems),
            "banded": banded,
            **{x: _unless_odd(x, rows, partial(_yes_no, layout.find(met, x), rows), problems) for x in PLACES},
        }
    )
