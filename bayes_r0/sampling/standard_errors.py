"""Standard errors of an ML fit, from the curvature of its likelihood and the survey's design."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.function import unflatten
from .density import flatten
from .design_effect import information_and_variance, jacobian
from .maximum import Maximum


class Precision(NamedTuple):
    """`errors` has the standard error of each parameter and of R0. `n_params` is trace(H⁻¹J), as AIC counts them."""

    errors: dict[str, Any]
    n_params: float
    design_effect: float


def precision(maximum: Maximum) -> Precision:
    """Parameters at an end of their range are held there, and have no standard error."""
    problem, x, assembled = maximum.problem, maximum.point, maximum.problem.assembled
    inside, plan = np.flatnonzero(~maximum.at_edge), assembled.study.serology.plan
    if not len(inside):
        return Precision({}, len(x), 1.0)
    steps = np.minimum(1e-5 * problem.scale(x, maximum.spread), np.minimum(x - problem.low, problem.high - x) / 2)
    steps, block = np.maximum(steps, 1e-300), np.ix_(inside, inside)
    with np.errstate(all="ignore"):
        if plan is None:
            information = variance = -jacobian(lambda points: problem.likelihood.gradients(points)[1], x, steps)
        else:
            pointwise = problem.function([assembled.observation.pointwise])
            information, variance = information_and_variance(assembled, pointwise, problem.likelihood, x, steps, inside)
        scale = np.outer(*[1 / np.sqrt(np.abs(np.diag(information)[inside]) + 1e-300)] * 2)
        inverse = np.linalg.pinv(np.nan_to_num(information[block] * scale), 1e-9, hermitian=True) * scale
        covariance = inverse @ variance[block] @ inverse
        shown = [p.variable for p in problem.free] + ([assembled.model["R0"]] if "R0" in maximum.values else [])
        results = problem.function(shown)
        slopes = jacobian(lambda points: flatten(results(points), 1), x, steps)[:, inside]
        squares, plain = (np.einsum("ij,jk,ik->i", slopes, each, slopes) for each in (covariance, inverse))
        errors = unflatten(np.where(squares > 0, np.sqrt(squares), np.nan), results.shapes)
        effect = (
            squares[-1] / plain[-1] if "R0" in maximum.values else np.trace(inverse @ variance[block]) / len(inside)
        )
    counted = len(x) if plan is None else np.trace(inverse @ variance[block]) + len(x) - len(inside)
    found = {
        variable.name: error if error.ndim else float(error) for variable, error in zip(shown, errors, strict=True)
    }
    return Precision(found, float(counted), float(np.nan_to_num(effect, nan=1.0)))
