"""Whether the maximum of the likelihood was found, and whether it settles R0."""

import numpy as np

from ..engine.function import Function
from ..engine.jit import Array
from ..errors import Caution
from ..sampling.maximum import Likelihood, Maximum
from ..text import number

SAME_LIKELIHOOD = 0.005


def check_maximum(maximum: Maximum) -> list[str]:
    """Warnings and notes."""
    if "R0" not in maximum.values or not maximum.problem.free:
        return []
    problem = maximum.problem
    return [
        *_check_optimum(problem, problem.r0, maximum.optima, maximum.spread),
        *_other_maxima(problem.r0, maximum.optima),
    ]


def _other_maxima(r0: Function, optima: list[tuple[Array, float]]) -> list[str]:
    """A note on the best of the lesser local maxima, if it is close enough to matter and has another R0."""
    ranked = sorted(optima, key=lambda optimum: -optimum[1])
    values = r0(np.array([x for x, _ in ranked]))[0].reshape(len(ranked), -1)
    for (_, height), other in zip(ranked, values, strict=True):
        gap = ranked[0][1] - height
        if 0.1 < gap < 4.0 and not np.allclose(other, values[0], rtol=0.05):
            shown = " and ".join(map(number, other))
            return [f"The ML search also stopped at R0 = {shown}, with a log-likelihood lower by {gap:.2f}."]
    return []


def _check_optimum(
    problem: Likelihood, r0: Function, optima: list[tuple[Array, float]], spread: Array
) -> list[Caution]:
    """Warn if the maximum is doubtful, or if equally likely parameters give another R0."""
    x, best = max(optima, key=lambda optimum: optimum[1])
    scale = problem.scale(x, spread)
    # Far steps along each axis find the plateaus that all starts happened to leave at the same end.
    probes = np.clip(x + np.vstack([np.diag(scale * size) for size in (-0.9, 5.0, 50.0)]), problem.low, problem.high)
    heights = problem.likelihood(probes)[0]
    nearby = problem.likelihood(
        np.clip(x + 1e-3 * np.vstack([np.diag(scale), -np.diag(scale)]), problem.low, problem.high)
    )[0]
    cautions = []
    if np.nanmax(np.r_[heights, nearby]) > best + 0.01:
        cautions.append(
            Caution(
                "The search for the ML fit did not converge, so its R0 and AIC may be wrong. Try fit_ml with"
                " more starts.",
                "ml",
            )
        )
    equal = np.array(
        [point for point, value in optima if value > best - SAME_LIKELIHOOD]
        + list(probes[heights > best - SAME_LIKELIHOOD])
    )
    values = r0(equal)[0].reshape(len(equal), -1)
    with np.errstate(all="ignore"):
        worst = np.argmax(np.nan_to_num(values.max(axis=0) / values.min(axis=0)))
    low, high = values[:, worst].min(), values[:, worst].max()
    if high > 1.05 * low:
        loose = [name for name, width in zip(problem.names, np.ptp(equal, axis=0) / scale, strict=True) if width > 0.2]
        cautions.append(
            Caution(
                f"The data do not identify the ML value of R0: {number(low)} and {number(high)} fit equally"
                f" well, with other values of {', '.join(loose) or 'the parameters'}. Use a model with fewer"
                " parameters.",
                "unidentified",
            )
        )
    return cautions
