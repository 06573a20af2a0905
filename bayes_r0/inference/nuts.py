"""Runs nutpie's No-U-Turn sampler on a log density."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc

from ..compat import low_rank_adaptation
from ..engine.callbacks import callbacks
from ..engine.function import Function, Taped, available_cores
from ..engine.jit import Array
from ..errors import ConvergenceError, check_count, check_number, check_seed

STATISTICS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size")


@dataclass(frozen=True)
class Sampler:
    """The sampler's settings."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9
    cores: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 20), ("chains", 1)):
            check_count(name, getattr(self, name), least)
        check_number("target_accept", self.target_accept, 0.5, 0.9999)
        if self.cores is not None:
            check_count("cores", self.cores)

    @property
    def threads(self) -> int:
        return min(self.cores or available_cores(), self.chains)


@dataclass(frozen=True)
class Trace:
    """Unconstrained points (chain, draw, coordinate), and the sampler's statistics (chain, draw)."""

    points: Array
    statistics: dict[str, Array]


def resolve_seed(seed: int | None) -> int:
    """The seed, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return check_seed(seed)


def _nutpie_model(density: Function, size: int, start: Callable[[int], Array], threads: int) -> Any:
    if not isinstance(density, Taped):
        return from_pyfunc(
            size,
            lambda: density.with_data().value_and_gradient,
            lambda *seeds: lambda x: {"x": x.copy()},
            [np.dtype(float)],
            [(size,)],
            ["x"],
            make_initial_point_fn=start,
        )
    native = callbacks(density, threads)
    # nutpie's container for compiled PyMC models takes any C callbacks; its other fields vary by release.
    values = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
        "compiled_logp_func": native.log_density, "compiled_expand_func": native.copy, "user_data": native.table,
        "shared_data": native, "initial_point_func": start, "_n_dim": size, "n_expanded": size,
        "shape_info": (["x"], [slice(0, size)], [(size,)]),
    }  # fmt: skip
    return CompiledPyMCModel(**values)


def run_nuts(
    density: Function, starts: Array, sampler: Sampler, seed: int, progress: bool = False, low_rank: bool = True
) -> Trace:
    """Sample, with each chain beginning at one of the rows of `starts`."""
    size, density = starts.shape[1], density.for_sampling()
    model = _nutpie_model(density, size, lambda chain_seed: starts[chain_seed % len(starts)].copy(), sampler.threads)
    try:
        running = nutpie.sample(
            model,
            draws=sampler.draws,
            tune=sampler.tune,
            chains=sampler.chains,
            cores=sampler.threads,
            seed=seed,
            target_accept=sampler.target_accept,
            progress_bar=progress,
            save_warmup=False,
            return_raw_trace=True,
            blocking=False,
            **(low_rank_adaptation() if low_rank and size > 1 else {}),
        )
        try:
            draws, statistics = running.wait().get_arrow_trace()
        except KeyboardInterrupt:
            # Left to itself, nutpie would return the draws so far as if the run were complete.
            running.cancel()
            raise
    except RuntimeError as error:
        raise ConvergenceError(f"The sampler failed: {error}. Try a simpler model or narrower priors.") from error

    def column(batches: Any, name: str) -> Array:
        import pyarrow

        arrays = [pyarrow.array(batch.column(name))[-sampler.draws :] for batch in batches]
        return np.array([(x.flatten() if name == "x" else x).to_numpy(zero_copy_only=False) for x in arrays])

    points = column(draws, "x").reshape(sampler.chains, sampler.draws, size)
    return Trace(points, {name: column(statistics, name) for name in STATISTICS})
