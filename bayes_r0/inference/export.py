"""Draws as the groups that ArviZ expects."""

from typing import Any

import numpy as np
import xarray as xr

from ..data.serology import Serology
from ..estimators.base import LIKELIHOOD_NAME, Built
from ..estimators.rows import Rows
from .draws import Draws, at_draws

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
    variables = {name: ("row", x) for name, x in columns.items()}
    return xr.Dataset(variables | {"result": (("row", "test"), serology.results)})


def pointwise_group(built: Built, draws: Draws) -> dict[str, Any]:
    """The log-likelihood of each person, in order of age, or of each age group; nothing if that is too large."""
    serology, flat = built.study.serology, draws.flat()
    shape = next(iter(draws.values.values())).shape[:2]
    if built.rows is None:
        unit, pointwise = "age_group", at_draws(built, [built.pointwise], flat)[0]
    elif serology.n * np.prod(shape) <= MOST_POINTWISE:
        by_row = at_draws(built, [built.observation.by_person(Rows.exact(serology))], flat)[0]
        unit, pointwise = "person", np.repeat(by_row, serology.count, axis=1)
    else:
        return {}
    pointwise = pointwise.reshape(*shape, -1)
    coords = {dim: np.arange(n) for dim, n in zip(("chain", "draw", unit), pointwise.shape, strict=True)}
    return {"log_likelihood": xr.Dataset({LIKELIHOOD_NAME: (tuple(coords), pointwise)}, coords)}
