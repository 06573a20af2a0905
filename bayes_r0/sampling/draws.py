"""Posterior draws, and the evaluation of any part of a model's graph at them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..assembly.assembled import AssembledModel
from ..assembly.context import ModelContacts
from ..data.alignment import aligned
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..engine.turns import available_cores
from ..storage.records import stored
from .density import flatten


@stored("Draws")
@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays with the axes chain and draw first. `dims` names the further axes, and `coords` labels them.

    With uncertain contacts, `statistics["matrix"]` is the place of each draw's matrix, from 0 to 1, among
    the contacts' own draws.
    """

    values: Mapping[str, Array]
    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    statistics: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any, values: Mapping[str, Array], statistics: Mapping[str, Array]) -> "Draws":
        dims = {}
        for name, array in values.items():
            given = model.named_vars_to_dims.get(name) or [None] * (array.ndim - 2)
            dims[name] = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
        coords = {dim: np.asarray(x).tolist() for dim, x in model.coords.items() if x is not None}
        return cls(dict(values), dims, coords, dict(statistics))

    def flat(self, most: int | None = None) -> dict[str, Array]:
        """The values, and "matrix" if there is one, with chains joined; evenly thinned to at most `most`."""
        arrays = {**self.values, **{k: x for k, x in self.statistics.items() if k == "matrix"}}
        joined = {name: x.reshape(-1, *x.shape[2:]) for name, x in arrays.items()}
        total = len(next(iter(joined.values())))
        if most is None or most >= total:
            return joined
        return {name: x[np.arange(most) * total // most] for name, x in joined.items()}


def uncertain_contacts(assembled: AssembledModel) -> list[ModelContacts]:
    """The contacts that have draws, and whose own model is not part of this one."""
    return [
        matrix
        for matrix in assembled.context.contacts
        if matrix.contacts.draws and hasattr(matrix.variable, "get_value")
    ]


def matrices_at(assembled: AssembledModel, place: float) -> list[Array]:
    """Each uncertain matrix's matrix at `place`, from 0 to 1, among its draws."""
    return [
        aligned(
            matrix.contacts, assembled.study.population, assembled.context.breaks, int(place * matrix.contacts.draws)
        )
        for matrix in uncertain_contacts(assembled)
    ]


def at_draws(
    assembled: AssembledModel, outputs: Sequence[Tensor], values: Mapping[str, Array], contacts: bool = False
) -> list[Array]:
    """`outputs` at each draw in `values` (draws first).

    A force of infection that is among the values is taken as it is, which saves solving for it again. That
    also stands in for the draw's matrix, unless the outputs depend on `contacts` directly.
    """
    model = assembled.model
    solved = [model[kit.name("foi")] for kit in assembled.kits if kit.name("foi") in values]
    known = [*model.free_RVs, *solved]
    values = {x.name: np.asarray(values[x.name]) for x in known} | {k: x for k, x in values.items() if k == "matrix"}
    points = flatten([values[x.name] for x in known], 1) if known else np.empty((1, 0))
    data = [matrix.variable for matrix in uncertain_contacts(assembled)] if contacts and "matrix" in values else []
    graph = assembled.context.evaluator.function({x: values[x.name].shape[1:] for x in known}, outputs, data=data)
    if not data:
        return graph(points, available_cores() if len(points) > 500 else 1)
    starts = np.flatnonzero(np.diff(values["matrix"], prepend=-1.0))
    parts = [
        graph.with_data(matrices_at(assembled, values["matrix"][start]))(share)
        for start, share in zip(starts, np.split(points, starts[1:]), strict=True)
    ]
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
