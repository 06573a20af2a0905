"""Results for other programs: CSV for spreadsheets, and JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..report.formats import json_ready
from .comparison import Comparison
from .estimate import Estimate
from .fit import Fit
from .fit_view import fit_warnings

_RANKING = ["elpd", "elpd_diff", "dse", "high_k", "weight", "akaike_weight"]
AVERAGE = "(average)"


def _threshold(draws: np.ndarray, ml: float) -> dict[str, float]:
    r0 = Estimate.of(draws)
    ends = {"": r0.median, "_lower": r0.lower, "_upper": r0.upper}
    p_c = {f"p_c{end}": 1 - 1 / max(x, 1.0) for end, x in ends.items()}
    return {f"r0{end}": x for end, x in ends.items()} | {"ml_r0": ml} | p_c


def results_table(fits: Mapping[str, Fit], comparison: Comparison | None, failed: Mapping[str, str]) -> pd.DataFrame:
    """One row for each model and infection, then the average, then the models that failed."""
    rows: list[dict[str, Any]] = []
    for name, fit in fits.items():
        for infection in (x.name for x in fit.study.infections):
            row: dict[str, Any] = {"model": name, "infection": infection}
            row["status"] = "not converged" if not fit.converged else "warning" if fit.warnings else "ok"
            if fit.has_r0:
                row |= _threshold(fit.r0_draws(infection), fit.ml.value("R0", infection) if fit.ml else np.nan)
            row |= {"aic": fit.ml.aic if fit.ml else np.nan, "elpd": fit.loo().elpd, "contacts": fit.contacts}
            row |= comparison.table.loc[name, _RANKING].to_dict() if comparison and name in comparison.fits else {}
            rows.append(row | {"warnings": " ".join(fit_warnings(fit))})
    if comparison and comparison.has_r0:
        for infection in (x.name for x in comparison.study.infections):
            missing = [f"It lacks the failed model {name}." for name in failed]
            warnings = " ".join([*comparison.warnings, *missing])
            row = {"model": AVERAGE, "infection": infection, "status": "warning" if warnings else "ok"}
            rows.append(
                row | _threshold(comparison.r0_draws(infection), comparison.ml_r0(infection)) | {"warnings": warnings}
            )
    rows += [{"model": name, "status": "failed", "warnings": error} for name, error in failed.items()]
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("warnings"), "warnings"]]


def _cautions(result: Any) -> list[dict[str, str]]:
    return [{"code": caution.code, "text": str(caution)} for caution in result.warnings]


def results_json(
    title: str, fits: Mapping[str, Fit], comparison: Comparison | None, failed: Mapping[str, str]
) -> dict[str, Any]:
    models = {}
    for name, fit in fits.items():
        names, ml = [x.name for x in fit.study.infections if fit.has_r0], fit.ml
        models[name] = {
            "estimator": fit.title,
            "infections": {x: _threshold(fit.r0_draws(x), ml.value("R0", x) if ml else np.nan) for x in names},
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
        }
    compared = None
    if comparison:
        names = [x.name for x in comparison.study.infections if comparison.has_r0]
        compared = {
            "infections": {x: _threshold(comparison.r0_draws(x), comparison.ml_r0(x)) for x in names},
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
    known = {*_threshold(np.ones(1), 1.0), *_RANKING, "aic", "contacts"}
    return names[:3] == ["\ufeffmodel", "infection", "status"] and names[-1] == "warnings" and set(names[3:-1]) <= known
