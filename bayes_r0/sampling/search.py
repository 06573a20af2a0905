"""Multi-start optimisation: for maximum likelihood, and to start chains where the posterior is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from ..engine.function import Function
from ..engine.jit import Array
from ..errors import ConvergenceError

Objective = Callable[[Array], tuple[float, Array]]


def climb(
    objective: Objective, start: Array, scale: Array, bounds: Any = None, steps: int = 500, tolerance: float = 1e-14
) -> tuple[Array, float]:
    """A local maximum and its value, by L-BFGS-B on coordinates divided by `scale`."""
    first = objective(start)[0]
    if not np.isfinite(first):
        return start, -np.inf
    # A cliff as steep as the true one would leave the line search with no usable step.
    floor = first - 10.0 - 0.1 * abs(first)

    def loss(x: Array) -> tuple[float, Array]:
        value, gradient = objective(x * scale)
        if not (np.isfinite(value) and np.isfinite(gradient).all() and value > floor):
            return -floor, np.zeros(len(x))
        return -value, -gradient * scale

    limits = None if bounds is None else optimize.Bounds(bounds[0] / scale, bounds[1] / scale)
    options = {"maxiter": steps, "ftol": tolerance, "gtol": 1e-7, "maxcor": 30, "maxls": 40}
    best = optimize.minimize(loss, start / scale, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    value = objective(best.x * scale)[0]
    return (best.x * scale, value) if value >= first else (start, first)


def scatter(density: Function, centre: Array, spread: Array, count: int, rng: np.random.Generator) -> Array:
    """`centre` and the better of some random points around it: `count` starts, all of finite density."""
    points = centre + spread * rng.normal(size=(2 * count, len(centre))) * rng.choice([0.5, 1.5], (2 * count, 1))
    points[0] = centre
    values = np.nan_to_num(density(points)[0], nan=-np.inf, neginf=-np.inf)
    order = [0, *(1 + np.argsort(-values[1:]))]
    chosen = [k for k in order if np.isfinite(values[k])][:count]
    if not chosen:
        raise ConvergenceError("The model has no finite likelihood near its starting values. Check the priors.")
    return points[chosen]


def chain_starts(density: Function, centre: Array, spread: Array, rng: np.random.Generator) -> Array:
    """Over-dispersed points around each mode that matters, so in the endemic region if the data are."""
    starts = scatter(density, centre, spread, 2 if len(centre) == 1 else 6, rng)
    modes = [climb(density.value_and_gradient, x, spread, steps=100, tolerance=1e-9) for x in starts]
    best = max(value for _, value in modes)
    kept = np.array([x for x, value in modes if value > best - 8.0])
    centres = kept[np.arange(24) % len(kept)]
    jitter = spread * rng.normal(size=centres.shape)
    for _ in range(40):
        far = ~(density(centres + jitter)[0] > best - 12.0 - len(centre))
        if not far.any():
            break
        jitter[far] /= 2.0
    return centres + jitter


def highest_mode(density: Function, centre: Array, spread: Array) -> tuple[Array, float]:
    """The better of two climbs, to the few digits that a check needs."""
    starts = scatter(density, centre, spread, 2, np.random.default_rng(0))
    return max(
        (climb(density.value_and_gradient, x, spread, steps=200, tolerance=1e-9) for x in starts),
        key=lambda top: top[1],
    )
