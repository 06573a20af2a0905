"""`fit`: from an estimator and a study to a checked posterior."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from ..assembly.assembled import AssembledModel
from ..assembly.context import EQUATIONS, Variant
from ..assembly.estimator import Estimator
from ..checks.assumptions import check_assumptions
from ..checks.further_data import explained
from ..checks.misfit import check_misfit
from ..checks.plausibility import check_results
from ..checks.predictive import CHECKED_DRAWS, posterior_checks
from ..checks.prior_influence import check_prior
from ..checks.refits import Refits
from ..data.study import Study
from ..engine.settings import double_precision, one_blas_thread, untraced_graphs
from ..errors import ConvergenceError, InputError, check_flag, sorted_findings
from ..progress import follows_progress, wants_progress
from ..results.estimate import Estimate
from ..results.fit import Fit
from ..sampling.cut import contact_share
from ..sampling.density import density_of, flatten
from ..sampling.design_effect import design_effect
from ..sampling.draws import uncertain_contacts
from ..sampling.maximum import maximise
from ..sampling.nuts import Sampler, resolve_seed
from ..sampling.verification import verified
from ..storage.records import set_fields
from ..versions import versions
from .ml_fitting import ml_result
from .runs import named_results, sample


@follows_progress
@one_blas_thread()
@double_precision()
@untraced_graphs()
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
    `target_accept` that were not given. Repeats get ten times the first run's time, but at least one minute
    and at most ten. Uncertain contacts are not altered by the sera, unless `joint`.
    `progress` is by default shown in a terminal or notebook.
    """
    began, seed = perf_counter(), resolve_seed(seed)
    asked = {"draws": draws, "tune": tune, "target_accept": target_accept}
    given: dict = {name: value for name, value in asked.items() if value is not None}
    sampler = Sampler(chains=chains, cores=cores, **given)
    check_flag("ml", ml)
    assembled = verified(estimator, study, Variant(joint=check_flag("joint", joint)))
    mode = _contact_mode(assembled, joint)
    if not assembled.parameters:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Use fit_ml or evaluate.")
    effect = None if study.serology.plan is None else design_effect(assembled, density_of(assembled))
    assembled = replace(assembled, design_effect=effect.divisor) if effect else assembled
    density = density_of(assembled, [matrix.variable for matrix in uncertain_contacts(assembled)])
    prepared = perf_counter()
    run = sample(estimator, assembled, density, sampler, given, seed, wants_progress(progress))
    sampled = run
    if effect and effect.rescaling is not None:
        points = effect.rescaled(run.points)
        run = replace(
            run,
            points=points,
            draws=replace(run.draws, values=named_results(density, density.results(points), sampler.chains)),
        )
    flat = run.draws.flat()

    findings = [*assembled.context.notes, *run.findings, *check_results(assembled, flat)]
    influence: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    intervals, medians = None, {}
    if "R0" in flat:
        own = [name for name in density.sizes if joint and name.startswith("contacts")]
        before, skipped = sampled.draws.flat(), {*own, *assembled.context.assumed}
        influence, more = check_prior(
            assembled, *density.on_log_scale(sampled.points, before), before["R0"], run.block, skipped
        )
        findings += more
        r0 = [Estimate.of(x) for x in flat["R0"].reshape(len(run.points), -1).T]
        intervals = np.array([(x.lower, x.upper) for x in r0])
        medians = {name: x.median for name, x in zip(study.names, r0, strict=True)}
        if run.block:
            shares = tuple(contact_share(x.draws, run.block) for x in r0)
        elif joint:
            shares = tuple(
                explained(np.log(flat["R0"].reshape(len(run.points), -1)), flatten([flat[x] for x in own], 1)).tolist()
            )
    checks = posterior_checks(assembled, run.draws.flat(CHECKED_DRAWS))
    doubts, best = check_misfit(checks, medians, assembled.steady), None
    # Refits and ML take uncertain contacts at their mean.
    fixed = verified(estimator, study, Variant(design_effect=assembled.design_effect)) if joint else assembled
    density = density_of(fixed) if joint else density
    if medians:
        doubts += check_assumptions(Refits(estimator, fixed, density, np.array(list(medians.values())), intervals))
    checked = perf_counter()
    try:
        best = (
            ml_result(
                estimator, maximise(replace(fixed, design_effect=1.0) if effect else fixed, density=density), doubts
            )
            if ml
            else None
        )
    except ConvergenceError as error:
        findings.append(f"There is no ML fit. {error}")
    cautions, notes = sorted_findings([*findings, *doubts])
    described = assembled.context.parameters.described
    result = Fit(
        title=estimator.title(),
        estimator=estimator,
        study=study,
        draws=run.draws,
        ml=best,
        diagnostics=run.diagnostics,
        checks=checks,
        warnings=cautions,
        notes=notes,
        priors={name: text for name, text in described.items() if not name.startswith("contacts")},
        sampler=run.sampler,
        seed=seed,
        versions=versions(),
        contacts=mode,
        contact_share=shares,
        prior_influence=influence,
        block=run.block,
        timings={
            "build": prepared - began,
            "sampling": run.seconds,
            "post-processing": checked - prepared - run.seconds,
            "ml": perf_counter() - checked,
        },
        equations=EQUATIONS,
        design_effect=effect.value if effect else None,
        divisor=assembled.design_effect,
        assumptions=tuple(assembled.context.assumptions),
    )
    set_fields(result, assembled=assembled)
    return result


def _contact_mode(assembled: AssembledModel, joint: bool) -> str:
    uncertain = [matrix for matrix in assembled.context.contacts if matrix.contacts.draws]
    if joint and (not uncertain or uncertain_contacts(assembled)):
        raise InputError("joint=True needs contacts from estimate_contacts: a matrix or a stack has no model to join.")
    return "joint" if joint else "cut" if uncertain else "fixed" if assembled.context.contacts else "none"
