"""`fit_ml`: maximum likelihood, with its checks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..assembly.estimator import Estimator
from ..checks.assumptions import check_assumptions
from ..checks.maximum import check_maximum
from ..checks.misfit import check_misfit
from ..checks.plausibility import check_results
from ..checks.predictive import posterior_checks
from ..checks.refits import Refits
from ..data.study import Study
from ..engine.settings import double_precision, one_blas_thread
from ..errors import ConvergenceError, check_count, check_seed, sorted_findings
from ..results.ml_fit import MLFit
from ..sampling.density import density_of
from ..sampling.design_effect import design_effect
from ..sampling.maximum import Maximum, maximise
from ..sampling.standard_errors import precision
from ..sampling.verification import verified


@one_blas_thread()
@double_precision()
def fit_ml(estimator: Estimator, study: Study, *, starts: int = 8, seed: int = 0) -> MLFit:
    """Maximise the likelihood from several starting points. Uncertain contacts stand at their mean."""
    assembled = verified(estimator, study)
    density = density_of(assembled) if assembled.parameters else None
    maximum = maximise(assembled, check_count("starts", starts, high=10_000), check_seed(seed), density)
    checks = posterior_checks(assembled, {name: value[None] for name, value in maximum.values.items()})
    r0 = dict(zip(study.names, np.ravel(maximum.values.get("R0", ())).tolist(), strict=False))
    findings = check_misfit(checks, r0, assembled.steady)
    if r0 and density is not None:
        with suppress(ConvergenceError):  # priors that exclude the sera have no mode to refit from
            if study.serology.plan is not None:
                assembled = replace(assembled, design_effect=design_effect(assembled, density).divisor)
                density = density_of(assembled)
            findings += check_assumptions(Refits(estimator, assembled, density, np.ravel(maximum.values["R0"])))
    return ml_result(estimator, maximum, findings)


def ml_result(estimator: Estimator, maximum: Maximum, findings: Sequence[str]) -> MLFit:
    """The fit at a maximum. `findings` are the warnings and notes on the model's fit and assumptions."""
    assembled, values = maximum.problem.assembled, maximum.values
    held = [
        f"ML holds {p.name} at its prior mean, as serology alone cannot estimate it."
        for p in assembled.parameters
        if not p.estimable and not p.name.startswith("deviation")
    ]
    if simpler := assembled.context.ml_stands_for:
        held.append(f"This model has no ML estimate of its own. The ML figures and the AIC are those of {simpler}.")
    own = [*check_results(assembled, {name: x[None] for name, x in values.items()}), *check_maximum(maximum)]
    errors, designed = precision(maximum), assembled.study.serology.plan is not None
    cautions, notes = sorted_findings([*assembled.context.notes, *held, *own, *findings])
    return MLFit(
        title=estimator.title(),
        study=assembled.study,
        params={p.name: values[p.name] if p.start.ndim else float(values[p.name]) for p in assembled.parameters},
        values=values,
        log_likelihood=maximum.log_likelihood,
        n_params=len(maximum.point),
        boundary=maximum.boundary,
        warnings=cautions,
        notes=notes,
        estimator=estimator,
        stands_for=simpler,
        standard_errors=errors.errors,
        design_effect=errors.design_effect if designed else None,
        effective_params=errors.n_params if designed else None,
    )
