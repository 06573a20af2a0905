"""A force of infection that changes smoothly with age."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from ..assembly.foi import RATE_PRIOR, Foi, step_hazard
from ..assembly.kit import Kit
from ..assembly.parameters import REAL
from ..data.age_classes import subdivide
from ..engine.linalg import matvec
from ..errors import check_count
from ..priors import Prior
from ..storage.records import stored
from ..transmission.susceptibility import Cumulative

ROUGHNESS_PRIOR = Prior("HalfNormal", sigma=0.75)
STEP_PRIOR = Prior("Normal", mu=0.0, sigma=1.0)


@stored("SmoothFoi")
@dataclass(frozen=True, eq=False, repr=False)
class SmoothFoi(Foi):
    """log λ(a) is a random walk over `knots` knots, closer together at young ages, and linear between them.

    `rate` is λ at the first knot, and each later knot adds roughness · step. Maximum likelihood has no
    prior to smooth with, and fits the spline freely.
    """

    knots: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("knots", self.knots, 2)

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR), "roughness": str(ROUGHNESS_PRIOR), "step": str(STEP_PRIOR)}

    def in_words(self) -> str:
        return f"The logarithm of the force of infection followed a random walk over {self.knots} ages."

    def hazard(self, kit: Kit) -> Cumulative:
        oldest = kit.study.oldest(kit.position)
        knots = np.linspace(np.sqrt(kit.start + 0.5), np.sqrt(oldest + 0.5), self.knots) ** 2 - 0.5
        spans = [f"{a:.3g} to {b:.3g}" for a, b in zip(knots[:-1], knots[1:], strict=True)]
        rate = kit.parameter("rate", RATE_PRIOR, start=kit.crude_foi())
        roughness = kit.parameter("roughness", ROUGHNESS_PRIOR, estimable=False)
        step = kit.parameter("step", STEP_PRIOR, REAL, labels=spans, ages=spans)
        breaks = subdivide(kit.breaks[kit.breaks >= kit.start], 0.5)
        ramps = np.clip(((breaks[:-1] + breaks[1:])[:, None] / 2 - knots[:-1]) / np.diff(knots), 0.0, 1.0)
        return step_hazard(breaks, rate * pt.exp(roughness * matvec(ramps, step)))
