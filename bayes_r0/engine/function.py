"""A graph as a function of one flat vector, with its gradient."""

import copy
import math
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs

from . import machine
from .foreign import Unsupported, interpreted
from .jit import Array
from .kernel import Tensor
from .tape import Tape
from .turns import waiting

Shapes = Mapping[Tensor, tuple[int, ...]]


def unflatten(flat: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Cut the last axis into arrays of the given shapes."""
    ends = pairwise(accumulate(map(math.prod, shapes), initial=0))
    return [flat[..., a:b].reshape(flat.shape[:-1] + shape) for (a, b), shape in zip(ends, shapes, strict=True)]


class Function:
    """`outputs` as a function of `inputs`, which are concatenated into one vector.

    `data` are shared variables that `with_data` can replace; the graph's other leaves are constants.
    An instance owns its working memory, so each thread needs its own, from `with_data`.
    """

    shapes: list[tuple[int, ...]]

    def with_data(self, values: Sequence[Array] = ()) -> Self:
        raise NotImplementedError

    def for_sampling(self) -> "Function":
        """The quickest form, even if that takes long to prepare."""
        return self

    def _run(self, points: Array, outputs: Array, gradients: Array) -> None:
        raise NotImplementedError

    def gradients(self, points: Array) -> tuple[Array, Array]:
        """The single, scalar output and its gradient at each row of `points`."""
        outputs, gradients = np.empty((len(points), 1)), np.empty(points.shape)
        self._run(np.array(points, float, order="C"), outputs, gradients)
        return outputs[:, 0], gradients

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        output, gradient = np.empty((1, 1)), np.empty((1, len(point)))
        self._run(np.array(point, float, ndmin=2), output, gradient)
        return output[0, 0], gradient[0]

    def __call__(self, points: Array, cores: int = 1) -> list[Array]:
        """Each output at each row of `points`, with the row as first axis."""
        points = np.array(points, float, order="C")
        flat = np.empty((len(points), sum(map(math.prod, self.shapes))))
        none = np.empty((0, 0))
        if cores == 1:
            self._run(points, flat, none)
        else:
            shares = zip(np.array_split(points, cores), np.array_split(flat, cores), strict=True)
            with waiting(), ThreadPoolExecutor(cores) as pool:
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
        for x, value in aliases.items():
            known[x] = tape.translate([value], known)[0]
        results = [tape.place(value) for value in tape.translate(outputs, known)]
        self.shapes, self.foreign = [result.shape for result in results], tape.foreign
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
        self._tabulate()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A copy's arrays may lie elsewhere.
        vars(self).update(state)
        self._tabulate()

    def with_data(self, values: Sequence[Array] = ()) -> Self:
        other = copy.copy(self)
        other._values, other._adjoints = self._values.copy(), self._adjoints.copy()
        for at, value in zip(self._data, values, strict=False):
            other._values[at] = value
        other._tabulate()
        return other

    def _tabulate(self) -> None:
        program, pool, layouts, results = (x.ctypes.data for x in self._program)
        buffers, lengths = (self._values.ctypes.data, self._adjoints.ctypes.data), [len(x) for x in self._program]
        self._table = np.array([program, lengths[0], pool, layouts, results, lengths[3], *buffers], np.int64)
        self.address = self._table.ctypes.data  # the first argument of `machine.run`

    def _run(self, points: Array, outputs: Array, gradients: Array) -> None:
        slopes = gradients.ctypes.data if len(gradients) else 0
        machine.run(self.address, len(points), points.ctypes.data, points.shape[1], outputs.ctypes.data, slopes)


class Plain(Function):
    """PyTensor's own evaluation, with PyMC's rewrites: the reference for the tape, and its stand-in."""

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
        results = list(outputs)
        for x, value in reversed(list(aliases.items())):
            results = graph_replace(results, {x: x.type.filter_variable(value)}, strict=False)
        # One at a time and the latest first, since an input such as λ may hide the earlier ones that it depends on.
        for x, value in reversed(swaps.items()):
            results = graph_replace(results, {x: value}, strict=False)
        shared = [x for x in graph_inputs(results) if hasattr(x, "get_value") and isinstance(x.type, pt.TensorType)]
        swaps = {x: x.type.make_constant(x.get_value()) for x in shared} | {x: x.type() for x in data}
        results = graph_replace(results, {x: swaps[x] for x in shared}, strict=False)
        if gradient:
            # As in PyMC, the graph is made stable before it is differentiated.
            with pytensor.config.change_flags(cxx=""):
                results = [rewrite_graph(results[0], include=("canonicalize", "stabilize"))]
            results.append(pytensor.grad(results[0], flat, disconnected_inputs="ignore"))
        self._graph = [flat, *(swaps[x] for x in data)], results
        self._function, self._lock = interpreted(*self._graph, rewrite=True), threading.Lock()
        self._data = [np.asarray(x.get_value()) for x in data]
        self._size, self._compiled = len(outputs), False
        with np.errstate(all="ignore"):
            self.shapes = [np.shape(x) for x in self._function(np.full(start, 0.5), *self._data)[: self._size]]

    def for_sampling(self) -> Function:
        if not self._compiled:
            mode = pytensor.compile.get_mode("NUMBA").including("local_check_parameter_to_ninf_switch")
            self._function = pytensor.function(*self._graph, mode=mode, on_unused_input="ignore").vm.jit_fn
            self._compiled = True
        return self

    def with_data(self, values: Sequence[Array] = ()) -> Self:
        other = copy.copy(self)
        other._data = [np.array(value, float, order="C") for value in values] or self._data
        return other

    def _run(self, points: Array, outputs: Array, gradients: Array) -> None:
        for row, point in enumerate(points):
            with self._lock, np.errstate(all="ignore"):
                results = self._function(point, *self._data)
            outputs[row] = np.concatenate([np.ravel(x) for x in results[: self._size]])
            if len(gradients):
                gradients[row] = results[-1]


@dataclass
class Evaluator:
    """How one model's graphs are evaluated: as tapes, unless it is `plain` or a graph cannot be taped.

    `foreign` gathers the names of what was left to PyTensor.
    """

    plain: bool = False
    foreign: set[str] = field(default_factory=set)

    def function(
        self,
        inputs: Shapes,
        outputs: Sequence[Tensor],
        *,
        aliases: Mapping[Tensor, Tensor] | None = None,
        data: Sequence[Tensor] = (),
        gradient: bool = False,
    ) -> Function:
        """Prepare a graph. Each key of `aliases` stands for its value, a graph of the inputs and earlier keys."""
        if not self.plain:
            try:
                taped = Taped(inputs, outputs, aliases or {}, data, gradient)
                self.foreign |= {kernel.name for kernel in taped.foreign}
                return taped
            except Unsupported as error:
                self.foreign.add(str(error))
        return Plain(inputs, outputs, aliases or {}, data, gradient)


def function(inputs: Shapes, outputs: Sequence[Tensor], **options: Any) -> Function:
    """`Evaluator.function`, for a graph that holds no code of a user's."""
    return Evaluator().function(inputs, outputs, **options)
