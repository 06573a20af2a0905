"""A fit by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.study import Study
from ..errors import Caution, InputError
from ..report.display import Displayed
from ..report.view import Section, View
from ..storage.records import stored
from ..text import number
from .estimate import announce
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
