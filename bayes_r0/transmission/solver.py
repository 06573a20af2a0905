"""Solves λ = F(λ), for the map of `transmission.fixed_point`, and the adjoint of that equation.

λ = 0 always solves it. The answer wanted is the one that infection cannot invade: classes stay
free of infection only if they are below their own threshold, given the others.
"""

import math

from ..engine.jit import Array, helper, kept_apart, kept_small
from ..engine.linalg import add_scaled, eliminate, fill, inner
from ..engine.views import doubles, grid
from .fixed_point import MIX, System, apply
from .sweeps import BACK, FORWARD

TOLERANCE = 1e-10
MEMORY = 8
FIRST_GUESS = 0.15
NEGLIGIBLE = 1e-13
IMPORTED = 1e-22


@helper
def solver_memory(size: int) -> int:
    """The doubles that each solver may use, at the address `memory`."""
    return (2 * size + 2 * MEMORY + 6) * (size + 1) + MEMORY * (2 * MEMORY + 1)


@helper
def anderson(system: System, memory: int, foi: Array) -> bool:
    """Fixed-point iteration with Anderson acceleration: quick, but free to stop at an invadable answer."""
    size = len(foi)
    work, history = grid(memory, 4, size), grid(memory + 32 * size, 2 * MEMORY, size)
    image, residual, last_image, last_residual = work[0], work[1], work[2], work[3]
    small = grid(memory + 8 * (4 + 2 * MEMORY) * size, 2 * MEMORY + 1, MEMORY)
    gram, normal, mix = small[:MEMORY], small[MEMORY : 2 * MEMORY], small[2 * MEMORY]
    fill(foi, FIRST_GUESS)
    for iteration in range(120):
        apply(system, FORWARD, foi, image)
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
            foi[i] = foi[i] if foi[i] > 0.01 * image[i] else 0.01 * image[i]
    return False


@helper
def resists_invasion(system: System, memory: int, foi: Array) -> bool:
    """Whether the classes without infection are certainly subcritical, by the Collatz-Wielandt bound."""
    kept_apart()
    kept_small()
    psi, size, free = doubles(system[5], len(foi)), len(foi), 0
    for i in range(size):
        free += foi[i] < 1e-9
    if not free:
        return True
    work = grid(memory, 3, size)
    gain, trial, image = work[0], work[1], work[2]
    for j in range(size):
        trial[j] = 1e-30 if foi[j] < 1e-9 else foi[j]
    apply(system, FORWARD, trial, image)
    for j in range(size):
        gain[j], trial[j] = (psi[j] * 1e30 if foi[j] < 1e-9 else 0.0), 1.0
    for _step in range(100):
        for j in range(size):
            psi[j] = gain[j] * trial[j]
        apply(system, MIX, trial, image)
        growing = 0
        for i in range(size):
            if foi[i] < 1e-9:
                growing += not image[i] < trial[i]
                trial[i] = 0.1 * trial[i] + 0.9 * image[i]
        if not growing:
            return True
    return False


@helper
def continuation(system: System, memory: int, foi: Array, growth: float) -> bool:
    """Implicit steps along d log λ/dt = log(F/λ), which lengthen into Newton's method.

    A trace of imported infection keeps the logarithms finite, and makes every invadable state repel.
    """
    kept_apart()
    kept_small()
    size = len(foi)
    work, jacobian = grid(memory, 4, size), grid(memory + 32 * size, size, size)
    fill(doubles(memory, 4 * size), 0.0)
    image, step, unit, last = work[0], work[1], work[2], work[3]
    fill(foi, FIRST_GUESS)
    duration = 0.5
    for _iteration in range(int(150 / (growth - 1.0))):
        apply(system, FORWARD, foi, image)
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
            apply(system, BACK, unit, jacobian[i])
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
def solve_adjoint(system: System, memory: int, cotangent: Array, out: Array) -> None:
    """Solve out @ (I - dF/dλ) = cotangent by GMRES, which is exact after one step for each class."""
    size = len(cotangent)
    fill(out, 0.0)
    length = math.sqrt(inner(cotangent, cotangent))
    if length == 0.0:
        return
    basis, rest = grid(memory, size + 1, size), grid(memory + 8 * (size + 1) * size, size + 3, size + 1)
    upper, cosine, sine, target = rest[:size], rest[size], rest[size + 1], rest[size + 2]
    for i in range(size):
        basis[0, i] = cotangent[i] / length
    target[0], steps = length, 0
    while steps < size and not abs(target[steps]) <= TOLERANCE * length:
        k, new, h = steps, basis[steps + 1], upper[steps]
        apply(system, BACK, basis[k], new)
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
