"""Square patterns of labels, in which equal labels share one parameter and 0 means no transmission."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.sparse.csgraph import connected_components

from ..engine.kernel import Tensor
from ..errors import InputError


@dataclass(frozen=True)
class Pattern:
    """`index` holds each cell's position in `labels`, or -1 for a zero. Rows are susceptible classes."""

    labels: list[str]
    index: np.ndarray

    @classmethod
    def of(cls, cells: Any, classes: int) -> "Pattern":
        grid = np.array(cells, dtype=object)
        if grid.shape != (classes, classes):
            raise InputError(
                f"The pattern must have {classes} rows of {classes} labels, one for each age class, but its"
                f" shape is {grid.shape}. Change the pattern or the breaks."
            )
        names = [["" if cell in (0, None, "0") else str(cell) for cell in row] for row in grid]
        labels = sorted(
            {name for row in names for name in row} - {""}, key=lambda name: (len(name) * name.isdigit(), name)
        )
        if not labels:
            raise InputError("The pattern has only zeros. Give at least one cell a label.")
        return cls(labels, np.array([[labels.index(name) if name else -1 for name in row] for row in names]))

    def on(self, classes: np.ndarray) -> "Pattern":
        """The pattern on finer classes, given the coarse class of each."""
        return Pattern(self.labels, self.index[np.ix_(classes, classes)])

    def fill(self, values: Tensor) -> Tensor:
        """The matrix with a value for each label."""
        return pt.concatenate([values, np.zeros(1)])[self.index % (len(self.labels) + 1)]

    def obstacles(self) -> set[str]:
        """What in the pattern itself makes its posterior hard to sample."""
        if connected_components(self.index >= 0, connection="strong")[0] == 1:
            return set()
        return {
            "The likely reason: the pattern's zeros split the ages into groups that cannot all infect one another."
            " Each is endemic only above a threshold of its own, so the posterior falls into separate parts."
            " Give the zeros a shared label."
        }

    def masks(self) -> np.ndarray:
        """Where each label stands. Axes: label, row, column."""
        return (self.index == np.arange(len(self.labels))[:, None, None]).astype(float)

    def ages(self, breaks: np.ndarray) -> list[str]:
        """For each label, the susceptible ages that it governs: its own class if it has one on the diagonal."""
        texts = []
        for mask in self.masks():
            rows = np.flatnonzero(np.diag(mask) if np.diag(mask).any() else mask.any(axis=1))
            texts.append(f"{breaks[rows[0]]:g} to {breaks[rows[-1] + 1]:g}")
        return texts
