"""NUTS on a cheaper density, whose draws are then reweighted to the exact one.

There are two savings. An estimator may offer `quicker` models, which also see the sera in fewer rows. And of many
standard normal parameters, NUTS moves only along the directions that the sera inform, while the others are drawn from
their prior (Zahm et al. 2022).

Each draw gets the weight exact density / cheaper density, and each chain is resampled by those weights, so the
result is a sample of the exact posterior. If the weights are uneven, the shortcut is given up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import linalg

from ..assembly.assembled import AssembledModel
from ..assembly.estimator import Estimator
from ..engine.function import Function
from ..engine.jit import Array
from .density import Density, density_of
from .nuts import MANY_PARAMETERS, Limits, Sampler, Trace, run_nuts

# The effective share of the draws that the weights must leave. The pilot is short, and so is held to more.
LEAST_EFFICIENCY, PILOT_EFFICIENCY = 0.9, 0.93
LOST_INFORMATION = 0.01  # the variance of the likelihood's gradient in all the directions that NUTS leaves out
MANY_ROWS = 1500  # from here, fewer rows of sera are a saving on their own
_PILOT = Sampler(draws=100, tune=50, chains=2, target_accept=0.8)


def efficiency(log_weights: Array) -> float:
    """Kish's effective sample size over the number of draws; 0 if a weight is not a positive number."""
    if not np.isfinite(log_weights).all():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def resampled(log_weights: Array, rng: np.random.Generator) -> Array:
    """Flat indices by systematic resampling within each chain (row), which keeps the draws in their order."""
    chains, draws = log_weights.shape
    totals = np.cumsum(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
    places = (np.arange(draws) + rng.uniform(size=(chains, 1))) / draws
    return np.concatenate([k * draws + np.searchsorted(x / x[-1], places[k]) for k, x in enumerate(totals)])


@dataclass(frozen=True)
class Shortcut:
    """`cheaper` is the log density at `moved` @ z. The columns of `moved` and `rest` are an orthonormal basis."""

    exact: Density
    cheaper: Function
    moved: Array
    rest: Array

    @property
    def low_rank(self) -> bool:
        return not self.rest.size or self.moved.shape[1] <= MANY_PARAMETERS

    def _completed(
        self, z: Array, heights: Array, rng: np.random.Generator, cores: int
    ) -> tuple[Array, Array, list[Array]]:
        """Whole points, their log weights, and the exact model's log density and results there."""
        others = rng.normal(size=(len(z), self.rest.shape[1]))
        points = z @ self.moved.T + others @ self.rest.T
        found = self.exact.log_posterior_and_results(points, cores)
        return points, found[0] - heights + (others**2).sum(axis=1) / 2, found

    def holds_at(self, points: Array, rng: np.random.Generator, cores: int) -> bool:
        z = points @ self.moved
        return efficiency(self._completed(z, self.cheaper(z)[0], rng, cores)[1]) > PILOT_EFFICIENCY

    def run(
        self, starts: Array, sampler: Sampler, seed: int, progress: bool, limits: Limits
    ) -> tuple[Trace, list[Array]] | None:
        """The draws and the results at them, or None if the weights are uneven."""
        rng, shape = np.random.default_rng([seed, 1]), (sampler.chains, sampler.draws)
        trace = run_nuts(self.cheaper, starts @ self.moved, sampler, seed, progress, self.low_rank, limits)
        z = trace.points.reshape(-1, self.moved.shape[1])
        points, log_weights, found = self._completed(z, trace.statistics["logp"].ravel(), rng, sampler.threads)
        if efficiency(log_weights) < LEAST_EFFICIENCY:
            return None
        kept = resampled(log_weights.reshape(shape), rng)
        # The sampler's own statistics describe its path, and so stay as they were.
        statistics = trace.statistics | {"logp": found[0][kept].reshape(shape)}
        return Trace(points[kept].reshape(*shape, -1), statistics), [x[kept] for x in found[1:]]


def _cheaper_densities(estimator: Estimator, assembled: AssembledModel, exact: Density) -> Iterator[Density]:
    variant = replace(assembled.context.variant, design_effect=assembled.design_effect, rough=True)
    itself = [estimator] * (len(assembled.observation.weights) > MANY_ROWS)
    for quicker in () if estimator.holds_code() else estimator.quicker(assembled.study) or itself:
        density = density_of(quicker.assemble(assembled.study, variant))
        if list(density.sizes.items()) == list(exact.sizes.items()):
            yield density


def _directions(density: Density, white: Array, points: Array) -> tuple[Array, Array]:
    """The directions for NUTS and the rest, from the likelihood's gradients at these posterior draws."""
    slopes = np.nan_to_num(density.log_posterior.gradients(points)[1] + points)[:, white]
    information, vectors = linalg.eigh(slopes.T @ slopes / len(points))
    unseen, every = np.cumsum(information) < LOST_INFORMATION, np.eye(len(white))
    turned = every[:, white] @ vectors
    return np.hstack([every[:, ~white], turned[:, ~unseen]]), turned[:, unseen]


def find_shortcut(
    estimator: Estimator, assembled: AssembledModel, exact: Density, starts: Array, sampler: Sampler, seed: int
) -> Shortcut | None:
    """The cheapest density that holds on a short pilot run, if there is one."""
    if starts.shape[1] == 1 or assembled.context.variant.joint or assembled.context.evaluator.plain:
        return None
    white = np.repeat([name in assembled.context.standard_normal for name in exact.sizes], list(exact.sizes.values()))
    densities = chain(_cheaper_densities(estimator, assembled, exact), [exact] if white.any() else [])
    if (cheapest := next(densities, None)) is None:
        return None
    rng, pilot = np.random.default_rng([seed, 0]), replace(_PILOT, cores=sampler.cores)
    points = run_nuts(
        cheapest.log_posterior, starts, pilot, seed, low_rank=not white.any(), limits=Limits(depth=4)
    ).points.reshape(-1, len(white))
    moved, rest = (
        _directions(cheapest, white, points) if white.any() else (np.eye(len(white)), np.empty((len(white), 0)))
    )
    for density in chain([cheapest], densities):
        shortcut = Shortcut(exact, density.on_subspace(moved) if white.any() else density.log_posterior, moved, rest)
        if shortcut.holds_at(points, rng, sampler.threads):
            return shortcut
    return None
