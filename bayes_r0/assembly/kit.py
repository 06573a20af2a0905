"""What an estimator builds with: age classes, parameters, contacts and the endemic equilibrium."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.age_classes import merged, parent_classes
from ..data.alignment import aligned, check_contacts, looks_transposed
from ..data.contact_matrix import ContactMatrix, Contacts
from ..data.study import DAYS_PER_YEAR, Infection
from ..engine.kernel import Tensor
from ..errors import InputError
from ..priors import DefaultPrior, Prior, as_prior
from ..transmission.eigen import dominant_eigenvalue
from ..transmission.equilibrium import Mixture, equilibrium, infectivity
from ..transmission.susceptibility import Cumulative, Transmission
from .context import Check, ModelContacts, ModelContext
from .parameters import NON_NEGATIVE, UNIT

WANING_PRIOR = Prior("LogNormal", mu=np.log(0.01), sigma=1.25)


def _check_shape(name: str, value: Tensor, allowed: list[tuple[int, ...]]) -> None:
    shape = value.type.shape if hasattr(value, "type") else np.shape(value)
    if not any(len(shape) == len(x) and all(a in (None, b) for a, b in zip(shape, x, strict=True)) for x in allowed):
        raise InputError(
            f"{name} has the shape {shape}, but this model's classes (kit.breaks) need {allowed[-1]}. A factor for"
            " each pair of classes belongs in beta, and one for each class in susceptibility or infectiousness."
        )


class Kit:
    """The tools for one infection, handed to `Estimator.transmission`.

    `breaks` are the model's age classes. `widths` (years) and `sizes` (people) are zero for classes under
    maternal protection. `duration` is the infectious period in years.
    """

    def __init__(self, context: ModelContext, position: int) -> None:
        self.context, self.position, self.study, self.breaks = context, position, context.study, context.breaks
        self.infection: Infection = context.study.infections[position]
        self.start = float(np.round(self.infection.maternal_years, 9))
        self.active = self.breaks[:-1] >= self.start
        self.widths, self.sizes = np.diff(self.breaks) * self.active, context.sizes * self.active
        self.ages = (self.breaks[:-1] + self.breaks[1:]) / 2
        self.duration = self._known("infectious_days", NON_NEGATIVE) / DAYS_PER_YEAR
        days = context.parameters.free.get(self.name("infectious_days"))
        self.typical_duration = float(days.start if days else self.infection.infectious_days) / DAYS_PER_YEAR
        self.sensitivity, self.specificity = (self._known("sensitivity", UNIT), self._known("specificity", UNIT))
        self.linked_rates = False
        self.waning = self._waning() if self.infection.waning else None

    def _waning(self) -> Tensor:
        name, parameters = self.name("waning"), self.context.parameters
        given = parameters.given(name, "waning")
        # Sera see only the sum of those who lost their antibodies and those whom an uncertain test missed.
        summed = not isinstance(self.sensitivity, float)
        return parameters.declare(
            name, WANING_PRIOR if given is None else given, NON_NEGATIVE, start=0.01, summed=summed
        )

    def name(self, name: str) -> str:
        """With two infections, a variable's name ends in the infection's."""
        return self.study.variable(name, self.position)

    def _known(self, name: str, bounds: tuple[float, float]) -> Any:
        value = getattr(self.infection, name)
        if isinstance(value, float):
            return value
        if isinstance(value, DefaultPrior):
            self.context.assumed.add(self.name(name))
            self.assume(
                value.in_words(f"The {name} of the test" + f" for {self.infection.name}" * (len(self.study.names) > 1))
            )
        return self.context.parameters.declare(self.name(name), value, bounds, estimable=False)

    def parameter(
        self,
        name: str,
        default: Any,
        bounds: tuple[float, float] | None = NON_NEGATIVE,
        *,
        start: Any = None,
        labels: Sequence[str] = (),
        ages: Sequence[str] = (),
        estimable: bool = True,
        walk: np.ndarray | None = None,
        level: bool = False,
    ) -> Tensor:
        """A parameter with the user's prior, or else `default`; a vector if it has `labels`.

        `bounds` is the range that maximum likelihood searches, and `start` a plausible value. With `walk`, a
        LogNormal default is for the first element, and each later one differs from the last by these log-scale sd.
        If `level`, the steps have the mean -sd²/2, so that the expected value does not grow along the walk.
        """
        given = self.context.parameters.given(self.name(name), name)
        prior = as_prior(name, default) if given is None else given
        return self.context.parameters.declare(
            self.name(name),
            prior,
            bounds,
            start=start,
            labels=labels,
            ages=ages,
            estimable=estimable,
            summed=len(labels) > 1,
            walk=walk if given is None else None,
            level=level,
        )

    def record(self, name: str, value: Tensor, labels: Sequence[str] = ()) -> Tensor:
        """Keep a derived quantity with the posterior and the ML fit."""
        dims = (f"{self.name(name)}_index",) if labels else None
        if dims:
            pm.modelcontext(None).add_coord(dims[0], list(labels))
        return pm.Deterministic(self.name(name), value, dims=dims)

    def note(self, *texts: str) -> None:
        """State an assumption beside the results."""
        self.context.notes += [text for text in texts if text not in self.context.notes]

    def assume(self, text: str) -> None:
        """State an assumption directly under R0."""
        if text not in self.context.assumptions:
            self.context.assumptions.append(text)

    def check(self, code: str, check: Check) -> None:
        """Have `check` look at the results (draws first), and return a warning or None."""
        self.context.checks.append((code, check))

    def slot(self, contacts: Contacts) -> ModelContacts:
        """The contacts on the model's classes: per capita per day, participants in rows."""
        for matrix in self.context.contacts:
            if matrix.contacts is contacts:
                return matrix
        turned = self.context.variant.transposed and looks_transposed(contacts, self.study.population)
        self.context.warnings += [text for text in contacts.warnings if text not in self.context.warnings]
        self.note(*(f"Contacts: {line}" if not k else line for k, line in enumerate(contacts.describe())))
        self.note(*check_contacts(contacts, self.study))
        needed = merged(contacts.breaks, low=self.breaks[0], high=self.breaks[-1])
        if not np.isin(needed, self.breaks).all():
            raise InputError("The estimator's classes must include the breaks of its contact matrix.")
        mean = aligned(
            contacts.transposed() if turned and isinstance(contacts, ContactMatrix) else contacts,
            self.study.population,
            self.breaks,
        )
        name = f"contacts{len(self.context.contacts) + 1 if self.context.contacts else ''}"
        if self.context.variant.joint and hasattr(contacts, "submodel"):
            index = parent_classes(contacts.breaks, self.breaks)
            variable = contacts.submodel(f"{name}_")[index][:, index]
        else:
            variable = pm.Data(name, mean)
        self.context.contacts.append(ModelContacts(contacts, variable, mean))
        return self.context.contacts[-1]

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
        return self.context.frailty.variance(self.position)

    @property
    def unsampled(self) -> np.ndarray:
        """The share of each class's people who are younger (first row) or older (second) than all the sera."""
        people, first, last = (
            self.study.population,
            self.study.youngest(self.position),
            self.study.oldest(self.position),
        )
        outside = [people.sizes(np.minimum(self.breaks, first)), people.sizes(np.maximum(self.breaks, last))]
        return np.array(outside) / np.maximum(people.sizes(self.breaks), 1e-300)

    def _mixture(self) -> Mixture:
        return self.context.frailty.mixture(self.position, self.waning is not None)

    def infectivity(self, hazard: Tensor) -> Tensor:
        """Ψ_j = ∫_class j λ E[u² S] da, with each age weighted by its people relative to the class's mean."""
        return infectivity(hazard, self.widths, self.context.steps, self._mixture(), self.waning)

    def _foi(self, value: Tensor) -> Tensor:
        return pm.Deterministic(self.name("foi"), value, dims="age")

    def endemic(self, beta: Tensor, susceptibility: Tensor = 1.0, infectiousness: Tensor = 1.0) -> Transmission:
        """The equilibrium and R0 of the yearly per-capita rates susceptibility_i · beta_ij · infectiousness_j.

        Row i is the susceptible class. Giving factors apart from a fixed `beta` is quicker than multiplying.
        R0 is the dominant eigenvalue of K_ij = D N_i β_ij (1 + γ_j).
        """
        classes = len(self.sizes)
        _check_shape("beta", beta, [(classes, classes)])
        for name, factor in (("susceptibility", susceptibility), ("infectiousness", infectiousness)):
            _check_shape(name, factor, [(), (1,), (classes,)])
        if self.context.variant.unsampled != (1.0, 1.0):
            susceptibility = susceptibility * np.exp(np.log(self.context.variant.unsampled) @ self.unsampled)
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
                steps=self.context.steps,
            )
        )
        # A common factor stays outside the eigenvalue, which is then often the same for every draw.
        common, by_class = (susceptibility, 1.0) if np.ndim(susceptibility) == 0 else (1.0, susceptibility)
        core = pt.as_tensor(beta) * (
            (self.sizes * by_class)[:, None] * (infectiousness * (1.0 + self.variance) * self.active)
        )
        scale = common * self.duration
        return Transmission(foi, foi * self.widths, scale * dominant_eigenvalue(core), scale * core)

    def given(self, cumulative: Cumulative) -> Transmission:
        """A force of infection that is modelled directly: `cumulative(ages)` is ∫λ from the end of protection.

        If that is above zero at the start, the people who are positive by then count as infected at once.
        """
        edges = cumulative(np.maximum(self.breaks, self.start))
        _check_shape("The result of cumulative(ages)", edges, [self.breaks.shape])
        foi = self._foi((edges[1:] - edges[:-1]) / np.diff(self.breaks))
        from_zero = edges * (self.breaks > self.start).astype(float)
        return Transmission(foi, from_zero[1:] - from_zero[:-1], cumulative=cumulative)
