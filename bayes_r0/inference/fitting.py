"""`fit`: from an estimator and a study to a checked posterior."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from time import perf_counter

import numpy as np

from ..__init__ import __version__
from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, ConvergenceError, InputError, check_flag
from ..estimators.base import Built, Estimator
from .checks import CHECKED_DRAWS, posterior_checks
from .cut import contact_share, run_cut
from .density import Density
from .diagnostics import Diagnostics, check_results, diagnose
from .draws import Draws, uncertain_slots
from .ml import MLFit, check_estimator, density_of, maximise
from .nuts import Sampler, resolve_seed, run_nuts
from .progress import wants_progress
from .result import Fit
from .search import chain_starts
from .sensitivity import check_prior
from .tabulate import quick_density, quick_results
from .threads import one_blas_thread

CAREFUL_ACCEPT, CAREFUL_DRAWS = 0.99, 4000


@cache
def versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy")
    found = {name: metadata.version(name) for name in libraries}
    return {"bayes_r0": __version__, "python": platform.python_version(), **found}


@dataclass(frozen=True)
class _Run:
    draws: Draws
    points: Array
    diagnostics: Diagnostics
    block: int | None
    seconds: float


@one_blas_thread()
def fit(
    estimator: Estimator,
    study: Study,
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    joint: bool = False,
    ml: bool = True,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior with NUTS, fit by maximum likelihood, and check both.

    A run that does not converge is repeated, at most twice, with more care, in those of `draws`, `tune` and
    `target_accept` that were not given. Uncertain contacts are not altered by the sera, unless `joint`.
    `progress` is by default shown in a terminal or notebook.
    """
    began, seed = perf_counter(), resolve_seed(seed)
    asked = {"draws": draws, "tune": tune, "target_accept": target_accept}
    given: dict = {name: value for name, value in asked.items() if value is not None}
    sampler = Sampler(chains=chains, cores=cores, **given)
    built = check_estimator(estimator).assemble(study, check_flag("joint", joint))
    mode = _contact_mode(built, joint)
    if not built.parameters:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Use fit_ml or evaluate.")
    density = density_of(built, [slot.variable for slot in uncertain_slots(built)])
    starts = chain_starts(density.log_posterior, density.start, density.spread(), np.random.default_rng(seed))
    prepared = perf_counter()

    notes = list(built.shop.notes)
    run = _sample(built, density, starts, sampler, seed, wants_progress(progress))
    for attempt in (1, 2):
        careful = replace(_more_careful(built, sampler, run), **given)
        if (careful.draws, careful.target_accept) == (sampler.draws, sampler.target_accept):
            break
        notes.append(f"Run {attempt} did not converge, and was replaced by a more careful one.")
        sampler, first = careful, run.seconds
        run = _sample(built, density, starts, sampler, seed + attempt, wants_progress(progress))
        run = replace(run, seconds=run.seconds + first)

    flat = run.draws.flat()
    cautions = _convergence_cautions(built, run)
    cautions += [caution for slot in built.shop.slots for caution in getattr(slot.contacts, "warnings", ())]
    cautions += check_results(built, flat)
    influence: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    if "R0" in flat:
        own = [name for name in density.sizes if joint and name.startswith("contacts")]
        influence, more = check_prior(built, *density.on_log_scale(run.points, flat), flat["R0"], run.block, own)
        cautions += more
        if run.block:
            shares = tuple(contact_share(x, run.block) for x in flat["R0"].reshape(len(run.points), -1).T)
        elif joint:
            shares = _explained(flat, own)
    checks = posterior_checks(built, run.draws.flat(CHECKED_DRAWS))
    checked = perf_counter()

    best = _maximum(estimator, built, density, notes) if check_flag("ml", ml) else None
    timings = {
        "build": prepared - began,
        "sampling": run.seconds,
        "post-processing": checked - prepared - run.seconds,
        "ml": perf_counter() - checked,
    }
    priors = {name: text for name, text in built.shop.parameters.described.items() if not name.startswith("contacts")}
    result = Fit(
        estimator.title(),
        estimator,
        study,
        run.draws,
        best,
        run.diagnostics,
        checks,
        (*cautions, *checks.cautions()),
        tuple(notes),
        priors,
        sampler,
        seed,
        versions(),
        mode,
        shares,
        influence,
        run.block,
        timings,
    )
    result.__dict__["built"] = built
    return result


def _contact_mode(built: Built, joint: bool) -> str:
    uncertain = [slot for slot in built.shop.slots if slot.contacts.draws]
    if joint and (not uncertain or uncertain_slots(built)):
        raise InputError("joint=True needs contacts from estimate_contacts: a matrix or a stack has no model to join.")
    return "joint" if joint else "cut" if uncertain else "fixed" if built.shop.slots else "none"


def _sample(built: Built, density: Density, starts: Array, sampler: Sampler, seed: int, progress: bool) -> _Run:
    began = perf_counter()
    cut = run_cut(built, density, starts, sampler, seed, progress) if uncertain_slots(built) else None
    trace = (
        cut.trace if cut else run_nuts(quick_density(density.log_posterior, starts), starts, sampler, seed, progress)
    )
    seconds = perf_counter() - began
    points = trace.points.reshape(-1, trace.points.shape[2])
    arrays = cut.results if cut else quick_results(density.results, points, sampler.threads)
    shape = trace.points.shape[:2]
    values = {name: x.reshape(*shape, *x.shape[1:]) for name, x in zip(density.result_names, arrays, strict=True)}
    watched = {name: values[name] for name in ("R0", *density.sizes) if name in values}
    diagnostics = diagnose(watched, cut.divergences if cut else int(trace.statistics["diverging"].sum()))
    if cut:
        diagnostics = replace(diagnostics, within_rhat=cut.within_rhat)
    return _Run(
        Draws.of(built.model, values, trace.statistics), points, diagnostics, cut.block if cut else None, seconds
    )


def _all_matrices_used(built: Built, run: _Run) -> bool:
    available = max((slot.contacts.draws for slot in uncertain_slots(built)), default=0)
    return bool(run.block and available <= len(run.points) // run.block)


def _more_careful(built: Built, sampler: Sampler, run: _Run) -> Sampler:
    """Smaller steps against divergences, and longer chains against slow mixing. Cut fits retry by matrix."""
    if run.diagnostics.converged or _all_matrices_used(built, run):
        return sampler
    if not all(built.study.serology.positive(k) for k in range(len(built.study.infections))):
        # With no positives the posterior is the prior, cut off at R0 = 1. That cliff takes minutes to resolve.
        return sampler
    if run.block:
        return replace(sampler, draws=2 * Sampler.draws)
    draws = sampler.draws if replace(run.diagnostics, divergences=0).converged else CAREFUL_DRAWS
    accept = CAREFUL_ACCEPT if run.diagnostics.divergences else sampler.target_accept
    return replace(sampler, draws=draws, tune=2 * Sampler.tune, target_accept=accept)


def _convergence_cautions(built: Built, run: _Run) -> list[Caution]:
    if run.diagnostics.converged:
        return []
    # If every matrix is in use, only more of them can raise the effective sample size.
    mixing = replace(run.diagnostics, rhat=1.0, ess_bulk=np.inf, ess_tail=np.inf)
    if run.block and _all_matrices_used(built, run) and mixing.converged:
        text = (
            f"There are only {len(run.points) // run.block} contact matrices, for an effective sample size of"
            f" {min(run.diagnostics.ess_bulk, run.diagnostics.ess_tail):.0f}, so the ends of the interval are"
            " imprecise. Supply about 1,000 independent matrices."
        )
        return [Caution(text, "matrices")]
    return [*run.diagnostics.cautions(), *(Caution(text, "convergence") for text in sorted(built.shop.obstacles))]


def _explained(flat: Mapping[str, Array], names: list[str]) -> tuple[float, ...]:
    """The share of the variance of log R0 that a regression on the contacts' parameters explains (adjusted R²)."""
    total = len(flat["R0"])
    design = np.column_stack([np.ones(total), *(flat[name].reshape(total, -1) for name in names)])
    y = np.log(flat["R0"].reshape(total, -1))
    residual = y - design @ np.linalg.lstsq(design, y)[0]
    unexplained = (residual**2).sum(axis=0) / max(total - design.shape[1], 1) / y.var(axis=0, ddof=1)
    return tuple(np.clip(1.0 - unexplained, 0.0, 1.0).tolist())


def _maximum(estimator: Estimator, built: Built, density: Density, notes: list[str]) -> MLFit | None:
    try:
        if built.shop.joint:
            return maximise(estimator.assemble(built.study), estimator.title())
        return maximise(built, estimator.title(), density=density)
    except ConvergenceError as error:
        notes.append(f"There is no ML fit. {error}")
        return None
