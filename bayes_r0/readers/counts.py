"""Results as counts by age: positives and totals, shares, cells such as "12/40", and paired counts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import MAX_PEOPLE, InputError
from .cells import BLANKS, Column, plain
from .table import Table

_CELLS = {"++": (1, 1), "+-": (1, 0), "-+": (0, 1), "--": (0, 0)}
_FRACTION = re.compile(r"(\d+) ?(?:/|of) ?(\d+)(?: ?\(.*\))?")


def positives_and_negatives(
    table: Table, positive: Any, total: str | None, negative: str | None, counted: str = "positives"
) -> np.ndarray:
    if positive is None:
        if total is None:
            raise InputError("With negative=, also name the column of people tested (total=) or of positives.")
        return positives_and_negatives(table, negative, total, None, "negatives")[:, ::-1]
    if total is None and negative is None:
        raise InputError("With positive=, also name the column of people tested (total=) or of negatives (negative=).")
    positives = table[positive].numbers(whole=True)
    negatives = table[negative].numbers(whole=True) if negative else None
    if total:
        tested = table[total].numbers(whole=True)
        table[positive].check(
            positives > tested,
            f"is more {counted} than people tested in {total!r}. Correct the row, or read"
            " percentages with prevalence=.",
        )
        if negatives is not None:
            table[total].check(
                abs(positives + negatives - tested) > 0, "is not the sum of positives and negatives. Correct it."
            )
        negatives = tested - positives
    _check_blanks([table[positive], table[total or str(negative)]])
    return np.column_stack([positives, np.asarray(negatives)])


def from_shares(table: Table, prevalence: str, total: str | None, notes: list[str]) -> np.ndarray:
    if total is None:
        raise InputError("With prevalence=, also name the column of people tested (total=).")
    column, tested = table[prevalence], table[total].numbers(whole=True)
    bare = column.cells.map(lambda cell: cell.strip().removesuffix("%").strip() if isinstance(cell, str) else cell)
    shares = replace(column, cells=bare).numbers()
    marked = re.search("%|percent|pct", " ".join(map(plain, [column.name, *column.distinct])))
    # A spreadsheet stores a cell that shows 48% as 0.48.
    stored = not any(isinstance(cell, str) and cell for cell in column.distinct) and np.any(shares % 1 > 0)
    scale = 100 if np.any(shares > 1) or (marked and not stored) else 1
    column.check(shares > 100, "is above 100%. Give percentages or proportions, or counts as positive=.")
    column.check(np.isnan(shares) & (tested > 0), "is blank beside people tested. Enter 0 if none was positive.")
    table[total].check(np.isnan(tested) & ~np.isnan(shares), "is blank. A prevalence needs its people tested.")
    kind = "percentages" if scale == 100 else "proportions"
    notes.append(f"The column {column.name!r} was read as {kind}, and rounded to whole people.")
    positives = np.floor(shares * tested / scale + 0.5)
    return np.column_stack([positives, tested - positives])


def paired_counts(table: Table, cells: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(cells, Mapping) or set(cells) != set(_CELLS) or len(set(names)) != 2 or len(names) != 2:
        raise InputError(
            "Paired counts need cells={'++': ..., '+-': ..., '-+': ..., '--': ...} with a column for each, "
            "and infections=(first, second)."
        )
    columns = [table[cells[key]] for key in _CELLS]
    _check_blanks(columns)
    return np.array(list(_CELLS.values())), np.column_stack([column.numbers(whole=True) for column in columns])


def _check_blanks(columns: Sequence[Column]) -> None:
    """A blank beside filled counts may well mean zero, and dropping its row would bias the prevalence."""
    counts = np.array([column.numbers(whole=True) for column in columns])
    for column, values in zip(columns, counts, strict=True):
        column.check(
            np.isnan(values) & np.any(counts > 0, axis=0), "is blank beside other counts. Enter 0 if it is none."
        )


def holds_fractions(column: Column) -> bool:
    return any(_FRACTION.fullmatch(plain(cell)) for cell in column.distinct[:50] if isinstance(cell, str))


def from_fractions(column: Column, notes: list[str]) -> np.ndarray:
    found = []
    for position, text in enumerate(map(plain, column.distinct)):
        match = _FRACTION.fullmatch(text)
        if not match and text not in BLANKS:
            column.refuse_distinct(
                position,
                "is not positives over people tested, such as 12/40. A spreadsheet may have made a date of it.",
            )
        found.append((float(match[1]), float(match[2]) - float(match[1])) if match else (np.nan, np.nan))
    counts = column.spread(found)
    column.check(counts[:, 1] < 0, "has more positives than people tested. For dilutions, pass cutoff= or titre=.")
    column.check(counts.sum(axis=1) > MAX_PEOPLE, f"is above the limit of {MAX_PEOPLE:,} people. Correct it.")
    if np.all(counts[~np.isnan(counts[:, 0]), 0] == 1):
        column.refuse(counts[:, 0] == 1, "looks like a dilution. Pass cutoff=, or read the column with titre=.")
    notes.append(f"Cells of {column.name!r} such as 12/40 were read as 12 positive of 40 tested.")
    return counts
