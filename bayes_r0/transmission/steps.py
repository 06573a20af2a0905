"""The people inside an age class are seldom spread evenly, so sums over them run on steps of constant density."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from ..engine.kernel import Tensor


def take(values: Tensor, index: np.ndarray) -> Tensor:
    """`values[index]`. Given a bare array, PyTensor would inspect each of its entries in Python."""
    return pt.as_tensor(values)[pt.as_tensor(index)]


def sum_by(values: Tensor, group: np.ndarray, groups: int) -> Tensor:
    return pt.inc_subtensor(take(pt.zeros(groups, "float64"), group), values)


@dataclass(frozen=True)
class AgeSteps:
    """Step s covers the share `fraction[s]` of the years of class `parent[s]`.

    `density[s]` is its people per year of age, relative to the mean of its class.
    """

    parent: np.ndarray
    fraction: np.ndarray
    density: np.ndarray

    @classmethod
    def even(cls, classes: int) -> "AgeSteps":
        """One step for each class."""
        return cls(np.arange(classes), np.ones(classes), np.ones(classes))

    @classmethod
    def of(cls, breaks: np.ndarray, edges: np.ndarray, counts: np.ndarray) -> "AgeSteps":
        """The steps inside the classes `breaks`, for a population with `counts` people between `edges`."""
        level = counts / np.diff(edges)
        changes = np.round(edges[1:-1][~np.isclose(level[1:], level[:-1], rtol=1e-9, atol=0)], 9)
        cuts = np.union1d(breaks, changes[(changes > breaks[0]) & (changes < breaks[-1])])
        middles = (cuts[:-1] + cuts[1:]) / 2
        parent = np.searchsorted(breaks, middles) - 1
        fraction = np.diff(cuts) / np.diff(breaks)[parent]
        own = level[np.clip(np.searchsorted(edges, middles) - 1, 0, len(level) - 1)]
        mean = np.bincount(parent, own * fraction)[parent]
        return cls(parent, fraction, np.divide(own, mean, out=np.ones(len(own)), where=mean > 0))

    @property
    def are_classes(self) -> bool:
        return bool(len(self.parent) == self.parent[-1] + 1)

    def split(self, amounts: Tensor) -> Tensor:
        """Years or hazards by class, shared out between the steps."""
        return amounts if self.are_classes else amounts[self.parent] * self.fraction

    def pooled(self, values: Tensor) -> Tensor:
        """Each class's sum of values by step, weighted by the density of people."""
        if self.are_classes:
            return values
        return sum_by(values * self.density, self.parent, self.parent[-1] + 1)
