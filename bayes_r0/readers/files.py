"""Opens a file of any supported format as a grid of cells, without interpreting them."""

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, InputError, suggest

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


def existing_file(source: Any) -> Path:
    """The path of a file that exists and is within the size limit."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Check the path; public data comes from bayes_r0.datasets.fetch.")
    _check_size(path.name, path.stat().st_size)
    return path


def _check_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:.1f} GB; the limit is {MAX_FILE_BYTES / 1e9:g} GB. "
            "Keep only the columns needed, or aggregate to counts by age."
        )


def _check_shape(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has over {MAX_ROWS:,} rows, which is the limit. Aggregate to counts by age.")
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has over {MAX_COLUMNS:,} columns, which is the limit. Keep those needed.")


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Third-party parsers raise anything on a damaged file, and warn about what does not concern us."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} could not be read as {kind} ({str(error).strip() or type(error).__name__}). "
            "Save it again, for example as CSV."
        ) from error


def is_r_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _R_SUFFIXES


def r_tables(source: Any) -> dict[str, Any]:
    """The data frames and matrices in an R file, by name; those inside lists are named `list$member`."""
    import rdata

    path = existing_file(source)
    with _reading(path, "an R data file"):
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
    _check_shape(name, *value.shape)
    return Grid(value.set_axis(pd.RangeIndex(1, len(value) + 1)), name, True, row_labels=value.index)


def _from_workbook(path: Path, sheet: str | None) -> Grid:
    import openpyxl

    with _reading(path, "an Excel workbook"), path.open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            _check_size(path.name, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs record wrong ones, which would cut rows off
        filled = [p.title for p in book.worksheets if any(c is not None for row in p.values for c in row)]
        rows = book[_choose(path.name, "sheet", filled, sheet)].values
        cells = pd.DataFrame(dict(enumerate(zip_longest(*rows))), dtype=object)
    cells = cells.loc[:, cells.notna().any()]
    _check_shape(path.name, *cells.shape)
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
        raise InputError(f"{name} is not a text file. Use CSV or other delimited text, xlsx, RData, RDS or dta.")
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
    with _reading(path, "delimited text"):
        text = decode_text(path.name, path.read_bytes(), encoding)
        if not text.strip():
            raise InputError(f"{path.name} is empty.")
        _check_shape(path.name, text.count("\n") - 100, 0)
        declared = re.match(r'"?sep=(.)"?\n', text)
        text = text[declared.end() - 1 :] if declared else text
        sample = [line.rstrip("\n") for line in islice(io.StringIO(text[:5_000_000]), 600)]
        delimiter, width = _delimiter([line for line in sample if line.strip()])
        _check_shape(path.name, 0, width)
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
    if suffix == ".dta":
        with _reading(path, "a Stata file"):
            return _from_memory(pd.read_stata(path), path.name)
    if suffix in (".xlsx", ".xlsm"):
        return _from_workbook(path, sheet)
    if suffix in (".xls", ".ods", ".sav", ".sas7bdat", ".numbers"):
        raise InputError(f"{path.name}: {suffix} files are not supported. Save it as xlsx or CSV.")
    return _from_text(path, encoding)
