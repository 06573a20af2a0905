"""Contact matrices with a stated unit and orientation."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..errors import Caution, InputError, check_choice, check_flag
from ..storage.records import set_fields, stored
from ..text import listing
from .age_classes import check_breaks, class_labels
from .countries import prem_matrix
from .population import Population

SHOWN_DRAWS, SHOWN_OPEN_YEARS = 400, 10.0
UNITS = ("per_person", "per_capita")


def checked_matrices(values: Any, axes: int, breaks: Any, unit: Any, rows: Any) -> tuple[np.ndarray, np.ndarray]:
    """Valid values with participants in rows, and valid breaks."""
    if unit is None:
        raise InputError(
            "Say what the matrix holds: unit='per_person' for a participant's daily contacts with a whole age"
            " class, or unit='per_capita' for those with one given person of it."
        )
    if rows is None:
        raise InputError("Say whose ages the matrix's rows are: rows='participant' or rows='contact'.")
    check_choice("unit", unit, UNITS)
    check_choice("rows", rows, ("participant", "contact"))
    edges = check_breaks(breaks)
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError("A contact matrix must hold numbers only. Read files with read_contact_matrix.") from None
    if array.ndim != axes or array.shape[-1] != array.shape[-2] or not array.size:
        expected = "square" if axes == 2 else "a stack of square matrices, with the draw as first axis"
        raise InputError(f"The contact matrix must be {expected}, but its shape is {array.shape}.")
    if array.shape[-1] != len(edges) - 1:
        raise InputError(
            f"The contact matrix has {array.shape[-1]} age classes, so breaks needs {array.shape[-1] + 1}"
            f" ages, including the end of the last class (inf if it is open), but it has {len(edges)}."
        )
    wrong = np.argwhere(~(np.isfinite(array) & (array >= 0)))
    if len(wrong):
        raise InputError(
            f"The contact matrix has {array[tuple(wrong[0])]} in row {wrong[0][-2] + 1}, column"
            f" {wrong[0][-1] + 1}. Contact rates cannot be negative or missing."
        )
    if not array.any(axis=(-2, -1)).all():
        raise InputError("The contact matrix holds only zeros. Check the file, and any filter of the contacts.")
    return (array if rows == "participant" else np.swapaxes(array, -1, -2)), edges


class Contacts:
    """What estimators need of contacts, whether they are one matrix or many draws of it."""

    breaks: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[Caution, ...]

    @property
    def draws(self) -> int:
        """The number of matrices that express the uncertainty; 0 if the contacts are fixed."""
        return 0

    def per_capita(self, population: Population | None = None, draw: int | None = None) -> np.ndarray:
        """c_ij, the daily contacts of a person in class i with one given person in class j.

        This is the mean matrix unless a draw is named.
        """
        raise NotImplementedError

    def per_person(self, population: Population, draw: int | None = None) -> np.ndarray:
        """m_ij = c_ij N_j, the daily contacts of a person in class i with all of class j."""
        return self.per_capita(population, draw) * population.sizes(self.breaks)

    def at_mean(self) -> "Contacts":
        """These contacts as one fixed matrix."""
        return self

    def describe(self) -> list[str]:
        raise NotImplementedError

    def plot(self, population: Population | None = None) -> Any:
        """A heat map of the mean contacts and, if there are draws, one of their uncertainty."""
        from ..report.contact_plots import plot_contacts

        population, breaks = population or getattr(self, "population", None), self.breaks
        end = max(population.top, breaks[-2] + 1) if population else breaks[-2] + SHOWN_OPEN_YEARS
        edges = np.where(np.isinf(breaks), end, breaks)
        # Any population serves for per-person contacts as given, and for a relative spread, where sizes cancel.
        people = population or Population.from_counts(edges, np.diff(edges))
        per_person = population is not None or getattr(self, "unit", "") == "per_person"
        mean = self.per_person(people) / np.diff(edges) if per_person else self.per_capita()
        chosen = np.unique(np.linspace(0, self.draws - 1, SHOWN_DRAWS).astype(int)) if self.draws > 1 else ()
        return plot_contacts(edges, mean, per_person, np.array([self.per_capita(people, k) for k in chosen]))

    def __repr__(self) -> str:
        return listing(f"{type(self).__name__}: ", self.describe(), self.warnings)


@stored("ContactMatrix")
@dataclass(frozen=True, eq=False, repr=False, init=False)
class ContactMatrix(Contacts):
    """Daily contacts between age classes. `values` always has participants in its rows.

    `unit` is "per_person" (with a whole class) or "per_capita" (with one given person of it). Per-person
    contacts are divided by the class sizes of `population`, by default the study's. With `reciprocal`, the
    total contacts from class i to j and from j to i are replaced by their mean. A matrix is `oriented` if this
    package made it, so that its rows cannot have been mistaken.
    """

    values: np.ndarray
    breaks: np.ndarray
    unit: str
    reciprocal: bool
    population: Population | None
    notes: tuple[str, ...]
    warnings: tuple[Caution, ...] = ()
    oriented: bool = False
    _axes = 2

    def __init__(
        self,
        values: Any,
        breaks: Iterable[float],
        *,
        unit: str | None = None,
        rows: str | None = None,
        reciprocal: bool = False,
        population: Population | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        array, edges = checked_matrices(values, self._axes, breaks, unit, rows)
        set_fields(
            self,
            values=array,
            breaks=edges,
            unit=unit,
            reciprocal=check_flag("reciprocal", reciprocal),
            population=population,
            notes=tuple(notes),
        )

    @classmethod
    def of_country(cls, country: str, setting: str = "all", *, reciprocal: bool = True) -> "ContactMatrix":
        """The synthetic matrix of Prem et al. (2021), or of 2017 where there is none. Needs the `countries` extra."""
        breaks, values, notes = prem_matrix(country, setting)
        matrix = cls(values, breaks, unit="per_person", rows="participant", reciprocal=reciprocal, notes=notes)
        return matrix.changed(oriented=True)

    def changed(self, **fields: Any) -> Self:
        """A copy with other values in these fields."""
        other = copy.copy(self)
        set_fields(other, **fields)
        return other

    def transposed(self) -> Self:
        """The matrix as it would have been read with the other choice of `rows`."""
        return self.changed(values=np.swapaxes(self.values, -1, -2))

    def _matrix(self, draw: int | None) -> np.ndarray:
        return self.values

    def per_capita(self, population: Population | None = None, draw: int | None = None) -> np.ndarray:
        rates = self._matrix(draw)
        if self.unit == "per_person":
            population = self.population or population
            if population is None:
                raise InputError("Per-person contacts need a population to become per-capita rates. Pass one.")
            sizes = population.sizes(self.breaks)
            rates = np.divide(rates, sizes, out=np.zeros_like(rates), where=sizes > 0)
        return (rates + rates.T) / 2 if self.reciprocal else rates

    def describe(self) -> list[str]:
        labels = class_labels(self.breaks)
        reciprocity = "reciprocity enforced" if self.reciprocal else "reciprocity not enforced"
        text = f"{len(labels)} age classes from {labels[0]} to {labels[-1]}, {self.unit} a day, {reciprocity}."
        return [text, *self.notes]


@stored("ContactStack")
class ContactStack(ContactMatrix):
    """Bootstrap or posterior draws of a matrix from another tool. Axes of `values`: draw, row, column."""

    _axes = 3

    @property
    def draws(self) -> int:
        return len(self.values)

    def at_mean(self) -> Contacts:
        options: dict[str, Any] = {"reciprocal": self.reciprocal, "population": self.population, "notes": self.notes}
        return ContactMatrix(self._matrix(None), self.breaks, unit=self.unit, rows="participant", **options)

    def _matrix(self, draw: int | None) -> np.ndarray:
        return self.values.mean(axis=0) if draw is None else self.values[draw]

    def describe(self) -> list[str]:
        first, *rest = super().describe()
        return [f"{self.draws:,} matrices of {first}", *rest]
