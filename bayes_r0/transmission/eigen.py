"""The dominant eigenvalue of a next-generation matrix, as a differentiable Op.

For a matrix without negative entries this is the Perron root. Otherwise it is the rightmost
eigenvalue, or NaN if that is not real.
"""

import math

import numpy as np

from ..engine.jit import Array, Routine, allocating, call, helper, kept_apart, kept_small
from ..engine.kernel import kernel
from ..engine.linalg import add_scaled, add_transposed, fill, inner, multiply
from ..engine.views import doubles, grid, matrix, parts, vector


@helper
def _normalise(x: Array) -> float:
    kept_apart()
    length = math.sqrt(inner(x, x))
    for i in range(len(x)):
        x[i] /= length + 1e-300
    return length


@helper
def _rayleigh(a: Array, x: Array, image: Array) -> float:
    """The eigenvalue if the unit vector x is an eigenvector, or else NaN. Leaves a @ x in `image`."""
    kept_apart()
    multiply(a, x, image)
    value, error = inner(x, image), 0.0
    for i in range(len(x)):
        error += (image[i] - value * x[i]) ** 2
    return value if error <= 1e-22 * value * value else math.nan


@helper
def _dominant(a: Array, x: Array, image: Array, powers: int) -> float:
    """The dominant eigenvalue, with its right eigenvector in `x`. `powers` is the address of two spare matrices."""
    kept_small()
    size = len(x)
    negative, bound = 0, 0.0
    for i in range(size):
        x[i], total = 1.0 + 0.1 * math.sin(i), 0.0
        for j in range(size):
            negative += a[i, j] < 0.0
            total += abs(a[i, j])
        if not math.isfinite(total):
            return math.nan
        bound = max(bound, total)
    _normalise(x)
    shift = bound
    if not negative:
        for _step in range(100 + size):
            value = _rayleigh(a, x, image)
            if not math.isnan(value):
                return value
            shift = 0.25 * _normalise(image)
            for i in range(size):
                x[i] = image[i]
    # Close or opposite eigenvalues stall power iteration. A shift parts them; squaring doubles the pace.
    power, square = grid(powers, size, size), grid(powers + 8 * size * size, size, size)
    for i in range(size):
        for j in range(size):
            power[i, j] = (a[i, j] + shift * (i == j)) / bound
    for _step in range(64):
        for _repeat in range(6):
            multiply(power, x, image)
            _normalise(image)
            for i in range(size):
                x[i] = image[i]
        value = _rayleigh(a, x, image)
        if not math.isnan(value):
            return value
        total = 0.0
        for i in range(size):
            fill(square[i], 0.0)
            add_transposed(power, power[i], square[i])
            total += inner(square[i], square[i])
        scale = 1.0 / math.sqrt(total)
        for i in range(size):
            for j in range(size):
                power[i, j] = square[i, j] * scale
    return math.nan


@Routine
def eigenpair(source: int, size: int, left: int, work: int) -> None:
    """Leave the dominant eigenvalue and then its right or `left` eigenvector at the start of `work`."""
    a, x = grid(source, size, size), doubles(work + 8, size)
    image, spare = doubles(work + 8 + 8 * size, size), work + 8 + 16 * size
    if left:
        turned = grid(spare + 16 * size * size, size, size)
        for i in range(size):
            for j in range(size):
                turned[j, i] = a[i, j]
        a = turned
    doubles(work, 1)[0] = _dominant(a, x, image, spare)


@allocating
def dominant(routine: int, a: Array, left: int) -> tuple[float, Array]:
    """The dominant eigenvalue with its right or `left` eigenvector. `routine` is the address of `eigenpair`."""
    size = len(a)
    work = np.empty(1 + size * (2 + 3 * size))
    call(routine, (np.int64(a.ctypes.data), size, left, np.int64(work.ctypes.data)))
    return work[0], work[1 : size + 1]


@kernel("(n,n)->()", parts=[eigenpair])
def dominant_eigenvalue(values: int, adjoints: int, layout: int, backward: int) -> None:
    """K -> ρ(K). Its gradient is l rᵀ / (l·r), from the left and right eigenvectors."""
    a = matrix(values, layout, 0)
    value, right = dominant(parts(layout, 2)[0], a, 0)
    if not backward:
        vector(values, layout, 1)[0] = value
        return
    again, left = dominant(parts(layout, 2)[0], a, 1)
    scale = math.nan if math.isnan(value + again) else vector(adjoints, layout, 1)[0] / inner(left, right)
    for i in range(len(a)):
        add_scaled(matrix(adjoints, layout, 0)[i], scale * left[i], right)


@kernel("(n,n)->(n)", differentiable=False, parts=[eigenpair])
def left_eigenvector(values: int, adjoints: int, layout: int, backward: int) -> None:
    """K -> the unit vector l with l K = ρ(K) l."""
    value, left = dominant(parts(layout, 2)[0], matrix(values, layout, 0), 1)
    for i in range(len(left)):
        vector(values, layout, 1)[i] = math.nan if math.isnan(value) else left[i]
