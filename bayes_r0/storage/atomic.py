"""Files that are either whole or absent, however the program ends, and that never replace someone else's."""

import contextlib
import glob
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import InputError


def check_replaceable(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Refuse a path that holds anything but an earlier result of this package."""
    with writing(path):
        foreign = path.is_dir() or (path.exists() and path.stat().st_size > 0 and not is_ours(path))
    if foreign:
        what = "is a folder" if path.is_dir() else "exists, and was not written by bayes_r0"
        raise InputError(f"{path} {what}. It was left as it is. Move it, or write the results somewhere else.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """One clear message for a full disk or a read-only folder."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). What was saved before is unchanged. Free some"
            " space on the disk, or choose a folder that you may write to."
        ) from error


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path`, and take its place only once all is on the disk."""
    path = Path(path).expanduser()
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(
            f"{path} cannot be written: {'it is a folder' if path.is_dir() else 'its folder does not exist'}."
            " Choose another path."
        )
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with writing(path):
            with temporary.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str, encoding: str = "utf-8") -> None:
    write_bytes(path, text.encode(encoding))


def prepare_folder(folder: str | os.PathLike[str]) -> Path:
    """Make a folder for results, and clear away what a killed run left half-written there."""
    path = Path(folder).expanduser().absolute()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()  # so that a read-only folder is found before any fitting
        for stale in glob.glob(f".*.{'[0-9a-f]' * 8}.partial", root_dir=path):
            (path / stale).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written to ({error.strerror}). Choose another folder.") from error
    return path
