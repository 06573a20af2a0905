"""A fitted model."""

from dataclasses import replace
from os import PathLike
from typing import Any

from ..data.serology import MISSING
from ..errors import warning_codes
from ..report.display import Displayed
from ..report.paired_plots import plot_association, plot_frailty, plot_joint
from ..report.plots import Panel, flagged, plot_check, plot_fit
from ..report.titre_plots import Histogram, plot_titres
from ..report.view import View
from ..storage.codec import fingerprint
from ..storage.netcdf import write_record
from ..storage.records import stored
from ..text import number
from .arviz_groups import draw_groups, observed_group
from .estimate import Estimate
from .fit_view import fit_view
from .page.contents import Contents
from .page.writing import Reported
from .posterior import Posterior


@stored("Fit")
class Fit(Posterior, Displayed, Reported):
    """A posterior, with the ML fit, checks and warnings beside it. Made by `fit` or `load`.

    `contacts` is "none", "fixed", "cut" (uncertain, and not altered by the sera) or "joint".
    `contact_share` and `prior_influence` have one entry for each infection. `block` is the number of
    successive draws that share a matrix in a cut fit. `estimator` is None in a loaded fit whose
    specification held Python code. `equations` is 1 for a fit that version 0.1.0 saved.
    With weights, clusters or strata, `design_effect` is the factor by which they raise the variance of log R0, and the
    log-likelihood was divided by `divisor`. `assumptions` are stated directly under R0.
    """

    def plot(self) -> Any:
        """A Matplotlib figure of the data, the fitted prevalence and the force of infection, with 95% bands."""
        curves, margins, scales = self.curves(), self.checks.margins, self.study.serology.scales
        infections = [
            Panel(
                name=name,
                curves=curves[curves["infection"] == name],
                sera=margins[margins["infection"] == name],
                sampled=(self.study.youngest(k), self.study.oldest(k)),
                trend=self.trend(name).reset_index() if self.has_trend else None,
                bands=self.immunity_by_age(name) if self.has_immunity else None,
                measure=f"Share with a titre above {number(float(scales[k].backward(scales[k].cut)))}"
                if scales
                else "Share testing positive",
                caption=f"R0 {Estimate.of(self.r0_draws(name))}" if self.has_r0 else "",
            )
            for k, name in enumerate(self.study.names)
        ]
        return flagged(
            plot_fit(infections, self.has_frailty, self.ml.stands_for if self.ml else ""), warning_codes(self.warnings)
        )

    def plot_check(self) -> Any:
        """The observed positives in each age group against their posterior predictive intervals."""
        trends = self.checks.trend_p_values
        return plot_check(self.checks.margins, {k: min(p, trends.get(k, 1.0)) for k, p in self.checks.p_values.items()})

    def plot_titres(self) -> Any:
        """The histogram of the titres, with the fitted negatives and positives."""
        curves, sera, histograms = self.titre_curves(), self.study.serology, []
        for k, (name, scale) in enumerate(zip(self.study.names, sera.scales, strict=True)):
            tested = sera.results[:, k] != MISSING
            bounds, people = sera.columns["titres"][tested, k], sera.weighted_count[tested]
            histograms.append(
                Histogram(
                    name=name,
                    bounds=bounds,
                    shares=people / people.sum(),
                    curves=curves[curves["infection"] == name],
                    levels=scale.levels,
                    to_titre=scale.backward,
                    formula=scale.formula,
                )
            )
        return flagged(plot_titres(histograms), warning_codes(self.warnings))

    def plot_joint(self) -> Any:
        """The four joint prevalences of paired sera."""
        return plot_joint(self.checks.joint, self.study.names)

    def plot_frailty(self) -> Any:
        """The frailty's variance by age."""
        return plot_frailty(self.curves(), shared="correlation" not in self.draws.values)

    def plot_association(self) -> Any:
        """The observed against the fitted association between two infections, by age."""
        return plot_association(self.checks.association, self.study.names)

    def self_contained(self) -> "Fit":
        """The fit with all that printing, plotting and comparing need, so that they work without its model."""
        self.loo()
        self.curves()
        if self.study.serology.scales:
            self.titre_curves()
        holds_code = fingerprint((self.estimator, self.study.infections), digests=False) is None
        return replace(self, estimator=None, ml=self.ml and replace(self.ml, estimator=None)) if holds_code else self

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open. It replaces only an earlier result."""
        self.write(path)

    def write(self, path: str | PathLike[str], inputs: str = "") -> None:
        groups = draw_groups(self.draws) | {"observed_data": observed_group(self.study.serology)}
        write_record(self.self_contained(), groups, path, inputs)

    def contents(self) -> Contents:
        return Contents(title=f"A serological survey of {' and '.join(self.study.names)}", fits={"main": self})

    def view(self) -> View:
        return fit_view(self)
