"""What R0 is for. Vaccination here protects a share `efficacy` of recipients fully and for life."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.ages import check_breaks
from ..engine.jit import Array
from ..errors import Caution, InputError, check_number
from ..estimators.base import Built
from ..transmission.eigen import dominant_eigenvalue
from .draws import Draws, at_draws
from .estimate import Estimate, announce

if TYPE_CHECKING:
    from ..data.study import Study


def _share(what: str, value: Any, above: bool = False) -> float:
    return check_number(f"{what}, a proportion,", value, 0, 1, above=above)


class Threshold:
    """The summaries that follow from draws of R0, for a fit or for an average of fits."""

    study: "Study"
    warnings: tuple[Caution, ...]

    def r0_draws(self, infection: str | None = None) -> Array:
        raise NotImplementedError

    def _estimate(self, draws: Array, level: float, *more: str) -> Estimate:
        announce([*self.warnings, *more], 4)
        return Estimate.of(draws, level, [*self.warnings, *more])

    def _critical(self, infection: str | None) -> Array:
        return 1.0 - 1.0 / np.maximum(self.r0_draws(infection), 1.0)

    def r0(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The basic reproduction number. It carries the warnings, which are also raised as an `R0Warning`."""
        return self._estimate(self.r0_draws(infection), level)

    def p_c(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The immunisation threshold 1 - 1/R0, or 0 where R0 is below 1."""
        return self._estimate(self._critical(infection), level)

    def coverage_needed(self, efficacy: float, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The coverage p_c / efficacy, at the end of maternal protection. Above 1, no coverage is enough."""
        needed = self._critical(infection) / _share("efficacy", efficacy, above=True)
        beyond = float(np.mean(needed > 1))
        text = f"With probability {beyond:.2f}, even full coverage is not enough at an efficacy of {efficacy:g}."
        return self._estimate(needed, level, *([Caution(text, "coverage")] if beyond > (1 - level) / 2 else []))

    def probability_enough(self, coverage: float, efficacy: float = 1.0, infection: str | None = None) -> float:
        """The posterior probability that coverage · efficacy reaches p_c."""
        announce(self.warnings)
        critical = self._critical(infection)
        return float(
            np.mean(critical[~np.isnan(critical)] <= _share("coverage", coverage) * _share("efficacy", efficacy))
        )


def effective_draws(
    built: Built, draws: Draws, position: int, coverage: Any, breaks: Iterable[float] | None, efficacy: float
) -> Array:
    """The dominant eigenvalue of (1 - efficacy · coverage_i) K_ij at each draw."""
    edges = check_breaks((0, np.inf) if breaks is None else breaks)
    shares = np.array([_share("coverage", x) for x in np.ravel(coverage).tolist()])
    if len(shares) != len(edges) - 1:
        raise InputError(
            f"There are {len(shares)} values of coverage for {len(edges) - 1} age classes. Give breaks= with "
            "both ends, as in coverage=[0.9, 0.5], breaks=[1, 15, 30]."
        )
    matrix = built.observation.courses[position].next_generation
    if matrix is None:
        raise InputError("This model has no mixing between ages, so coverage by age means nothing to it. Use another.")
    population, classes = built.study.population, built.shop.breaks
    overlap = np.array([population.sizes(np.clip(edges, a, b)) for a, b in zip(classes[:-1], classes[1:], strict=True)])
    protected = _share("efficacy", efficacy) * (overlap @ shares) / np.maximum(population.sizes(classes), 1e-300)
    graph = dominant_eigenvalue(np.clip(1.0 - protected, 0.0, 1.0)[:, None] * matrix)
    return at_draws(built, [graph], draws.flat(), contacts=True)[0]
