"""Solves λ = F(λ), where F_i = row_i Σ_j rates_ij column_j Ψ_j(λ), and the adjoint of that equation.

λ = 0 always solves it. The answer wanted is the one that infection cannot invade: classes stay
free of infection only if they are below their own threshold, given the others.
"""

import math

import numpy as np

from ..engine.jit import Array, helper
from ..engine.linalg import add_scaled, add_transposed, eliminate, fill, inner, multiply
from .sweeps import Cohort, sweep, sweep_back

# rates, row and column by class; the `AgeSteps`, as rows of years, parent and density; then working memory:
# rows of hazard, Ψ and a spare by step; Ψ by class; a spare by class; the sweeps' state
System = tuple[Array, Array, Array, Array, Array, Array, Array, Array]

TOLERANCE = 1e-10
MEMORY = 8
FIRST_GUESS = 0.15
NEGLIGIBLE = 1e-13
IMPORTED = 1e-22


@helper
def _infectivity(system: System, cohort: Cohort, foi: Array) -> None:
    """Ψ by class: the sum over its steps, each weighted by its density of people."""
    _, _, _, steps, by_step, psi, _, state = system
    for s in range(steps.shape[1]):
        by_step[0, s] = foi[int(steps[1, s])] * steps[0, s]
    sweep(cohort, by_step[0], state, by_step[1])
    fill(psi, 0.0)
    for s in range(steps.shape[1]):
        psi[int(steps[1, s])] += steps[2, s] * by_step[1, s]


@helper
def _mix(system: System, out: Array) -> None:
    rates, row, column, _, _, psi, spare, _ = system
    for j in range(len(out)):
        spare[j] = column[j] * psi[j]
    multiply(rates, spare, out)
    for i in range(len(out)):
        out[i] *= row[i]


@helper
def apply_map(system: System, cohort: Cohort, foi: Array, out: Array) -> None:
    """out = F(foi), leaving the sweep's state for `pull_back`."""
    _infectivity(system, cohort, foi)
    _mix(system, out)


@helper
def pull_back(system: System, cohort: Cohort, bar: Array, out: Array, bars: Cohort, complete: bool) -> None:
    """out = bar @ dF/dλ, at the λ that `apply_map` saw last."""
    rates, row, column, steps, by_step, _, spare, state = system
    for i in range(len(bar)):
        out[i], spare[i] = bar[i] * row[i], 0.0
    add_transposed(rates, out, spare)
    for j in range(len(bar)):
        spare[j], out[j] = spare[j] * column[j], 0.0
    for s in range(steps.shape[1]):
        by_step[1, s] = spare[int(steps[1, s])] * steps[2, s]
    sweep_back(cohort, by_step[0], state, by_step[1], by_step[2], bars, complete)
    for s in range(steps.shape[1]):
        out[int(steps[1, s])] += by_step[2, s] * steps[0, s]


@helper
def _anderson(system: System, cohort: Cohort, foi: Array) -> bool:
    """Fixed-point iteration with Anderson acceleration: quick, but free to stop at an invadable answer."""
    size = len(foi)
    work, history = np.zeros((4, size)), np.empty((2 * MEMORY, size))
    image, residual, last_image, last_residual = work[0], work[1], work[2], work[3]
    gram, normal, mix = np.empty((MEMORY, MEMORY)), np.empty((MEMORY, MEMORY)), np.empty(MEMORY)
    fill(foi, FIRST_GUESS)
    for iteration in range(120):
        apply_map(system, cohort, foi, image)
        open_classes = 0
        for i in range(size):
            residual[i] = image[i] - foi[i]
            open_classes += not abs(residual[i]) <= TOLERANCE * image[i] + 1e-18
        used = min(iteration - 1, MEMORY) if open_classes else 0
        if used > 0:
            slot = (iteration - 2) % MEMORY
            change, step = history[slot], history[MEMORY + slot]
            for i in range(size):
                change[i], step[i] = residual[i] - last_residual[i], image[i] - last_image[i]
            for k in range(used):
                gram[k, slot] = gram[slot, k] = inner(history[k], change)
            for k in range(used):
                mix[k] = inner(history[k], residual)
                for other in range(used):
                    normal[k, other] = gram[k, other]
                normal[k, k] = gram[k, k] * (1.0 + 1e-10) + 1e-300
            eliminate(normal, mix, used)
        for i in range(size):
            last_image[i], last_residual[i], foi[i] = image[i], residual[i], image[i]
        if not open_classes:
            return True
        for k in range(used):
            add_scaled(foi, -mix[k], history[MEMORY + k])
        for i in range(size):
            if not foi[i] > 0.01 * image[i]:
                foi[i] = 0.01 * image[i]
    return False


@helper
def _resists_invasion(system: System, cohort: Cohort, foi: Array) -> bool:
    """Whether the classes without infection are certainly subcritical, by the Collatz-Wielandt bound."""
    psi, size, free = system[5], len(foi), 0
    for i in range(size):
        free += foi[i] < 1e-9
    if not free:
        return True
    work = np.empty((3, size))
    gain, trial, image = work[0], work[1], work[2]
    for j in range(size):
        trial[j] = 1e-30 if foi[j] < 1e-9 else foi[j]
    _infectivity(system, cohort, trial)
    for j in range(size):
        gain[j], trial[j] = (psi[j] * 1e30 if foi[j] < 1e-9 else 0.0), 1.0
    for _step in range(100):
        for j in range(size):
            psi[j] = gain[j] * trial[j]
        _mix(system, image)
        growing = 0
        for i in range(size):
            if foi[i] < 1e-9:
                growing += not image[i] < trial[i]
                trial[i] = 0.1 * trial[i] + 0.9 * image[i]
        if not growing:
            return True
    return False


@helper
def _continuation(system: System, cohort: Cohort, foi: Array, growth: float) -> bool:
    """Implicit steps along d log λ/dt = log(F/λ), which lengthen into Newton's method.

    A trace of imported infection keeps the logarithms finite, and makes every invadable state repel.
    """
    size = len(foi)
    work, jacobian = np.zeros((4, size)), np.empty((size, size))
    image, step, unit, last = work[0], work[1], work[2], work[3]
    fill(foi, FIRST_GUESS)
    duration = 0.5
    for _iteration in range(int(150 / (growth - 1.0))):
        apply_map(system, cohort, foi, image)
        open_classes = 0
        for i in range(size):
            image[i] += IMPORTED
            step[i] = math.log(image[i] / foi[i])
            if not math.isfinite(step[i]):
                return False
            open_classes += abs(step[i]) > 0.1 * TOLERANCE
        if not open_classes:
            return True
        for i in range(size):
            unit[i] = 1.0
            pull_back(system, cohort, unit, jacobian[i], cohort, False)
            unit[i] = 0.0
            for j in range(size):
                jacobian[i, j] *= -foi[j] / image[i]
            jacobian[i, i] += 1.0 + 1.0 / duration
        eliminate(jacobian, step, size)
        reversed_step = False
        for i in range(size):
            move = min(max(step[i], -3.0), 3.0)
            reversed_step |= move * last[i] < -0.1
            foi[i] *= math.exp(move)
            last[i] = move
        duration = max(duration / 4.0, 0.05) if reversed_step else min(duration * growth, 1e14)
    return False


@helper
def solve_equilibrium(system: System, cohort: Cohort, foi: Array) -> None:
    """Fill `foi` with the equilibrium, or with NaN if none was found."""
    found = _anderson(system, cohort, foi) and _resists_invasion(system, cohort, foi)
    for growth in (2.0, 1.1):
        found = found or _continuation(system, cohort, foi, growth)
    for i in range(len(foi)):
        if not found:
            foi[i] = math.nan
        elif foi[i] < NEGLIGIBLE:
            foi[i] = 0.0


@helper
def solve_adjoint(system: System, cohort: Cohort, cotangent: Array, out: Array) -> None:
    """Solve out @ (I - dF/dλ) = cotangent by GMRES, which is exact after one step for each class."""
    size = len(cotangent)
    fill(out, 0.0)
    length = math.sqrt(inner(cotangent, cotangent))
    if length == 0.0:
        return
    basis, upper, work = np.empty((size + 1, size)), np.empty((size, size + 1)), np.zeros((3, size + 1))
    cosine, sine, target = work[0], work[1], work[2]
    for i in range(size):
        basis[0, i] = cotangent[i] / length
    target[0], steps = length, 0
    while steps < size and not abs(target[steps]) <= TOLERANCE * length:
        k, new, h = steps, basis[steps + 1], upper[steps]
        pull_back(system, cohort, basis[k], new, cohort, False)
        for i in range(size):
            new[i] = basis[k, i] - new[i]
        for j in range(k + 1):
            h[j] = inner(basis[j], new)
            add_scaled(new, -h[j], basis[j])
        norm = math.sqrt(inner(new, new))
        for i in range(size):
            new[i] /= norm + 1e-300
        for j in range(k):
            h[j], h[j + 1] = cosine[j] * h[j] + sine[j] * h[j + 1], cosine[j] * h[j + 1] - sine[j] * h[j]
        radius = math.sqrt(h[k] * h[k] + norm * norm)
        cosine[k], sine[k], h[k] = h[k] / radius, norm / radius, radius
        target[k], target[k + 1] = cosine[k] * target[k], -sine[k] * target[k]
        steps += 1
    for k in range(steps - 1, -1, -1):
        for j in range(k + 1, steps):
            target[k] -= upper[j, k] * target[j]
        target[k] /= upper[k, k]
        add_scaled(out, target[k], basis[k])
