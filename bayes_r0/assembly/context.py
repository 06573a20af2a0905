"""What the infections of one model share while it is assembled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.contact_matrix import Contacts
from ..data.study import Study
from ..engine.function import Evaluator
from ..engine.kernel import Tensor
from ..errors import Caution
from ..priors import Prior
from ..transmission.frailty import Frailty
from ..transmission.steps import AgeSteps
from .parameters import NON_NEGATIVE, Parameters

Check = Callable[[Mapping[str, np.ndarray]], str | None]
EQUATIONS = 2


@dataclass(frozen=True, kw_only=True)
class Variant:
    """A way of assembling a model other than as its estimator says.

    With `joint`, a contact posterior's own model is included. `equations` is 1 for the equations of version
    0.1.0, which saved fits keep. The log-likelihood is divided by `design_effect`. A `rough` model has fewer rows
    of sera, and serves only to propose draws.
    The others let a check ask what another assumption would give: the matrix
    `transposed`, transmission to ages below and above the sera multiplied by `unsampled`, or another `beyond`.
    """

    joint: bool = False
    rough: bool = False
    equations: int = EQUATIONS
    design_effect: float = 1.0
    transposed: bool = False
    unsampled: tuple[float, float] = (1.0, 1.0)
    beyond: str | None = None


@dataclass(frozen=True)
class ModelContacts:
    """Contacts as they stand in a model: `variable` holds the mean matrix on the model's classes."""

    contacts: Contacts
    variable: Tensor
    mean: np.ndarray


@dataclass(kw_only=True)
class ModelContext:
    """The age classes and their people, the parameters, and what is to be said beside the results."""

    study: Study
    breaks: np.ndarray
    sizes: np.ndarray
    steps: AgeSteps
    parameters: Parameters
    variant: Variant
    evaluator: Evaluator = field(default_factory=Evaluator)
    frailty: Frailty = field(init=False)
    contacts: list[ModelContacts] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checks: list[tuple[str, Check]] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)  # stated beside R0 itself
    assumed: set[str] = field(default_factory=set)  # parameters that their prior is meant to decide
    standard_normal: set[str] = field(default_factory=set)  # vectors of which the sera see only a few directions
    curved: bool = False  # whether the sampler should take small steps from the first run
    ml_stands_for: str = ""  # the simpler model that ML fits, by holding those at their centre
    obstacles: set[str] = field(default_factory=set)  # reasons to give if the fit does not converge

    def parameter(
        self, name: str, default: Prior, bounds: tuple[float, float] = NON_NEGATIVE, **options: Any
    ) -> Tensor:
        """A parameter that is common to the infections."""
        given = self.parameters.given(name)
        return self.parameters.declare(name, default if given is None else given, bounds, **options)
