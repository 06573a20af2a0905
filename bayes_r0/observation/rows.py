"""A survey reduced to the few hundred rows that the likelihood has to evaluate.

People of one age and result share a row. Exact ages seldom repeat, but within a short interval the log
probability of a result is a smooth function of age, so its sum over any number of people equals, up to
sixth-order terms, a weighted sum over three ages: the Gaussian quadrature rule of those people's ages.
Very many titres are likewise interpolated from a grid of three values in each small cell of age and titre.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..data.age_classes import class_of, merged, subdivide
from ..data.serology import Serology, distinct_rows

_ORDER = 3
_NARROW_BAND = 0.02  # years; up to a week, the midpoint is as good as the average


_MANY_TITRES, _TITRE_CELLS = 5000, 40
_ROUGH_AGES = (2, 5, 7, 10, 12, 15, 20, 25, 30, 35, 40, 50, 60, 70)


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Rows like a `Serology`'s, with weighted counts. `expand` interpolates their values to the survey's rows."""

    lower: np.ndarray
    upper: np.ndarray
    results: np.ndarray
    count: np.ndarray
    expand: sparse.csr_array
    year: np.ndarray | None = None
    titres: np.ndarray | None = None

    @classmethod
    def exact(cls, sera: Serology) -> "Rows":
        return cls(
            lower=sera.lower,
            upper=sera.upper,
            results=sera.results,
            count=sera.weighted_count,
            expand=sparse.eye_array(len(sera.count), format="csr"),
            year=sera.year,
            titres=sera.titres,
        )

    @classmethod
    def reduced(
        cls, sera: Serology, breaks: np.ndarray, starts: Sequence[float], titres: bool = False, rough: bool = False
    ) -> "Rows":
        """`breaks` are where the hazard may jump, and `starts` where each infection's prevalence leaves zero.

        Unless `titres`, only the results are kept apart. If `rough`, the intervals are long and ignore the breaks.
        """
        rows = cls.exact(sera) if titres else replace(cls.exact(sera), titres=None)
        rows = rows._merged() if sera.columns else rows
        # The log prevalence is singular at each start, so the intervals shrink towards it.
        graded = np.add.outer(starts, 1.5 ** np.arange(-12, 3))
        edges = merged(subdivide(breaks, 1.0), graded, low=breaks[0], high=breaks[-1])
        if rough:
            edges = merged(np.add.outer(starts, (0, 0.1, 0.5)), _ROUGH_AGES, low=breaks[0], high=breaks[-1])
        if not titres:
            return rows._by_gauss_rules(edges)
        if rough:
            return rows._on_titre_grid(edges, _TITRE_CELLS // 3)
        return rows._on_titre_grid(edges, _TITRE_CELLS) if len(rows.count) >= _MANY_TITRES else rows

    def _taken(self, source: np.ndarray, mapping: Any, **changes: Any) -> "Rows":
        """Rows like those at `source`, whose values give these rows' through `mapping`."""
        arrays = {name: getattr(self, name) for name in ("lower", "upper", "results", "year", "titres")}
        taken: dict[str, Any] = {name: None if x is None else x[source] for name, x in arrays.items()}
        return Rows(**taken | {"count": mapping.T @ self.count} | changes, expand=self.expand @ mapping)

    def _merged(self) -> "Rows":
        first, row = distinct_rows(self.lower, self.upper, self.results, self.year, self.titres)
        return self._taken(first, sparse.csr_array((np.ones(len(row)), (np.arange(len(row)), row))))

    def _by_gauss_rules(self, edges: np.ndarray) -> "Rows":
        point = self.upper - self.lower < _NARROW_BAND
        age = np.where(point, (self.lower + self.upper) / 2, self.lower)
        year = 0 if self.year is None else np.unique(self.year, return_inverse=True)[1]
        outcome = (self.results + 1) @ 3 ** np.arange(self.results.shape[1])
        key = np.where(point, 1 + (year * len(edges) + class_of(edges, age)) * 9 + outcome, 0)
        crowded = np.bincount(key) > _ORDER
        crowded[0] = False
        kept, members = np.flatnonzero(~crowded[key]), np.flatnonzero(crowded[key])
        if not len(members):
            return self
        group = (np.cumsum(crowded) - 1)[key[members]]
        nodes, weights, basis = _gauss_rules(group, age[members], self.count[members])
        example = np.empty(len(nodes), int)
        example[group] = members
        columns = len(kept) + _ORDER * group[:, None] + np.arange(_ORDER)
        places = (np.r_[kept, np.repeat(members, _ORDER)], np.r_[np.arange(len(kept)), columns.ravel()])
        return self._taken(
            np.r_[kept, np.repeat(example, _ORDER)],
            sparse.csr_array((np.r_[np.ones(len(kept)), basis.ravel()], places)),
            lower=np.r_[self.lower[kept], nodes.ravel()],
            upper=np.r_[self.upper[kept], nodes.ravel()],
            count=np.r_[self.count[kept], weights.ravel()],
        )

    def _on_titre_grid(self, edges: np.ndarray, count: int) -> "Rows":
        if self.titres is None or self.titres.shape[1] > 1:
            return self
        low, high = self.titres[:, 0].T
        measured, point = low == high, self.lower == self.upper
        cells = np.linspace(low[measured].min(), low[measured].max() + 1e-9, count + 1) if measured.any() else edges
        (age_cell, ages, by_age), (cell, values, by_titre) = (
            _lagrange(edges, self.lower, point),
            _lagrange(cells, low, measured),
        )
        ends = [np.where(point, age_cell, x) for x in (self.lower, self.upper)] + [
            np.where(measured, cell, x) for x in (low, high)
        ]
        first, group = distinct_rows(*ends, point, measured, self.year)
        # Node (i, j) of a group has its ith age and jth titre. What is not interpolated uses node 0 alone.
        basis = (by_age[:, :, None] * by_titre[:, None, :]).reshape(len(group), -1)
        row, node = np.nonzero(basis)
        used, column = np.unique(group[row] * _ORDER**2 + node, return_inverse=True)
        if 2 * len(used) > len(group):
            return self
        source, i, j = first[used // _ORDER**2], used % _ORDER**2 // _ORDER, used % _ORDER
        age, titre = ages[age_cell[source], i], values[cell[source], j]
        return self._taken(
            source,
            sparse.csr_array((basis[row, node], (row, column))),
            lower=np.where(point[source], age, self.lower[source]),
            upper=np.where(point[source], age, self.upper[source]),
            titres=np.where(measured[source, None, None], titre[:, None, None], self.titres[source]),
        )


def _lagrange(edges: np.ndarray, x: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each value's cell, each cell's Gauss-Legendre nodes, and each chosen value's weights on those of its cell."""
    nodes, cell = (np.polynomial.legendre.leggauss(_ORDER)[0] + 1) / 2, class_of(edges, x)
    inside = np.where(chosen, x - edges[cell], 0.0) / np.diff(edges)[cell]
    weights = np.vander(inside, _ORDER) @ np.linalg.inv(np.vander(nodes, _ORDER))
    return (
        cell,
        edges[:-1, None] + np.outer(np.diff(edges), nodes),
        np.where(chosen[:, None], weights, np.eye(_ORDER)[0]),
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
