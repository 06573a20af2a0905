"""A force of infection that is constant within age classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..assembly.foi import RATE_PRIOR, Foi, step_hazard
from ..assembly.kit import Kit
from ..data.age_classes import check_breaks, class_labels, merged
from ..data.alignment import check_start
from ..data.study import Study, check_covered
from ..storage.records import stored
from ..transmission.susceptibility import Cumulative

# With linked rates, log λ changes by this sd while age + 2 grows by a factor e: by about 0.7 between a child's
# five-year classes, and 0.25 between an adult's. Equilibria of real contact matrices change by less.
WALK_SPREAD = 0.8


@stored("PiecewiseFoi")
@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseFoi(Foi):
    """λ(a) = rate_j, per year, between `breaks`. Classes older than every serum get no parameter."""

    breaks: Any = (0, 2, 5, 10, 15, 20, 30, np.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(breaks=check_breaks(self.breaks))

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR)}

    def classes(self, study: Study) -> np.ndarray:
        check_start(self.breaks, study, "the force of infection")
        check_covered(study.serology, self.breaks[-1], "the force of infection")
        return merged(super().classes(study), self.breaks, low=0.0, high=study.population.top)

    def in_words(self) -> str:
        starts = ", ".join(f"{x:g}" for x in self.breaks[:-1])
        return f"The force of infection was constant within classes that start at ages {starts}."

    def hazard(self, kit: Kit) -> Cumulative:
        seen = np.searchsorted(self.breaks, kit.study.oldest(kit.position))
        breaks = merged(
            self.breaks[:seen], low=kit.start, high=min(self.breaks[min(seen, len(self.breaks) - 1)], kit.breaks[-1])
        )
        ages = [f"{a:g} to {b:g}" for a, b in zip(breaks[:-1], breaks[1:], strict=True)]
        walk = (
            WALK_SPREAD * np.sqrt(np.diff(np.log((breaks[:-1] + breaks[1:]) / 2 + 2.0))) if kit.linked_rates else None
        )
        rates = kit.parameter(
            "rate", RATE_PRIOR, start=kit.crude_foi(), labels=class_labels(breaks), ages=ages, walk=walk, level=True
        )
        return step_hazard(breaks, rates)
