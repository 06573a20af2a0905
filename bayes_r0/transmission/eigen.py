"""The dominant eigenvalue of a next-generation matrix, as a differentiable Op.

For a matrix without negative entries this is the Perron root. Otherwise it is the rightmost
eigenvalue, or NaN if that is not real.
"""

import math

import numpy as np

from ..engine.jit import Array, helper, matrix, vector
from ..engine.kernel import kernel
from ..engine.linalg import add_scaled, add_transposed, fill, inner, multiply


@helper
def _normalise(x: Array) -> float:
    length = math.sqrt(inner(x, x))
    for i in range(len(x)):
        x[i] /= length + 1e-300
    return length


@helper
def _rayleigh(a: Array, x: Array, image: Array) -> float:
    """The eigenvalue if the unit vector x is an eigenvector, or else NaN. Leaves a @ x in `image`."""
    multiply(a, x, image)
    value, error = inner(x, image), 0.0
    for i in range(len(x)):
        error += (image[i] - value * x[i]) ** 2
    return value if error <= 1e-22 * value * value else math.nan


@helper
def dominant(a: Array, x: Array) -> float:
    """The dominant eigenvalue, with its right eigenvector in `x`."""
    size = len(x)
    image, negative, bound = np.empty(size), 0, 0.0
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
    powers = np.zeros((2, size, size))
    for i in range(size):
        add_scaled(powers[0, i], 1.0 / bound, a[i])
        powers[0, i, i] += shift / bound
    for step in range(64):
        power, square = powers[step % 2], powers[1 - step % 2]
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
                square[i, j] *= scale
    return math.nan


@helper
def _left(a: Array, x: Array) -> float:
    transposed = np.empty(a.shape)
    for i in range(len(x)):
        for j in range(len(x)):
            transposed[j, i] = a[i, j]
    return dominant(transposed, x)


@kernel("(n,n)->()")
def dominant_eigenvalue(values: int, adjoints: int, layout: int, backward: int) -> None:
    """K -> ρ(K). Its gradient is l rᵀ / (l·r), from the left and right eigenvectors."""
    a = matrix(values, layout, 0)
    right = np.empty(len(a))
    value = dominant(a, right)
    if not backward:
        vector(values, layout, 1)[0] = value
        return
    left = np.empty(len(a))
    found = not math.isnan(value + _left(a, left))
    scale = vector(adjoints, layout, 1)[0] / inner(left, right) if found else math.nan
    for i in range(len(a)):
        add_scaled(matrix(adjoints, layout, 0)[i], scale * left[i], right)


@kernel("(n,n)->(n)", differentiable=False)
def left_eigenvector(values: int, adjoints: int, layout: int, backward: int) -> None:
    """K -> the unit vector l with l K = ρ(K) l."""
    out = vector(values, layout, 1)
    if math.isnan(_left(matrix(values, layout, 0), out)):
        fill(out, math.nan)
