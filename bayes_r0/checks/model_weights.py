"""Weights for averaging models, from their leave-one-out predictions."""

import numpy as np
from scipy import optimize, special

from ..engine.jit import Array

BOOTSTRAPS = 4000


def pseudo_bma_plus(pointwise: Array, count: Array) -> Array:
    """Akaike-like weights, averaged over a Bayesian bootstrap of the units (Yao et al. 2018). Models by rows."""
    rng, total = np.random.default_rng(0), count.sum()
    if len(count) <= 2000:
        shares = rng.gamma(count, size=(BOOTSTRAPS, len(count)))
        elpd = total * (shares / shares.sum(axis=1, keepdims=True)) @ pointwise.T
    else:
        # With this many rows the bootstrap's sums are normal.
        centred = pointwise - (pointwise @ count / total)[:, None]
        elpd = rng.multivariate_normal(
            pointwise @ count, (centred * count) @ centred.T, BOOTSTRAPS, check_valid="ignore"
        )
    return special.softmax(elpd, axis=1).mean(axis=0)


def stacking(pointwise: Array, count: Array) -> Array:
    """The weights of the mixture that predicts best."""
    density = np.exp(pointwise - pointwise.max(axis=0))

    def loss(weights: Array) -> tuple[float, Array]:
        mixed = np.maximum(weights @ density, 1e-300)
        return count.sum() * (weights.sum() - 1) - count @ np.log(mixed), count.sum() - density @ (count / mixed)

    start, options = np.full(len(density), 1 / len(density)), {"ftol": 1e-14}
    best = optimize.minimize(loss, start, jac=True, bounds=[(0, None)] * len(start), method="L-BFGS-B", options=options)
    return best.x / best.x.sum()
