"""Assumptions that the sera cannot confirm: the test, the ages that were not sampled, and the matrix's rows.

Each check changes the assumption, and reports how far R0 moves.
"""

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import special

from ..assembly.kit import Kit
from ..data.alignment import looks_transposed, transposed_in_words
from ..data.serology import MISSING
from ..engine.jit import Array
from ..errors import Caution, Note
from ..observation.base import Assay
from ..text import number
from ..transmission.eigen import dominant_eigenvalue, left_eigenvector
from .refits import LARGE_MOVE, NOTABLE_MOVE, Refits, fold

PLAUSIBLE_LOSS = 2.0  # in log-likelihood: about the edge of a 95% profile interval
# An error of 1% counts if the sera allow it, and one of 2% only if they suit it as well as a perfect test.
TEST_ERRORS = {0.01: PLAUSIBLE_LOSS, 0.02: 0.0}
MOST_FALSE_POSITIVES = 0.05


def check_assumptions(refits: Refits) -> list[str]:
    """Warnings and notes."""
    return [*_orientation(refits), *_extrapolation(refits), *_assay(refits)]


def _orientation(refits: Refits) -> list[str]:
    assembled = refits.assembled
    found = [
        x for each in assembled.context.contacts if (x := looks_transposed(each.contacts, assembled.study.population))
    ]
    if not found:
        return []
    other = refits.under(transposed=True)
    text = (
        f"{transposed_in_words(*found[0])} Swapping them moves R0 from {' and '.join(map(number, refits.r0))}"
        f" to about {' and '.join(map(number, other))}. Check whether the rows are the participants or their contacts,"
        " and set rows= to match. Averaging the two directions does not mend this. A matrix from a population of"
        " very different ages can look the same; then pass that population with it."
    )
    return [Caution(text, "orientation") if fold(other, refits.r0).max() > 1.01 else Note(text)]


def _unsampled_shares(refits: Refits, kit: Kit) -> tuple[float, float, Array | None]:
    """The share of R0, as an elasticity, and of first infections that falls at unsampled ages; and the matrix K."""
    graph, weights, matrix = (
        refits.assembled.susceptibility.transmissions[kit.position].next_generation,
        kit.sizes,
        None,
    )
    if graph is not None:
        matrix = refits.at_mode(graph)
        weights = np.abs(left_eigenvector.evaluate(matrix) * left_eigenvector.evaluate(matrix.T))
    foi, ends = refits.values[kit.name("foi")][0], [kit.study.youngest(kit.position), kit.study.oldest(kit.position)]
    left = np.exp(-np.interp([*ends, np.inf], kit.breaks, np.r_[0.0, np.cumsum(foi * kit.widths)]))
    with np.errstate(all="ignore"):
        of_r0, of_cases = np.sum(kit.unsampled @ weights) / weights.sum(), 1 - (left[0] - left[1]) / (1 - left[2])
    return float(np.nan_to_num(of_r0)), float(np.nan_to_num(of_cases)), matrix


def _extrapolation(refits: Refits) -> list[str]:
    found: list[str] = []
    for k, kit in enumerate(refits.assembled.kits):
        if np.sum(kit.unsampled @ kit.sizes) < 0.05 * kit.sizes.sum():
            continue
        of_r0, of_cases, matrix = _unsampled_shares(refits, kit)
        r0, oldest = refits.r0[k], kit.study.oldest(k)
        start = (
            f"The sera for {kit.infection.name} cover ages {kit.study.youngest(k):.3g} to {oldest:.3g}, and"
            f" {of_r0:.0%} of R0 comes from other ages, where the model is assumed and not tested."
        )
        mend = "Add sera from those ages, or report this range."
        fitted = refits.assembled.susceptibility.transmissions[k].cumulative is not None
        if fitted and oldest < kit.breaks[-1]:
            beyond = "constant" if getattr(refits.estimator, "beyond", None) in ("zero", 0) else "zero"
            other = refits.under(beyond=beyond)[k]
            assumed = "stayed at its last value" if beyond == "constant" else "were zero"
            text = (
                f"{start} If the force of infection {assumed} after age {oldest:.3g} (beyond={beyond!r}), R0 would"
                f" be about {number(other)}, and not {number(r0)}."
            )
            if refits.matters(k, other):
                found.append(Caution(f"{text} {mend}", "extrapolation"))
                continue
            found += [Note(text)] if fold(other, r0) > NOTABLE_MOVE else []
        if of_r0 > 0.8 or (of_r0 > 0.5 and of_cases > 0.25):
            factors = [(0.5, 1.0), (2.0, 1.0), (1.0, 0.5), (1.0, 2.0)]
            by_class = np.exp(np.log(factors) @ kit.unsampled)
            if not fitted:
                others = [refits.under(unsampled=x)[k] for x, m in zip(factors, by_class, strict=True) if np.ptp(m)]
            elif matrix is not None:
                radius = dominant_eigenvalue.evaluate
                others = [r0 * radius(x[:, None] * matrix) / radius(matrix) for x in by_class]
            else:
                others = list(r0 * by_class @ kit.sizes / kit.sizes.sum())
            text = (
                f"{start} If the younger or the older people were half or twice as easily infected, R0 would lie"
                f" between about {number(min(r0, *others))} and {number(max(r0, *others))}."
            )
            serious = refits.matters(k, others) or (of_r0 > 0.8 and fold(max(others), min(others)) > LARGE_MOVE)
            found.append(Caution(f"{text} {mend}", "extrapolation") if serious else Note(text))
    return found


def _assay(refits: Refits) -> list[str]:
    observation = refits.assembled.observation
    assays = observation.assays
    perfect = np.array([[isinstance(x, float) and x == 1 for x in assay] for assay in assays])
    if not perfect.any():
        return []
    errors = pytensor.shared(np.zeros(perfect.shape))
    changed = [Assay(x.sensitivity - errors[k, 0], x.specificity - errors[k, 1]) for k, x in enumerate(assays)]
    posterior = refits.density.with_likelihood(refits.assembled.total(observation.with_assays(changed)), [errors])
    found: list[str] = []
    for k, kit in enumerate(refits.assembled.kits):
        if perfect[k, 1] and (caution := _only_false_positives(refits, kit)):
            found.append(caution)
            continue
        options = []
        for side in np.flatnonzero(perfect[k]).tolist():
            point = refits.mode
            for error, allowed_loss in TEST_ERRORS.items():
                value = np.zeros(perfect.shape)
                value[k, side] = error
                point, height = refits.climb(posterior.with_data([value]), point)
                if not height > refits.height - allowed_loss:
                    break
                options.append((refits.moved(point)[k], height, side, error))
        # Of the errors that would matter, the one that suits the sera best is shown.
        large = [x for x in options if refits.matters(k, x[0])]
        shown = large or [x for x in options if fold(x[0], refits.r0[k]) > NOTABLE_MOVE]
        if shown:
            other, height, side, error = max(shown, key=lambda option: option[1])
            text = (
                f"The test for {kit.infection.name} is taken as perfect. A {Assay._fields[side]} of {1 - error:.0%}"
                f" fits the sera {'better' if height > refits.height + PLAUSIBLE_LOSS else 'about as well'},"
                f" and moves R0 from {number(refits.r0[k])} to about {number(other)}."
            )
            mend = "Give the infection the test's sensitivity and specificity, or use assess, which allows for doubt."
            found.append(Caution(f"{text} {mend}", "assay") if large else Note(text))
    return found


def _only_false_positives(refits: Refits, kit: Kit) -> Caution | None:
    """A warning if a few positives, spread evenly over age, are all that the survey has."""
    sera, k = kit.study.serology, kit.position
    share = sera.positive(k) / sera.tested(k)
    if not 0 < share <= MOST_FALSE_POSITIVES:
        return None
    rows, observation = refits.assembled.observation.rows, refits.assembled.observation
    own = np.where(np.arange(rows.results.shape[1]) == k, rows.results, MISSING)
    graph = (pt.log(observation.chance(rows.lower, rows.upper, own, rows.year)) * rows.count).sum()
    fitted = refits.at_mode(graph)
    if -sera.tested(k) * (special.entr(share) + special.entr(1 - share)) < fitted - PLAUSIBLE_LOSS:
        return None
    text = (
        f"The test for {kit.infection.name} is taken as perfect. But only {share:.1%} are positive, with no clear"
        f" rise by age, so a specificity of {1 - share:.1%} explains the sera with no infection at all. R0 may then"
        " be anywhere below 1. Give the infection the test's specificity."
    )
    return Caution(text, "assay")
