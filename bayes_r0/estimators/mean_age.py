"""R0 from the mean age at infection, where mixing is homogeneous. It needs no contact data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytensor.tensor as pt

from ..assembly.foi import Foi, OnFoi
from ..assembly.kit import Kit
from ..data.population import Population
from ..engine.kernel import Tensor
from ..errors import InputError, check_choice, check_number
from ..storage.records import stored
from ..transmission.susceptibility import Transmission
from .constant_foi import ConstantFoi


def _mean_decay(x: Tensor) -> Tensor:
    """The mean of exp(-t) for t from 0 to x."""
    flat = pt.abs(x) < 1e-8
    return pt.switch(flat, 1.0, -pt.expm1(-x) / pt.switch(flat, 1.0, x))


@stored("MeanAge")
@dataclass(frozen=True, eq=False, repr=False)
class MeanAge(OnFoi):
    """R0 = L / Ā under homogeneous mixing: life expectancy over the mean age at infection.

    Both count from the end of maternal protection, and those never infected count with their age at death:
    L = ∫F da and Ā = ∫F·S da. Survival F is "rectangular" (all die at `life_expectancy`, by default the
    population's) or "exponential"; the latter with a constant λ gives R0 = 1 + λL.

    That ratio holds only where the population does not grow. So with census counts n(a), F is the census itself,
    and R0 = ∫n da / ∫n·S da. A life table is used likewise, unless `survival` or `life_expectancy` is given.
    """

    survival: str = "rectangular"
    foi: Foi = field(default_factory=ConstantFoi)
    life_expectancy: float | None = None
    beyond: str | float = "constant"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("survival", self.survival, ("rectangular", "exponential"))
        if self.life_expectancy is not None:
            check_number("life_expectancy", self.life_expectancy, 3, 130, above=True)

    def _follows(self, population: Population) -> bool:
        """Whether the population's own ages take the place of a curve of survival. They must reach old age."""
        if population.life_expectancy is None:
            return population.top >= min(self.life_expectancy or 0.0, 70.0)
        unstated = self.life_expectancy is None and self.survival == "rectangular"
        return unstated and len(population.counts) > 1 and population.top >= population.life_expectancy

    def in_words(self) -> str:
        return (
            f"{self.baseline().in_words()} R0 was derived from the mean age at infection, as if all ages mixed alike."
        )

    def transmission(self, kit: Kit) -> Transmission:
        if kit.waning is not None:
            raise InputError(
                "MeanAge assumes lifelong immunity. For waning use ConstantQ, Eigenfunction or SeparableMixing."
            )
        transmission = self.foi.extended(kit, self.beyond)
        population = kit.study.population
        life = self.life_expectancy or population.life_expectancy
        if life is None or (kit.context.variant.equations > 1 and self._follows(population)):
            kit.note("Mixing is homogeneous. R0 allows for the population's own ages, and uses no life expectancy.")
            steps, density = kit.context.steps, kit.sizes / np.diff(kit.breaks)
            hazard = steps.split(transmission.hazard)
            years = pt.exp(hazard - pt.cumsum(hazard)) * _mean_decay(hazard) * steps.split(kit.widths)
            return replace(transmission, r0=kit.sizes.sum() / (steps.pooled(years) * density).sum())
        kit.note(f"Mixing is homogeneous, and survival is {self.survival} with a life expectancy of {life:.3g} years.")
        # One more class, with the last force of infection, carries on from the model's oldest age.
        top = life if self.survival == "rectangular" else 40.0 * life
        mortality = 0.0 if self.survival == "rectangular" else 1.0 / life
        years = np.diff(np.clip(np.append(kit.breaks, np.inf), kit.start, top))
        rates = transmission.hazard / np.diff(kit.breaks)
        loss = (pt.concatenate([rates, rates[-1:]]) + mortality) * years
        susceptible = (pt.exp(loss - pt.cumsum(loss)) * _mean_decay(loss) * years).sum()
        return replace(transmission, r0=(life if mortality else life - kit.start) / susceptible)
