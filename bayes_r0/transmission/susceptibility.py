"""The chance of being susceptible at each age. It is all that an observation model needs of an estimator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from ..data.age_classes import class_of, merged, subdivide
from ..data.population import Population
from ..data.serology import distinct_rows
from ..engine.kernel import Tensor
from .frailty import Exposure, Frailty, Susceptible
from .steps import sum_by, take

Cumulative = Callable[[np.ndarray], Tensor]
_ORDER = 3


@dataclass(frozen=True)
class Transmission:
    """How one infection spreads: λ (per year) and its integral in each class, and R0 if the model has one.

    `cumulative` gives ∫λ up to any ages, where λ is not constant within classes. Where λ changes over calendar
    time, `foi` is that of the last survey, and `by_cohort(ages, years)` gives ∫λ over the lives of those surveyed.
    `rates` is Dβ, if that is not K_ij / (N_i (1 + γ_j)). With `immunity_only`, `cumulative` is -log of the susceptible
    share, however people became immune, and there is no force of infection.
    """

    foi: Tensor
    hazard: Tensor
    r0: Tensor | None = None
    next_generation: Tensor | None = None
    cumulative: Cumulative | None = None
    by_cohort: Callable[[np.ndarray, np.ndarray | None], Tensor] | None = None
    rates: Tensor | None = None
    immunity_only: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Susceptibility:
    """Graphs of who is susceptible, on the age classes `breaks`.

    Each infection has its transmission, the age in `starts` at which maternal protection ends, and a yearly rate
    of waning or None. If `rough`, the sera may be reduced to fewer rows than an exact likelihood allows.
    """

    breaks: np.ndarray
    population: Population
    frailty: Frailty
    transmissions: Sequence[Transmission]
    starts: Sequence[float]
    waning: Sequence[Tensor | None]
    rough: bool = False

    def exposure(self, infection: int, ages: np.ndarray) -> Exposure:
        start, transmission = self.starts[infection], self.transmissions[infection]
        ages = np.clip(ages, start, self.breaks[-1])
        step = class_of(self.breaks, ages)
        years, widths = ages - self.breaks[step], np.diff(self.breaks) * (self.breaks[:-1] >= start)
        if transmission.cumulative is None:
            part = take(transmission.foi, step) * years
        else:
            part = transmission.cumulative(ages) - pt.concatenate([np.zeros(1), pt.cumsum(transmission.hazard)])[step]
        return Exposure(transmission.hazard, widths, step, part, years, self.waning[infection])

    def _by_year(self, infection: int, ages: np.ndarray, years: np.ndarray | None) -> Exposure:
        exposure, by_cohort = self.exposure(infection, ages), self.transmissions[infection].by_cohort
        if by_cohort is None:
            return exposure
        return replace(exposure, hazard=np.zeros(len(exposure.widths)), part_hazard=by_cohort(ages, years))

    def at(self, lower: np.ndarray, upper: np.ndarray, year: np.ndarray | None = None) -> Susceptible:
        """The chance of having no antibodies, at an exact age or averaged over a band; by default at the last
        survey.
        """
        year = year if any(x.by_cohort for x in self.transmissions) else None
        upper = np.minimum(upper, self.breaks[-1])
        bands, index = distinct_rows(lower, upper, year)
        ages, owner, weight = band_averages(lower[bands], upper[bands], self.breaks, self.population)
        years = None if year is None else year[bands][owner]
        found = self.frailty.susceptible([self._by_year(k, ages, years) for k in range(len(self.starts))])

        def average(values: Tensor, start: float) -> Tensor:
            # Maternal antibodies make a child seropositive.
            return take(sum_by(values * (weight * (ages >= start)), owner, len(bands)), index)

        each = [average(values, start) for values, start in zip(found.each, self.starts, strict=True)]
        return Susceptible(each, None if found.both is None else average(found.both, max(self.starts)))

    def mean_age(self, infection: int) -> Tensor:
        """The mean age of the population's first infections, in years; NaN if there are none."""
        edges = subdivide(self.breaks[self.breaks >= self.starts[infection]], 0.5)
        never = self.frailty.lifelong(self.exposure(infection, edges[1:]), infection)
        cases = (pt.concatenate([np.ones(1), never[:-1]]) - never) * (self.population.sizes(edges) / np.diff(edges))
        return (cases * ((edges[:-1] + edges[1:]) / 2)).sum() / cases.sum()


def band_averages(
    lower: np.ndarray, upper: np.ndarray, breaks: np.ndarray, population: Population
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ages, the band that each belongs to, and its weight in that band's average over the population."""
    upper = np.minimum(upper, breaks[-1])
    points = np.flatnonzero(upper <= lower)
    ages, owners, weights = [lower[points]], [points], [np.ones(len(points))]
    edges = merged(subdivide(breaks, 1.0), population.breaks, low=0.0, high=breaks[-1])
    x, w = np.polynomial.legendre.leggauss(_ORDER)
    for band in np.flatnonzero(upper > lower):
        pieces = np.r_[lower[band], edges[(edges > lower[band]) & (edges < upper[band])], upper[band]]
        people = population.sizes(pieces) + 1e-9 * np.diff(pieces)
        ages.append((pieces[:-1, None] + np.diff(pieces)[:, None] * (x + 1) / 2).ravel())
        weights.append(np.outer(people / people.sum(), w / 2).ravel())
        owners.append(np.full(len(ages[-1]), band))
    return np.concatenate(ages), np.concatenate(owners), np.concatenate(weights)
