"""Opens a file of any supported format as a grid of cells, without interpreting them."""

import codecs
import csv
import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, optional, suggest
from .compressed import expanded, measured
from .limits import check_shape, check_size, existing_file, reading
from .statistical import from_parquet, from_sas_or_spss, from_stata, from_transport

_R_SUFFIXES = (".rdata", ".rda", ".rds")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


@dataclass(frozen=True)
class Grid:
    """Cells, indexed by the row numbers that the user sees.

    If `headed`, the source names its columns and `cells.columns` holds them; otherwise any header is
    among the rows.
    """

    cells: pd.DataFrame
    name: str
    headed: bool
    delimiter: str = ""
    row_labels: Any = None


def is_r_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _R_SUFFIXES


def r_tables(source: Any) -> dict[str, Any]:
    """The data frames and matrices in an R file, by name; those inside lists are named `list$member`."""
    import rdata

    path = existing_file(source)
    with reading(path, "an R data file"):
        for size, _ in measured(path):
            check_size(path.name, size)
        content = rdata.read_rds(path) if path.suffix.lower() == ".rds" else rdata.read_rda(path)

    def walk(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping):
            for key, member in value.items():
                yield from walk(f"{name}${key}" if name else str(key), member)
        elif getattr(value, "ndim", 0) == 2:
            yield name or path.stem, value

    return dict(walk("", content))


def _choose(name: str, kind: str, choices: list[str], sheet: str | None) -> str:
    if not choices:
        raise InputError(f"{name} holds no table.")
    if sheet is None and len(choices) == 1:
        return choices[0]
    if sheet is None:
        raise InputError(f"{name} has several {kind}s. Choose one with sheet=: {', '.join(map(repr, choices))}.")
    if sheet not in choices:
        raise InputError(f"{name} has no {kind} {sheet!r}. {suggest(sheet, choices)}")
    return sheet


def _from_memory(value: Any, name: str) -> Grid:
    if hasattr(value, "to_pandas"):
        value = value.to_pandas()
    if not isinstance(value, pd.DataFrame):
        array = np.asarray(value, dtype=None if isinstance(value, np.ndarray) else object)
        if array.ndim != 2:
            raise InputError(f"{name} must have rows of equal length and columns, but its shape is {array.shape}.")
        value = pd.DataFrame(array)
    check_shape(name, *value.shape)
    return Grid(value.set_axis(pd.RangeIndex(1, len(value) + 1)), name, True, row_labels=value.index)


def _from_workbook(path: Path, sheet: str | None) -> Grid:
    import openpyxl

    with reading(path, "an Excel workbook"), path.open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            check_size(path.name, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs record wrong ones, which would cut rows off
        filled = [p.title for p in book.worksheets if any(c is not None for row in p.values for c in row)]
        rows, width = [], 0
        for row in book[_choose(path.name, "sheet", filled, sheet)].values:
            # Formatting alone can stretch a row to the sheet's far edge.
            rows.append(row[: max((k + 1 for k, cell in enumerate(row) if cell is not None), default=0)])
            width = max(width, len(rows[-1]))
            check_shape(path.name, len(rows), width)
    return _from_rows(rows, path)


def _from_old_workbook(path: Path, sheet: str | None) -> Grid:
    xlrd = optional("xlrd", "An .xls file")
    with reading(path, "an Excel workbook"):
        book = xlrd.open_workbook(path, logfile=io.StringIO())
        page = book.sheet_by_name(_choose(path.name, "sheet", [x.name for x in book.sheets() if x.nrows], sheet))

        def value(cell: Any) -> Any:
            dated = cell.ctype == xlrd.XL_CELL_DATE
            return (
                xlrd.xldate_as_datetime(cell.value, book.datemode)
                if dated
                else None
                if cell.ctype in (0, 5, 6)
                else cell.value
            )

        return _from_rows([[value(cell) for cell in row] for row in page.get_rows()], path)


def _from_rows(rows: list[Any], path: Path) -> Grid:
    cells = pd.DataFrame(dict(enumerate(zip_longest(*rows))), dtype=object)
    cells = cells.loc[:, cells.notna().any()]
    check_shape(path.name, *cells.shape)
    return Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), path.name, False)


def decode_text(name: str, raw: bytes, encoding: str | None) -> str:
    if encoding is None:
        encoding = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(f"{name} is not text in the encoding {encoding!r}. Save it as UTF-8.") from error
        # Digits and delimiters are alike in all legacy code pages. A name that is decoded wrongly can
        # only fail to match, and the refusal then shows it.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Check that its extension says what it is.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").replace("\ufeff", "")


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [re.sub(r"[ \t]+", " ", line.strip()) for line in lines]
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _delimiter(lines: list[str]) -> tuple[str, int]:
    """The delimiter that gives the most rows one width, and the width of the widest row."""
    best = (0.0, ",", 1)
    for candidate in "\t;,| ":
        widths = [len(row) for row in _split(lines, candidate) if row]
        common = Counter(width for width in widths if width > 1).most_common(1)
        # Spaces also occur inside cells, so they must do clearly better than a true delimiter.
        score = common[0][1] if common else 0.0
        if score > best[0] and (candidate != " " or best[0] < 0.6 * score or best[1] == "," or best[1] == "\t"):
            best = (score, candidate, max(widths))
    return best[1:]


def _from_text(path: Path, encoding: str | None) -> Grid:
    with reading(path, "delimited text"):
        for size, lines in measured(path):
            check_size(path.name, size)
            check_shape(path.name, lines - 100, 0)
        with expanded(path) as stream:
            start = stream.read(1_000_000)
            if start.count(b"\n") + start.count(b"\r") < 3:
                check_shape(path.name, 0, max(start.count(mark) for mark in (b",", b";", b"\t", b"|")) // 3)
            text = decode_text(path.name, start + stream.read(), encoding)
        if not text.strip():
            raise InputError(f"{path.name} is empty.")
        declared = re.match(r'"?sep=(.)"?\n', text)
        text = text[declared.end() - 1 :] if declared else text
        sample = [line.rstrip("\n") for line in islice(io.StringIO(text[:5_000_000]), 600)]
        delimiter, width = _delimiter([line for line in sample if line.strip()])
        check_shape(path.name, lines - 100, width)
        cells = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    return Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), path.name, False, delimiter)


def read_grid(source: Any, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """Open a path, DataFrame or array. `sheet` names a workbook's sheet or an R file's object."""
    if isinstance(source, pd.DataFrame | np.ndarray | list | tuple) or hasattr(source, "to_pandas"):
        return _from_memory(source, "the table")
    path = existing_file(source)
    suffix = path.suffix.lower()
    if is_r_file(path):
        tables = r_tables(path)
        return _from_memory(tables[_choose(path.name, "table", list(tables), sheet)], path.name)
    if suffix in (".xlsx", ".xlsm"):
        return _from_workbook(path, sheet)
    if suffix == ".xls":
        return _from_old_workbook(path, sheet)
    if suffix in (".ods", ".numbers"):
        raise InputError(f"{path.name}: {suffix} files are not supported. Save it as xlsx or CSV.")
    formats: dict[tuple[str, ...], tuple[str, Callable[[], pd.DataFrame]]] = {
        (".dta",): ("a Stata file", partial(from_stata, path)),
        (".xpt",): ("a SAS transport file", partial(from_transport, path, encoding)),
        (".sas7bdat", ".sav", ".zsav", ".por"): ("a SAS or SPSS file", partial(from_sas_or_spss, path, encoding)),
        (".parquet", ".pq"): ("a Parquet file", partial(from_parquet, path)),
    }
    for suffixes, (kind, read) in formats.items():
        if suffix in suffixes:
            with reading(path, kind):
                return _from_memory(read(), path.name)
    return _from_text(path, encoding)
