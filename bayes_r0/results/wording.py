"""Sentences that several kinds of result share."""

from collections.abc import Sequence

import numpy as np

from ..data.study import Study
from ..report.view import Section
from ..text import number
from .estimate import Estimate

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


def design_sentence(study: Study, effect: float | None) -> list[str]:
    if effect is None:
        return []
    return [
        f"The survey's design effect is {effect:.3g}: its {study.serology.n:,} people tell as much as"
        f" {study.serology.n / effect:,.0f} who were sampled at random. The results allow for that."
    ]
