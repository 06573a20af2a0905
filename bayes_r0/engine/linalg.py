"""Small dense linear algebra as plain loops.

At 6 to 100 rows these are as quick as BLAS calls, start no threads beside the sampler's, and
compile in a fraction of the time that Numba's LAPACK wrappers take.
"""

import numpy as np

from .jit import Array, helper, matrix, vector, wanted
from .kernel import kernel


@helper
def inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add_scaled(out: Array, factor: float, x: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * x[i]


@helper
def fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@helper
def multiply(a: Array, x: Array, out: Array) -> None:
    """out = a @ x."""
    for i in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += a[i, j] * x[j]
        out[i] = total


@helper
def add_transposed(a: Array, x: Array, out: Array) -> None:
    """out += x @ a."""
    for i in range(a.shape[0]):
        factor = x[i]
        for j in range(a.shape[1]):
            out[j] += factor * a[i, j]


@helper
def eliminate(a: Array, b: Array, size: int) -> None:
    """Solve the leading `size` rows of a x = b by partial pivoting; x replaces b, and a is spoilt."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        for j in range(k, size):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        b[k], b[pivot] = b[pivot], b[k]
        for i in range(k + 1, size):
            factor = a[i, k] / a[k, k]
            for j in range(k + 1, size):
                a[i, j] -= factor * a[k, j]
            b[i] -= factor * b[k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            b[k] -= a[k, j] * b[j]
        b[k] /= a[k, k]


@kernel("(m,n),(n)->(m)")
def matvec(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(a, x) -> a @ x."""
    a, x = matrix(values, layout, 0), vector(values, layout, 1)
    if not backward:
        multiply(a, x, vector(values, layout, 2))
        return
    cotangent = vector(adjoints, layout, 2)
    if wanted(layout, 1):
        add_transposed(a, cotangent, vector(adjoints, layout, 1))
    if wanted(layout, 0):
        a_bar = matrix(adjoints, layout, 0)
        for i in range(len(a)):
            add_scaled(a_bar[i], cotangent[i], x)


@kernel("(n,n),(n)->(n)")
def solve(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(a, b) -> x with a @ x = b."""
    a, x = matrix(values, layout, 0), vector(values, layout, 2)
    right = vector(adjoints, layout, 2) if backward else vector(values, layout, 1)
    size = len(x)
    work, answer = np.empty((size, size)), np.empty(size)
    for i in range(size):
        answer[i] = right[i]
        for j in range(size):
            work[i, j] = a[j, i] if backward else a[i, j]
    eliminate(work, answer, size)
    for i in range(size):
        if backward:
            vector(adjoints, layout, 1)[i] += answer[i]
            add_scaled(matrix(adjoints, layout, 0)[i], -answer[i], x)
        else:
            x[i] = answer[i]
