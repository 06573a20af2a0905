"""The answers to a `Plan`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.study import Study
from ..errors import R0Warning
from ..report.formats import json_ready
from ..report.view import Section
from ..text import probability
from ..vaccination.plan import Plan
from ..vaccination.programme import age_in_words, waning_in_words
from .burden import Burden, burden_weights
from .estimate import Estimate
from .immunity import assumed_r0, percent
from .impact import Impact
from .vaccination import Threshold


def check_plan(plan: Plan, study: Study) -> Plan:
    """Refuse a plan that does not suit the study, before anything is fitted."""
    for name in plan.infections(study):
        plan.programme(study, name)
    if plan.burden_ages is not None:
        burden_weights(plan.burden_ages, plan.burden_weights, int(np.ceil(study.population.top)))
    if plan.r0 is not None:
        assumed_r0(plan.r0, 1000, 0)
    return plan


@dataclass(frozen=True, kw_only=True)
class Answers:
    """For one infection: the coverage `needed` of the dose that `vaccine` describes, and a programme's effects."""

    infection: str
    vaccine: str
    needed: Estimate
    coverage: float | None
    cautions: tuple[str, ...]
    impact: Impact | None
    burden: Burden | None

    def chance(self, coverage: float) -> float:
        """The probability that this coverage is enough."""
        return float(np.mean(self.needed.draws[~np.isnan(self.needed.draws)] <= coverage))

    def needed_in_words(self) -> str:
        if self.needed.lower > 1:
            return "no coverage is enough"
        return self.needed.in_words(lambda x: percent(x) if x <= 1 else "over 100%")

    def lines(self) -> list[str]:
        lines = [f"Coverage needed against {self.infection}: {self.needed_in_words()}.", self.vaccine, *self.cautions]
        if self.coverage:
            chance = probability(self.chance(self.coverage))
            lines.append(f"Probability that a coverage of {100 * self.coverage:g}% is enough: {chance}.")
        return lines

    def sections(self) -> list[Section]:
        found = [Section(f"Vaccination against {self.infection}", self.lines())]
        for view in (x.view() for x in (self.impact, self.burden) if x):
            found += [Section(view.title, view.headline), *view.sections]
        return found

    def to_dict(self) -> dict[str, Any]:
        return json_ready(
            {
                "vaccine": self.vaccine,
                "coverage_needed": {name: getattr(self.needed, name) for name in ("median", "lower", "upper")},
                "probability_none_enough": 1 - self.chance(1.0),
                "probability_enough": self.coverage and self.chance(self.coverage),
                "warnings": self.cautions,
                "impact": self.impact and self.impact.to_dict(),
                "burden": self.burden and self.burden.to_dict(),
            }
        )


def answer(result: Threshold, plan: Plan, programmes: bool = True) -> list[Answers]:
    """One for each infection that the plan is for; none if the result has no R0."""
    first, found = plan.one_dose(), []
    efficacy = plan.efficacy or (first and first.efficacy) or 1.0
    age = first.age if first and plan.age is None else plan.age
    when = "as maternal protection ends" if age is None else f"at {age_in_words(age)}"
    vaccine = (
        f"This is for one dose {when} that protects {100 * efficacy:g}% of those who receive it, with"
        f" {waning_in_words(plan.waning)}."
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", R0Warning)  # the views show them
        for name in plan.infections(result.study) if result.has_r0 else ():
            needed, impact, burden = result.coverage_needed(efficacy, name, age=age, waning=plan.waning), None, None
            if programmes and (programme := plan.programme(result.study, name)):
                impact = result.impact(programme, name)
                if plan.burden_ages is not None:
                    burden = result.burden(programme, plan.burden_ages, plan.burden_weights, name)
            more = (*needed.warnings, *(impact.warnings if impact else ()))
            found.append(
                Answers(
                    infection=name,
                    vaccine=vaccine,
                    needed=needed,
                    coverage=plan.coverage,
                    cautions=tuple(x for x in dict.fromkeys(more) if x not in result.warnings),
                    impact=impact,
                    burden=burden,
                )
            )
    return found
