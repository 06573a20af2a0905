"""Frailties, integrated out: the chance of being susceptible to each infection, and to both.

A person's hazard is u(a)·λ(a), where u has mean 1 and is constant within each age class. With lifelong
immunity the gamma Laplace transform E exp(-zP) = (1 + γP)^(-1/γ) gives closed forms; with waning, and for a
second component, the expectation is a quadrature.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from .equilibrium import Mixture
from .quadrature import LEAST_VARIANCE, NODES, gamma_rule
from .steps import take
from .waning import susceptible_by_node


@dataclass(frozen=True)
class Exposure:
    """One infection's hazard up to some ages.

    `hazard` and `widths` are ∫λ and the years in each class. Age r lies in class `step[r]`, where it has met
    `part_hazard[r]` in `part_years[r]`. `waning` is σ per year, or None.
    """

    hazard: Tensor
    widths: np.ndarray
    step: np.ndarray
    part_hazard: Tensor
    part_years: np.ndarray
    waning: Tensor | None = None

    def total(self, weight: Tensor | None = None) -> Tensor:
        """∫ weight·λ up to each age, with one weight for each class."""
        whole, part = self.hazard, self.part_hazard
        if weight is not None:
            whole, part = whole * weight, part * weight[self.step]
        return take(pt.concatenate([np.zeros(1), pt.cumsum(whole)]), self.step) + part

    def within(self, classes: np.ndarray) -> "Exposure":
        """The exposure with nothing happening outside the marked classes."""
        mask = classes.astype(float)
        return replace(
            self,
            hazard=self.hazard * mask,
            widths=self.widths * mask,
            part_hazard=self.part_hazard * mask[self.step],
            part_years=self.part_years * mask[self.step],
        )

    def by_node(self, u: Tensor, first: float = 1.0) -> Tensor:
        """S (ages by nodes) for people with frailty u (classes by nodes) who start at S = first."""
        rate = 0.0 if self.waning is None else self.waning
        return susceptible_by_node(
            u, self.hazard, rate * self.widths, self.step, self.part_hazard, rate * self.part_years, first
        )


class Susceptible(NamedTuple):
    """The chance of being susceptible at each age: to each infection, and to both if there are two."""

    each: list[Tensor]
    both: Tensor | None = None


def _log_laplace(variance: Tensor, x: Tensor) -> Tensor:
    variance = variance + LEAST_VARIANCE
    return -pt.log1p(variance * x) / variance


def _wanes(exposures: Sequence[Exposure]) -> bool:
    return any(exposure.waning is not None for exposure in exposures)


@dataclass(frozen=True, eq=False)
class Frailty:
    """No frailty: u = 1, and two infections are independent. The base of the others."""

    classes: int

    def variance(self, infection: int) -> Tensor:
        """γ = Var u in each class."""
        return np.zeros(self.classes)

    def mixture(self, infection: int, waning: bool) -> Mixture:
        """The form that the equilibrium takes."""
        return Mixture.uniform(self.classes, waning)

    def lifelong(self, exposure: Exposure, infection: int) -> Tensor:
        """The chance of never having been infected."""
        return pt.exp(-exposure.total())

    def susceptible(self, exposures: Sequence[Exposure]) -> Susceptible:
        ones = np.ones((self.classes, 1))
        each = [self.lifelong(x, k) if x.waning is None else x.by_node(ones)[:, 0] for k, x in enumerate(exposures)]
        return Susceptible(each, each[0] * each[1] if len(each) == 2 else None)


@dataclass(frozen=True, eq=False)
class SharedGamma(Frailty):
    """u(a) = {1 + (z1 - 1) h(a)} z2, for independent gammas with variances `first` and `second`.

    `fade` is h in each class. With h = 1 and no `second`, this is the constant gamma frailty.
    """

    first: Tensor
    fade: Tensor
    second: Tensor | None = None
    nodes: int = NODES

    @cached_property
    def _outer(self) -> tuple[Tensor, Tensor]:
        return (np.ones(1), np.ones(1)) if self.second is None else gamma_rule(self.second, self.nodes)

    @cached_property
    def _rule(self) -> tuple[Tensor, Tensor]:
        (z1, w1), (z2, w2) = gamma_rule(self.first, self.nodes), self._outer
        u = (1.0 + (z1 - 1.0) * self.fade[:, None])[:, :, None] * z2
        return u.reshape((self.classes, -1)), (w1[:, None] * w2).ravel()

    def variance(self, infection: int) -> Tensor:
        second = 0.0 if self.second is None else self.second
        return self.first * (1.0 + second) * self.fade**2 + second

    def mixture(self, infection: int, waning: bool) -> Mixture:
        column, zeros = np.ones((self.classes, 1)), np.zeros(self.classes)
        if waning:
            u, weights = self._rule
            return Mixture(u, column[:, :0], zeros, column * weights, zeros)
        (z2, w2), h = self._outer, self.fade[:, None]
        return Mixture((1.0 - h) * z2, h * z2, self.first + zeros, column * w2, zeros)

    def _escape(self, fading: Tensor, lasting: Tensor) -> Tensor:
        z2, w2 = self._outer
        return matvec(pt.exp(_log_laplace(self.first, fading[:, None] * z2) - lasting[:, None] * z2), w2)

    def lifelong(self, exposure: Exposure, infection: int) -> Tensor:
        return self._escape(exposure.total(self.fade), exposure.total(1.0 - self.fade))

    def susceptible(self, exposures: Sequence[Exposure]) -> Susceptible:
        paired = len(exposures) == 2
        if _wanes(exposures):
            # All three from the same nodes, so that the four cells cannot come out negative.
            u, weights = self._rule
            s = [exposure.by_node(u) for exposure in exposures]
            return Susceptible([matvec(x, weights) for x in s], matvec(s[0] * s[1], weights) if paired else None)
        fading, lasting = ([x.total(weight) for x in exposures] for weight in (self.fade, 1.0 - self.fade))
        each = [self._escape(p, q) for p, q in zip(fading, lasting, strict=True)]
        return Susceptible(each, self._escape(fading[0] + fading[1], lasting[0] + lasting[1]) if paired else None)


@dataclass(frozen=True, eq=False)
class PiecewiseGamma(Frailty):
    """An independent gamma frailty in each age band. `band` gives each class's entry of `variances`."""

    variances: Tensor
    band: np.ndarray
    nodes: int = NODES

    @cached_property
    def _rules(self) -> list[tuple[Tensor, Tensor]]:
        return [gamma_rule(self.variances[b], self.nodes) for b in range(self.band.max() + 1)]

    def variance(self, infection: int) -> Tensor:
        return self.variances[self.band]

    def mixture(self, infection: int, waning: bool) -> Mixture:
        column, redraw = np.ones((self.classes, 1)), np.diff(self.band, prepend=self.band[0]).astype(float)
        if not waning:
            return Mixture(0.0 * column, column, self.variance(infection), column, redraw)
        u, weights = (pt.stack(part)[self.band] for part in zip(*self._rules, strict=True))
        return Mixture(u, column[:, :0], np.zeros(self.classes), weights, redraw)

    def _escape(self, exposures: Sequence[Exposure]) -> Tensor:
        totals = {b: sum(x.total((self.band == b).astype(float)) for x in exposures) for b in np.unique(self.band)}
        return pt.exp(sum(_log_laplace(self.variances[b], total) for b, total in totals.items()))

    def lifelong(self, exposure: Exposure, infection: int) -> Tensor:
        return self._escape([exposure])

    def susceptible(self, exposures: Sequence[Exposure]) -> Susceptible:
        paired = len(exposures) == 2
        if not _wanes(exposures):
            return Susceptible([self._escape([x]) for x in exposures], self._escape(exposures) if paired else None)
        # Each band maps S to a·S + b, where (a, b) is independent of all earlier bands.
        each: list[Tensor] = [1.0] * len(exposures)
        both: Tensor = 1.0
        for band, (z, w) in enumerate(self._rules):
            u, inside = np.ones((self.classes, 1)) * z, [x.within(self.band == band) for x in exposures]
            b = [x.by_node(u, 0.0) for x in inside]
            a = [x.by_node(u, 1.0) - shift for x, shift in zip(inside, b, strict=True)]
            if paired:
                both = (
                    matvec(a[0] * a[1], w) * both
                    + matvec(a[0] * b[1], w) * each[0]
                    + matvec(b[0] * a[1], w) * each[1]
                    + matvec(b[0] * b[1], w)
                )
            each = [matvec(a[k], w) * s + matvec(b[k], w) for k, s in enumerate(each)]
        return Susceptible(each, both if paired else None)


@dataclass(frozen=True, eq=False)
class CorrelatedGamma(Frailty):
    """u_k(a) = 1 + (z_k - 1) h(a), with z_k = γ_k (y_0 + y_k) and independent y ~ Gamma(shape, 1).

    The common part has shape `share` / max(γ_1, γ_2), so `share` from 0 to 1 spans the possible correlations.
    """

    variances: tuple[Tensor, Tensor]
    share: Tensor
    fade: Tensor
    nodes: int = NODES

    @cached_property
    def _margins(self) -> list[SharedGamma]:
        return [SharedGamma(self.classes, variance, self.fade, None, self.nodes) for variance in self.variances]

    @cached_property
    def _floored(self) -> list[Tensor]:
        return [variance + LEAST_VARIANCE for variance in self.variances]

    @cached_property
    def _common_shape(self) -> Tensor:
        return self.share / pt.maximum(*self._floored)

    def correlation(self) -> Tensor:
        return self._common_shape * pt.sqrt(self._floored[0] * self._floored[1])

    def variance(self, infection: int) -> Tensor:
        return self._margins[infection].variance(0)

    def mixture(self, infection: int, waning: bool) -> Mixture:
        return self._margins[infection].mixture(0, waning)

    def lifelong(self, exposure: Exposure, infection: int) -> Tensor:
        return self._margins[infection].lifelong(exposure, 0)

    def susceptible(self, exposures: Sequence[Exposure]) -> Susceptible:
        if not _wanes(exposures):
            each = [self.lifelong(exposure, k) for k, exposure in enumerate(exposures)]
            x, y = (g * exposure.total(self.fade) for g, exposure in zip(self._floored, exposures, strict=True))
            return Susceptible(each, each[0] * each[1] * pt.exp(self._common_shape * pt.log1p(x * y / (1.0 + x + y))))
        common, weights = gamma_rule(1.0 / (self._common_shape + 1e-12), self.nodes)
        given_common = []
        for variance, exposure in zip(self._floored, exposures, strict=True):
            part = variance * self._common_shape
            own, own_weights = gamma_rule(variance / (1.0 + 1e-12 - part), self.nodes)
            z = (part * common[:, None] + (1.0 - part) * own).ravel()
            s = exposure.by_node(1.0 + (z - 1.0) * self.fade[:, None])
            given_common.append(matvec(s.reshape((-1, self.nodes)), own_weights).reshape((-1, self.nodes)))
        return Susceptible(
            [matvec(s, weights) for s in given_common], matvec(given_common[0] * given_common[1], weights)
        )
