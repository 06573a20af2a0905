"""The first screen: the answer, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...report.html import embedded
from ...report.page_plots import plot_answer
from ..estimate import Estimate
from ..immunity import immunity_lines, percent
from ..wording import design_sentence
from .contents import AVERAGED, RECOMMENDED, Contents
from .plain import GRAVE, plain_lines, plain_warnings

R0_MEANS = (
    "R0 is the number of people whom one case would infect if nobody were immune. Each figure is the middle of the"
    " values that the data and assumptions allow, and its interval holds 95% of them."
)
ALLOWS_FOR = {
    RECOMMENDED: "The interval allows for chance in the survey, and for a contact pattern that is only roughly right."
    " In simulations with a borrowed contact matrix it missed about one time in ten, nearly always by being too high.",
    AVERAGED: "The interval allows for chance in the survey and for the choice between the models that were fitted."
    " It is too narrow if they all share a wrong assumption about who mixes with whom.",
}
ONE_MODEL = (
    "The interval holds only if this one model is right about who mixes with whom, which sera cannot confirm. Other"
    " reasonable assumptions can move the answer well outside it."
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """`figures` have a label, a value and an interval. `grade` is "sound", "caution" or "unusable"."""

    source: str
    figures: Sequence[tuple[str, str, str]]
    lines: Sequence[str]
    grade: str
    trust: str
    warnings: Sequence[tuple[str, str]]
    reasons: Sequence[str]
    picture: Any


def _figure(label: str, text: str) -> tuple[str, str, str]:
    value, _, interval = text.removesuffix(")").partition(" (")
    return label, value.capitalize(), interval and f"95% interval {interval}"


def _grade(contents: Contents, cautions: Sequence[Any]) -> tuple[str, str]:
    if any(caution.code in GRAVE for caution in cautions):
        return "unusable", "Do not base policy on these figures."
    if cautions or contents.failed or contents.warnings or (contents.assessment and contents.assessment.failed):
        return "caution", "Use these figures with caution."
    return "sound", "No check found a problem."


def _with_r0(contents: Contents, name: str, result: Any) -> dict[str, Any]:
    names, answers = result.study.names, {x.infection: x for x in contents.answers[name]}
    figures, lines = [], [*dict.fromkeys(x.vaccine.replace("This", "The coverage") for x in answers.values()), R0_MEANS]
    for infection in names:
        figures.append(_figure(f"R0 for {infection}", Estimate.of(result.r0_draws(infection)).in_words()))
        if infection in answers:
            figures.append(_figure(f"Coverage needed against {infection}", answers[infection].needed_in_words()))
    reasons = [
        ALLOWS_FOR.get(name, ONE_MODEL),
        "It assumes that nobody was vaccinated, and a steady state of infection.",
    ]
    described = "; ".join(f"{label}: {value}, {interval}" for label, value, interval in figures)
    picture = embedded(plot_answer({x: result.r0_draws(x) for x in names}), f"How likely each R0 is. {described}")
    return {"figures": figures, "lines": lines, "reasons": reasons, "picture": picture}


def _without_r0(contents: Contents, fit: Any) -> dict[str, Any]:
    figures, lines, names = [], [], fit.study.names
    for name in names:
        if fit.has_immunity:
            estimate = Estimate.of(fit.immunity_draws("adjusted_immunity", name))
            figures.append(_figure(f"Contact-adjusted immunity to {name}", estimate.in_words(percent)))
            lines += immunity_lines(fit, name, contents.plan.r0)[1:]
        elif not fit.has_trend:
            age = Estimate.of(fit.draws.flat()["mean_age"].reshape(-1, len(names))[:, fit.study.position(name)])
            figures.append(_figure(f"Mean age at infection with {name}, in years", age.in_words()))
        else:
            trend = fit.trend(name)
            for year in np.array(trend.index)[[len(trend) // 2, -1]]:
                rate = Estimate(*trend.loc[year].iloc[:3]).in_words(percent)
                figures.append(_figure(f"Yearly force of infection of {name} in {year:g}", rate))
    lines.append(
        "The sera give no R0, because they cannot tell the antibodies of a vaccine from those of an infection."
        if fit.has_immunity
        else "This analysis gives no R0. It estimates the force of infection, the rate at which susceptible people are"
        " infected."
    )
    reasons = ["The interval allows for chance in the survey.", "It holds only if the model's assumptions are right."]
    picture = embedded(fit.plot(), "The share who are seropositive by age, as observed and as fitted", fit.plot)
    return {"figures": figures, "lines": lines, "reasons": reasons, "picture": picture}


def verdicts(contents: Contents) -> list[Verdict]:
    found = []
    for name, result in contents.leading.items():
        parts = _with_r0(contents, name, result) if result.has_r0 else _without_r0(contents, result)
        fits = [fit for fit, _ in result.weighted_fits()] if name != AVERAGED else []
        stated = [x for fit in fits for x in (*fit.assumptions, *design_sentence(fit.study, fit.design_effect))]
        parts["reasons"] += plain_lines(stated, contents.own_words)
        cautions = [*result.warnings, *(x for each in contents.answers.get(name, ()) for x in each.cautions)]
        grade, trust = _grade(contents, result.warnings)
        source = name if name in (RECOMMENDED, AVERAGED) else f"the model named “{contents.marked(name)}”"
        if cautions and grade == "sound":
            grade, trust = "caution", "No check found a problem with R0, but read this about the vaccine."
        warnings = plain_warnings(cautions, contents.own_words)
        found.append(Verdict(source=source, grade=grade, trust=trust, warnings=warnings, **parts))
    return found
