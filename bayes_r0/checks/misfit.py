"""The warning `misfit`: whether the model fails the predictive checks, and by enough to matter to R0."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..engine.jit import Array
from ..errors import Caution, Note
from ..text import number
from .predictive import Checks

LEAST_P = 0.01
# A misfit is a note if it moves R0 by less than these shares, and prevalence by less than SMALL_GAP.
SMALL_TREND, SMALL_SCATTER, SMALL_GAP = 0.05, 0.1, 0.02


def rescaled_r0(r0: float, factors: Array) -> Array:
    """R0 had the force of infection been multiplied, taking R0 = x / (1 - exp(-x)) as under homogeneous mixing."""
    x = np.geomspace(1e-4, 1e5, 2000)
    return np.interp(factors * np.interp(r0, x / -np.expm1(-x), x), x, x / -np.expm1(-x))


def _hazard_ratios(margins: pd.DataFrame) -> Array:
    """The observed cumulative hazard over the fitted one, in the youngest, middle and oldest age groups."""
    surveys = [x for _, x in margins.groupby("year")] if "year" in margins else [margins]
    counts = [x[["tested", "positive", "expected"]].to_numpy(float) for x in surveys]
    parts = [part for x in counts for part in np.array_split(x, min(3, len(x)))]
    tested, positive, expected = np.array([part.sum(axis=0) for part in parts]).T
    return np.log1p(-(positive + 0.5) / (tested + 1)) / np.log1p(-(expected + 0.5) / (tested + 1))


def check_misfit(checks: Checks, r0: Mapping[str, float], steady: bool = True) -> list[str]:
    """A warning or a note for each infection that fails. `r0` has the estimates, if the model has any.

    `steady` says that the model assumes a steady state with no vaccination.
    """
    found: list[str] = []
    for name, p in checks.p_values.items():
        trend = checks.trend_p_values[name]
        if min(p, trend) >= LEAST_P:
            continue
        margins = checks.margins[checks.margins["infection"] == name]
        tested, share = margins["tested"], margins["expected"] / margins["tested"]
        # The mean squared gap in prevalence that is beyond chance, less two standard errors.
        noise = share * (1 - share) / tested
        excess = np.mean((margins["positive"] / tested - share) ** 2 - noise) - 2 * np.sqrt(2 * np.sum(noise**2)) / len(
            noise
        )
        how = "departs from it in a trend with age" if trend < LEAST_P else "scatters around it by more than chance"
        text, ratios = f"The model does not fit the sera for {name}: prevalence {how}.", _hazard_ratios(margins)
        moved = np.abs(ratios - 1).max()
        if np.isfinite(r0.get(name, np.nan)):
            ends = rescaled_r0(r0[name], np.array([min(ratios.min(), 1), max(ratios.max(), 1)]))
            moved = min(np.abs(ends / r0[name] - 1).max(), moved) if r0[name] > 2 else moved
            text += (
                f" The youngest, middle and oldest sera alone point to an R0 of roughly {number(ends[0])} to"
                f" {number(ends[1])}."
            )
        if moved < (SMALL_TREND if trend < LEAST_P else SMALL_SCATTER) and excess < SMALL_GAP**2:
            found.append(Note(f"{text} That is too little to matter."))
            continue
        text += (
            " Try other steps in age or in time, or an imperfect test."
            if not steady
            else " The likely causes are a change in transmission over time or past vaccination, after which R0 has no"
            " meaning; swapped columns of positives and negatives; and an imperfect test. Rule those out first."
            " Then try another mixing assumption or waning. Allow for overdispersion (the Dirichlet-multinomial"
            " likelihood) last, since it only widens the interval. For a vaccinated population, use the Immunity model."
        )
        found.append(Caution(text, "misfit"))
    return found
