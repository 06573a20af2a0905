"""A tape as the C callbacks that nutpie calls, so that its chains run in parallel without Python."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .function import Taped
from .jit import c_function, call
from .machine import run
from .views import integers

_DOUBLES = types.CPointer(types.float64)
_SLOT = 16  # words for each workspace: a lock and its tape, far enough from the next not to share a cache line


@intrinsic
def _exchange(context: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", builder.inttoptr(args[0], ir.IntType(64).as_pointer()), args[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


@intrinsic
def _address(context: Any, doubles: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], ir.IntType(64))

    return types.int64(_DOUBLES), generate


def _log_density(size: int, x: Any, gradient: Any, value: Any, table: int) -> int:
    # nutpie gives all chains one table and no thread number, so a call borrows whichever workspace is free.
    head, slot = integers(table, 2), 1
    while _exchange(table + 8 * _SLOT * slot, 1):
        slot = slot % head[0] + 1
    tape = integers(table + 8 * _SLOT * slot, 2)[1]
    call(head[1], (tape, 1, _address(x), size, _address(value), _address(gradient)))
    _exchange(table + 8 * _SLOT * slot, 0)
    # A positive status makes nutpie count a divergence.
    for i in range(size):
        if not math.isfinite(gradient[i]):
            return 3
    return 0 if math.isfinite(value[0]) else 4


def _copy(size: int, expanded: int, x: Any, out: Any, table: int) -> int:
    for i in range(size):
        out[i] = x[i]
    return 0


@cache
def _compiled() -> tuple[Any, Any]:
    whole = types.int64
    return (
        c_function(_log_density, whole(whole, _DOUBLES, _DOUBLES, _DOUBLES, whole)),
        c_function(_copy, whole(whole, whole, _DOUBLES, _DOUBLES, whole)),
    )


class Callbacks(NamedTuple):
    """The two C functions, the table that they are passed, and the memory that it points to."""

    log_density: Any
    copy: Any
    table: np.ndarray
    workspaces: list[Taped]


def callbacks(density: Taped, threads: int) -> Callbacks:
    workspaces = [density.with_data() for _ in range(threads)]
    table = np.zeros((threads + 1, _SLOT), np.int64)
    table[0, :2], table[1:, 1] = (threads, run.address), [workspace.address for workspace in workspaces]
    return Callbacks(*_compiled(), table.ravel(), workspaces)
