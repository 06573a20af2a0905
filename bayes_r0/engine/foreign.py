"""Operations that the machine has no instruction for. PyTensor evaluates each one, called back as a kernel."""

import ctypes
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor

from .jit import Array
from .kernel import KERNEL_TYPE


class Unsupported(Exception):
    """The graph cannot be written as a tape."""


def interpreted(inputs: Sequence[Any], outputs: Sequence[Any], rewrite: bool = False) -> Any:
    """A function under PyTensor's Python backend, which starts at once and needs no compiler.

    `rewrite` applies the rewrites that PyMC's compilation does, some of which prevent overflow.
    """
    mode = pytensor.compile.Mode(linker="py", optimizer="fast_run" if rewrite else None)
    if rewrite:
        mode = mode.excluding("fusion", "inplace", "BlasOpt").including("local_check_parameter_to_ninf_switch")
    with pytensor.config.change_flags(cxx=""):
        return pytensor.function(list(inputs), list(outputs), mode=mode, on_unused_input="ignore", accept_inplace=True)


def _trial(shape: tuple[int, ...], dtype: str, high: bool) -> Array:
    """A value that most operations accept: in (0, 1), and positive definite if it is a square matrix."""
    if not dtype.startswith("float"):
        return np.full(shape, high and dtype == "bool", dtype)
    if len(shape) == 2 and shape[0] == shape[1]:
        return (np.eye(shape[0]) / 2 + 0.1 * high).astype(dtype)
    return np.linspace(0.2, 0.2 + 0.6 * high, int(np.prod(shape)), dtype=dtype).reshape(shape)


class Foreign:
    """One node as a kernel. `shapes` has those of the inputs that vary, and `constants` the others, by position.

    The kernel's output is the node's outputs, concatenated.
    """

    def __init__(self, node: Any, shapes: dict[int, tuple[int, ...]], constants: dict[int, Any]) -> None:
        self.name = str(getattr(node.op, "scalar_op", getattr(node.op, "core_op", node.op))).split("{")[0]
        self._lock, self._shapes = threading.Lock(), list(shapes.values())
        try:
            every = [
                x.type.make_constant(constants[k]) if k in constants else x.type() for k, x in enumerate(node.inputs)
            ]
            self._inputs = [every[k] for k in shapes]
            self._outputs = node.op.make_node(*every).outputs
            self._forward = interpreted(self._inputs, self._outputs)
            with np.errstate(all="ignore"):
                pairs = list(zip(self._shapes, self._inputs, strict=True))
                trials = [self._forward(*(_trial(s, x.dtype, high) for s, x in pairs)) for high in (False, True)]
        except Exception as error:
            raise Unsupported(self.name) from error
        self.shapes, others = ([np.shape(x) for x in trial] for trial in trials)
        if self.shapes != others:
            raise Unsupported(f"{self.name}, whose shape depends on the values")
        self._callback = KERNEL_TYPE(self._call)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def _typed(self, arrays: Sequence[Array]) -> list[Array]:
        return [
            np.asarray(a).reshape(s).astype(x.dtype) for a, s, x in zip(arrays, self._shapes, self._inputs, strict=True)
        ]

    def differentiate(self) -> None:
        """Prepare the backward pass."""
        self._real = [k for k, x in enumerate(self._inputs) if x.dtype.startswith("float")]
        cotangents = {x: x.type() for x in self._outputs if x.dtype.startswith("float")}
        wrt, options = [self._inputs[k] for k in self._real], {"disconnected_inputs": "ignore"}
        try:
            gradients = pytensor.grad(None, wrt, known_grads=cotangents, **options) if cotangents and wrt else []
            self._backward = interpreted([*self._inputs, *cotangents.values()], gradients)
        except Exception as error:
            raise Unsupported(f"the gradient of {self.name}") from error

    def _call(self, values: int, adjoints: int, layout: int, backward: int) -> None:
        rows = np.ctypeslib.as_array((ctypes.c_int64 * (4 * len(self._inputs) + 4)).from_address(layout))

        def views(buffer: int) -> list[Array]:
            spans = rows.reshape(-1, 4).tolist()
            return [np.frombuffer((ctypes.c_double * (n * m)).from_address(buffer + 8 * at)) for at, n, m, _ in spans]

        *arguments, output = views(values)
        *bars, cotangent = views(adjoints) if backward else [output]
        try:
            with self._lock, np.errstate(all="ignore"):
                if not backward:
                    output[:] = np.concatenate([np.ravel(x) for x in self._forward(*self._typed(arguments))])
                    return
                parts = np.split(cotangent, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
                each = zip(parts, self.shapes, self._outputs, strict=True)
                given = [part.reshape(s).astype(x.dtype) for part, s, x in each if x.dtype.startswith("float")]
                for k, gradient in zip(self._real, self._backward(*self._typed(arguments), *given), strict=False):
                    bars[k] += np.ravel(gradient)
        except Exception:
            # An exception cannot cross compiled code. NaN makes the point one that is never accepted.
            for target in bars or [output]:
                target[:] = np.nan
