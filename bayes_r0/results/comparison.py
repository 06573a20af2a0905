"""Fits to the same sera side by side, and their averaged R0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, warning_codes
from ..report.display import Displayed
from ..report.plots import flagged, plot_forest
from ..report.view import Section, View
from ..sampling.draws import Draws
from ..storage.netcdf import write_record
from ..storage.records import stored
from ..text import number
from .arviz_groups import draw_groups, observed_group
from .estimate import Estimate
from .fit import Fit
from .page.contents import Contents
from .page.writing import Reported
from .vaccination import Threshold, mixture
from .wording import interval_text, r0_sentence


@stored("Comparison")
@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Threshold, Displayed, Reported):
    """`table` has a row for each of `fits`, best first. R0 and p_c are those of the weighted mixture."""

    fits: Mapping[str, Fit]
    table: pd.DataFrame
    study: Study
    method: str
    unit: str
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...] = ()

    @property
    def has_r0(self) -> bool:
        return any(fit.has_r0 for fit in self.fits.values())

    def _averaged(self) -> pd.DataFrame:
        rows = self.table[[self.fits[name].has_r0 for name in self.table.index]]
        if rows.empty:
            raise InputError("None of these models has an R0 to average.")
        return rows

    def r0_draws(self, infection: str | None = None) -> Array:
        """Evenly spaced quantiles of the mixture of posteriors, which adds no sampling noise of its own."""
        fits, weights = zip(*self.weighted_fits(), strict=True)
        return mixture([fit.r0_draws(infection) for fit in fits], weights)

    def weighted_fits(self) -> Sequence[tuple[Any, float]]:
        return [(self.fits[name], weight) for name, weight in self._averaged()["weight"].items()]

    def ml_r0(self, infection: str | None = None) -> float:
        """The ML estimates of R0, averaged with Akaike weights; NaN if a model has no ML fit."""
        rows = self._averaged()
        column = r0_columns(self.study, self.study.position(infection))[3]
        return float(rows["akaike_weight"].to_numpy() @ rows[column].to_numpy())

    def plot(self) -> Any:
        """A forest plot of each model's R0 and the average."""
        table, estimates = self._averaged(), {}
        for position, name in enumerate(self.study.names):
            mixed = Estimate.of(self.r0_draws(name))
            average = [mixed.median, mixed.lower, mixed.upper, self.ml_r0(name)]
            estimates[name] = np.vstack([table[r0_columns(self.study, position)].to_numpy(float), average])
        labels = [f"{name} (weight {x['weight']:.2f}){' *' * bool(x['warnings'])}" for name, x in table.iterrows()]
        figure = plot_forest(estimates, [*labels, "Average"], "* has warnings" * bool(table["warnings"].any()))
        return flagged(figure, warning_codes(self.warnings))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file that holds all the fits."""
        groups, names = {"observed_data": observed_group(self.study.serology)}, self.study.names
        if self.has_r0:
            mixture = np.random.default_rng(0).permuted([self.r0_draws(name) for name in names], axis=1).T[None]
            groups = draw_groups(Draws({"R0": mixture}, {"R0": ["infection"]}, {"infection": names})) | groups
        write_record(replace(self, fits={name: fit.self_contained() for name, fit in self.fits.items()}), groups, path)

    def contents(self) -> Contents:
        return Contents(
            title=f"A serological survey of {' and '.join(self.study.names)}", comparison=self, fits=self.fits
        )

    def view(self) -> View:
        return comparison_view(self)


def r0_columns(study: Study, position: int) -> list[str]:
    """The table's columns for the median, its interval and the ML value."""
    return [study.variable(name, position) for name in ("r0", "r0_lower", "r0_upper", "ml_r0")]


def comparison_view(comparison: Comparison) -> View:
    table, study = comparison.table, comparison.study
    headline = [
        r0_sentence(x.name, comparison.r0_draws(x.name), comparison.ml_r0(x.name), "Averaged R0")
        for x in (study.infections if comparison.has_r0 else ())
    ]
    if any(fit.contacts == "fixed" for fit in comparison.fits.values()):
        headline.append("Models with a fixed contact matrix leave out its uncertainty.")

    def fixed(column: str, digits: int) -> list[str]:
        return ["-" if np.isnan(x) else f"{x:.{digits}f}" for x in table[column]]

    columns = {
        "elpd": fixed("elpd", 1),
        "behind (se)": [f"{a} ({b})" for a, b in zip(fixed("elpd_diff", 1), fixed("dse", 1), strict=True)],
        "high k": list(map(str, table["high_k"])),
        "weight": fixed("weight", 2),
    }
    for position, infection in enumerate(study.infections):
        *band, ml = r0_columns(study, position)
        suffix = f" {infection.name}" * (len(study.infections) > 1)
        columns[f"R0{suffix} (95%)"] = [interval_text(*row) for row in table[band].to_numpy()]
        columns[f"ML R0{suffix}"] = list(map(number, table[ml]))
    columns |= {"AIC": fixed("aic", 1), "Akaike weight": fixed("akaike_weight", 2)}
    columns["warnings"] = list(table["warnings"])
    lines = [
        f"elpd measures the prediction of one left-out {comparison.unit} at a time; higher is better. "
        "High k counts those for which it is unreliable.",
        f"The average mixes the posteriors with {comparison.method} weights, and the ML values with Akaike weights.",
        *comparison.notes,
    ]
    section = Section("How much the answer depends on the model", lines, pd.DataFrame(columns, table.index))
    return View(f"Comparison of {len(table)} models", headline, comparison.warnings, [section])
