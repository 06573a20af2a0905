"""The endemic equilibrium as a PyTensor Op with an implicit gradient.

λ_i = D Σ_j β_ij (N_j / w_j) Ψ_j(λ),    row i susceptible, column j infectious

Ψ_j = ∫_class j λ_j E[u² S] n(a) / (N_j / w_j) da, where n(a) is the number of people per year of age.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..engine.jit import helper, matrix, vector, wanted
from ..engine.kernel import Tensor, kernel
from ..engine.linalg import add_scaled, inner
from ..errors import ConvergenceError, InputError
from .solver import apply_map, pull_back, solve_adjoint, solve_equilibrium
from .steps import AgeSteps
from .sweeps import Cohort, sweep, sweep_back

_COHORT = "(s,n),(s,m),(s),(s,n),(s),(s)"


class Mixture(NamedTuple):
    """Frailty by age class, in the form that `transmission.sweeps` describes. Axes: class, node."""

    fixed: Tensor
    scaled: Tensor
    variance: Tensor
    weight: Tensor
    redraw: Tensor

    @classmethod
    def uniform(cls, classes: int, waning: bool) -> "Mixture":
        """Everyone alike."""
        ones = np.ones((classes, int(waning)))
        return cls(ones, ones[:, :0], np.zeros(classes), ones, np.zeros(classes))


@helper
def _cohort(buffer: int, layout: int) -> Cohort:
    return (
        matrix(buffer, layout, 0),
        matrix(buffer, layout, 1),
        vector(buffer, layout, 2),
        matrix(buffer, layout, 3),
        vector(buffer, layout, 4),
        vector(buffer, layout, 5),
    )


@kernel(f"{_COHORT},(c,c),(c),(c),(r,s)->(c)")
def endemic_equilibrium(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(*cohort, rates, row, column, steps) -> λ. The cohort is by step, and the steps are constants."""
    cohort, foi = _cohort(values, layout), vector(values, layout, 10)
    rates, row, column = matrix(values, layout, 6), vector(values, layout, 7), vector(values, layout, 8)
    size, steps = len(foi), matrix(values, layout, 9)
    work, by_step = np.empty((5, size)), np.empty(steps.shape)
    state = np.empty((3, steps.shape[1] + 3, max(cohort[0].shape[1], 1)))
    psi, image, adjoint, spare = work[0], work[2], work[3], work[4]
    system = (rates, row, column, steps, by_step, psi, work[1], state)
    if not backward:
        solve_equilibrium(system, cohort, foi)
        return
    apply_map(system, cohort, foi, image)
    solve_adjoint(system, cohort, vector(adjoints, layout, 10), adjoint)
    pull_back(system, cohort, adjoint, spare, _cohort(adjoints, layout), size > 0)
    row_bar, column_bar = vector(adjoints, layout, 7), vector(adjoints, layout, 8)
    for j in range(size):
        spare[j] = column[j] * psi[j]
    for i in range(size):
        row_bar[i] += adjoint[i] * inner(rates[i], spare)
        if wanted(layout, 6):
            add_scaled(matrix(adjoints, layout, 6)[i], adjoint[i] * row[i], spare)
        if wanted(layout, 8):
            for j in range(size):
                column_bar[j] += adjoint[i] * row[i] * rates[i, j] * psi[j]


@kernel(f"{_COHORT},(s)->(s)")
def class_infectivity(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(*cohort, hazard) -> Ψ."""
    cohort, hazard = _cohort(values, layout), vector(values, layout, 6)
    size = len(hazard)
    state, spare = np.empty((3, size + 3, max(cohort[0].shape[1], 1))), np.empty(size)
    sweep(cohort, hazard, state, spare if backward else vector(values, layout, 7))
    if backward:
        sweep_back(cohort, hazard, state, vector(adjoints, layout, 7), spare, _cohort(adjoints, layout), size > 0)
        add_scaled(vector(adjoints, layout, 6), 1.0, spare)


def _cohort_inputs(
    widths: np.ndarray, steps: AgeSteps, mixture: Mixture | None, waning: Tensor | None
) -> tuple[Tensor, ...]:
    mixture = mixture or Mixture.uniform(len(widths), waning is not None)
    if not steps.are_classes:
        first = np.diff(steps.parent, prepend=-1).astype(float)
        mixture = Mixture(*(x[steps.parent] for x in mixture))._replace(redraw=mixture.redraw[steps.parent] * first)
    return (*mixture, np.zeros(len(steps.parent)) if waning is None else waning * steps.split(widths))


def _step_rows(widths: np.ndarray, steps: AgeSteps) -> np.ndarray:
    return np.array([steps.split(widths), steps.parent, steps.density], float)


def equilibrium(
    beta: Tensor,
    sizes: np.ndarray,
    widths: np.ndarray,
    duration: Tensor,
    *,
    susceptibility: Tensor = 1.0,
    infectiousness: Tensor = 1.0,
    mixture: Mixture | None = None,
    waning: Tensor | None = None,
    steps: AgeSteps | None = None,
) -> Tensor:
    """The force of infection λ (per year) in each class; NaN if the solver fails, never a half-way answer.

    The yearly per-capita rate from infectious class j to susceptible class i is
    susceptibility_i · beta_ij · infectiousness_j. `sizes` are people, `widths` and `duration` years, and
    `waning` is per year. A class of no width is passed over. Without `steps`, people are spread evenly.
    """
    sizes, widths = np.asarray(sizes, float), np.asarray(widths, float)
    beta = pt.specify_shape(pt.as_tensor(beta), (len(widths), len(widths)))
    density = np.divide(sizes, widths, out=np.zeros(len(widths)), where=widths > 0)
    row, column = susceptibility * (widths > 0).astype(float), infectiousness * duration * density
    steps = steps or AgeSteps.even(len(widths))
    cohort = _cohort_inputs(widths, steps, mixture, waning)
    return endemic_equilibrium(*cohort, beta, row, column, _step_rows(widths, steps))


def infectivity(
    hazard: Tensor, widths: np.ndarray, steps: AgeSteps, mixture: Mixture | None = None, waning: Tensor | None = None
) -> Tensor:
    """Ψ_j, from each class's hazard λ_j·w_j."""
    return steps.pooled(class_infectivity(*_cohort_inputs(widths, steps, mixture, waning), steps.split(hazard)))


def solve(beta: Any, sizes: Any, widths: Any, duration: float) -> np.ndarray:
    """`equilibrium` for NumPy arrays, without frailty or waning."""
    beta, sizes, widths = (np.asarray(x, float) for x in (beta, sizes, widths))
    if beta.shape != (len(widths),) * 2 or sizes.shape != widths.shape:
        raise InputError("beta must be square, with one row for each entry of sizes and widths.")
    steps = AgeSteps.even(len(widths))
    cohort, column = _cohort_inputs(widths, steps, None, None), duration * sizes / widths
    foi = endemic_equilibrium.evaluate(*cohort, beta, np.ones(len(widths)), column, _step_rows(widths, steps))
    if np.isnan(foi).any():
        raise ConvergenceError("No endemic equilibrium was found. Check that beta is finite and not negative.")
    return foi
