"""How weights, clusters and strata change the precision of a fit.

With H the information of the weighted likelihood and J the variance of its score under the design, an ML estimate has
the variance H⁻¹JH⁻¹. A posterior should therefore have the precision H J⁻¹ H + P, where P is the prior's, which is
left as it is. The likelihood is divided by the one design effect that gives log R0 that variance. With few
parameters, the draws are then rescaled so that every other direction has it too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, optimize, stats

from ..assembly.assembled import AssembledModel
from ..engine.function import Function
from ..engine.jit import Array
from .cut import MANY_PARAMETERS
from .density import Density
from .draws import uncertain_contacts
from .search import highest_mode

_STEP = 1e-4


def jacobian(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Central differences of a function from points (rows) to values (rows). Axes: value, coordinate."""
    return ((function(x + np.diag(steps)) - function(x - np.diag(steps))).reshape(len(x), -1) / (2 * steps[:, None])).T


def information_and_variance(
    assembled: AssembledModel, pointwise: Function, total: Function, x: Array, steps: Array, inside: Array
) -> tuple[Array, Array]:
    """H and J at x. Where the observed information is not positive over `inside`, that from the scores stands in."""
    plan, rows = assembled.study.serology.plan, assembled.observation.rows
    assert plan is not None
    scores = jacobian(lambda points: pointwise(points)[0], x, steps)
    observed = -jacobian(lambda points: total.gradients(points)[1], x, steps)
    observed, expected = (observed + observed.T) / 2, scores.T @ (rows.count[:, None] * scores)
    usable = (
        len(x) <= MANY_PARAMETERS and np.linalg.eigvalsh((observed - 0.3 * expected)[np.ix_(inside, inside)]).min() > 0
    )
    return observed if usable else expected, plan.variance(scores, rows.expand)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.maximum(values, 1e-12 * values.max()) ** exponent @ vectors.T


@dataclass(frozen=True, kw_only=True)
class DesignEffect:
    """`value` is the design effect for R0. `divisor` also allows for its being estimated from few clusters.

    `rescaling` maps the deviations of draws from their median, on the sampler's scale.
    """

    value: float
    divisor: float
    rescaling: Array | None

    def rescaled(self, points: Array) -> Array:
        centre = np.median(points.reshape(-1, points.shape[-1]), axis=0)
        return points if self.rescaling is None else centre + (points - centre) @ self.rescaling.T


def design_effect(assembled: AssembledModel, density: Density) -> DesignEffect:
    """From the mode of the weighted posterior. For a model with no R0, the overall immunity takes its place."""
    plan, observation, spread = assembled.study.serology.plan, assembled.observation, density.spread()
    assert plan is not None
    mode, steps = highest_mode(density.log_posterior, density.start, spread)[0], _STEP * spread
    pointwise, total = density.function([observation.pointwise]), density.function([assembled.log_likelihood], True)
    information, variance = information_and_variance(assembled, pointwise, total, mode, steps, np.arange(len(mode)))
    prior = -jacobian(lambda points: density.log_prior.gradients(points)[1], mode, steps)
    prior = _power(prior + 1e-2 * np.eye(len(mode)), 1.0)
    rows = observation.rows
    levels = [(s * rows.count).sum() for s in assembled.susceptibility.at(rows.lower, rows.upper, rows.year).each]
    if assembled.immunity_only:
        levels = [1.0 - assembled.model[kit.name("adjusted_immunity")] for kit in assembled.kits]
    target = density.function(
        [pt.log(assembled.model["R0"] if "R0" in assembled.model.named_vars else pt.stack(levels))]
    )
    slopes = jacobian(lambda points: target(points)[0], mode, steps)

    # In this basis H is the identity and J is diagonal, over the directions that the sera inform at all.
    strengths, axes = linalg.eigh(information, prior)
    informed = strengths > 1e-6 * strengths.max()
    white = axes[:, informed] / np.sqrt(strengths[informed])
    effects, turn = np.linalg.eigh(white.T @ variance @ white)
    basis = information @ white @ turn
    # With few clusters the smaller effects are too small by chance, so none counts as a gain beside a larger one.
    effects = np.maximum(effects, min(1.0, max(effects.max(), 0.1)))

    def covariance(divisors: Any) -> Array:
        return np.linalg.inv(basis / divisors @ basis.T + prior)

    def excess(log_divisor: float, slope: Array, wanted: Array) -> float:
        return float(slope @ (covariance(np.exp(log_divisor)) - wanted) @ slope)

    def matching(divisors: Array) -> float:
        ends, wanted = np.log([divisors.min() / 1.001, divisors.max() * 1.001]), covariance(divisors)
        usable = [g for g in slopes if excess(ends[0], g, wanted) < 0 < excess(ends[1], g, wanted)]
        return float(
            np.exp(
                max((optimize.brentq(excess, *ends, args=(g, wanted)) for g in usable), default=np.log(divisors.max()))
            )
        )

    small_sample = (stats.t.ppf(0.975, plan.degrees_of_freedom) / stats.norm.ppf(0.975)) ** 2
    divisor, rescaling = matching(effects * small_sample), None
    if 1 < len(mode) <= MANY_PARAMETERS and not uncertain_contacts(assembled):
        root = _power(covariance(divisor), 0.5)
        inverse = np.linalg.inv(root)
        rescaling = root @ _power(inverse @ covariance(effects * small_sample) @ inverse, 0.5) @ inverse
    return DesignEffect(value=matching(effects), divisor=divisor, rescaling=rescaling)
