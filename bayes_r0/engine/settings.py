"""Settings of other libraries that hold while this package computes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pytensor
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are small. Threads of linear algebra only spin beside the chains, and vary the rounding."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def double_precision() -> Iterator[None]:
    """The equilibrium is solved to ten digits, whatever `floatX` the user has set for other work."""
    if pytensor.config.floatX == "float64":
        yield
        return
    with pytensor.config.change_flags(floatX="float64"):
        yield


@contextmanager
def untraced_graphs() -> Iterator[None]:
    """PyTensor records the call stack with each variable of a graph, which is a large part of a quick fit."""
    if pytensor.config.traceback__limit == 0:
        yield
        return
    with pytensor.config.change_flags(traceback__limit=0):
        yield
