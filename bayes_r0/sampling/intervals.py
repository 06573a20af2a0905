"""Intervals for R0 from the likelihood alone: by its profile, and by the bootstrap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import optimize

from ..assembly.assembled import AssembledModel
from ..data.serology import Serology
from ..engine.jit import Array
from .density import density_of
from .maximum import Likelihood
from .search import climb

STIFFNESS, FIRST_STEP, FURTHEST = 2e3, 0.04, np.log(1000.0)


def profile_ends(assembled: AssembledModel, params: Mapping[str, Array], position: int, drop: float) -> list[float]:
    """The least and greatest R0 whose best log-likelihood is within `drop` of the maximum at `params`.

    A penalty draws log R0 towards a target. Wherever that comes to rest, the likelihood is at its best for that R0.
    An end that is not met within a factor of 1,000 is 0 or infinity.
    """
    problem = Likelihood(assembled)
    log_r0 = problem.function([pt.log(pt.atleast_1d(assembled.model["R0"])[position])], True)
    spread, best = problem.spread(density_of(assembled)), problem.point_at(params)
    top, centre = problem.likelihood.value_and_gradient(best)[0], log_r0.value_and_gradient(best)[0]

    def rest(target: float, x: Array) -> Array:
        def penalised(point: Array) -> tuple[float, Array]:
            (height, slope), (r0, by_point) = (f.value_and_gradient(point) for f in (problem.likelihood, log_r0))
            with np.errstate(invalid="ignore"):  # a trial step may reach an R0 of zero
                return height - STIFFNESS * (r0 - target) ** 2 / 2, slope - STIFFNESS * (r0 - target) * by_point

        for _ in range(3):
            x = climb(penalised, x, problem.scale(x, spread), (problem.low, problem.high))[0]
        return x

    def spare(x: Array) -> float:
        return problem.likelihood.value_and_gradient(x)[0] - top + drop

    def end(direction: int) -> float:
        inside, x, step = centre, best, direction * FIRST_STEP
        while spare(further := rest(inside + step, x)) > 0:
            inside, x, step = inside + step, further, step * 1.3
            if abs(log_r0.value_and_gradient(x)[0] - centre) > FURTHEST or abs(inside - centre) > 100 * FURTHEST:
                return np.inf if direction > 0 else 0.0
        target = optimize.brentq(lambda t: spare(x if t == inside else rest(t, x)), inside, inside + step, xtol=1e-6)
        return float(np.exp(log_r0.value_and_gradient(rest(target, x))[0]))

    return [end(-1), end(1)]


def resampled(sera: Serology, rng: np.random.Generator) -> Serology:
    """People drawn with replacement within strata; or else all clusters but one, with the weights of Rao and Wu."""
    columns, count = dict(sera.columns), sera.count.copy()
    strata = columns.get("stratum", np.zeros(len(count)))
    for rows in (np.flatnonzero(strata == stratum) for stratum in np.unique(strata)):
        if "cluster" not in columns:
            count[rows] = rng.multinomial(count[rows].sum(), count[rows] / count[rows].sum())
            continue
        unit = np.unique(columns["cluster"][rows], return_inverse=True)[1]
        if others := unit.max():
            times = rng.multinomial(others, np.full(others + 1, 1 / (others + 1)))[unit]
            weight = columns.get("weight", np.ones(len(count))).copy()
            weight[rows] *= np.maximum(times, 1) * (others + 1) / others
            count[rows], columns["weight"] = count[rows] * (times > 0), weight
    more: dict[str, Any] = {"scales": sera.scales, **columns}
    return Serology.from_rows(sera.lower, sera.upper, sera.results, count, sera.names, **more)
