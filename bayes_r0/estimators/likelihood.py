"""The likelihood that all estimators share: from courses of infection to the chance of each test result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from ..data.ages import class_of, subdivide
from ..data.cells import MISSING, NEGATIVE, POSITIVE
from ..data.serology import Serology
from ..engine.kernel import Tensor
from ..errors import InputError
from ..transmission.frailty import Exposure, Susceptible
from .kit import Course, Kit
from .rows import Rows, band_averages

IMPOSSIBLE = 1e-300


def _sum_by(values: Tensor, group: np.ndarray, groups: int) -> Tensor:
    return pt.inc_subtensor(pt.zeros(groups)[group], values)


@dataclass(frozen=True)
class Observation:
    """Graphs of what would be seen at any ages, given each infection's kit and course."""

    kits: Sequence[Kit]
    courses: Sequence[Course]

    def exposure(self, infection: int, ages: np.ndarray) -> Exposure:
        kit, course = self.kits[infection], self.courses[infection]
        ages = np.clip(ages, kit.start, kit.breaks[-1])
        step = class_of(kit.breaks, ages)
        years = ages - kit.breaks[step]
        if course.cumulative is None:
            part = course.foi[step] * years
        else:
            part = course.cumulative(ages) - pt.concatenate([np.zeros(1), pt.cumsum(course.hazard)])[step]
        return Exposure(course.hazard, kit.widths, step, part, years, kit.waning)

    def susceptible(self, lower: np.ndarray, upper: np.ndarray) -> Susceptible:
        """The chance of having no antibodies, at an exact age or averaged over a band."""
        shop = self.kits[0].shop
        bands, index = np.unique(lower + 1j * np.minimum(upper, shop.breaks[-1]), return_inverse=True)
        ages, owner, weight = band_averages(bands.real, bands.imag, shop.breaks, shop.study.population)
        found = shop.frailty.susceptible([self.exposure(k, ages) for k in range(len(self.kits))])

        def average(values: Tensor, start: float) -> Tensor:
            # Maternal antibodies make a child seropositive.
            return _sum_by(values * (weight * (ages >= start)), owner, len(bands))[index]

        starts = [kit.start for kit in self.kits]
        each = [average(values, start) for values, start in zip(found.each, starts, strict=True)]
        return Susceptible(each, None if found.both is None else average(found.both, max(starts)))

    def probability(self, lower: np.ndarray, upper: np.ndarray, results: np.ndarray) -> Tensor:
        """The chance of each row's results. A result that is missing is summed over.

        With sensitivity se and specificity sp, a test is positive with chance se - (se + sp - 1)·S.
        """
        s = self.susceptible(lower, upper)
        base, slope = [], []
        for kit, result in zip(self.kits, results.T, strict=True):
            sign = (result == POSITIVE).astype(float) - (result == NEGATIVE)
            base.append((result != POSITIVE).astype(float) + sign * kit.sensitivity)
            slope.append(-sign * (kit.sensitivity + kit.specificity - 1.0))
        if s.both is None:
            return s.each[0] * slope[0] + base[0]
        singles = s.each[0] * (slope[0] * base[1]) + s.each[1] * (base[0] * slope[1])
        return singles + s.both * (slope[0] * slope[1]) + base[0] * base[1]

    def mean_age(self, infection: int) -> Tensor:
        """The mean age of the population's first infections, in years; NaN if there are none."""
        kit = self.kits[infection]
        edges = subdivide(kit.breaks[kit.breaks >= kit.start], 0.5)
        never = kit.shop.frailty.lifelong(self.exposure(infection, edges[1:]), infection)
        density = kit.study.population.sizes(edges) / np.diff(edges)
        cases = (pt.concatenate([np.ones(1), never[:-1]]) - never) * density
        return (cases * ((edges[:-1] + edges[1:]) / 2)).sum() / cases.sum()

    def by_person(self, rows: Rows) -> Tensor:
        """The log-likelihood of one person in each row."""
        return pt.log(pt.maximum(self.probability(rows.lower, rows.upper, rows.results), IMPOSSIBLE))

    def by_group(self, serology: Serology, dispersion: Tensor) -> Tensor:
        """The Dirichlet-multinomial log-likelihood of each age group.

        With ψ = (1 - dispersion) / dispersion it is log Γ(ψ)/Γ(n + ψ) + Σ_cells log Γ(n_c + ψ p_c)/Γ(ψ p_c).
        The multinomial coefficient is left out, so that it tends to the sum over people as dispersion → 0.
        """
        group = age_groups(serology)
        people = np.bincount(group, serology.count)
        if np.sum(people[people == 1]) > serology.n / 4:
            raise InputError(
                "The Dirichlet-multinomial likelihood needs groups of people of one age, but many of these"
                " ages are unique. Group them first, as in serology.grouped(range(81)), or with group in a"
                " spec."
            )
        psi = (1.0 - dispersion) / dispersion
        weight = psi * pt.maximum(self.probability(serology.lower, serology.upper, serology.results), IMPOSSIBLE)
        cells = pt.gammaln(serology.count.astype(float) + weight) - pt.gammaln(weight)
        return _sum_by(cells, group, len(people)) + pt.gammaln(psi) - pt.gammaln(people + psi)


def age_groups(serology: Serology) -> np.ndarray:
    """Each row's group: the people of one age who had the same tests."""
    keys = np.column_stack([serology.lower, serology.upper, serology.results != MISSING])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
