"""Progress bars, which go to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


def wants_progress(progress: bool | None) -> bool:
    """By default, show progress only where someone is watching, and never if BAYES_R0_PROGRESS is 0."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return watched and os.environ.get("BAYES_R0_PROGRESS") != "0" if progress is None else progress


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
