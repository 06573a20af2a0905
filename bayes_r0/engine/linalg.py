"""Small dense linear algebra as plain loops.

At 6 to 100 rows these are as quick as BLAS calls, start no threads beside the sampler's, and
compile in a fraction of the time that Numba's LAPACK wrappers take.
"""

import numpy as np

from .jit import Array, helper, kept_apart, kept_small
from .kernel import kernel
from .views import matrix, vector, wanted


@helper
def inner(a: Array, b: Array) -> float:
    kept_apart()
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add_scaled(out: Array, factor: float, x: Array) -> None:
    kept_apart()
    for i in range(len(out)):
        out[i] += factor * x[i]


@helper
def fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@helper
def multiply(a: Array, x: Array, out: Array) -> None:
    """out = a @ x. Four rows at a time share the loads of x."""
    kept_apart()
    rows = a.shape[0]
    for i in range(0, rows, 4):
        # The last rows are repeated where the matrix runs out.
        j, k, m = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)
        first = second = third = fourth = 0.0
        for n in range(a.shape[1]):
            first += a[i, n] * x[n]
            second += a[j, n] * x[n]
            third += a[k, n] * x[n]
            fourth += a[m, n] * x[n]
        out[m], out[k], out[j], out[i] = fourth, third, second, first


@helper
def add_transposed(a: Array, x: Array, out: Array) -> None:
    """out += x @ a. Four rows at a time share the stores to `out`."""
    kept_apart()
    rows = a.shape[0]
    for i in range(0, rows, 4):
        j, k, m = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)
        first, second, third, fourth = x[i], x[j] * (j > i), x[k] * (k > j), x[m] * (m > k)
        for n in range(a.shape[1]):
            out[n] += first * a[i, n] + second * a[j, n] + third * a[k, n] + fourth * a[m, n]


@helper
def eliminate(a: Array, b: Array, size: int) -> None:
    """Solve the leading `size` rows of a x = b by partial pivoting; x replaces b, and a is spoilt."""
    kept_apart()
    kept_small()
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


@kernel("(n),(n)->(n)")
def product(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(a, b) -> a·b, element by element."""
    if not backward:
        a, b, out = vector(values, layout, 0), vector(values, layout, 1), vector(values, layout, 2)
        for i in range(len(out)):
            out[i] = a[i] * b[i]
        return
    cotangent = vector(adjoints, layout, 2)
    for k in range(2):
        other, bar = vector(values, layout, 1 - k), vector(adjoints, layout, k)
        for i in range(len(bar) if wanted(layout, k) else 0):
            bar[i] += cotangent[i] * other[i] if cotangent[i] != 0.0 else 0.0


@kernel("(n,n),(b,b),(n)->(n,n)")
def scaled_blocks(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(a, f, block) -> a_ij · f[block_i, block_j]. `block` is a constant."""
    a, f, block = matrix(values, layout, 0), matrix(values, layout, 1), vector(values, layout, 2)
    size = len(block)
    work = np.empty(2 * size)
    factors, totals = work[:size], work[size:]
    out = matrix(adjoints if backward else values, layout, 3)
    for i in range(size):
        own = int(block[i])
        if i == 0 or block[i] != block[i - 1]:
            for j in range(size):
                factors[j], totals[j] = f[own, int(block[j])], 0.0
        if not backward:
            for j in range(size):
                out[i, j] = a[i, j] * factors[j]
            continue
        for j in range(size):
            totals[j] += out[i, j] * a[i, j]
        a_bar, f_bar = matrix(adjoints, layout, 0), matrix(adjoints, layout, 1)
        for j in range(size if wanted(layout, 0) else 0):
            a_bar[i, j] += out[i, j] * factors[j]
        for j in range(size if i == size - 1 or block[i] != block[i + 1] else 0):
            f_bar[own, int(block[j])] += totals[j]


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
