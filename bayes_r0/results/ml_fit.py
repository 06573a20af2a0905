"""A fit by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from ..assembly.estimator import Estimator
from ..data.study import Study
from ..engine.settings import double_precision, one_blas_thread
from ..errors import Caution, ConvergenceError, InputError, check_count, check_number, check_seed
from ..report.display import Displayed
from ..report.view import Section, View
from ..sampling.intervals import profile_ends, resampled
from ..sampling.maximum import maximise
from ..sampling.verification import verified
from ..storage.records import stored
from ..text import number
from .estimate import Estimate, announce
from .wording import design_sentence, study_section

NO_R0 = (
    "Sera cannot tell the antibodies of a vaccine from those of an infection, so in a vaccinated population they do"
    " not show how fast the infection spreads. Take R0 from a survey before vaccination or from the literature, and"
    " pass it to r_current(r0=...)."
)


@stored("MLFit")
@dataclass(frozen=True, eq=False, repr=False)
class MLFit(Displayed):
    """The maximum-likelihood fit.

    `params` holds the parameters, and `values` those and all derived quantities. `boundary` names the
    parameters at an end of their range, which still count in `n_params`. Where a model has no ML estimate of its
    own, `stands_for` names the simpler one that was fitted.

    `standard_errors` has those of the parameters and of R0. With weights, clusters or strata they follow the design,
    `design_effect` is the factor by which that raises the variance, and AIC counts `effective_params`.
    """

    title: str
    study: Study
    params: Mapping[str, Any]
    values: Mapping[str, np.ndarray]
    log_likelihood: float
    n_params: int
    boundary: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()
    stands_for: str = ""
    standard_errors: Mapping[str, Any] = field(default_factory=dict)
    design_effect: float | None = None
    effective_params: float | None = None
    estimator: Estimator | None = None

    @property
    def label(self) -> str:
        """What to call it beside a posterior."""
        return f"ML of {self.stands_for}" if self.stands_for else "ML"

    @property
    def aic(self) -> float:
        return 2 * (self.effective_params or self.n_params) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """With the number of people as the sample size."""
        return float(
            (self.effective_params or self.n_params) * np.log(self.study.serology.n / (self.design_effect or 1))
            - 2 * self.log_likelihood
        )

    def value(self, name: str, infection: str | None = None) -> float:
        """R0, p_c or mean_age for one infection."""
        return float(np.ravel(require(self.values, name))[self.study.position(infection)])

    def r0(self, infection: str | None = None) -> float:
        announce(self.warnings)
        return self.value("R0", infection)

    def p_c(self, infection: str | None = None) -> float:
        announce(self.warnings)
        return self.value("p_c", infection)

    def mean_age(self, infection: str | None = None) -> float:
        return self.value("mean_age", infection)

    def _refittable(self) -> Estimator:
        require(self.values, "R0")
        if self.estimator is None:
            raise InputError("This saved fit does not hold its model. Make it again with fit_ml(estimator, study).")
        if not self.n_params:
            raise InputError("Every parameter is fixed, so R0 has no interval. Leave one free.")
        announce(self.warnings, 4)
        return self.estimator

    @one_blas_thread()
    @double_precision()
    def profile_interval(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The ML value of R0, with every value that a likelihood-ratio test would not reject.

        An end that the sera leave open is 0 or infinity. The test allows for a survey's design effect, but contacts
        and an uncertain test stay at their mean.
        """
        drop = stats.chi2.ppf(check_number("level", level, 0, 0.9999, above=True), 1) / 2 * (self.design_effect or 1.0)
        assembled = verified(self._refittable(), self.study)
        lower, upper = profile_ends(assembled, self.params, self.study.position(infection), drop)
        return Estimate(self.value("R0", infection), lower, upper, level, self.warnings)

    @one_blas_thread()
    @double_precision()
    def bootstrap_interval(
        self, infection: str | None = None, level: float = 0.95, *, replicates: int = 1000, seed: int = 0
    ) -> Estimate:
        """The ML value of R0, with the percentiles of its refits to resampled sera, which are in `.draws`.

        People are resampled, or clusters if there are any, within strata. Contacts and an uncertain test stay at
        their mean.
        """
        estimator, rng, found = self._refittable(), np.random.default_rng(check_seed(seed)), []
        position = self.study.position(infection)
        for _ in range(check_count("replicates", replicates, 2)):
            try:
                study = self.study.with_serology(resampled(self.study.serology, rng))
                found.append(np.ravel(maximise(estimator.assemble(study), starts=2).values["R0"])[position])
            except (ConvergenceError, InputError):
                found.append(np.nan)
        failed = int(np.isnan(found).sum())
        lost = [Caution(f"{failed} of the {replicates} resamples gave no R0, and were left out.", "undefined")]
        estimate = Estimate.of(np.array(found), level, [*self.warnings, *lost * bool(failed)])
        return replace(estimate, median=self.value("R0", infection))

    def view(self) -> View:
        return ml_view(self)


def require(values: Mapping[str, Any], name: str) -> Any:
    if name not in values and any(key.startswith("adjusted_immunity") for key in values):
        raise InputError(f"Immunity gives no {name}. {NO_R0}")
    if name not in values:
        raise InputError(
            f"This model has no {name}: a force of infection alone does not determine it. Use it in "
            "Eigenfunction, Waifw, SeparableMixing or MeanAge, or give SharedFrailty contacts."
        )
    return values[name]


def ml_lines(ml: MLFit) -> list[str]:
    edge = [f"ML is on the boundary for {', '.join(ml.boundary)}."] if ml.boundary else []
    return [
        f"{ml.label}: log-likelihood {ml.log_likelihood:.3f}, AIC {ml.aic:.3f}, BIC {ml.bic:.3f}, "
        f"{ml.n_params} parameter{'s' * (ml.n_params != 1)}.",
        *edge,
    ]


def ml_view(ml: MLFit) -> View:
    headline = [
        f"R0 for {x.name}: {number(ml.value('R0', x.name))}. Immunisation threshold p_c: {ml.value('p_c', x.name):.1%}."
        for x in (ml.study.infections if "R0" in ml.values else ())
    ]
    shown = ("mean_age", "adjusted_immunity", "plain_immunity")
    values = [
        f"{name} = {' '.join(map(number, np.ravel(value)))}"
        for name, value in {**ml.params, **{key: x for key, x in ml.values.items() if key.startswith(shown)}}.items()
        if not name.startswith("deviation")
    ]
    errors = "; ".join(f"{name} {' '.join(map(number, np.ravel(x)))}" for name, x in ml.standard_errors.items())
    values += [f"Standard errors: {errors}."] * bool(errors)
    headline += design_sentence(ml.study, ml.design_effect)
    sections = [
        Section("Estimates", [*values, *ml_lines(ml)]),
        study_section(ml.study, ml.notes, "mean_age" in ml.values),
    ]
    return View(
        f"{ml.title}, by maximum likelihood" + f" as {ml.stands_for}" * bool(ml.stands_for),
        headline,
        ml.warnings,
        sections,
    )
