"""The cut posterior p(contacts | diaries) · p(θ | contacts, sera), in which sera do not alter the contacts.

A few draws are kept for each matrix. They are reweighted from the posterior under the mean matrix where that is close
enough, and are otherwise well-separated draws from two short chains of the matrix's own.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..assembly.assembled import AssembledModel
from ..engine.function import Function
from ..engine.jit import Array
from ..engine.turns import available_cores, stop_if_asked
from ..progress import track
from .density import Density
from .draws import matrices_at, uncertain_contacts
from .neighbours import Neighbours
from .nuts import MANY_PARAMETERS, NO_LIMITS, Limits, Sampler, Trace, run_nuts
from .search import chain_starts

THINNING = 8
LEAST_KEPT = 4
# A model with many parameters needs long tuning for each matrix, so it gets fewer matrices and thins less.
FEW_MATRICES, LIGHT_THINNING = 250, 4


@dataclass(frozen=True)
class CutTrace:
    """The kept draws, in blocks of `block` for each matrix, with checks on all that were made."""

    trace: Trace
    results: list[Array]
    block: int
    divergences: int
    within_rhat: float


def within_rhat(points: Array) -> float:
    """√(variance between a matrix's two chains / variance between distant draws of one chain), at its worst.

    Axes: matrix, chain, draw, coordinate. Unlike the usual R-hat, this tends to 1 for short chains that mix.
    """
    early, late = np.split(points[:, :, : points.shape[2] // 2 * 2], 2, axis=2)
    between = np.mean((early - late[:, ::-1]) ** 2, axis=(0, 1, 2))
    return float(np.sqrt(np.max(between / np.mean((early - late) ** 2, axis=(0, 1, 2)))))


def contact_share(values: Array, block: int) -> float:
    """The share of the variance that lies between matrices."""
    within = np.nanmean(values.reshape(-1, block).var(axis=1, ddof=1))
    return float(np.clip(1.0 - within / np.nanvar(values, ddof=1), 0.0, 1.0)) if np.nanstd(values) else 0.0


def run_cut(
    assembled: AssembledModel,
    density: Density,
    starts: Array,
    sampler: Sampler,
    seed: int,
    progress: bool,
    limits: Limits,
    at_mean: Callable[[Sampler], Trace],
) -> CutTrace:
    """Sample with one matrix for every four draws, or with all matrices if there are fewer.

    `at_mean` samples the posterior under the mean matrix.
    """
    total, unit = sampler.draws * sampler.chains, math.lcm(2, sampler.chains)
    least = unit * math.ceil(LEAST_KEPT / unit)
    count = min(max(matrix.contacts.draws for matrix in uncertain_contacts(assembled)), max(total // least, 2))
    many = starts.shape[1] > MANY_PARAMETERS
    count, thinning = (
        (min(count, max(sampler.draws * FEW_MATRICES // Sampler.draws, 2)), LIGHT_THINNING)
        if many
        else (count, THINNING)
    )
    block = max(unit * math.ceil(total / count / unit), least)
    longer, steep = replace(sampler, draws=2 * sampler.draws), limits.depth < NO_LIMITS.depth
    trial = at_mean(replace(sampler, draws=100) if steep else longer)
    if trial.statistics["diverging"].any() and not steep:
        trial = at_mean(replace(longer, target_accept=max(0.99, sampler.target_accept)))
    neighbours = None if steep or trial.statistics["diverging"].any() else Neighbours(density.log_posterior, trial)
    candidates = trial.points.reshape(-1, starts.shape[1])
    typical = np.median(trial.statistics["logp"])
    tune = min(sampler.tune, 150 if many else 40 + 20 * starts.shape[1])
    short = Sampler(max(block // 2 * thinning, 10), tune, 2, sampler.target_accept, cores=1)
    kept_draws = slice(thinning - 1, block // 2 * thinning, thinning)

    def own_chains(posterior: Function, rng: np.random.Generator) -> Trace:
        begin = rng.choice(candidates, 8)
        if not posterior(begin)[0].min() > typical - 200.0:
            begin = chain_starts(posterior, density.start, spread, rng)
        chains = partial(run_nuts, posterior, begin, low_rank=not assembled.context.standard_normal, limits=limits)
        trace = chains(short, int(rng.integers(2**31)))
        if trace.statistics["diverging"].any() and not steep:
            careful = replace(short, tune=3 * tune, target_accept=max(0.99, short.target_accept))
            trace = chains(careful, int(rng.integers(2**31)))
        return trace

    def one(number: int) -> tuple[Trace, list[Array]]:
        rng = np.random.default_rng([seed, number])
        matrices = matrices_at(assembled, place := (number + 0.5) / count)
        posterior = density.log_posterior.with_data(matrices)
        trace = neighbours and neighbours.sample(posterior, place, 4 * block, (2, short.draws), rng)
        trace = trace or own_chains(posterior, rng)
        return trace, results.with_data(matrices)(trace.points[:, kept_draws].reshape(block, -1))

    spread, results = density.spread(), density.results
    pool = ThreadPoolExecutor(sampler.cores or available_cores())
    try:
        done = []
        for found in track(pool.map(one, range(count)), "Contact matrices", count, progress):
            stop_if_asked()
            limits.seconds_left()
            done.append(found)
    finally:
        pool.shutdown(cancel_futures=True)

    def kept(arrays: list[Array]) -> Array:
        thinned = np.array(arrays)[:, :, kept_draws]
        return thinned.reshape(sampler.chains, -1, *thinned.shape[3:])

    traces = [trace for trace, _ in done]
    statistics = {name: kept([trace.statistics[name] for trace in traces]) for name in trial.statistics}
    statistics["matrix"] = np.repeat((np.arange(count) + 0.5) / count, block).reshape(sampler.chains, -1)
    return CutTrace(
        Trace(kept([trace.points for trace in traces]), statistics),
        [np.concatenate(arrays) for arrays in zip(*(values for _, values in done), strict=True)],
        block,
        int(sum(trace.statistics["diverging"].sum() for trace in traces)),
        within_rhat(np.array([trace.points for trace in traces])),
    )
