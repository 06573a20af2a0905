"""Draws as the groups that ArviZ expects."""

from typing import Any

import numpy as np
import xarray as xr

from ..assembly.assembled import AssembledModel
from ..data.serology import Serology
from ..engine.settings import double_precision
from ..observation.base import OBSERVED_NAME
from ..sampling.draws import Draws, at_draws

MOST_POINTWISE = 50_000_000  # draws times people: 400 MB


def draw_groups(draws: Draws) -> dict[str, Any]:
    """The posterior and the sampler's statistics."""
    chains, length = next(iter(draws.values.values())).shape[:2]
    axes = {"chain": np.arange(chains), "draw": np.arange(length)}
    used = {dim for dims in draws.dims.values() for dim in dims}
    coords = {dim: list(labels) for dim, labels in draws.coords.items() if dim in used}
    variables = {name: ((*axes, *draws.dims[name]), x) for name, x in draws.values.items()}
    groups = {"posterior": xr.Dataset(variables, axes | coords)}
    if draws.statistics:
        groups["sample_stats"] = xr.Dataset({name: (tuple(axes), x) for name, x in draws.statistics.items()}, axes)
    return groups


def observed_group(serology: Serology) -> Any:
    """The sera, as counts by age and result (1 positive, 0 negative, -1 not tested)."""
    columns = {"age_from": serology.lower, "age_to": serology.upper, "count": serology.count}
    variables: dict[str, Any] = {name: ("row", x) for name, x in columns.items()}
    variables |= {name: (("row", "test", "bound")[: x.ndim], x) for name, x in serology.columns.items()}
    return xr.Dataset(variables | {"result": (("row", "test"), serology.results)})


def constant_group(assembled: AssembledModel) -> dict[str, Any]:
    """The model's contacts. Finding them unchanged, PyMC predicts from each draw's own force of infection."""
    data = {
        x.name: ([f"{x.name}_dim_{axis}" for axis in range(x.ndim)], x.get_value()) for x in assembled.model.data_vars
    }
    return {"constant_data": xr.Dataset(data)} if data else {}


@double_precision()
def pointwise_group(assembled: AssembledModel, draws: Draws) -> dict[str, Any]:
    """The log-likelihood of each person, in order of age, or of each age group; nothing if that is too large."""
    serology, flat = assembled.study.serology, draws.flat()
    shape = next(iter(draws.values.values())).shape[:2]
    observation = assembled.observation
    if observation.unit == "person" and serology.n * np.prod(shape) > MOST_POINTWISE:
        return {}
    (graph, units), unit = observation.exact(), observation.unit.replace(" ", "_")
    pointwise = np.repeat(at_draws(assembled, [graph], flat)[0], units, axis=1)
    pointwise = pointwise.reshape(*shape, -1)
    coords = {dim: np.arange(n) for dim, n in zip(("chain", "draw", unit), pointwise.shape, strict=True)}
    return {"log_likelihood": xr.Dataset({OBSERVED_NAME: (tuple(coords), pointwise)}, coords)}
