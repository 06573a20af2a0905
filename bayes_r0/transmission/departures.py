"""δ, the departure of log transmission from a contact matrix, on unordered pairs of five-year blocks of age."""

from functools import cache

import numpy as np
from scipy import optimize

from ..engine.jit import Array

BLOCK_YEARS, LAST_BLOCK, SMOOTH_YEARS = 5.0, 75.0, 15.0
_DRAWS = 128
_FURTHEST = 2.0  # standard deviations by which the centre may move


def pair_numbers(blocks: int) -> Array:
    """The place in δ of each pair of blocks, in the order of `np.triu_indices`."""
    younger, older = np.triu_indices(blocks)
    pair = np.empty((blocks, blocks), int)
    pair[younger, older] = pair[older, younger] = np.arange(len(younger))
    return pair


@cache
def deviation_factor(blocks: int) -> np.ndarray:
    """F, for which F z is δ / spread on the unordered pairs of blocks, in the order of `np.triu_indices`.

    Half of the variance is independent between pairs. The other half has a squared-exponential correlation in both
    ages, made symmetric. F is the symmetric root of the covariance, so z_k bears most on pair k.
    """
    a, b = (BLOCK_YEARS * x for x in np.triu_indices(blocks))

    def near(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-(((x[:, None] - y) / SMOOTH_YEARS) ** 2) / 2)

    smooth = near(a, a) * near(b, b) + near(a, b) * near(b, a)
    smooth /= np.sqrt(np.outer(np.diag(smooth), np.diag(smooth)))
    values, vectors = np.linalg.eigh((smooth + np.eye(len(a))) / 2)
    return np.ascontiguousarray(vectors * np.sqrt(values) @ vectors.T)


def neutral_centre(next_generation: Array, seen: Array, spread: float) -> Array:
    """The mean m, nearest to 0, at which δ = spread·F(z + m) leaves the expected log R0 where the matrix puts it.

    Both arguments are by block. `seen` has each pair's share of the transmission that sera see, which they hold fixed:

        T(δ) = log ρ(K exp δ) - log Σ seen·exp δ,    and m solves E T = T(0) along the mean gradient of T

    An eigenvalue is convex, so departures with mean 0 raise R0 more often than they lower it. Real matrices do not: of
    two countries' matrices, either is as likely to give the higher R0.
    """
    pair, factor = pair_numbers(len(seen)), spread * deviation_factor(len(seen))
    z = np.random.default_rng(0).normal(size=(_DRAWS, len(factor)))
    departures = np.vstack([z, -z]) @ factor

    def change(delta: Array) -> tuple[float, Array]:
        """The mean of T over these rows, and of its gradient by cell."""
        factors = np.exp(delta)[:, pair]
        k, level = next_generation * factors, seen * factors
        power = k / k.sum(axis=(1, 2), keepdims=True) + 0.02 * np.eye(len(seen))  # the shift parts opposite roots
        for _ in range(8):  # a high power of K is the product of its right and left eigenvectors
            power = power @ power
            power /= power.sum(axis=(1, 2), keepdims=True)
        influence = k * np.swapaxes(power, 1, 2)
        roots, levels = influence.sum(axis=(1, 2), keepdims=True), level.sum(axis=(1, 2), keepdims=True)
        values = np.log(roots.ravel() / np.trace(power, axis1=1, axis2=2) / levels.ravel())
        return float(values.mean()), (influence / roots - level / levels).mean(axis=0)

    target, (drifted, slopes) = change(0 * departures[:1])[0], change(departures)
    direction = -factor @ np.bincount(pair.ravel(), slopes.ravel())
    direction /= np.linalg.norm(direction) + 1e-300

    def drift(length: float) -> float:
        return change(departures + length * factor @ direction)[0] - target

    if not drifted > target:
        return 0 * direction
    return direction * (_FURTHEST if drift(_FURTHEST) > 0 else optimize.brentq(drift, 0, _FURTHEST, xtol=1e-3))
