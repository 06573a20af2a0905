"""Runs named tasks on any `concurrent.futures` executor, so that one failure loses nothing else."""

import hashlib
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from typing import Any

import cloudpickle
import loky

from ..engine.settings import one_blas_thread
from ..engine.turns import available_cores
from ..errors import InputError, check_count

Task = Callable[[], Any]


def task_seed(seed: int, name: object) -> int:
    """A seed that depends on the task's name, and not on its order or its worker."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:4], "big") >> 1


def _call(pickled: bytes) -> bytes:
    # The standard library's pools could not send a function that was written in a notebook.
    with one_blas_thread():
        return cloudpickle.dumps(cloudpickle.loads(pickled)())


def _submitted(tasks: Mapping[Any, Task], executor: Executor) -> Iterator[tuple[Any, Any]]:
    futures = {}
    try:
        for name, task in tasks.items():
            try:
                futures[executor.submit(_call, cloudpickle.dumps(task))] = name
            except BrokenExecutor as error:
                yield name, error
        for future in as_completed(list(futures)):
            try:
                outcome = cloudpickle.loads(future.result())
            except Exception as error:
                outcome = error
            yield futures.pop(future), outcome
    finally:
        for future in futures:
            future.cancel()


def _in_processes(tasks: Mapping[Any, Task], workers: int, attempts: int = 2) -> Iterator[tuple[Any, Any]]:
    """A dead worker breaks its whole pool, so unfinished tasks get a new one, and at last one each."""
    lost, pool = {}, loky.ProcessPoolExecutor(workers)
    try:
        for name, outcome in _submitted(tasks, pool):
            if isinstance(outcome, BrokenExecutor) and attempts:
                lost[name] = tasks[name]
            else:
                yield name, outcome
    finally:
        pool.shutdown(kill_workers=True)
    if lost and attempts > 1:
        yield from _in_processes(lost, workers, attempts - 1)
    elif lost:
        for name, task in lost.items():
            yield from _in_processes({name: task}, 1, 0)


def run_tasks(
    tasks: Mapping[Any, Task], executor: Any = None, workers: int | None = None
) -> Generator[tuple[Any, Any], None, None]:
    """Each task's name with its result or its exception, as they finish.

    Without an `executor` (or Dask client), the tasks run in `workers` local processes; with one worker, in this one.
    """
    if executor is not None:
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, Executor):
            raise InputError("executor must be a concurrent.futures executor, or a Dask client.")
        yield from _submitted(tasks, executor)
        return
    workers = min(available_cores() if workers is None else check_count("workers", workers), len(tasks))
    if workers > 1:
        yield from _in_processes(tasks, workers)
        return
    for name, task in tasks.items():
        try:
            outcome = task()
        except Exception as error:
            outcome = error
        yield name, outcome
