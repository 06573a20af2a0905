"""A proportionality factor that depends on age (Goeyvaerts et al. 2010, section 5)."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..assembly.estimator import Estimator
from ..assembly.kit import Kit
from ..assembly.parameters import REAL
from ..assembly.patterns import Pattern
from ..assembly.proportional import (
    PRIOR_SPREAD,
    Q_PRIOR_TEXT,
    check_contacts_argument,
    check_plausible,
    contact_breaks,
    proportional,
    q_parameter,
    typical_q,
    with_adults_pooled,
)
from ..data.age_classes import check_breaks, merged, parent_classes
from ..data.contact_matrix import Contacts
from ..data.study import DAYS_PER_YEAR, Study
from ..engine.linalg import scaled_blocks
from ..errors import InputError, check_choice
from ..priors import Prior
from ..storage.records import stored
from ..transmission.susceptibility import Transmission

BLOCKS = {
    "M1": [[1, 2], [2, 2]], "M2": [[1, 1], [2, 2]], "M3": [[1, 2], [2, 1]],
    "M4": [[1, 0], [0, 2]], "M5": [[1, 2], [1, 2]],
}  # fmt: skip
# The terms of log q: a is the age of the susceptible, and a' of the infectious person.
LOG_LINEAR = {"M6": ("a",), "M7": ("a", "a^2"), "M8": ("a'",), "M9": ("a'", "a'^2"), "M10": ("a", "a'")}
SLOPE_SPREAD = {1: 0.05, 2: 0.001}


@stored("AgeDependentQ")
@dataclass(frozen=True, eq=False, repr=False)
class AgeDependentQ(Estimator):
    """β(a, a') = 365 q(a, a') c(a, a') per year, for a susceptible aged a and an infectious person aged a'.

    `model` is one of:

    - "M1" to "M5", or any pattern of labels (rows susceptible), on the blocks between the ages `cut`;
    - "M6" to "M10": log q = log_q + slope · terms, at the middle of each class of the matrix;
    - a function `q(a, a_prime, **parameters)` in PyTensor, with a prior for each parameter in `priors`.

    With a dict of matrices and no `model`, each matrix has one q.
    """

    contacts: Contacts | Mapping[str, Contacts]
    model: Any = None
    cut: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_contacts_argument(self.contacts, several=self.model is None)
        if self.model is None and not isinstance(self.contacts, Mapping):
            raise InputError("Name the model: 'M1' to 'M10', a pattern of labels, or a function of the two ages.")
        if isinstance(self.model, str):
            check_choice("model", self.model, [*BLOCKS, *LOG_LINEAR])
        if self._has_blocks():
            if self.cut is None:
                raise InputError("A block model needs the age between its blocks, as in cut=12.")
            self._pattern()

    def _has_blocks(self) -> bool:
        return self.model in BLOCKS if isinstance(self.model, str) else not (self.model is None or callable(self.model))

    def _blocks(self) -> np.ndarray:
        return check_breaks([0, *np.ravel(self.cut), np.inf], "cut, between 0 and inf,")

    def _pattern(self) -> Pattern:
        return Pattern.of(BLOCKS[self.model] if isinstance(self.model, str) else self.model, len(self._blocks()) - 1)

    def classes(self, study: Study) -> np.ndarray:
        breaks = contact_breaks(self.contacts)
        return merged(breaks, self._blocks() if self._has_blocks() else (), low=breaks[0], high=breaks[-1])

    def quicker(self, study: Study) -> list["AgeDependentQ"]:
        return with_adults_pooled(self, study)

    def default_priors(self) -> dict[str, str]:
        if isinstance(self.model, str) and self.model in LOG_LINEAR:
            slopes = f"Normal(mu=0), sigma {SLOPE_SPREAD[1]} for an age and {SLOPE_SPREAD[2]} for its square"
            return {"log_q": Q_PRIOR_TEXT.replace("LogNormal", "Normal"), "slope": slopes}
        return {} if callable(self.model) else {"q": Q_PRIOR_TEXT}

    def in_words(self) -> str:
        how = (
            f"as in model {self.model} of Goeyvaerts et al. (2010)"
            if isinstance(self.model, str)
            else "as the analyst set"
        )
        cuts = (
            "" if self.cut is None else f", with a change at age {' and '.join(f'{x:g}' for x in np.ravel(self.cut))}"
        )
        return f"The chance of transmission in a social contact depended on age, {how}{cuts}."

    def transmission(self, kit: Kit) -> Transmission:
        if isinstance(self.contacts, Mapping):
            return proportional(kit, self.contacts)
        matrix = kit.slot(self.contacts)
        if self._has_blocks():
            blocks = self._blocks()
            if blocks[1] <= kit.start or blocks[-2] >= kit.breaks[-1]:
                raise InputError(f"cut must lie between ages {kit.start:g} and {kit.breaks[-1]:g}, not {self.cut!r}.")
            by_block = self._pattern()
            kit.context.obstacles |= by_block.obstacles()
            pattern = by_block.on(parent_classes(blocks, kit.breaks))
            typical = typical_q(kit, matrix.mean * (pattern.index >= 0))
            q = q_parameter(kit, typical, pattern.labels, pattern.ages(kit.breaks))
            beta = scaled_blocks(matrix.variable, by_block.fill(q), parent_classes(blocks, kit.breaks))
            return kit.endemic(beta, DAYS_PER_YEAR)
        edges = np.minimum(self.contacts.breaks, kit.breaks[-1])
        ages = ((edges[:-1] + edges[1:]) / 2)[parent_classes(self.contacts.breaks, kit.breaks)]
        if callable(self.model):
            return kit.endemic(self._own(kit, ages) * matrix.variable, DAYS_PER_YEAR)
        terms, centre = LOG_LINEAR[self.model], np.log(typical_q(kit, matrix.mean))
        powers = [1 + term.endswith("^2") for term in terms]
        log_q = kit.parameter("log_q", Prior("Normal", mu=centre, sigma=PRIOR_SPREAD), REAL)
        prior = Prior("Normal", mu=0.0, sigma=[SLOPE_SPREAD[power] for power in powers])
        slope = kit.parameter("slope", prior, REAL, labels=terms, ages=[f"up to {kit.breaks[-1]:g}"] * len(terms))
        at_school = 8.0 ** np.array(powers)
        check_plausible(kit, lambda x: np.exp(x[kit.name("log_q")] + x[kit.name("slope")] @ at_school))
        sides = {False: log_q, True: 0.0}
        for k, (term, power) in enumerate(zip(terms, powers, strict=True)):
            sides["'" in term] = sides["'" in term] + slope[k] * ages**power
        return kit.endemic(matrix.variable, DAYS_PER_YEAR * pt.exp(sides[False]), pt.exp(sides[True]))

    def _own(self, kit: Kit, ages: np.ndarray) -> Any:
        names = list(inspect.signature(self.model).parameters)[2:]
        for name in names:
            if kit.context.parameters.given(kit.name(name), name) is None:
                raise InputError(f"The function's parameter {name!r} needs an entry in priors=.")
        values = {name: kit.parameter(name, None, None) for name in names}
        return self.model(ages[:, None], ages[None, :], **values)
