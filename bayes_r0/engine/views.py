"""Arrays that look at raw memory, for compiled code. They are intrinsics, which cost nothing to compile or to call."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WHOLE, _WORD = types.int64, ir.IntType(64)


def _view(dtype: Any, axes: int, arguments: int, locate: Callable[..., Sequence[Any]] | None = None) -> Any:
    """The signature and code of a view. `locate` turns its arguments into an address and a shape."""
    kind = types.Array(dtype, axes, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, *shape = locate(builder, *args) if locate else args
        array, size = context.make_array(kind)(context, builder), _WORD(dtype.bitwidth // 8)
        strides = [builder.mul(length, size) for length in shape[1:]] + [size]
        data = builder.inttoptr(address, array.data.type)
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()

    return kind(*[_WHOLE] * arguments), generate


def _row(builder: Any, layout: Any, position: Any) -> Any:
    return builder.add(layout, builder.mul(position, _WORD(32)))


def _field(builder: Any, layout: Any, position: Any, column: int) -> Any:
    address = builder.add(_row(builder, layout, position), _WORD(8 * column))
    return builder.load(builder.inttoptr(address, _WORD.as_pointer()))


def _argument(builder: Any, buffer: Any, layout: Any, position: Any) -> list[Any]:
    offset, rows, columns = (_field(builder, layout, position, column) for column in range(3))
    return [builder.add(buffer, builder.mul(offset, _WORD(8))), rows, columns]


@intrinsic
def doubles(context: Any, address: Any, count: Any) -> Any:
    return _view(types.float64, 1, 2)


@intrinsic
def grid(context: Any, address: Any, rows: Any, columns: Any) -> Any:
    return _view(types.float64, 2, 3)


@intrinsic
def integers(context: Any, address: Any, count: Any) -> Any:
    return _view(types.int64, 1, 2)


@intrinsic
def integer_grid(context: Any, address: Any, rows: Any, columns: Any) -> Any:
    return _view(types.int64, 2, 3)


@intrinsic
def indices(context: Any, address: Any, count: Any) -> Any:
    return _view(types.uint32, 1, 2)


@intrinsic
def vector(context: Any, buffer: Any, layout: Any, position: Any) -> Any:
    """A kernel's argument at `position`, as a flat view."""

    def locate(builder: Any, *args: Any) -> list[Any]:
        address, rows, columns = _argument(builder, *args)
        return [address, builder.mul(rows, columns)]

    return _view(types.float64, 1, 3, locate)


@intrinsic
def matrix(context: Any, buffer: Any, layout: Any, position: Any) -> Any:
    """A kernel's argument at `position`, as a two-dimensional view."""
    return _view(types.float64, 2, 3, _argument)


@intrinsic
def parts(context: Any, layout: Any, arguments: Any) -> Any:
    """The addresses of the routines that a kernel with so many arguments, its output included, was made with."""
    return _view(types.int64, 1, 2, lambda builder, *args: [_row(builder, *args), _WORD(4)])


@intrinsic
def wanted(context: Any, layout: Any, position: Any) -> Any:
    """Whether the gradient of a kernel's argument at `position` is needed."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_signed("!=", _field(builder, args[0], args[1], 3), _WORD(0))

    return types.boolean(_WHOLE, _WHOLE), generate


@intrinsic
def hold(context: Any, array: Any) -> Any:
    """Keep an array until here. Numba frees one after its last use, and cannot see a use of its address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_dummy_value()

    return types.void(array), generate
