"""Whether the prior decides R0: how far its posterior would move under a slightly different prior.

For f = log R0 and a parameter θ on its unconstrained (for rates, log) scale, with prior p and prior sd σ,
both effects are posterior covariances, so no refit is needed:

    moving the prior by σ        shifts the mean of f by -σ Cov(f, d log p/dθ)
    raising it to the power α    shifts it by Cov(f, log p) for each unit of log α (Kallioinen et al. 2024)

The influence is the root sum of squares of all these shifts, in posterior standard deviations of f. Times
that standard deviation, it is how far R0 itself would move.
"""

from collections.abc import Collection

import numpy as np

from ..assembly.assembled import AssembledModel
from ..engine.jit import Array
from ..errors import Caution, Note
from ..sampling.density import Density
from ..text import number

# With a normal prior and likelihood, this is reached where the prior supplies a ninth of the precision.
MOST_INFLUENCE = 1 / 3
# A move of R0 by less than this factor is only a note, unless a prior of the user's own outweighs the sera.
SERIOUS_MOVE, DOMINANT = 1.1, 0.75


def prior_influence(density: Density, points: Array, r0: Array, block: int | None = None) -> Array:
    """Each coordinate's influence on one infection's R0.

    Where each `block` of draws has its own contact matrix, only variation within a block responds to the prior.
    """
    with np.errstate(all="ignore"):
        f = np.log(r0)
    known = np.isfinite(f)
    if known.sum() < 2 or np.ptp(f[known]) < 1e-9:
        return np.zeros(points.shape[1])
    f = np.where(known, f - f[known].mean(), 0.0) / f[known].std()
    if block:
        f = (f.reshape(-1, block) - f.reshape(-1, block).mean(axis=1, keepdims=True)).ravel() * block / (block - 1)
    score = density.log_prior.gradients(points)[1]
    sample = np.arange(0, len(points), max(1, len(points) // 20))
    step = 1e-5
    curvature = [
        np.mean(score[sample, k] - density.log_prior.gradients(points[sample] + step * axis)[1][:, k]) / step
        for k, axis in enumerate(np.eye(points.shape[1]))
    ]
    moved = f @ (score - score.mean(axis=0)) / np.sqrt(np.maximum(np.abs(curvature), 1e-6))
    terms = [
        (
            x.reshape(len(f), -1) * np.ones(size)
            if x[0].size == size
            else np.tile(x.reshape(len(f), -1).sum(1)[:, None] / size, size)
        )
        for x, size in zip(density.prior_terms(points), density.sizes.values(), strict=True)
    ]
    log_prior = np.hstack(terms)
    return np.hypot(moved, f @ (log_prior - log_prior.mean(axis=0))) / len(f)


def check_prior(
    assembled: AssembledModel, density: Density, points: Array, r0: Array, block: int | None, skipped: Collection[str]
) -> tuple[tuple[float, ...], list[str]]:
    """The prior's influence on each infection's R0, and a warning or a note where it is great."""
    names, ages, counted = [], list[str](), []
    for parameter in assembled.parameters:
        size = density.sizes[parameter.name]
        elements = parameter.element_names()
        if len(elements) != size:
            elements = [parameter.name] * size
        names += elements
        ages += parameter.ages or [""] * size
        counted += [parameter.name not in skipped] * size
    totals, found = [], list[str]()
    for infection, draws in zip(assembled.study.infections, r0.reshape(len(points), -1).T, strict=True):
        influence = prior_influence(density, points, draws, block) * counted
        totals.append(float(np.linalg.norm(influence)))
        if totals[-1] > MOST_INFLUENCE:
            worst = [k for k in np.argsort(-influence)[:4] if influence[k] > 0.4 * influence.max()]
            spans = " and ".join(dict.fromkeys(f"ages {ages[k]}" for k in worst if ages[k]))
            positive = draws[draws > 0]
            centre, factor = np.median(positive), np.exp(totals[-1] * np.log(positive).std())
            text = (
                f"The sera say too little about {spans or 'part of the model'}, so the prior decides part of R0 for"
                f" {infection.name}. Other reasonable priors would move its median between about"
                f" {number(centre / factor)} and {number(centre * factor)}."
                f" The parameters concerned are {', '.join(names[k] for k in worst)}."
            )
            mend = "Report that range, use a model with fewer parameters, or add sera from the ages concerned."
            narrow = any(x.name in assembled.context.parameters.chosen for x in assembled.parameters)
            serious = factor > SERIOUS_MOVE or (narrow and totals[-1] > DOMINANT)
            found.append(Caution(f"{text} {mend}", "prior") if serious else Note(text))
    return tuple(totals), found
