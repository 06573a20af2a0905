"""Numba settings, and the calling convention that all compiled kernels share.

A kernel is a C function `(values, adjoints, layout, backward)`. The first three are addresses:
two float64 buffers of one length, and an int64 table with a row (offset, rows, columns, wanted)
for each input and then the output, and a last row with the addresses of the kernel's `parts`, which
are up to four routines. Forward, it writes its output in `values`. Backward, it adds
the vector-Jacobian product to the inputs' places in `adjoints`; it may skip those not wanted.
"""

import contextlib
import ctypes
import gc
import hashlib
import inspect
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from ..progress import announce_compiling
from . import views
from .ahead import INTERPRETER, ahead

# Sums may be reordered so that loops vectorise; NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
Array = np.ndarray


def _unspecialised(compiled: Any) -> Any:
    """Compile once, on first use: Numba would otherwise specialise on each literal argument."""

    def resolve(args: Any, keywords: Any, original: Any = compiled.get_call_template) -> Any:
        return original(tuple(types.unliteral(arg) for arg in args), keywords)

    compiled.get_call_template = resolve
    return compiled


def allocating(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only other compiled code calls, and that may make or return arrays."""
    return _unspecialised(
        numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS | {"_nrt": True} | options)(function)
    )


def helper(function: Callable[..., Any]) -> Any:
    """The same for one that only borrows arrays. Counting references to them costs more than a short loop."""
    return allocating(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` for inner loops, which vectorise only if they hold no call."""
    return allocating(function, _nrt=False, forceinline=True)


def versioned(function: Any) -> Any:
    """Name a function after all the source it compiles, for Numba's disk cache sees only its own file."""
    files, queue = {__file__, views.__file__}, [function]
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

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            announce_compiling()
            ahead.begin()
        return found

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


def c_function(function: Callable[..., Any], signature: Any, allocates: bool = False) -> Any:
    """Compile a function that is called by its address, or load it from the disk cache."""
    options = {**OPTIONS, "_nrt": allocates}
    compiled = CFunc(versioned(function), (signature.args, signature.return_type), {}, options)
    # Compiling makes many objects, and each sweep for garbage would visit all of PyMC's too.
    collecting = gc.isenabled()
    gc.disable()
    try:
        _cached(compiled, function).compile()
    finally:
        if collecting:
            gc.enable()
    return compiled


class Routine:
    """A C function of whole numbers, most of them addresses, that is compiled when it is first wanted.

    Numba compiles a helper again inside each of its callers. A routine is called by its address, so it is compiled
    once, and only for a model that uses it. Calling one from Python releases the interpreter lock.
    """

    def __init__(self, function: Callable[..., Any], allocates: bool = False) -> None:
        self.function, self._allocates, self._arguments = function, allocates, function.__code__.co_argcount

    @cached_property
    def _compiled(self) -> Any:
        if self.function.__module__ == INTERPRETER:
            ahead.finish()
        return c_function(self.function, numba.void(*[numba.int64] * self._arguments), self._allocates)

    @property
    def address(self) -> int:
        return self._compiled.address

    @cached_property
    def _from_python(self) -> Any:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * self._arguments)(self.address)

    def __call__(self, *arguments: int) -> None:
        self._from_python(*arguments)


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call a routine or a kernel with a tuple of whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * len(arguments))
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), cgutils.unpack_tuple(builder, args[1]))
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), generate


def _attribute(name: str) -> Any:
    def mark(context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            builder.function.attributes.add(name)
            return context.get_dummy_value()

        return types.void(), generate

    mark.__name__ = name
    return intrinsic(mark)


# Calling one of these marks the caller for LLVM, which otherwise spends most of the compiling on unrolled copies of
# loops. A function that is `kept_apart` is not copied into its callers, and one that is `kept_small` is not unrolled.
kept_apart, kept_small = _attribute("noinline"), _attribute("optsize")


@intrinsic
def power_of_two(context: Any, exponent: Any) -> Any:
    """2 to a whole float from -1022 to 1023, by writing its bits: unlike a conversion, this vectorises."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        biased = builder.fadd(args[0], ir.Constant(ir.DoubleType(), 2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(biased, ir.IntType(64)), ir.Constant(ir.IntType(64), 52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), generate
