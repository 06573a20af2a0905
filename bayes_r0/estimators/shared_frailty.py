"""Individual heterogeneity, identified by paired serology (Farrington et al.; Unkel et al.)."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..assembly.context import ModelContext
from ..assembly.estimator import Estimator
from ..assembly.foi import Foi, check_beyond
from ..assembly.kit import Kit
from ..assembly.parameters import NON_NEGATIVE, UNIT
from ..assembly.proportional import with_adults_pooled
from ..assembly.transforms import Bridge
from ..data.age_classes import check_breaks, class_labels, merged, parent_classes
from ..data.study import Study
from ..engine.kernel import Tensor
from ..errors import InputError, check_choice, check_count, check_number
from ..priors import Prior
from ..storage.records import stored
from ..transmission.frailty import CorrelatedGamma, Frailty, PiecewiseGamma, SharedGamma
from ..transmission.quadrature import NODES
from ..transmission.susceptibility import Transmission
from .age_dependent_q import AgeDependentQ
from .constant_q import ConstantQ
from .eigenfunction import Eigenfunction
from .flexible_q import FlexibleQ
from .piecewise_foi import PiecewiseFoi

USUAL_AGE, END_OF_CHILDHOOD = 7.0, 16.0  # years; they shape only the sampler's scale, and not the model
_FEWER_NODES = (4, 8)
PRIORS = {
    "gamma": Prior("LogNormal", mu=np.log(0.3), sigma=1.25),
    "gamma1": Prior("LogNormal", mu=0.0, sigma=1.25),
    "gamma2": Prior("LogNormal", mu=np.log(0.3), sigma=1.25),
    "phi": Prior("LogNormal", mu=np.log(0.1), sigma=1.0),
    "share": Prior("Beta", alpha=1.0, beta=1.0),
}
PARAMETERS = {
    "none": (),
    "gamma": ("gamma",),
    "one-component": ("gamma1", "phi"),
    "two-component": ("gamma1", "gamma2", "phi"),
    "piecewise": ("gamma",),
    "correlated": ("gamma", "share"),
    "correlated-one-component": ("gamma1", "share", "phi"),
}


@stored("SharedFrailty")
@dataclass(frozen=True, eq=False, repr=False)
class SharedFrailty(Estimator):
    """A person's hazards of two infections are u(a)·λ_k(a), where u has mean 1 and variance γ(a).

    With h(a) = exp(-(phi·a)²) and gamma variables z, `frailty` is "none"; "gamma" (u = z); "one-component"
    (u = 1 + (z1 - 1) h); "two-component" (that times z2); "piecewise" (a new z after each of `frailty_cuts`);
    or "correlated" or "correlated-one-component" (a z for each infection). h is taken at the middle of steps
    of at most `step` years, and a quadrature has `nodes` nodes for each z.

    `method` "q" solves the equilibrium of β = 365 q c, where `q` and `cut` may name an `AgeDependentQ` model,
    or `spread` makes it a `FlexibleQ`, which may be `neutral`.
    "eigenfunction", the default if `foi` is given, fits that baseline. With `contacts=None` the frailty
    and baselines are fitted, but there is no R0.
    """

    contacts: Any = None
    frailty: str = "gamma"
    _: KW_ONLY
    method: str | None = None
    q: Any = None
    cut: Any = None
    foi: Foi | None = None
    beyond: str | float = "constant"
    frailty_cuts: Any = None
    step: float = 1.0
    nodes: int = NODES
    spread: float | None = None
    neutral: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("frailty", self.frailty, PARAMETERS)
        check_number("step", self.step, 0.05)
        check_count("nodes", self.nodes, 4)
        check_beyond(self.beyond)
        if (self.frailty == "piecewise") != (self.frailty_cuts is not None):
            raise InputError("frailty='piecewise' and frailty_cuts, the ages between its bands, go together.")
        self._bands()
        self._inner  # noqa: B018

    @cached_property
    def _inner(self) -> Estimator:
        fitted = self.foi is not None or self.contacts is None
        method = check_choice("method", self.method or ("eigenfunction" if fitted else "q"), ("q", "eigenfunction"))
        if (method == "q" and fitted) or (method != "q" and self.q is not None):
            raise InputError("method='q' needs contacts and takes no foi=; method='eigenfunction' takes no q=.")
        if self.spread is not None:
            if method != "q" or self.q is not None:
                raise InputError("spread= lets a constant q vary, so it goes with neither q= nor foi=.")
            return FlexibleQ(self.contacts, self.spread, self.neutral)
        if self.neutral:
            raise InputError("neutral= centres the departures from the matrix, so it needs spread=.")
        if method == "q":
            return ConstantQ(self.contacts) if self.q is None else AgeDependentQ(self.contacts, self.q, self.cut)
        foi = PiecewiseFoi() if self.foi is None else self.foi
        return foi if self.contacts is None and isinstance(foi, Foi) else Eigenfunction(self.contacts, foi, self.beyond)

    def _bands(self) -> np.ndarray:
        cuts = () if self.frailty_cuts is None else np.ravel(self.frailty_cuts)
        return check_breaks([0, *cuts, np.inf], "frailty_cuts, between 0 and inf,")

    def default_priors(self) -> dict[str, str]:
        return self._inner.default_priors() | {name: str(PRIORS[name]) for name in PARAMETERS[self.frailty]}

    def given_priors(self) -> Mapping[str, Any]:
        return {**self._inner.given_priors(), **self.priors}

    def classes(self, study: Study) -> Any:
        return self._inner.classes(study)

    def quicker(self, study: Study) -> list["SharedFrailty"]:
        """With the adults pooled, and fewer nodes where waning needs a quadrature."""
        inner = with_adults_pooled(self, study) if self._inner.quicker(study) else []
        model = inner[0] if inner else self
        integrated = self.frailty == "two-component" or (
            self.frailty != "none" and any(x.waning for x in study.infections)
        )
        fewer = [replace(model, nodes=nodes) for nodes in _FEWER_NODES if integrated and nodes < self.nodes]
        return fewer + [model] * bool(inner)

    def frailty_breaks(self) -> tuple[Sequence[float], float]:
        return list(self._bands()), self.step if "phi" in PARAMETERS[self.frailty] else np.inf

    def in_words(self) -> str:
        varied = (
            f" People differed in their activity, by a {self.frailty.replace('correlated-', 'correlated, ')} frailty"
            " (Farrington, Unkel and Anaya-Izquierdo)."
        )
        return self._inner.in_words() + varied * (self.frailty != "none")

    def transmission(self, kit: Kit) -> Transmission:
        if self.frailty != "none":
            pm.Deterministic(kit.name("frailty_variance"), pt.as_tensor(kit.variance), dims="age")
        return self._inner.extended(kit, self.beyond) if isinstance(self._inner, Foi) else self._inner.transmission(kit)

    def heterogeneity(self, context: ModelContext) -> Frailty:
        classes, names = len(context.sizes), PARAMETERS[self.frailty]
        paired = bool(np.all(context.study.serology.results >= 0, axis=1).any()) and len(context.study.infections) == 2
        if not paired:
            self._check_unpaired(context, names)

        def parameter(name: str, **options: Any) -> Tensor:
            start = {"phi": 0.2, "share": 0.5}.get(name, 0.3)
            return context.parameter(
                name, PRIORS[name], UNIT if name == "share" else NON_NEGATIVE, start=start, estimable=paired, **options
            )

        if not names:
            return Frailty(classes)
        if self.frailty == "piecewise":
            bands = merged(self._bands(), low=context.breaks[0], high=context.breaks[-1])
            ages = [f"{a:g} to {b:g}" for a, b in zip(bands[:-1], bands[1:], strict=True)]
            variances = parameter("gamma", labels=class_labels(bands), ages=ages)
            return PiecewiseGamma(classes, variances, parent_classes(bands, context.breaks), self.nodes)
        middles = (context.breaks[:-1] + context.breaks[1:]) / 2
        fade = pt.as_tensor(np.ones(classes))
        if "phi" in names:
            # A lone component can fade in childhood or last for life, and seldom fits in between.
            scale = None if "gamma2" in names else Bridge(1.0 / END_OF_CHILDHOOD)
            fade = pt.exp(-((parameter("phi", transform=scale) * middles) ** 2))
        labels = [infection.name for infection in context.study.infections] if "share" in names else []
        first = parameter(names[0], labels=labels)
        if "phi" in names and names[0] in context.parameters.free:
            # Sera fix the variance that is left at the usual ages of infection, so the sampler moves on that.
            cases = np.diff(-np.exp(-context.breaks / USUAL_AGE))
            first.tag.shift = -2.0 * pt.log((fade * cases).sum() / cases.sum() + 0.08)
        if "share" not in names:
            return SharedGamma(classes, first, fade, parameter("gamma2") if "gamma2" in names else None, self.nodes)
        frailty = CorrelatedGamma(classes, (first[0], first[1]), parameter("share"), fade, self.nodes)
        pm.Deterministic("correlation", frailty.correlation())
        return frailty

    def _check_unpaired(self, context: ModelContext, names: Sequence[str]) -> None:
        if "share" in names and len(context.study.infections) == 1:
            raise InputError("A correlated frailty needs two infections. Read paired sera, or use frailty='gamma'.")
        unset = [name for name in names if context.parameters.given(name) is None]
        if unset:
            raise InputError(
                "A frailty is unidentifiable from a single infection: only paired results tell it apart from"
                f" an effect of age. Add a second infection, or fix {' and '.join(unset)} or give a prior, as"
                f" in priors={{{unset[0]!r}: 0.2}}."
            )
        if names:
            context.notes.append("Without paired results, the frailty is an assumption and not an estimate.")
