"""Maximum likelihood: the likelihood that NUTS samples, with no prior and no Jacobian."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ..data.study import Study
from ..engine.function import Function, function
from ..engine.jit import Array
from ..errors import Caution, ConvergenceError, InputError, check_count
from ..estimators.base import Built, Estimator
from ..estimators.likelihood import IMPOSSIBLE
from ..report.shown import Shown
from ..text import number
from .density import Density, flatten
from .diagnostics import check_results
from .estimate import announce
from .search import climb
from .threads import one_blas_thread

SAME_LIKELIHOOD = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class MLFit(Shown):
    """The maximum-likelihood fit.

    `params` holds the parameters, and `values` those and all derived quantities. `boundary` names the
    parameters at an end of their range, which still count in `n_params`.
    """

    title: str
    study: Study
    params: Mapping[str, Any]
    values: Mapping[str, np.ndarray]
    log_likelihood: float
    n_params: int
    boundary: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """With the number of people as the sample size."""
        return float(self.n_params * np.log(self.study.serology.n) - 2 * self.log_likelihood)

    def value(self, name: str, infection: str | None = None) -> float:
        """R0, p_c or mean_age for one infection."""
        return float(np.ravel(require(self.values, name))[self.study.position(infection)])

    def r0(self, infection: str | None = None) -> float:
        announce(self.warnings)
        return self.value("R0", infection)

    def p_c(self, infection: str | None = None) -> float:
        announce(self.warnings)
        return self.value("p_c", infection)

    def mean_age(self, infection: str | None = None) -> float:
        return self.value("mean_age", infection)

    def _view(self) -> Any:
        from ..report.content import ml_view

        return ml_view(self)


def require(values: Mapping[str, Any], name: str) -> Any:
    if name not in values:
        raise InputError(
            f"This model has no {name}: a force of infection alone does not determine it. Use it in "
            "Eigenfunction, Waifw, SeparableMixing or MeanAge, or give SharedFrailty contacts."
        )
    return values[name]


def density_of(built: Built, data: Any = ()) -> Density:
    return Density(built.model, {p.variable: p.start for p in built.parameters}, data)


def check_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise InputError(f"Expected an estimator such as ConstantQ(contacts) first, not {type(estimator).__name__}.")
    return estimator


@one_blas_thread()
def fit_ml(estimator: Estimator, study: Study, *, starts: int = 8, seed: int = 0) -> MLFit:
    """Maximise the likelihood from several starting points. Uncertain contacts stand at their mean."""
    return maximise(check_estimator(estimator).assemble(study), estimator.title(), check_count("starts", starts), seed)


class _Problem:
    """The likelihood as a function of the estimable parameters, on their own scale and on an unbounded one."""

    def __init__(self, built: Built) -> None:
        self.free = [p for p in built.parameters if p.estimable]
        self.held = {p.variable: p.start for p in built.parameters if not p.estimable}
        self.inputs = {p.variable: p.start.shape for p in self.free}
        self.start = flatten([np.empty(0), *(p.start for p in self.free)])
        self.low, self.high = (
            flatten([np.empty(0), *(np.full(p.start.shape, p.bounds[end]) for p in self.free)]) for end in (0, 1)
        )
        self.names = [name for p in self.free for name in p.element_names()]
        self.likelihood = self.function([built.log_likelihood], True)

    def function(self, outputs: list[Any], gradient: bool = False) -> Function:
        aliases = {variable: pt.as_tensor(value, dtype="float64") for variable, value in self.held.items()}
        return function(self.inputs, outputs, aliases=aliases, gradient=gradient)

    def bounded(self, z: Array) -> tuple[Array, Array]:
        """The point that is z away from the start on an unbounded scale, and its derivative by z."""
        below, above = self.start - self.low, self.high - self.start
        with np.errstate(all="ignore"):
            share = special.expit(np.log(below / above) + z)
            kinds = [np.isfinite(below + above), np.isfinite(below), np.isfinite(above)]
            x = np.select(
                kinds,
                [self.low + (below + above) * share, self.low + below * np.exp(z), self.high - above * np.exp(-z)],
                self.start + z,
            )
            return x, np.select(kinds, [(below + above) * share * (1 - share), x - self.low, self.high - x], 1.0)

    def unbounded(self, z: Array) -> tuple[float, Array]:
        x, slope = self.bounded(z)
        value, gradient = self.likelihood.value_and_gradient(x)
        with np.errstate(all="ignore"):
            return value, gradient * slope

    def optimum(self, z: Array, spread: Array) -> tuple[Array, float]:
        """Climb on the unbounded scale, which is better conditioned, and then on the true one, to reach bounds."""
        z, value = climb(self.unbounded, z, spread, steps=100, tolerance=1e-10)
        x = self.bounded(z)[0]
        for _ in range(6):
            before = value
            x, value = climb(self.likelihood.value_and_gradient, x, self.scale(x, spread), (self.low, self.high))
            if not value > before + 1e-6:
                break
        return x, value

    def scale(self, x: Array, spread: Array) -> Array:
        """Steps in proportion to each value, but large enough to leave a bound."""
        typical = self.bounded(np.zeros(len(x)))[1]
        return np.where(np.isfinite(self.low), np.maximum(x - self.low, 0.2 * typical), typical) * spread


def maximise(built: Built, title: str, starts: int = 8, seed: int = 0, density: Density | None = None) -> MLFit:
    """`fit_ml` for a model that is already built."""
    problem = _Problem(built)
    optima, spread = [(problem.start, float(problem.likelihood(problem.start[None])[0][0]))], np.empty(0)
    if problem.free:
        density = density or density_of(built)
        estimable = np.repeat([p.estimable for p in built.parameters], list(density.sizes.values()))
        spread = np.where(np.isfinite(problem.low), 1.0, density.spread()[estimable])
        starts = min(starts, 3) if len(spread) == 1 else starts
        jitter = (
            spread
            * np.random.default_rng(seed).normal(size=(4 * starts, len(spread)))
            * np.repeat([1.5, 0.7], 2 * starts)[:, None]
        )
        heights = problem.likelihood(problem.bounded(jitter)[0])[0]
        usable = jitter[np.argsort(-np.nan_to_num(heights, nan=-np.inf))[: 2 * starts]]
        optima = [problem.optimum(z, spread) for z in [0.0 * spread, *usable[::2][: starts - 1]]]
    x, best = max(optima, key=lambda optimum: optimum[1])
    model = built.model
    results = problem.function([built.pointwise, *model.free_RVs, *model.deterministics])
    pointwise, *arrays = (array[0] for array in results(x[None]))
    if not np.isfinite(best) or (built.rows is not None and pointwise.min() <= np.log(IMPOSSIBLE)):
        raise ConvergenceError(
            "No parameters were found under which these sera are possible: the infection would not be endemic"
            " at every age with positives. Check the fixed parameters and the pattern, or allow for"
            " specificity below 1."
        )
    values = {
        variable.name: array for variable, array in zip((*model.free_RVs, *model.deterministics), arrays, strict=True)
    }
    margin = 1e-6 * problem.scale(x, spread)
    edge = (x - problem.low < margin) | (problem.high - x < margin)
    notes = [
        f"ML holds {variable.name} at its prior mean, as serology alone cannot estimate it."
        for variable in problem.held
    ]
    cautions = check_results(built, {name: value[None] for name, value in values.items()})
    if "R0" in values and problem.free:
        r0 = problem.function([model["R0"]])
        cautions += _check_optimum(problem, r0, optima, spread)
        notes += _other_maxima(r0, optima)
    return MLFit(
        title,
        built.study,
        {p.name: values[p.name] if p.start.ndim else float(values[p.name]) for p in built.parameters},
        values,
        float(best),
        len(x),
        tuple(np.array(problem.names, dtype=object)[edge]),
        tuple(cautions),
        (*built.shop.notes, *notes),
    )


def _other_maxima(r0: Function, optima: list[tuple[Array, float]]) -> list[str]:
    """A note on the best of the lesser local maxima, if it is close enough to matter and has another R0."""
    ranked = sorted(optima, key=lambda optimum: -optimum[1])
    values = r0(np.array([x for x, _ in ranked]))[0].reshape(len(ranked), -1)
    for (_, height), other in zip(ranked, values, strict=True):
        gap = ranked[0][1] - height
        if 0.1 < gap < 4.0 and not np.allclose(other, values[0], rtol=0.05):
            shown = " and ".join(map(number, other))
            return [f"The ML search also stopped at R0 = {shown}, with a log-likelihood lower by {gap:.2f}."]
    return []


def _check_optimum(problem: _Problem, r0: Function, optima: list[tuple[Array, float]], spread: Array) -> list[Caution]:
    """Warn if the maximum is doubtful, or if equally likely parameters give another R0."""
    x, best = max(optima, key=lambda optimum: optimum[1])
    scale = problem.scale(x, spread)
    # Far steps along each axis find the plateaus that all starts happened to leave at the same end.
    probes = np.clip(x + np.vstack([np.diag(scale * size) for size in (-0.9, 5.0, 50.0)]), problem.low, problem.high)
    heights = problem.likelihood(probes)[0]
    nearby = problem.likelihood(
        np.clip(x + 1e-3 * np.vstack([np.diag(scale), -np.diag(scale)]), problem.low, problem.high)
    )[0]
    cautions = []
    if np.nanmax(np.r_[heights, nearby]) > best + 0.01:
        cautions.append(
            Caution(
                "The search for the ML fit did not converge, so its R0 and AIC may be wrong. Try fit_ml with"
                " more starts.",
                "ml",
            )
        )
    equal = np.array(
        [point for point, value in optima if value > best - SAME_LIKELIHOOD]
        + list(probes[heights > best - SAME_LIKELIHOOD])
    )
    values = r0(equal)[0].reshape(len(equal), -1)
    with np.errstate(all="ignore"):
        worst = np.argmax(np.nan_to_num(values.max(axis=0) / values.min(axis=0)))
    low, high = values[:, worst].min(), values[:, worst].max()
    if high > 1.05 * low:
        loose = [name for name, width in zip(problem.names, np.ptp(equal, axis=0) / scale, strict=True) if width > 0.2]
        cautions.append(
            Caution(
                f"The data do not identify the ML value of R0: {number(low)} and {number(high)} fit equally"
                f" well, with other values of {', '.join(loose) or 'the parameters'}. Use a model with fewer"
                " parameters.",
                "unidentified",
            )
        )
    return cautions
