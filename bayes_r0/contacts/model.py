"""The PyMC model of contact diaries.

    θ | τ ~ Normal(0, precision ridge·I + roughness / τ²)      the population's surface
    τ ~ LogNormal(log 0.5, 0.5)                                 smooth surface only
    z ~ Normal(0, I)                                            who happened to keep diaries
    y ~ NegativeBinomial(N_j exp(offset + B(θ + L z)), k)       their contacts

L z is one random effect for the whole sample, which carries the correlation within each participant's
contacts: see `contacts.penalised_fit`. NUTS moves on `white`, a rescaling of (θ, z) whose posterior is close to
standard normal at every τ.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from .kernels import counts_log_likelihood, patch_product
from .penalised_fit import PenalisedFit
from .surface import Penalty, Surface

TAU_MEDIAN, TAU_SPREAD = 0.5, 0.5


def log_rates(surface: Surface, coefficients: Tensor) -> Tensor:
    """log c for each unordered pair of classes."""
    columns, patch, rows = np.unique(surface.columns, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(patch.ravel(), kind="stable")
    by_patch = patch_product(surface.weights[order], columns, np.cumsum(rows), coefficients)
    return by_patch[np.argsort(order)] + surface.offset


def diary_model(surface: Surface, penalty: Penalty, penalised: PenalisedFit, prefix: str = "") -> Tensor:
    """Add the model to the current one, and return θ."""
    size, extra = penalised.sampling.shape
    roughness = np.zeros((size, size)) if penalty.roughness is None else penalty.roughness
    seen = np.hstack([np.eye(size), penalised.sampling])
    base = np.r_[np.full(size, penalty.ridge), np.ones(extra)]
    rough = linalg.block_diag(roughness, np.zeros((extra, extra)))
    information = seen.T @ penalised.information @ seen
    # One basis makes the posterior precision diagonal whatever τ is.
    strength, basis = linalg.eigh(rough, information + np.diag(base) + rough / penalised.tau**2)
    strength = np.clip(strength, 0.0, penalised.tau**2)
    score = (penalty.ridge * np.eye(size) + roughness / penalised.tau**2) @ penalised.mode
    pull = basis.T @ seen.T @ (penalised.information @ penalised.mode + score)

    tau: Tensor = pt.as_tensor(penalised.tau, dtype="float64")
    if penalty.roughness is not None:
        tau = pm.LogNormal(f"{prefix}tau", np.log(TAU_MEDIAN), TAU_SPREAD)
    white = pm.Normal(f"{prefix}white", shape=size + extra)
    precision = 1.0 - strength / penalised.tau**2 + strength / tau**2
    rotated = pull / precision + white / pt.sqrt(precision)
    x = matvec(np.ascontiguousarray(basis), rotated)
    determinant = pt.log(penalty.ridge + np.maximum(linalg.eigvalsh(roughness), 0.0) / tau**2).sum()
    log_prior = (determinant - (base * x**2).sum() - (strength * rotated**2).sum() / tau**2) / 2
    # The last term cancels the standard normal that `white` was declared with.
    pm.Potential(f"{prefix}prior", log_prior - pt.log(precision).sum() / 2 + (white**2).sum() / 2)

    counts = penalised.counts
    eta = log_rates(surface, x[:size] + matvec(np.ascontiguousarray(penalised.sampling), x[size:]) if extra else x)
    observed = np.bincount(surface.cell.ravel(), counts.totals.ravel())
    weight = counts.totals + counts.people[:, None] * counts.size
    # Axes: the side that reports, and the pair of classes. A class with itself has one side.
    side = np.tri(len(weight), k=-1, dtype=int)
    scales, weights = np.zeros((2, 2, len(observed)))
    scales[side, surface.cell], weights[side, surface.cell] = counts.sizes / counts.size, weight
    pm.Potential(f"{prefix}diaries", counts_log_likelihood(eta, observed, scales, weights))
    return pm.Deterministic(f"{prefix}coefficients", x[:size])
