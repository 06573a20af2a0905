"""The posterior of one parameter, by numerical integration.

Near R0 = 1 the log density has a cliff, as infection begins, that NUTS cannot cross. A grid that is refined
where the density bends has no such trouble, and gives independent draws.
"""

import numpy as np

from ..engine.function import Function
from ..engine.jit import Array
from .nuts import Sampler, Trace

ERROR, DEPTH, MOST_ROUNDS = 0.003, 25.0, 30


def sample_on_grid(density: Function, starts: Array, sampler: Sampler, seed: int) -> Trace:
    """Draws from the log density, interpolated linearly between points that are added until that is accurate."""

    def heights(points: Array) -> Array:
        return np.nan_to_num(density(points[:, None])[0], nan=-1e30, neginf=-1e30)

    reach = np.geomspace(1e-3, 60, 40)
    x = np.unique(np.r_[starts[:, 0], np.median(starts) - reach, np.median(starts) + reach])
    y, rough = heights(x), np.ones(len(x) - 1, bool)
    for _ in range(MOST_ROUNDS):
        mass = np.maximum(y[:-1], y[1:]) + np.log(np.diff(x))
        at = np.flatnonzero(rough & (mass > mass.max() - DEPTH / 2) & (np.diff(x) > 1e-10))
        if not len(at):
            break
        middle = (x[at] + x[at + 1]) / 2
        value = heights(middle)
        bent = np.zeros(len(rough), bool)
        bent[at] = np.abs(value - (y[at] + y[at + 1]) / 2) > ERROR
        rough[at] = bent[at]
        x, y, rough = np.insert(x, at + 1, middle), np.insert(y, at + 1, value), np.insert(rough, at + 1, bent[at])
    rng, shape = np.random.default_rng(seed), (sampler.chains, sampler.draws)
    fall, top = np.abs(np.diff(y)) + 1e-12, np.maximum(y[:-1], y[1:])
    mass = np.exp(top - y.max()) * np.diff(x) * -np.expm1(-fall) / fall
    k = rng.choice(len(mass), shape, p=mass / mass.sum())
    down = -np.log1p(rng.uniform(size=shape) * np.expm1(-fall[k])) / fall[k]
    points = np.where(y[k] >= y[k + 1], x[k] + down * np.diff(x)[k], x[k + 1] - down * np.diff(x)[k])
    return Trace(points[:, :, None], {"diverging": np.zeros(shape, bool), "logp": top[k] - down * fall[k]})
