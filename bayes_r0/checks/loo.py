"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, with the person as its unit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..assembly.assembled import AssembledModel
from ..compat import psis
from ..engine.jit import Array
from ..sampling.draws import Draws, at_draws
from ..storage.records import stored

MOST_PARETO_K = 0.7
MOST_VALUES = 30_000_000  # rows times draws; beyond it, the draws are thinned


@stored("Loo")
@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """`pointwise` is the elpd of each of the `count` units in a row of the survey, or of each age group or cluster.

    `unreliable` counts the units whose Pareto k is above 0.7.
    """

    pointwise: Array
    count: Array
    unit: str
    p_loo: float
    pareto_k: float
    unreliable: int

    @property
    def elpd(self) -> float:
        return float(self.count @ self.pointwise)

    @property
    def se(self) -> float:
        return standard_error(self.pointwise, self.count)

    def __repr__(self) -> str:
        return (
            f"elpd {self.elpd:.2f} (standard error {self.se:.2f}), p_loo {self.p_loo:.2f}, by {self.unit}; "
            f"{self.unreliable} with Pareto k above {MOST_PARETO_K}"
        )


def standard_error(pointwise: Array, count: Array) -> float:
    """The standard error of the sum over units."""
    return float(np.sqrt(count @ (pointwise - np.average(pointwise, weights=count)) ** 2))


def by_matrix(log_likelihood: Array, block: int) -> Array:
    """log mean_m p(y_i | matrix m, other sera), from blocks of draws that share a matrix. Rows by draws.

    Leaving a serum out must not reweight the matrices, so the importance weights are normalised within each
    block. That gives a harmonic mean of few draws, whose bias the jackknife removes.
    """
    top = log_likelihood.max(axis=1, keepdims=True)
    inverse = np.exp(np.minimum(top - log_likelihood, 600.0)).reshape(len(top), -1, block)
    total = inverse.sum(axis=2, keepdims=True)
    whole = np.mean(block / total, axis=(1, 2))
    without_one = np.mean((block - 1) / np.maximum(total - inverse, 1.0), axis=(1, 2))
    return top[:, 0] + block * np.log(whole) - (block - 1) * np.log(without_one)


def leave_one_out(assembled: AssembledModel, draws: Draws, efficiency: float, block: int | None) -> Loo:
    """LOO on the likelihood's own rows, so that memory does not grow with the number of people.

    In a clustered survey a whole cluster is left out at a time. It had entered the posterior divided by the design
    effect, so it is left out and scored on that scale, and the score is multiplied back.
    """
    observation, plan = assembled.observation, assembled.study.serology.plan
    members = plan.totals @ observation.rows.expand if plan and plan.clustered else None
    values = draws.flat(None if block else max(MOST_VALUES // len(observation.weights), 500))
    by_row, scale = (
        at_draws(assembled, [observation.pointwise], values)[0].T,
        1.0 if members is None else assembled.design_effect,
    )
    weights = observation.weights if members is None else np.ones(members.shape[0])
    by_row = by_row if members is None else np.ascontiguousarray(by_row)
    elpd, within, k = np.empty((3, len(weights)))
    for start in range(0, len(elpd), 200):
        rows = slice(start, start + 200)
        part = np.ascontiguousarray(by_row[rows] if members is None else members[rows] @ by_row / scale)
        smoothed, k[rows] = psis(part, efficiency)
        elpd[rows] = scale * (by_matrix(part, block) if block else logsumexp(part + smoothed, axis=1))
        within[rows] = scale * (logsumexp(part, axis=1) - np.log(part.shape[1]))
    pointwise, count = observation.by_record(elpd) if members is None else (elpd, weights)
    return Loo(
        pointwise=pointwise,
        count=count,
        unit=observation.unit if members is None else "cluster",
        p_loo=float(weights @ (within - elpd)),
        pareto_k=float(k[weights > 1e-9].max()),
        unreliable=int(np.ceil(np.maximum(weights, 0) @ (k > MOST_PARETO_K) - 1e-6)),
    )


def predict_alike(difference: float, error: float) -> bool:
    """A difference in elpd below 4, or below two standard errors, is not evidence (Sivula et al. 2020)."""
    return abs(difference) < max(4.0, 2 * error)


def fit_in_words(gain: float, error: float) -> str:
    """How a model predicts against another, from its gain in elpd; empty if that is unknown."""
    return "" if np.isnan(gain) else "alike" if predict_alike(gain, error) else "better" if gain > 0 else "worse"
