"""Contact matrices with one row for each pair of age classes, as socialmixr and conmat write them."""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .age_labels import parse_band
from .cells import Column, plain
from .files import Grid
from .table import Table

_CONTACT_SIDE = re.compile(r".*(contact|cnt|cont[_.]|(?<![a-z])to\b).*")
_VALUE = re.compile(r"contacts?|value|rate|mean[_. ]?(number[_. ]of[_. ])?contacts|m_?ij|mean")


def as_square(
    grid: Grid, where: Mapping[str, Any] | None, decimal: str | None
) -> tuple[pd.DataFrame, str, bool] | None:
    """If the table is in long form: the matrix with its labels, a note, and whether the headers name the sides.

    Its rows are the column that is headed as the participant's, or else the first of the two.
    """
    if not 3 <= grid.cells.shape[1] <= 12 or len(grid.cells) < 4:
        return None
    try:
        table = Table(grid, list(where or ()), decimal)
    except InputError:
        return None
    if any(parse_band(name) for name in table.headers if name):
        return None
    columns = table.others([])

    def is_side(column: Column) -> bool:
        cells = column.distinct[:-1]
        repeats = 1 < len(cells) <= len(column.cells) / 2 and not _VALUE.fullmatch(plain(column.name))
        return repeats and all(parse_band(cell) for cell in cells)

    pairs = [(a, b) for a, b in combinations(filter(is_side, columns), 2) if set(a.texts()) == set(b.texts())]
    if not pairs or len(table.cells) < (len(pairs[0][0].distinct) - 1) ** 2 / 2:
        return None
    named = [bool(_CONTACT_SIDE.fullmatch(plain(x.name))) for x in pairs[0]]
    sides = [x.name for x in (pairs[0][::-1] if named == [True, False] else pairs[0])]
    table.select(where)
    rest = [x for x in table.others(pairs[0]) if np.isfinite(x.distinct_numbers()[:-1]).any()]
    chosen = [x for x in rest if _VALUE.fullmatch(plain(x.name))] or rest
    if len(chosen) != 1:
        raise InputError(f"{grid.name} is a matrix in long form. Head its one column of values 'contacts'.")
    rows, across, values = table[sides[0]].texts(), table[sides[1]].texts(), chosen[0].numbers()
    chosen[0].check(np.isnan(values), "is blank or missing. Enter 0 if there are no contacts.")
    cells = pd.Series(values, pd.MultiIndex.from_arrays([rows, across]))
    table[sides[0]].check(
        cells.index.duplicated(), "repeats a pair of ages. Choose one setting or country with where=."
    )
    labels = sorted({*rows, *across}, key=lambda label: parse_band(label) or ())
    square = cells.unstack().reindex(index=labels, columns=labels)
    if square.isna().any(axis=None):
        a, b = (labels[k] for k in np.argwhere(square.isna().to_numpy())[0])
        raise InputError(f"{grid.name} has no row for the ages {a} and {b}. Add one, with 0 if there are no contacts.")
    note = f"The matrix was read from long form, with {sides[0]!r} as its rows and {sides[1]!r} as its columns."
    return square, note, named[0] != named[1]
