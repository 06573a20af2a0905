"""A penalised fit of the diaries, which measures how their counts vary and places the sampler.

A participant in class i reports y_j ~ NegativeBinomial(mean μ_ij = c_ij N_j, size k) contacts with class j.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..data.serology import distinct_rows
from ..data.survey import Tally
from ..engine.jit import Array
from ..errors import ConvergenceError
from ..storage.records import stored
from .surface import Penalty, Surface

LEAST_SIZE, MOST_SIZE = 0.05, 1000.0


@stored("Counts")
@dataclass(frozen=True, eq=False)
class Counts:
    """The sufficient statistics: each class's (weighted) participants, and their contacts with each class."""

    people: Array
    totals: Array
    sizes: Array
    size: float

    def log_likelihood(self, rates: Array) -> float:
        mean = rates * self.sizes
        weight = self.totals + self.people[:, None] * self.size
        return float(np.sum(self.totals * np.log(mean) - weight * np.log1p(mean / self.size)))

    def slopes(self, surface: Surface, rates: Array) -> tuple[Array, Array]:
        """The score and the expected information of the coefficients."""
        mean, design, cell = rates * self.sizes, surface.design(), surface.cell.ravel()
        expected, damping = self.people[:, None] * mean, 1.0 + mean / self.size
        score, weight = (np.bincount(cell, (x / damping).ravel()) for x in (self.totals - expected, expected))
        return design.T @ score, (design.T @ sparse.diags_array(weight) @ design).toarray()


@stored("Pilot")
@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """The mode at smoothness `tau`, and its information.

    The columns of `sampling`, times standard normals, are the error in the coefficients that comes from which
    people happened to keep diaries, beyond what independent counts would give.
    """

    counts: Counts
    mode: Array
    information: Array
    tau: float
    sampling: Array


def _mode(counts: Counts, surface: Surface, precision: Array, start: Array) -> Array:
    """Fisher scoring with step halving; the objective is concave."""

    def objective(x: Array) -> float:
        with np.errstate(all="ignore"):
            return counts.log_likelihood(surface.rates(x)) - x @ precision @ x / 2

    x = start
    for _ in range(200):
        score, information = counts.slopes(surface, surface.rates(x))
        step = linalg.solve(information + precision, score - precision @ x, assume_a="pos")
        before = objective(x)
        while not objective(x + step) >= before - 1e-9 * abs(before):
            step /= 2
        x = x + step
        if objective(x) - before < 1e-7:
            return x
    raise ConvergenceError("The diaries could not be fitted. Check them for extreme counts, or use wider classes.")


def _size(tally: Tally, mean: Array) -> float:
    """k by moments, from how much more a participant's counts vary than their overall activity explains."""
    w, y, mu = tally.weight, tally.counts, mean[tally.group]
    same = w @ (y**2 - tally.squares).sum(axis=1) / (w @ (mu**2).sum(axis=1))
    crossed, expected = (w @ (x.sum(axis=1) ** 2 - (x**2).sum(axis=1)) for x in (y, mu))
    activity = max(crossed / expected, 1.0) if expected > 0 else 1.0
    return float(np.clip(1.0 / max(same / activity - 1.0, 1e-9), LEAST_SIZE, MOST_SIZE))


def _sampling_error(tally: Tally, counts: Counts, surface: Surface, rates: Array, information: Array) -> Array:
    """L with H LLᵀ H = (J - H)₊, where H is the information and J the variance of the score by participant.

    Adding LLᵀ to H⁻¹ gives the cluster-robust (sandwich) variance H⁻¹ J H⁻¹, wherever that is the larger.
    """
    mean = (rates * counts.sizes)[tally.group]
    members = np.bincount(tally.group[distinct_rows(tally.person, tally.group)[0]])[tally.group]
    # With a rate of its own for each class, residuals are too small by one participant's share.
    correction = np.sqrt(members / np.maximum(members - 1, 1)) if surface.columns.shape[1] == 1 else 1.0
    residual = (tally.weight * correction)[:, None] * (tally.counts - mean) / (1.0 + mean / counts.size)
    who = np.repeat(tally.person, mean.shape[1])
    design = surface.design()
    by_cell = sparse.csr_array(
        (residual.ravel(), (who, surface.cell[tally.group].ravel())), (len(mean), design.shape[0])
    )
    scores = by_cell @ design
    ratios, directions = linalg.eigh((scores.T @ scores).toarray(), information)
    kept = ratios > 1.01
    return directions[:, kept] * np.sqrt(ratios[kept] - 1.0)


def penalised_fit(tally: Tally, sizes: Array, surface: Surface, penalty: Penalty) -> PenalisedFit:
    """Alternate between the mode, the size k, and the τ that maximises the approximate marginal likelihood."""
    people, totals = tally.by_class()
    x = np.zeros(surface.columns.max() + 1)
    ridge = penalty.ridge * np.eye(len(x))
    roughness = 0.0 * ridge if penalty.roughness is None else penalty.roughness
    counts, tau = Counts(people, totals, sizes, 1.0), 0.5
    for _ in range(6):
        x = _mode(counts, surface, ridge + roughness / tau**2, x)
        counts = Counts(people, totals, sizes, _size(tally, surface.rates(x) * sizes))
        information = counts.slopes(surface, surface.rates(x))[1]
        if penalty.roughness is not None:
            prior = ridge + roughness / tau**2
            freedom = np.sum((linalg.inv(prior) - linalg.inv(information + prior)) * roughness) / tau**2
            tau = float(np.clip(np.sqrt(x @ roughness @ x / max(freedom, 1e-9)), 0.05, 3.0))
    x = _mode(counts, surface, ridge + roughness / tau**2, x)
    information = counts.slopes(surface, surface.rates(x))[1]
    return PenalisedFit(
        counts, x, information, tau, _sampling_error(tally, counts, surface, surface.rates(x), information + ridge)
    )
