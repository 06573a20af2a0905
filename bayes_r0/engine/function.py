"""A graph as a function of one flat vector, with its gradient."""

import copy
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs

from . import machine
from .jit import Array
from .kernel import Tensor
from .tape import Tape, Unsupported

Shapes = Mapping[Tensor, tuple[int, ...]]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def unflatten(flat: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Cut the last axis into arrays of the given shapes."""
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
    parts = np.split(flat, ends[:-1], axis=-1)
    return [part.reshape(flat.shape[:-1] + shape) for part, shape in zip(parts, shapes, strict=False)]


class Function:
    """`outputs` as a function of `inputs`, which are concatenated into one vector.

    `data` are shared variables that `with_data` can replace; the graph's other leaves are constants.
    An instance owns its working memory, so each thread needs its own, from `with_data`.
    """

    shapes: list[tuple[int, ...]]

    def with_data(self, values: Sequence[Array] = ()) -> Self:
        raise NotImplementedError

    def _run(self, points: Array, outputs: Array, gradients: Array) -> None:
        raise NotImplementedError

    def gradients(self, points: Array) -> tuple[Array, Array]:
        """The single, scalar output and its gradient at each row of `points`."""
        outputs, gradients = np.empty((len(points), 1)), np.empty(points.shape)
        self._run(np.array(points, float, order="C"), outputs, gradients)
        return outputs[:, 0], gradients

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        output, gradient = np.empty((1, 1)), np.empty((1, len(point)))
        self._run(point[None].copy(), output, gradient)
        return output[0, 0], gradient[0]

    def __call__(self, points: Array, cores: int = 1) -> list[Array]:
        """Each output at each row of `points`, with the row as first axis."""
        points = np.array(points, float, order="C")
        flat = np.empty((len(points), sum(int(np.prod(shape)) for shape in self.shapes)))
        none = np.empty((0, 0))
        if cores == 1:
            self._run(points, flat, none)
        else:
            shares = zip(np.array_split(points, cores), np.array_split(flat, cores), strict=True)
            with ThreadPoolExecutor(cores) as pool:
                list(pool.map(lambda share: self.with_data()._run(share[0], share[1], none), shares))
        return unflatten(flat, self.shapes)


class Taped(Function):
    """A graph that `engine.machine` interprets."""

    def __init__(
        self,
        inputs: Shapes,
        outputs: Sequence[Tensor],
        aliases: Mapping[Tensor, Tensor],
        data: Sequence[Tensor],
        gradient: bool,
    ) -> None:
        tape = Tape()
        known = {x: tape.allocate(shape, gradient) for x, shape in inputs.items()}
        known |= {x: tape.allocate(x.get_value(borrow=True).shape, False) for x in data}
        known |= zip(aliases, tape.translate(list(aliases.values()), known), strict=True)
        results = [tape.place(value) for value in tape.translate(outputs, known)]
        self.shapes = [result.shape for result in results]
        self._program = (
            np.array(tape.instructions, np.int64).reshape(-1, 7),
            np.concatenate(tape.pool),
            np.array(tape.layouts, np.int64).reshape(-1, 4),
            np.concatenate([result.at.ravel() for result in results]),
        )
        self._values, self._adjoints = np.zeros(tape.size), np.zeros(tape.size * gradient)
        for start, constant in tape.constants:
            self._values[start : start + constant.size] = constant
        self._data = [known[x].at for x in data]
        for at, x in zip(self._data, data, strict=True):
            self._values[at] = x.get_value(borrow=True)

    def with_data(self, values: Sequence[Array] = ()) -> Self:
        other = copy.copy(self)
        other._values, other._adjoints = self._values.copy(), self._adjoints.copy()
        for at, value in zip(self._data, values, strict=False):
            other._values[at] = value
        return other

    def arrays(self) -> tuple[Array, ...]:
        """The leading arguments of `machine.run`."""
        return (*self._program, self._values, self._adjoints)

    def _run(self, points: Array, outputs: Array, gradients: Array) -> None:
        machine.run(*self.arrays(), points, outputs, gradients)


class _Compiled(Function):
    """PyTensor's own Numba backend, for graphs of users' own that the tape cannot express."""

    def __init__(
        self,
        inputs: Shapes,
        outputs: Sequence[Tensor],
        aliases: Mapping[Tensor, Tensor],
        data: Sequence[Tensor],
        gradient: bool,
    ) -> None:
        flat, start, swaps = pt.dvector(), 0, {}
        for x, shape in inputs.items():
            size = int(np.prod(shape))
            swaps[x] = x.type.filter_variable(flat[start : start + size].reshape(shape))
            start += size
        # The compiled function is called bare, so shared variables must be arguments or constants.
        shared = [x for x in graph_inputs([*outputs, *aliases.values()]) if hasattr(x, "get_value")]
        swaps |= {x: x.type.make_constant(x.get_value()) for x in shared if isinstance(x.type, pt.TensorType)}
        swaps |= {x: x.type() for x in data}
        aliased = {x: x.type.filter_variable(value) for x, value in aliases.items()}
        results = graph_replace(graph_replace(list(outputs), aliased, strict=False), swaps, strict=False)
        if gradient:
            results.append(pytensor.grad(results[0], flat, disconnected_inputs="ignore"))
        mode = pytensor.compile.get_mode("NUMBA").including("local_check_parameter_to_ninf_switch")
        arguments = [flat, *(swaps[x] for x in data)]
        self._function: Any = pytensor.function(arguments, results, mode=mode, on_unused_input="ignore").vm.jit_fn
        self._data = [x.get_value() for x in data]
        self._size = len(outputs)
        self.shapes = [np.shape(x) for x in self._function(np.full(start, 0.5), *self._data)[: self._size]]

    def with_data(self, values: Sequence[Array] = ()) -> Self:
        other = copy.copy(self)
        other._data = [np.array(value, float, order="C") for value in values] or self._data
        return other

    def _run(self, points: Array, outputs: Array, gradients: Array) -> None:
        for row, point in enumerate(points):
            results = self._function(point, *self._data)
            outputs[row] = np.concatenate([np.ravel(x) for x in results[: self._size]])
            if len(gradients):
                gradients[row] = results[-1]


def function(
    inputs: Shapes,
    outputs: Sequence[Tensor],
    *,
    aliases: Mapping[Tensor, Tensor] | None = None,
    data: Sequence[Tensor] = (),
    gradient: bool = False,
) -> Function:
    """Prepare a graph for evaluation: in milliseconds as a tape if possible, or else by compiling it.

    Each key of `aliases` stands for its value, a graph of the inputs.
    """
    try:
        return Taped(inputs, outputs, aliases or {}, data, gradient)
    except Unsupported:
        return _Compiled(inputs, outputs, aliases or {}, data, gradient)
