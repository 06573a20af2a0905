"""Compressed files are measured as they expand, so that one which would pass the limit is refused unread."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_CHUNK = 1 << 22


@contextmanager
def expanded(path: Path) -> Iterator[Any]:
    """The file's bytes as a stream, through gzip, bzip2, xz, or a zip archive that holds one file."""
    with path.open("rb") as stream:
        start = stream.read(6)
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [x for x in archive.namelist() if not x.endswith("/") and not x.startswith("__MACOSX")]
            if len(names) != 1:
                raise InputError(f"{path.name} holds {len(names)} files. Unpack it, and name the one to read.")
            with archive.open(names[0]) as member:
                yield member
        return
    with next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), open)(path, "rb") as stream:
        yield stream


def measured(path: Path) -> Iterator[tuple[int, int]]:
    """The bytes and the lines so far, as the file is expanded a little at a time."""
    size = newlines = returns = 0
    with expanded(path) as stream:
        while chunk := stream.read(_CHUNK):
            size, newlines, returns = size + len(chunk), newlines + chunk.count(b"\n"), returns + chunk.count(b"\r")
            yield size, max(newlines, returns)
