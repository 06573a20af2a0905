"""What all plots share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which is safe for colour-blind readers.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#444444"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", "#E69F00")
AGE = "Age (years)"


class Picture(Figure):
    """A figure outside pyplot's state: it shows once in a notebook, and needs no closing or display."""

    def show(self, warn: bool = True) -> None:
        """Open a window from a script, or draw from the middle of a notebook's cell."""
        import matplotlib.pyplot as plt

        host = plt.figure(figsize=tuple(self.get_size_inches()))
        host.canvas.figure = self
        self.set_canvas(host.canvas)
        plt.show()

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=90)
        return stream.getvalue()


_STACKED = ContextVar("stacked", default=False)


@contextmanager
def stacked() -> Iterator[None]:
    """Within this, a figure's panels are drawn one above the other."""
    token = _STACKED.set(True)
    try:
        yield
    finally:
        _STACKED.reset(token)


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Picture, np.ndarray]:
    """A figure of this size in inches, and its axes by row and column."""
    stack = columns if _STACKED.get() else 1
    figure = Picture(figsize=(width / stack, height * stack), layout="constrained")
    axes = figure.subplots(rows * stack, columns // stack, squeeze=False, **options).reshape(rows, columns)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: object) -> str:
    """Users' text, kept from being read as Matplotlib's mathematics."""
    return str(text).replace("$", r"\$")


def band(
    axes: Any, table: pd.DataFrame, colour: str = BLUE, label: str = "posterior median, 95%", ml_model: str = ""
) -> None:
    """The median and interval against age, and the ML curve if there is one."""
    axes.fill_between(table["age"], table["lower"], table["upper"], color=colour, alpha=0.22, linewidth=0)
    axes.plot(table["age"], table["median"], color=colour, label=label)
    if "ml" in table and table["ml"].notna().any():
        name = "maximum likelihood" + f" ({ml_model})" * bool(ml_model)
        axes.plot(table["age"], table["ml"], color=ORANGE, linestyle="--", linewidth=1.1, label=name)


def dots(
    axes: Any,
    ages: Any,
    values: Any,
    people: Any,
    colour: str = GREY,
    marker: str = "o",
    label: str = "observed (area: sera)",
) -> None:
    """Observed values, with areas in proportion to the people behind them."""
    sizes = 4 + 55 * np.asarray(people) / np.max(people)
    axes.scatter(
        ages, values, sizes, marker=marker, facecolor="none", edgecolor=colour, linewidth=0.8, zorder=3, label=label
    )
