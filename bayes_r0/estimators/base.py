"""The base of all estimators, and the assembly of their PyMC models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.ages import subdivide
from ..data.alignment import merged
from ..data.contact_matrix import Contacts
from ..data.study import Study, check_covered
from ..engine.kernel import Tensor
from ..errors import InputError, check_choice
from ..priors import Prior, as_prior, show
from ..transmission.frailty import Frailty
from ..transmission.steps import AgeSteps
from .kit import Course, Kit, Workshop
from .likelihood import Observation
from .parameters import Parameter, Parameters
from .rows import Rows

LIKELIHOODS = ("multinomial", "dirichlet-multinomial")
DISPERSION_PRIOR = Prior("Beta", alpha=1.0, beta=20.0)
LIKELIHOOD_NAME = "serology"


@dataclass(frozen=True)
class Built:
    """A PyMC model, with the pieces of its graph that inference needs.

    `pointwise` is the log-likelihood of one person in each of `rows`, or of each age group if there are no rows.
    """

    model: Any
    shop: Workshop
    observation: Observation
    rows: Rows | None
    pointwise: Tensor
    dispersion: Tensor | None = None

    @property
    def study(self) -> Study:
        return self.shop.study

    @property
    def parameters(self) -> list[Parameter]:
        return [self.shop.parameters.free[variable.name] for variable in self.model.free_RVs]

    @property
    def log_likelihood(self) -> Tensor:
        return self.model[LIKELIHOOD_NAME]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimator:
    """A frozen specification of how an infection spreads. A new one defines `classes` and `transmission`.

    `priors` maps parameter names to a `Prior`, a PyMC distribution, or a number at which to hold it.
    `likelihood` is "multinomial", or "dirichlet-multinomial" for extra variation between age groups.
    """

    priors: Mapping[str, Any] = field(default_factory=dict)
    likelihood: str = "multinomial"

    def __post_init__(self) -> None:
        if not isinstance(self.priors or {}, Mapping):
            raise InputError(
                "priors must map parameter names to priors, as in {'q': Prior('LogNormal', mu=-2, sigma=1)}."
            )
        self._set(priors={name: as_prior(name, prior) for name, prior in (self.priors or {}).items()})
        check_choice("likelihood", self.likelihood, LIKELIHOODS)

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def classes(self, study: Study) -> Any:
        """The breaks, in years, between which β or λ is constant. The model ends at the last."""
        raise NotImplementedError

    def transmission(self, kit: Kit) -> Course:
        """Declare one infection's parameters, and return `kit.endemic(...)` or `kit.given(...)`."""
        raise NotImplementedError

    def default_priors(self) -> dict[str, str]:
        """The default priors in words, as their scales depend on the study."""
        return {}

    def given_priors(self) -> Mapping[str, Any]:
        return self.priors

    def frailty_breaks(self) -> tuple[Sequence[float], float]:
        """Further breaks that the frailty needs, and its longest class in years."""
        return (), np.inf

    def heterogeneity(self, shop: Workshop) -> Frailty:
        return Frailty(len(shop.sizes))

    def build(self, study: Study) -> Any:
        """The `pm.Model`, with the Deterministics `R0`, `p_c`, `foi` and `mean_age`."""
        return self.assemble(study).model

    def assemble(self, study: Study, joint: bool = False) -> Built:
        """`build`, keeping the pieces. If `joint`, a contact posterior's own model is included."""
        if not isinstance(study, Study):
            raise InputError(f"Expected a Study(serology, population, infection), not {type(study).__name__}.")
        shop = self._workshop(study, joint)
        with pm.Model(coords={"age": shop.breaks[:-1]}, model=None) as model:
            shop.frailty = self.heterogeneity(shop)
            kits = [Kit(shop, position) for position in range(len(study.infections))]
            observation = Observation(kits, [self.transmission(kit) for kit in kits])
            _record_results(observation)
            rows = dispersion = None
            if self.likelihood == "multinomial":
                rows = Rows.reduced(study.serology, shop.breaks, [kit.start for kit in kits])
                pointwise = observation.by_person(rows)
            else:
                dispersion = shop.parameter("dispersion", DISPERSION_PRIOR, (0.0, 1.0), start=0.01)
                dispersion = dispersion * (1.0 - 2e-8) + 1e-8
                pointwise = observation.by_group(study.serology, dispersion)
            pm.Potential(LIKELIHOOD_NAME, (pointwise * rows.count if rows else pointwise).sum())
            shop.parameters.finish(model)
        return Built(model, shop, observation, rows, pointwise, dispersion)

    def _workshop(self, study: Study, joint: bool) -> Workshop:
        natural = np.asarray(self.classes(study), float)
        starts = [infection.maternal_years for infection in study.infections]
        low, high = min(starts), min(natural[-1], study.population.top)
        check_covered(study.serology, high, "the contact matrix or last age class")
        coarse = merged(natural, starts, low=low, high=high)
        extra, longest = self.frailty_breaks()
        breaks = np.round(subdivide(merged(coarse, extra, low=low, high=high), longest), 9)
        population = study.population
        steps = AgeSteps.of(breaks, population.breaks, population.counts)
        shop = Workshop(study, breaks, population.sizes(breaks), steps, Parameters(self.given_priors()), joint)
        if study.serology.upper.max() > high:
            shop.notes.append(f"The oldest age band is averaged up to age {high:g}, where the model ends.")
        return shop

    def title(self) -> str:
        """The estimator and its settings in one line."""
        settings = [
            f"{each.name}={_brief(getattr(self, each.name))}"
            for each in sorted(fields(self), key=lambda each: each.kw_only is True)
            if each.name != "priors" and _brief(getattr(self, each.name)) not in ("", _brief(each.default))
        ]
        return f"{type(self).__name__}({', '.join(settings)})"

    def __repr__(self) -> str:
        given = {
            name: f"fixed at {show(prior)}" if isinstance(prior, np.ndarray) else str(prior)
            for name, prior in self.given_priors().items()
        }
        return "\n  ".join(
            [self.title(), *(f"{name} ~ {text}" for name, text in (self.default_priors() | given).items())]
        )


def _brief(value: Any) -> str:
    if isinstance(value, Contacts) or value is None:
        return ""
    if isinstance(value, Estimator):
        return value.title()
    if isinstance(value, Mapping):
        return f"[{', '.join(map(str, value))}]"
    if isinstance(value, np.ndarray | tuple | list):
        items = [_brief(item) for item in value]
        return f"[{', '.join(items if len(items) < 10 else [*items[:3], '...', items[-1]])}]"
    if callable(value):
        return getattr(value, "__name__", "function")
    return f"{value:g}" if isinstance(value, float) else str(value).split("\n")[0]


def _record_results(observation: Observation) -> None:
    kits, courses = observation.kits, observation.courses
    if len(kits) > 1:
        pm.modelcontext(None).add_coord("infection", [kit.infection.name for kit in kits])

    def record(name: str, values: list[Tensor]) -> Tensor:
        if len(values) == 1:
            return pm.Deterministic(name, values[0])
        return pm.Deterministic(name, pt.stack(values), dims="infection")

    if courses[0].r0 is not None:
        r0 = record("R0", [course.r0 for course in courses])
        pm.Deterministic("p_c", pt.maximum(1.0 - 1.0 / r0, 0.0), dims="infection" if len(kits) > 1 else None)
    record("mean_age", [observation.mean_age(k) for k in range(len(kits))])
