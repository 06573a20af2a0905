"""Runs the sampler, and repeats a run that did not converge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from ..assembly.assembled import AssembledModel
from ..assembly.estimator import Estimator
from ..checks.convergence import Diagnostics, diagnose
from ..engine.jit import Array
from ..errors import Caution
from ..sampling.cut import run_cut
from ..sampling.density import Density
from ..sampling.draws import Draws, uncertain_contacts
from ..sampling.grid import sample_on_grid
from ..sampling.nuts import MANY_PARAMETERS, NO_LIMITS, Limits, Sampler, Trace, run_nuts
from ..sampling.search import chain_starts
from ..sampling.series import quick_density, quick_results
from ..sampling.shortcut import Shortcut, find_shortcut

CAREFUL_ACCEPT, CAREFUL_DRAWS = 0.99, 4000
FIRM_ACCEPT, FEW_DIVERGENCES = 0.95, 5
# Repeats together get this many times the first run's seconds, within these bounds.
REPEAT_FACTOR, REPEAT_SECONDS = 10.0, (60.0, 600.0)
SHORT_TUNE = 250  # enough for the few, uncorrelated directions that a shortcut leaves to NUTS
NEAR_THRESHOLD, SHALLOW_DEPTH = 1.03, 5


@dataclass(frozen=True, kw_only=True)
class Run:
    """`points` are the draws on the sampler's scale. `findings` are its warnings and notes."""

    draws: Draws
    points: Array
    diagnostics: Diagnostics
    sampler: Sampler
    block: int | None
    seconds: float
    findings: tuple[str, ...] = ()


def _near_threshold(assembled: AssembledModel, density: Density, starts: Array) -> bool:
    """Whether the posterior of an equilibrium reaches R0 = 1, where infection ceases and the density has a cliff."""
    if all(x.r0 is None or x.cumulative is not None for x in assembled.susceptibility.transmissions):
        return False
    return bool(np.nanmin(density.results(starts)[density.result_names.index("R0")]) < NEAR_THRESHOLD)


def sample(
    estimator: Estimator,
    assembled: AssembledModel,
    density: Density,
    sampler: Sampler,
    given: Mapping[str, Any],
    seed: int,
    progress: bool,
) -> Run:
    """The first run that converges, or the last. The settings in `given` are never changed."""
    began = perf_counter()
    starts = chain_starts(density.log_posterior, density.start, density.spread(), np.random.default_rng(seed))
    near, notes = _near_threshold(assembled, density, starts), []
    shortcut = None if near else find_shortcut(estimator, assembled, density, starts, sampler, seed)
    if shortcut and shortcut.rest.size and "tune" not in given:
        sampler = replace(sampler, tune=SHORT_TUNE)
    if assembled.context.curved and "target_accept" not in given:
        sampler = replace(sampler, target_accept=FIRM_ACCEPT)
    attempt = partial(_sample, assembled, density, starts, progress=progress, near=near, shortcut=shortcut)
    prepared = perf_counter() - began
    # At the cliff the sampler would spend a thousand tiny steps on each draw, and fail all the same.
    run = attempt(sampler, seed, Limits(depth=SHALLOW_DEPTH) if near else NO_LIMITS)
    allowed = float(np.clip(REPEAT_FACTOR * (perf_counter() - began), *REPEAT_SECONDS))
    limits = Limits(deadline=perf_counter() + allowed)
    for repeat in (1, 2):
        careful = replace(_more_careful(assembled, run, repeat == 1), **given)
        same = (careful.draws, careful.target_accept) == (run.sampler.draws, run.sampler.target_accept)
        if same or _at_threshold(run):
            break
        try:
            again = attempt(careful, seed + repeat, limits)
        except TimeoutError:
            notes.append(f"A more careful run was given up after {allowed:.0f} seconds, the limit for repeats.")
            break
        notes.append(f"Run {repeat} did not converge, and was replaced by a more careful one.")
        run = replace(again, seconds=again.seconds + run.seconds)
    return replace(
        run,
        seconds=run.seconds + prepared * (shortcut is not None),
        findings=(*run.findings, *notes, *_convergence_cautions(assembled, run)),
    )


def _at_threshold(run: Run) -> bool:
    """Whether the chains have met the cliff at R0 = 1, which no smaller step would get them over."""
    r0 = run.draws.values.get("R0", np.full(1, np.inf))
    return bool(np.mean(r0 < 1.0) > 0.01)


def _sample(
    assembled: AssembledModel,
    density: Density,
    starts: Array,
    sampler: Sampler,
    seed: int,
    limits: Limits,
    progress: bool,
    near: bool,
    shortcut: Shortcut | None,
) -> Run:
    def nuts(settings: Sampler) -> tuple[Trace, list[Array] | None]:
        quick = shortcut and shortcut.run(starts, settings, seed, progress, limits)
        if quick:
            return quick
        posterior, low_rank = quick_density(density.log_posterior, starts), not assembled.context.standard_normal
        return run_nuts(posterior, starts, settings, seed, progress, low_rank, limits), None

    began, cut, arrays, notes = perf_counter(), None, None, []
    if uncertain_contacts(assembled):
        cut = run_cut(assembled, density, starts, sampler, seed, progress, limits, lambda settings: nuts(settings)[0])
        trace, arrays = cut.trace, cut.results
    elif near and starts.shape[1] == 1:
        trace = sample_on_grid(density.log_posterior, starts, sampler, seed)
        notes.append("R0 is near or below 1, where NUTS struggles, so the posterior was integrated on a grid.")
    else:
        trace, arrays = nuts(sampler)
    seconds = perf_counter() - began
    points = trace.points.reshape(-1, trace.points.shape[2])
    arrays = arrays or quick_results(density.results, points, sampler.threads)
    values = named_results(density, arrays, sampler.chains)
    watched = {name: values[name] for name in ("R0", *density.sizes) if name in values}
    diagnostics = diagnose(watched, cut.divergences if cut else int(trace.statistics["diverging"].sum()))
    if cut:
        diagnostics = replace(diagnostics, within_rhat=cut.within_rhat)
    return Run(
        draws=Draws.of(assembled.model, values, trace.statistics),
        points=points,
        diagnostics=diagnostics,
        sampler=sampler,
        block=cut.block if cut else None,
        seconds=seconds,
        findings=tuple(notes),
    )


def named_results(density: Density, arrays: Sequence[Array], chains: int) -> dict[str, Array]:
    """The outputs of `density.results` by name, with the axes chain and draw."""
    return {name: x.reshape(chains, -1, *x.shape[1:]) for name, x in zip(density.result_names, arrays, strict=True)}


def _all_matrices_used(assembled: AssembledModel, run: Run) -> bool:
    available = max((matrix.contacts.draws for matrix in uncertain_contacts(assembled)), default=0)
    return bool(run.block and available <= len(run.points) // run.block)


def _more_careful(assembled: AssembledModel, run: Run, first: bool) -> Sampler:
    """Smaller steps against divergences, and longer chains against slow mixing. Cut fits retry by matrix."""
    sampler = run.sampler
    if run.diagnostics.converged or _all_matrices_used(assembled, run):
        return sampler
    if run.block:
        return replace(sampler, draws=2 * Sampler.draws)
    draws = sampler.draws if replace(run.diagnostics, divergences=0).converged else CAREFUL_DRAWS
    accept, tune = CAREFUL_ACCEPT if run.diagnostics.divergences else sampler.target_accept, 2 * Sampler.tune
    if run.points.shape[1] > MANY_PARAMETERS:
        # Among a hundred parameters one may fail by chance, and a little more care is then enough.
        draws = min(draws, 2 * sampler.draws)
        if first and sampler.target_accept < FIRM_ACCEPT and run.diagnostics.divergences < FEW_DIVERGENCES:
            accept, tune = min(accept, FIRM_ACCEPT), Sampler.tune
    return replace(sampler, draws=draws, tune=tune, target_accept=accept)


def _convergence_cautions(assembled: AssembledModel, run: Run) -> list[Caution]:
    if run.diagnostics.converged:
        return []
    if _at_threshold(run):
        text = (
            "The fit did not converge, because R0 is near or below 1. There the infection cannot persist, and the"
            " sera show only that R0 is not much above 1. The sampler struggles at that boundary, and more draws"
            " will not help. Report the upper end of the interval alone, or use ConstantQ with a fixed matrix and"
            " a stated accuracy of the test, which is computed exactly."
        )
        return [Caution(text, "convergence")]
    # If every matrix is in use, only more of them can raise the effective sample size.
    mixing = replace(run.diagnostics, rhat=1.0, ess_bulk=np.inf, ess_tail=np.inf)
    if run.block and _all_matrices_used(assembled, run) and mixing.converged:
        text = (
            f"There are only {len(run.points) // run.block} contact matrices, for an effective sample size of"
            f" {min(run.diagnostics.ess_bulk, run.diagnostics.ess_tail):.0f}, so the ends of the interval are"
            " imprecise. Supply about 1,000 independent matrices."
        )
        return [Caution(text, "matrices")]
    return [
        *run.diagnostics.cautions(),
        *(Caution(text, "convergence") for text in sorted(assembled.context.obstacles)),
    ]
