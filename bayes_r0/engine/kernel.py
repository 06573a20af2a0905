"""Compiled kernels as PyTensor Ops, with gradients, under any PyTensor backend."""

import ctypes
import re
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from ..compat import gradient_method
from ..errors import InputError
from .jit import Array, Routine, call, entry

Tensor = Any
_KERNELS: dict[tuple[str, str], "Kernel"] = {}
KERNEL_TYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


def _run_packed(addresses: tuple[int, ...], packed: Array, sizes: Array, backward: bool) -> Array:
    """Run a kernel on concatenated arguments; backward, they end with the output and its cotangent."""
    layout = np.ones((len(sizes) + 1, 4), np.int64)
    layout[:-1, 1:3], layout[-1] = sizes, addresses[1:]
    counts = sizes[:, 0] * sizes[:, 1]
    layout[:-1, 0] = np.cumsum(counts) - counts
    output, total = layout[-2, 0], counts.sum()
    values, adjoints = np.zeros(total), np.zeros(total)
    values[: min(total, len(packed))] = packed[:total]
    if backward:
        adjoints[output:] = packed[total:]
    _call_kernel(addresses[0], values.ctypes.data, adjoints.ctypes.data, layout.ctypes.data, backward)
    # Reading all three here keeps them alive during the call, which saw only their addresses.
    return adjoints[: layout[-2, 0]] if backward else values[layout[-2, 0] :]


def _call_kernel(address: int, values: int, adjoints: int, layout: int, backward: bool) -> None:
    KERNEL_TYPE(address)(values, adjoints, layout, backward)


@overload(_call_kernel)
def _compiled_call(address: Any, values: Any, adjoints: Any, layout: Any, backward: Any) -> Any:
    def implementation(address: Any, values: Any, adjoints: Any, layout: Any, backward: Any) -> None:
        call(address, (np.int64(values), np.int64(adjoints), np.int64(layout), np.int64(backward)))

    return implementation


# Only PyTensor's Numba backend needs this compiled.
_compiled_run_packed = entry(_run_packed)


def rows_and_columns(shape: Sequence[int]) -> tuple[int, int]:
    """A shape of at most two axes as a kernel sees it."""
    return (*shape, 1, 1)[:2]  # type: ignore[return-value]


class Kernel(Op):
    """A function with the calling convention of `engine.jit`, as an Op with one float64 output.

    `signature` names the axes of the inputs and the output, as in "(m,n),(n)->(m)". A kernel reads raw memory,
    so every use is checked against it. One function with different routines as its `parts` makes different kernels.
    """

    __props__ = ("module", "name")

    def __init__(
        self,
        routine: Routine,
        signature: str,
        differentiable: bool = True,
        parts: Sequence[Routine] = (),
        name: str = "",
    ) -> None:
        self.routine, self.signature, self.differentiable, self.parts = routine, signature, differentiable, parts
        *self.axes, self.output_axes = (re.findall(r"\w+", x) for x in re.findall(r"\((.*?)\)", signature))
        self.module, self.name = routine.function.__module__, name or routine.function.__name__
        self.__doc__ = routine.function.__doc__
        _KERNELS[self.module, self.name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        # Spawned processes import the kernel afresh, as an address means nothing to them.
        return _find_kernel, (self.module, self.name)

    def __str__(self) -> str:
        return self.name

    @property
    def addresses(self) -> tuple[int, ...]:
        """Where its machine code is, and then its four parts'. The first use compiles them, or loads them from disk."""
        return self.routine.address, *(x.address for x in self.parts), *[0] * (4 - len(self.parts))

    def output_shape(self, shapes: Sequence[Sequence[Any]]) -> tuple[Any, ...]:
        """From the inputs' shapes, whose lengths may be numbers, symbols, or None where they are unknown."""
        lengths: dict[str, Any] = {}
        fits = [len(shape) for shape in shapes] == [len(axes) for axes in self.axes]
        for axes, shape in zip(self.axes, shapes, strict=True) if fits else ():
            for axis, length in zip(axes, shape, strict=True):
                known = lengths[axis] = length if lengths.get(axis) is None else lengths[axis]
                fits &= not (isinstance(known, int) and isinstance(length, int) and known != length)
        if not fits:
            raise InputError(
                f"{self.name} takes arrays with the axes {self.signature}, but was given the shapes"
                f" {', '.join(str(tuple(shape)) for shape in shapes)}. Give one value for each age class."
            )
        return tuple(lengths[axis] for axis in self.output_axes)

    def evaluate(self, *arrays: Any) -> Array:
        """The kernel's value on NumPy arrays."""
        shapes = [np.shape(array) for array in arrays]
        shape = self.output_shape(shapes)
        return _run(self, arrays, [*shapes, shape], False).reshape(shape)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        return Apply(
            self, tensors, [pt.tensor(dtype="float64", shape=self.output_shape([x.type.shape for x in tensors]))]
        )

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: Any) -> None:
        outputs[0][0] = self.evaluate(*inputs)

    def infer_shape(self, *args: Any) -> list[tuple[Any, ...]]:
        return [self.output_shape(args[-1])]

    def _pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        if not self.differentiable:
            return [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
        flat = KernelPullback(self)(*inputs, outputs[0], pt.as_tensor(cotangents[0]).astype("float64"))
        gradients, start = [], 0
        for x in inputs:
            gradients.append(pt.specify_shape(flat[start : start + x.size].reshape(x.shape), x.type.shape))
            start = start + x.size
        return gradients


setattr(Kernel, gradient_method(Op), Kernel._pullback)


class KernelPullback(Op):
    """The gradients of all of a kernel's inputs, concatenated."""

    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: Any) -> None:
        outputs[0][0] = _run(self.kernel, inputs, [np.shape(x) for x in inputs[:-1]], True)


def kernel(signature: str, differentiable: bool = True, parts: Sequence[Routine] = ()) -> Callable[[Any], Kernel]:
    """Decorator that turns a kernel function into its Op."""
    return lambda function: Kernel(Routine(function, allocates=True), signature, differentiable, parts)


def _find_kernel(module: str, name: str) -> Kernel:
    import_module(module)
    return _KERNELS[module, name]


def _run(op: Kernel, arrays: Sequence[Any], shapes: Sequence[Sequence[int]], backward: bool) -> Array:
    packed = np.concatenate([np.ravel(array) for array in arrays], dtype=float)
    sizes = np.array([rows_and_columns(shape) for shape in shapes], dtype=np.int64)
    return _run_packed(op.addresses, packed, sizes, backward)


@numba_funcify.register(Kernel)
@numba_funcify.register(KernelPullback)
def _funcify(op: Kernel | KernelPullback, node: Apply, **kwargs: Any) -> Any:
    # This registration gives PyTensor no cache key, so it can never run a stale kernel or address.
    backward = isinstance(op, KernelPullback)
    target = op.kernel if isinstance(op, KernelPullback) else op
    names = [f"x{k}" for k in range(len(node.inputs))]
    shapes: list[Any] = [[f"x{k}.shape[{i}]" for i in range(x.ndim)] for k, x in enumerate(node.inputs)]
    shape = target.output_shape(shapes[: len(target.axes)])
    described = shapes[:-1] if backward else [*shapes, shape]
    sizes = ", ".join("({}, {})".format(*rows_and_columns(each)) for each in described)
    packed = "".join(f"np.asarray({name}).flatten(), " for name in names)
    result = f"run({target.addresses}, np.concatenate(({packed})), np.array([{sizes}]), {backward})"
    if not backward:
        result = f"{result}.reshape(({', '.join(shape)},))" if shape else f"np.array({result}[0])"
    scope = {"np": np, "run": _compiled_run_packed}
    exec(f"def {target.name}({', '.join(names)}):\n    return {result}", scope)
    return numba.njit(scope[target.name])
