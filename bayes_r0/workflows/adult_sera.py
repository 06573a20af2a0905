"""Would more adult sera change R0? The check of Goeyvaerts et al. (2010), section 5.4."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..assembly.estimator import Estimator
from ..data.serology import MISSING, NEGATIVE, POSITIVE
from ..data.study import Study
from ..errors import MAX_PEOPLE, InputError, check_count, check_number, warning_codes
from ..results.estimate import Estimate
from .fitting import fit


def with_adults(study: Study, prevalence: float, n: int, ages: Sequence[float] | None, infection: str | None) -> Study:
    """The study with `n` invented sera, spread over `ages` like the population, of which `prevalence` are positive."""
    position, sera = study.position(infection), study.serology
    if sera.columns:
        raise InputError(
            "Invented sera have no weight, cluster, year or titre, so they cannot join this survey. Use assess."
        )
    low, high = (np.ceil(study.oldest(position)), study.population.top) if ages is None else ages
    if not 0 <= low < high <= study.population.top:
        raise InputError(f"The added sera need ages=(low, high) within the population, up to {study.population.top:g}.")
    edges = np.append(np.arange(low, high), high)
    sizes = study.population.sizes(edges)
    # Rounding running totals spreads the few negatives evenly, with no random draw.
    so_far = np.round(check_count("n", n, high=MAX_PEOPLE) * np.r_[0.0, np.cumsum(sizes)] / sizes.sum())
    positive = np.diff(np.round(so_far * check_number("prevalence", prevalence, 0, 1)))
    results = np.full((2 * len(sizes), sera.results.shape[1]), MISSING)
    results[:, position] = np.repeat([POSITIVE, NEGATIVE], len(sizes))
    note = f"{n:,} invented sera, aged {low:g} to {high:g} with prevalence {prevalence:g}, were added."
    return study.with_serology(
        sera.with_rows(
            np.r_[sera.lower, edges[:-1], edges[:-1]],
            np.r_[sera.upper, edges[1:], edges[1:]],
            np.r_[sera.results, results],
            np.r_[sera.count, positive, np.diff(so_far) - positive],
            note,
        )
    )


def adult_sera_check(
    estimators: Estimator | Mapping[str, Estimator],
    study: Study,
    *,
    prevalence: float,
    n: int = 1000,
    ages: Sequence[float] | None = None,
    infection: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """R0 without and with `n` invented sera of this `prevalence`, by default older than all the real ones.

    `options` go to `fit`. The table has two rows for each estimator.
    """
    named = estimators if isinstance(estimators, Mapping) else {estimators.title(): estimators}
    studies = {"as surveyed": study, "with adults": with_adults(study, prevalence, n, ages, infection)}
    rows = {}
    for name, estimator in named.items():
        for label, each in studies.items():
            result = fit(estimator, each, **options)
            r0 = Estimate.of(result.r0_draws(infection))
            rows[name, label] = {
                "r0": r0.median,
                "r0_lower": r0.lower,
                "r0_upper": r0.upper,
                "ml_r0": result.ml.value("R0", infection) if result.ml else np.nan,
                "warnings": warning_codes(result.warnings),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "sera"])
