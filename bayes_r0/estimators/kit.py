"""What an estimator builds with: age classes, parameters, contacts and the endemic equilibrium."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.alignment import aligned, check_contacts, merged, parent_classes
from ..data.contact_matrix import Contacts
from ..data.study import DAYS_PER_YEAR, Infection, Study
from ..engine.kernel import Tensor
from ..errors import InputError
from ..priors import Prior, as_prior
from ..transmission.eigen import dominant_eigenvalue
from ..transmission.equilibrium import Mixture, equilibrium, infectivity
from ..transmission.frailty import Frailty
from ..transmission.steps import AgeSteps
from .parameters import POSITIVE, UNIT, Parameters

Cumulative = Callable[[np.ndarray], Tensor]
Check = Callable[[Mapping[str, np.ndarray]], str | None]
WANING_PRIOR = Prior("LogNormal", mu=np.log(0.01), sigma=1.25)


@dataclass(frozen=True)
class Course:
    """How one infection spreads: λ (per year) and its integral in each class, and R0 if the model has one.

    `cumulative` gives ∫λ up to any ages, where λ is not constant within classes.
    """

    foi: Tensor
    hazard: Tensor
    r0: Tensor | None = None
    next_generation: Tensor | None = None
    cumulative: Cumulative | None = None


@dataclass(frozen=True)
class Slot:
    """Contacts as they stand in a model: `variable` holds the mean matrix on the model's classes."""

    contacts: Contacts
    variable: Tensor
    mean: np.ndarray


@dataclass
class Workshop:
    """What the infections of one model share while it is built."""

    study: Study
    breaks: np.ndarray
    sizes: np.ndarray
    steps: AgeSteps
    parameters: Parameters
    joint: bool = False
    frailty: Frailty = field(init=False)
    slots: list[Slot] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checks: list[tuple[str, Check]] = field(default_factory=list)
    obstacles: set[str] = field(default_factory=set)  # reasons to give if the fit does not converge

    def parameter(self, name: str, default: Prior, bounds: tuple[float, float] = POSITIVE, **options: Any) -> Tensor:
        """A parameter that is common to the infections."""
        given = self.parameters.given(name)
        return self.parameters.declare(name, default if given is None else given, bounds, **options)


class Kit:
    """The tools for one infection, handed to `Estimator.transmission`.

    `breaks` are the model's age classes. `widths` (years) and `sizes` (people) are zero for classes under
    maternal protection. `duration` is the infectious period in years.
    """

    def __init__(self, shop: Workshop, position: int) -> None:
        self.shop, self.position, self.study, self.breaks = shop, position, shop.study, shop.breaks
        self.infection: Infection = shop.study.infections[position]
        self.start = float(np.round(self.infection.maternal_years, 9))
        self.active = self.breaks[:-1] >= self.start
        self.widths, self.sizes = np.diff(self.breaks) * self.active, shop.sizes * self.active
        self.ages = (self.breaks[:-1] + self.breaks[1:]) / 2
        self.duration = self._known("infectious_days", POSITIVE) / DAYS_PER_YEAR
        days = shop.parameters.free.get(self.name("infectious_days"))
        self.typical_duration = float(days.start if days else self.infection.infectious_days) / DAYS_PER_YEAR
        self.sensitivity, self.specificity = (self._known("sensitivity", UNIT), self._known("specificity", UNIT))
        self.waning = self.parameter("waning", WANING_PRIOR, start=0.01) if self.infection.waning else None

    def name(self, name: str) -> str:
        """With two infections, a variable's name ends in the infection's."""
        return f"{name}_{self.infection.slug}" if len(self.study.infections) > 1 else name

    def _known(self, name: str, bounds: tuple[float, float]) -> Any:
        value = getattr(self.infection, name)
        if isinstance(value, float):
            return value
        return self.shop.parameters.declare(self.name(name), value, bounds, estimable=False)

    def parameter(
        self,
        name: str,
        default: Any,
        bounds: tuple[float, float] | None = POSITIVE,
        *,
        start: Any = None,
        labels: Sequence[str] = (),
        ages: Sequence[str] = (),
        estimable: bool = True,
    ) -> Tensor:
        """A parameter with the user's prior, or else `default`; a vector if it has `labels`.

        `bounds` is the range that maximum likelihood searches, and `start` a plausible value.
        """
        given = self.shop.parameters.given(self.name(name), name)
        prior = as_prior(name, default) if given is None else given
        return self.shop.parameters.declare(
            self.name(name),
            prior,
            bounds,
            start=start,
            labels=labels,
            ages=ages,
            estimable=estimable,
            summed=len(labels) > 1,
        )

    def record(self, name: str, value: Tensor, labels: Sequence[str] = ()) -> Tensor:
        """Keep a derived quantity with the posterior and the ML fit."""
        dims = (f"{self.name(name)}_index",) if labels else None
        if dims:
            pm.modelcontext(None).add_coord(dims[0], list(labels))
        return pm.Deterministic(self.name(name), value, dims=dims)

    def note(self, *texts: str) -> None:
        """State an assumption beside the results."""
        self.shop.notes += [text for text in texts if text not in self.shop.notes]

    def check(self, code: str, check: Check) -> None:
        """Have `check` look at the results (draws first), and return a warning or None."""
        self.shop.checks.append((code, check))

    def slot(self, contacts: Contacts) -> Slot:
        """The contacts on the model's classes: per capita per day, participants in rows."""
        for slot in self.shop.slots:
            if slot.contacts is contacts:
                return slot
        self.note(*(f"Contacts: {line}" if not k else line for k, line in enumerate(contacts.describe())))
        self.note(*check_contacts(contacts, self.study))
        needed = merged(contacts.breaks, low=self.breaks[0], high=self.breaks[-1])
        if not np.isin(needed, self.breaks).all():
            raise InputError("The estimator's classes must include the breaks of its contact matrix.")
        mean = aligned(contacts, self.study.population, self.breaks)
        name = f"contacts{len(self.shop.slots) + 1 if self.shop.slots else ''}"
        if self.shop.joint and hasattr(contacts, "submodel"):
            index = parent_classes(contacts.breaks, self.breaks)
            variable = contacts.submodel(f"{name}_")[index][:, index]
        else:
            variable = pm.Data(name, mean)
        self.shop.slots.append(Slot(contacts, variable, mean))
        return self.shop.slots[-1]

    def r0_of(self, beta: np.ndarray) -> float:
        """R0 of a fixed β without frailty: the scale that keeps a default prior free of units."""
        return float(dominant_eigenvalue.evaluate(self.typical_duration * self.sizes[:, None] * beta * self.active))

    def crude_foi(self) -> float:
        """The constant force of infection that gives as many positives as were seen; for starting values."""
        sera = self.study.serology
        tested = sera.results[:, self.position] >= 0
        years = np.clip((sera.lower + np.minimum(sera.upper, self.breaks[-1])) / 2 - self.start, 0, None)
        people = np.bincount((years[tested] * 4).astype(int), sera.count[tested])
        rates = np.geomspace(0.002, 2, 60)
        expected = -np.expm1(-np.outer(rates, (np.arange(len(people)) + 0.5) / 4)) @ people
        return float(np.interp(sera.positive(self.position), expected, rates))

    @property
    def variance(self) -> Tensor:
        """The frailty's variance γ in each class."""
        return self.shop.frailty.variance(self.position)

    def _mixture(self) -> Mixture:
        return self.shop.frailty.mixture(self.position, self.waning is not None)

    def infectivity(self, hazard: Tensor) -> Tensor:
        """Ψ_j = ∫_class j λ E[u² S] da."""
        return infectivity(hazard, self.widths, self.shop.steps, self._mixture(), self.waning)

    def _foi(self, value: Tensor) -> Tensor:
        return pm.Deterministic(self.name("foi"), value, dims="age")

    def endemic(self, beta: Tensor, susceptibility: Tensor = 1.0, infectiousness: Tensor = 1.0) -> Course:
        """The equilibrium and R0 of the yearly per-capita rates susceptibility_i · beta_ij · infectiousness_j.

        Row i is the susceptible class. Giving factors apart from a fixed `beta` is quicker than multiplying.
        R0 is the dominant eigenvalue of K_ij = D N_i β_ij (1 + γ_j).
        """
        foi = self._foi(
            equilibrium(
                beta,
                self.sizes,
                self.widths,
                self.duration,
                susceptibility=susceptibility,
                infectiousness=infectiousness,
                mixture=self._mixture(),
                waning=self.waning,
                steps=self.shop.steps,
            )
        )
        # A common factor stays outside the eigenvalue, which is then often the same for every draw.
        common, by_class = (susceptibility, 1.0) if np.ndim(susceptibility) == 0 else (1.0, susceptibility)
        core = (
            (self.sizes * by_class)[:, None]
            * pt.as_tensor(beta)
            * (infectiousness * (1.0 + self.variance) * self.active)
        )
        scale = common * self.duration
        return Course(foi, foi * self.widths, scale * dominant_eigenvalue(core), scale * core)

    def given(self, cumulative: Cumulative) -> Course:
        """A force of infection that is modelled directly: `cumulative(ages)` is ∫λ from the end of protection.

        If that is above zero at the start, the people who are positive by then count as infected at once.
        """
        edges = cumulative(np.maximum(self.breaks, self.start))
        foi = self._foi((edges[1:] - edges[:-1]) / np.diff(self.breaks))
        from_zero = edges * (self.breaks > self.start).astype(float)
        return Course(foi, from_zero[1:] - from_zero[:-1], cumulative=cumulative)
