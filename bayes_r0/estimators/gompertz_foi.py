"""A force of infection that rises or falls exponentially with age."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from ..assembly.foi import RATE_PRIOR, Foi
from ..assembly.kit import Kit
from ..assembly.parameters import REAL
from ..engine.kernel import Tensor
from ..priors import Prior
from ..storage.records import stored
from ..transmission.susceptibility import Cumulative

GROWTH_PRIOR = Prior("Normal", mu=0.0, sigma=0.1)


@stored("GompertzFoi")
@dataclass(frozen=True, eq=False, repr=False)
class GompertzFoi(Foi):
    """λ(a) = rate · exp(growth · a), per year."""

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR), "growth": str(GROWTH_PRIOR)}

    def in_words(self) -> str:
        return "The force of infection changed exponentially with age."

    def hazard(self, kit: Kit) -> Cumulative:
        rate, growth = (
            kit.parameter("rate", RATE_PRIOR, start=kit.crude_foi()),
            kit.parameter("growth", GROWTH_PRIOR, REAL),
        )

        def cumulative(ages: np.ndarray) -> Tensor:
            x = growth * (ages - kit.start)
            flat = pt.abs(x) < 1e-5
            mean = pt.switch(flat, 1.0 + x / 2.0 + x * x / 6.0, pt.expm1(x) / pt.switch(flat, 1.0, x))
            return rate * pt.exp(growth * kit.start) * mean * (ages - kit.start)

        return cumulative
