"""The burden at some ages, against the coverage of a programme."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..data.age_classes import check_breaks
from ..engine.jit import Array
from ..errors import Caution, InputError, check_number, warning_codes
from ..report.display import Displayed
from ..report.formats import json_ready
from ..report.plots import flagged
from ..report.vaccination_plots import plot_burden
from ..report.view import Section, View
from ..storage.netcdf import write_record
from ..storage.records import stored
from ..text import headcount, probability
from ..vaccination.programme import Programme
from .estimate import Estimate

LONG_RUN = (
    "These are long-run equilibria, which take decades to reach, and not the first years of a programme. In those,"
    " infections usually fall further, and can then rebound in outbreaks."
)


def burden_weights(ages: Iterable[float], weights: Any, years: int) -> tuple[Array, str]:
    """The weight of an infection in each of `years` years of age, and what is counted, in words."""
    edges = check_breaks(ages, "ages")
    given = np.ones(len(edges) - 1) if weights is None else np.ravel(weights)
    if len(given) != len(edges) - 1:
        raise InputError(
            f"There are {len(given)} weights for {len(edges) - 1} bands of age. Give ages with both ends, as in"
            " ages=[15, 25, 45], weights=[0.03, 0.06]."
        )
    if edges[0] >= years:
        raise InputError(f"The ages start at {edges[0]:g}, but the population ends at {years}. Give them in years.")
    given = np.array([check_number("A weight", x) for x in given.tolist()])
    overlap = np.diff(np.clip(edges[:, None] - np.arange(years), 0, 1), axis=0)
    span = f"from age {edges[0]:g}" + f" until {edges[-1]:g}" * bool(np.isfinite(edges[-1]))
    return given @ overlap, f"{'infections' if weights is None else 'weighted infections'} {span}"


def quantile_columns(draws: Array) -> dict[str, Array]:
    """The median and 95% interval over the last axis."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an eliminated infection has no mean age
        return dict(zip(("median", "lower", "upper"), np.nanquantile(draws, (0.5, 0.025, 0.975), axis=-1), strict=True))


def chance_worse(draws: Array) -> Array:
    """For each row, the share of draws that exceed those of the first row by more than the solver's error."""
    known = draws[:, ~np.isnan(draws).any(axis=0)]
    return np.sum(known > known[0] * (1 + 1e-6), axis=1) / (known.shape[1] or np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProgrammeResult(Displayed):
    """What the results of a programme share. `r_draws` has a row for each equilibrium, the first with no vaccine."""

    programme: Programme
    infection: str
    r_draws: Array
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...]

    def _eliminated(self) -> Array:
        return np.sum(self.r_draws <= 1, axis=1) / np.maximum(np.sum(~np.isnan(self.r_draws), axis=1), 1)

    def _fields(self) -> dict[str, Any]:
        cautions = [{"code": x.code, "text": str(x)} for x in self.warnings]
        return {"infection": self.infection, "programme": asdict(self.programme), "warnings": cautions}

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `load` opens."""
        write_record(self, {}, path)


@stored("Burden")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Burden(ProgrammeResult):
    """The long-run yearly burden at each coverage of the first dose. Made by `fit.burden`.

    The draws have the axes coverage and draw. `subject` says what is counted.
    """

    subject: str
    coverages: Array
    burden_draws: Array

    @property
    def table(self) -> pd.DataFrame:
        """By coverage: the burden's median and 95% interval, and the chances that it rises and that infection ends."""
        chances = {"probability_worse": chance_worse(self.burden_draws), "probability_eliminated": self._eliminated()}
        return pd.DataFrame(quantile_columns(self.burden_draws) | chances, pd.Index(self.coverages, name="coverage"))

    def plot(self) -> Any:
        """The burden against coverage, and the chance that the programme makes it worse."""
        figure = plot_burden(self.table, self.subject, self.programme.doses[0].coverage)
        return flagged(figure, warning_codes(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, as in the JSON of `bayes-r0 run`."""
        return json_ready(self._fields() | {"subject": self.subject, "table": self.table.reset_index().to_dict("list")})

    def view(self) -> View:
        table, planned = self.table, self.programme.doses[0].coverage
        harmful = table.index[table["probability_worse"] > 0.5]
        headline = [
            f"At the planned coverage of {100 * planned:.3g}%, the chance that the programme raises the {self.subject}"
            f" is {probability(table['probability_worse'][planned])}.",
            f"A rise is more likely than not at coverages from {harmful.min():.0%} to {harmful.max():.0%}."
            if len(harmful)
            else "At no coverage is a rise more likely than not.",
            LONG_RUN,
        ]
        shown = table[np.isin(np.round(100 * table.index), (0, 20, 40, 60, 70, 80, 90, 100)) | (table.index == planned)]
        columns = {
            "A year (95% interval)": [Estimate(*x).in_words(headcount) for x in shown.to_numpy()[:, :3]],
            "Chance of a rise": list(map(probability, shown["probability_worse"])),
            "Chance of elimination": list(map(probability, shown["probability_eliminated"])),
        }
        index = pd.Index([f"{100 * x:.3g}%" for x in shown.index], name="Coverage")
        section = Section(
            f"The {self.subject}, by coverage of the first dose", self.notes, pd.DataFrame(columns, index)
        )
        return View(f"The burden of {self.infection}", headline, self.warnings, [section])
