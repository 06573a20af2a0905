"""What a vaccination programme does in the long run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..engine.jit import Array
from ..errors import check_choice, warning_codes
from ..report.formats import json_ready
from ..report.plots import flagged
from ..report.vaccination_plots import plot_shift
from ..report.view import Section, View
from ..storage.records import stored
from ..text import headcount, probability
from .burden import LONG_RUN, ProgrammeResult, burden_weights, chance_worse, quantile_columns
from .estimate import Estimate

STAGES = ("before", "after")
SHOWN_BANDS = (0, 5, 15, 25, 45, np.inf)


@stored("Impact")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Impact(ProgrammeResult):
    """The endemic equilibrium before a programme and long after it began. Made by `fit.impact`.

    The draws have the axes stage (before, after) and draw, and `infection_draws` also the year of age. Infections are
    per year in the whole population, and include reinfections.
    """

    age_draws: Array
    infection_draws: Array

    def _stage(self, stage: str) -> int:
        return STAGES.index(check_choice("stage", stage, STAGES))

    def r(self, stage: str = "after", level: float = 0.95) -> Estimate:
        """The reproduction number where the only immunity is from the vaccine. Before, it is R0."""
        return Estimate.of(self.r_draws[self._stage(stage)], level, self.warnings)

    @property
    def probability_eliminated(self) -> float:
        """The posterior probability that the programme brings R to 1 or below."""
        return float(self._eliminated()[1])

    def mean_age(self, stage: str = "after", level: float = 0.95) -> Estimate:
        """The mean age at infection in years, over the draws in which the infection persists."""
        return Estimate.of(self.age_draws[self._stage(stage)], level, self.warnings)

    def _burden_draws(self, ages: Iterable[float], weights: Any) -> Array:
        return self.infection_draws @ burden_weights(ages, weights, self.infection_draws.shape[2])[0]

    def infections(
        self, ages: Iterable[float] = (0, np.inf), weights: Any = None, stage: str = "after", level: float = 0.95
    ) -> Estimate:
        """The yearly infections between `ages`. With `weights`, each band of ages counts that many times."""
        return Estimate.of(self._burden_draws(ages, weights)[self._stage(stage)], level, self.warnings)

    def probability_worse(self, ages: Iterable[float] = (0, np.inf), weights: Any = None) -> float:
        """The posterior probability that the programme raises those infections."""
        return float(chance_worse(self._burden_draws(ages, weights))[1])

    def by_age(self) -> pd.DataFrame:
        """The yearly infections in each year of age, before and after: posterior median and 95% interval."""
        columns = {
            f"{stage}_{name}": values
            for stage, draws in zip(STAGES, self.infection_draws, strict=True)
            for name, values in quantile_columns(draws.T).items()
        }
        return pd.DataFrame(columns).rename_axis("age")

    def plot(self) -> Any:
        """The yearly infections by age, before and after."""
        return flagged(plot_shift(self.by_age(), self.infection), warning_codes(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, as in the JSON of `bayes-r0 run`."""
        quantities = {"r": self.r_draws, "mean_age": self.age_draws, "infections": self.infection_draws.sum(axis=2)}
        stages = {
            name: pd.DataFrame(quantile_columns(draws), STAGES).to_dict("index") for name, draws in quantities.items()
        }
        more = {"probability_eliminated": self.probability_eliminated, "by_age": self.by_age().to_dict("list")}
        return json_ready(self._fields() | stages | more)

    def view(self) -> View:
        edges = [age for age in SHOWN_BANDS if not self.infection_draws.shape[2] <= age < np.inf]
        bands = {"All ages": (0, np.inf)} | {
            f"{a} and over" if np.isinf(b) else f"{a} to {b - 1}": (a, b)
            for a, b in zip(edges[:-1], edges[1:], strict=True)
        }
        rows = {
            label: [
                *(self.infections(ages, stage=stage).in_words(headcount) for stage in STAGES),
                probability(self.probability_worse(ages)),
            ]
            for label, ages in bands.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["Before", "After", "Chance of a rise"])
        headline = [
            self.programme.describe(),
            f"The reproduction number goes from {self.r('before').in_words()} to {self.r().in_words()}. The chance"
            f" that the infection is eliminated is {probability(self.probability_eliminated)}.",
        ]
        if self.probability_eliminated < 1:
            headline.append(
                f"If it persists, the mean age at infection goes from {self.mean_age('before').in_words()} to"
                f" {self.mean_age().in_words()} years."
            )
        section = Section("Infections a year, with 95% intervals", [*self.notes], table.rename_axis("Age"))
        return View(f"The programme against {self.infection}", [*headline, LONG_RUN], self.warnings, [section])
