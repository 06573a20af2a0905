"""A column of ages or age bands, as half-open intervals in years."""

from typing import NamedTuple

import numpy as np

from ..errors import MAX_AGE, Caution, check_choice
from .age_labels import YEARS_PER, Band, close_bands, parse_band
from .cells import BLANKS, Column, looks_like_date, plain

MOSTLY_WHOLE = 0.8
INFANCY = 3.0  # years; up to here, ages are often given in fractions while all others are whole
UNKNOWN_CODES = (77, 88, 97, 98, 99)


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
        ages = _from_one_column(column, numbers, completed, unit, age_is, band_end)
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
    column: Column, numbers: np.ndarray, completed: np.ndarray, unit: float, age_is: str | None, band_end: str | None
) -> Ages:
    labelled = [k for k in np.flatnonzero(~np.isfinite(numbers)).tolist() if plain(column.distinct[k]) not in BLANKS]
    bands = []
    for position in labelled:
        cell = column.distinct[position]
        band = parse_band(cell, unit, age_is)
        if band is None and parse_band(cell, unit, "exact"):
            column.refuse_distinct(
                position,
                "is a label of R's cut, which leaves open where the band starts. Pass age_is='exact' if exact ages"
                " were cut, so that (5,10] is 5 to 10, or age_is='completed' if whole years were, so that it is 6-10.",
            )
        if band is None and looks_like_date(cell):
            column.refuse_distinct(
                position,
                "is a date: a spreadsheet has probably turned an age band such as 5-9 into one. "
                "Format the column as text and enter the bands again, or write them as [5,10). For dates of birth,"
                " name them with those of sampling, as in age=('born', 'sampled').",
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
        if age_is and any(plain(column.distinct[k]).startswith("(") for k in labelled):
            notes.append(f"Labels such as (5,10] were read as {'5 up to 10' if age_is == 'exact' else '6 up to 11'}.")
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
