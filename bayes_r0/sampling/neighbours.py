"""The posterior under one contact matrix, from draws of that under the mean matrix.

The two have nearly the same shape. So the draws are shifted by Newton steps, weighted by the ratio of the two
densities, and resampled. Where the weights are uneven, the caller runs NUTS instead.
"""

import numpy as np

from ..engine.function import Function
from .nuts import MANY_PARAMETERS, Trace
from .shortcut import efficiency

LEAST_POOL, LEAST_EFFICIENCY = 100, 0.6


class Neighbours:
    """`trace` is a sample of `density`, the posterior under the mean matrix."""

    def __init__(self, density: Function, trace: Trace) -> None:
        self.points = trace.points.reshape(-1, trace.points.shape[2])
        self.statistics = {name: x.ravel() for name, x in trace.statistics.items()}
        self.heights = density(self.points)[0]
        self.covariance = np.atleast_2d(np.cov(self.points.T))
        # With many parameters the gradient varies more between draws, and a third step can overshoot.
        probes, self.steps = (12, 2) if trace.points.shape[2] > MANY_PARAMETERS else (4, 3)
        self.probes = self.points[np.arange(probes) * len(self.points) // probes]
        self.slope = density.gradients(self.probes)[1].mean(axis=0)

    def sample(
        self, density: Function, place: float, pool: int, shape: tuple[int, int], rng: np.random.Generator
    ) -> Trace | None:
        """Draws of `density`, from the `pool` of draws at `place` (0 to 1) along the chains.

        Successive matrices use successive draws, so the usual diagnostics still see how well those chains mixed.
        """
        shift, pool = np.zeros(len(self.slope)), min(max(pool, LEAST_POOL), len(self.points))
        for _ in range(self.steps):
            shift += self.covariance @ (density.gradients(self.probes + shift)[1].mean(axis=0) - self.slope)
            if not np.isfinite(shift).all():
                return None
        own = (int(place * len(self.points)) - pool // 2 + np.arange(pool)) % len(self.points)
        heights = density(self.points[own] + shift)[0]
        if efficiency(log_weights := heights - self.heights[own]) < LEAST_EFFICIENCY:
            return None
        weights = np.exp(log_weights - log_weights.max())
        chosen = rng.choice(pool, shape, p=weights / weights.sum())
        statistics = {name: x[own[chosen]] for name, x in self.statistics.items()} | {"logp": heights[chosen]}
        return Trace(self.points[own[chosen]] + shift, statistics)
