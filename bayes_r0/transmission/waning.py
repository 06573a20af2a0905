"""Susceptibility under waning immunity, dS/da = -uλS + σ(1 - S), for each value of the frailty u."""

import numpy as np

from ..engine.jit import Array, helper
from ..engine.kernel import kernel
from ..engine.linalg import fill
from ..engine.views import grid, hold, matrix, vector
from .sweeps import sirs_tables

_BATCH = 512  # factors are taken in flat batches, which vectorise for any number of nodes and stay in the cache
# u; then for each stretch of age its class, its hazard and its waning
Stretches = tuple[Array, Array, Array, Array]


@helper
def _factors(stretches: Stretches, first: int, rows: int, work: int) -> None:
    """Five tables of `rows` stretches by nodes: their rates, and then their `sirs_factors`."""
    u, step, hazard, waned = stretches
    nodes = u.shape[1]
    rate, count = grid(work, rows, nodes), min(rows, len(step) - first)
    for k in range(count):
        j, h, z = int(step[first + k]), hazard[first + k], waned[first + k]
        for n in range(nodes):
            rate[k, n] = u[j, n] * h + z
    sirs_tables(work, count * nodes, work + 8 * rate.size, 8 * rate.size)


@helper
def _advance(stretches: Stretches, s: Array, out: Array, rows: int, work: int) -> None:
    """out[r] is S after stretch r, from s[step[r]]. The stretches are taken in order."""
    u, step, _, waned = stretches
    tables = grid(work, 5 * rows, u.shape[1])
    for first in range(0, len(step), rows):
        _factors(stretches, first, rows, work)
        for k in range(min(rows, len(step) - first)):
            r, j, z = first + k, int(step[first + k]), waned[first + k]
            for n in range(u.shape[1]):
                out[r, n] = s[j, n] * tables[rows + k, n] + z * tables[2 * rows + k, n]


@helper
def _advance_back(
    stretches: Stretches, bars: Stretches, s: Array, s_bar: Array, out_bar: Array, rows: int, work: int
) -> None:
    u, step, hazard, waned = stretches
    u_bar, _, hazard_bar, waned_bar = bars
    tables = grid(work, 5 * rows, u.shape[1])
    for first in range((len(step) - 1) // rows * rows, -1, -rows):
        _factors(stretches, first, rows, work)
        for k in range(min(rows, len(step) - first) - 1, -1, -1):
            r, j, h, z = first + k, int(step[first + k]), hazard[first + k], waned[first + k]
            e, phi, chi = tables[rows + k], tables[2 * rows + k], tables[3 * rows + k]
            bar, start, frailty, frailty_bar, start_bar = out_bar[r], s[j], u[j], u_bar[j], s_bar[j]
            # A loop vectorises only if it writes to few arrays, so the rate's gradient is computed twice.
            by_hazard = by_waning = 0.0
            for n in range(len(e)):
                r_bar = bar[n] * (z * (chi[n] - phi[n]) - start[n] * e[n])
                by_hazard += r_bar * frailty[n]
                by_waning += r_bar + bar[n] * phi[n]
            for n in range(len(e)):
                frailty_bar[n] += h * bar[n] * (z * (chi[n] - phi[n]) - start[n] * e[n])
            for n in range(len(e)):
                start_bar[n] += bar[n] * e[n]
            hazard_bar[r] += by_hazard
            waned_bar[r] += by_waning


@kernel("(c,n),(c),(c),(r),(r),(r),()->(r,n)")
def susceptible_by_node(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(u, hazard, waned, step, part_hazard, part_waned, first) -> S, ages by nodes.

    u is classes by nodes; hazard and waned are λ and σ integrated over each class. Age r lies in class
    step[r], where it has met part_hazard[r] and part_waned[r]. Everyone starts at S = first.
    """
    u = matrix(values, layout, 0)
    classes, nodes = u.shape
    rows = max(_BATCH // nodes, 1)
    work = np.empty((5 * rows + 2 * classes + 2) * nodes + classes)
    tables, own = np.int64(work.ctypes.data), work[len(work) - classes :]
    both = grid(tables + 40 * rows * nodes, 2 * classes + 2, nodes)
    s, s_bar = both[: classes + 1], both[classes + 1 :]
    for j in range(classes):
        own[j] = j
    whole = (u, own, vector(values, layout, 1), vector(values, layout, 2))
    by_age = (u, vector(values, layout, 3), vector(values, layout, 4), vector(values, layout, 5))
    fill(s[0], vector(values, layout, 6)[0])
    _advance(whole, s, s[1:], rows, tables)
    if not backward:
        _advance(by_age, s, matrix(values, layout, 7), rows, tables)
    else:
        u_bar = matrix(adjoints, layout, 0)
        for j in range(classes + 1):
            fill(s_bar[j], 0.0)
        bars = (u_bar, own, vector(adjoints, layout, 4), vector(adjoints, layout, 5))
        _advance_back(by_age, bars, s, s_bar, matrix(adjoints, layout, 7), rows, tables)
        bars = (u_bar, own, vector(adjoints, layout, 1), vector(adjoints, layout, 2))
        _advance_back(whole, bars, s, s_bar, s_bar[1:], rows, tables)
        for n in range(nodes):
            vector(adjoints, layout, 6)[0] += s_bar[0, n]
    hold(work)
