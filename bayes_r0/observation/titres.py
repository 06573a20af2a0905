"""Titres with no cut-off: a mixture of negatives and positives whose weight at each age is the prevalence.

    f(z | a) = S(a) f0(z) + (1 - S(a)) f1(z | a)

z is the titre on its `TitreScale`. A titre that is known only within bounds gives the integral of f between them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.serology import MISSING, NEGATIVE, POSITIVE, Serology, distinct_rows
from ..data.titres import typical
from ..engine.kernel import Tensor
from ..errors import Caution, InputError, Note
from ..priors import Prior
from ..transmission.frailty import Susceptible
from .base import IMPOSSIBLE, OBSERVED_NAME, Assay, ObservationModel, draw_cells, mixed, outcomes
from .rows import Rows

MOST_CONFUSION = 0.1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_ROOT_2, REAL_LINE = np.sqrt(2.0), (-np.inf, np.inf)


class Component(NamedTuple):
    """A skew-normal distribution of z, by its mean, its standard deviation and its shape α; None for a normal."""

    mean: Tensor
    sd: Tensor
    skew: Tensor | None = None

    def standard(self) -> tuple[Tensor, Tensor]:
        """The location ξ and scale ω."""
        if self.skew is None:
            return self.mean, self.sd
        shift = np.sqrt(2 / np.pi) * self.skew / pt.sqrt(1.0 + self.skew**2)
        scale = self.sd / pt.sqrt(1.0 - shift**2)
        return self.mean - scale * shift, scale

    def density(self, z: Tensor) -> Tensor:
        location, scale = self.standard()
        x = (z - location) / scale
        normal = pt.exp(-0.5 * x**2) / (scale * np.sqrt(2 * np.pi))
        return normal if self.skew is None else normal * pt.erfc(x * (-self.skew / _ROOT_2))

    def below(self, z: Tensor) -> Tensor:
        """Φ(x) - 2 T(x, α), with Owen's T(x, α) = ∫ exp(-x² / 2cos²θ) dθ / 2π from 0 to arctan α."""
        location, scale = self.standard()
        x = (z - location) / scale
        if self.skew is None:
            return pt.erfc(x / -_ROOT_2) / 2
        angle = np.pi / 2 - pt.arccos(self.skew / pt.sqrt(1.0 + self.skew**2))
        heights = pt.exp(-0.5 * x[..., None] ** 2 / pt.cos(angle * (_NODES + 1) / 2) ** 2)
        return pt.erfc(x / -_ROOT_2) / 2 - (heights * _WEIGHTS).sum(axis=-1) * angle / (2 * np.pi)

    def likelihood(self, bounds: np.ndarray) -> Tensor:
        """The density, or the chance between the bounds, for each row; 1 where there is no titre."""
        low, high = bounds.T
        exact, between, found = np.flatnonzero(low == high), np.flatnonzero(low < high), []

        def on(rows: np.ndarray) -> Component:
            return self._replace(mean=self.mean[rows] if self.mean.ndim else self.mean)

        if len(exact):
            found.append(on(exact).density(low[exact]))
        if len(between):
            ends = [
                on(between).below(np.nan_to_num(x, posinf=0, neginf=0)) * np.isfinite(x) + (x == np.inf)
                for x in bounds[between].T
            ]
            found.append(pt.maximum(ends[1] - ends[0], IMPOSSIBLE))
        place = np.full(len(low), len(exact) + len(between))
        place[np.r_[exact, between]] = np.arange(len(exact) + len(between))
        return pt.concatenate([*found, np.ones(1)])[place]


class Titres(ObservationModel):
    """One observation is one person, in order of age, with z for each infection.

    A titre that is known only within bounds stands at a typical value, and counts by its chance between them.
    PyMC's replicates are true values of z, before the assay's limits.
    """

    name = "titres"

    @classmethod
    def takes(cls, serology: Serology) -> bool:
        return serology.titres is not None

    def prepare(self, parameter: Callable[..., Tensor]) -> Rows:
        sera = self.serology
        if sera.titres is None:
            raise InputError("likelihood='titres' needs titres: read the sera with titre=.")
        self._parameters, self._middle = [], float(np.average(sera.lower, weights=sera.count))
        for k, infection in enumerate(self.study.infections):
            suffix, own = self.study.variable("", k), {}
            z, groups = typical(sera.titres[:, k]), [sera.results[:, k] == side for side in (NEGATIVE, POSITIVE)]
            # The priors are wide, and take their place and scale from the titres on each side of the first cut.
            if all(rows.any() for rows in groups):
                means = [np.average(z[rows], weights=sera.count[rows]) for rows in groups]
                spreads = [np.sqrt(np.cov(z[rows], fweights=sera.count[rows], ddof=0)) for rows in groups]
            else:
                means, spreads = [np.array(2.0), np.array(6.0)], [np.array(0.7), np.array(1.0)]
            gap = means[1] - means[0]
            for side, mean, sd in zip(("negative", "positive"), means, spreads, strict=True):
                own[f"{side}_mean"] = parameter(
                    f"{side}_mean{suffix}", Prior("Normal", mu=mean, sigma=gap / 4), REAL_LINE
                )
                sd = max(sd, gap / 10)
                own[f"{side}_sd"] = parameter(
                    f"{side}_sd{suffix}", Prior("LogNormal", mu=np.log(sd), sigma=0.5), start=sd
                )
            if infection.skewed_titres:
                own["skew"] = parameter(
                    f"positive_skew{suffix}", Prior("Normal", mu=0.0, sigma=2.0), REAL_LINE, start=-1.0
                )
            if infection.titres_by_age:
                own["slope"] = parameter(f"positive_slope{suffix}", Prior("Normal", mu=0.0, sigma=gap / 100), REAL_LINE)
            self._parameters.append(own)
        self.assays = self.assays_at(*np.full((2, 1), self._middle))
        self.assays = [Assay(*(x[0] if x.ndim else x for x in assay)) for assay in self.assays]
        return Rows.reduced(
            sera, self.susceptibility.breaks, self.susceptibility.starts, titres=True, rough=self.susceptibility.rough
        )

    def components(self, infection: int, lower: np.ndarray, upper: np.ndarray) -> tuple[Component, Component]:
        """The negatives and the positives. `positive_mean` is that at the mean age of the sera."""
        own = self._parameters[infection]
        mean = own["positive_mean"]
        if "slope" in own:
            mean = mean + own["slope"] * (
                (lower + np.minimum(upper, self.susceptibility.breaks[-1])) / 2 - self._middle
            )
        return Component(own["negative_mean"], own["negative_sd"]), Component(mean, own["positive_sd"], own.get("skew"))

    def assays_at(self, lower: np.ndarray, upper: np.ndarray) -> Sequence[Assay]:
        """The accuracy that the provisional cut has."""
        pairs = [(self.components(k, lower, upper), scale.cut) for k, scale in enumerate(self.serology.scales)]
        return [Assay(1.0 - positive.below(cut), negative.below(cut)) for (negative, positive), cut in pairs]

    def _likelihoods(self, rows: Any) -> list[list[Tensor]]:
        """For each infection, each row's f0 and f1."""
        found = []
        for k, own in enumerate(self._parameters):
            bounds = np.where(rows.results[:, k, None] == MISSING, np.nan, rows.titres[:, k])
            first, index = distinct_rows(bounds, *((rows.lower, rows.upper) if "slope" in own else ()))
            found.append(
                [x.likelihood(bounds[first])[index] for x in self.components(k, rows.lower[first], rows.upper[first])]
            )
        return found

    def terms(self, susceptible: Susceptible, assays: Sequence[Assay], rows: Rows) -> Tensor:
        each = self._likelihoods(rows)
        return pt.log(
            pt.maximum(mixed(susceptible, [f1 for _, f1 in each], [f0 - f1 for f0, f1 in each]), 2 * IMPOSSIBLE)
        )

    def by_status(self, sera: Any) -> list[Tensor]:
        """The mean, sd and skew of z in each row. Axes: row, infection, then 0 for negatives and 1 for positives."""
        zeros, pairs = (
            np.zeros(len(sera.lower)),
            [self.components(k, sera.lower, sera.upper) for k in range(len(self.assays))],
        )
        return [
            pt.stack(
                [
                    pt.stack([zeros if x[field] is None else pt.add(zeros, x[field]) for x in pair], axis=1)
                    for pair in pairs
                ],
                axis=1,
            )
            for field in range(3)
        ]

    def observe(self) -> Tensor:
        sera, cells = self.serology, outcomes(len(self.assays))
        assert sera.titres is not None
        row, tests = np.repeat(np.arange(len(sera.count)), sera.count), np.arange(cells.shape[1])
        pm.modelcontext(None).add_coords({self.unit: np.arange(len(row)), "test": self.study.names})
        exact = (sera.titres[..., 0] == sera.titres[..., 1]) & (sera.results != MISSING)
        bounded = pt.stack([pt.stack(pair, axis=1) for pair in self._likelihoods(sera)], axis=1)

        def log_density(z: Tensor, chances: Tensor, mean: Tensor, sd: Tensor, skew: Tensor, known: Tensor) -> Tensor:
            each = pt.where(known < 0, Component(mean, sd, skew).density(z[..., None]), known)
            return pt.log((chances * each[..., tests, cells].prod(axis=-1)).sum(axis=-1))

        def replicate(
            chances: Any, mean: Any, sd: Any, skew: Any, known: Any, rng: Any = None, size: Any = None
        ) -> Any:
            return draw_titres(draw_cells(chances, rng.uniform(size=len(chances))), mean, sd, skew, rng)

        arguments = [self.cell_chances(sera, np.ones(exact.shape, bool), true=True), *self.by_status(sera)]
        return pm.CustomDist(
            OBSERVED_NAME,
            *(x[row] for x in (*arguments, pt.where(exact[..., None], -1.0, bounded))),
            logp=log_density,
            random=replicate,
            signature="(c),(k,s),(k,s),(k,s),(k,s)->(k)",
            observed=np.nan_to_num(typical(sera.titres))[row],
            dims=(self.unit, "test"),
        )

    def check(self, at_draws: Callable[[list[Tensor]], list[np.ndarray]]) -> list[str]:
        found: list[str] = []
        for k, name in enumerate(self.study.names):
            seen = typical(self.serology.columns["titres"][:, k])
            z = np.linspace(np.nanmin(seen), np.nanmax(seen), 100)
            pair = self.components(k, *np.full((2, 100), self._middle))
            negative, positive = at_draws([x.below(z) for x in pair])
            confused = float(np.median(np.min(1 - negative + positive, axis=1))) / 2
            text = f"The best cut-off would put {confused:.1%} of negatives and positives for {name} on the wrong side."
            if confused > MOST_CONFUSION:
                text += (
                    " The two overlap too much to tell apart, so prevalence rests on their assumed shapes, and R0"
                    " could be off by a factor of two or more. Compare with skewed titres, or use a better assay."
                )
            found.append(Caution(text, "overlap") if confused > MOST_CONFUSION else Note(text))
        return found


def draw_titres(
    cell: np.ndarray, mean: np.ndarray, sd: np.ndarray, skew: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """z for each person (rows) and infection, given their place among `outcomes` and the arrays of `by_status`."""
    status = outcomes(mean.shape[1])[cell][..., None]
    mean, sd, skew = (np.take_along_axis(x, status, axis=2)[..., 0] for x in (mean, sd, skew))
    lean = skew / np.sqrt(1 + skew**2)
    x = lean * np.abs(rng.normal(size=mean.shape)) + np.sqrt(1 - lean**2) * rng.normal(size=mean.shape)
    return mean + sd * (x - lean * np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 * lean**2 / np.pi)
