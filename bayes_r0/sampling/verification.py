"""A model that holds a user's code is evaluated as a tape only if the tape agrees with PyMC on it."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..assembly.assembled import AssembledModel
from ..assembly.context import Variant
from ..assembly.estimator import check_estimator
from ..data.study import Study
from ..engine.function import Evaluator, Taped
from ..engine.jit import Array
from ..errors import ConvergenceError
from ..storage.codec import fingerprint
from .density import density_of
from .search import chain_starts

VALUE_TOLERANCE, GRADIENT_TOLERANCE = 1e-7, 1e-4


def _agree(found: Array, expected: Array, tolerance: float) -> bool:
    """Row by row, relative to the row's largest value. Where PyMC has no finite value, none is expected."""
    found, expected = (x.reshape(len(x), -1) for x in (found, expected))
    known = np.isfinite(expected)
    size = np.abs(np.where(known, expected, 0.0)).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return bool(np.all(np.abs(found - expected) <= tolerance * size + 1e-9, where=known))


def tape_agrees(assembled: AssembledModel) -> bool:
    """Compare the log density, its gradient and the results, across the prior and around the posterior's modes."""
    taped, rng = density_of(assembled), np.random.default_rng(0)
    if not isinstance(taped.log_posterior, Taped):
        return False
    plain, spread = density_of(assembled, evaluator=Evaluator(plain=True)), taped.spread()
    points = (
        taped.start
        + spread * rng.normal(size=(16, len(spread))) * np.repeat([0.0, 0.5, 1.0, 2.0], [1, 5, 5, 5])[:, None]
    )
    with suppress(ConvergenceError):
        points = np.vstack([points, chain_starts(taped.log_posterior, taped.start, spread, rng)[:12]])
    (value, gradient), (expected, slope) = (x.log_posterior.gradients(points) for x in (taped, plain))
    inside = np.isfinite(expected)
    results = zip(taped.results(points[inside]), plain.results(points[inside]), strict=True) if inside.any() else ()
    return (
        not np.isfinite(value[~inside]).any()
        and _agree(value, expected, VALUE_TOLERANCE)
        and _agree(np.where(inside[:, None], gradient, slope), slope, GRADIENT_TOLERANCE)
        and all(_agree(found, reference, GRADIENT_TOLERANCE) for found, reference in results)
    )


def verified(estimator: Any, study: Study, variant: Variant | None = None) -> AssembledModel:
    """The assembled model, set to be evaluated by PyTensor itself if the tape cannot be trusted with it."""
    assembled = check_estimator(estimator).assemble(study, variant)
    context = assembled.context
    if not assembled.parameters or not (estimator.holds_code() or fingerprint(study.infections) is None):
        return assembled
    if not tape_agrees(assembled):
        context.evaluator.plain = True
        context.notes.append(
            "The quick evaluator does not reproduce PyMC on your own code, so PyTensor evaluates this model."
            " That gives PyMC's values, but it compiles once for sampling, and is much slower."
        )
    elif context.evaluator.foreign:
        names = ", ".join(sorted(context.evaluator.foreign))
        context.notes.append(
            f"Your own code uses operations that the quick evaluator lacks ({names})."
            " PyTensor evaluates those, which is slower, but needs no compiling. The result was checked against PyMC's."
        )
    return assembled
