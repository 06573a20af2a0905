"""A routine vaccination programme."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.study import Study
from ..errors import InputError, check_flag, check_number, check_share
from ..storage.records import set_fields, stored


def check_waning(value: Any) -> float:
    return check_number("waning, the yearly rate at which protection is lost (0.02 if it lasts 50 years),", value, 0, 2)


def check_age(study: Study, position: int, age: Any, top: float) -> float:
    """The age at a dose, in years. By default it is the end of maternal protection."""
    infection = study.infections[position]
    if age is None:
        return infection.maternal_years
    age = check_number("The age at vaccination, in years,", age)
    if age < infection.maternal_years:
        raise InputError(
            f"A dose at age {age:g} falls within maternal protection against {infection.name}, which lasts until"
            f" {infection.maternal_years:g} years and blocks the vaccine. Give it at that age or later."
        )
    if age >= top:
        raise InputError(f"A dose at age {age:g} is past age {top:g}, where the model ends. Give the age in years.")
    return age


def age_in_words(age: float) -> str:
    return f"{12 * age:.3g} months" if age < 2 else f"{age:.3g} years"


def waning_in_words(waning: float) -> str:
    return f"protection that lasts {1 / waning:.3g} years on average" if waning else "lifelong protection"


@stored("Dose")
@dataclass(frozen=True)
class Dose:
    """A routine dose at `age`, in years, for the share `coverage` of each cohort.

    It fully protects the share `efficacy` of those who receive it, and the others not at all.
    """

    age: float
    coverage: float
    efficacy: float = 1.0

    def __post_init__(self) -> None:
        set_fields(
            self,
            age=check_number("A dose's age, in years,", self.age),
            coverage=check_share("A dose's coverage", self.coverage),
            efficacy=check_share("A dose's efficacy", self.efficacy),
        )


def _as_dose(value: Any) -> Dose:
    if isinstance(value, Dose):
        return value
    try:
        return Dose(**value) if isinstance(value, Mapping) else Dose(*value)
    except TypeError as error:
        raise InputError(
            f"A dose has an age, a coverage and an efficacy, as in Dose(1, 0.9, 0.95), and {value!r} is not one."
        ) from error


@stored("Programme")
@dataclass(frozen=True)
class Programme:
    """Routine `doses`, as in `Programme([Dose(1, 0.9, 0.95), Dose(5, 0.8, 0.95)], waning=0.01)`.

    Protection is lost at the yearly rate `waning`. A later dose reaches the same children as the earlier ones, as far
    as its coverage goes. If `independent`, it is instead as likely to reach a child who missed them. Whether a dose
    protects does not depend on whether the last one did.
    """

    doses: Any = ()
    waning: float = 0.0
    independent: bool = False

    def __post_init__(self) -> None:
        given = [self.doses] if isinstance(self.doses, Dose | Mapping) else self.doses
        if not isinstance(given, Iterable) or isinstance(given, str):
            raise InputError(f"doses must be a list, as in [Dose(1, 0.9, 0.95)], not {given!r}.")
        doses = tuple(sorted(map(_as_dose, given), key=lambda dose: dose.age))
        if len({round(dose.age, 9) for dose in doses}) < len(doses):
            raise InputError("Two doses are at the same age. Give each its own age, in years.")
        check_flag("independent", self.independent)
        set_fields(self, doses=doses, waning=check_waning(self.waning))

    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of children who are reached alike, and the chance that each dose protects one. Axes: group,
        dose.
        """
        coverage, efficacy = (np.array([getattr(x, name) for x in self.doses]) for name in ("coverage", "efficacy"))
        if self.independent or len(self.doses) < 2:
            return np.ones(1), (coverage * efficacy)[None]
        edges = np.union1d([0.0, 1.0], coverage)
        return np.diff(edges), (edges[1:, None] <= coverage) * efficacy

    def at_coverage(self, coverage: float) -> "Programme":
        """The programme with this coverage of the first dose, and later doses in the same ratio to it, up to 1."""
        first = self.doses[0].coverage
        ratios = [dose.coverage / first if first else 1.0 for dose in self.doses]
        doses = [replace(x, coverage=min(coverage * ratio, 1.0)) for x, ratio in zip(self.doses, ratios, strict=True)]
        return replace(self, doses=doses)

    def describe(self) -> str:
        """The programme in a sentence."""
        if not self.doses:
            return "Nobody is vaccinated."
        doses = "; then ".join(
            f"a dose at {age_in_words(x.age)} reaches {100 * x.coverage:.3g}% and protects {100 * x.efficacy:.3g}% of"
            " them"
            for x in self.doses
        )
        reach = "children at random" if self.independent else "the same children"
        later = f" Later doses reach {reach}." * (len(self.doses) > 1)
        return f"{doses[0].upper()}{doses[1:]}.{later} The vaccine gives {waning_in_words(self.waning)}."
