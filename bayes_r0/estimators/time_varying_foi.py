"""A force of infection that changes over calendar time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..assembly.estimator import Estimator
from ..assembly.kit import Kit
from ..data.age_classes import check_breaks, class_labels, class_of, merged, parent_classes
from ..data.alignment import check_start
from ..data.study import Study, check_covered
from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from ..errors import MAX_AGE, MAX_CLASSES, InputError, check_choice, check_number
from ..priors import Prior
from ..storage.records import stored
from ..transmission.susceptibility import Transmission

STEP_RATE_PRIOR = Prior("LogNormal", mu=np.log(0.02), sigma=2.0)
RELATIVE_PRIOR = Prior("LogNormal", mu=0.0, sigma=1.0)
YEARLY_SPREAD = 0.25  # of log λ, so that it typically changes by a factor of 1.7 in five years


@stored("TimeVaryingFoi")
@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingFoi(Estimator):
    """λ(a, t) = u(a) v(t) per year, at age a in calendar year t. It gives `trend()`, and no R0.

    With `form="smooth"`, v is linear between its values `rate` at the calendar `years`, and those follow a random
    walk: this suits a gradual change. With "steps", v has an independent `rate` before, between and after the `years`:
    this suits a halt or an outbreak. By default the years are five apart.

    u is 1, or with `age_breaks` it is `relative` in each age class after the first. One survey alone cannot tell u
    from v. Sera with no year are taken to be from the year 0.
    """

    form: str = "smooth"
    years: Any = None
    age_breaks: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("form", self.form, ("smooth", "steps"))
        if self.years is not None:
            self._set(
                years=np.array([check_number("A year", x, -MAX_AGE, 2200) for x in np.ravel(self.years).tolist()])
            )
            if not np.all(np.diff(self.years) > 0) or not 1 + (self.form == "smooth") <= len(self.years) <= MAX_CLASSES:
                raise InputError(
                    "years must be increasing calendar years: at least one for steps, and two for a smooth curve."
                )
        if self.age_breaks is not None:
            self._set(age_breaks=check_breaks(self.age_breaks, "age_breaks"))

    def default_priors(self) -> dict[str, str]:
        rate = str(STEP_RATE_PRIOR) + " at first, then a random walk" * (self.form == "smooth")
        return {"rate": rate} | ({} if self.age_breaks is None else {"relative": str(RELATIVE_PRIOR)})

    def classes(self, study: Study) -> np.ndarray:
        if self.age_breaks is not None:
            check_start(self.age_breaks, study, "the pattern by age")
            check_covered(study.serology, self.age_breaks[-1], "the pattern by age")
        return merged(() if self.age_breaks is None else self.age_breaks, low=0.0, high=study.population.top)

    def in_words(self) -> str:
        ages = "was the same at every age" if self.age_breaks is None else "had a fixed pattern by age"
        how = "smoothly" if self.form == "smooth" else "in steps"
        return f"The force of infection changed {how} over calendar time, and {ages}."

    def transmission(self, kit: Kit) -> Transmission:
        if kit.waning is not None:
            raise InputError(
                "Waning and a rise in transmission over time both leave fewer old people positive, and the sera"
                " cannot tell them apart. Use TimeVaryingFoi with lifelong immunity, or another estimator with waning."
            )
        sera, oldest = kit.study.serology, kit.study.oldest(kit.position)
        times = np.zeros(len(sera.count)) if sera.year is None else sera.year
        first, last = np.floor(np.min(times - np.minimum(sera.upper, oldest) + kit.start)), times.max()
        if self.years is not None and self.form == "steps" and not first < self.years[0] <= self.years[-1] < last:
            raise InputError(
                f"The people surveyed lived from {first:g} to {last:g}, so years must lie between those."
                + " Read the sera with year=, or count years back from 0." * (sera.year is None)
            )
        edges = np.unique(
            np.r_[np.arange(first, last), last, self.years if self.years is not None and self.form == "steps" else ()]
        )
        rates = self._by_period(kit, edges)
        pm.modelcontext(None).add_coord(kit.name("year"), edges[:-1])
        pm.Deterministic(kit.name("trend"), rates, dims=kit.name("year"))
        bands, relative = self._by_age(kit, oldest, len(np.unique(times // 1)))

        def by_cohort(ages: np.ndarray, years: np.ndarray | None) -> Tensor:
            born, total = (last if years is None else years) - ages, 0.0
            for k, (low, high) in enumerate(zip(bands[:-1], bands[1:], strict=True)):
                # The first period's rate stands for all earlier years too.
                span = (born + np.minimum(end, ages) for end in (low, high))
                lived = np.diff(np.clip(np.r_[-np.inf, edges[1:]], *(x[:, None] for x in span)), axis=1)
                total = total + relative[k] * matvec(lived, rates)
            return total

        now = rates[-1] * relative[parent_classes(bands, kit.breaks)] * kit.active
        foi = pm.Deterministic(kit.name("foi"), now, dims="age")
        return Transmission(foi, foi * kit.widths, by_cohort=by_cohort)

    def _by_period(self, kit: Kit, edges: np.ndarray) -> Tensor:
        """v between the `edges`, which are at most a year apart."""
        middles, regular = (edges[:-1] + edges[1:]) / 2, np.arange(np.ceil(edges[-1]), edges[0], -5.0)[::-1]
        if self.form == "steps":
            cuts = np.r_[edges[0], regular[:-1] if self.years is None else self.years, edges[-1]]
            return kit.parameter("rate", STEP_RATE_PRIOR, start=kit.crude_foi(), labels=class_labels(cuts))[
                class_of(cuts, middles)
            ]
        knots = np.r_[regular[0] - 5, regular] if self.years is None else self.years
        walk = YEARLY_SPREAD * np.sqrt(np.diff(knots))
        rate = kit.parameter(
            "rate", STEP_RATE_PRIOR, start=kit.crude_foi(), labels=[f"{x:g}" for x in knots], walk=walk
        )
        return matvec(np.column_stack([np.interp(middles, knots, unit) for unit in np.eye(len(knots))]), rate)

    def _by_age(self, kit: Kit, oldest: float, surveys: int) -> tuple[np.ndarray, Tensor]:
        """The classes of u, and its values."""
        inner = () if self.age_breaks is None else self.age_breaks[self.age_breaks < oldest]
        bands = merged(inner, low=kit.start, high=kit.breaks[-1])
        if len(bands) == 2:
            kit.assume(
                "The force of infection is taken to be the same at all ages."
                + " One survey cannot tell age from calendar time, so a pattern by age would show here as a trend."
                * (surveys == 1)
            )
            return bands, pt.as_tensor(np.ones(1))
        relative = kit.parameter("relative", RELATIVE_PRIOR, start=1.0, labels=class_labels(bands)[1:])
        kit.assume(
            f"The trend is the force of infection at ages {bands[0]:g} to {bands[1]:g}; other ages keep a fixed"
            " ratio to it."
        )
        if surveys == 1 and kit.name("relative") in kit.context.parameters.free:
            kit.check(
                "unidentified",
                lambda values: (
                    "One survey cannot separate a pattern by age from a change over time, so the priors decide"
                    " the trend, which could even run the other way. Add a survey from another year, or fix"
                    " relative in priors=."
                ),
            )
        return bands, pt.concatenate([np.ones(1), relative])
