"""Plots of paired sera and frailty."""

from collections.abc import Sequence

import pandas as pd

from ..errors import InputError
from .figures import AGE, BLUE, GREEN, GREY, Picture, band, dots, literal, panels

LEAST_PAIRS = 10  # with fewer, the observed association is only noise


def _paired(table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None:
        raise InputError("This plot needs people with results for two infections. Use plot() for one.")
    return table


def plot_joint(joint: pd.DataFrame | None, names: Sequence[str]) -> Picture:
    cells, words = _paired(joint).groupby("cell", sort=False), {"+": "positive", "-": "negative"}
    figure, axes = panels(2, 2, 10, 6, sharex=True, sharey=True)
    for (cell, table), each in zip(cells, axes.flat, strict=True):
        dots(each, table["age"], table["observed"], table["tested"])
        band(each, table)
        parts = (f"{literal(name)} {words[sign]}" for name, sign in zip(names, cell, strict=True))
        each.set(title=", ".join(parts), xlabel=AGE, ylabel="Share of people", ylim=(-0.03, 1.03))
        each.label_outer()
    axes[1, 1].legend(frameon=False, fontsize=9)
    return figure


def plot_frailty(curves: pd.DataFrame, shared: bool) -> Picture:
    tables = dict(list(curves[curves["quantity"] == "frailty_variance"].groupby("infection", sort=False)))
    if not tables:
        raise InputError("This model has no frailty to plot. Fit a SharedFrailty.")
    if shared:
        tables = {"posterior": next(iter(tables.values()))}
    figure, axes = panels(1, len(tables), 10, 3.2, sharey=True)
    for (name, table), each, colour in zip(tables.items(), axes.flat, (BLUE, GREEN), strict=False):
        band(each, table, colour, f"{literal(name)} median, 95%")
        each.set(title="Heterogeneity by age", xlabel=AGE, ylabel="Variance of the frailty, γ")
        each.legend(frameon=False, fontsize=9)
    axes[0, 0].set_ylim(0, None)
    return figure


def plot_association(association: pd.DataFrame | None, infections: Sequence[str]) -> Picture:
    table = _paired(association)
    sparse = table["tested"] < min(LEAST_PAIRS, table["tested"].max())
    table, hidden = table[~sparse], f" (groups of under {LEAST_PAIRS} people not shown)" * bool(sparse.any())
    figure, axes = panels(1, 1, 10, 3.2)
    each, names = axes[0, 0], " and ".join(map(literal, infections))
    each.axhline(0, color=GREY, linewidth=0.6)
    dots(each, table["age"], table["observed"], table["tested"])
    band(each, table)
    each.set(title=f"Association between {names}{hidden}", xlabel=AGE, ylabel="Association φ (0: independent)")
    each.legend(frameon=False, fontsize=9)
    return figure
