"""Maximum likelihood: the likelihood that NUTS samples, with no prior and no Jacobian."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ..assembly.assembled import AssembledModel
from ..assembly.parameters import REAL, Parameter
from ..engine.function import Function
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..engine.tape import constant_values
from ..errors import ConvergenceError
from ..observation.base import IMPOSSIBLE
from .density import Density, density_of, flatten
from .search import climb


class Likelihood:
    """The likelihood as a function of the estimable parameters, on their own scale and on an unbounded one."""

    def __init__(self, assembled: AssembledModel) -> None:
        self.assembled, self.free = assembled, [p for p in assembled.parameters if p.estimable]
        self.inputs: dict[Tensor, tuple[int, ...]] = {}
        self._aliases: dict[Tensor, Tensor] = {}
        self.names: list[str] = []
        bounds: list[tuple[float, float]] = []
        starts = [np.empty(0)]
        for p in assembled.parameters:
            if not p.estimable:
                self._aliases[p.variable] = pt.as_tensor(p.start, dtype="float64")
                continue
            starts.append(self._coordinates(p))
            x, shape = p.variable, starts[-1].shape
            if p.transform is not None:
                x = pt.tensor(dtype="float64", shape=shape)
                self._aliases[p.variable] = p.transform.backward(x, *p.variable.owner.inputs)
            self.inputs[x], size = shape, int(np.prod(shape))
            self.names += p.element_names() if p.transform is None else [p.name] * size
            bounds += [p.bounds if p.transform is None else REAL] * size
        self.start = flatten(starts)
        self.low, self.high = np.array(bounds, float).reshape(-1, 2).T
        self.likelihood = self.function([assembled.log_likelihood], True)

    def point_at(self, params: Mapping[str, Array]) -> Array:
        """These values of the parameters, as a point of the search."""
        return flatten([self._coordinates(p, params) for p in self.free])

    def _coordinates(self, p: Parameter, params: Mapping[str, Array] | None = None) -> Array:
        """This parameter's coordinates at `params`, or else where the search starts."""
        given = {
            q.variable: np.asarray(params[q.name] if params else q.start, float) for q in self.assembled.parameters
        }
        if p.transform is None:
            return given[p.variable]
        return constant_values([p.transform.forward(p.variable, *p.variable.owner.inputs)], given)[0]

    def function(self, outputs: list[Any], gradient: bool = False) -> Function:
        evaluator = self.assembled.context.evaluator
        return evaluator.function(self.inputs, outputs, aliases=self._aliases, gradient=gradient)

    @cached_property
    def r0(self) -> Function:
        return self.function([self.assembled.model["R0"]])

    def spread(self, density: Density) -> Array:
        """A typical step in each direction of the unbounded scale."""
        estimable = np.repeat([p.estimable for p in self.assembled.parameters], list(density.sizes.values()))
        return np.where(np.isfinite(self.low), 1.0, density.spread()[estimable])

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


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """The best of the local `optima`, each a point with its log-likelihood. `values` has every result there."""

    problem: Likelihood
    optima: list[tuple[Array, float]]
    spread: Array
    point: Array
    log_likelihood: float
    values: Mapping[str, Array]

    @property
    def at_edge(self) -> Array:
        problem, margin = self.problem, 1e-6 * self.problem.scale(self.point, self.spread)
        return (self.point - problem.low < margin) | (problem.high - self.point < margin)

    @property
    def boundary(self) -> tuple[str, ...]:
        """The parameters that lie at an end of their range."""
        return tuple(np.array(self.problem.names, dtype=object)[self.at_edge])


def maximise(assembled: AssembledModel, starts: int = 8, seed: int = 0, density: Density | None = None) -> Maximum:
    """Search from several starting points."""
    problem = Likelihood(assembled)
    optima, spread = [(problem.start, float(problem.likelihood(problem.start[None])[0][0]))], np.empty(0)
    if problem.free:
        spread = problem.spread(density or density_of(assembled))
        starts = min(starts, 3) if len(spread) == 1 else starts
        jitter = spread * np.random.default_rng(seed).normal(size=(4 * starts, len(spread)))
        jitter *= np.repeat([1.5, 0.7], 2 * starts)[:, None]
        heights = problem.likelihood(problem.bounded(jitter)[0])[0]
        usable = jitter[np.argsort(-np.nan_to_num(heights, nan=-np.inf))[: 2 * starts]]
        optima = [problem.optimum(z, spread) for z in [0.0 * spread, *usable[::2][: starts - 1]]]
    x, best = max(optima, key=lambda optimum: optimum[1])
    variables, observation = [*assembled.model.free_RVs, *assembled.model.deterministics], assembled.observation
    pointwise, *arrays = (array[0] for array in problem.function([observation.pointwise, *variables])(x[None]))
    if not np.isfinite(best) or (observation.unit == "person" and pointwise.min() <= np.log(IMPOSSIBLE)):
        raise ConvergenceError(
            "No parameters were found under which these sera are possible: the infection would not be endemic"
            " at every age with positives. Check the fixed parameters and the pattern, or allow for"
            " specificity below 1."
        )
    values = {variable.name: array for variable, array in zip(variables, arrays, strict=True)}
    return Maximum(problem=problem, optima=optima, spread=spread, point=x, log_likelihood=float(best), values=values)
