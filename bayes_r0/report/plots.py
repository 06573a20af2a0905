"""Plots of fits, comparisons and calibrations."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from scipy import stats

from ..inference.comparison import Comparison, r0_columns
from ..inference.estimate import Estimate
from ..inference.result import Fit
from .figures import AGE, BLUE, GREY, ORANGE, Picture, band, dots, literal, panels

if TYPE_CHECKING:
    from ..calibration import Calibration


def _flagged(figure: Picture, result: Fit | Comparison) -> Picture:
    """A figure is often passed on without the text around it."""
    if codes := ", ".join(dict.fromkeys(caution.code for caution in result.warnings)):
        figure.suptitle(f"This result has warnings: {codes}", color=ORANGE, fontsize=10)
    return figure


def plot_fit(fit: Fit) -> Picture:
    infections, curves = fit.study.infections, fit.curves()
    figure, axes = panels(len(infections), 2, 10, 0.4 + 3.3 * len(infections))
    for position, (infection, (left, right)) in enumerate(zip(infections, axes, strict=True)):
        own, name = curves[curves["infection"] == infection.name], literal(infection.name)
        seen, oldest = (
            fit.checks.margins[fit.checks.margins["infection"] == infection.name],
            fit.study.oldest(position),
        )
        dots(left, seen["age"], seen["positive"] / seen["tested"], seen["tested"])
        band(left, own[own["quantity"] == "test_positive"])
        left.set(xlabel=AGE, ylabel="Share testing positive")
        left.set(xlim=(0, 1.02 * oldest), ylim=(-0.02, 1.03))
        left.legend(frameon=False, loc="best", fontsize=9)
        foi = own[own["quantity"] == "foi"]
        band(right, foi)
        r0 = f"\nR0 {Estimate.of(fit.r0_draws(infection.name))}" if fit.has_r0 else ""
        left.set_title(f"{name}: seroprevalence{r0}")
        right.set(
            title=f"{name}: force of infection" + " at average frailty" * fit.has_frailty,
            xlabel=AGE,
            ylabel="Per susceptible per year",
        )
        right.set(xlim=(0, foi["age"].max()), ylim=(0, None))
        if oldest < 0.95 * foi["age"].max():
            right.axvspan(oldest, foi["age"].max(), color=GREY, alpha=0.07, linewidth=0)
            right.text(oldest, 0.97, " no sera", transform=right.get_xaxis_transform(), va="top", color=GREY)
    return _flagged(figure, fit)


def plot_check(fit: Fit) -> Picture:
    figure, axes = panels(len(fit.study.infections), 1, 10, 3.0 * len(fit.study.infections))
    for infection, each in zip(fit.study.infections, axes.flat, strict=True):
        x = fit.checks.margins[fit.checks.margins["infection"] == infection.name]
        observed, lower, upper = (
            (x[name] - x["expected"]) / x["tested"] * 100 for name in ("positive", "lower", "upper")
        )
        outside, p = (observed < lower) | (observed > upper), fit.checks.p_values[infection.name]
        each.axhline(0, color=GREY, linewidth=0.6)
        each.vlines(x["age"], lower, upper, color=BLUE, alpha=0.4, linewidth=5, label="95% of replicated surveys")
        each.scatter(x["age"][~outside], observed[~outside], 14, GREY, zorder=3, label="observed")
        each.scatter(x["age"][outside], observed[outside], 30, ORANGE, marker="D", zorder=3, label="observed, outside")
        shown = f"p = {p:.2g}" if p >= 0.001 else "p < 0.001"
        each.set(title=f"{literal(infection.name)}: posterior predictive check ({shown})", xlabel=AGE)
        each.set(ylabel="Positive, less expected\n(percentage points)")
        each.legend(frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _log_ticks(axis: Any, values: np.ndarray) -> None:
    span = np.nanmax(values) / np.nanmin(values)
    steps = (1,) if span > 300 else (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 2.5 else ticker.MaxNLocator(6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def plot_forest(comparison: Comparison) -> Picture:
    study, table = comparison.study, comparison.table
    table = table[[comparison.fits[name].has_r0 for name in table.index]]
    figure, axes = panels(1, len(study.infections), 10, 2.0 + 0.34 * len(table), sharey=True)
    rows = np.arange(len(table) + 1)
    for position, (infection, each) in enumerate(zip(study.infections, axes.flat, strict=True)):
        mixed = Estimate.of(comparison.r0_draws(infection.name))
        average = [mixed.median, mixed.lower, mixed.upper, comparison.ml_r0(infection.name)]
        values = np.vstack([table[r0_columns(study, position)].to_numpy(float), average])
        values[values <= 0] = np.nan
        median, lower, upper, ml = values.T
        colours = [BLUE] * len(table) + ["black"]
        each.hlines(rows, lower, upper, colours, linewidth=2)
        each.scatter(median, rows, 36, colours, zorder=3, label="posterior median, 95%")
        each.scatter(ml, rows, 36, ORANGE, marker="x", zorder=4, label="maximum likelihood")
        each.axhline(len(table) - 0.5, color=GREY, linewidth=0.6)
        each.set(xscale="log", xlabel=f"R0 for {literal(infection.name)} (log scale)")
        _log_ticks(each.xaxis, values)
        each.grid(axis="x", alpha=0.25)
    labels = [
        f"{literal(textwrap.fill(str(name), 40))} (weight {row['weight']:.2f}){' *' * bool(row['warnings'])}"
        for name, row in table.iterrows()
    ]
    axes[0, 0].set_yticks(rows, [*labels, "Average"])
    axes[0, 0].set(ylim=(len(table) + 0.6, -0.6), ylabel="* has warnings" * bool(table["warnings"].any()))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=2)
    return _flagged(figure, comparison)


def plot_calibration(calibration: "Calibration") -> Picture:
    groups = calibration.table.groupby("infection", sort=False)
    figure, axes = panels(len(groups), 2, 10, 3.8 * len(groups))
    for (name, table), (left, right) in zip(groups, axes, strict=True):
        x, shares = table.dropna(subset="rank"), np.linspace(0, 1, 201)
        left.set(xlabel="Rank of the true R0 in its posterior", ylabel="Share of surveys below, less the rank")
        left.set_title(f"{literal(name)}: {len(x)} of {len(table)} surveys fitted")
        if x.empty:
            continue
        limit = stats.kstwo.ppf(0.95, len(x))
        left.axhspan(-limit, limit, color=BLUE, alpha=0.15, linewidth=0, label="95% band if ranks are uniform")
        left.plot(shares, np.searchsorted(np.sort(x["rank"]), shares, "right") / len(x) - shares, color=BLUE)
        left.margins(0, 0.15)
        left.legend(frameon=False, fontsize=9, loc="upper right")
        missed = (x["truth"] < x["lower"]) | (x["truth"] > x["upper"])
        place = x["truth"] if calibration.from_prior else x["survey"]
        for rows, colour, label in ((~missed, BLUE, "covers"), (missed, ORANGE, "misses")):
            ends = (x[end][rows] / x["truth"][rows] for end in ("lower", "upper"))
            right.vlines(place[rows], *ends, color=colour, linewidth=1, label=f"{label} ({rows.sum()})")
        right.axhline(1, color=GREY, linewidth=0.8)
        right.set(
            title=f"{calibration.level:.0%} intervals", ylabel="Interval / true R0", xlabel="Survey", yscale="log"
        )
        _log_ticks(right.yaxis, x[["lower", "upper"]].to_numpy() / x[["truth"]].to_numpy())
        if calibration.from_prior:
            right.set(xscale="log", xlabel="True R0")
            _log_ticks(right.xaxis, place.to_numpy())
        right.legend(frameon=False, fontsize=9)
    return figure
