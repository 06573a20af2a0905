"""The questions about vaccination that a spec or a report asks."""

from dataclasses import dataclass
from typing import Any

from ..data.study import Study
from ..errors import InputError, check_share
from .programme import Dose, Programme, check_age, check_waning


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One dose has an `efficacy`, a planned `coverage`, an `age` and a yearly rate of `waning`.

    `doses` and `independent` describe a whole `Programme`, and `burden_ages` and `burden_weights` are as for `burden`.
    `infection` names the one that is meant, if not all. `r0` is assumed by fits of `Immunity`.
    """

    efficacy: float | None = None
    coverage: float | None = None
    age: float | None = None
    waning: float = 0.0
    doses: Any = None
    independent: bool = False
    burden_ages: Any = None
    burden_weights: Any = None
    infection: str | None = None
    r0: Any = None

    def __post_init__(self) -> None:
        for name in ("efficacy", "coverage"):
            if getattr(self, name) is not None:
                check_share(name, getattr(self, name), above=True)
        check_waning(self.waning)
        Programme(self.doses or (), self.waning, self.independent)
        if self.burden_weights is not None and self.burden_ages is None:
            raise InputError("burden_weights need burden_ages, the ends of the bands that they are for.")
        if self.burden_ages is not None and not self.doses and self.coverage is None:
            raise InputError("burden_ages need a programme. Give its coverage, or its doses.")

    def infections(self, study: Study) -> list[str]:
        return study.names if self.infection is None else [study.names[study.position(self.infection)]]

    def one_dose(self) -> Dose | None:
        """The programme's first dose, which stands in for what `efficacy` and `age` leave unsaid."""
        return Programme(self.doses).doses[0] if self.doses else None

    def programme(self, study: Study, infection: str) -> Programme | None:
        """The programme whose long-run impact is asked for, if any. It is checked against the study."""
        position, top = study.position(infection), study.population.top
        age = check_age(study, position, self.age, top)
        if not self.doses and self.burden_ages is None:
            return None
        programme = Programme(self.doses or [(age, self.coverage, self.efficacy or 1.0)], self.waning, self.independent)
        for dose in programme.doses:
            check_age(study, position, dose.age, top)
        return programme
