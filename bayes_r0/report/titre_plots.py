"""The histogram of titres, with the fitted mixture."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .figures import BLUE, GREY, ORANGE, Picture, literal, panels


class Histogram(NamedTuple):
    """One infection's titres, as `bounds` with their `shares` of the people, and the fitted `curves` by z."""

    name: str
    bounds: np.ndarray
    shares: np.ndarray
    curves: pd.DataFrame
    levels: Sequence[float]
    to_titre: Callable[[Any], Any]
    formula: str


def _round_titres(ends: np.ndarray, linear: bool) -> np.ndarray:
    """Zero and powers of ten between the ends, with threes if there would be few."""
    for steps in ((1,), (1, 3), (1, 2, 3, 5, 7)):
        ticks = np.outer(10.0 ** np.arange(np.floor(np.log10(max(ends[1], 1e-9))) - 4, 12), steps).ravel()
        ticks = ticks[(ticks >= max(ends[0], -2 * ends[0])) & (ticks <= ends[1])]
        if len(ticks) >= 4:
            break
    return np.empty(0) if linear else np.r_[[0.0] * bool(ends[0] <= 0), ticks]


def plot_titres(histograms: Sequence[Histogram]) -> Picture:
    figure, axes = panels(len(histograms), 1, 10, 0.6 + 3.2 * len(histograms))
    for x, each in zip(histograms, axes.flat, strict=True):
        (low, high), z = x.bounds.T, x.curves["z"]
        inside = np.isfinite(low) & np.isfinite(high)
        edges = np.array(x.levels) if x.levels else np.histogram_bin_edges(low[inside], 50, (z.min(), z.max()))
        heights = np.histogram((low[inside] + high[inside]) / 2, edges, weights=x.shares[inside])[0] / np.diff(edges)
        each.stairs(heights, edges, fill=True, color=GREY, alpha=0.25, label="observed")
        for rows, ends, label in ((np.isinf(low), (z.min(), high), "below"), (np.isinf(high), (z.max(), low), "above")):
            if rows.any():
                span = sorted([ends[0], float(np.median(ends[1][rows]))])
                text = f"{x.shares[rows].sum():.0%} {label} the assay's limit"
                each.stairs([x.shares[rows].sum() / np.ptp(span)], span, color=GREY, hatch="//", label=text)
        each.plot(z, x.curves["negative"], color=ORANGE, linestyle="--", label="fitted negatives")
        each.plot(z, x.curves["positive"], color=BLUE, label="fitted positives")
        each.set(title=f"{literal(x.name)}: titres", ylabel="Density", xlabel=f"Titre, on the scale {x.formula}")
        ticks = _round_titres(x.to_titre(np.array([z.min(), z.max()])), x.formula == "the titre itself")
        if len(ticks):
            grid = np.linspace(z.min(), z.max(), 2000)
            each.set_xticks(np.interp(ticks, x.to_titre(grid), grid), [f"{tick:,g}" for tick in ticks])
        each.legend(frameon=False, fontsize=9)
    return figure
