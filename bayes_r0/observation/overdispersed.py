"""Prevalence varies between age groups by more than chance: the Dirichlet-multinomial likelihood."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.serology import MISSING
from ..engine.kernel import Tensor
from ..errors import InputError
from ..priors import Prior
from ..transmission.frailty import Susceptible
from ..transmission.steps import sum_by
from .base import IMPOSSIBLE, OBSERVED_NAME, Assay, ObservationModel, outcome_numbers, outcomes, result_chance
from .rows import Rows

DISPERSION_PRIOR = Prior("Beta", alpha=1.0, beta=20.0)


def _log_chance(counts: Tensor, people: Tensor, weights: Tensor) -> Tensor:
    psi = weights.sum(axis=-1)
    cells = (pt.gammaln(counts + weights) - pt.gammaln(weights)).sum(axis=-1)
    return cells + pt.gammaln(psi) - pt.gammaln(people + psi)


def _distribution(people: Tensor, weights: Tensor, size: Tensor) -> Tensor:
    return pm.DirichletMultinomial.dist(people, weights, size=size)


class Overdispersed(ObservationModel):
    """One observation is an age group: the counts of each outcome among people of one age who had the same tests.

    With ψ = (1 - dispersion) / dispersion, its log-likelihood is log Γ(ψ)/Γ(n + ψ) + Σ log Γ(n_c + ψ p_c)/Γ(ψ p_c).
    The multinomial coefficient is left out, so that it tends to the sum over people as dispersion → 0.
    """

    name, unit = "dirichlet-multinomial", "age group"

    def prepare(self, parameter: Callable[..., Tensor]) -> Rows:
        if self.serology.plan is not None:
            raise InputError(
                "The Dirichlet-multinomial likelihood guesses at the extra variation that this survey's weights,"
                " clusters and strata measure. Using both would count it twice. Use the default likelihood."
            )
        self._group = self.serology.age_groups()
        self._people = np.bincount(self._group, self.serology.count)
        if np.sum(self._people == 1) > self.serology.n / 4:
            raise InputError(
                "The Dirichlet-multinomial likelihood needs groups of people of one age, but many of these"
                " ages are unique. Group them first, as in serology.grouped(range(81)), or with group in a"
                " spec."
            )
        dispersion = parameter("dispersion", DISPERSION_PRIOR, (0.0, 1.0), start=0.01) * (1.0 - 2e-8) + 1e-8
        self.dispersion, self._psi = dispersion, (1.0 - dispersion) / dispersion
        return Rows.exact(self.serology)

    def terms(self, susceptible: Susceptible, assays: Sequence[Assay], rows: Rows) -> Tensor:
        weight = self._psi * pt.maximum(result_chance(susceptible, assays, rows.results), IMPOSSIBLE)
        cells = sum_by(pt.gammaln(rows.count + weight) - pt.gammaln(weight), self._group, len(self._people))
        return cells + pt.gammaln(self._psi) - pt.gammaln(self._people + self._psi)

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self._people))

    def by_record(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, self.weights

    def exact(self) -> tuple[Tensor, np.ndarray]:
        return self.pointwise, self.weights.astype(int)

    def observe(self) -> Tensor:
        sera, first = self.serology, np.unique(self._group, return_index=True)[1]
        counts = np.zeros((len(first), 2 ** len(self.assays)), np.int64)
        np.add.at(counts, (self._group, outcome_numbers(sera.results)), sera.count)
        labels = ["".join("-+"[result] for result in cell) for cell in outcomes(len(self.assays))]
        pm.modelcontext(None).add_coords({"age_group": np.arange(len(first)), "outcome": labels})
        chances = self.cell_chances(sera, sera.results != MISSING)[first]
        return pm.CustomDist(
            OBSERVED_NAME,
            counts.sum(axis=1),
            self._psi * chances,
            dist=_distribution,
            logp=_log_chance,
            signature="(),(c)->(c)",
            dtype="int64",
            observed=counts,
            dims=("age_group", "outcome"),
        )
