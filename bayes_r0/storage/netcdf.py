"""Records as single netCDF files, without pickle.

The groups `posterior`, `sample_stats` and `observed_data` are ArviZ's. The group `bayes_r0` holds everything
else: `manifest`, the UTF-8 bytes of a JSON description, and the arrays that it refers to, joined by type.
"""

import io
import json
import re
import threading
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..engine.jit import Array
from ..errors import InputError
from ..versions import versions
from .atomic import check_replaceable, write_bytes, writing
from .codec import Decoder, Encoder
from .records import STORED_NAMES

FORMAT_VERSION = 2
_OWN = "bayes_r0"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LOCK = threading.Lock()  # HDF5 is not safe in threads


def is_saved_result(path: Path) -> bool:
    """Whether this package wrote the file. A damaged one is ours only under a name that a batch gives."""
    with path.open("rb") as stream:
        start = stream.read(len(_SIGNATURE))
    if not start.startswith(_SIGNATURE):
        return False
    try:
        with _LOCK, h5py.File(path) as file:
            return _OWN in file
    except OSError:
        return bool(re.search(r"-[0-9a-f]{6}\.nc$", path.name))


def write_record(record: Any, groups: Mapping[str, Any], path: str | PathLike[str], inputs: str = "") -> None:
    """Write a record with its `groups` for ArviZ. `inputs` is a digest for `saved_inputs`."""
    check_replaceable(Path(path).expanduser(), is_saved_result)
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

    manifest = np.frombuffer(json.dumps(Encoder(store)(record)).encode(), np.uint8)
    arrays = {"manifest": manifest, **{pool: np.concatenate(parts) for pool, parts in pools.items()}}
    own = xr.Dataset(
        {name: (f"{name}_length", x) for name, x in arrays.items()},
        attrs={"format_version": FORMAT_VERSION, "kind": STORED_NAMES[type(record)], "inputs": inputs, **versions()},
    )
    # The file is made in memory, because HDF5 crashes when a write to the disk fails.
    content = io.BytesIO()
    with _LOCK, writing(Path(path)):
        for number, (name, data) in enumerate({**groups, _OWN: own}.items()):
            packed = {key: {"zlib": True, "complevel": 1} for key, x in data.data_vars.items() if x.size > 1000}
            data.to_netcdf(content, mode="a" if number else "w", group=name, engine="h5netcdf", encoding=packed)
    write_bytes(path, content.getvalue())


def _open(path: Path, group: str) -> Any:
    return xr.open_dataset(path, group=group, engine="h5netcdf", decode_timedelta=False)


def saved_inputs(path: Path) -> str | None:
    """The digest of inputs that a file was saved with, or None if there is no such file."""
    try:
        with _LOCK, _open(path, _OWN) as own:
            return own.attrs["inputs"]
    except (OSError, KeyError, ValueError):
        return None


def read_record(path: str | PathLike[str]) -> Any:
    """The record in a file. Its classes must have been imported."""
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
