"""Plots of vaccination and of present immunity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from .figures import AGE, BLUE, GREEN, GREY, ORANGE, PALETTE, Picture, band, literal, panels


def _planned(axes: Any, coverage: float | None) -> None:
    if coverage is not None:
        axes.axvline(coverage, color=GREY, linestyle=":", label=f"planned, {100 * coverage:.3g}%")
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(frameon=False, fontsize=9)


def plot_elimination(needed: Mapping[str, np.ndarray], planned: float | None) -> Picture:
    """The chance of elimination against coverage, from each infection's draws of the coverage needed."""
    figure, ((axes,),) = panels(1, 1, 5.5, 3.2)
    start = float(np.clip(min(planned or 1, *(np.nanquantile(x, 0.001) for x in needed.values())) - 0.05, 0, 0.7))
    coverages = np.linspace(start, 1, 200)
    for (name, draws), colour, style in zip(needed.items(), PALETTE, ("-", "--"), strict=False):
        known = np.sort(draws[~np.isnan(draws)])
        chance = np.searchsorted(known, coverages, "right") / len(known)
        axes.plot(coverages, chance, style, color=colour, linewidth=2, label=literal(name))
    axes.set(xlabel="Coverage of one dose", ylabel="Chance of elimination", xlim=(start, 1), ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)
    _planned(axes, planned)
    return figure


def plot_shift(by_age: pd.DataFrame, infection: str) -> Picture:
    figure, ((axes,),) = panels(1, 1, 6.5, 3.6)
    ages, most = by_age.index + 0.5, max(by_age.to_numpy().max(), 1e-9)
    for stage, colour, style in (("before", GREY, "--"), ("after", BLUE, "-")):
        axes.fill_between(ages, by_age[f"{stage}_lower"], by_age[f"{stage}_upper"], color=colour, alpha=0.2, lw=0)
        axes.plot(ages, by_age[f"{stage}_median"], style, color=colour, label=f"{stage} (median, 95%)")
    axes.set(title=f"{literal(infection)}: infections in the long run", xlabel=AGE, xlim=(0, len(ages)), yscale="log")
    axes.set(ylabel="A year, in each year of age (log scale)", ylim=(most / 5000, 1.5 * most))
    axes.yaxis.set_major_formatter(lambda x, _: f"{x:,.0f}" if x >= 1 else f"{x:g}")
    if not by_age["after_median"].any():
        axes.text(0.5, 0.04, "After: most likely eliminated", color=BLUE, transform=axes.transAxes, ha="center")
    axes.legend(frameon=False, fontsize=9)
    return figure


def plot_burden(table: pd.DataFrame, subject: str, planned: float) -> Picture:
    figure, ((top,), (bottom,)) = panels(2, 1, 6.5, 5.6, sharex=True)
    band(top, table.assign(age=table.index), label="median, 95%")
    top.axhline(table["median"].iloc[0], color=GREY, linewidth=0.8, linestyle="--", label="with no vaccination")
    top.set(title=f"{subject.capitalize()}, in the long run", ylabel="A year", ylim=(0, None))
    top.yaxis.set_major_formatter(lambda x, _: f"{x:,.0f}" if x >= 10 else f"{x:g}")
    bottom.plot(table["probability_worse"].iloc[1:], color=ORANGE, label="that they rise")
    bottom.plot(table["probability_eliminated"], "--", color=GREEN, label="of elimination")
    bottom.set(xlabel="Coverage of the first dose", ylabel="Chance", xlim=(0, 1), ylim=(-0.02, 1.02))
    bottom.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (top, bottom):
        _planned(axes, planned)
    return figure


def plot_gaps(axes: Any, bands: pd.DataFrame) -> None:
    """Each band's share of the present transmission, per year of age."""
    widths = bands["to"] - bands["from"]
    for sampled, label, hatch in ((True, "with sera", ""), (False, "no sera: assumed", "///")):
        if (rows := bands["sampled"] == sampled).any():
            style = {"align": "edge", "color": BLUE if sampled else "#BBBBBB", "edgecolor": "white", "hatch": hatch}
            axes.bar(bands["from"][rows], (bands["share_of_r"] / widths)[rows], widths[rows], label=label, **style)
    axes.set(title="Where more immunity would lower R most", xlabel=AGE, ylabel="Share of R, per year of age")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(frameon=False, fontsize=9)
