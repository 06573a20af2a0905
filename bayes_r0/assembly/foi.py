"""The bases of models of the force of infection λ(a), and of estimators that derive R0 from one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.age_classes import merged
from ..data.study import Study
from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from ..errors import InputError, check_choice, check_number
from ..priors import Prior
from ..transmission.susceptibility import Cumulative, Transmission
from .estimator import Estimator
from .kit import Kit

RATE_PRIOR = Prior("LogNormal", mu=np.log(0.1), sigma=1.25)


def check_beyond(beyond: Any) -> None:
    if isinstance(beyond, str):
        check_choice("beyond", beyond, ("constant", "zero", "extrapolate"))
    else:
        check_number("beyond, a yearly force of infection,", beyond)


def step_hazard(breaks: np.ndarray, rates: Tensor) -> Cumulative:
    """∫λ for a step function whose last step goes on for ever."""
    widths = np.append(np.diff(breaks)[:-1], np.inf)
    return lambda ages: matvec(np.clip(ages[:, None] - breaks[:-1], 0.0, widths), rates)


@dataclass(frozen=True, eq=False, repr=False)
class Foi(Estimator):
    """The base of these models: a new one defines `hazard`. Alone, they give prevalence and λ but no R0."""

    def hazard(self, kit: Kit) -> Cumulative:
        """Declare the parameters, and return the function from ages to ∫λ since maternal protection ended."""
        raise NotImplementedError

    def classes(self, study: Study) -> np.ndarray:
        oldest = [study.oldest(k) for k in range(len(study.infections))]
        return merged(np.arange(study.population.top), oldest, low=0.0, high=study.population.top)

    def transmission(self, kit: Kit) -> Transmission:
        return self.extended(kit, "constant")

    def extended(self, kit: Kit, beyond: str | float) -> Transmission:
        """The force of infection at all ages, with the stated assumption for ages beyond the oldest serum."""
        beyond = kit.context.variant.beyond or beyond
        fitted, oldest = self.hazard(kit), kit.study.oldest(kit.position)
        if oldest >= kit.breaks[-1]:
            return kit.given(fitted)
        words = {"constant": "stays at its last value", "zero": "is zero", "extrapolate": "follows the fitted curve"}
        assumed = words[beyond] if isinstance(beyond, str) else f"is {beyond:g} per year"
        kit.note(
            f"Beyond age {oldest:.3g}, the oldest serum for {kit.infection.name}, the force of infection {assumed}."
        )
        if beyond == "extrapolate":
            return kit.given(fitted)
        rate: Tensor = 0.0 if beyond == "zero" else beyond
        if beyond == "constant":
            ends = fitted(np.array([oldest - 1e-4, oldest]))
            rate = (ends[1] - ends[0]) / 1e-4
        return kit.given(lambda ages: fitted(np.minimum(ages, oldest)) + rate * np.maximum(ages - oldest, 0.0))


@dataclass(frozen=True, eq=False, repr=False)
class OnFoi(Estimator):
    """The base of estimators that fit a force of infection, `foi`, and derive R0 from it."""

    def baseline(self) -> Foi:
        return check_foi(getattr(self, "foi", None))

    def __post_init__(self) -> None:
        super().__post_init__()
        self.baseline()
        check_beyond(getattr(self, "beyond", "constant"))

    def default_priors(self) -> dict[str, str]:
        return self.baseline().default_priors()

    def given_priors(self) -> Mapping[str, Any]:
        return {**self.baseline().priors, **self.priors}

    def classes(self, study: Study) -> np.ndarray:
        return self.baseline().classes(study)


def check_foi(foi: Any) -> Foi:
    if type(foi).__name__ == "TimeVaryingFoi":
        raise InputError(
            "R0 is defined for a steady state, so it cannot come from TimeVaryingFoi. Fit that alone, for its trend."
        )
    if not isinstance(foi, Foi):
        raise InputError(f"foi must be a model of the force of infection, such as PiecewiseFoi(breaks), not {foi!r}.")
    return foi
