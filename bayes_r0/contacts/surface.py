"""Log contact rates as a linear model, symmetric by construction, so that every draw is reciprocal.

    log c_ij = offset + Σ_k B_(ij),k θ_k,    θ ~ Normal with precision `ridge` + `roughness` / τ²

c_ij are the daily contacts of a person in class i with one given person in class j.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from ..engine.jit import Array
from ..storage.records import stored

SATURATED_SPREAD, SMOOTH_SPREAD = 2.5, 3.0
OLDEST = 85.0  # diaries have few older people, so the surface is held level from here
AGE_KNOTS = (0, 6, 12, 18, 26, 35, 45, 55, 65, 75, OLDEST)
YOUNGER_KNOTS = (0, 3, 7, 13, 19, 26, 36, 50, 65, OLDEST)
# Close knots at small gaps keep the same-age ridge sharp, and those near 30 the parent-child ridge.
GAP_KNOTS = (0, 1, 2, 4, 7, 12, 18, 23, 28, 33, 39, 48, 60, OLDEST)


@stored("Surface")
@dataclass(frozen=True, eq=False)
class Surface:
    """B by rows, one for each unordered pair of classes: its nonzero `weights` and their `columns`.

    `cell[i, j]` is the row of classes i and j.
    """

    cell: Array
    columns: Array
    weights: Array
    offset: float

    def design(self) -> sparse.csr_array:
        rows = np.repeat(np.arange(len(self.columns)), self.columns.shape[1])
        return sparse.csr_array((self.weights.ravel(), (rows, self.columns.ravel())))

    def rates(self, coefficients: Array) -> Array:
        """c, for one vector of coefficients."""
        return np.exp(self.offset + (self.weights * coefficients[self.columns]).sum(axis=1))[self.cell]


@stored("Penalty")
@dataclass(frozen=True)
class Penalty:
    """The prior precision of the coefficients is `ridge`·I + `roughness` / τ². A saturated model has no τ."""

    ridge: float
    roughness: Array | None = None


def _cells(classes: int) -> tuple[Array, Array, Array]:
    younger, older = np.triu_indices(classes)
    cell = np.empty((classes, classes), np.int64)
    cell[younger, older] = cell[older, younger] = np.arange(len(younger))
    return cell, younger, older


def saturated(classes: int, offset: float) -> tuple[Surface, Penalty]:
    """One free rate for each pair of classes."""
    cell, younger, _ = _cells(classes)
    columns = np.arange(len(younger))[:, None]
    return Surface(cell, columns, np.ones(columns.shape), offset), Penalty(SATURATED_SPREAD**-2)


def _tensor(
    x: Array, x_knots: tuple[float, ...], y: Array, y_knots: tuple[float, ...], index: Array
) -> tuple[Array, Array]:
    """The nine products of quadratic B-splines that are nonzero at each (x, y), numbered by `index`."""
    a, b = (
        BSpline.design_matrix(values, np.r_[[knots[0]] * 2, knots, [knots[-1]] * 2], 2)
        for values, knots in ((x, x_knots), (y, y_knots))
    )
    columns = index[a.indices.reshape(-1, 3, 1), b.indices.reshape(-1, 1, 3)]
    return columns.reshape(-1, 9), (a.data.reshape(-1, 3, 1) * b.data.reshape(-1, 1, 3)).reshape(-1, 9)


def smooth(breaks: Array, offset: float) -> tuple[Surface, Penalty]:
    """The sum of two tensor-product splines: in the two ages, and in the younger age and the gap.

    The second follows the ridges that run along the diagonal. Neighbouring coefficients differ by about τ.
    """
    cell, younger, older = _cells(len(breaks) - 1)
    ages = np.minimum((breaks[:-1] + np.minimum(breaks[1:], breaks[:-1] + 20.0)) / 2, OLDEST)
    by_ages = _cells(len(AGE_KNOTS) + 1)[0]
    shape = (len(YOUNGER_KNOTS) + 1, len(GAP_KNOTS) + 1)
    by_gap = by_ages.max() + 1 + np.arange(shape[0] * shape[1]).reshape(shape)
    first = _tensor(ages[younger], AGE_KNOTS, ages[older], AGE_KNOTS, by_ages)
    second = _tensor(ages[younger], YOUNGER_KNOTS, ages[older] - ages[younger], GAP_KNOTS, by_gap)
    used, columns = np.unique(np.hstack([first[0], second[0]]), return_inverse=True)
    pairs = [np.column_stack([x[:-1].ravel(), x[1:].ravel()]) for x in (by_ages, by_gap, by_gap.T)]
    links = np.unique(np.sort(np.vstack(pairs), axis=1), axis=0)
    links = np.searchsorted(used, links[np.isin(links, used).all(axis=1)])
    differences = np.eye(len(used))[links[:, 0]] - np.eye(len(used))[links[:, 1]]
    surface = Surface(cell, columns.reshape(len(younger), -1), np.hstack([first[1], second[1]]), offset)
    return surface, Penalty(SMOOTH_SPREAD**-2, differences.T @ differences)
