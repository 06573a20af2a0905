"""The fields that CSV and JSON give for a result."""

import numpy as np

from .estimate import Estimate
from .posterior import Posterior


def threshold_fields(draws: np.ndarray, ml: float) -> dict[str, float]:
    r0 = Estimate.of(draws)
    ends = {"": r0.median, "_lower": r0.lower, "_upper": r0.upper}
    p_c = {f"p_c{end}": 1 - 1 / max(x, 1.0) for end, x in ends.items()}
    return {f"r0{end}": x for end, x in ends.items()} | {"ml_r0": ml} | p_c


def status(fit: Posterior) -> str:
    return "not converged" if not fit.converged else "warning" if fit.warnings else "ok"
