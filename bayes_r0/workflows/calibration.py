"""Do the intervals cover? Simulation-based calibration, coverage, and the planning of a survey's size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..assembly.estimator import Estimator, check_estimator
from ..contacts.estimate import estimate_contacts
from ..data.contact_matrix import Contacts
from ..data.study import Study
from ..errors import InputError, check_count, check_number, warning_codes
from ..progress import wants_progress
from ..report.plots import plot_calibration
from ..results.estimate import Estimate
from ..results.ml_fit import require
from ..sampling.verification import verified
from ..storage.codec import fingerprint
from ..text import printable
from ..versions import __version__
from .batch import check_fit_options
from .fitting import fit
from .parallel import task_seed
from .resumable import run_resumably
from .simulation import checked_parameters, planned, prior_draws, results_at, simulate_diaries, survey_from

_COLUMNS = ["survey", "infection", "truth", "median", "lower", "upper", "rank", "converged", "warnings", "error"]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """`table` has a row for each simulated survey and infection, failed fits included.

    `rank` is the share of posterior draws below the true R0. It is uniform if the truths were drawn
    `from_prior` and the inference is right; at fixed parameters, only nearly so.
    """

    table: pd.DataFrame
    level: float
    from_prior: bool

    def summary(self) -> pd.DataFrame:
        """By infection. A failed fit counts as an interval that missed, and one that did not converge as it stands.

        `coverage_p` is the binomial test of `level`, and `rank_p` the Kolmogorov-Smirnov test of uniform ranks.
        `bias` and `width` are medians, relative to the true R0.
        """
        rows = {}
        for name, x in self.table.groupby("infection", sort=False):
            covered, ranks = (int(((x["lower"] <= x["truth"]) & (x["truth"] <= x["upper"])).sum()), x["rank"].dropna())
            rows[name] = {
                "surveys": len(x),
                "failed": int((x["error"] != "").sum()),
                "not_converged": int((~x["converged"] & (x["error"] == "")).sum()),
                "coverage": covered / len(x),
                "coverage_p": stats.binomtest(covered, len(x), self.level).pvalue,
                "rank_p": stats.kstest(ranks, "uniform").pvalue if len(ranks) else np.nan,
                "bias": (x["median"] / x["truth"] - 1).median(),
                "width": ((x["upper"] - x["lower"]) / x["truth"]).median(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("infection")

    def plot(self) -> Any:
        """The ranks against a uniform distribution, and the estimates against the truth."""
        return plot_calibration(self.table, self.level, self.from_prior)

    def __repr__(self) -> str:
        truths = "drawn from the prior" if self.from_prior else "at fixed parameters"
        errors = [f"FAILED: {text}" for text in dict.fromkeys(self.table["error"]) if text]
        table = self.summary().to_string(float_format="{:.3f}".format)
        return printable("\n".join([f"{self.level:.0%} intervals of R0, with truths {truths}", table, *errors[:5]]))


def _replicate(
    estimator: Any,
    study: Study,
    params: Mapping[str, Any] | None,
    diaries: Mapping[str, Any] | None,
    level: float,
    clustering: float,
    options: Mapping[str, Any],
    seed: int,
) -> list[dict[str, Any]]:
    rng, assembled = np.random.default_rng(seed), verified(estimator, study)
    truth = results_at(
        assembled, prior_draws(assembled, 1, rng) if params is None else checked_parameters(assembled, params)
    )
    surveyed = study.with_serology(survey_from(assembled, truth, rng, clustering))
    settings: dict[str, Any] = {"cores": 1, "progress": False, "seed": seed}
    if diaries is not None:
        sampling = {key: value for key, value in diaries.items() if key in ("participants", "activity", "dispersion")}
        survey = simulate_diaries(estimator.contacts, study.population, seed=int(rng.integers(2**31)), **sampling)
        fitting = {"method": "saturated", "breaks": estimator.contacts.breaks} | {
            k: diaries[k] for k in diaries.keys() - sampling
        }
        estimator = replace(estimator, contacts=estimate_contacts(survey, study.population, **settings | fitting))
    result = fit(estimator, surveyed, **{"ml": False, **settings, **options})
    rows = []
    for infection, true in zip(study.infections, truth["R0"].ravel().tolist(), strict=True):
        r0 = Estimate.of(result.r0_draws(infection.name), level)
        rows.append(
            {
                "infection": infection.name,
                "truth": true,
                "median": r0.median,
                "lower": r0.lower,
                "upper": r0.upper,
                "rank": float((np.sum(r0.draws < true) + rng.uniform()) / (len(r0.draws) + 1)),
                "converged": result.converged,
                "warnings": warning_codes(result.warnings),
            }
        )
    return rows


def calibrate(
    estimator: Estimator,
    study: Study,
    *,
    surveys: int = 200,
    params: Mapping[str, Any] | None = None,
    ages: Any = None,
    n: Any = None,
    age_is: str = "exact",
    diaries: Mapping[str, Any] | None = None,
    level: float = 0.95,
    seed: int = 0,
    executor: Any = None,
    workers: int | None = None,
    folder: str | PathLike[str] | None = None,
    progress: bool | None = None,
    clustering: float = 0.0,
    **options: Any,
) -> Calibration:
    """Simulate `surveys` surveys, fit each, and compare its posterior with the true R0.

    The truths are drawn from the prior, or fixed at `params`. `ages`, `n`, `age_is` and `clustering` are as
    for `simulate`: vary `n` to see what width of interval a survey will buy. With `diaries`, which holds options
    of `simulate_diaries` and `estimate_contacts`, each survey also estimates its contacts from new diaries.
    `executor`, `workers` and `folder` are as for `fit_many`, and `options` go to `fit`.
    """
    check_fit_options(options)
    check_number("level", level, 0, 1, above=True)
    study = planned(study, ages, n, age_is)
    assembled = check_estimator(estimator).assemble(study)
    require(assembled.model.named_vars, "R0")
    if params is not None:
        checked_parameters(assembled, params)
    if diaries is not None and not isinstance(getattr(estimator, "contacts", None), Contacts):
        raise InputError("diaries= needs an estimator with one contact matrix, which is taken as the truth.")
    arguments = (estimator, study, params, diaries, level, clustering, options)
    tasks = {k: partial(_replicate, *arguments, task_seed(seed, k)) for k in range(check_count("surveys", surveys))}
    results = run_resumably(
        tasks, folder, fingerprint((__version__, seed, *arguments)), executor, workers, wants_progress(progress)
    )
    failed = [{"infection": infection.name, "converged": False, "warnings": ""} for infection in study.infections]
    rows = [
        {"survey": k, "error": "", **row}
        for k, result in results.items()
        for row in (result if isinstance(result, list) else [each | result for each in failed])
    ]
    return Calibration(pd.DataFrame(rows, columns=_COLUMNS), level, params is None)
