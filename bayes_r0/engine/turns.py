"""Tasks in threads that take turns, so that one fit's Python runs while another waits for compiled code.

PyTensor and ArviZ keep settings that threads would share. So only the thread whose turn it is runs, and it gives
up its turn only inside `waiting`.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

_own = threading.local()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_if_asked() -> None:
    """Only the main thread hears Ctrl-C, so the others ask."""
    if hasattr(_own, "stopped") and _own.stopped.is_set():
        raise KeyboardInterrupt


@contextmanager
def waiting() -> Iterator[None]:
    """Let another task run, if there is one, while this thread only waits."""
    turn = vars(_own).pop("turn", None)
    if turn is not None:
        turn.release()
    try:
        yield
    finally:
        if turn is not None:
            turn.acquire()
            _own.turn = turn


def in_turns(tasks: Mapping[Any, Callable[[], Any]], threads: int) -> Generator[tuple[Any, Any], None, None]:
    """Each task's name with its result or its exception, as they finish. The caller, too, acts only in its turn."""
    turn, stopped = threading.Lock(), threading.Event()

    def run(task: Callable[[], Any]) -> Any:
        with turn:
            _own.turn, _own.stopped = turn, stopped
            stop_if_asked()
            try:
                return task()
            except Exception as error:
                return error

    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = {pool.submit(copy_context().run, run, task): name for name, task in tasks.items()}
            for future in as_completed(futures):
                with turn:
                    yield futures[future], future.result()
        finally:
            stopped.set()
