"""Which further data would narrow the interval of R0 most.

For each posterior draw, the results of a new study are simulated. The share of the variance of log R0 that a
regression on those results explains is what that study would be expected to remove.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from ..assembly.assembled import AssembledModel
from ..engine.jit import Array
from ..sampling.draws import at_draws

PANEL, ADULTS, ADULT_AGES = 300, 1000, (20.0, 60.0)
STUDIES = {
    "assay": f"a validation of the test on {PANEL} known positives and {PANEL} known negatives",
    "adults": f"{ADULTS:,} more sera from adults",
    "diaries": "local contact diaries (taken to halve the doubt about who infects whom)",
}


def explained(y: Array, predictors: Array) -> Array:
    """The adjusted R² of each column of y, draws first."""
    design = np.column_stack([np.ones(len(y)), predictors])
    residual = y - design @ np.linalg.lstsq(design, y)[0]
    unexplained = (residual**2).sum(axis=0) / max(len(y) - design.shape[1], 1) / y.var(axis=0, ddof=1)
    return np.clip(1.0 - unexplained, 0.0, 1.0)


def _logits(chances: Array, people: int, rng: np.random.Generator) -> Array:
    """The simulated results of testing `people` at each of these chances (columns), and their squares."""
    logits = special.logit((rng.binomial(people, np.clip(chances, 0, 1)) + 0.5) / (people + 1))
    return np.hstack([logits, logits**2])


def variance_shares(assembled: AssembledModel, values: Mapping[str, Array], position: int) -> dict[str, float]:
    """The shares of the variance of log R0 due to the "test" and to "mixing", and that `STUDIES` would remove."""
    kit, rng = assembled.kits[position], np.random.default_rng(0)
    log_r0 = np.log(values["R0"].reshape(len(values["R0"]), -1)[:, position])
    first, last = np.minimum(ADULT_AGES, [kit.breaks[-1] / 2, kit.breaks[-1]])
    ages = np.linspace(first, last, 5)
    susceptible = assembled.susceptibility.at(ages[:-1], ages[1:]).each[position]
    adults = at_draws(
        assembled, [assembled.observation.assays_at(ages[:-1], ages[1:])[position].positive(susceptible)], values
    )[0]
    white = values[kit.name("deviation")]
    results = {
        "mixing": white,
        "adults": _logits(np.nan_to_num(adults), ADULTS // 4, rng),
        # Noise of variance 1/3 on a standard normal leaves it a standard deviation of 1/2.
        "diaries": white + rng.normal(size=white.shape) / np.sqrt(3),
    }
    if accuracy := [x for x in assembled.observation.assays[position] if not isinstance(x, float)]:
        known = np.column_stack(at_draws(assembled, accuracy, values))
        results |= {"test": np.hstack([known, known**2]), "assay": _logits(known, PANEL, rng)}
    return {name: float(explained(log_r0, x)) for name, x in results.items()}


def advice(infection: str, shares: Mapping[str, float]) -> str:
    """What makes the interval wide, and what would narrow it."""
    test = shares.get("test", 0.0)
    causes = (
        f"Doubt about who infects whom accounts for {shares['mixing']:.0%} of the variance of log R0 for {infection}"
    )
    causes += f", and doubt about the test for {test:.0%}" * ("test" in shares)
    causes += "; the two overlap." if shares["mixing"] + test > 1.05 else "."
    gains = sorted(
        ((1 - np.sqrt(1 - shares[key]), text) for key, text in STUDIES.items() if key in shares), reverse=True
    )
    (most, best), others = gains[0], ", and ".join(f"{gain:.0%} for {text}" for gain, text in gains[1:])
    return f"{causes} The interval would narrow most, by about {most:.0%}, with {best}. That compares with {others}."
