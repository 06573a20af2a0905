"""A model's log density and results as functions of one flat vector."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph.replace import graph_replace

from ..assembly.assembled import AssembledModel
from ..assembly.transforms import on_log_scale
from ..engine.function import Evaluator, Function
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from ..engine.tape import constant_values


def flatten(arrays: Sequence[Array], leading: int = 0) -> Array:
    """Concatenate arrays along their trailing axes, after the first `leading`."""
    return np.concatenate([np.reshape(x, (*np.shape(x)[:leading], -1)) for x in arrays], axis=-1)


class Density:
    """A PyMC model on the unconstrained scale on which NUTS moves.

    `start` holds a value for each free variable. `data` are shared variables that may be replaced.
    `log_likelihood` is added to the model's own log density.
    If `logarithmic`, all rates are on the log scale, whatever scale suits the sampler. Otherwise a variable
    with a `tag.shift`, a graph of earlier variables, is measured from that; the Jacobian of such a shear is 1.
    """

    def __init__(
        self,
        model: Any,
        start: Mapping[Tensor, Array],
        data: Sequence[Tensor] = (),
        *,
        log_likelihood: Tensor = 0.0,
        evaluator: Evaluator | None = None,
        logarithmic: bool = False,
    ) -> None:
        self.model, self.data, self._given = model, data, start
        self.log_likelihood, self.evaluator = log_likelihood, evaluator or Evaluator()
        scales = {
            x: on_log_scale(transform) if logarithmic else transform for x, transform in model.rvs_to_transforms.items()
        }
        self._maps = {"rvs_to_values": model.rvs_to_values, "rvs_to_transforms": scales}
        shifts = {x: x.tag.shift for x in model.free_RVs if hasattr(x.tag, "shift") and not logarithmic}
        self._shifted = {
            model.rvs_to_values[x]: model.rvs_to_values[x] + replace_rvs_by_values([shift], **self._maps)[0]
            for x, shift in shifts.items()
        }
        self._free = [x if scales[x] is None else scales[x].forward(x, *x.owner.inputs) for x in model.free_RVs]
        self._free = [z - shifts[x] if x in shifts else z for x, z in zip(model.free_RVs, self._free, strict=True)]
        values = dict(zip(model.free_RVs, constant_values(self._free, start), strict=True))
        self.inputs = {model.rvs_to_values[x]: value.shape for x, value in values.items()}
        self.start = flatten(list(values.values())).astype(float)
        self.sizes = {x.name: value.size for x, value in values.items()}

    def on_log_scale(self, points: Array, values: Mapping[str, Array]) -> tuple["Density", Array]:
        """The logarithmic version of this density, and these draws (`points`, or `values` by name) on its scale."""
        if not self._shifted and all(on_log_scale(x) is x for x in self.model.rvs_to_transforms.values()):
            return self, points
        options = {"log_likelihood": self.log_likelihood, "evaluator": self.evaluator, "logarithmic": True}
        other, free = Density(self.model, self._given, self.data, **options), self.model.free_RVs
        forward = self.evaluator.function({x: values[x.name].shape[1:] for x in free}, other._free)
        return other, flatten(forward(flatten([values[x.name] for x in free], 1)), 1)

    def _shift(self, graphs: list[Tensor]) -> list[Tensor]:
        return graph_replace(graphs, self._shifted, strict=False) if self._shifted else graphs

    @cached_property
    def _terms(self) -> list[Tensor]:
        return self._shift(transformed_conditional_logp(self.model.basic_RVs, **self._maps))

    @cached_property
    def _constrained(self) -> dict[Tensor, Tensor]:
        free = self.model.free_RVs
        return dict(zip(free, self._shift(replace_rvs_by_values(free, **self._maps)), strict=True))

    def function(self, outputs: Sequence[Tensor], gradient: bool = False) -> Function:
        # Potentials and Deterministics are written in the random variables, which the tape takes as aliases
        # of their constrained values. That saves PyMC's copying of the whole graph.
        return self.evaluator.function(
            self.inputs, outputs, aliases=self._constrained, data=self.data, gradient=gradient
        )

    def _total(self, log_likelihood: Tensor) -> Tensor:
        return pt.add(*[term.sum() for term in (*self._terms, *self.model.potentials)], log_likelihood)

    def with_likelihood(self, log_likelihood: Tensor, data: Sequence[Tensor]) -> Function:
        """The log posterior under another likelihood, whose shared variables `data` may be replaced."""
        total = self._total(log_likelihood)
        return self.evaluator.function(self.inputs, [total], aliases=self._constrained, data=data, gradient=True)

    def on_subspace(self, basis: Array) -> Function:
        """The log posterior at `basis` @ z, as a function of z."""
        z, ends = pt.tensor(dtype="float64", shape=basis.shape[1:]), np.cumsum([0, *self.sizes.values()])
        x = matvec(np.ascontiguousarray(basis), z)
        points = {v: x[ends[k] : ends[k + 1]].reshape(shape) for k, (v, shape) in enumerate(self.inputs.items())}
        total, aliases = self._total(self.log_likelihood), points | self._constrained
        return self.evaluator.function({z: basis.shape[1:]}, [total], aliases=aliases, data=self.data, gradient=True)

    @cached_property
    def log_posterior_and_results(self) -> Function:
        """Both from one solution of the equilibrium."""
        return self.function([self._total(self.log_likelihood), *self.model.free_RVs, *self.model.deterministics])

    @cached_property
    def log_posterior(self) -> Function:
        """The same sum as `logp()` of the model with its sera."""
        return self.with_likelihood(self.log_likelihood, self.data)

    @cached_property
    def log_prior(self) -> Function:
        return self.function([pt.add(*[term.sum() for term in self._terms[: len(self.sizes)]], 0.0)], True)

    @cached_property
    def prior_terms(self) -> Function:
        """Each free variable's log prior, element by element."""
        return self.function(self._terms[: len(self.sizes)], False)

    @cached_property
    def results(self) -> Function:
        """The free variables on their own scale, then the Deterministics."""
        return self.function([*self.model.free_RVs, *self.model.deterministics], False)

    @property
    def result_names(self) -> list[str]:
        return [x.name for x in (*self.model.free_RVs, *self.model.deterministics)]

    def spread(self) -> Array:
        """About the prior's standard deviation in each direction, capped at 1: a scale for jitter and steps."""
        step = 1e-4
        points = self.start + step * np.vstack([np.eye(len(self.start)), np.zeros(len(self.start))])
        gradients = self.log_prior.gradients(points)[1]
        curvature = np.nan_to_num((gradients[-1] - np.diag(gradients[:-1])) / step)
        return 1.0 / np.sqrt(np.maximum(curvature, 1.0))


def density_of(assembled: AssembledModel, data: Sequence[Tensor] = (), evaluator: Evaluator | None = None) -> Density:
    return Density(
        assembled.model,
        {p.variable: p.start for p in assembled.parameters},
        data,
        log_likelihood=assembled.sera_log_likelihood,
        evaluator=evaluator or assembled.context.evaluator,
    )
