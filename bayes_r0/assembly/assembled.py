"""A model that is ready for inference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pymc as pm

from ..data.study import Study
from ..engine.kernel import Tensor
from ..observation.base import ObservationModel
from ..transmission.susceptibility import Susceptibility
from .context import ModelContext
from .kit import Kit
from .parameters import Parameter


@dataclass(frozen=True, kw_only=True)
class AssembledModel:
    """The priors and results as a PyMC `model`, and beside it the survey's likelihood on its reduced rows.

    The sera are not in `model`: `Estimator.build` adds them, person by person, for users of PyMC. Any observed
    variable that it has is one that a user's estimator made.
    """

    model: Any
    context: ModelContext
    kits: Sequence[Kit]
    susceptibility: Susceptibility
    observation: ObservationModel
    design_effect: float = 1.0

    @property
    def study(self) -> Study:
        return self.context.study

    @property
    def parameters(self) -> list[Parameter]:
        return [self.context.parameters.free[variable.name] for variable in self.model.free_RVs]

    @property
    def over_time(self) -> bool:
        """Whether transmission changes with calendar time."""
        return any(x.by_cohort for x in self.susceptibility.transmissions)

    @property
    def immunity_only(self) -> bool:
        """Whether the model describes who is immune, and not how they came to be."""
        return any(x.immunity_only for x in self.susceptibility.transmissions)

    @property
    def steady(self) -> bool:
        """Whether the model assumes a steady state with no vaccination."""
        return not (self.over_time or self.immunity_only)

    def total(self, pointwise: Tensor) -> Tensor:
        """The weighted sum of the observation model's terms, over the design effect."""
        return (pointwise * (self.observation.weights / self.design_effect)).sum()

    @cached_property
    def sera_log_likelihood(self) -> Tensor:
        return self.total(self.observation.pointwise)

    @cached_property
    def other_log_likelihood(self) -> Tensor:
        """That of the data which a user's estimator observes itself."""
        terms = [pm.logp(x, self.model.rvs_to_values[x]).sum() for x in self.model.observed_RVs]
        return sum(terms, 0.0)

    @cached_property
    def log_likelihood(self) -> Tensor:
        return self.sera_log_likelihood + self.other_log_likelihood
