"""Posterior predictive checks: observed against expected results in age groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from ..assembly.assembled import AssembledModel
from ..data.age_classes import class_of, merged
from ..data.sampling_plan import SamplingPlan
from ..data.serology import MISSING, POSITIVE, Serology, distinct_rows
from ..engine.jit import Array
from ..observation.base import outcomes
from ..observation.rows import Rows
from ..sampling.draws import at_draws
from ..sampling.replicates import outcome_chances
from ..storage.records import stored

CHECKED_DRAWS, REPLICATES = 200, 4000
TREND_TERMS, MOST_PERIODS = 4, 6
BAND = (0.5, 0.025, 0.975)


@stored("Checks")
@dataclass(frozen=True, eq=False)
class Checks:
    """Tables by age group, and for each infection the posterior predictive p-value of the binomial deviance.

    `trend_p_values` test whether the residuals follow a smooth curve in age, which the deviance often misses.
    `margins` has each infection's positives with their 95% predictive interval. For paired sera, `joint` has
    the four cells, and `association` the measure φ, each with the 95% interval of its expected value.
    """

    margins: pd.DataFrame
    p_values: Mapping[str, float]
    joint: pd.DataFrame | None = None
    association: pd.DataFrame | None = None
    trend_p_values: Mapping[str, float] = field(default_factory=dict)


def group_edges(serology: Serology, most: int) -> Array:
    """Whole years, or the survey's own bands, merged until each group has about 1/most of the people or more."""
    starts = np.where(serology.upper > serology.lower, serology.lower, np.floor(serology.lower))
    edges, index = np.unique(starts, return_inverse=True)
    kept, held = [edges[0]], 0.0
    # One huge group must not make all the others merge.
    people = np.bincount(index, serology.count)
    people = np.minimum(people, 10 * np.median(people))
    least = max(people.sum() / most / 1.5, 10.0)
    for edge, before, after in zip(edges[1:], people[:-1], people.sum() - np.cumsum(people)[:-1], strict=True):
        held += before
        if held >= least and after >= least / 2:
            kept.append(edge)
            held = 0.0
    return np.append(kept, np.inf)


def association(cells: Array) -> Array:
    """φ of Unkel and Farrington, from the cells ++, +-, -+, -- on the last axis; log(1 + γ) for a gamma frailty.

    It solves S12 = (S1^t + S2^t - 1)^(1/t) with t = 1 - exp(φ), where S are the shares that are negative.
    """
    p = cells / cells.sum(axis=-1, keepdims=True)
    low, high = np.full(p.shape[:-1], -3.0001), np.full(p.shape[:-1], 3.0)
    with np.errstate(all="ignore"):
        for _ in range(40):
            t = -np.expm1((low + high) / 2)
            both = np.maximum((p[..., 2] + p[..., 3]) ** t + (p[..., 1] + p[..., 3]) ** t - 1.0, 0.0) ** (1.0 / t)
            low, high = np.where(both < p[..., 3], [(low + high) / 2, high], [low, (low + high) / 2])
    return (low + high) / 2


def _residuals(positive: Array, tested: Array, chance: Array) -> Array:
    """Signed roots of the binomial deviance."""
    terms = special.rel_entr(positive, tested * chance) + special.rel_entr(tested - positive, tested * (1 - chance))
    return np.sign(positive - tested * chance) * np.sqrt(2 * np.maximum(terms, 0.0))


def _trend(residuals: Array, overdispersed: bool) -> Array:
    """The residuals' sum of squares along the slowest cosines in the order of age, on the last axis.

    Overdispersion would raise that too. It is then taken relative to the differences between neighbours, which
    a trend hardly raises, and not to the fitted dispersion, which a trend inflates.
    """
    groups = residuals.shape[-1]
    waves = np.cos(np.pi * np.outer(np.arange(groups) + 0.5, np.arange(min(TREND_TERMS, groups // 2 + 1))) / groups)
    squares = np.sum((residuals @ (waves / np.linalg.norm(waves, axis=0))) ** 2, axis=-1)
    return squares / (np.mean(np.diff(residuals) ** 2, axis=-1) + 1e-9) if overdispersed and groups > 1 else squares


class _Grouped:
    """The likelihood's rows, summed into groups of age, and of `period` where there are several surveys."""

    def __init__(self, rows: Rows, edges: Array, chosen: Array, top: float, period: Array | None = None) -> None:
        periods, index = np.unique(np.zeros(len(chosen)) if period is None else period, return_inverse=True)
        group = index * len(edges) + class_of(edges, rows.lower)
        present = np.unique(group[chosen & (rows.count > 1e-9)])
        self.members = (group[:, None] == present) & chosen[:, None]
        self.weights = self.members * rows.count[:, None]
        self.total = self.weights.sum(axis=0)
        self.people = np.maximum(np.round(self.total), 1).astype(int)
        self.period, age = np.divmod(present, len(edges))
        middle = (rows.lower + np.minimum(rows.upper, top)) / 2
        self.ages = {"age_from": edges[age], "age_to": edges[age + 1], "age": self.mean(middle)}
        self.ages |= {} if period is None else {"year": periods[self.period]}

    def mean(self, values: Array) -> Array:
        return values @ self.weights / self.total

    def trend(self, residuals: Array, overdispersed: bool) -> Array:
        return np.sum([_trend(residuals[..., self.period == k], overdispersed) for k in np.unique(self.period)], axis=0)


def _periods(years: Array | None) -> Array | None:
    """Calendar years, merged into at most `MOST_PERIODS` that are named after their first."""
    if years is None:
        return None
    known = np.unique(years // 1)
    firsts = np.array([part[0] for part in np.array_split(known, min(MOST_PERIODS, len(known)))])
    return firsts[np.searchsorted(firsts, years, "right") - 1]


def _under_design(
    plan: SamplingPlan, rows: Rows, groups: _Grouped, positive: Array, chance: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Replicated shares, and the replicated and observed residuals, with the covariance that the design gives.

    A shift of all ages together is where clusters differ most, and what any model absorbs. It is taken out of both.
    """
    share, effective = groups.mean(positive), groups.total / plan.kish
    expected = np.clip(chance.mean(axis=0), 0.5 / (effective + 1), 1 - 0.5 / (effective + 1))
    noise = np.sqrt(expected * (1 - expected) / effective)
    covariance = plan.variance(groups.members * (positive[:, None] - share) / groups.total / noise, rows.expand)
    covariance += np.diag(np.maximum(1 - np.diag(covariance), 0.0))
    drawn = rng.multivariate_normal(0 * share, covariance, len(chance), check_valid="ignore", method="eigh")
    seen = _residuals(share * effective, effective, chance.mean(axis=0))[None]
    level = (1 - expected) * np.log1p(-expected) / noise
    level /= np.linalg.norm(level)
    return np.clip(chance.mean(axis=0) + drawn * noise, 0, 1), *(x - np.outer(x @ level, level) for x in (drawn, seen))


def posterior_checks(assembled: AssembledModel, values: Mapping[str, Array]) -> Checks:
    """The checks, from some draws or from one ML fit (draws first)."""
    study, breaks, rng = assembled.study, assembled.context.breaks, np.random.default_rng(0)
    sera, dispersion = study.serology, assembled.observation.dispersion
    surveys = 1 if sera.year is None else min(len(np.unique(sera.year // 1)), MOST_PERIODS)
    edges, wide = group_edges(sera, max(40 // surveys, 10)), group_edges(sera, 10)
    rows = Rows.reduced(
        sera, merged(breaks, edges, wide, low=breaks[0], high=breaks[-1]), assembled.susceptibility.starts
    )
    chances = np.nan_to_num(outcome_chances(assembled, values, rows.lower, rows.upper, rows.year))
    cells, repeats = outcomes(len(study.infections)), max(REPLICATES // len(chances), 1)
    margins, p_values, trends = [], {}, {}
    for k, name in enumerate(study.names):
        groups = _Grouped(rows, edges, rows.results[:, k] != MISSING, breaks[-1], _periods(rows.year))
        positive = rows.results[:, k] == POSITIVE
        chance = np.tile(np.clip(groups.mean(chances @ cells[:, k]), 1e-12, 1 - 1e-12), (repeats, 1))
        if sera.plan is not None:
            shares, drawn, seen = _under_design(sera.plan, rows, groups, positive, chance, rng)
            observed, replicated = groups.mean(positive) * groups.people, shares * groups.people
        else:
            observed, varied = np.round(positive @ groups.weights).astype(int), chance
            if dispersion is not None:
                # Each age in a group varies on its own, which a beta-binomial of the same variance stands in for.
                rho = np.tile(at_draws(assembled, [dispersion], values)[0], repeats)[:, None]
                rho = rho * (groups.mean(_group_sizes(rows, k)) - 1) / np.maximum(groups.people - 1, 1)
                psi = 1.0 / np.clip(rho, 1e-9, 0.999) - 1.0
                varied = stats.beta.rvs(psi * chance, psi * (1 - chance), random_state=rng)
            replicated = rng.binomial(groups.people, varied)
            drawn, seen = (
                _residuals(replicated, groups.people, chance),
                _residuals(observed, groups.people, chance[: len(chances)]),
            )
        p_values[name], trends[name] = (
            float(np.mean(statistic(drawn) >= np.resize(statistic(seen), len(drawn))))
            for statistic in (
                lambda x: np.sum(x**2, axis=1),
                partial(groups.trend, overdispersed=dispersion is not None),
            )
        )
        lower, upper = np.quantile(replicated, BAND[1:], axis=0, method="nearest")
        counts = {"tested": groups.people, "positive": observed, "expected": chance.mean(axis=0) * groups.people}
        margins.append(pd.DataFrame({"infection": name, **groups.ages, **counts, "lower": lower, "upper": upper}))
    checks = Checks(margins=pd.concat(margins, ignore_index=True), p_values=p_values, trend_p_values=trends)
    paired = np.all(rows.results != MISSING, axis=1) & (len(study.infections) == 2)
    if not paired.any():
        return checks
    is_cell = np.all(rows.results == cells[:, None], axis=2)
    fine, coarse = (_Grouped(rows, each, paired, breaks[-1]) for each in (edges, wide))
    joint = [
        _table(fine, fine.mean(is_cell[c]), fine.mean(chances[:, :, c])).assign(cell=label)
        for c, label in enumerate(("++", "+-", "-+", "--"))
    ]
    # Half a person in each cell keeps the observed measure finite.
    seen = association((is_cell @ coarse.weights).T + 0.5)
    fitted = association(np.swapaxes(coarse.mean(np.swapaxes(chances, 1, 2)), 1, 2))
    return replace(checks, joint=pd.concat(joint, ignore_index=True), association=_table(coarse, seen, fitted))


def _group_sizes(rows: Rows, infection: int) -> Array:
    """For each row, the people of the same age who were tested for this infection."""
    index = distinct_rows(rows.lower, rows.upper, rows.year)[1]
    return np.bincount(index, rows.count * (rows.results[:, infection] != MISSING))[index]


def _table(groups: _Grouped, observed: Array, fitted: Array) -> pd.DataFrame:
    band = dict(zip(("median", "lower", "upper"), np.quantile(fitted, BAND, axis=0), strict=True))
    return pd.DataFrame({**groups.ages, "tested": groups.people, "observed": observed, **band})
