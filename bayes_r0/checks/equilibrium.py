"""The warning `equilibrium`: would one step in transmission over calendar time explain the sera much better?

    λ(a, t) = u(a) exp(δ(a)) v(t),    v = 1 before the step, and `ratio` after it

u is constant q's force of infection. A wrong matrix or a few false negatives could mimic a step. So the models with
and without it both have a Gaussian δ on five-year blocks and an uncertain test, and are maximised with those priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..data.age_classes import merged, parent_classes
from ..data.serology import MISSING, POSITIVE, distinct_rows
from ..data.study import Study
from ..engine.jit import Array
from ..observation.rows import Rows
from ..sampling.search import climb
from ..storage.records import stored
from ..transmission.susceptibility import band_averages

# δ is the usual distance between two countries' matrices. A smaller one lets a wrong matrix pass for a step, and a
# larger one absorbs real steps.
DEVIATION, LEAST_GAIN = 0.4, 10.0
YEARS_AGO = (1, *range(2, 60, 2))
_PRIOR_SPREAD = 1.25  # of the log rate of waning


@stored("Change")
@dataclass(frozen=True, kw_only=True)
class Change:
    """The best step for one infection: its `gain` in log-likelihood, when it was, and transmission after / before."""

    infection: str
    gain: float
    years_ago: float
    ratio: float

    @property
    def found(self) -> bool:
        return self.gain > LEAST_GAIN

    def in_words(self) -> str:
        if not self.found:
            return (
                f"The sera for {self.infection} show no clear change in transmission over time: the best one gains"
                f" {self.gain:.1f} in log-likelihood, and a warning needs {LEAST_GAIN:g}."
            )
        change = (
            "all but stopped"
            if self.ratio < 0.05
            else f"fell by {1 - self.ratio:.0%}"
            if self.ratio < 1
            else f"rose {min(self.ratio, 100):.{1 if self.ratio < 10 else 0}f}-fold" + " or more" * (self.ratio > 100)
        )
        other = "Vaccination or an epidemic" if self.ratio < 1 else "An epidemic, vaccination or waning antibodies"
        return (
            f"The sera for {self.infection} do not look like an infection in a steady state. They are explained much"
            f" better if transmission {change} about {self.years_ago:g} year{'s' * (self.years_ago != 1)} before the"
            f" last sera were taken (a gain of {self.gain:.0f} in log-likelihood). {other} can look the same. R0"
            " assumes a steady state, so it may have no meaning here and could be wrong several times over. Do not"
            " use it for policy until the history of the infection is known. For a vaccinated population, use"
            " the Immunity model."
        )


class SteadyState(NamedTuple):
    """Constant q's yearly force of infection in the classes `breaks`, and its yearly rate of waning.

    `accuracy` has the test's sensitivity and specificity, each with whether it is uncertain.
    """

    breaks: Array
    foi: Array
    waning: float = 0.0
    accuracy: Sequence[tuple[float, bool]] = ((0.98, True), (0.995, True))
    design_effect: float = 1.0


class _StepModel:
    """The penalised log-likelihood and its gradient.

    The coordinates are the level of log λ, log `ratio`, the test's two error rates in per cent, the log rate of
    waning, and then δ before it is correlated.
    """

    def __init__(self, study: Study, position: int, steady: SteadyState) -> None:
        breaks, foi, self.waning, accuracy, design_effect = steady
        sera, start, span = study.serology, study.infections[position].maternal_years, steady.breaks[[0, -1]]
        self.rows = Rows.reduced(sera, span, [start])
        self.people = self.rows.count * (self.rows.results[:, position] != MISSING) / design_effect
        self.sign = np.where(self.rows.results[:, position] == POSITIVE, -1.0, 1.0)
        ages, owner, weight = band_averages(self.rows.lower, self.rows.upper, span, study.population)
        earlier = np.zeros(len(ages)) if self.rows.year is None else (self.rows.year.max() - self.rows.year)[owner]
        first, index = distinct_rows(ages, earlier)
        self.ages, self.earlier = ages[first], earlier[first]
        self.average = sparse.csr_array((weight * (ages >= start), (owner, index)))
        self.edges = merged(breaks, np.arange(0, breaks[-1]), low=start, high=min(breaks[-1], ages.max() + 1e-6))
        self.baseline = np.maximum(foi[parent_classes(breaks, self.edges)], 1e-4)
        self.years = self.lived(0.0)
        block = (self.edges[:-1] // 5).astype(int)
        gap = 5.0 * np.subtract.outer(*[np.arange(block.max() + 1)] * 2)
        self.factor = DEVIATION * np.linalg.cholesky((np.exp(-((gap / 15) ** 2) / 2) + (gap == 0)) / 2)[block]
        self.counts, bounds = np.zeros(2), []
        for k, (value, uncertain) in enumerate(accuracy):
            # An uncertain accuracy has the prior Beta(α, 1) of the same mean.
            self.counts[k] = min(value / (1 - value + 1e-9), 199.0) - 1 if uncertain else 0.0
            bounds.append((1e-4, 45.0) if uncertain else (100 * (1 - value),) * 2)
        self.bounds = np.array([(-8, 8), (-8, 8), *bounds, (-4, 4), *[(-8, 8)] * self.factor.shape[1]], float).T

    def lived(self, years_ago: float) -> Array:
        """Each age's years in each class, up to so long before the last survey."""
        at_step = self.ages - np.maximum(years_ago - self.earlier, 0.0)
        return np.clip(at_step[:, None] - self.edges[:-1], 0.0, np.diff(self.edges))

    def __call__(self, before: Array, x: Array) -> tuple[float, Array]:
        (level, log_ratio, missed, false, log_waning), white = x[:5], x[5:]
        rates, after = self.baseline * np.exp(level + self.factor @ white), np.exp(log_ratio) * (self.years - before)
        hazard = (before + after) * rates
        if self.waning:
            s, slope, by_waning = _with_waning(hazard, self.waning * np.exp(log_waning) * self.years)
        else:
            s = np.exp(-hazard.sum(axis=1))
            slope, by_waning = -s[:, None], 0.0 * s
        mean, gain = self.average @ s, 1 - (missed + false) / 100
        negative, sign = missed / 100 + gain * mean, self.sign
        chance = np.maximum((sign < 0) + sign * negative, 1e-12)
        score = sign * self.people / chance
        by_s, accuracy = self.average.T @ (gain * score), 1 - x[2:4] / 100
        by_rate = by_s @ (slope * hazard)
        prior = self.counts @ np.log(accuracy) - (white @ white + (log_waning / _PRIOR_SPREAD) ** 2) / 2
        by_error = (np.array([score @ (1 - mean), -score @ mean]) - self.counts / accuracy) / 100
        gradient = [
            by_rate.sum(),
            by_s @ (slope * after) @ rates,
            *by_error,
            by_s @ by_waning - log_waning / _PRIOR_SPREAD**2,
        ]
        return self.people @ np.log(chance) + prior, np.r_[gradient, by_rate @ self.factor - white]

    def best(self, years_ago: float, start: Array) -> tuple[Array, float]:
        """With a step 0 years ago there is none."""
        return climb(partial(self, self.lived(years_ago)), start, np.ones(len(start)), self.bounds, 200, 1e-8)


def _with_waning(hazard: Array, waned: Array) -> tuple[Array, Array, Array]:
    """S at each age (rows), its derivative by each class's hazard, and that by the log rate of waning."""
    total = hazard + waned + 1e-12
    later = np.exp(total - np.cumsum(total[:, ::-1], axis=1)[:, ::-1])
    kept, never = special.exprel(-total), np.exp(-total.sum(axis=1))
    regained = waned * kept * later
    earlier = never[:, None] + np.cumsum(regained, axis=1) - regained
    slope = waned * later * np.where(total < 1e-5, -0.5, (np.exp(-total) - kept) / total) - earlier
    return never + regained.sum(axis=1), slope, (regained + slope * waned).sum(axis=1)


def best_change(study: Study, position: int, state: SteadyState) -> Change:
    """The best step. With several surveys, it is at one calendar time for all."""
    model = _StepModel(study, position, state)
    steady, height = model.best(0.0, np.clip(np.r_[0, 0, 1, 0.5, np.zeros(model.bounds.shape[1] - 4)], *model.bounds))
    steps, point = {}, steady
    for years_ago in (x for x in YEARS_AGO if x == 1 or x < np.max(model.ages + model.earlier) - 1):
        # Each search starts from the last, or afresh where that suits this step better.
        start = max((point, steady), key=lambda x: model(model.lived(years_ago), x)[0])
        point, top = model.best(years_ago, start)
        steps[years_ago] = top, float(np.exp(point[1]))
    years_ago = max(steps, key=lambda x: steps[x][0])
    gain, ratio = max(steps[years_ago][0] - height, 0.0), steps[years_ago][1]
    return Change(infection=study.names[position], gain=float(gain), years_ago=float(years_ago), ratio=ratio)
