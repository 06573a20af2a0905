"""A tape as the C callbacks that nutpie calls, so that its chains run in parallel without Python."""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .function import Taped
from .jit import c_function, pointer
from .machine import run

_DOUBLES = types.CPointer(types.float64)
_FIELDS = 13  # a lock, then the address and length of each of the tape's six arrays


@intrinsic
def _exchange(context: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", builder.inttoptr(args[0], ir.IntType(64).as_pointer()), args[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


def _log_density(size: int, x: Any, gradient: Any, value: Any, table: int) -> int:
    # nutpie gives all chains one table and no thread number, so a call borrows whichever workspace is free.
    head = numba.carray(pointer(table), 1, np.int64)
    slot = 0
    while _exchange(table + 8 + 8 * _FIELDS * slot, 1):
        slot = (slot + 1) % head[0]
    t = numba.carray(pointer(table + 8 + 8 * _FIELDS * slot), _FIELDS, np.int64)
    outputs, gradients = numba.carray(value, (1, 1)), numba.carray(gradient, (1, size))
    run(
        numba.carray(pointer(t[1]), (t[2], 7), np.int64),
        numba.carray(pointer(t[3]), t[4], np.uint32),
        numba.carray(pointer(t[5]), (t[6], 4), np.int64),
        numba.carray(pointer(t[7]), t[8], np.int64),
        numba.carray(pointer(t[9]), t[10], np.float64),
        numba.carray(pointer(t[11]), t[12], np.float64),
        numba.carray(x, (1, size)),
        outputs,
        gradients,
    )
    _exchange(table + 8 + 8 * _FIELDS * slot, 0)
    # A positive status makes nutpie count a divergence.
    for i in range(size):
        if not np.isfinite(gradients[0, i]):
            return 3
    return 0 if np.isfinite(outputs[0, 0]) else 4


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
    table = [threads]
    for workspace in workspaces:
        table += [0, *(field for array in workspace.arrays() for field in (array.ctypes.data, len(array)))]
    return Callbacks(*_compiled(), np.array(table, np.int64), workspaces)
