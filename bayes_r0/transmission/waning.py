"""Susceptibility under waning immunity, dS/da = -uλS + σ(1 - S), for each value of the frailty u."""

import numpy as np

from ..engine.jit import Array, helper
from ..engine.kernel import kernel
from ..engine.linalg import fill
from ..engine.views import matrix, vector
from .sweeps import sirs_factors


@helper
def _advance(u: Array, hazard: float, waned: float, start: Array, out: Array) -> None:
    for n in range(len(u)):
        e, phi, _, _ = sirs_factors(u[n] * hazard + waned)
        out[n] = start[n] * e + waned * phi


@helper
def _advance_back(
    u: Array, hazard: float, waned: float, start: Array, bar: Array, u_bar: Array, start_bar: Array
) -> tuple[float, float]:
    by_hazard = by_waning = 0.0
    for n in range(len(u)):
        e, phi, chi, _ = sirs_factors(u[n] * hazard + waned)
        r_bar = bar[n] * (waned * (chi - phi) - start[n] * e)
        by_hazard += r_bar * u[n]
        by_waning += r_bar + bar[n] * phi
        u_bar[n] += r_bar * hazard
        start_bar[n] += bar[n] * e
    return by_hazard, by_waning


@kernel("(c,n),(c),(c),(r),(r),(r),()->(r,n)")
def susceptible_by_node(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(u, hazard, waned, step, part_hazard, part_waned, first) -> S, ages by nodes.

    u is classes by nodes; hazard and waned are λ and σ integrated over each class. Age r lies in class
    step[r], where it has met part_hazard[r] and part_waned[r]. Everyone starts at S = first.
    """
    u, hazard, waned = matrix(values, layout, 0), vector(values, layout, 1), vector(values, layout, 2)
    step, part_hazard, part_waned = (vector(values, layout, 3), vector(values, layout, 4), vector(values, layout, 5))
    s = np.empty((len(u) + 1, u.shape[1]))
    fill(s[0], vector(values, layout, 6)[0])
    for j in range(len(u)):
        _advance(u[j], hazard[j], waned[j], s[j], s[j + 1])
    if not backward:
        out = matrix(values, layout, 7)
        for r in range(len(step)):
            j = int(step[r])
            _advance(u[j], part_hazard[r], part_waned[r], s[j], out[r])
        return
    s_bar, u_bar, out_bar = np.zeros(s.shape), matrix(adjoints, layout, 0), matrix(adjoints, layout, 7)
    for r in range(len(step)):
        j = int(step[r])
        bars = _advance_back(u[j], part_hazard[r], part_waned[r], s[j], out_bar[r], u_bar[j], s_bar[j])
        vector(adjoints, layout, 4)[r] += bars[0]
        vector(adjoints, layout, 5)[r] += bars[1]
    for j in range(len(u) - 1, -1, -1):
        bars = _advance_back(u[j], hazard[j], waned[j], s[j], s_bar[j + 1], u_bar[j], s_bar[j])
        vector(adjoints, layout, 1)[j] += bars[0]
        vector(adjoints, layout, 2)[j] += bars[1]
    for n in range(u.shape[1]):
        vector(adjoints, layout, 6)[0] += s_bar[0, n]
