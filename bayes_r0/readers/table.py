"""A grid of cells as a table: finds the header, and sets aside titles, blank rows and totals."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Caution, InputError, check_choice, suggest
from .cells import Column, plain
from .files import Grid

TOTAL = re.compile(r"(grand |sub ?)?(totals?|totaal|totale|sum|summe|gesamt|all( ages)?)( \(.*\))?:?")
SEX = re.compile(r"sex[eo]?|gender|geschlecht|geslacht|sesso")
_SEARCHED_ROWS = 60


def filled(cells: pd.DataFrame) -> np.ndarray:
    """Which cells hold anything."""
    values = cells.to_numpy(dtype=object, na_value="")
    return (values != "") & (values != " ")


class Table:
    """The rows under the header that has the columns `wanted`. `notes` says what was passed over."""

    def __init__(self, grid: Grid, wanted: Sequence[str | int | None], decimal: str | None = None) -> None:
        self.name, self._delimiter = grid.name, grid.delimiter
        self._decimal = decimal and check_choice("decimal", decimal, ".,")
        self.notes: list[str] = []
        self.warnings: list[Caution] = []
        self.cells, self.headers = grid.cells, [str(name) for name in grid.cells.columns]
        named = [name for name in wanted if isinstance(name, str)]
        numbered = [name for name in wanted if isinstance(name, int)]
        if not grid.headed:
            self._find_header(named, [] if named else numbered)
        self._drop_totals()

    def _find_header(self, wanted: Sequence[str], numbered: Sequence[int]) -> None:
        held = filled(self.cells)
        rows = np.flatnonzero(held.any(axis=1))
        if not len(rows):
            raise InputError(f"{self.name} is empty.")
        names = {plain(name) for name in wanted}
        scores = [
            (len(names & set(map(plain, self.cells.iloc[row]))), held[row].sum()) for row in rows[:_SEARCHED_ROWS]
        ]
        first = scores.index(max(scores))
        last = self.cells.iloc[rows[first], max(numbered)] if 0 <= max(numbered, default=-1) < held.shape[1] else ""
        if re.fullmatch(r"\d[\d.,' ]*", plain(last)):
            self.notes.append(f"There is no header, so row {self.cells.index[rows[first]]} is the first row of data.")
            self.cells = self.cells.iloc[rows[first:]]
            return
        header, rows = rows[first], rows[first + 1 :]
        self.headers = [
            str(x).strip() if has else "" for x, has in zip(self.cells.iloc[header], held[header], strict=True)
        ]
        if first:
            self.notes.append(f"The header is row {self.cells.index[header]}; the text above it was passed over.")
        # Footnotes stand alone in their row, after a blank one.
        lone = held[rows].sum(axis=1) == 1
        for gap in np.flatnonzero(np.diff(rows) > 1) + 1:
            text = plain(self.cells.iloc[rows[gap], 0])
            maybe_age = held[header].sum() <= 2 and re.match(r"[\d<>\[(]", text)
            if lone[gap:].all() and not maybe_age and not re.fullmatch(r"[\d.,]*", text):
                self.notes.append(f"The text from row {self.cells.index[rows[gap]]} on was passed over.")
                rows = rows[:gap]
                break
        self.cells = self.cells.iloc[rows]
        self._check_widths(held[rows], int(np.flatnonzero(held[header])[-1]) + 1)

    def _check_widths(self, held: np.ndarray, width: int) -> None:
        if not self._delimiter or not len(held):
            return
        counts = held.sum(axis=1)
        if (
            self._delimiter in " \t"
            and held.shape[1] > width
            and held[:, width].all()
            and counts.max() == width + 1
            and self.cells.iloc[:, 0].is_unique
        ):
            # R writes row names without a header for them.
            self.headers, width = ["", *self.headers[:-1]], width + 1
        wrong = held[:, width:].any(axis=1)
        mend = "Put quotes around cells that contain the delimiter, such as decimal commas, or name every column."
        if self._delimiter == " " and not wrong.any():
            wrong = counts != width
            wrong[-1] &= not TOTAL.fullmatch(plain(self.cells.iloc[-1, 0]))
            mend = "With spaces between columns, write NA in empty cells."
        if wrong.any():
            raise InputError(
                f"{self.name}, row {self.cells.index[np.argmax(wrong)]}: the cells do not match the "
                f"{width} columns of the header. {mend}"
            )

    def _drop_totals(self) -> None:
        for position in sorted({0, *range(len(self.cells))[-3:]}, reverse=True) if len(self.cells) else ():
            row = [plain(cell) for cell in self.cells.iloc[position].dropna()]
            label = next((cell for cell in row if cell), "")
            # "all" or "total" can be an ordinary value of a column such as sex, but then it is not alone.
            if TOTAL.fullmatch(label) and not (label in ("all", "total") and self._repeats(label, label == "total")):
                self.notes.append(f"Row {self.cells.index[position]} is a row of totals, and was passed over.")
                self.cells = self.cells.drop(self.cells.index[position])

    def _repeats(self, label: str, only_in_sex: bool) -> bool:
        sexes = [k for k, header in enumerate(self.headers) if SEX.fullmatch(plain(header))]
        cells = self.cells.iloc[:, sexes] if only_in_sex else self.cells
        return (
            sum(
                label in map(plain, row)
                for row in pd.concat([cells.head(200), cells.iloc[200:].tail(200)]).itertuples(index=False)
            )
            > 1
        )

    def has(self, name: str) -> bool:
        return plain(name) in map(plain, self.headers)

    def __getitem__(self, name: str | int) -> Column:
        """A column by its header, or by its position from 0 where no header is that number."""
        if isinstance(name, int) and str(name) not in self.headers and 0 <= name < len(self.headers):
            return self._column(name)
        positions = [k for k, header in enumerate(self.headers) if header == name] or [
            k for k, header in enumerate(self.headers) if plain(header) == plain(name)
        ]
        if not positions:
            hint = " If its letters look wrong, pass encoding=." if not "".join(self.headers).isascii() else ""
            raise InputError(f"{self.name} has no column {name!r}. {suggest(name, filter(None, self.headers))}{hint}")
        if len(positions) > 1:
            raise InputError(f"{self.name} has {len(positions)} columns named {name!r}. Rename all but one.")
        return self._column(positions[0])

    def _column(self, position: int) -> Column:
        return Column(self.cells.iloc[:, position], self.headers[position], self.name, self._decimal, self._delimiter)

    def others(self, used: Sequence[Column]) -> list[Column]:
        """The named columns apart from those `used`."""
        names = {"", *(column.name for column in used)}
        return [self._column(k) for k, header in enumerate(self.headers[: self.cells.shape[1]]) if header not in names]

    def recode(self, name: str, codes: Mapping[Any, Any]) -> None:
        column, meant = self[name], {plain(old): new for old, new in codes.items()}
        cells = np.array([meant.get(plain(cell), cell) for cell in column.distinct], object)
        self._replace(column, column.spread(cells))
        self.notes.append(f"In {column.name!r}, {', '.join(f'{a} was read as {b!r}' for a, b in codes.items())}.")

    def _replace(self, column: Column, cells: Any) -> None:
        self.cells = self.cells.copy()
        self.cells.isetitem(self.headers.index(column.name), cells)

    def fill_down(self, name: str) -> None:
        """Give each blank cell the value above it, as a spreadsheet's merged cells mean."""
        column = self[name]
        blank = column.texts() == ""
        self._replace(column, column.cells.astype(object).mask(blank).ffill())
        self.notes.append(f"{blank.sum():,} blank cells in column {column.name!r} took the value above them.")

    def extend(self, other: "Table", rows: np.ndarray) -> None:
        """Add the columns that only `other` has, from these of its rows; -1 gives blanks."""
        new = [k for k, header in enumerate(other.headers) if header and not self.has(header)]
        joined = other.cells.iloc[:, new].reset_index(drop=True).reindex(rows).reset_index(drop=True)
        own = self.cells.iloc[:, : len(self.headers)].reset_index(drop=True)
        self.cells = pd.concat([own, joined], axis=1).set_axis(self.cells.index)
        self.headers += [other.headers[k] for k in new]

    def keep(self, rows: np.ndarray) -> None:
        self.cells = self.cells[rows]

    def select(self, where: Mapping[str, Any] | None) -> dict[str, int]:
        """Keep the rows whose columns have the given value, or one of several. Returns counts by reason."""
        if where is not None and not isinstance(where, Mapping):
            raise InputError("where must map columns to values, as in where={'country': 'Belgium'}.")
        left_out: dict[str, int] = {}
        for name, choice in (where or {}).items():
            values = list(choice) if isinstance(choice, list | tuple | set) else [choice]
            column = self[name]
            texts = column.texts()
            present = {plain(cell) for cell in column.distinct}
            for value in values:
                if plain(value) not in present:
                    choices = suggest(value, column.distinct[:-1])
                    raise InputError(f"{self.name}: no row has {value!r} in column {name!r}. {choices}")
            rows = pd.Series(texts).isin([plain(value) for value in values]).to_numpy()
            blank = (texts == "") & ~rows
            other = f"rows where {name} is not {' or '.join(map(str, values))}"
            left_out |= {other: int((~rows & ~blank).sum()), f"rows where {name} is blank": int(blank.sum())}
            self._query_blanks(name, texts, rows)
            self.keep(rows)
        return {reason: n for reason, n in left_out.items() if n}

    def _query_blanks(self, name: str, texts: np.ndarray, chosen: np.ndarray) -> None:
        """Merged cells leave a label on the first row of its block, and blanks under it."""
        labelled = np.flatnonzero(texts != "")
        if not len(labelled) or labelled[0] or len(labelled) > len(texts) / 2:
            return
        lost = int(np.sum(chosen[labelled][np.cumsum(texts != "") - 1] & ~chosen))
        if lost and not np.any((np.diff(labelled) == 1) & (texts[labelled[1:]] == texts[labelled[:-1]])):
            text = (
                f"{lost:,} rows under the chosen ones are blank in column {name!r}, and were left out. If the blanks"
                " mean the value above them, as merged cells do, R0 rests on part of the survey and could be far"
                f" off. In that case fill them in, or pass read_serology fill_down=[{name!r}]."
            )
            self.warnings.append(Caution(text, "reading"))
