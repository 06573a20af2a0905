"""Results for other programs: CSV for spreadsheets, and JSON."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..report.formats import json_ready
from .assessment import HEADLINE, Assessment
from .comparison import Comparison
from .fields import status, threshold_fields
from .fit import Fit
from .fit_view import fit_warnings
from .immunity import immunity_fields

_RANKING = ["elpd", "elpd_diff", "dse", "high_k", "weight", "akaike_weight"]
_IMMUNITY = [f"{kind}_immunity{end}" for kind in ("adjusted", "plain") for end in ("", "_lower", "_upper")]
AVERAGE = "(average)"


def results_table(
    fits: Mapping[str, Fit],
    comparison: Comparison | None,
    failed: Mapping[str, str],
    assessment: Assessment | None = None,
) -> pd.DataFrame:
    """A row for each infection in the assessment's rows, in each model and in their average; then the failures."""
    rows: list[dict[str, Any]] = []
    if assessment:
        own = {**assessment.fits, HEADLINE: replace(assessment.headline, warnings=assessment.warnings)}
        table = results_table(own, None, assessment.failed)
        stands_in = table["model"].map(lambda name: name in own and bool((ml := own[name].ml) and ml.stands_for))
        table.loc[stands_in, ["ml_r0", "aic"]] = np.nan
        assumed = table["model"].map(lambda name: " ".join(own[name].assumptions) if name in own else "")
        rows = table.assign(model="assess: " + table["model"], assumptions=assumed).to_dict("records")
    for name, fit in fits.items():
        for infection in (x.name for x in fit.study.infections):
            row: dict[str, Any] = {"model": name, "infection": infection}
            row["status"] = status(fit)
            if fit.has_r0:
                row |= threshold_fields(fit.r0_draws(infection), fit.ml.value("R0", infection) if fit.ml else np.nan)
            if fit.has_immunity:
                row |= {key: x for key, x in immunity_fields(fit, infection).items() if key in _IMMUNITY}
            row |= {"aic": fit.ml.aic if fit.ml else np.nan, "elpd": fit.loo().elpd, "contacts": fit.contacts}
            row |= comparison.table.loc[name, _RANKING].to_dict() if comparison and name in comparison.fits else {}
            rows.append(row | {"warnings": " ".join(fit_warnings(fit))})
    if comparison and comparison.has_r0:
        for infection in (x.name for x in comparison.study.infections):
            missing = [f"It lacks the failed model {name}." for name in failed]
            warnings = " ".join([*comparison.warnings, *missing])
            row = {"model": AVERAGE, "infection": infection, "status": "warning" if warnings else "ok"}
            rows.append(
                row
                | threshold_fields(comparison.r0_draws(infection), comparison.ml_r0(infection))
                | {"warnings": warnings}
            )
    rows += [{"model": name, "status": "failed", "warnings": error} for name, error in failed.items()]
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("warnings"), "warnings"]]


def _cautions(result: Any) -> list[dict[str, str]]:
    return [{"code": caution.code, "text": str(caution)} for caution in result.warnings]


def results_json(
    title: str, fits: Mapping[str, Fit], comparison: Comparison | None, failed: Mapping[str, str], r0: Any = None
) -> dict[str, Any]:
    models = {}
    for name, fit in fits.items():
        names, ml = [x.name for x in fit.study.infections if fit.has_r0], fit.ml
        models[name] = {
            "estimator": fit.title,
            "infections": {x: threshold_fields(fit.r0_draws(x), ml.value("R0", x) if ml else np.nan) for x in names},
            "converged": fit.converged,
            "warnings": _cautions(fit),
            "parameters": fit.summary().to_dict("index"),
            "ml": ml and {"log_likelihood": ml.log_likelihood, "aic": ml.aic, "bic": ml.bic, "warnings": _cautions(ml)},
            "diagnostics": asdict(fit.diagnostics),
            "contacts": fit.contacts,
            "priors": fit.priors,
            "sera": fit.study.serology.n,
            "left_out": fit.study.serology.left_out,
            "notes": [*fit.study.serology.notes, *fit.notes],
            "seed": fit.seed,
            "assumptions": fit.assumptions,
            "design_effect": fit.design_effect,
            "immunity": {x: immunity_fields(fit, x, r0) for x in fit.study.names} if fit.has_immunity else None,
            "trend": {x: fit.trend(x).to_dict("index") for x in fit.study.names} if fit.has_trend else None,
        }
    compared = None
    if comparison:
        names = [x.name for x in comparison.study.infections if comparison.has_r0]
        compared = {
            "infections": {x: threshold_fields(comparison.r0_draws(x), comparison.ml_r0(x)) for x in names},
            "warnings": _cautions(comparison),
            "method": comparison.method,
            "table": comparison.table.to_dict("index"),
        }
    return json_ready({"title": title, "models": models, "comparison": compared, "failed": failed})


def is_results_table(path: Path) -> bool:
    """Whether any release of this package wrote the CSV file, and nobody has added a column to it."""
    with path.open("rb") as stream:
        header = stream.readline(2000).decode("utf-8", "replace")
    names = header.removesuffix("\r\n").split(",")
    known = {*threshold_fields(np.ones(1), 1.0), *_RANKING, *_IMMUNITY, "aic", "contacts", "assumptions"}
    return names[:3] == ["\ufeffmodel", "infection", "status"] and names[-1] == "warnings" and set(names[3:-1]) <= known
