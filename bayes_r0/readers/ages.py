"""Ages and age bands as half-open intervals in years."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import MAX_AGE, Caution, InputError, check_choice
from .cells import BLANKS, Column, looks_like_date, plain

YEARS_PER = {"years": 1.0, "months": 1 / 12, "weeks": 7 / 365.25, "days": 1 / 365.25}
_AMOUNT = r"(\d+(?:[.,]\d+)?) ?(y|yrs?|years?|m|mos?|months?|w|wks?|weeks?|d|days?)?"
_UNITS = {name[0]: years for name, years in YEARS_PER.items()}
_INTERVAL = re.compile(rf"([\[(]) ?{_AMOUNT} ?(?:, ?|; ?|-)(?:{_AMOUNT}|inf) ?([\])\[])")
_RANGE = re.compile(rf"{_AMOUNT} ?(?:-|to) ?(<)? ?{_AMOUNT}")
_UNDER = re.compile(rf"(<=|≤|<|under) ?{_AMOUNT}")
_OVER = re.compile(rf"(>=|≥|>|over) ?{_AMOUNT}|{_AMOUNT} ?(?:\+|(?:and|or) (?:over|older))(?: ?y\w*)?")
_SINGLE = re.compile(_AMOUNT)
MOSTLY_WHOLE = 0.8
INFANCY = 3.0  # years; up to here, ages are often given in fractions while all others are whole
UNKNOWN_CODES = (77, 88, 97, 98, 99)


class Band(NamedTuple):
    """Ages from `lower` to `upper`. If the label leaves open whether `upper` is included, `slack` is one unit."""

    lower: float
    upper: float
    slack: float = 0.0


def parse_band(label: Any, unit: float = 1.0) -> Band | None:
    """Read "5-9", "[5,10)", "<1", "65+", "6-11 months" or "7". None if it is none of these."""
    text = plain(label)

    def amount(number: str, suffix: str | None) -> tuple[float, float]:
        value, size = float(number.replace(",", ".")), _UNITS[suffix[0]] if suffix else unit
        return value * size, size * value.is_integer()

    if match := _INTERVAL.fullmatch(text):
        opening, low, low_unit, high, high_unit, closing = match.groups()
        lower = amount(low, low_unit or high_unit)[0]
        upper, slack = amount(high, high_unit) if high else (np.inf, 0.0)
        if opening == "(" and closing == "]" and slack:
            return None  # R's default labels: (4,9] is 5-9 for completed years, but 4-9 for exact ages
        return Band(lower, upper, slack if closing == "]" else 0.0)
    if match := _RANGE.fullmatch(text):
        low, low_unit, below, high, high_unit = match.groups()
        upper, slack = amount(high, high_unit)
        return Band(amount(low, low_unit or high_unit)[0], upper, 0.0 if below else slack)
    if match := _UNDER.fullmatch(text):
        upper, slack = amount(match[2], match[3])
        return Band(0.0, upper + slack * (match[1] in ("<=", "≤")))
    if match := _OVER.fullmatch(text):
        lower, slack = amount(match[2] or match[4], match[3] or match[5])
        return Band(lower, np.inf, slack * (match[1] in (">", "over")))
    if match := _SINGLE.fullmatch(text):
        lower, slack = amount(match[1], match[2])
        return Band(lower, lower + slack)
    return None


def close_bands(bands: Sequence[Band], band_end: str | None) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Lower and upper ages, and a note on how labels such as "5-9" were read.

    "5-9" includes age 9 unless another band starts at 9. ">64" starts at 65 if another band ends there.
    """
    lower, upper, slack = np.array(bands, float).reshape(-1, 3).T
    over = np.isinf(upper) & (slack > 0)
    doubtful = np.isfinite(upper) & (slack > 0)
    starts = np.round(lower[~over], 9)
    touching = doubtful & (upper > lower) & np.isin(np.round(upper, 9), starts)
    if (
        band_end is None
        and touching.any()
        and np.any(doubtful & ~touching & np.isin(np.round(upper + slack, 9), starts))
    ):
        at = np.argmax(touching)
        raise InputError(
            f"The band {lower[at]:g}-{upper[at]:g} ends where another starts, but others end one short of the"
            " next. Write them one way, or pass band_end='inclusive' or band_end='exclusive'."
        )
    rule = check_choice(
        "band_end", band_end or ("exclusive" if touching.any() else "inclusive"), ("inclusive", "exclusive")
    )
    upper = upper + slack * (doubtful & ((rule == "inclusive") | (upper == lower)))
    lower = lower + slack * (over & ~np.isin(np.round(lower, 9), np.round(upper, 9)))
    example = "5-9 runs to the 10th birthday" if rule == "inclusive" else "5-10 runs to the 10th birthday"
    return lower, upper, f"Age bands were read with {rule} ends: {example}." if doubtful.any() else None


class Ages(NamedTuple):
    """Each row's ages in years: equal ends for an exact age, NaN where there is none."""

    lower: np.ndarray
    upper: np.ndarray
    notes: list[str]
    warnings: list[Caution]


def read_ages(
    column: Column,
    end: Column | None,
    age_is: str | None,
    age_unit: str,
    band_end: str | None,
    people: np.ndarray | None = None,
    kept: tuple[float, float] = (0.0, np.inf),
) -> Ages:
    """Ages from a column of numbers or labels, or from two columns with each band's ends.

    Whether numbers are completed or exact ages is judged by the `people` in each row, at the ages that are `kept`.
    """
    unit = YEARS_PER[check_choice("age_unit", age_unit, YEARS_PER)]
    if age_is is not None:
        check_choice("age_is", age_is, ("exact", "completed"))
    if end is not None:
        ages = _from_two_columns(column, end, unit, band_end)
    else:
        # Rounding clears the dust that other programs leave on whole numbers, such as 5e-79 for SAS's zero.
        numbers = np.where(column.censored() == 0, column.distinct_numbers(), np.nan)
        numbers = np.round(np.clip(numbers, -1e9, 1e9), 9) + 0.0 * numbers
        column.check(column.spread(numbers < 0), "is a negative age. Correct it, or leave it blank if unknown.")
        used = column.total(people) * ((numbers * unit >= kept[0] - 1e-9) & (numbers * unit < kept[1] - 1e-9))
        completed, note = _completed(numbers, used, age_is, age_unit)
        if age_is == "completed":
            wrong = column.spread((numbers % 1 > 0) & (used > 0)) & (True if people is None else people > 0)
            column.check(wrong, "is not a whole number, but age_is='completed'. Use 'exact'.")
        ages = _from_one_column(column, numbers, completed, unit, band_end)
        ages.notes[:0] = [note] if used.any() else []
        ages.warnings.extend(_unknown_codes(numbers, used) if age_unit == "years" else ())
    column.check(
        ages.lower > MAX_AGE,
        f"is over {MAX_AGE:g} years. For other units pass age_unit='months' or 'days'; leave unknown ages"
        " blank, or name their code with unknown_age=. A number near"
        " 45000 is an age band that a spreadsheet turned into a date.",
    )
    return ages


def _completed(numbers: np.ndarray, people: np.ndarray, age_is: str | None, unit: str) -> tuple[np.ndarray, str]:
    """Which numbers are completed ages, and that reading in words."""
    whole = numbers % 1 == 0
    averaged = f"completed {unit}, so that 7 means from 7 up to 8"
    if age_is is not None:
        return whole & (age_is == "completed"), f"Ages were read as {'exact' if age_is == 'exact' else averaged}."
    decimal = ~whole & (people > 0)
    otherwise = "Pass age_is='exact' to take them as given."
    if not decimal.any():
        return whole, f"All ages are whole numbers, so they were read as {averaged}. {otherwise}"
    share, last = people[whole].sum() / people.sum(), numbers[decimal].max()
    if last * YEARS_PER[unit] < INFANCY and np.count_nonzero(people[whole & (numbers > last)]) >= 3:
        # Among infants' 0.75 and 1.25, a 1 is one more exact age, unless it has most of that year's people.
        in_year = np.bincount(numbers[decimal].astype(int), people[decimal], int(last) + 2)
        whole &= people >= in_year[np.fmin(numbers, last + 1).astype(int)]
    elif share < MOSTLY_WHOLE:
        return whole & False, f"Ages were read as exact, since {1 - share:.0%} of them have decimals."
    return whole, (
        f"Whole ages were read as {averaged}, and the {people[decimal].sum():,.0f} with decimals as exact. {otherwise}"
    )


def _unknown_codes(numbers: np.ndarray, people: np.ndarray) -> list[Caution]:
    """A warning where an age such as 99 stands far above all others, or has far more people than its neighbours."""
    cautions = []
    for code in UNKNOWN_CODES:
        here, ordinary = people[numbers == code].sum(), ~np.isin(numbers, UNKNOWN_CODES) & (people > 0)
        ages = np.unique(numbers[ordinary])
        if not here or len(ages) < 3:
            continue
        near = people[(np.abs(numbers - code) <= 5) & (numbers != code)].sum()
        apart = code - ages[-1] > max(15, 2 * np.diff(ages).max())
        if apart or (code >= 98 and here >= max(5, 2 * near)):
            text = (
                f"The age {code}, which {here:,.0f} people have, looks like a code for a missing age. Even a few"
                " young seronegative people who are taken for old ones can lower R0 by a tenth or more."
                f" If it is such a code, read the sera with unknown_age={code}."
            )
            cautions.append(Caution(text, "reading"))
    return cautions


def _from_one_column(
    column: Column, numbers: np.ndarray, completed: np.ndarray, unit: float, band_end: str | None
) -> Ages:
    labelled = [k for k in np.flatnonzero(~np.isfinite(numbers)).tolist() if plain(column.distinct[k]) not in BLANKS]
    bands = []
    for position in labelled:
        cell = column.distinct[position]
        band = parse_band(cell, unit)
        if band is None and looks_like_date(cell):
            column.refuse_distinct(
                position,
                "is a date: a spreadsheet has probably turned an age band such as 5-9 into one. "
                "Format the column as text and enter the bands again, or write them as [5,10).",
            )
        if band is None or band.upper < band.lower:
            column.refuse_distinct(position, "is not an age or an age band. Write it like 7, 5-9, [5,10), <1 or 65+.")
        bands.append(band)
    lower, upper, notes = numbers * unit, (numbers + completed) * unit, []
    if bands:
        singles = [Band(a, b) for a, b in zip(lower, upper, strict=True) if b > a]
        low, high, note = close_bands(bands + singles, band_end)
        lower[labelled], upper[labelled] = low[: len(bands)], high[: len(bands)]
        notes += [note] if note else []
    return Ages(column.spread(lower), column.spread(upper), notes, [])


def _from_two_columns(first: Column, last: Column, unit: float, band_end: str | None) -> Ages:
    low = first.numbers()
    endless = np.isin(last.texts(), ["inf", "+"])
    high = last.without(["inf", "+"]).numbers()
    known = ~np.isnan(low)
    last.check(high < low, "is below the band's lower age. Swap the two columns, or correct it.")
    if known.any():
        last.check(
            np.isnan(high) & ~endless & (low < low[known].max()), "is blank, but only the oldest band can be open."
        )
    pairs, index = np.unique(
        np.column_stack([low, np.nan_to_num(high, nan=np.inf)])[known], axis=0, return_inverse=True
    )
    lower, upper, note = close_bands([Band(a * unit, b * unit, unit * b.is_integer()) for a, b in pairs], band_end)
    ends = np.full((2, len(low)), np.nan)
    ends[:, known] = lower[index.ravel()], upper[index.ravel()]
    return Ages(ends[0], ends[1], [note] if note else [], [])
