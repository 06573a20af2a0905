"""Surveys that a model would produce: from given parameters, from the prior, or from the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..assembly.assembled import AssembledModel
from ..data.serology import MISSING, Serology
from ..engine.jit import Array
from ..observation.base import outcomes
from .draws import at_draws

_CHUNK = 20_000


def outcome_chances(assembled: AssembledModel, values: Mapping[str, Array], lower: Array, upper: Array) -> Array:
    """The chance of each of `outcomes`. Axes: draw, age, outcome."""
    cells = outcomes(len(assembled.study.infections))
    parts = []
    for start in range(0, len(lower), _CHUNK):
        low, high = (np.repeat(x[start : start + _CHUNK], len(cells)) for x in (lower, upper))
        graph = assembled.observation.chance(low, high, np.tile(cells, (len(low) // len(cells), 1)))
        parts.append(at_draws(assembled, [graph], values)[0])
    chances = np.clip(np.hstack(parts).reshape(-1, len(lower), len(cells)), 0.0, None)
    return chances / chances.sum(axis=2, keepdims=True)


@dataclass(frozen=True)
class AgeGroups:
    """Who was tested for what: `people[g]` of ages `lower[g]` to `upper[g]`, for the infections `tested[g]`."""

    lower: Array
    upper: Array
    tested: Array
    people: Array
    positive: Array

    @classmethod
    def of(cls, serology: Serology) -> "AgeGroups":
        group = serology.age_groups()
        first = np.unique(group, return_index=True)[1]
        people = np.bincount(group, serology.count).astype(int)
        positive = np.column_stack([np.bincount(group, serology.count * (x == 1)) for x in serology.results.T])
        tested = serology.results[first] != MISSING
        return cls(serology.lower[first], serology.upper[first], tested, people, positive.astype(int))

    def replicate(self, assembled: AssembledModel, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """Counts of each outcome, as if everyone had every test. Axes: draw, group, outcome."""
        chances = outcome_chances(assembled, values, self.lower, self.upper)
        if assembled.observation.dispersion is not None:
            dispersion = at_draws(assembled, [assembled.observation.dispersion], values)[0][:, None, None]
            shape = np.maximum(chances * (1.0 - dispersion) / dispersion, 1e-300)
            # Gamma variates of a small shape underflow, so the Dirichlet is drawn on the log scale.
            log = np.log(rng.gamma(shape + 1.0)) + np.log(rng.uniform(size=shape.shape)) / shape
            chances = np.exp(log - log.max(axis=2, keepdims=True))
        return rng.multinomial(self.people, chances / chances.sum(axis=2, keepdims=True))

    def survey(self, counts: Array, names: tuple[str, ...], note: str) -> Serology:
        """One replicate as a survey."""
        cells = outcomes(self.tested.shape[1])
        results = np.where(self.tested[:, None, :], cells, MISSING).reshape(-1, cells.shape[1])
        lower, upper = (np.repeat(x, len(cells)) for x in (self.lower, self.upper))
        return Serology.from_rows(lower, upper, results, counts.ravel(), names, notes=[note])

    def groups(
        self, assembled: AssembledModel, values: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[Any, Any]:
        """The replicated and the observed positives, as ArviZ groups."""
        positive = self.replicate(assembled, values, rng) @ outcomes(self.tested.shape[1]) * self.tested
        dims = ("group", "infection")
        coords = {
            "infection": [infection.name for infection in assembled.study.infections],
            "age_from": ("group", self.lower),
            "age_to": ("group", self.upper),
        }
        axes = {"chain": [0], "draw": np.arange(len(positive))}
        # ArviZ looks for a replicate of every observed variable, so the people tested are a coordinate.
        tested = {"tested": (dims, self.people[:, None] * self.tested)}
        replicated = xr.Dataset({"positive": (("chain", "draw", *dims), positive[None])}, coords | axes)
        return replicated, xr.Dataset({"positive": (dims, self.positive)}, coords | tested)
