"""Each person's result is an independent draw, given their age."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.serology import MISSING
from ..engine.kernel import Tensor
from ..transmission.frailty import Susceptible
from .base import IMPOSSIBLE, OBSERVED_NAME, Assay, ObservationModel, outcome_numbers, result_chance
from .rows import Rows


class People(ObservationModel):
    """One observation is one person, in order of age.

    For one infection it is 1 if they are positive. For two it is 0, 1, 2 or 3 for ++, +-, -+ and --, where a
    test that was not done counts as negative.
    """

    name = "multinomial"

    def terms(self, susceptible: Susceptible, assays: Sequence[Assay], rows: Rows) -> Tensor:
        return pt.log(pt.maximum(result_chance(susceptible, assays, rows.results), IMPOSSIBLE))

    def observe(self) -> Tensor:
        sera = self.serology
        row = np.repeat(np.arange(len(sera.count)), sera.count)
        pm.modelcontext(None).add_coord(self.unit, np.arange(len(row)))
        chances = self.cell_chances(sera, sera.results != MISSING)
        if len(self.assays) == 1:
            positive = pt.minimum(chances[:, 0], 1.0)[row]
            return pm.Bernoulli(OBSERVED_NAME, positive, observed=sera.results[row, 0], dims=self.unit)
        return pm.Categorical(OBSERVED_NAME, chances[row], observed=outcome_numbers(sera.results)[row], dims=self.unit)
