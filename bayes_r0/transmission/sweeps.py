"""One pass through the age classes: the infectivity Ψ that given hazards produce, and its adjoint.

    Ψ_j = ∫_class j λ_j E[u(a)² S(a | u)] da

A cohort is the tuple (fixed, scaled, variance, weight, redraw, waned). In class j a share
weight[j, n] of people has frailty u = fixed[j, n] + scaled[j, n]·z, where z is gamma with mean 1 and
variance[j]. It is drawn afresh where redraw[j] is set. waned[j] is σ times the class's width, and
hazard[j] is λ_j times it. Three cases have their own loops:

    no frailty, no waning    `fixed` has no columns
    quadrature nodes alone   `scaled` has no columns; waning is allowed
    z in closed form         no waning

`state` (3, classes + 3, nodes) carries what the forward pass leaves for the backward pass, and scratch.
"""

import math

import numpy as np

from ..engine.jit import Array, helper, inlined, power_of_two
from ..engine.linalg import fill, inner

Cohort = tuple[Array, Array, Array, Array, Array, Array]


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
def _gamma_factors(x: float) -> tuple[float, float]:
    """log(1 + x)/x and its derivative."""
    if abs(x) < 1e-3:
        return 1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))), -1 / 2 + x * (2 / 3 - x * (3 / 4 - x * 0.8))
    ratio = math.log(1.0 + x) / x
    return ratio, (1.0 / (1.0 + x) - ratio) / x


@helper
def sweep(cohort: Cohort, hazard: Array, state: Array, psi: Array) -> None:
    """Fill `psi` and `state`."""
    fixed, scaled, variance, weight, redraw, waned = cohort
    classes, nodes = len(hazard), fixed.shape[1]
    s, other = state[0], state[1]
    fill(s[0], 1.0)
    if nodes == 0:
        for j in range(classes):
            other[j, 0], psi[j] = decay(hazard[j])
        for j in range(classes):
            psi[j] *= s[j, 0]
            s[j + 1, 0] = s[j, 0] * other[j, 0]
    elif scaled.shape[1] == 0:
        # `other` holds S as each class starts, which a redraw averages over the old frailty.
        for j in range(classes):
            before, start, after, u, w = s[j], other[j], s[j + 1], fixed[j], weight[j]
            if j and redraw[j]:
                fill(start, inner(weight[j - 1], before))
            else:
                for n in range(nodes):
                    start[n] = before[n]
            total, h, z = 0.0, hazard[j], waned[j]
            for n in range(nodes):
                e, phi, chi, _ = sirs_factors(u[n] * h + z)
                after[n] = start[n] * e + z * phi
                total += w[n] * u[n] * u[n] * (start[n] * phi + z * chi)
            psi[j] = total * h
    else:
        # `other` holds the mean of z among the susceptible.
        for j in range(classes):
            if j == 0 or redraw[j]:
                fill(other[j], 1.0)
            total = 0.0
            for n in range(nodes):
                a, b, t = fixed[j, n], scaled[j, n], other[j, n]
                y = t * b * hazard[j]
                x = variance[j] * y
                e, lost = decay(a * hazard[j] + y * _gamma_factors(x)[0])
                s[j + 1, n], other[j + 1, n] = s[j, n] * e, t / (1.0 + x)
                total += weight[j, n] * s[j, n] * (a * lost + b * t * (x + lost) / (1.0 + x))
            psi[j] = total


@helper
def sweep_back(
    cohort: Cohort, hazard: Array, state: Array, psi_bar: Array, hazard_bar: Array, bars: Cohort, complete: bool
) -> None:
    """Set `hazard_bar` to the gradient of psi_bar·Ψ; if `complete`, also add the cohort's to `bars`."""
    fixed, scaled, variance, weight, redraw, waned = cohort
    fixed_bar, scaled_bar, variance_bar, weight_bar, _, waned_bar = bars
    classes, nodes = len(hazard), fixed.shape[1]
    s, other = state[0], state[1]
    s_bar, t_bar = state[2, 0], state[2, 1]
    fill(s_bar, 0.0)
    fill(t_bar, 0.0)
    if nodes == 0:
        later = 0.0
        for j in range(classes - 1, -1, -1):
            hazard_bar[j] = (psi_bar[j] - later) * s[j + 1, 0]
            later += (psi_bar[j] - later) * (1.0 - other[j, 0])
    elif scaled.shape[1] == 0:
        for j in range(classes - 1, -1, -1):
            start, u, w, h, z, bar = other[j], fixed[j], weight[j], hazard[j], waned[j], psi_bar[j]
            u_bar, mean = state[2, 1], state[2, 2]
            by_hazard = by_waning = 0.0
            for n in range(nodes):
                e, phi, chi, chi_slope = sirs_factors(u[n] * h + z)
                mean[n] = start[n] * phi + z * chi
                share = bar * w[n] * u[n] * u[n]
                r_bar = s_bar[n] * (z * (chi - phi) - start[n] * e)
                r_bar += share * h * (start[n] * (chi - phi) + z * chi_slope)
                by_hazard += r_bar * u[n] + share * mean[n]
                by_waning += r_bar + s_bar[n] * phi + share * h * chi
                u_bar[n] = r_bar * h
                s_bar[n] = s_bar[n] * e + share * h * phi
            hazard_bar[j] = by_hazard
            if complete:
                waned_bar[j] += by_waning
                for n in range(nodes):
                    fixed_bar[j, n] += u_bar[n] + 2.0 * bar * w[n] * u[n] * h * mean[n]
                    weight_bar[j, n] += bar * u[n] * u[n] * h * mean[n]
            if j and redraw[j]:
                pooled = 0.0
                for n in range(nodes):
                    pooled += s_bar[n]
                for n in range(nodes):
                    s_bar[n] = pooled * weight[j - 1, n]
                    if complete:
                        weight_bar[j - 1, n] += pooled * s[j, n]
    else:
        for j in range(classes - 1, -1, -1):
            h, g, by_hazard = hazard[j], variance[j], 0.0
            for n in range(nodes):
                a, b, t = fixed[j, n], scaled[j, n], other[j, n]
                y = t * b * h
                x = g * y
                ratio, ratio_slope = _gamma_factors(x)
                e, lost = decay(a * h + y * ratio)
                shrink = 1.0 / (1.0 + x)
                tilted = (x + lost) * shrink
                share = psi_bar[j] * weight[j, n] * s[j, n]
                exponent_bar = (share * (a + b * t * shrink) - s_bar[n] * s[j, n]) * e
                x_bar = (share * b * e - t_bar[n]) * t * shrink * shrink
                y_bar = exponent_bar * shrink + x_bar * g
                by_hazard += exponent_bar * a + y_bar * t * b
                if complete:
                    variance_bar[j] += exponent_bar * y * y * ratio_slope + x_bar * y
                    fixed_bar[j, n] += exponent_bar * h + share * lost
                    scaled_bar[j, n] += (y_bar * h + share * tilted) * t
                    weight_bar[j, n] += psi_bar[j] * s[j, n] * (a * lost + b * t * tilted)
                t_bar[n] = 0.0 if redraw[j] else t_bar[n] * shrink + (y_bar * h + share * tilted) * b
                s_bar[n] = s_bar[n] * e + psi_bar[j] * weight[j, n] * (a * lost + b * t * tilted)
            hazard_bar[j] = by_hazard
