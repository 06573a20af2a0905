"""A model's parameters: their priors in PyMC, and the ranges that maximum likelihood may search."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors

from ..engine.kernel import Tensor
from ..engine.tape import constant_values
from ..errors import InputError, suggest
from ..priors import DefaultPrior, Prior, show
from .transforms import KNEE, NearOne, Softplus, Whole

NON_NEGATIVE, REAL, UNIT = (0.0, np.inf), (-np.inf, np.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Parameter:
    """A free variable. `ages` words the ages that each element governs, for warnings.

    If not `estimable`, serology alone cannot tell its value, and maximum likelihood holds it at `start`.
    With a `transform`, `bounds` do not describe all that it must obey, as for weights that sum to 1, and maximum
    likelihood searches on the transform's scale.
    """

    variable: Tensor
    bounds: tuple[float, float]
    start: np.ndarray
    estimable: bool = True
    labels: Sequence[str] = ()
    ages: Sequence[str] = ()
    transform: Any = None

    @property
    def name(self) -> str:
        return self.variable.name

    def element_names(self) -> list[str]:
        if not self.start.ndim:
            return [self.name]
        return element_names(self.name, self.labels or range(self.start.size))


def element_names(name: str, labels: Iterable[object]) -> list[str]:
    """q[1], or rate[2, 6) where the label is an age class with its own brackets."""
    return [f"{name}{label}" if str(label).startswith("[") else f"{name}[{label}]" for label in labels]


class Parameters:
    """Declares parameters in the current PyMC model, with the user's prior in place of the default."""

    def __init__(self, priors: Mapping[str, Any]) -> None:
        self.free: dict[str, Parameter] = {}
        self.described: dict[str, str] = {}
        self._given, self._names = priors, set[str]()

    @property
    def chosen(self) -> set[str]:
        """The parameters whose prior the user gave."""
        return {name for name in self.free if name in self._given or name.rsplit("_", 1)[0] in self._given}

    def given(self, *names: str) -> Any:
        """The user's prior under the first of these names that has one."""
        self._names.update(names)
        return next((self._given[name] for name in names if name in self._given), None)

    def declare(
        self,
        name: str,
        prior: Any,
        bounds: tuple[float, float] | None,
        *,
        start: Any = None,
        labels: Sequence[str] = (),
        ages: Sequence[str] = (),
        estimable: bool = True,
        summed: bool = False,
        transform: Any = None,
        walk: np.ndarray | None = None,
        level: bool = False,
    ) -> Tensor:
        """The variable, or a constant if `prior` is a number. Without `bounds`, they are the prior's.

        `summed` marks rates that the data constrain through sums: see `transforms.Softplus`.
        `transform` is another scale for the sampler. Both apply to LogNormal priors only.
        """
        model, shape = pm.modelcontext(None), (len(labels),) if labels else ()
        if isinstance(prior, float | np.ndarray):
            return self._fixed(name, prior, shape, bounds or REAL)
        dims = (f"{name}_index",) if labels else None
        if dims:
            model.add_coord(dims[0], list(labels))
        if walk is not None and len(walk):
            variable = _log_random_walk(name, prior, walk, level, dims)
        elif isinstance(prior, Prior):
            for key, value in prior.parameters.items():
                if np.shape(value) not in ((), shape):
                    raise InputError(
                        f"The prior for {name} has {np.size(value)} values of {key}, but {name} has {len(labels) or 1}."
                    )
            try:
                arguments: dict[str, Any] = {key: np.array(value) for key, value in prior.parameters.items()}
                if summed and prior.distribution == "LogNormal":
                    arguments["default_transform"] = Softplus(KNEE * np.exp(arguments.get("mu", 0.0)))
                elif transform and prior.distribution == "LogNormal":
                    arguments["default_transform"] = transform
                elif isinstance(prior, DefaultPrior):
                    arguments["default_transform"] = NearOne(KNEE / prior.parameters["alpha"])
                variable = getattr(pm, prior.distribution)(name, **arguments, shape=shape, dims=dims)
            except (TypeError, ValueError) as error:
                raise InputError(f"The prior for {name}, {prior}, is incomplete or invalid: {error}") from error
        else:
            variable = _from_distribution(name, prior, shape, dims)
        support, centre = support_and_centre(variable)
        bounds = bounds or support
        if not np.isfinite(centre).all():
            raise InputError(f"The prior for {name}, {prior}, has no finite centre. Check its parameters.")
        if np.any(support[0] < bounds[0]) or np.any(support[1] > bounds[1]):
            raise InputError(
                f"The prior for {name} allows values outside {bounds[0]:g} to {bounds[1]:g}. Use one that"
                " does not, such as LogNormal, Gamma, Beta or TruncatedNormal."
            )
        start = np.broadcast_to(centre if start is None else start, shape)
        start = np.where((start > support[0]) & (start < support[1]), start, centre)
        self.free[name] = Parameter(
            variable=variable,
            bounds=bounds,
            start=start,
            estimable=estimable,
            labels=tuple(labels),
            ages=tuple(ages),
            transform=_binding_transform(variable),
        )
        self.described[name] = (
            str(prior) if isinstance(prior, Prior) else pm.printing.str_for_dist(variable).split("~")[-1].strip()
        )
        if walk is not None and len(walk):
            self.described[name] += f" at first, then a random walk of its logarithm with steps of sd {show(walk)}"
            self.described[name] += ", which keeps its expected value level" * level
        return variable

    def _fixed(self, name: str, value: Any, shape: tuple[int, ...], bounds: tuple[float, float]) -> Tensor:
        if np.shape(value) not in ((), shape) or np.any(value < bounds[0]) or np.any(value > bounds[1]):
            raise InputError(
                f"{name} must be fixed at {(shape or (1,))[0]} value(s) from {bounds[0]:g} to {bounds[1]:g},"
                f" not {value}."
            )
        self.described[name] = f"fixed at {show(value)}"
        return pt.as_tensor(np.broadcast_to(value, shape).astype(float), dtype="float64")

    def finish(self, model: Any) -> None:
        """Refuse priors that nothing used, and take in variables that were made with PyMC directly."""
        for name in self._given:
            if name not in self._names:
                raise InputError(
                    f"This model has no parameter {name!r} to give a prior. {suggest(name, sorted(self._names))}"
                )
        for variable in model.free_RVs:
            if variable.name not in self.free:
                if not variable.dtype.startswith("float"):
                    raise InputError(f"{variable.name} is discrete, and NUTS samples continuous parameters only.")
                self.free[variable.name] = Parameter(
                    variable, *support_and_centre(variable), transform=_binding_transform(variable)
                )
                self.described[variable.name] = pm.printing.str_for_dist(variable).split("~")[-1].strip()


def _walk_density(rates: Tensor, means: Tensor, spreads: Tensor) -> Tensor:
    logs = pt.log(rates)
    steps = (logs - pt.concatenate([np.zeros(1), logs[:-1]]) - means) / spreads
    return -(steps**2 / 2 + logs + pt.log(spreads) + np.log(2 * np.pi) / 2).sum()


def _log_random_walk(name: str, first: Prior, steps: np.ndarray, level: bool, dims: Any) -> Tensor:
    centre, spreads = first.parameters["mu"], np.r_[first.parameters["sigma"], steps]
    return pm.CustomDist(
        name,
        np.r_[centre, -level * steps**2 / 2],
        spreads,
        dist=lambda mu, sigma, size: pt.exp(pm.Normal.dist(mu, sigma).cumsum(axis=-1)),
        logp=_walk_density,
        support_point=lambda rv, size, mu, sigma: pt.exp(mu.cumsum(axis=-1)),
        signature="(n),(n)->(n)",
        default_transform=Whole(Softplus(KNEE * np.exp(centre))),
        dims=dims,
    )


def _from_distribution(name: str, prior: Tensor, shape: tuple[int, ...], dims: Any) -> Tensor:
    if prior.ndim not in (0, len(shape)):
        raise InputError(f"The prior for {name} must be a scalar distribution, or have shape {shape}.")
    return pm.modelcontext(None).register_rv(change_dist_size(prior, shape), name, dims=dims)


def _binding_transform(variable: Tensor) -> Any:
    """The variable's transform, if that ties its elements to one another or to other parameters."""
    model = pm.modelcontext(None)
    transform = model.rvs_to_transforms[variable]
    kind = type(transform).__name__
    if kind in ("Interval", "IntervalTransform"):
        bounds = [x for x in transform.args_fn(*variable.owner.inputs) if hasattr(x, "owner")]
        return transform if set(ancestors(bounds)) & set(model.free_RVs) else None
    return (
        None
        if kind in ("NoneType", "LogTransform", "LogOddsTransform", "Softplus", "Bridge", "NearOne", "Whole")
        else transform
    )


def _centre(variable: Tensor, parents: Mapping[Tensor, np.ndarray]) -> np.ndarray:
    model = pm.modelcontext(None)
    given, transform = model.rvs_to_initial_values[variable], _binding_transform(variable)
    centre = np.asarray(constant_values([support_point(variable)], parents)[0], float)
    if transform is None:
        return centre
    if given is not None and np.asarray(given).dtype.kind in "if":
        centre = np.broadcast_to(np.asarray(given, float), centre.shape)
    # Equal values, for one, are not in order. The transform's own scale then supplies a valid point.
    free = constant_values([transform.forward(pt.as_tensor(centre), *variable.owner.inputs)], parents)[0]
    if np.isfinite(free).all():
        return centre
    valid = pt.as_tensor(np.where(np.isfinite(free), free, -1.0))
    return constant_values([transform.backward(valid, *variable.owner.inputs)], parents)[0]


def support_and_centre(variable: Tensor) -> tuple[tuple[float, float], np.ndarray]:
    """The widest range of a variable of the current model, and a typical value, which is usually its mean."""
    model = pm.modelcontext(None)
    # Parents stand at their own centres, where a prior depends on other parameters.
    centres: dict[Tensor, np.ndarray] = {}
    for each in model.free_RVs[: model.free_RVs.index(variable) + 1]:
        cached = getattr(each.tag, "centre", None)
        each.tag.centre = centres[each] = _centre(each, centres) if cached is None else cached
    centre, transform = centres.pop(variable), model.rvs_to_transforms[variable]
    if type(transform).__name__ == "SimplexTransform":
        return UNIT, centre
    if transform is None or _binding_transform(variable):
        return REAL, centre
    far = [transform.backward(pt.as_tensor(np.full(centre.shape, x)), *variable.owner.inputs) for x in (-800.0, 800.0)]
    ends = np.array(constant_values(far, centres))
    return (float(ends.min()), float(ends.max())), centre
