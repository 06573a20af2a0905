"""One person on several rows, or in two tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import BLANKS, Column, plain
from .doubts import PERSON_ID
from .table import Table


def usual_id(table: Table, age: str | int, results: Sequence[str]) -> str | None:
    """The id of a table like REDCap's, in which no row has both an age and a result."""
    name = next((x for x in table.headers if PERSON_ID.fullmatch(plain(x))), None)
    if name is None or not results:
        return None
    aged, tested = _filled(table[age]), np.any([_filled(table[x]) for x in results], axis=0)
    return name if aged.any() and tested.any() and not np.any(aged & tested) else None


def _filled(column: Column) -> np.ndarray:
    return column.spread([plain(cell) not in BLANKS for cell in column.distinct])


def _varies(column: Column, person: np.ndarray) -> np.ndarray:
    """The rows whose value differs from their person's first."""
    values = pd.Series(pd.factorize(column.texts())[0]).where(_filled(column))
    return (values.notna() & (values != values.groupby(person).transform("first"))).to_numpy()


def select_people(table: Table, id: str, wanted: Sequence[Any], where: Mapping[str, Any] | None) -> dict[str, int]:
    """Merge each person's rows, and apply `where`. Returns the rows that were left out, by reason.

    A column that varies within a person, such as the visit, selects rows before the merge. Others select people.
    """
    table[id].check(~_filled(table[id]), "is blank. Every row needs its person's id.")
    person, chosen = pd.factorize(table[id].texts())[0], dict(where or {})
    early = {name: chosen.pop(name) for name in list(chosen) if _varies(table[name], person).any()}
    left_out = table.select(early)
    person, rows = pd.factorize(table[id].texts())[0], len(table.cells)
    cells = table.cells.iloc[np.unique(person, return_index=True)[1]].copy()
    for column in (table[name] for name in [*wanted, *chosen] if name is not None):
        column.check(
            _varies(column, person),
            f"differs from an earlier row with the same {id!r}. Choose one visit with where=, or leave out id= to"
            " count each row as a person.",
        )
        merged_cells = column.cells.astype(object).where(_filled(column)).groupby(person).first()
        cells.isetitem(table.headers.index(column.name), merged_cells.to_numpy())
    table.cells = cells
    if len(cells) < rows:
        table.notes.append(f"{rows:,} rows were joined into {len(cells):,} people by {id!r}.")
    return left_out | table.select(chosen)


def join_table(table: Table, other: Table, id: str) -> None:
    """Add the columns of `other`, which has one row for each id."""
    keys = pd.Index(other[id].texts())
    other[id].check(keys.duplicated(), f"is there twice, so its rows cannot be joined to those of {table.name}.")
    rows = keys.get_indexer(table[id].texts())
    if np.mean(rows < 0) > 0.5:
        raise InputError(
            f"Most values of {id!r} in {table.name} are not in {other.name}. Check that the two files belong together."
        )
    table.extend(other, rows)
    table.notes.append(f"Columns of {other.name} were joined by {id!r}; {np.sum(rows < 0):,} rows had no match there.")
