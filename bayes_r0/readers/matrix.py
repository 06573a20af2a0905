"""Reads contact matrices, with or without labels."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.age_classes import check_breaks
from ..data.contact_matrix import ContactMatrix, ContactStack
from ..data.population import Population
from ..errors import InputError, check_choice
from .age_labels import close_bands, parse_band
from .cells import Column, looks_like_date, plain
from .files import Grid, read_grid
from .long_matrix import as_square
from .table import TOTAL, filled

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")


def read_contact_matrix(
    source: Any,
    *,
    breaks: Iterable[float] | None = None,
    unit: str | None = None,
    rows: str | None = None,
    reciprocal: bool = False,
    population: Population | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> ContactMatrix:
    """Read daily contacts from a path, array or DataFrame; a three-axis array is a stack of draws.

    `unit` and `rows` are never guessed: see `ContactMatrix`. `breaks` are the ages between classes, with
    both ends. They may be left out if the labels are age bands, and must agree with such labels.

    In long form, with a row for each pair of classes, `where` chooses rows, and `rows` may be left out if the headers
    say which age is the contact's.
    """
    options: dict[str, Any] = {"unit": unit, "rows": rows, "reciprocal": reciprocal, "population": population}
    if isinstance(source, list | tuple) and len(source) and np.ndim(source[0]) == 2 or getattr(source, "ndim", 0) == 3:
        return ContactStack(source, () if breaks is None else breaks, **options)
    edges = None if breaks is None else check_breaks(breaks)
    grid = read_grid(source, sheet, encoding)
    if long := as_square(grid, where, decimal):
        body, note, sides_named = long
        top, side, notes, decimal = list(body.columns), list(body.index), [note], "."
        options["rows"] = rows or ("participant" if sides_named else None)
    elif where is not None:
        raise InputError(f"where= chooses rows of a matrix in long form, and {grid.name} is not one. Remove it.")
    else:
        body, top, side, notes = _separate_labels(grid, None if edges is None else len(edges) - 1)
    for labels in (top, side):
        edges = _agree(grid.name, labels, edges)
    if edges is None:
        raise InputError(f"{grid.name} has no age bands as labels. Pass breaks=, such as [0, 5, 15, 65, 100].")
    values = _numbers(grid, body, top, decimal and check_choice("decimal", decimal, ".,"))
    return ContactMatrix(values, edges, notes=notes, **options)


def _is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(plain(cell)))


def _could_label(cells: Any) -> bool:
    """Labels are text, or numbers that increase."""
    if not all(map(_is_number, cells)):
        return sum(map(_is_number, cells)) < len(cells) / 2 or _could_label([c for c in cells if _is_number(c)])
    return bool(np.all(np.diff([float(plain(cell).replace(",", ".")) for cell in cells]) > 0))


def _separate_labels(grid: Grid, classes: int | None) -> tuple[pd.DataFrame, list[Any], list[Any], list[str]]:
    """The body, the labels of its columns and rows (empty if there are none), and notes."""
    cells, notes = grid.cells, []
    top: list[Any] = []
    side: list[Any] = []
    held = filled(cells)
    cells, held = cells.loc[held.any(axis=1), held.any(axis=0)], held[held.any(axis=1)][:, held.any(axis=0)]
    if cells.empty:
        raise InputError(f"{grid.name} is empty.")
    if grid.headed:
        top, side = list(cells.columns), list(grid.row_labels[cells.index - 1])
    else:
        # The matrix is the run of rows that are mostly numbers, with perhaps one row of labels above it.
        numbers = np.array([sum(map(_is_number, row)) for row in cells.itertuples(index=False)])
        inside = np.flatnonzero(numbers >= max(numbers.max() / 2, min(numbers.max(), 2)))
        first, width = inside[0], held[inside].sum(axis=1).max()
        labelled = first > 0 and held[first - 1].sum() >= max(width - 1, min(width, 2))
        if len(cells) > inside[-1] + 1 - first + labelled:
            notes.append("Text above or below the matrix was passed over.")
        keep = slice(first - labelled, inside[-1] + 1)
        cells = cells.iloc[keep].loc[:, held[keep].any(axis=0)]
        head = [cell for cell, has in zip(cells.iloc[0], filled(cells.iloc[:1])[0], strict=True) if has]
        # Ages as bare numbers are labels only if the corner is not a number, or there is a row too many.
        corner = len(head) < cells.shape[1] or not _is_number(head[0])
        only_side = len(head) == cells.shape[1] == len(cells) + 1
        if labelled or ((corner or len(cells) > cells.shape[1]) and not only_side and _could_label(head[corner:])):
            top, cells = head, cells.iloc[1:]
    if top and TOTAL.fullmatch(plain(top[-1])):
        cells, top = cells.iloc[:, :-1], top[:-1]
        notes.append("The column of totals was passed over.")
    if len(cells) and any(TOTAL.fullmatch(plain(label)) for label in (cells.iloc[-1, 0], *side[-1:])):
        cells, side = cells.iloc[:-1], side[:-1]
        notes.append("The row of totals was passed over.")
    if cells.shape[1] == len(cells) + 1 and len(cells) != (classes or 0) - 1 and _could_label(list(cells.iloc[:, 0])):
        side, cells = list(cells.iloc[:, 0]), cells.iloc[:, 1:]
    if cells.shape[0] != cells.shape[1] or cells.empty:
        raise InputError(
            f"{grid.name} has {cells.shape[0]} rows and {cells.shape[1]} columns of contacts, but a contact "
            "matrix is square. Keep only the matrix, with at most one row and one column of labels."
        )
    return cells, top[-cells.shape[1] :], side, notes


def _agree(name: str, labels: list[Any], edges: np.ndarray | None) -> np.ndarray | None:
    """The breaks, checked against the labels if those are age bands."""
    bands = [parse_band(label) for label in labels]
    if edges is None and any(band is None and looks_like_date(x) for band, x in zip(bands, labels, strict=True)):
        raise InputError(
            f"{name}: a spreadsheet has turned some age labels into dates. Enter them as text, or pass breaks=."
        )
    if not labels or None in bands or sum(map(_is_number, labels)) >= max(len(labels) - 1, 2):
        return edges
    lower, upper, _ = close_bands([band for band in bands if band], None)
    if not np.allclose(lower[1:], upper[:-1]):
        raise InputError(f"{name}: the age labels are out of order or leave gaps: {', '.join(map(str, labels))}.")
    if edges is None:
        return np.append(lower, upper[-1])
    if len(edges) == len(lower) + 1 and not np.allclose(edges[1:-1], lower[1:]):
        raise InputError(
            f"{name}: breaks {edges.tolist()} disagree with the labels {', '.join(map(str, labels))}. "
            "Correct one, or leave breaks out."
        )
    return edges


def _numbers(grid: Grid, body: pd.DataFrame, top: list[Any], decimal: str | None) -> np.ndarray:
    if decimal is None and not grid.headed:
        # One clear cell anywhere settles the decimal mark for every column.
        text = " ".join(cell for cell in body.to_numpy().ravel() if isinstance(cell, str))
        marks = set(re.findall(r"\b0([.,])\d", text)) | set(re.findall(r"([.,])(?:\d{1,2}|\d{4,})(?!\d)", text))
        decimal = marks.pop() if len(marks) == 1 else None
    columns = []
    for k in range(body.shape[1]):
        column = Column(body.iloc[:, k], str(top[k] if len(top) > k else k + 1), grid.name, decimal, grid.delimiter)
        columns.append(column.numbers())
        column.check(np.isnan(columns[-1]), "is blank or missing. Enter 0 if there are no contacts.")
    return np.column_stack(columns)
