"""Census tables as statistical offices publish them, brought to one row for each age class."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .age_labels import parse_band
from .ages import read_ages
from .cells import plain
from .table import SEX, TOTAL, Table

_MALE = re.compile(r"m|males?|men|hommes?|männlich|männer|mannen|hombres|maschi|pop ?male")
_FEMALE = re.compile(r"f|females?|women|femmes?|weiblich|frauen|vrouwen|mujeres|femmine|pop ?female")
_BOTH = re.compile(r"t|both( sexes)?|persons|all persons|people|ensemble|insgesamt|ambos sexos")
_NO_AGE = re.compile(r"unk|_?z|unknown.*|not (stated|specified).*|age unknown")


def _is_total(text: str) -> bool:
    return bool(TOTAL.fullmatch(text) or _BOTH.fullmatch(text) or text in ("_t", "total age"))


def with_ages_down(table: Table, age: Any) -> str | None:
    """Turn a table whose headers are ages, so that it has the columns `age` and "people". Returns the latter, if so."""
    ages = [k for k, header in enumerate(table.headers) if header and parse_band(header)]
    if not isinstance(age, str) or table.has(age) or len(ages) < 3:
        return None
    _by_sex(table)
    labels = [table[name] for name in table.headers if name and not parse_band(name)]
    several = [x for x in labels if len(set(x.texts())) > 1 and not SEX.fullmatch(plain(x.name))]
    if several or len(table.cells) > 2:
        example = f"where={{{several[0].name!r}: {several[0].cells.iloc[0]!r}}}" if several else "where="
        raise InputError(f"{table.name} has ages across the page, and several rows. Choose one, as in {example}.")
    people = np.array([table[table.headers[k]].numbers(grouped=True).sum() for k in ages])
    table.cells = pd.DataFrame({0: [table.headers[k] for k in ages], 1: people}, [table.cells.index[0]] * len(ages))
    table.headers = [age, "people"]
    table.notes.append("ages run across the page")
    return "people"


def _by_sex(table: Table) -> bool:
    """Whether the rows are to be added over the sexes. Rows for both together are used in their place."""
    column = next((table[name] for name in table.headers if SEX.fullmatch(plain(name))), None)
    if column is None or len(set(column.texts())) < 2:
        return False
    both = column.spread([_is_total(plain(cell)) for cell in column.distinct])
    if both.any():
        table.keep(both)
    table.notes.append("the rows for both sexes together were used" if both.any() else "the sexes were added together")
    return not both.any()


def sex_columns(table: Table) -> list[str]:
    """The columns of males and of females, if there is one of each."""
    found = [[name for name in table.headers if kind.fullmatch(plain(name))] for kind in (_MALE, _FEMALE)]
    return [names[0] for names in found] if all(len(names) == 1 for names in found) else []


def age_rows(
    table: Table, ages: Sequence[Any], band_end: str | None, additive: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The breaks, each row's class or -1 if it is not used, and whether the last class has only its first age.

    Totals and unknown ages are left out, and so are wide bands that narrower ones make up.
    """
    kinds = table[ages[0]].spread(
        [1 if _is_total(x) else 2 * bool(_NO_AGE.fullmatch(x)) for x in map(plain, table[ages[0]].distinct)]
    )
    table.notes += [f"rows of {what} were passed over" for k, what in ((1, "totals"), (2, "unknown age")) if k in kinds]
    table.keep(kinds == 0)
    summed = _by_sex(table) if additive else False
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows under its header.")
    column = table[ages[0]]
    first = column.without(["y_open"])
    lower, upper, *_ = read_ages(first, table[ages[1]] if ages[1:] else None, None, "years", band_end)
    if np.any(rest := column.texts() == "y_open") and not rest.all():
        lower[rest], upper[rest] = np.nanmax(upper), np.inf
    first.check(np.isnan(lower), "is blank. Every row needs an age; remove rows that are not age classes.")
    # A bare number is the class's first age, so the class runs to the next row's.
    bare = first.spread(np.isfinite(first.distinct_numbers()) & (first.censored() == 0)) & (len(ages) == 1)
    starts = np.unique(lower)
    following = np.append(starts[1:], starts[-1] + (np.diff(starts)[-1] if len(starts) > 1 else 1.0))
    lower, upper = np.round(lower, 9), np.round(np.where(bare, following[np.searchsorted(starts, lower)], upper), 9)
    sexes = [table[name].texts() for name in table.headers if summed and SEX.fullmatch(plain(name))]
    twice = pd.DataFrame(dict(enumerate([lower, upper, *sexes]))).duplicated().to_numpy()
    if twice.any():
        varying = [repr(x.name) for x in table.others([column]) if 1 < len(x.distinct) - 1 <= len(lower) / 2]
        hint = f" The rows differ in {', '.join(varying[:5])}." if varying else ""
        first.refuse(twice, f"is there twice. Sum the rows, or choose some with where=.{hint}")
    breaks, group = [lower.min()], np.full(len(lower), -1)
    while np.any(here := (lower == breaks[-1]) & (upper > lower)):
        breaks.append(upper[here].min())
        group[here & (upper == breaks[-1])] = len(breaks) - 2
    spare = (group < 0) & np.isin(lower, breaks) & (np.isin(upper, breaks) | np.isinf(upper)) & (upper <= breaks[-1])
    if np.any((group < 0) & ~spare):
        first.refuse(
            upper == breaks[-1] if np.any(lower > breaks[-1]) else (group < 0) & ~spare,
            "does not end where the next class starts. Add or correct rows.",
        )
    if sexes and np.ptp(np.bincount(group[group >= 0])):
        raise InputError(f"{table.name} lacks a row for one of the sexes at some ages. Add it, or sum the rows.")
    table.notes += ["wide bands that narrower ones make up were passed over"] * bool(spare.any())
    return np.array(breaks), group, bool(bare[group == group.max()].all())
