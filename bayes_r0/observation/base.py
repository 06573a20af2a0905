"""What all observation models share: the test's errors, and the outcomes that a person can have."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..data.serology import MISSING, NEGATIVE, POSITIVE, Serology
from ..data.study import Study
from ..discovery import import_folder
from ..engine.kernel import Tensor
from ..errors import InputError
from ..transmission.frailty import Susceptible
from ..transmission.susceptibility import Susceptibility
from .rows import Rows

IMPOSSIBLE = 1e-300
OBSERVED_NAME = "serology"
OBSERVATION_MODELS: dict[str, type["ObservationModel"]] = {}


class Assay(NamedTuple):
    """One infection's test."""

    sensitivity: Tensor
    specificity: Tensor

    def positive(self, susceptible: Tensor) -> Tensor:
        """The chance of a positive result: se - (se + sp - 1)·S."""
        return self.sensitivity - (self.sensitivity + self.specificity - 1.0) * susceptible


def outcomes(infections: int) -> np.ndarray:
    """The possible results: + and -, or ++, +-, -+ and --."""
    return np.array(list(product((1, 0), repeat=infections)))


def result_chance(s: Susceptible, assays: Sequence[Assay], results: np.ndarray) -> Tensor:
    """The chance of each row's results, given its chances of being susceptible. A missing result is summed over."""
    base, slope = [], []
    for assay, result in zip(assays, results.T, strict=True):
        sign = (result == POSITIVE).astype(float) - (result == NEGATIVE)
        base.append((result != POSITIVE).astype(float) + sign * assay.sensitivity)
        slope.append(-sign * (assay.sensitivity + assay.specificity - 1.0))
    return mixed(s, base, slope)


def mixed(s: Susceptible, base: Sequence[Tensor], slope: Sequence[Tensor]) -> Tensor:
    """The expectation of Π_k (base_k + slope_k · [susceptible to infection k])."""
    if s.both is None:
        return s.each[0] * slope[0] + base[0]
    singles = s.each[0] * (slope[0] * base[1]) + s.each[1] * (base[0] * slope[1])
    return singles + s.both * (slope[0] * slope[1]) + base[0] * base[1]


class ObservationModel:
    """Turns the chance of being susceptible into the likelihood of a survey.

    A subclass with a `name` is offered as `likelihood=name` by every estimator. It defines `terms` and `observe`,
    and declares its own parameters in `prepare`. One that `takes` a survey is chosen for it by default.
    `unit` says what one observation is.

    The likelihood is `weights` @ `pointwise`. By default it has an entry for each of `rows`, the survey's reduced
    form, which is weighted by its people.
    """

    name: ClassVar[str]
    unit: ClassVar[str] = "person"
    dispersion: Tensor | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            OBSERVATION_MODELS[cls.name] = cls

    @classmethod
    def takes(cls, serology: Serology) -> bool:
        """Whether this kind of measurement needs this model."""
        return False

    def __init__(
        self, study: Study, susceptibility: Susceptibility, assays: Sequence[Assay], parameter: Callable[..., Tensor]
    ) -> None:
        self.study, self.serology, self.susceptibility, self.assays = study, study.serology, susceptibility, assays
        self.rows = self.prepare(parameter)
        self._susceptible = susceptibility.at(self.rows.lower, self.rows.upper, self.rows.year)
        self.pointwise = self.with_assays(self.assays)

    def prepare(self, parameter: Callable[..., Tensor]) -> Rows:
        """Declare any parameters, with `parameter(name, prior, bounds, start=)`, and return the rows to evaluate."""
        return Rows.reduced(
            self.serology, self.susceptibility.breaks, self.susceptibility.starts, rough=self.susceptibility.rough
        )

    def terms(self, susceptible: Susceptible, assays: Sequence[Assay], rows: Rows) -> Tensor:
        """The log-likelihood of one unit, for each row or group of rows."""
        raise NotImplementedError

    def observe(self) -> Tensor:
        """Add the survey to the current PyMC model as an observed variable, with one entry for each unit."""
        raise NotImplementedError

    @property
    def weights(self) -> np.ndarray:
        return self.rows.count

    def with_assays(self, assays: Sequence[Assay]) -> Tensor:
        """`pointwise`, had the tests been other ones."""
        return self.terms(self._susceptible, assays, self.rows)

    def by_record(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values of `pointwise` carried to the survey's own rows, with the units in each."""
        sera = self.serology
        return self.rows.expand @ values * (sera.weighted_count / sera.count), sera.count.astype(float)

    def exact(self) -> tuple[Tensor, np.ndarray]:
        """Like `pointwise`, for the survey's own rows, with the units in each."""
        rows = Rows.exact(self.serology)
        return self.terms(
            self.susceptibility.at(rows.lower, rows.upper, rows.year), self.assays, rows
        ), self.serology.count

    def assays_at(self, lower: np.ndarray, upper: np.ndarray) -> Sequence[Assay]:
        """The tests as they behave at these ages."""
        return self.assays

    def chance(
        self, lower: np.ndarray, upper: np.ndarray, results: np.ndarray, year: np.ndarray | None = None
    ) -> Tensor:
        """The chance of these results at these ages."""
        return result_chance(self.susceptibility.at(lower, upper, year), self.assays_at(lower, upper), results)

    def cell_chances(self, sera: Any, tested: np.ndarray, true: bool = False) -> Tensor:
        """The chance of each of `outcomes` (columns) in each row of `sera`, which has `lower`, `upper` and `year`.

        A test that was not done counts as negative. If `true`, it is the chance of having antibodies.
        """
        cells = outcomes(tested.shape[1])
        results = np.where(tested[:, None], cells, MISSING).reshape(-1, cells.shape[1])
        possible = np.all(tested[:, None] | (cells == NEGATIVE), axis=2).astype(float)
        lower, upper = np.repeat(sera.lower, len(cells)), np.repeat(sera.upper, len(cells))
        year = None if sera.year is None else np.repeat(sera.year, len(cells))
        assays = [Assay(1.0, 1.0)] * len(self.assays) if true else self.assays_at(lower, upper)
        chances = result_chance(self.susceptibility.at(lower, upper, year), assays, results)
        return pt.maximum(chances.reshape(possible.shape) * possible, IMPOSSIBLE)

    def check(self, at_draws: Callable[[list[Tensor]], list[np.ndarray]]) -> list[str]:
        """Warnings and notes on the measurement itself, given a way to evaluate graphs at the results."""
        return []


def observation_model(name: str, serology: Serology) -> type[ObservationModel]:
    """The model that an estimator's `likelihood` means for this survey."""
    import_folder("observation")
    special_kinds = [kind for kind in OBSERVATION_MODELS.values() if kind.takes(serology)]
    chosen = OBSERVATION_MODELS[name]
    if special_kinds and name != "multinomial" and chosen not in special_kinds:
        raise InputError(f"likelihood={name!r} is for yes-or-no results, and these sera are {special_kinds[0].name}.")
    return special_kinds[0] if special_kinds and name == "multinomial" else chosen


def outcome_numbers(results: np.ndarray) -> np.ndarray:
    """Each row's place among `outcomes`, with a missing result as negative."""
    return (results != POSITIVE) @ 2 ** np.arange(results.shape[1])[::-1]


def draw_cells(chances: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Each person's place among `outcomes`, from their chances (rows) and a uniform number."""
    return np.minimum(np.sum(uniform[:, None] > np.cumsum(chances, axis=1), axis=1), chances.shape[1] - 1)
