"""Everything that differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import arviz as az
import numpy as np

ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1

# PyTensor probes for BLAS to link C code against, which is never compiled here.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)


def gradient_method(op_class: type) -> str:
    """The name of the method through which an Op gives its vector-Jacobian product."""
    return "pullback" if hasattr(op_class, "pullback") else "L_op"


def inference_data(groups: Mapping[str, Any]) -> Any:
    """The installed ArviZ's container for these xarray Datasets."""
    if ARVIZ_1:
        import xarray as xr

        return xr.DataTree.from_dict(dict(groups))
    return az.InferenceData(**groups)


def psis(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalised, smoothed log weights that leave each row's observation out, and Pareto k. Rows by draws."""
    weights, k = (np.full(log_likelihood.shape, -np.log(log_likelihood.shape[1])), np.zeros(len(log_likelihood)))
    # Where the draws do not differ there is no tail to fit, and ArviZ would fail or report infinity.
    varies = np.ptp(log_likelihood, axis=1) > 1e-9
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not ARVIZ_1:
            if varies.any():
                weights[varies], k[varies] = az.psislw(-log_likelihood[varies], efficiency)
            return weights, k
        from arviz_stats.base import array_stats

        for row in np.flatnonzero(varies):
            try:
                weights[row], k[row] = array_stats.psislw(log_likelihood[row], r_eff=efficiency)
            except ValueError:  # a tail of equal values, which ArviZ 0.23 reports as k = inf
                weights[row] = -log_likelihood[row] - np.logaddexp.reduce(-log_likelihood[row])
                k[row] = np.inf
    return weights, k


@contextmanager
def _without_compiling() -> Iterator[None]:
    """ArviZ 0.23 compiles a variance in each process, which takes longer than a whole fit."""
    if ARVIZ_1 or not az.Numba.numba_flag:
        yield
        return
    az.Numba.disable_numba()
    try:
        yield
    finally:
        az.Numba.enable_numba()


def convergence(draws: np.ndarray) -> tuple[float, float, float]:
    """Rank-normalised R-hat, bulk ESS and tail ESS (5% and 95%) of a chains-by-draws array."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), _without_compiling():
        warnings.simplefilter("ignore")
        tail = az.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(az.rhat(draws)), float(az.ess(draws, method="bulk")), float(tail)


def low_rank_adaptation() -> dict[str, Any]:
    """The arguments of `nutpie.sample` that let the mass matrix follow correlations."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
