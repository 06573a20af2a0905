"""The base of all estimators, and the assembly of their PyMC models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.age_classes import merged, subdivide
from ..data.contact_matrix import Contacts
from ..data.population import Population
from ..data.study import Study, check_covered
from ..discovery import import_folder
from ..engine.kernel import Tensor
from ..engine.settings import double_precision
from ..errors import InputError, check_choice
from ..observation.base import OBSERVATION_MODELS, Assay, observation_model
from ..priors import as_prior, show
from ..storage.codec import fingerprint
from ..storage.records import set_fields
from ..text import listing
from ..transmission.frailty import Frailty
from ..transmission.steps import AgeSteps
from ..transmission.susceptibility import Susceptibility, Transmission
from .assembled import AssembledModel
from .context import ModelContext, Variant
from .kit import Kit
from .parameters import Parameters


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
        import_folder("observation")
        check_choice("likelihood", self.likelihood, OBSERVATION_MODELS)

    def _set(self, **values: Any) -> None:
        set_fields(self, **values)

    def classes(self, study: Study) -> Any:
        """The breaks, in years, between which β or λ is constant. The model ends at the last."""
        raise NotImplementedError

    def transmission(self, kit: Kit) -> Transmission:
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

    def heterogeneity(self, context: ModelContext) -> Frailty:
        return Frailty(len(context.sizes))

    def quicker(self, study: Study) -> Sequence["Estimator"]:
        """Close and cheaper models with the same parameters, cheapest first. Their draws are reweighted to this one."""
        return ()

    def holds_code(self) -> bool:
        """Whether any part of it is a user's own class, function or PyMC distribution."""
        return fingerprint(self, digests=False) is None

    def build(self, study: Study) -> Any:
        """The `pm.Model`, with the Deterministics `R0`, `p_c`, `foi` and `mean_age`.

        The sera are the observed variable `serology`. It has an entry for each person, in order of age, or with
        the Dirichlet-multinomial likelihood a row of counts for each age group.
        """
        return self.observed_model(study, Variant())

    @double_precision()
    def observed_model(self, study: Study, variant: Variant) -> Any:
        assembled = self.assemble(study, variant)
        with assembled.model:
            observed = assembled.observation.observe()
            if (sera := study.serology).plan is not None:
                # The sera count once each, so this brings them to their weights over the design effect.
                extra = np.repeat(sera.plan.weight / variant.design_effect - 1.0, sera.count)
                pm.Potential(
                    "survey_design", (pm.logp(observed, assembled.model.rvs_to_values[observed]) * extra).sum()
                )
        return assembled.model

    @double_precision()
    def assemble(self, study: Study, variant: Variant | None = None) -> AssembledModel:
        """The pieces of `build` that inference needs."""
        if not isinstance(study, Study):
            raise InputError(f"Expected a Study(serology, population, infection), not {type(study).__name__}.")
        context = self._context(study, variant or Variant())
        with pm.Model(coords={"age": context.breaks[:-1]}, model=None) as model:
            context.frailty = self.heterogeneity(context)
            kits = [Kit(context, position) for position in range(len(study.infections))]
            susceptibility = Susceptibility(
                breaks=context.breaks,
                population=study.population,
                frailty=context.frailty,
                transmissions=[self.transmission(kit) for kit in kits],
                starts=[kit.start for kit in kits],
                waning=[kit.waning for kit in kits],
                rough=context.variant.rough,
            )
            _record_results(study, susceptibility)
            assays = [Assay(kit.sensitivity, kit.specificity) for kit in kits]
            observation = observation_model(self.likelihood, study.serology)(
                study, susceptibility, assays, context.parameter
            )
            context.parameters.finish(model)
        if model.observed_RVs:
            names = ", ".join(x.name for x in model.observed_RVs)
            context.notes.append(f"Your own data ({names}) count in the posterior, ML and AIC, but not in LOO.")
        return AssembledModel(
            model=model,
            context=context,
            kits=kits,
            susceptibility=susceptibility,
            observation=observation,
            design_effect=context.variant.design_effect,
        )

    def _context(self, study: Study, variant: Variant) -> ModelContext:
        natural, population = np.asarray(self.classes(study), float), study.population
        starts = [infection.maternal_years for infection in study.infections]
        low, high = min(starts), min(natural[-1], population.top)
        check_covered(study.serology, high, "the contact matrix or last age class")
        coarse = merged(natural, starts, low=low, high=high)
        extra, longest = self.frailty_breaks()
        breaks = np.round(subdivide(merged(coarse, extra, low=low, high=high), longest), 9)
        if variant.equations == 1:
            population = Population(coarse, population.sizes(coarse), "spread evenly within the estimator's classes")
        context = ModelContext(
            study=study,
            breaks=breaks,
            sizes=population.sizes(breaks),
            steps=AgeSteps.of(breaks, population.breaks, population.counts),
            parameters=Parameters(self.given_priors()),
            variant=variant,
        )
        if study.serology.upper.max() > high:
            context.notes.append(f"The oldest age band is averaged up to age {high:g}, where the model ends.")
        return context

    def in_words(self) -> str:
        """What the model assumes, in a sentence or two with no symbols, for the Methods of a report."""
        return "Transmission followed a model that the analyst wrote."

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
        return listing("", [self.title(), *(f"{name} ~ {x}" for name, x in (self.default_priors() | given).items())])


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


def _record_results(study: Study, susceptibility: Susceptibility) -> None:
    names, transmissions = [infection.name for infection in study.infections], susceptibility.transmissions
    if not all(isinstance(x, Transmission) for x in transmissions):
        raise InputError("An estimator's transmission method must return kit.endemic(...) or kit.given(...).")
    if len(names) > 1:
        pm.modelcontext(None).add_coord("infection", names)

    def record(name: str, values: list[Tensor]) -> Tensor:
        if len(values) == 1:
            return pm.Deterministic(name, values[0])
        return pm.Deterministic(name, pt.stack(values), dims="infection")

    if transmissions[0].r0 is not None:
        r0 = record("R0", [transmission.r0 for transmission in transmissions])
        pm.Deterministic("p_c", pt.maximum(1.0 - 1.0 / r0, 0.0), dims="infection" if len(names) > 1 else None)
    if not transmissions[0].immunity_only:
        record("mean_age", [susceptibility.mean_age(k) for k in range(len(names))])


def check_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise InputError(f"Expected an estimator such as ConstantQ(contacts) first, not {type(estimator).__name__}.")
    return estimator
