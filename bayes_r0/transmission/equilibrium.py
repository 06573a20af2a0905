"""The endemic equilibrium as a PyTensor Op with an implicit gradient.

λ_i = D Σ_j β_ij (N_j / w_j) Ψ_j(λ),    row i susceptible, column j infectious

Ψ_j = ∫_class j λ_j E[u² S] n(a) / (N_j / w_j) da, where n(a) is the number of people per year of age.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..engine.jit import Routine, call
from ..engine.kernel import Kernel, Tensor
from ..engine.linalg import add_scaled, inner
from ..engine.views import hold, matrix, parts, vector, wanted
from ..errors import ConvergenceError, InputError
from .fixed_point import COLUMN, FOI, RATES, ROW, apply, system_map
from .solver import NEGLIGIBLE, anderson, continuation, resists_invasion, solve_adjoint, solver_memory
from .steps import AgeSteps
from .sweeps import (
    COMPLETE,
    FORWARD,
    HAZARD,
    HAZARD_BAR,
    PSI,
    PSI_BAR,
    gamma_sweep,
    node_sweep,
    sweep_memory,
    uniform_sweep,
)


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


@partial(Routine, allocates=True)
def _endemic_equilibrium(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(*cohort, rates, row, column, steps) -> λ, or NaN. The cohort is by step, and the steps are constants."""
    foi, routines = vector(values, layout, FOI), parts(layout, FOI + 1)
    size, (steps, nodes) = len(foi), matrix(values, layout, 0).shape
    work = np.empty(4 * size + sweep_memory(steps, nodes) + solver_memory(size))
    adjoint, spare, psi = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    system = (routines[0], routines[1], values, adjoints, layout, np.int64(psi.ctypes.data))
    memory = system[5] + 8 * (2 * size + sweep_memory(steps, nodes))
    if not backward:
        found = anderson(system, memory, foi) and resists_invasion(system, memory, foi)
        for growth in (2.0, 1.1):
            found = found or continuation(system, memory, foi, growth)
        for i in range(size):
            foi[i] = math.nan if not found else 0.0 if foi[i] < NEGLIGIBLE else foi[i]
        hold(work)
        return
    apply(system, FORWARD, foi, spare)
    solve_adjoint(system, memory, vector(adjoints, layout, FOI), adjoint)
    rates, row, column = matrix(values, layout, RATES), vector(values, layout, ROW), vector(values, layout, COLUMN)
    row_bar, column_bar = vector(adjoints, layout, ROW), vector(adjoints, layout, COLUMN)
    for i in range(size):
        row_bar[i] += adjoint[i] * spare[i] / row[i] if row[i] != 0.0 else 0.0
    apply(system, COMPLETE, adjoint, spare)
    # The map's spare row now holds the gradient by column_j Ψ_j.
    for j in range(size):
        column_bar[j] += work[3 * size + j] * psi[j]
        spare[j] = column[j] * psi[j]
    for i in range(size):
        if row[i] == 0.0:
            row_bar[i] += adjoint[i] * inner(rates[i], spare)
        if wanted(layout, RATES):
            add_scaled(matrix(adjoints, layout, RATES)[i], adjoint[i] * row[i], spare)


@partial(Routine, allocates=True)
def _class_infectivity(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(*cohort, hazard) -> Ψ."""
    size, nodes = matrix(values, layout, 0).shape
    work, sweep = np.empty(sweep_memory(size, nodes)), parts(layout, 8)[0]
    address = np.int64(work.ctypes.data)
    for j in range(size):
        work[HAZARD * size + j] = vector(values, layout, 6)[j]
        work[PSI_BAR * size + j] = vector(adjoints, layout, 7)[j] if backward else 0.0
    call(sweep, (values, adjoints, layout, address, FORWARD))
    if backward:
        call(sweep, (values, adjoints, layout, address, COMPLETE))
    for j in range(size):
        if backward:
            vector(adjoints, layout, 6)[j] += work[HAZARD_BAR * size + j]
        else:
            vector(values, layout, 7)[j] = work[PSI * size + j]


class _Kernels(NamedTuple):
    equilibrium: Kernel
    infectivity: Kernel

    @classmethod
    def of(cls, sweep: Routine, scaled: str) -> "_Kernels":
        cohort, name = f"(s,n),{scaled},(s),(s,n),(s),(s)", sweep.function.__name__.removesuffix("_sweep")
        signature = f"{cohort},(c,c),(c),(c),(r,s)->(c)"
        return cls(
            Kernel(_endemic_equilibrium, signature, parts=[system_map, sweep], name=f"{name}_equilibrium"),
            Kernel(_class_infectivity, f"{cohort},(s)->(s)", parts=[sweep], name=f"{name}_infectivity"),
        )


_UNIFORM, _BY_NODE, _GAMMA = (
    _Kernels.of(uniform_sweep, "(s,m)"),
    _Kernels.of(node_sweep, "(s,m)"),
    _Kernels.of(gamma_sweep, "(s,n)"),
)


def _kernels(fixed: Tensor, scaled: Tensor) -> _Kernels:
    """Those that suit a cohort. A part of it that is absent is a NumPy array with no columns."""
    absent = [isinstance(x, np.ndarray) and not x.size for x in (fixed, scaled)]
    return _UNIFORM if absent[0] else _BY_NODE if absent[1] else _GAMMA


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
    return _kernels(*cohort[:2]).equilibrium(*cohort, beta, row, column, _step_rows(widths, steps))


def infectivity(
    hazard: Tensor, widths: np.ndarray, steps: AgeSteps, mixture: Mixture | None = None, waning: Tensor | None = None
) -> Tensor:
    """Ψ_j, from each class's hazard λ_j·w_j."""
    cohort = _cohort_inputs(widths, steps, mixture, waning)
    return steps.pooled(_kernels(*cohort[:2]).infectivity(*cohort, steps.split(hazard)))


def solve(beta: Any, sizes: Any, widths: Any, duration: float) -> np.ndarray:
    """`equilibrium` for NumPy arrays, without frailty or waning."""
    beta, sizes, widths = (np.asarray(x, float) for x in (beta, sizes, widths))
    if beta.shape != (len(widths),) * 2 or sizes.shape != widths.shape:
        raise InputError("beta must be square, with one row for each entry of sizes and widths.")
    steps = AgeSteps.even(len(widths))
    cohort, column = _cohort_inputs(widths, steps, None, None), duration * sizes / widths
    foi = _UNIFORM.equilibrium.evaluate(*cohort, beta, np.ones(len(widths)), column, _step_rows(widths, steps))
    if np.isnan(foi).any():
        raise ConvergenceError("No endemic equilibrium was found. Check that beta is finite and not negative.")
    return foi
