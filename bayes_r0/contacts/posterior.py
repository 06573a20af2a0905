"""A posterior of contact matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks.convergence import Diagnostics
from ..compat import inference_data
from ..data.contact_matrix import ContactMatrix, Contacts
from ..data.population import Population
from ..data.survey import ContactSurvey
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..errors import Caution
from ..results.arviz_groups import draw_groups
from ..sampling.draws import Draws
from ..sampling.nuts import Sampler
from ..storage.netcdf import write_record
from ..storage.records import stored
from .model import diary_model, log_rates
from .penalised_fit import PenalisedFit
from .surface import Penalty, Surface


@stored("ContactPosterior", penalised="pilot")
@dataclass(frozen=True, eq=False, repr=False)
class ContactPosterior(Contacts):
    """The result of `estimate_contacts`, accepted wherever a matrix is.

    It keeps the coefficients of each draw, and makes a matrix only when one is asked for. The per-capita
    rates belong to `population`, whichever population they are later used with.
    """

    survey: ContactSurvey
    population: Population
    method: str
    breaks: Array
    surface: Surface
    penalty: Penalty
    penalised: PenalisedFit
    posterior: Draws
    diagnostics: Diagnostics
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...]
    priors: Mapping[str, str]
    sampler: Sampler
    seed: int
    versions: Mapping[str, str]

    @property
    def pilot(self) -> PenalisedFit:
        """Another name for `penalised`, the fit that placed the sampler."""
        return self.penalised

    @property
    def _coefficients(self) -> Array:
        values = self.posterior.values["coefficients"]
        return values.reshape(-1, values.shape[2])

    @property
    def draws(self) -> int:
        return len(self._coefficients)

    @cached_property
    def _mean(self) -> Array:
        design, parts = self.surface.design(), np.array_split(self._coefficients, 1 + self.draws // 200)
        total = np.sum([np.exp(self.surface.offset + design @ part.T).sum(axis=1) for part in parts], axis=0)
        return (total / self.draws)[self.surface.cell]

    def per_capita(self, population: Population | None = None, draw: int | None = None) -> Array:
        return self._mean.copy() if draw is None else self.surface.rates(self._coefficients[draw])

    def per_person(self, population: Population | None = None, draw: int | None = None) -> Array:
        return super().per_person(population or self.population, draw)

    def mean(self) -> ContactMatrix:
        """The posterior mean as a fixed matrix, with no uncertainty."""
        notes = [f"The mean of a {self.method} posterior.", *self.notes]
        return ContactMatrix(
            self._mean,
            self.breaks,
            unit="per_capita",
            rows="participant",
            reciprocal=True,
            population=self.population,
            notes=notes,
        )

    def at_mean(self) -> Contacts:
        return self.mean()

    def submodel(self, prefix: str) -> Tensor:
        """Add the model of the diaries to the current PyMC model, and return its matrix c."""
        coefficients = diary_model(self.surface, self.penalty, self.penalised, prefix)
        return pt.exp(log_rates(self.surface, coefficients))[self.surface.cell]

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`."""
        with pm.Model(model=None) as model:
            diary_model(self.surface, self.penalty, self.penalised)
        return model

    @property
    def idata(self) -> Any:
        """The ArviZ data of the coefficients."""
        return inference_data(draw_groups(self.posterior))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which includes the diaries."""
        self.write(path)

    def write(self, path: str | PathLike[str], inputs: str = "") -> None:
        write_record(self, draw_groups(self.posterior), path, inputs)

    def describe(self) -> list[str]:
        first = (
            f"{self.draws:,} posterior draws of a {self.method}, reciprocal matrix with"
            f" {len(self.breaks) - 1} age classes from {self.breaks[0]:g} to {self.breaks[-1]:g};"
            f" {self.diagnostics}."
        )
        return [first, *self.notes]
