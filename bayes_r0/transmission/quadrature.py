"""A quadrature rule for a gamma variable with mean 1, as a smooth function of its variance.

The integrands, such as u² exp(-uΛ), change near u = 1/Λ, while a variance of 50 spreads u from almost 0 to
several hundred. No polynomial in u follows that, but one in log(1 + u/c) does, so the rule is Gaussian in
that variable. Its nodes and weights are tabulated as Chebyshev series, which makes them differentiable.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from scipy.linalg import eigh_tridiagonal

from ..engine.kernel import Tensor
from ..engine.linalg import matvec

NODES = 12
LEAST_VARIANCE, MOST_VARIANCE = 1e-9, 1e6
_DEGREE = 96
_SPAN = np.log1p(np.sqrt(MOST_VARIANCE)) * 1.001


def _gauss_rule(variance: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights by the Lanczos recurrence, on a fine trapezoid rule in log u."""
    shape, spread = 1.0 / variance, np.sqrt(variance)
    lowest = max(-30.0, -14.0 * spread - 100.0 * variance)
    t = np.linspace(lowest, np.log1p(14.0 * spread + 120.0 * variance), 1500)
    mass = np.exp(shape * (t - np.expm1(t)))
    mass[0] /= -np.expm1(-shape * (t[1] - t[0]))  # the rule's remaining terms, a geometric series
    knee = 0.15 + variance / 1000.0
    y = np.log1p(np.exp(t) / knee)
    basis, diagonal, beside = [np.sqrt(mass / mass.sum())], [], []
    for _ in range(nodes):
        vector, known = y * basis[-1], np.array(basis)
        diagonal.append(vector @ basis[-1])
        for _ in range(2):
            vector -= (known @ vector) @ known
        beside.append(np.linalg.norm(vector))
        basis.append(vector / beside[-1])
    roots, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return knee * np.expm1(roots), vectors[0] ** 2


@cache
def _series(nodes: int) -> np.ndarray:
    """Chebyshev coefficients of the log nodes and log weights, in log(1 + sd)."""
    x = chebyshev.chebpts1(_DEGREE + 1)
    rules = [np.log(np.concatenate(_gauss_rule(sd**2, nodes))) for sd in np.expm1((x + 1) / 2 * _SPAN)]
    return np.ascontiguousarray(chebyshev.chebfit(x, rules, _DEGREE).T)


def gamma_rule(variance: Tensor, nodes: int = NODES) -> tuple[Tensor, Tensor]:
    """Nodes u and weights w with Σ w f(u) ≈ E f(u). The weights sum to 1, and so does w·u."""
    spread = pt.sqrt(pt.minimum(variance + LEAST_VARIANCE, MOST_VARIANCE))
    angle = pt.arccos(2.0 * pt.log1p(spread) / _SPAN - 1.0)
    rule = pt.exp(matvec(_series(nodes), pt.cos(angle * np.arange(_DEGREE + 1.0))))
    weights = rule[nodes:] / rule[nodes:].sum()
    # An error in the mean, however small, would swamp the derivative at variance 0.
    return rule[:nodes] / (weights * rule[:nodes]).sum(), weights
