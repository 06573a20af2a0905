"""The analysis that we recommend: one R0, and how it changes with each assumption."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..checks.equilibrium import Change
from ..checks.loo import fit_in_words, standard_error
from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, warning_codes
from ..report.display import Displayed
from ..report.formats import json_ready
from ..report.plots import flagged, plot_assumptions
from ..report.view import Section, View
from ..storage.netcdf import write_record
from ..storage.records import stored
from ..text import number
from .arviz_groups import draw_groups, observed_group
from .comparison import r0_columns
from .fields import status, threshold_fields
from .fit import Fit
from .page.contents import Contents
from .page.writing import Reported
from .vaccination import Threshold
from .wording import design_sentence, interval_text, r0_sentence, study_section

HEADLINE = "headline"


@stored("Assessment")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Threshold, Displayed, Reported):
    """The result of `assess`. R0 and all that follows from it are those of the fit `fits["headline"]`.

    `fits` has a fit for each changed assumption, `labels` says what each one changes, and `failed` has the errors
    of those that failed. `equilibrium` has each infection's test of a change over time. `advice` says what makes
    the interval wide, from the shares of variance in `variance_shares`.
    """

    study: Study
    fits: Mapping[str, Fit]
    labels: Mapping[str, str]
    failed: Mapping[str, str]
    equilibrium: tuple[Change, ...]
    variance_shares: Mapping[str, Mapping[str, float]]
    advice: tuple[str, ...]
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...]
    seed: int

    @property
    def headline(self) -> Fit:
        """The fit that gives the answer."""
        return self.fits[HEADLINE]

    @property
    def has_r0(self) -> bool:
        return True

    @property
    def converged(self) -> bool:
        return self.headline.converged

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the headline assumes and the sera cannot confirm."""
        return self.headline.assumptions

    @property
    def table(self) -> pd.DataFrame:
        """R0 and the threshold under each assumption, with how well it predicts the sera.

        `elpd_diff` is the gain in elpd over the headline, and `dse` its standard error. A failed row has only its
        `status` and its error under `warnings`.
        """
        rows, best = {}, self.headline.loo()
        for name, label in self.labels.items():
            if name in self.failed:
                rows[name] = {"assumption": label, "status": "failed", "warnings": self.failed[name]}
                continue
            fit, row = self.fits[name], dict[str, Any](assumption=label)
            for position, infection in enumerate(self.study.names):
                ml = fit.ml.value("R0", infection) if fit.ml and not fit.ml.stands_for else np.nan
                suffix = r0_columns(self.study, position)[0].removeprefix("r0")
                row |= {key + suffix: x for key, x in threshold_fields(fit.r0_draws(infection), ml).items()}
            gain = fit.loo().pointwise - best.pointwise
            row |= {
                "elpd": fit.loo().elpd,
                "elpd_diff": float(best.count @ gain),
                "dse": standard_error(gain, best.count),
            }
            rows[name] = row | {"status": status(fit), "warnings": warning_codes(fit.warnings)}
        return pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows)).rename_axis("row")

    def r0_draws(self, infection: str | None = None) -> Array:
        """The headline's draws of R0."""
        return self.headline.r0_draws(infection)

    def weighted_fits(self) -> Sequence[tuple[Any, float]]:
        return [(self.headline, 1.0)]

    def plot(self) -> Any:
        """R0 and the immunisation threshold under each assumption, against the headline's interval."""
        table = self.table
        columns = {name: r0_columns(self.study, k) for k, name in enumerate(self.study.names)}
        labels = [f"{x.assumption}{_MARKS.get(x.status, '')}" for x in table.itertuples()]
        estimates = {name: table[each].to_numpy(float) for name, each in columns.items()}
        figure = plot_assumptions(estimates, labels, _fit_words(table), " ".join(self.assumptions))
        return flagged(figure, warning_codes(self.warnings))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file that holds all the fits. ArviZ opens it as the headline."""
        groups = draw_groups(self.headline.draws) | {"observed_data": observed_group(self.study.serology)}
        write_record(replace(self, fits={name: fit.self_contained() for name, fit in self.fits.items()}), groups, path)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, as in the JSON of `bayes-r0 run`."""
        ml = self.headline.ml
        return json_ready(
            {
                "infections": {
                    x: threshold_fields(self.r0_draws(x), ml.value("R0", x) if ml else np.nan) for x in self.study.names
                },
                "converged": self.converged,
                "warnings": [{"code": x.code, "text": str(x)} for x in self.warnings],
                "assumptions": self.assumptions,
                "advice": self.advice,
                "design_effect": self.headline.design_effect,
                "equilibrium": [asdict(x) | {"found": x.found} for x in self.equilibrium],
                "table": self.table.to_dict("index"),
                "failed": self.failed,
                "notes": self.notes,
                "seed": self.seed,
            }
        )

    def contents(self) -> Contents:
        return Contents(title=f"A serological survey of {' and '.join(self.study.names)}", assessment=self)

    def view(self) -> View:
        table, names = self.table, self.study.names
        lead = [x for x in self.warnings if x.code == "equilibrium"]
        what = "Were it in a steady state, R0" if lead else "R0"
        headline = [r0_sentence(name, self.r0_draws(name), None, what) for name in names]
        columns: dict[str, Any] = {}
        for position, name in enumerate(names):
            *band, ml = r0_columns(self.study, position)
            suffix, values = f" {name}" * (len(names) > 1), table[band].to_numpy(float)
            columns[f"R0{suffix} (95%)"] = [interval_text(*row) for row in values]
            columns[f"ML{suffix}"] = list(map(number, table[ml]))
            thresholds = 100 * (1 - 1 / np.maximum(values, 1))
            columns[f"threshold{suffix}, %"] = [
                "-" if np.isnan(a) else f"{a:.0f} ({b:.0f} to {c:.0f})" for a, b, c in thresholds
            ]
        columns["fit"] = _fit_words(table)
        columns["warnings"] = ["failed" if x.status == "failed" else x.warnings for x in table.itertuples()]
        lines = [
            *(f"{name}: {label.removeprefix('Headline: ')}." for name, label in self.labels.items()),
            "The fit compares how well each row predicts sera that were left out (elpd) with the headline. Rows"
            " that fit alike cannot be told apart by these sera. ML is the maximum-likelihood estimate.",
            *(f"The row {name!r} failed: {error}" for name, error in self.failed.items()),
        ]
        steady = [x.in_words() for x in self.equilibrium if not x.found]
        sections = [
            Section("How much the answer depends on each assumption", lines, pd.DataFrame(columns, table.index)),
            Section("What would narrow the interval", self.advice),
            study_section(self.headline.study, [*steady, *self.notes, *self.headline.notes]),
        ]
        others = [x for x in self.warnings if x not in lead]
        return View(
            f"Assessment of {' and '.join(names)}",
            [*headline, *design_sentence(self.study, self.headline.design_effect), *self.assumptions],
            others,
            sections,
            lead,
        )


_MARKS = {"failed": " (failed)", "not converged": " (did not converge)"}


def _fit_words(table: pd.DataFrame) -> list[str]:
    def words(gain: float, error: float) -> str:
        return "" if np.isnan(gain) else f"{fit_in_words(gain, error)} ({gain:+.1f})"

    return ["", *map(words, table["elpd_diff"].iloc[1:], table["dse"].iloc[1:])]
