"""Sentences that several kinds of result share."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..data.study import Study
from ..errors import R0Warning
from ..report.view import Section
from ..text import number
from .estimate import Estimate
from .vaccination import Threshold

ASSUMPTIONS = (
    "The infection is at endemic equilibrium: the force of infection at each age has not changed over the "
    "lifetimes of those surveyed.",
    "Nobody was vaccinated, and the sera represent the population at each age.",
    "The infectious period is short beside a lifetime, and infection does not change mortality.",
)


def interval_text(median: float, lower: float, upper: float) -> str:
    return "-" if np.isnan(median) else f"{number(median)} ({number(lower)} to {number(upper)})"


def r0_sentence(name: str, draws: np.ndarray, ml: float | None, what: str = "R0", label: str = "ML") -> str:
    r0 = Estimate.of(draws)
    p_c = [1 - 1 / max(x, 1.0) for x in (r0.median, r0.lower, r0.upper)]
    beside = "" if ml is None else f"; {label} {number(ml)}"
    return f"{what} for {name}: {r0}{beside}. Immunisation threshold p_c: {p_c[0]:.1%} ({p_c[1]:.1%} to {p_c[2]:.1%})."


def study_section(study: Study, notes: Sequence[str] = (), steady: bool = True) -> Section:
    return Section("Data and assumptions", [*study.describe(), *notes, *ASSUMPTIONS * steady], detail=True)


def vaccination_section(
    result: Threshold, efficacy: float | None = None, coverage: float | None = None
) -> list[Section]:
    """One section if a vaccine is described, or else none."""
    if not result.has_r0 or (efficacy, coverage) == (None, None):
        return []
    lines, efficacy = [], efficacy or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", R0Warning)  # the view shows them
        for name in (x.name for x in result.study.infections):
            x = result.coverage_needed(efficacy, name)
            lines.append(f"Coverage needed against {name}: {x.median:.1%} ({x.lower:.1%} to {x.upper:.1%}).")
            lines += x.warnings[len(result.warnings) :]
            if coverage:
                chance = result.probability_enough(coverage, efficacy, name)
                shown = "over 0.99" if chance > 0.99 else "under 0.01" if chance < 0.01 else f"{chance:.2f}"
                lines.append(f"Probability that a coverage of {100 * coverage:g}% is enough: {shown}.")
    lines.append("This is for lifelong protection, given as maternal protection ends, whatever a person's contacts.")
    return [Section(f"Vaccination at an efficacy of {100 * efficacy:g}%", lines)]


def design_sentence(study: Study, effect: float | None) -> list[str]:
    if effect is None:
        return []
    return [
        f"The survey's design effect is {effect:.3g}: its {study.serology.n:,} people tell as much as"
        f" {study.serology.n / effect:,.0f} who were sampled at random. The results allow for that."
    ]
