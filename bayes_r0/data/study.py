"""All that is known before an estimator is chosen."""

import re
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import Caution, InputError, check_choice, check_flag, check_number
from ..priors import Prior, as_prior
from ..storage.records import Unstated, set_fields, stored
from ..text import listing
from .population import Population
from .serology import MISSING, Serology

DAYS_PER_YEAR = 365.0


@stored("Infection")
@dataclass(frozen=True)
class Infection:
    """An infection and its antibody test.

    `infectious_days`, `sensitivity` and `specificity` are numbers or priors. Nobody is infected before
    `maternal_years`. With `waning`, immunity and antibodies are lost together at an estimated rate (SIRS).
    An accuracy that is not stated is 1 for `fit`, and uncertain for `assess`.

    For titres with no cut-off, `skewed_titres` lets those of the positives be skewed, and `titres_by_age` lets
    their mean change linearly with age.
    """

    name: str
    infectious_days: Any
    maternal_years: float = 0.0
    waning: bool = False
    _: KW_ONLY
    sensitivity: Any = Unstated(1.0)
    specificity: Any = Unstated(1.0)
    skewed_titres: bool = False
    titres_by_age: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"An infection's name must be text, not {self.name!r}.")
        check_number("maternal_years", self.maternal_years, 0, 3)
        for name in ("waning", "skewed_titres", "titres_by_age"):
            check_flag(name, getattr(self, name))
        for name, most in (("infectious_days", 730), ("sensitivity", 1), ("specificity", 1)):
            if isinstance(getattr(self, name), Unstated):
                continue
            value = as_prior(name, getattr(self, name))
            if isinstance(value, np.ndarray):
                value = check_number(name, getattr(self, name), 0, most, above=True)
            object.__setattr__(self, name, value)
        accuracy = (self.sensitivity, self.specificity)
        if all(isinstance(x, float) for x in accuracy) and sum(accuracy) <= 1:
            raise InputError("sensitivity + specificity must be above 1, or the test tells nothing. Give proportions.")

    @property
    def slug(self) -> str:
        """The name as it appears in parameters' names."""
        return re.sub(r"\W+", "_", self.name).strip("_") or "infection"

    def describe(self, titres: bool = False) -> str:
        def shown(value: Any) -> str:
            return f"{value:g}" if isinstance(value, float) else str(value) if isinstance(value, Prior) else "a prior"

        test = f"test sensitivity {shown(self.sensitivity)}, specificity {shown(self.specificity)}"
        if titres:
            test = (
                "positives' titres are"
                f" {'skew-' * self.skewed_titres}normal{', and change with age' * self.titres_by_age}"
            )
        return (
            f"{self.name}: infectious for {shown(self.infectious_days)} days, maternal protection for"
            f" {self.maternal_years:g} years, {'waning' if self.waning else 'lifelong'} immunity; {test}."
        )


@stored("Study")
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Study:
    """A survey, its population, and one or two infections.

    `serology` holds the sera that the likelihood uses: results from before the end of maternal protection
    say nothing about infection, and are left out and counted.
    """

    serology: Serology
    population: Population
    infections: tuple[Infection, ...]

    def __init__(self, serology: Serology, population: Population, *infections: Infection) -> None:
        kinds = [(serology, Serology), (population, Population), *((x, Infection) for x in infections)]
        if len(infections) not in (1, 2) or not all(isinstance(value, kind) for value, kind in kinds):
            raise InputError("A Study takes a Serology (from read_serology), a Population, then one or two Infections.")
        names = [infection.name for infection in infections]
        if len({infection.slug for infection in infections}) < len(names):
            raise InputError(f"The infections need names that differ in their letters or digits, not {names}.")
        if len(names) == 2 and len(serology.names) < 2:
            raise InputError("Two infections need paired sera: read them with result={name: column, name: column}.")
        if serology.names:
            serology = serology.only(names)
        for infection in infections:
            if serology.titres is None and (infection.skewed_titres or infection.titres_by_age):
                raise InputError("skewed_titres and titres_by_age need titres: read the sera with titre=.")
            if serology.titres is not None and (infection.sensitivity, infection.specificity) != (1, 1):
                raise InputError(
                    "Sensitivity and specificity describe a cut-off, and titres are fitted with none: the overlap of"
                    " negatives and positives takes their place. Remove them, or read the sera with a cutoff."
                )
        serology = _without_protected(serology, infections)
        youngest = min(infection.maternal_years for infection in infections)
        if population.breaks[0] > youngest:
            raise InputError(
                f"The population starts at age {population.breaks[0]:g}. It must cover ages from {youngest:g}."
            )
        check_covered(serology, population.top, "the population")
        set_fields(self, serology=serology, population=population, infections=infections)

    @property
    def names(self) -> list[str]:
        """The infections' names."""
        return [infection.name for infection in self.infections]

    def position(self, infection: str | None) -> int:
        """The index of the named infection; the name may be left out if there is only one."""
        names = self.names
        if infection is None and len(names) > 1:
            raise InputError(f"Name the infection: {names[0]!r} or {names[1]!r}.")
        return 0 if infection is None else names.index(check_choice("The infection", infection, names))

    def variable(self, name: str, position: int) -> str:
        """The name of an infection's own variable. With two infections, it ends in the infection's."""
        return f"{name}_{self.infections[position].slug}" if len(self.infections) > 1 else name

    def oldest(self, infection: int) -> float:
        """The oldest age at which this infection was tested."""
        tested = self.serology.results[:, infection] != MISSING
        return min(float(self.serology.upper[tested].max()), self.population.top)

    def youngest(self, infection: int) -> float:
        """The youngest age at which this infection was tested."""
        return float(self.serology.lower[self.serology.results[:, infection] != MISSING].min())

    @property
    def warnings(self) -> tuple[Caution, ...]:
        """The doubts about how the sera and the population were read."""
        return (*self.serology.cautions(), *self.population.warnings)

    def with_serology(self, serology: Serology) -> "Study":
        return Study(serology, self.population, *self.infections)

    def describe(self) -> list[str]:
        first, *rest = self.serology.describe()
        infections = [infection.describe(bool(self.serology.scales)) for infection in self.infections]
        return [f"Sera: {first}", *rest, f"Population: {self.population.describe()}", *infections]

    def __repr__(self) -> str:
        return listing("Study\n  ", self.describe(), self.warnings)


def check_covered(serology: Serology, top: float, what: str) -> None:
    """Refuse sera older than `top`, where `what` ends."""
    beyond = (serology.lower > top) | ((serology.lower == top) & (serology.upper > top))
    if beyond.any():
        raise InputError(
            f"{what.capitalize()} does not cover the ages of the survey: it ends at age {top:g}, but"
            f" {serology.count[beyond].sum():,} sera are older (up to {serology.lower.max():g}). Extend it,"
            f" or read the survey with ages=(0, {top:g}). If the ages are in months, pass age_unit='months'."
            + "".join(f" {text}" for text in serology.warnings if "unknown_age" in text)
        )


def _without_protected(serology: Serology, infections: tuple[Infection, ...]) -> Serology:
    ends = np.array([infection.maternal_years for infection in infections])
    tested = serology.results != MISSING
    protected = (serology.upper[:, None] <= ends) & tested
    if protected.any():
        wholly = ~np.any(tested & ~protected, axis=1)
        partly = int(serology.count[protected.any(axis=1) & ~wholly].sum())
        serology = serology.without(wholly, "not older than the end of maternal protection")
        if partly:
            results = np.where(serology.upper[:, None] <= ends, MISSING, serology.results)
            note = f"For {partly:,} infants, one of the two results is from under maternal protection and was not used."
            serology = serology.with_rows(serology.lower, serology.upper, results, serology.count, note)
    for k, infection in enumerate(infections):
        if not serology.tested(k):
            raise InputError(f"No sera have a result for {infection.name}. Check the column and the filters.")
    straddling = np.any((serology.lower[:, None] < ends) & (serology.results != MISSING), axis=1)
    note = (
        "The youngest age band starts under maternal protection, and infants there count as seropositive. "
        "If the survey had none so young, start the band at the true youngest age."
    )
    return serology.noted(note) if straddling.any() and note not in serology.notes else serology
