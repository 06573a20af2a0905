"""Translates a PyTensor graph into a tape for `engine.machine`.

Each variable becomes a NumPy array: of its values if it is constant, or else of the addresses where
its values will stand. Ops that only rearrange values are run on the addresses and leave no instruction.
Ops that the machine lacks are left to PyTensor: see `engine.foreign`.
"""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from . import machine as m
from .foreign import Foreign, Unsupported, interpreted
from .jit import Array
from .kernel import Kernel, Tensor, rows_and_columns
from .linalg import matvec, product

_CODES = {
    "Add": m.ADD, "Mul": m.MUL, "Sub": m.SUB, "TrueDiv": m.DIV, "Pow": m.POW, "Abs": m.ABS,
    "Maximum": m.MAX, "ScalarMaximum": m.MAX, "Minimum": m.MIN, "ScalarMinimum": m.MIN,
    "Exp": m.EXP, "Expm1": m.EXPM1, "Log": m.LOG, "Log1p": m.LOG1P, "Sqrt": m.SQRT,
    "Sigmoid": m.SIGMOID, "Softplus": m.SOFTPLUS, "GammaLn": m.GAMMALN, "Erf": m.ERF, "Erfc": m.ERFC,
    "Cos": m.COS, "ArcCos": m.ARCCOS, "Tanh": m.TANH, "LT": m.LT, "LE": m.LE, "EQ": m.EQ, "NEQ": m.NEQ,
}  # fmt: skip
_REARRANGING = {
    "DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc",
    "SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp", "DeepCopyOp", "Split",
}  # fmt: skip
_LONG = 2000  # from this length, a product is worth a loop that vectorises


@dataclass(frozen=True)
class Placed:
    """A variable that is computed at run time: its addresses, and whether it depends on a parameter."""

    at: Array
    active: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape

    @property
    def contiguous(self) -> bool:
        flat = self.at.ravel()
        return bool((flat[1:] - flat[:-1] == 1).all())

    @property
    def key(self) -> tuple[Any, ...]:
        return self.at.shape, self.at.tobytes(), self.active


class Tape:
    """Instructions under construction, with the buffer's constants."""

    def __init__(self) -> None:
        self.size = 0
        self.instructions: list[tuple[int, ...]] = []
        self.pool: list[Array] = [np.zeros(1, np.uint32)]
        self.pool_size = 1
        self.layouts: list[tuple[int, ...]] = []
        self.constants: list[tuple[int, Array]] = []
        self.foreign: list[Foreign] = []
        # Graphs repeat themselves, as where a prior and the likelihood both transform a parameter.
        self._made: dict[tuple[Any, ...], Placed] = {}
        self._linear: list[tuple[Placed, Array, Placed]] = []  # each product of a constant matrix and a vector

    def allocate(self, shape: Sequence[int], active: bool) -> Placed:
        count = int(math.prod(shape))
        self.size += count
        return Placed(np.arange(self.size - count, self.size).reshape(shape), active)

    def place(self, value: Any) -> Placed:
        if isinstance(value, Placed):
            return value
        array = np.asarray(value, float)
        key = (array.shape, array.tobytes())
        if key not in self._made:
            self.constants.append((self.size, array.ravel()))
            self._made[key] = self.allocate(array.shape, False)
        return self._made[key]

    def translate(self, outputs: Sequence[Tensor], known: Mapping[Tensor, Any]) -> list[Any]:
        """The outputs as constants or `Placed`, given the variables in `known`."""
        found = dict(known)

        def lookup(variable: Tensor) -> Any:
            if variable in found:
                return found[variable]
            if isinstance(variable, Constant):
                return variable.data
            if hasattr(variable, "get_value"):
                return variable.get_value(borrow=True)
            raise Unsupported(f"the free variable {variable}")

        for node in toposort(outputs, blockers=list(known)):
            results = None
            with contextlib.suppress(Unsupported):  # the terms of the sum may lie behind a known variable
                results = self._stable_log(node, lookup)
            results = results or self._node(node, [lookup(x) for x in node.inputs])
            found.update((x, r) for x, r in zip(node.outputs, results, strict=True) if x not in known)
        return [lookup(x) for x in outputs]

    def _stable_log(self, node: Any, lookup: Callable[[Tensor], Any]) -> list[Any] | None:
        """log(exp a + exp b) and its kin, which users write knowing that PyTensor keeps them from overflowing."""
        outer = _scalar_name(node)
        inner: Any = node.inputs[0].owner if outer in ("Log", "Log1p") else None
        kind = _scalar_name(inner)
        if (outer, kind) == ("Log1p", "Exp"):
            terms = [0.0, lookup(inner.inputs[0])]
        elif (outer, kind) == ("Log", "Add") and "Exp" in (_scalar_name(x.owner) for x in inner.inputs):
            terms = [_exponent(x, lookup) for x in inner.inputs]
        else:
            return None
        if any(x is None for x in terms):
            return None
        if not any(isinstance(x, Placed) for x in terms):
            return [reduce(np.logaddexp, terms)]

        def add(a: Any, b: Any) -> Placed:
            top, bottom = self._apply(m.MAX, a, b), self._apply(m.MIN, a, b)
            rest = self._apply(m.SOFTPLUS, self._apply(m.SUB, bottom, top))
            return self._apply(m.SWITCH, self._apply(m.EQ, top, -np.inf), top, self._apply(m.ADD, top, rest))

        return [reduce(add, terms)]

    def _node(self, node: Any, args: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, RandomVariable):
            raise Unsupported(f"the random variable {node.outputs[-1]}")
        if isinstance(op, OpFromGraph):
            return self.translate(op.inner_outputs, dict(zip(op.inner_inputs, args, strict=True)))
        if name == "CheckParameterValue":
            # As in PyMC's own compilation, an invalid parameter means a log density of minus infinity.
            valid = reduce(lambda a, b: self._apply(m.MUL, a, b), args[1:])
            if not isinstance(valid, Placed):
                return [args[0] if valid else np.full(np.shape(args[0]), -np.inf)]
            return [self._apply(m.SWITCH, valid, args[0], -np.inf)]
        if name == "Blockwise" and not op.batch_ndim(node):
            return self._node(op.core_op.make_node(*node.inputs), args)
        if not any(isinstance(x, Placed) for x in args):
            return _perform(node, args)
        active = any(isinstance(x, Placed) and x.active for x in args)
        first, fixed_rest = args[0], not any(isinstance(x, Placed) for x in args[1:])
        if isinstance(op, Kernel):
            return [self._kernel(op, args)]
        if isinstance(op, Elemwise):
            result = self._elementwise(node, args)
            return self._foreign(node, args) if result is None else [result]
        if isinstance(op, CheckAndRaise) and fixed_rest:
            _perform(node, [first.at, *args[1:]])
            return [first]
        if name in ("Shape", "Shape_i"):
            return _perform(node, [first.at])
        if name in _REARRANGING and fixed_rest:
            return [Placed(np.asarray(at, np.int64), active) for at in _perform(node, [first.at, *args[1:]])]
        if name == "MakeVector":
            return [Placed(np.stack([self.place(x).at for x in args]), active)]
        if name == "Join":
            axis, parts = (op.axis, args) if hasattr(op, "axis") else (int(first), args[1:])
            return [Placed(np.concatenate([self.place(x).at for x in parts], axis), active)]
        if name == "Sum" and node.outputs[0].dtype != "bool":
            return [self._sum(first, op.axis)]
        if name == "All":
            return [self._apply(m.EQ, self._sum(self._apply(m.EQ, first, 0.0), op.axis), 0.0)]
        if name == "Any":
            return [self._apply(m.NEQ, self._sum(self._apply(m.NEQ, first, 0.0), op.axis), 0.0)]
        if name == "CumOp" and op.mode == "add" and first.at.ndim == 1:
            return [self._apply(m.CUMSUM, first)]
        if name == "Dot" and all(len(x.shape) == 2 for x in args):
            return [self._dot(self.place(first), self.place(args[1]))]
        if name.startswith("AdvancedIncSubtensor") and len(args) == 3 and len(first.shape) == 1:
            where = args[2]
            adds = not op.set_instead_of_inc and not getattr(op, "ignore_duplicates", False)
            if adds and isinstance(where, np.ndarray) and where.dtype.kind in "iu":
                where = np.arange(first.shape[0])[where]  # raises as PyTensor does for an index out of range
                source = self.place(args[1])
                spread = Placed(np.broadcast_to(source.at, where.shape), source.active)
                return [self._apply(m.ADD, first, self._scatter(spread, where, first.shape))]
        return self._foreign(node, args)

    def _foreign(self, node: Any, args: list[Any]) -> list[Any]:
        varying = {k: self._contiguous(x) for k, x in enumerate(args) if isinstance(x, Placed)}
        constants = {k: x for k, x in enumerate(args) if k not in varying}
        kernel = Foreign(node, {k: x.shape for k, x in varying.items()}, constants)
        sizes = [int(np.prod(shape)) for shape in kernel.shapes]
        real = any(x.dtype.startswith("float") for x in node.outputs)
        out = self.allocate([sum(sizes)], real and any(x.active for x in varying.values()))
        if out.active:
            kernel.differentiate()
        self.foreign.append(kernel)
        self._call((kernel.address, 0, 0, 0, 0), [*(Placed(x.at.ravel(), x.active) for x in varying.values()), out])
        parts = np.split(out.at, np.cumsum(sizes)[:-1])
        return [Placed(at.reshape(shape), out.active) for at, shape in zip(parts, kernel.shapes, strict=True)]

    def _elementwise(self, node: Any, args: list[Any]) -> Placed | None:
        name, x = type(node.op.scalar_op).__name__, args[0]
        logical = all(each.dtype == "bool" for each in node.inputs)
        if name in ("Add", "Mul") or (name in ("AND", "OR") and logical):
            either = name == "OR" or (name == "Add" and node.outputs[0].dtype == "bool")
            code = m.MAX if either else m.ADD if name == "Add" else m.MUL
            return reduce(lambda a, b: self._apply(code, a, b), args)
        if name == "Pow" and not isinstance(args[1], Placed) and np.size(args[1]) == 1 and args[1] == 2:
            name = "Sqr"
        if name in _CODES:
            return self._apply(_CODES[name], *args)
        if name in ("GT", "GE"):
            return self._apply(m.LT if name == "GT" else m.LE, args[1], x)
        if name == "Switch":
            return self._apply(m.SWITCH, *args)
        if name == "Neg":
            return self._apply(m.MUL, x, -1.0)
        if name == "Sqr":
            return self._apply(m.MUL, x, x)
        if name == "Reciprocal":
            return self._apply(m.DIV, 1.0, x)
        if name == "Clip":
            # The lower bound is tried first, which matters if the two are crossed.
            return self._apply(m.SWITCH, self._apply(m.LT, x, args[1]), args[1], self._apply(m.MIN, x, args[2]))
        if name == "Sign":
            return self._apply(m.SUB, self._apply(m.LT, 0.0, x), self._apply(m.LT, x, 0.0))
        if name == "IsNan":
            return self._apply(m.NEQ, x, x)
        if name == "IsInf":
            return self._apply(m.EQ, self._apply(m.ABS, x), np.inf)
        if name == "Invert" and logical:
            return self._apply(m.EQ, x, 0.0)
        if name == "Identity" or (name == "Cast" and (logical or node.outputs[0].dtype.startswith("float"))):
            return x
        if name == "Second":
            value = self.place(args[1])
            return Placed(np.broadcast_to(value.at, np.broadcast_shapes(x.shape, value.shape)), value.active)
        return None

    def _index(self, addresses: Array) -> int:
        self.pool.append(addresses.astype(np.uint32).ravel())
        self.pool_size += addresses.size
        return self.pool_size - addresses.size

    def _simplified(self, code: int, args: Sequence[Any]) -> Placed | None:
        """A cheaper form of an operation with a constant, if there is one. Standard priors are full of them."""
        if code not in (m.ADD, m.SUB, m.MUL, m.DIV) or isinstance(args[0], Placed) == isinstance(args[1], Placed):
            return None
        x, constant = args if isinstance(args[0], Placed) else args[::-1]
        if x is not args[0] and code in (m.SUB, m.DIV):
            return None
        if (np.asarray(constant) == (code in (m.MUL, m.DIV))).all():
            return Placed(np.broadcast_to(x.at, np.broadcast_shapes(x.shape, np.shape(constant))), x.active)
        return self._apply(m.ADD, x, -np.asarray(constant, float)) if code == m.SUB else None

    def _apply(self, code: int, *args: Any) -> Placed:
        if (plain := self._simplified(code, args)) is not None:
            return plain
        operands = [self.place(x) for x in args]
        shape = np.broadcast(*(x.at for x in operands)).shape
        if code == m.MUL and all(x.shape == shape and x.at.size >= _LONG and x.contiguous for x in operands):
            flat = self._kernel(product, [Placed(x.at.ravel(), x.active) for x in operands])
            return Placed(flat.at.reshape(shape), flat.active)
        if code in (m.ADD, m.MUL) and not all(x.active for x in operands):
            code, operands = m.SHIFT if code == m.ADD else m.SCALE, sorted(operands, key=lambda x: not x.active)
        key = (code, *(x.key for x in operands))
        if key not in self._made:
            starts = [self._index(x.at if x.shape == shape else np.broadcast_to(x.at, shape)) for x in operands]
            start = self.size
            out = self._made[key] = self.allocate(shape, code < m.LT and any(x.active for x in operands))
            self.instructions.append((code, out.at.size, start, *(starts * 3)[:3], out.active))
        return self._made[key]

    def _scatter(self, x: Placed, targets: Array, shape: Sequence[int]) -> Placed:
        start, out = self.size, self.allocate(shape, x.active)
        sources = self._index(x.at), self._index(targets)
        self.instructions.append((m.SCATTER, out.at.size, start, *sources, x.at.size, x.active))
        return out

    def _sum(self, x: Placed, axes: Sequence[int] | None) -> Placed:
        axes = range(x.at.ndim) if axes is None else axes
        shape = [n for axis, n in enumerate(x.shape) if axis not in axes]
        targets = np.expand_dims(np.arange(int(np.prod(shape))).reshape(shape), tuple(axes))
        return self._scatter(x, np.broadcast_to(targets, x.shape), shape)

    def _dot(self, a: Placed, b: Placed) -> Placed:
        if a.shape[0] == 1 < b.shape[1]:
            return Placed(self._dot(Placed(b.at.T, b.active), Placed(a.at.T, a.active)).at.T, a.active or b.active)
        a = self._contiguous(a)
        columns = [self._kernel(matvec, [a, Placed(column, b.active)]).at for column in b.at.T]
        return Placed(np.stack(columns, axis=1), a.active or b.active)

    def _contiguous(self, value: Any) -> Placed:
        x = self.place(value)
        return x if x.contiguous else self._apply(m.COPY, x)

    def _linear_source(self, x: Placed) -> tuple[Array, Placed] | None:
        """A constant B and a vector z with x = B z, if x is part of such a product."""
        for out, matrix, z in self._linear:
            if x.at.size and np.isin(x.at, out.at).all():
                return matrix[x.at - out.at[0]], z
        return None

    def _kernel(self, op: Kernel, args: list[Any]) -> Placed:
        linear = op is matvec and not isinstance(args[0], Placed)
        if (
            linear
            and (inner := self._linear_source(args[1]))
            and inner[0].shape[1] < min(inner[0].shape[0], len(args[0]))
        ):
            args = [args[0] @ inner[0], inner[1]]
        inputs = [self._contiguous(x) for x in args]
        key = (op, *(x.key for x in inputs))
        if key not in self._made:
            out = self.allocate(op.output_shape([x.shape for x in inputs]), any(x.active for x in inputs))
            if out.active and not op.differentiable:
                raise Unsupported(f"the gradient of {op}")
            self._call(op.addresses, [*inputs, out])
            self._made[key] = out
            if linear:
                self._linear.append((out, args[0], inputs[1]))
        return self._made[key]

    def _call(self, addresses: tuple[Any, ...], arguments: list[Placed]) -> None:
        """An instruction that calls a kernel, which has these `Kernel.addresses`. The last argument is its output."""
        rows = [(x.at.flat[0] if x.at.size else 0, *rows_and_columns(x.shape), x.active) for x in arguments]
        out = arguments[-1]
        self.instructions.append((m.KERNEL, out.at.size, rows[-1][0], addresses[0], len(self.layouts), 0, out.active))
        self.layouts += [*rows, addresses[1:]]


def _scalar_name(node: Any) -> str:
    return type(node.op.scalar_op).__name__ if node is not None and isinstance(node.op, Elemwise) else ""


def _exponent(term: Tensor, lookup: Callable[[Tensor], Any]) -> Any:
    """The logarithm of a term that is an exponential or a positive constant; otherwise None."""
    if _scalar_name(term.owner) == "Exp":
        return lookup(term.owner.inputs[0])
    value = lookup(term)
    return None if isinstance(value, Placed) or not np.all(value > 0) else np.log(np.asarray(value, float))


def _perform(node: Any, args: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, list(args), storage)
    return [cell[0] for cell in storage]


def constant_values(outputs: Sequence[Tensor], given: Mapping[Tensor, Any] | None = None) -> list[Array]:
    """Evaluate a graph once with NumPy, which is far quicker than compiling it."""
    known = {x: np.asarray(value, x.dtype) for x, value in (given or {}).items()}
    try:
        return [np.asarray(value) for value in Tape().translate(outputs, known)]
    except Unsupported:
        # Some priors take their shape from random variables, which PyTensor's rewrites do away with.
        swaps = {x: x.type.make_constant(value) for x, value in known.items()}
        return interpreted([], clone_replace(list(outputs), swaps), rewrite=True)()
