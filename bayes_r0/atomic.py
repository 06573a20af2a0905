"""Files that are either whole or absent, however the program ends."""

import contextlib
import glob
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place once the block has written it."""
    path = Path(path).expanduser()
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(
            f"{path} cannot be written: {'it is a folder' if path.is_dir() else 'its folder does not exist'}."
            " Choose another path."
        )
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Check the disk and permissions."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding=encoding, newline="")


def prepare_folder(folder: str | os.PathLike[str]) -> Path:
    """Make a folder for results, and clear away what a killed run left half-written there."""
    path = Path(folder).expanduser().absolute()
    try:
        path.mkdir(parents=True, exist_ok=True)
        for stale in glob.glob(f".*.{'[0-9a-f]' * 8}.partial", root_dir=path):
            (path / stale).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be used as a folder ({error.strerror}). Choose another.") from error
    return path
