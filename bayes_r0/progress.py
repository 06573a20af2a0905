"""Progress bars, which go to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from tqdm import tqdm

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_asked: ContextVar[bool | None] = ContextVar("progress", default=None)


def wants_progress(progress: bool | None) -> bool:
    """By default, show progress only where someone is watching, and never if BAYES_R0_PROGRESS is 0."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return watched and os.environ.get("BAYES_R0_PROGRESS") != "0" if progress is None else progress


def follows_progress(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let the code that this function calls know its argument `progress`. The outermost choice holds."""

    @wraps(function)
    def wrapped(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        given: Any = options.get("progress") if _asked.get() is None else _asked.get()
        token = _asked.set(wants_progress(given))
        try:
            return function(*args, **options)
        finally:
            _asked.reset(token)

    return wrapped


def announce_compiling() -> None:
    if wants_progress(_asked.get()):
        _say_once("Compiling for this computer. This takes some seconds, and is kept for later fits.")


@cache
def _say_once(text: str) -> None:
    tqdm.write(text, sys.stderr)


def track(items: Iterable[Any], title: str, total: int, shown: bool) -> Iterable[Any]:
    return tqdm(items, title, total, leave=False) if shown else items


@contextmanager
def counter(title: str, total: int, shown: bool) -> Iterator[Callable[[str], None]]:
    """A bar, and the function that moves it on by one with a word on what was done."""
    with tqdm(desc=title, total=total, leave=False, disable=not shown) as bar:

        def advance(done: str) -> None:
            bar.set_postfix_str(done, refresh=False)
            bar.update()

        yield advance
