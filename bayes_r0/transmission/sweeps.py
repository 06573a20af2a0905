"""One pass through the age classes: the infectivity Ψ that given hazards produce, and its adjoint.

    Ψ_j = ∫_class j λ_j E[u(a)² S(a | u)] da

A cohort is a kernel's first six arguments: fixed, scaled, variance, weight, redraw and waned. In class j a share
weight[j, n] of people has frailty u = fixed[j, n] + scaled[j, n]·z, where z is gamma with mean 1 and
variance[j]. It is drawn afresh where redraw[j] is set. waned[j] is σ times the class's width, and
hazard[j] is λ_j times it. Each of three cases has its own routine, so a model compiles only the one it needs.

A sweep takes a kernel's `values`, `adjoints` and `layout`, the address of `sweep_memory` doubles, and a mode. That
memory starts with the rows HAZARD, PSI, PSI_BAR and HAZARD_BAR. The rest keeps what FORWARD leaves for the others.

    FORWARD     fills PSI from HAZARD
    BACK        sets HAZARD_BAR to the gradient of PSI_BAR·Ψ
    COMPLETE    does so too, and adds the cohort's gradient to `adjoints`

Exponentials are taken in one flat loop over classes and nodes, which vectorises however few the nodes are.
"""

import math

import numpy as np

from ..engine.jit import Array, Routine, helper, inlined, power_of_two
from ..engine.linalg import fill, inner
from ..engine.views import doubles, grid, matrix, vector

FORWARD, BACK, COMPLETE = range(3)
HAZARD, PSI, PSI_BAR, HAZARD_BAR = range(4)
_TABLES = 8


@inlined
def decay(x: float) -> tuple[float, float]:
    """exp(-x) and 1 - exp(-x), without the library calls that stop a loop from vectorising."""
    x = 700.0 if x > 700.0 else -700.0 if x < -700.0 else x
    halvings = np.floor(x * 1.4426950408889634 + 0.5)
    r = halvings * 0.6931471805599453 - x
    p = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600)))
    p = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * p)))
    p = r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * p))))
    scale = power_of_two(-halvings)
    survival = scale + scale * p
    return survival, (-p if halvings == 0 else 1.0 - survival)


@inlined
def sirs_factors(r: float) -> tuple[float, float, float, float]:
    """e = exp(-r), φ = (1 - e)/r, χ = (1 - φ)/r and dχ/dr, for r = (uλ + σ)·width.

    Across the class S becomes S·e + σ·width·φ, and averages S·φ + σ·width·χ. Also dφ/dr = χ - φ.
    """
    e, lost = decay(r)
    small = abs(r) < 2e-3
    inverse = 1.0 / (1.0 if small else r)
    series = 1 / 2 - r * (1 / 6 - r * (1 / 24 - r * (1 / 120)))
    phi = 1.0 - r * series if small else lost * inverse
    chi = series if small else (1.0 - phi) * inverse
    return e, phi, chi, (-1 / 6 + r * (1 / 12 - r * (1 / 40)) if small else (phi - 2.0 * chi) * inverse)


@inlined
def _gamma_factors(x: float) -> tuple[float, float, float]:
    """log(1 + x)/x, its derivative, and 1/(1 + x)."""
    shrink = 1.0 / (1.0 + x)
    if abs(x) < 1e-3:
        ratio = 1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
        return ratio, -1 / 2 + x * (2 / 3 - x * (3 / 4 - x * 0.8)), shrink
    inverse = 1.0 / x
    ratio = math.log(1.0 + x) * inverse
    return ratio, (shrink - ratio) * inverse, shrink


@helper
def sweep_memory(classes: int, nodes: int) -> int:
    return 4 * classes + _TABLES * (classes + 3) * max(nodes, 1)


@helper
def _table(work: int, u: Array, number: int) -> int:
    """The address of a table with the shape of `u` and three more rows."""
    return work + 8 * (4 * u.shape[0] + number * (u.shape[0] + 3) * u.shape[1])


@Routine
def uniform_sweep(values: int, adjoints: int, layout: int, work: int, mode: int) -> None:
    """No frailty and no waning."""
    classes = len(vector(values, layout, 2))
    rows = grid(work, 6, classes)
    hazard, psi, psi_bar, hazard_bar, kept, after = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    if mode == FORWARD:
        for j in range(classes):
            kept[j], psi[j] = decay(hazard[j])
        s = 1.0
        for j in range(classes):
            psi[j] *= s
            s *= kept[j]
            after[j] = s
        return
    later = 0.0
    for j in range(classes - 1, -1, -1):
        hazard_bar[j] = (psi_bar[j] - later) * after[j]
        later = later * kept[j] + psi_bar[j] * (1.0 - kept[j])


@Routine
def node_sweep(values: int, adjoints: int, layout: int, work: int, mode: int) -> None:
    """Quadrature nodes alone, so `scaled` has no columns. Waning is allowed."""
    u, w = matrix(values, layout, 0), matrix(values, layout, 3)
    redraw, waned = vector(values, layout, 4), vector(values, layout, 5)
    classes, nodes = u.shape
    rows = grid(work, 4, classes)
    # `start` is S as each class begins. A redraw averages it over the old frailty, and `end` is S before that.
    start, end = grid(_table(work, u, 0), classes + 1, nodes), grid(_table(work, u, 1), classes, nodes)
    e, phi = grid(_table(work, u, 2), classes, nodes), grid(_table(work, u, 3), classes, nodes)
    chi, chi_slope = grid(_table(work, u, 4), classes, nodes), grid(_table(work, u, 5), classes, nodes)
    if mode == FORWARD:
        rate = grid(_table(work, u, 6), classes, nodes)
        for j in range(classes):
            h, z = rows[HAZARD, j], waned[j]
            for n in range(nodes):
                rate[j, n] = u[j, n] * h + z
        sirs_tables(_table(work, u, 6), u.size, _table(work, u, 2), _table(work, u, 1) - _table(work, u, 0))
        fill(start[0], 1.0)
        for j in range(classes):
            before, after, total, z = start[j], start[j + 1], 0.0, waned[j]
            if j and redraw[j]:
                for n in range(nodes):
                    end[j - 1, n] = before[n]
                fill(before, inner(w[j - 1], before))
            for n in range(nodes):
                total += w[j, n] * u[j, n] * u[j, n] * (before[n] * phi[j, n] + z * chi[j, n])
            for n in range(nodes):
                after[n] = before[n] * e[j, n] + z * phi[j, n]
            rows[PSI, j] = total * rows[HAZARD, j]
        return
    s_bar = doubles(_table(work, u, 7), nodes)
    fill(s_bar, 0.0)
    for j in range(classes - 1, -1, -1):
        h, z, bar, by_hazard = rows[HAZARD, j], waned[j], rows[PSI_BAR, j], 0.0
        if mode == COMPLETE:
            u_bar, w_bar, by_waning = matrix(adjoints, layout, 0), matrix(adjoints, layout, 3), 0.0
            for n in range(nodes):
                share, mean = bar * w[j, n] * u[j, n] * u[j, n], start[j, n] * phi[j, n] + z * chi[j, n]
                r_bar = _rate_bar(s_bar[n], share * h, start[j, n], z, e[j, n], chi[j, n] - phi[j, n], chi_slope[j, n])
                by_waning += r_bar + s_bar[n] * phi[j, n] + share * h * chi[j, n]
                u_bar[j, n] += (r_bar + 2.0 * bar * w[j, n] * u[j, n] * mean) * h
                w_bar[j, n] += bar * u[j, n] * u[j, n] * h * mean
            vector(adjoints, layout, 5)[j] += by_waning
        for n in range(nodes):
            share, mean = bar * w[j, n] * u[j, n] * u[j, n], start[j, n] * phi[j, n] + z * chi[j, n]
            r_bar = _rate_bar(s_bar[n], share * h, start[j, n], z, e[j, n], chi[j, n] - phi[j, n], chi_slope[j, n])
            by_hazard += r_bar * u[j, n] + share * mean
            s_bar[n] = s_bar[n] * e[j, n] + share * h * phi[j, n]
        rows[HAZARD_BAR, j] = by_hazard
        if j and redraw[j]:
            pooled = 0.0
            for n in range(nodes):
                pooled += s_bar[n]
            for n in range(nodes):
                s_bar[n] = pooled * w[j - 1, n]
                if mode == COMPLETE:
                    matrix(adjoints, layout, 3)[j - 1, n] += pooled * end[j - 1, n]


@helper
def sirs_tables(rates: int, count: int, tables: int, gap: int) -> None:
    """`sirs_factors` of `count` rates, into four tables that start `gap` bytes apart."""
    r, e, phi = doubles(rates, count), doubles(tables, count), doubles(tables + gap, count)
    chi, chi_slope = doubles(tables + 2 * gap, count), doubles(tables + 3 * gap, count)
    for k in range(count):
        e[k], phi[k], chi[k], chi_slope[k] = sirs_factors(r[k])


@inlined
def _rate_bar(
    end_bar: float, mean_bar: float, start: float, waned: float, e: float, phi_slope: float, chi_slope: float
) -> float:
    """The gradient by r, from those by S at the end of the class and by its mean over the class."""
    return end_bar * (waned * phi_slope - start * e) + mean_bar * (start * phi_slope + waned * chi_slope)


@Routine
def gamma_sweep(values: int, adjoints: int, layout: int, work: int, mode: int) -> None:
    """z in closed form, with no waning."""
    a, b, variance = matrix(values, layout, 0), matrix(values, layout, 1), vector(values, layout, 2)
    w, redraw = matrix(values, layout, 3), vector(values, layout, 4)
    classes, nodes = a.shape
    rows = grid(work, 4, classes)
    # As each class begins, S, and t, the mean of z among the susceptible. t shrinks by 1 / (1 + x) across it.
    s, t = grid(_table(work, a, 0), classes + 1, nodes), grid(_table(work, a, 1), classes + 1, nodes)
    shrink, ratio_slope = grid(_table(work, a, 2), classes, nodes), grid(_table(work, a, 3), classes, nodes)
    e, lost = grid(_table(work, a, 4), classes, nodes), grid(_table(work, a, 5), classes, nodes)
    if mode == FORWARD:
        exponent = grid(_table(work, a, 6), classes, nodes)
        for n in range(nodes):
            inverse = 1.0
            for j in range(classes):
                inverse = 1.0 if redraw[j] else inverse
                t[j, n] = 1.0 / inverse
                inverse += variance[j] * b[j, n] * rows[HAZARD, j]
                y = t[j, n] * b[j, n] * rows[HAZARD, j]
                ratio, ratio_slope[j, n], shrink[j, n] = _gamma_factors(variance[j] * y)
                exponent[j, n] = a[j, n] * rows[HAZARD, j] + y * ratio
        every, kept, gone = (
            doubles(_table(work, a, 6), a.size),
            doubles(_table(work, a, 4), a.size),
            doubles(_table(work, a, 5), a.size),
        )
        for k in range(a.size):
            kept[k], gone[k] = decay(every[k])
        fill(rows[PSI], 0.0)
        for n in range(nodes):
            left = 1.0
            for j in range(classes):
                s[j, n], x = left, variance[j] * t[j, n] * b[j, n] * rows[HAZARD, j]
                tilted = (x + lost[j, n]) * shrink[j, n]
                rows[PSI, j] += w[j, n] * left * (a[j, n] * lost[j, n] + b[j, n] * t[j, n] * tilted)
                left *= e[j, n]
        return
    fill(rows[HAZARD_BAR], 0.0)
    for n in range(nodes):
        s_bar = t_bar = 0.0
        for j in range(classes - 1, -1, -1):
            h, g, bar, mean, less = rows[HAZARD, j], variance[j], rows[PSI_BAR, j], t[j, n], shrink[j, n]
            y = mean * b[j, n] * h
            tilted = (g * y + lost[j, n]) * less
            share, infected = bar * w[j, n] * s[j, n], a[j, n] * lost[j, n] + b[j, n] * mean * tilted
            exponent_bar = (share * (a[j, n] + b[j, n] * mean * less) - s_bar * s[j, n]) * e[j, n]
            x_bar = (share * b[j, n] * e[j, n] - t_bar) * mean * less * less
            y_bar = exponent_bar * less + x_bar * g
            rows[HAZARD_BAR, j] += exponent_bar * a[j, n] + y_bar * mean * b[j, n]
            if mode == COMPLETE:
                matrix(adjoints, layout, 0)[j, n] += exponent_bar * h + share * lost[j, n]
                matrix(adjoints, layout, 1)[j, n] += (y_bar * h + share * tilted) * mean
                vector(adjoints, layout, 2)[j] += exponent_bar * y * y * ratio_slope[j, n] + x_bar * y
                matrix(adjoints, layout, 3)[j, n] += bar * s[j, n] * infected
            t_bar = 0.0 if redraw[j] else t_bar * less + (y_bar * h + share * tilted) * b[j, n]
            s_bar = s_bar * e[j, n] + bar * w[j, n] * infected
