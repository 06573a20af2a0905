"""A survey reduced to the few hundred rows that the likelihood has to evaluate.

People of one age and result share a row. Exact ages seldom repeat, but within a short interval the log
probability of a result is a smooth function of age, so its sum over any number of people equals, up to
sixth-order terms, a weighted sum over three ages: the Gaussian quadrature rule of those people's ages.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..data.age_classes import class_of, merged, subdivide
from ..data.serology import Serology

_ORDER = 3
_NARROW_BAND = 0.02  # years; up to a week, the midpoint is as good as the average


@dataclass(frozen=True)
class Rows:
    """Rows like a `Serology`'s, with fractional counts. `expand` interpolates their values to the survey's rows."""

    lower: np.ndarray
    upper: np.ndarray
    results: np.ndarray
    count: np.ndarray
    expand: sparse.csr_array

    @classmethod
    def exact(cls, serology: Serology) -> "Rows":
        identity = sparse.eye_array(len(serology.count), format="csr")
        return cls(serology.lower, serology.upper, serology.results, serology.count.astype(float), identity)

    @classmethod
    def reduced(cls, serology: Serology, breaks: np.ndarray, starts: Sequence[float]) -> "Rows":
        """`breaks` are where the hazard may jump, and `starts` where each infection's prevalence leaves zero."""
        point = serology.upper - serology.lower < _NARROW_BAND
        age = np.where(point, (serology.lower + serology.upper) / 2, serology.lower)
        # The log prevalence is singular at each start, so the intervals shrink towards it.
        graded = np.add.outer(starts, 1.5 ** np.arange(-12, 3))
        edges = merged(subdivide(breaks, 1.0), graded, low=breaks[0], high=breaks[-1])
        outcome = (serology.results + 1) @ 3 ** np.arange(serology.results.shape[1])
        key = np.where(point, 1 + class_of(edges, age) * 9 + outcome, 0)
        crowded = np.bincount(key) > _ORDER
        crowded[0] = False
        kept, members = np.flatnonzero(~crowded[key]), np.flatnonzero(crowded[key])
        if not len(members):
            return cls.exact(serology)
        group = (np.cumsum(crowded) - 1)[key[members]]
        nodes, weights, basis = _gauss_rules(group, age[members], serology.count[members].astype(float))
        results = np.empty((len(nodes), serology.results.shape[1]), np.int8)
        results[group] = serology.results[members]
        columns = len(kept) + _ORDER * group[:, None] + np.arange(_ORDER)
        expand = sparse.csr_array(
            (
                np.r_[np.ones(len(kept)), basis.ravel()],
                (np.r_[kept, np.repeat(members, _ORDER)], np.r_[np.arange(len(kept)), columns.ravel()]),
            )
        )
        return cls(
            np.r_[serology.lower[kept], nodes.ravel()],
            np.r_[serology.upper[kept], nodes.ravel()],
            np.r_[serology.results[kept], np.repeat(results, _ORDER, axis=0)],
            np.r_[serology.count[kept], weights.ravel()],
            expand,
        )


def _gauss_rules(group: np.ndarray, age: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's nodes and weights, by the Stieltjes recurrence, and each row's Lagrange basis on its nodes."""
    people = np.bincount(group, count)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, count * values) / people

    centre = mean(age)
    x = age - centre[group]
    jacobi = np.zeros((len(people), _ORDER, _ORDER))
    polynomials = [np.ones(len(x))]
    for k in range(_ORDER):
        jacobi[:, k, k] = mean(x * polynomials[k] ** 2)
        if k + 1 < _ORDER:
            following = x * polynomials[k]
            for earlier in polynomials:
                following -= mean(following * earlier)[group] * earlier
            jacobi[:, k + 1, k] = np.sqrt(mean(following**2))
            polynomials.append(following / np.maximum(jacobi[:, k + 1, k], 1e-300)[group])
    roots, vectors = np.linalg.eigh(jacobi)
    basis = sum(p[:, None] * (vectors[:, k] * vectors[:, 0])[group] for k, p in enumerate(polynomials))
    return centre[:, None] + roots, people[:, None] * vectors[:, 0] ** 2, np.asarray(basis)
