"""The reproduction number R = ρ(diag(1 - p) K), where p is the share of each class that a vaccine protects."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from ..assembly.assembled import AssembledModel
from ..data.age_classes import check_breaks, merged, parent_classes
from ..engine.jit import Array, allocating
from ..engine.kernel import Tensor, kernel
from ..engine.views import matrix, parts, vector
from ..errors import InputError, check_share
from ..transmission.eigen import dominant, dominant_eigenvalue, eigenpair


def next_generation(assembled: AssembledModel, position: int) -> Tensor:
    """K. A model with an R0 but no matrix assumes that all ages mix alike."""
    transmission, kit = assembled.susceptibility.transmissions[position], assembled.kits[position]
    if transmission.next_generation is not None:
        return transmission.next_generation
    return transmission.r0 * np.outer(kit.sizes / kit.sizes.sum(), kit.active)


def age_steps(assembled: AssembledModel, ages: Any) -> np.ndarray:
    """Edges of steps with an even density of people, which are split at these `ages` too."""
    breaks = assembled.context.breaks
    return merged(breaks, assembled.study.population.breaks, ages, low=breaks[0], high=breaks[-1])


def class_means(assembled: AssembledModel, edges: Array, values: Array) -> Array:
    """Values by step, averaged over the people of each class."""
    people, parent = assembled.study.population.sizes(edges), parent_classes(assembled.context.breaks, edges)
    return np.bincount(parent, people * values) / np.maximum(np.bincount(parent, people), 1e-300)


def protected_shares(
    assembled: AssembledModel, coverage: Any, breaks: Iterable[float] | None, age: float, waning: float
) -> Array:
    """p by class, if the share `coverage[k]` of those aged `breaks[k]` to `breaks[k + 1]` were protected at `age`."""
    bands = check_breaks((0, np.inf) if breaks is None else breaks)
    shares = np.array([check_share("coverage", x) for x in np.ravel(coverage).tolist()])
    if len(shares) != len(bands) - 1:
        raise InputError(
            f"There are {len(shares)} values of coverage for {len(bands) - 1} age classes. Give breaks= with "
            "both ends, as in coverage=[0.9, 0.5], breaks=[1, 15, 30]."
        )
    edges = age_steps(assembled, [*bands, age])
    middles = (edges[:-1] + edges[1:]) / 2
    left = np.exp(-waning * np.maximum(edges[:-1] - age, 0)) * special.exprel(-waning * np.diff(edges))
    covered = np.r_[0.0, shares, 0.0][np.searchsorted(bands, middles)]
    return class_means(assembled, edges, covered * left * (middles > age))


def reproduction_number(assembled: AssembledModel, position: int, protected: Array) -> Tensor:
    return dominant_eigenvalue(np.clip(1.0 - protected, 0.0, 1.0)[:, None] * next_generation(assembled, position))


@allocating
def _radius(routine: int, k: Array, protected: Array, share: float, work: Array) -> float:
    for i in range(len(k)):
        for j in range(len(k)):
            work[i, j] = (1.0 - share * protected[i]) * k[i, j]
    return dominant(routine, work, 0)[0]


@kernel("(n,n),(n),()->()", differentiable=False, parts=[eigenpair])
def critical_share(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(K, p at full coverage, R0) -> the x at which ρ(diag(1 - x·p) K) = 1.

    If no x up to 1 will do, R is continued in a straight line, as is exact under homogeneous mixing.
    """
    k, protected, out = matrix(values, layout, 0), vector(values, layout, 1), vector(values, layout, 3)
    work, excess = np.empty(k.shape), vector(values, layout, 2)[0] - 1.0
    if not excess > 0.0:
        out[0] = 0.0 if excess <= 0.0 else math.nan
        return
    a, at_a, b, at_b = 0.0, excess, 1.0, _radius(parts(layout, 4)[0], k, protected, 1.0, work) - 1.0
    if not at_b < 0.0:
        out[0] = excess / max(excess - at_b, 1e-6)
        return
    for _step in range(100):  # the Anderson-Björck form of false position
        x = b - at_b * (b - a) / (at_b - at_a)
        at_x = _radius(parts(layout, 4)[0], k, protected, x, work) - 1.0
        if not abs(at_x) > 1e-7:
            out[0] = x + 0.0 * at_x
            return
        if at_x * at_b < 0.0:
            a, at_a = b, at_b
        else:
            at_a *= 1.0 - at_x / at_b if at_x / at_b < 1.0 else 0.5
        b, at_b = x, at_x
    out[0] = math.nan


def critical_graph(assembled: AssembledModel, position: int, age: float, waning: float) -> Tensor:
    """The share of each cohort that must be protected at `age` to bring R to 1."""
    protected, r0 = (
        protected_shares(assembled, 1.0, None, age, waning),
        assembled.susceptibility.transmissions[position].r0,
    )
    return critical_share(next_generation(assembled, position), protected, r0)
