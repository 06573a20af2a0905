"""Fits, comparisons and contact posteriors as single netCDF files, without pickle.

The groups `posterior`, `sample_stats` and `observed_data` are ArviZ's. The group `bayes_r0` holds everything
else: `manifest`, the UTF-8 bytes of a JSON description, and the arrays that it refers to, joined by type.
"""

import json
import threading
from collections import defaultdict
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..atomic import replacing
from ..contacts.posterior import ContactPosterior
from ..engine.jit import Array
from ..errors import InputError
from .codec import Decoder, Encoder, fingerprint
from .comparison import Comparison
from .draws import Draws
from .export import draw_groups, observed_group
from .fitting import versions
from .result import Fit

FORMAT_VERSION = 1
_OWN = "bayes_r0"
_LOCK = threading.Lock()  # HDF5 is not safe in threads

Saved = Fit | Comparison | ContactPosterior


def _complete(fit: Fit) -> Fit:
    """The fit with all that printing, plotting and comparing need, so that they work without its model."""
    fit.loo()
    fit.curves()
    holds_code = fingerprint((fit.estimator, fit.study.infections)) is None
    return replace(fit, estimator=None) if holds_code else fit


def _for_arviz(result: Saved) -> dict[str, Any]:
    if isinstance(result, ContactPosterior):
        return draw_groups(result.posterior)
    observed = {"observed_data": observed_group(result.study.serology)}
    if isinstance(result, Fit):
        return draw_groups(result.draws) | observed
    if not result.has_r0:
        return observed
    names = [infection.name for infection in result.study.infections]
    mixture = np.random.default_rng(0).permuted([result.r0_draws(name) for name in names], axis=1).T[None]
    return draw_groups(Draws({"R0": mixture}, {"R0": ["infection"]}, {"infection": names})) | observed


def save(result: Saved, path: str | PathLike[str], inputs: str = "") -> None:
    """Write atomically: the file is either whole or as it was. `inputs` is a digest for `saved_inputs`."""
    if isinstance(result, Fit):
        result = _complete(result)
    elif isinstance(result, Comparison):
        result = replace(result, fits={name: _complete(fit) for name, fit in result.fits.items()})
    groups = _for_arviz(result)
    public = {id(x.values): [group, name] for group, data in groups.items() for name, x in data.data_vars.items()}
    pools: dict[str, list[Array]] = defaultdict(list)
    sizes: dict[str, int] = defaultdict(int)

    def store(array: Array) -> Any:
        if id(array) in public:
            return {"at": public[id(array)]}
        pool = array.dtype.name
        pools[pool].append(array.ravel())
        sizes[pool] += array.size
        return {"pool": pool, "start": sizes[pool] - array.size, "shape": array.shape}

    manifest = np.frombuffer(json.dumps(Encoder(store)(result)).encode(), np.uint8)
    arrays = {"manifest": manifest, **{pool: np.concatenate(parts) for pool, parts in pools.items()}}
    groups[_OWN] = xr.Dataset(
        {name: (f"{name}_length", x) for name, x in arrays.items()},
        attrs={"format_version": FORMAT_VERSION, "kind": type(result).__name__, "inputs": inputs, **versions()},
    )
    with replacing(path) as temporary, _LOCK:
        for number, (name, data) in enumerate(groups.items()):
            packed = {key: {"zlib": True, "complevel": 1} for key, x in data.data_vars.items() if x.size > 1000}
            data.to_netcdf(temporary, mode="a" if number else "w", group=name, engine="h5netcdf", encoding=packed)


def _open(path: Path, group: str) -> Any:
    return xr.open_dataset(path, group=group, engine="h5netcdf", decode_timedelta=False)


def saved_inputs(path: Path) -> str | None:
    """The digest of inputs that a file was saved with, or None if there is no such file."""
    try:
        with _LOCK, _open(path, _OWN) as own:
            return own.attrs["inputs"]
    except (OSError, KeyError, ValueError):
        return None


def load(path: str | PathLike[str]) -> Any:
    """Open what `save` wrote: a `Fit`, a `Comparison` or a `ContactPosterior`."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")
    groups: dict[str, Any] = {}

    def group(name: str) -> Any:
        if name not in groups:
            with _LOCK, _open(path, name) as data:
                groups[name] = data.load()
        return groups[name]

    def fetch(reference: Any) -> Array:
        if "at" in reference:
            return group(reference["at"][0])[reference["at"][1]].values
        start, shape = reference["start"], reference["shape"]
        return group(_OWN)[reference["pool"]].values[start : start + int(np.prod(shape))].reshape(shape)

    try:
        version = int(group(_OWN).attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(f"{path.name} has format {version}, from a newer bayes_r0. Upgrade to open it.")
        return Decoder(fetch)(json.loads(group(_OWN)["manifest"].values.tobytes()))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path.name} is damaged, or was not written by bayes_r0's save ({type(error).__name__}). "
            "Copy it again, or fit again."
        ) from error
