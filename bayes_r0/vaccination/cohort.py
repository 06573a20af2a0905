"""The endemic equilibrium under a vaccination programme.

A person has the vaccine's protection or not, and natural immunity or not. Of the people with frailty u, let v be the
share who are protected, y the share who are protected and have no natural immunity, and x the susceptible share. With
the vaccine waning at rate ω and natural immunity at σ,

    dv/da = -ωv,    dy/da = -ωy + σ(v - y),    dx/da = -uλx + ωy + σ(1 - v - x)

and a dose that protects a share e moves e·x from x to y, and e(1 - v) to v. The inflow to x is taken at its exact mean
over each step of age.
"""

import math

import numpy as np

from ..engine.jit import Array, allocating
from ..engine.kernel import kernel
from ..engine.linalg import add_scaled, eliminate, fill, inner, multiply
from ..engine.views import matrix, vector
from ..transmission.sweeps import sirs_factors

# By step: the years at risk, the class, the people per year of age, and whether frailty is drawn afresh.
YEARS, CLASS, DENSITY, REDRAW = range(4)
# steps; frailty's nodes and weights by class; each group's share, and its chance of protection by step; ω and σ
Setting = tuple[Array, Array, Array, Array, Array, Array]

TOLERANCE, IMPORTED, MEMORY, ACCELERATED, PATIENCE = 1e-8, 1e-14, 6, 150, 20_000


@allocating
def _follow(setting: Setting, foi: Array, infectivity: Array, infections: Array) -> None:
    """Fill each class's yearly infections weighted by frailty, and each step's plain ones."""
    steps, nodes, weights, shares, takes, rates = setting
    x, y = np.empty(nodes.shape[1]), np.empty(nodes.shape[1])
    fill(infectivity, 0.0)
    fill(infections, 0.0)
    for g in range(len(shares)):
        fill(x, 1.0)
        fill(y, 0.0)
        v = 0.0
        for s in range(steps.shape[1]):
            j, take = int(steps[CLASS, s]), takes[g, s]
            if steps[REDRAW, s]:
                fill(x, inner(weights[j - 1], x))
                fill(y, inner(weights[j - 1], y))
            v += take * (1.0 - v)
            hazard, lost, waned = foi[j] * steps[YEARS, s], rates[0] * steps[YEARS, s], rates[1] * steps[YEARS, s]
            kept, kept_mean, both, both_mean = 1.0, 1.0, 1.0, 1.0
            if lost + waned > 0.0:
                kept, kept_mean, _, _ = sirs_factors(lost)
                both, both_mean, _, _ = sirs_factors(lost + waned)
            u, w, plain, weighted = nodes[j], weights[j], 0.0, 0.0
            for n in range(len(x)):
                start, immune = x[n] * (1.0 - take), v - y[n] - take * x[n]
                inflow = lost * (v * kept_mean - immune * both_mean) + waned * (1.0 - v * kept_mean)
                e, phi, chi, _ = sirs_factors(u[n] * hazard + waned)
                infected = w[n] * u[n] * (start * phi + inflow * chi)
                plain += infected
                weighted += u[n] * infected
                x[n], y[n] = start * e + inflow * phi, v * kept - immune * both
            v *= kept
            infections[s] += shares[g] * steps[DENSITY, s] * hazard * plain
            infectivity[j] += shares[g] * steps[DENSITY, s] * hazard * weighted


@allocating
def _solve(setting: Setting, rates: Array, foi: Array, infections: Array) -> bool:
    """Iterate on log λ, where λ = 0 is no solution: with Anderson acceleration, and if that fails, in small steps."""
    size = len(foi)
    work, history = np.zeros((6, size)), np.empty((2 * MEMORY, size))
    infectivity, image, residual, last_residual, last_image, step = work[0], work[1], work[2], work[3], work[4], work[5]
    normal, mix = np.empty((MEMORY, MEMORY)), np.empty(MEMORY)
    for iteration in range(PATIENCE):
        if iteration == ACCELERATED:
            fill(foi, 0.1)
        _follow(setting, foi, infectivity, infections)
        multiply(rates, infectivity, image)
        unsettled, slot = 0, (iteration + MEMORY - 1) % MEMORY
        for i in range(size):
            residual[i] = math.log((image[i] + IMPORTED) / foi[i])
            if not math.isfinite(residual[i]):
                return False
            unsettled += residual[i] > TOLERANCE or (residual[i] < -TOLERANCE and foi[i] > 1e-11)
            logarithm = math.log(image[i] + IMPORTED)
            history[slot, i], history[MEMORY + slot, i] = residual[i] - last_residual[i], logarithm - last_image[i]
            last_residual[i], last_image[i], step[i] = residual[i], logarithm, residual[i]
        if not unsettled:
            return True
        used = min(iteration, MEMORY) if iteration < ACCELERATED else 0
        for k in range(used):
            mix[k] = inner(history[k], residual)
            for other in range(used):
                normal[k, other] = inner(history[k], history[other])
            normal[k, k] = normal[k, k] * (1.0 + 1e-10) + 1e-300
        eliminate(normal, mix, used)
        for k in range(used):
            add_scaled(step, -mix[k], history[MEMORY + k])
        for i in range(size):
            move = min(max(step[i], -1.5), 1.5) * (1.0 if iteration < ACCELERATED else 0.5)
            foi[i] = foi[i] * math.exp(move) if image[i] != 0.0 else IMPORTED
    return False


@kernel("(r,s),(c,n),(c,n),(g),(g,s),(k),(c,c),(c),()->(s)", differentiable=False)
def yearly_infections(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(*setting, Dβ, a guess of λ, R) -> the infections a year in each step; NaN if no equilibrium was found."""
    setting = (
        matrix(values, layout, 0),
        matrix(values, layout, 1),
        matrix(values, layout, 2),
        vector(values, layout, 3),
        matrix(values, layout, 4),
        vector(values, layout, 5),
    )
    guess, infections = vector(values, layout, 7), vector(values, layout, 9)
    foi = np.empty(len(guess))
    for i in range(len(foi)):
        foi[i] = guess[i] if guess[i] > IMPORTED else IMPORTED
    if vector(values, layout, 8)[0] <= 1.0:
        fill(infections, 0.0)
    elif not _solve(setting, matrix(values, layout, 6), foi, infections):
        fill(infections, math.nan)
