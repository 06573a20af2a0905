"""The report's own plots, which are narrow enough for a phone."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import ticker
from scipy import ndimage

from .figures import BLUE, GREY, Picture, literal, panels
from .plots import log_ticks


def plot_answer(r0: Mapping[str, np.ndarray]) -> Picture:
    """Each infection's posterior of R0, with the immunisation threshold on a second axis."""
    figure, axes = panels(len(r0), 1, 5.0, 1.0 + 1.9 * len(r0))
    for (name, draws), each in zip(r0.items(), axes.flat, strict=True):
        logs = np.log(np.maximum(draws[np.isfinite(draws)], 1e-3) if np.isfinite(draws).any() else np.ones(1))
        first, lower, median, upper, last = np.quantile(logs, (0.002, 0.025, 0.5, 0.975, 0.998))
        margin = 0.15 * (last - first) + 0.01
        counts, edges = np.histogram(logs, 300, (first - margin, last + margin))
        x, height = (edges[:-1] + edges[1:]) / 2, ndimage.gaussian_filter1d(counts.astype(float), 7)
        each.plot(np.exp(x), height, color=BLUE)
        each.fill_between(np.exp(x), height, where=(x >= lower) & (x <= upper), color=BLUE, alpha=0.25, linewidth=0)
        each.vlines(np.exp(median), 0, np.interp(median, x, height), color="black")
        each.set(xscale="log", xlim=np.exp(x[[0, -1]]), ylim=(0, None), yticks=[], ylabel="How likely")
        each.set_xlabel(f"R0 for {literal(name)} (shaded: 95% interval)")
        log_ticks(each.xaxis, np.exp(x))
        ticks = [tick for tick in each.get_xticks() if np.exp(x[0]) <= tick <= np.exp(x[-1])]
        top = each.secondary_xaxis("top")
        top.set_xticks(ticks, [f"{1 - 1 / max(tick, 1):.{int(last - first < 0.7)}%}" for tick in ticks])
        top.xaxis.set_minor_locator(ticker.NullLocator())
        top.set_xlabel("Share of people who must be immune")
    return figure


def plot_rows(infection: str, labels: Sequence[str], values: np.ndarray) -> Picture:
    """A median and interval (the columns of `values`) under each label."""
    texts = [textwrap.fill(label, 66) for label in labels]
    rows = np.cumsum([0.6 + 0.4 * len(text.splitlines()) for text in texts])
    figure, ((axes,),) = panels(1, 1, 5.5, 0.8 + 0.4 * rows[-1])
    median, lower, upper = np.where(values > 0, values, np.nan).T
    axes.hlines(rows, lower, upper, BLUE, linewidth=2.5)
    axes.scatter(median, rows, 30, "black", zorder=3)
    for text, row in zip(texts, rows, strict=True):
        axes.text(0.005, row - 0.17, literal(text), transform=axes.get_yaxis_transform(), fontsize=9.5, va="bottom")
    axes.set(xscale="log", ylim=(rows[-1] + 0.4, 0.1), yticks=[])
    axes.set_xlabel(f"R0 for {literal(infection)}, with its 95% interval (log scale)")
    axes.spines["left"].set_visible(False)
    log_ticks(axes.xaxis, np.array([lower, upper]))
    axes.grid(axis="x", alpha=0.12, color=GREY)
    return figure
