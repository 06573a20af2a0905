"""What R0 is for. Vaccination here protects a share `efficacy` of recipients fully and for life."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from ..assembly.assembled import AssembledModel
from ..data.age_classes import check_breaks
from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, check_number
from ..sampling.draws import Draws, at_draws
from ..transmission.eigen import dominant_eigenvalue
from .estimate import Estimate, announce


def _share(what: str, value: Any, above: bool = False) -> float:
    return check_number(f"{what}, a proportion,", value, 0, 1, above=above)


class Threshold:
    """The summaries that follow from draws of R0, for a fit or for an average of fits."""

    study: Study
    warnings: tuple[Caution, ...]

    @property
    def has_r0(self) -> bool:
        raise NotImplementedError

    def r0_draws(self, infection: str | None = None) -> Array:
        raise NotImplementedError

    def waning_caution(self, infection: str | None) -> list[Caution]:
        """The warning `waning`, if natural immunity to this infection wanes."""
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
        short = [Caution(text, "coverage")] if beyond > (1 - level) / 2 else []
        return self._estimate(needed, level, *short, *self.waning_caution(infection))

    def probability_enough(self, coverage: float, efficacy: float = 1.0, infection: str | None = None) -> float:
        """The posterior probability that coverage · efficacy reaches p_c."""
        announce([*self.warnings, *self.waning_caution(infection)])
        critical = self._critical(infection)
        return float(
            np.mean(critical[~np.isnan(critical)] <= _share("coverage", coverage) * _share("efficacy", efficacy))
        )


def effective_draws(
    assembled: AssembledModel,
    draws: Draws,
    position: int,
    coverage: Any,
    breaks: Iterable[float] | None,
    efficacy: float,
) -> Array:
    """The dominant eigenvalue of (1 - efficacy · coverage_i) K_ij at each draw."""
    edges = check_breaks((0, np.inf) if breaks is None else breaks)
    shares = np.array([_share("coverage", x) for x in np.ravel(coverage).tolist()])
    if len(shares) != len(edges) - 1:
        raise InputError(
            f"There are {len(shares)} values of coverage for {len(edges) - 1} age classes. Give breaks= with "
            "both ends, as in coverage=[0.9, 0.5], breaks=[1, 15, 30]."
        )
    matrix = assembled.susceptibility.transmissions[position].next_generation
    if matrix is None:
        raise InputError("This model has no mixing between ages, so coverage by age means nothing to it. Use another.")
    population, classes = assembled.study.population, assembled.context.breaks
    overlap = np.array([population.sizes(np.clip(edges, a, b)) for a, b in zip(classes[:-1], classes[1:], strict=True)])
    protected = _share("efficacy", efficacy) * (overlap @ shares) / np.maximum(population.sizes(classes), 1e-300)
    graph = dominant_eigenvalue(np.clip(1.0 - protected, 0.0, 1.0)[:, None] * matrix)
    return at_draws(assembled, [graph], draws.flat(), contacts=True)[0]


def waned_draws(assembled: AssembledModel, draws: Draws, position: int, rate: float) -> Array:
    """R at some of the draws, if everyone is vaccinated as maternal protection ends and loses that at `rate`."""
    kit, matrix = assembled.kits[position], assembled.susceptibility.transmissions[position].next_generation
    protected = np.exp(-rate * np.maximum(kit.breaks[:-1] - kit.start, 0)) * special.exprel(-rate * kit.widths)
    graph = dominant_eigenvalue((1.0 - protected)[:, None] * matrix)
    return at_draws(assembled, [graph], draws.flat(100), contacts=True)[0]
