"""Runs nutpie's No-U-Turn sampler on a log density."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache, partial
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compiled_pyfunc import from_pyfunc

from ..compat import low_rank_adaptation
from ..engine.callbacks import callbacks
from ..engine.function import Function, Taped
from ..engine.jit import Array
from ..engine.turns import available_cores, stop_if_asked, waiting
from ..errors import ConvergenceError, check_count, check_number, check_seed
from ..storage.records import stored

MOST_CHAINS, MOST_STEPS = 1000, 10_000_000
MANY_PARAMETERS = 30
_PATIENCE = 0.5  # seconds between looks at whether to stop
STATISTICS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size")


@stored("Sampler")
@dataclass(frozen=True)
class Sampler:
    """The sampler's settings."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9
    cores: int | None = None

    def __post_init__(self) -> None:
        check_count("chains", self.chains, 1, MOST_CHAINS)
        steps = check_count("draws", self.draws, 10) + check_count("tune", self.tune, 20)
        check_count("chains times (draws + tune)", self.chains * steps, high=MOST_STEPS)
        check_number("target_accept", self.target_accept, 0.5, 0.9999)
        if self.cores is not None:
            check_count("cores", self.cores)

    @property
    def threads(self) -> int:
        return min(self.cores or available_cores(), self.chains)


@dataclass(frozen=True)
class Limits:
    """A draw takes at most 2^`depth` steps, and a run is given up at `deadline`, on the clock of `perf_counter`."""

    depth: int = 10
    deadline: float | None = None

    def seconds_left(self) -> float | None:
        if self.deadline is not None and perf_counter() > self.deadline:
            raise TimeoutError
        return None if self.deadline is None else max(self.deadline - perf_counter(), 1e-3)


NO_LIMITS = Limits()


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


def _python_model(density: Function, size: int, start: Callable[[int], Array]) -> Any:
    """Through nutpie's public interface. The chains then take turns with the interpreter lock."""
    return from_pyfunc(
        size,
        lambda: density.with_data().value_and_gradient,
        lambda *seeds: lambda x: {"x": x.copy()},
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=start,
    )


def _native_model(density: Taped, size: int, start: Callable[[int], Array], threads: int) -> Any:
    """nutpie's private container for compiled PyMC models, which takes any C callbacks.

    Raises if the container is not as expected, and above all if it would call them in another way.
    """
    private, native = import_module("nutpie.compile_pymc"), callbacks(density, threads)
    values = {
        "compiled_logp_func": native.log_density, "compiled_expand_func": native.copy, "user_data": native.table,
        "shared_data": native, "initial_point_func": start, "_n_dim": size, "n_expanded": size,
        "shape_info": (["x"], [slice(0, size)], [(size,)]),
    }  # fmt: skip
    if _calling_convention(private._make_c_logp_func) != "(uint64, float64*, float64*, float64*, void*) -> int64":
        raise TypeError("nutpie calls the log density in another way.")
    return private.CompiledPyMCModel(**dict.fromkeys(x.name for x in fields(private.CompiledPyMCModel)) | values)


@cache
def _calling_convention(make: Callable[..., Any]) -> str:
    return str(make(1, None, np.zeros((), [("unused", np.int64)]), [], {})[1])


def _finished(running: Any, limits: Limits) -> Any:
    while True:
        stop_if_asked()
        seconds = min(limits.seconds_left() or _PATIENCE, _PATIENCE)
        with suppress(TimeoutError):
            return running.wait(timeout=seconds)


def run_nuts(
    density: Function,
    starts: Array,
    sampler: Sampler,
    seed: int,
    progress: bool = False,
    low_rank: bool = True,
    limits: Limits = NO_LIMITS,
) -> Trace:
    """Sample, with each chain beginning at one of the rows of `starts`. Raises TimeoutError past the deadline.

    `low_rank` tunes for correlations. With a hundred parameters that have little, it costs more than the sampling.
    """
    size, density = starts.shape[1], density.for_sampling()

    def start(chain_seed: int) -> Array:
        return starts[chain_seed % len(starts)].copy()

    begin = partial(
        nutpie.sample,
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=sampler.threads,
        seed=seed,
        target_accept=sampler.target_accept,
        maxdepth=limits.depth,
        progress_bar=progress,
        save_warmup=False,
        return_raw_trace=True,
        blocking=False,
        **(low_rank_adaptation() if low_rank and size > 1 else {}),
    )
    try:
        running = None
        if isinstance(density, Taped):
            with suppress(ImportError, AttributeError, TypeError, KeyError, ValueError):
                running = begin(_native_model(density, size, start, sampler.threads))
        running = running or begin(_python_model(density, size, start))
        try:
            with waiting():
                draws, statistics = _finished(running, limits).get_arrow_trace()
        except (KeyboardInterrupt, TimeoutError):
            # Left to itself, nutpie would return the draws so far as if the run were complete.
            running.cancel()
            raise
    except RuntimeError as error:
        raise ConvergenceError(f"The sampler failed: {error}. Try a simpler model or narrower priors.") from error

    def column(batches: Any, name: str) -> Array:
        arrays = [pyarrow.array(batch.column(name))[-sampler.draws :] for batch in batches]
        return np.array([(x.flatten() if name == "x" else x).to_numpy(zero_copy_only=False) for x in arrays])

    points = column(draws, "x").reshape(sampler.chains, sampler.draws, size)
    return Trace(points, {name: column(statistics, name) for name in STATISTICS})
