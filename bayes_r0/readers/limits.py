"""The limits on a file's size, and one clear message for a file that cannot be read."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, InputError


def existing_file(source: Any) -> Path:
    """The path of a file that exists and is within the size limit."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Check the path; public data comes from bayes_r0.datasets.fetch.")
    check_size(path.name, path.stat().st_size)
    return path


def check_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds or expands to more than the limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Keep only the columns needed, or aggregate to counts by age."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has over {MAX_ROWS:,} rows, which is the limit. Aggregate to counts by age.")
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has over {MAX_COLUMNS:,} columns, which is the limit. Keep those needed.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{name} has over {MAX_CELLS:,} cells, which is the limit. Keep the columns needed.")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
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
