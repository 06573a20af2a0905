"""Numba settings, and the calling convention that all compiled kernels share.

A kernel is a C function `(values, adjoints, layout, backward)`. The first three are addresses:
two float64 buffers of one length, and an int64 table with a row (offset, rows, columns, wanted)
for each input and then the output. Forward, it writes its output in `values`. Backward, it adds
the vector-Jacobian product to the inputs' places in `adjoints`; it may skip those not wanted.
"""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

# Sums may be reordered so that loops vectorise; NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
Array = np.ndarray


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` for inner loops, which vectorise only if they hold no call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **OPTIONS)(function)


def versioned(function: Any) -> Any:
    """Name a function after all the source it compiles, for Numba's disk cache sees only its own file."""
    files, queue = {__file__}, [function]
    while queue:
        current = queue.pop()
        files.add(inspect.getfile(current))
        called = (getattr(value, "py_func", None) for value in current.__globals__.values())
        queue += [f for f in called if inspect.isfunction(f) and inspect.getfile(f) not in files]
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in sorted(files)))
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:12]}"
    return function


class _OptionalCache(FunctionCache):
    """The disk cache only saves time, so a full disk must not stop a fit."""

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    with contextlib.suppress(RuntimeError):  # Numba found no folder that it may write to
        compiled._cache = _OptionalCache(function)
    return compiled


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls: cached on disk, and releasing the interpreter lock."""
    return _cached(numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(versioned(function)), function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that is called by its address, or load it from the disk cache."""
    compiled = CFunc(versioned(function), (signature.args, signature.return_type), {}, dict(OPTIONS))
    _cached(compiled, function).compile()
    return compiled


@intrinsic
def pointer(context: Any, address: Any) -> Any:
    """An address as a void pointer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def call(context: Any, kernel: Any, values: Any, adjoints: Any, layout: Any, backward: Any) -> Any:
    """Call a kernel by its address, so that the caller's compiled code does not contain it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), generate


@intrinsic
def power_of_two(context: Any, exponent: Any) -> Any:
    """2 to a whole float from -1022 to 1023, by writing its bits: unlike a conversion, this vectorises."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        biased = builder.fadd(args[0], ir.Constant(ir.DoubleType(), 2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(biased, ir.IntType(64)), ir.Constant(ir.IntType(64), 52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), generate


def _views(function: Callable[..., Any]) -> Any:
    """Compile once, on first use: Numba would otherwise specialise on each literal position."""
    compiled = helper(function)

    def resolve(args: Any, keywords: Any, original: Any = compiled.get_call_template) -> Any:
        return original(tuple(types.unliteral(arg) for arg in args), keywords)

    compiled.get_call_template = resolve
    return compiled


@_views
def vector(buffer: int, layout: int, position: int) -> Array:
    """A kernel's argument at `position`, as a flat view."""
    row = numba.carray(pointer(layout + 32 * position), 4, np.int64)
    return numba.carray(pointer(buffer + 8 * row[0]), row[1] * row[2], np.float64)


@_views
def matrix(buffer: int, layout: int, position: int) -> Array:
    """A kernel's argument at `position`, as a two-dimensional view."""
    row = numba.carray(pointer(layout + 32 * position), 4, np.int64)
    return numba.carray(pointer(buffer + 8 * row[0]), (row[1], row[2]), np.float64)


@_views
def wanted(layout: int, position: int) -> bool:
    """Whether the gradient of the argument at `position` is needed."""
    return numba.carray(pointer(layout + 32 * position), 4, np.int64)[3] != 0
