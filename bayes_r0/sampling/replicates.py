"""Surveys that a model would produce: from given parameters, from the prior, or from the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..assembly.assembled import AssembledModel
from ..data.serology import MISSING, Serology, distinct_rows
from ..data.titres import first_cut, typical
from ..engine.jit import Array
from ..engine.settings import double_precision
from ..errors import MAX_ROWS, check_count
from ..observation.base import draw_cells, outcomes
from ..observation.titres import Titres, draw_titres
from .draws import at_draws

_CHUNK = 20_000


@double_precision()
def outcome_chances(
    assembled: AssembledModel,
    values: Mapping[str, Array],
    lower: Array,
    upper: Array,
    year: Array | None = None,
    true: bool = False,
) -> Array:
    """The chance of each of `outcomes`, by the tests or in `true` fact. Axes: draw, age, outcome."""
    (first, index), parts = distinct_rows(lower, upper, year), []
    for rows in np.array_split(first, len(first) // _CHUNK + 1):
        ages = SimpleNamespace(lower=lower[rows], upper=upper[rows], year=None if year is None else year[rows])
        graph = assembled.observation.cell_chances(ages, np.ones((len(rows), len(assembled.kits)), bool), true)
        parts.append(at_draws(assembled, [graph], values)[0])
    chances = np.concatenate(parts, axis=1)
    return (chances / chances.sum(axis=2, keepdims=True))[:, index]


def survey_of_people(
    assembled: AssembledModel, values: Mapping[str, Array], clustering: float, rng: np.random.Generator
) -> Serology:
    """One survey with the study's own weights, clusters and strata, and with titres if it has those.

    Each person's result follows a standard normal, of whose variance the share `clustering` belongs to their cluster.
    That leaves the prevalence at each age as the model has it.
    """
    sera, observation = assembled.study.serology, assembled.observation
    check_count("The people in a simulated survey with titres or a design", sera.n, high=MAX_ROWS)
    row, latent = np.repeat(np.arange(len(sera.count)), sera.count), rng.normal(size=sera.n)
    if sera.cluster is not None:
        unit = distinct_rows(sera.cluster, sera.stratum)[1]
        latent = np.sqrt(1 - clustering) * latent + np.sqrt(clustering) * rng.normal(size=unit.max() + 1)[unit[row]]
    titres, columns = isinstance(observation, Titres), {name: x[row] for name, x in sera.columns.items()}
    cell = draw_cells(
        outcome_chances(assembled, values, sera.lower, sera.upper, sera.year, titres)[0][row], special.ndtr(latent)
    )
    results, tested, scales = outcomes(len(assembled.kits))[cell], sera.results[row] != MISSING, list(sera.scales)
    if isinstance(observation, Titres):
        mean, sd, skew = (x[0][row] for x in at_draws(assembled, observation.by_status(sera), values))
        z = draw_titres(cell, mean, sd, skew, rng)
        bounds = np.stack([scale.recorded(x) for scale, x in zip(scales, z.T, strict=True)], axis=1)
        scales = [replace(x, cut=first_cut(bounds[:, k], np.ones(sera.n))) for k, x in enumerate(scales)]
        results, columns["titres"] = (
            typical(bounds) > [x.cut for x in scales],
            np.where(tested[..., None], bounds, np.nan),
        )
    results = np.where(tested, results, MISSING)
    more: dict[str, Any] = {"scales": scales, **columns}
    return Serology.from_rows(sera.lower[row], sera.upper[row], results, np.ones(sera.n), sera.names, **more)


@dataclass(frozen=True)
class AgeGroups:
    """Who was tested for what: `people[g]` of ages `lower[g]` to `upper[g]`, for the infections `tested[g]`."""

    lower: Array
    upper: Array
    tested: Array
    people: Array
    positive: Array
    year: Array | None

    @classmethod
    def of(cls, serology: Serology) -> "AgeGroups":
        group = serology.age_groups()
        first = np.unique(group, return_index=True)[1]
        people = np.bincount(group, serology.count).astype(int)
        positive = np.column_stack([np.bincount(group, serology.count * (x == 1)) for x in serology.results.T])
        tested = serology.results[first] != MISSING
        return cls(
            lower=serology.lower[first],
            upper=serology.upper[first],
            tested=tested,
            people=people,
            positive=positive.astype(int),
            year=None if serology.year is None else serology.year[first],
        )

    def replicate(self, assembled: AssembledModel, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """Counts of each outcome, as if everyone had every test. Axes: draw, group, outcome."""
        chances = outcome_chances(assembled, values, self.lower, self.upper, self.year)
        if assembled.observation.dispersion is not None:
            dispersion = at_draws(assembled, [assembled.observation.dispersion], values)[0][:, None, None]
            shape = np.maximum(chances * (1.0 - dispersion) / dispersion, 1e-300)
            # Gamma variates of a small shape underflow, so the Dirichlet is drawn on the log scale.
            log = np.log(rng.gamma(shape + 1.0)) + np.log(rng.uniform(size=shape.shape)) / shape
            chances = np.exp(log - log.max(axis=2, keepdims=True))
        return rng.multinomial(self.people, chances / chances.sum(axis=2, keepdims=True))

    def survey(self, counts: Array, names: tuple[str, ...]) -> Serology:
        """One replicate as a survey."""
        cells = outcomes(self.tested.shape[1])
        results = np.where(self.tested[:, None, :], cells, MISSING).reshape(-1, cells.shape[1])
        lower, upper, year = (x if x is None else np.repeat(x, len(cells)) for x in (self.lower, self.upper, self.year))
        return Serology.from_rows(lower, upper, results, counts.ravel(), names, year=year)

    def groups(
        self, assembled: AssembledModel, values: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Any, Any]:
        """The replicated and the observed positives, as ArviZ groups."""
        positive = self.replicate(assembled, values, rng) @ outcomes(self.tested.shape[1]) * self.tested
        dims = ("group", "infection")
        coords: dict[str, Any] = {
            "infection": [infection.name for infection in assembled.study.infections],
            "age_from": ("group", self.lower),
            "age_to": ("group", self.upper),
        }
        coords |= {} if self.year is None else {"year": ("group", self.year)}
        axes = {"chain": [0], "draw": np.arange(len(positive))}
        # ArviZ looks for a replicate of every observed variable, so the people tested are a coordinate.
        tested = {"tested": (dims, self.people[:, None] * self.tested)}
        replicated = xr.Dataset({"positive": (("chain", "draw", *dims), positive[None])}, coords | axes)
        return replicated, xr.Dataset({"positive": (dims, self.positive)}, coords | tested)
