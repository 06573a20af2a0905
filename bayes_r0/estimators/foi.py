"""Models of the force of infection λ(a). Each can be fitted alone, or be the baseline of an estimator of R0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..data.ages import check_breaks, class_labels, subdivide
from ..data.alignment import check_start, merged
from ..data.study import Study, check_covered
from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from ..errors import InputError, check_choice, check_count, check_number
from ..priors import Prior
from .base import Estimator
from .kit import Course, Cumulative, Kit
from .parameters import REAL

RATE_PRIOR = Prior("LogNormal", mu=np.log(0.1), sigma=1.25)
GROWTH_PRIOR = Prior("Normal", mu=0.0, sigma=0.1)
ROUGHNESS_PRIOR = Prior("HalfNormal", sigma=0.75)
STEP_PRIOR = Prior("Normal", mu=0.0, sigma=1.0)


def check_beyond(beyond: Any) -> None:
    if isinstance(beyond, str):
        check_choice("beyond", beyond, ("constant", "zero", "extrapolate"))
    else:
        check_number("beyond, a yearly force of infection,", beyond)


def _steps(breaks: np.ndarray, rates: Tensor) -> Cumulative:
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

    def transmission(self, kit: Kit) -> Course:
        return self.course(kit, "constant")

    def course(self, kit: Kit, beyond: str | float) -> Course:
        """The course of infection, with the stated assumption for ages beyond the oldest serum."""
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
class ConstantFoi(Foi):
    """λ(a) = rate, per year."""

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR)}

    def hazard(self, kit: Kit) -> Cumulative:
        rate = kit.parameter("rate", RATE_PRIOR, start=kit.crude_foi())
        return lambda ages: rate * (ages - kit.start)


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseFoi(Foi):
    """λ(a) = rate_j, per year, between `breaks`. Classes older than every serum get no parameter."""

    breaks: Any = (0, 2, 5, 10, 15, 20, 30, np.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(breaks=check_breaks(self.breaks))

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR)}

    def classes(self, study: Study) -> np.ndarray:
        check_start(self.breaks, study, "the force of infection")
        check_covered(study.serology, self.breaks[-1], "the force of infection")
        return merged(super().classes(study), self.breaks, low=0.0, high=study.population.top)

    def hazard(self, kit: Kit) -> Cumulative:
        seen = np.searchsorted(self.breaks, kit.study.oldest(kit.position))
        breaks = merged(
            self.breaks[:seen], low=kit.start, high=min(self.breaks[min(seen, len(self.breaks) - 1)], kit.breaks[-1])
        )
        ages = [f"{a:g} to {b:g}" for a, b in zip(breaks[:-1], breaks[1:], strict=True)]
        return _steps(
            breaks, kit.parameter("rate", RATE_PRIOR, start=kit.crude_foi(), labels=class_labels(breaks), ages=ages)
        )


@dataclass(frozen=True, eq=False, repr=False)
class GompertzFoi(Foi):
    """λ(a) = rate · exp(growth · a), per year."""

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR), "growth": str(GROWTH_PRIOR)}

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

    def hazard(self, kit: Kit) -> Cumulative:
        oldest = kit.study.oldest(kit.position)
        knots = np.linspace(np.sqrt(kit.start + 0.5), np.sqrt(oldest + 0.5), self.knots) ** 2 - 0.5
        spans = [f"{a:.3g} to {b:.3g}" for a, b in zip(knots[:-1], knots[1:], strict=True)]
        rate = kit.parameter("rate", RATE_PRIOR, start=kit.crude_foi())
        roughness = kit.parameter("roughness", ROUGHNESS_PRIOR, estimable=False)
        step = kit.parameter("step", STEP_PRIOR, REAL, labels=spans, ages=spans)
        breaks = subdivide(kit.breaks[kit.breaks >= kit.start], 0.5)
        ramps = np.clip(((breaks[:-1] + breaks[1:])[:, None] / 2 - knots[:-1]) / np.diff(knots), 0.0, 1.0)
        return _steps(breaks, rate * pt.exp(roughness * matvec(ramps, step)))


@dataclass(frozen=True, eq=False, repr=False)
class OnFoi(Estimator):
    """The base of estimators that fit a force of infection, `foi`, and derive R0 from it."""

    def baseline(self) -> Foi:
        foi = getattr(self, "foi", None)
        if not isinstance(foi, Foi):
            raise InputError(
                f"foi must be a model of the force of infection, such as PiecewiseFoi(breaks), not {foi!r}."
            )
        return foi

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
