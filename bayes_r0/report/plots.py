"""Plots of fits, comparisons and calibrations."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from scipy import stats

from .figures import AGE, BLUE, GREY, ORANGE, PALETTE, Picture, band, dots, literal, panels
from .vaccination_plots import plot_gaps


class Panel(NamedTuple):
    """One infection: its `curves` by quantity and age, its sera in age groups, and the ages that were sampled.

    `trend` is the force of infection by calendar year, where that changes, and `bands` the immunity by age.
    """

    name: str
    curves: pd.DataFrame
    sera: pd.DataFrame
    sampled: tuple[float, float]
    caption: str = ""
    measure: str = "Share testing positive"
    trend: pd.DataFrame | None = None
    bands: pd.DataFrame | None = None


def flagged(figure: Picture, codes: str) -> Picture:
    """A figure is often passed on without the text around it."""
    if codes:
        figure.suptitle(f"This result has warnings: {codes}", color=ORANGE, fontsize=10)
    return figure


def _mark_unsampled(axes: Any, sampled: tuple[float, float], top: float) -> None:
    for start, end in ((0.0, sampled[0]), (sampled[1], top)):
        if end - start > 0.05 * top:
            axes.axvspan(start, end, color=GREY, alpha=0.07, linewidth=0)
            where = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "center"}
            axes.text((start + end) / 2, 0.6, "no sera", color=GREY, rotation=90 * (end - start < 0.15 * top), **where)


def plot_fit(infections: Sequence[Panel], frailty: bool, ml_model: str = "") -> Picture:
    figure, axes = panels(len(infections), 2, 10, 0.4 + 3.3 * len(infections))
    for (name, curves, seen, sampled, caption, measure, trend, bands), (left, right) in zip(
        infections, axes, strict=True
    ):
        surveys = dict(list(seen.groupby("year"))) if "year" in seen and seen["year"].nunique() > 1 else {}
        for (year, x), colour, marker in zip(surveys.items(), cycle(PALETTE), cycle("os^Dv<")):
            dots(left, x["age"], x["positive"] / x["tested"], x["tested"], colour, marker, f"observed in {year:g}")
            if trend is not None:
                left.plot(x["age"], x["expected"] / x["tested"], color=colour)
        if not surveys:
            dots(left, seen["age"], seen["positive"] / seen["tested"], seen["tested"])
        if trend is None or not surveys:
            band(left, curves[curves["quantity"] == "test_positive"], ml_model=ml_model)
        left.set(xlabel=AGE, ylabel=measure, xlim=(0, 1.02 * sampled[1]), ylim=(-0.02, 1.03))
        left.legend(frameon=False, loc="best", fontsize=9)
        left.set_title(f"{literal(name)}: seroprevalence\n{caption}".strip())
        _mark_unsampled(left, sampled, sampled[1])
        if bands is not None:
            plot_gaps(right, bands)
            continue
        if trend is not None:
            band(right, trend.assign(age=trend["year"] + 0.5, ml=np.nan))
            right.set(title=f"{literal(name)}: force of infection over time", xlabel="Calendar year", yscale="log")
            right.set_ylabel("Per susceptible per year (log scale)")
            continue
        foi = curves[curves["quantity"] == "foi"]
        band(right, foi)
        right.set_title(f"{literal(name)}: force of infection" + " at average frailty" * frailty)
        right.set(xlabel=AGE, ylabel="Per susceptible per year", xlim=(0, foi["age"].max()), ylim=(0, None))
        _mark_unsampled(right, sampled, foi["age"].max())
    return figure


def plot_check(margins: pd.DataFrame, p_values: Mapping[str, float]) -> Picture:
    parts = list(margins.groupby(["infection", *["year"] * ("year" in margins)], sort=False))
    figure, axes = panels(len(parts), 1, 10, 3.0 * len(parts))
    for ((name, *year), x), each in zip(parts, axes.flat, strict=True):
        p, name = p_values[name], " in ".join([name, *(f"{y:g}" for y in year)])
        observed, lower, upper = (
            (x[key] - x["expected"]) / x["tested"] * 100 for key in ("positive", "lower", "upper")
        )
        outside = (observed < lower) | (observed > upper)
        each.axhline(0, color=GREY, linewidth=0.6)
        each.vlines(x["age"], lower, upper, color=BLUE, alpha=0.4, linewidth=5, label="95% of replicated surveys")
        each.scatter(x["age"][~outside], observed[~outside], 14, GREY, zorder=3, label="observed")
        each.scatter(x["age"][outside], observed[outside], 30, ORANGE, marker="D", zorder=3, label="observed, outside")
        shown = f"p = {p:.2g}" if p >= 0.001 else "p < 0.001"
        each.set(title=f"{literal(name)}: posterior predictive check ({shown})", xlabel=AGE)
        each.set(ylabel="Positive, less expected\n(percentage points)")
        each.legend(frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def log_ticks(axis: Any, values: np.ndarray) -> None:
    span = np.nanmax(values) / np.nanmin(values)
    steps = (1,) if span > 300 else (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 2.5 else ticker.MaxNLocator(6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def plot_forest(estimates: Mapping[str, np.ndarray], labels: Sequence[str], footnote: str) -> Picture:
    """For each infection, a row of median, lower, upper and ML for each of `labels`. The last is the average."""
    figure, axes = panels(1, len(estimates), 10, 1.66 + 0.34 * len(labels), sharey=True)
    rows, models = np.arange(len(labels)), len(labels) - 1
    for (name, values), each in zip(estimates.items(), axes.flat, strict=True):
        values[values <= 0] = np.nan
        median, lower, upper, ml = values.T
        colours = [BLUE] * models + ["black"]
        each.hlines(rows, lower, upper, colours, linewidth=2)
        each.scatter(median, rows, 36, colours, zorder=3, label="posterior median, 95%")
        each.scatter(ml, rows, 36, ORANGE, marker="x", zorder=4, label="maximum likelihood")
        each.axhline(models - 0.5, color=GREY, linewidth=0.6)
        each.set(xscale="log", xlabel=f"R0 for {literal(name)} (log scale)")
        log_ticks(each.xaxis, values)
        each.grid(axis="x", alpha=0.25)
    axes[0, 0].set_yticks(rows, [literal(textwrap.fill(label, 55)) for label in labels])
    axes[0, 0].set(ylim=(models + 0.6, -0.6), ylabel=footnote)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=2)
    return figure


def plot_calibration(surveys: pd.DataFrame, level: float, from_prior: bool) -> Picture:
    groups = surveys.groupby("infection", sort=False)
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
        place = x["truth"] if from_prior else x["survey"]
        for rows, colour, label in ((~missed, BLUE, "covers"), (missed, ORANGE, "misses")):
            ends = (x[end][rows] / x["truth"][rows] for end in ("lower", "upper"))
            right.vlines(place[rows], *ends, color=colour, linewidth=1, label=f"{label} ({rows.sum()})")
        right.axhline(1, color=GREY, linewidth=0.8)
        right.set(title=f"{level:.0%} intervals", ylabel="Interval / true R0", xlabel="Survey", yscale="log")
        log_ticks(right.yaxis, x[["lower", "upper"]].to_numpy() / x[["truth"]].to_numpy())
        if from_prior:
            right.set(xscale="log", xlabel="True R0")
            log_ticks(right.xaxis, place.to_numpy())
        right.legend(frameon=False, fontsize=9)
    return figure


def plot_assumptions(
    estimates: Mapping[str, np.ndarray], labels: Sequence[str], fits: Sequence[str], caption: str
) -> Picture:
    """For each infection, a row of median, lower, upper and ML for each of `labels`. The first is the headline."""
    figure, axes = panels(1, len(estimates), 10, 2.6 + 0.42 * len(labels), sharey=True)
    rows, colours = np.arange(len(labels)), ["black", *[BLUE] * (len(labels) - 1)]
    for (name, values), each in zip(estimates.items(), axes.flat, strict=True):
        median, lower, upper, ml = np.where(values > 0, values, np.nan).T
        each.axvspan(lower[0], upper[0], color=GREY, alpha=0.1, linewidth=0, label="the headline's interval")
        each.hlines(rows, lower, upper, colours, linewidth=2)
        each.scatter(median, rows, 36, colours, zorder=3, label="median and 95% interval")
        each.scatter(ml, rows, 36, ORANGE, marker="x", zorder=4, label="maximum likelihood")
        each.set(xscale="log", xlabel=f"R0 for {literal(name)} (log scale)")
        log_ticks(each.xaxis, np.array([lower, upper]))
        ticks = [x for x in each.get_xticks() if each.get_xlim()[0] <= x <= each.get_xlim()[1]]
        top = each.secondary_xaxis("top")
        top.set_xticks(ticks, [f"{1 - 1 / max(x, 1):.0%}" for x in ticks])
        top.xaxis.set_minor_locator(ticker.NullLocator())
        top.set_xlabel("Immunisation threshold")
        each.grid(axis="x", alpha=0.25)
    axes[0, 0].set_yticks(rows, [literal(textwrap.fill(label, 44)) for label in labels], fontsize=9)
    axes[0, 0].set_ylim(len(labels) - 0.4, -0.6)
    right = axes[0, -1].secondary_yaxis("right")
    right.set_yticks(rows, fits, fontsize=9)
    right.set_ylabel("Fit to the sera, against the headline")
    notes = {"title": literal(textwrap.fill(caption, 150)), "title_fontsize": 8, "fontsize": 9}
    figure.legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=3, **notes)
    return figure
