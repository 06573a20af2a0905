"""A model with one parameter is a smooth curve, so a Chebyshev series can stand in for thousands of solves.

A series is used only if it matches the model midway between all its nodes. Otherwise the model itself is used.
"""

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev

from ..engine.function import Function, function, unflatten
from ..engine.jit import Array
from .density import flatten

DEGREE = 40
DEPTH = 30.0  # the series reaches at least this far below the peak of the log density
LOG_DENSITY_ERROR, RELATIVE_ERROR = 1e-6, 1e-8
_POINTS = chebyshev.chebpts2(2 * DEGREE + 3)[1:-1]
_EDGE = 0.999


def _series(exact: Function, low: float, high: float) -> tuple[Array, Array, Array]:
    """The coefficients of all outputs, with each output's greatest error and greatest size."""
    values = flatten(exact(low + (high - low) * (_POINTS[:, None] + 1) / 2), 1)
    basis = chebyshev.chebvander(_POINTS, DEGREE)
    with np.errstate(all="ignore"):
        coefficients = basis[::2].T @ values[::2] * (np.r_[1.0, np.full(DEGREE, 2.0)] / (DEGREE + 1))[:, None]
        return coefficients, np.abs(basis @ coefficients - values).max(axis=0), np.abs(values).max(axis=0)


def quick_density(exact: Function, starts: Array) -> Function:
    """The log density, as a series if it has one parameter and one peak among `starts`."""
    if starts.shape[1] > 1:
        return exact
    heights, steps = exact(starts)[0], np.geomspace(1e-4, 30, 60)
    centre, ends = starts[np.argmax(heights), 0], []
    for side in (centre - steps, centre + steps):
        deep = exact(side[:, None])[0] < heights.max() - DEPTH
        # Once low, the density must stay low, or the series would hide a second peak.
        ends.append(side[np.argmax(deep)] if deep[np.argmax(deep) :].all() else np.nan)
    low, high = ends
    if not (low < starts.min() and starts.max() < high):
        return exact
    coefficients, error, _ = _series(exact, low, high)
    if not error[0] < LOG_DENSITY_ERROR:
        return exact
    x = pt.dscalar()
    t = (x - (low + high) / 2) * (2 / (high - low))
    inside = pt.clip(t, -_EDGE, _EDGE)
    series = (pt.cos(pt.arccos(inside) * np.arange(DEGREE + 1.0)) * coefficients[:, 0]).sum()
    return function({x: ()}, [series - 2 * DEPTH * pt.abs(t - inside)], gradient=True)


def quick_results(exact: Function, points: Array, threads: int) -> list[Array]:
    """`exact(points)`."""
    if points.shape[1] == 1 and np.ptp(points) > 0:
        coefficients, error, size = _series(exact, points.min(), points.max())
        if np.all(error <= RELATIVE_ERROR * size):
            t = 2 * (points[:, 0] - points.min()) / np.ptp(points) - 1
            return unflatten(chebyshev.chebvander(t, DEGREE) @ coefficients, exact.shapes)
    return exact(points, threads)
