"""The classical estimators, which need no contact data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytensor.tensor as pt

from ..engine.kernel import Tensor
from ..errors import InputError, check_choice, check_number
from .foi import ConstantFoi, Foi, OnFoi, PiecewiseFoi
from .kit import Course, Kit


def _mean_decay(x: Tensor) -> Tensor:
    """The mean of exp(-t) for t from 0 to x."""
    flat = pt.abs(x) < 1e-8
    return pt.switch(flat, 1.0, -pt.expm1(-x) / pt.switch(flat, 1.0, x))


@dataclass(frozen=True, eq=False, repr=False)
class MeanAge(OnFoi):
    """R0 = L / Ā under homogeneous mixing: life expectancy over the mean age at infection.

    Both count from the end of maternal protection, and those never infected count with their age at death:
    L = ∫F da and Ā = ∫F·S da. Survival F is "rectangular" (all die at `life_expectancy`, by default the
    population's) or "exponential"; the latter with a constant λ gives R0 = 1 + λL.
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

    def transmission(self, kit: Kit) -> Course:
        life = self.life_expectancy or kit.study.population.life_expectancy
        if life is None:
            raise InputError("Census counts give no life expectancy. Pass it, as in MeanAge(life_expectancy=80).")
        if kit.waning is not None:
            raise InputError(
                "MeanAge assumes lifelong immunity. For waning use ConstantQ, Eigenfunction or SeparableMixing."
            )
        course = self.foi.course(kit, self.beyond)
        kit.note(f"Mixing is homogeneous, and survival is {self.survival} with a life expectancy of {life:.3g} years.")
        # One more class, with the last force of infection, carries on from the model's oldest age.
        top = life if self.survival == "rectangular" else 40.0 * life
        mortality = 0.0 if self.survival == "rectangular" else 1.0 / life
        years = np.diff(np.clip(np.append(kit.breaks, np.inf), kit.start, top))
        rates = course.hazard / np.diff(kit.breaks)
        loss = (pt.concatenate([rates, rates[-1:]]) + mortality) * years
        susceptible = (pt.exp(loss - pt.cumsum(loss)) * _mean_decay(loss) * years).sum()
        return replace(course, r0=(life if mortality else life - kit.start) / susceptible)


@dataclass(frozen=True, eq=False, repr=False)
class SeparableMixing(OnFoi):
    """R0 = ∫λ² N da / ∫λ² S N da, where N is the population by age.

    This holds if β(a, a') = f(a) f(a'). `beyond` is λ past the oldest serum, as for `Eigenfunction`.
    """

    foi: Foi = field(default_factory=PiecewiseFoi)
    beyond: str | float = "constant"

    def transmission(self, kit: Kit) -> Course:
        course = self.foi.course(kit, self.beyond)
        rates = course.hazard / np.diff(kit.breaks)
        mixing = (rates * kit.infectivity(course.hazard) * (kit.sizes / np.diff(kit.breaks))).sum()
        next_generation = (kit.sizes * rates)[:, None] * rates / mixing
        return replace(course, r0=(kit.sizes * rates**2).sum() / mixing, next_generation=next_generation)
