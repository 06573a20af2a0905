"""What R0 is for. A vaccine here protects a share `efficacy` of its recipients fully, and the others not at all."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..assembly.assembled import AssembledModel
from ..data.age_classes import check_breaks
from ..data.study import Study
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..errors import Caution, InputError, check_count, check_share
from ..sampling.draws import at_draws
from ..vaccination.equilibria import Equilibria, equilibria
from ..vaccination.programme import Programme, age_in_words, check_age, check_waning
from ..vaccination.reproduction import critical_graph, protected_shares, reproduction_number
from .burden import Burden, burden_weights
from .estimate import Estimate, announce
from .impact import Impact

MIXTURE_DRAWS, BURDEN_DRAWS = 20_000, 200
NEGLIGIBLE_WEIGHT, NOTABLE_WEIGHT = 1e-4, 0.025


def mixture(draws: Sequence[Array], weights: Iterable[float]) -> Array:
    """Evenly spaced quantiles of a mixture of posteriors, which adds no sampling noise of its own."""
    draws = [x[~np.isnan(x)] for x in draws]
    mass = np.concatenate([np.full(len(x), w / max(len(x), 1)) for x, w in zip(draws, weights, strict=True)])
    shares = (np.arange(MIXTURE_DRAWS) + 0.5) / MIXTURE_DRAWS
    return np.quantile(np.concatenate(draws), shares, weights=mass, method="inverted_cdf")


class Threshold:
    """The summaries that follow from a model of transmission, for a fit or for an average of fits."""

    study: Study
    warnings: tuple[Caution, ...]

    @property
    def has_r0(self) -> bool:
        raise NotImplementedError

    def r0_draws(self, infection: str | None = None) -> Array:
        raise NotImplementedError

    def weighted_fits(self) -> Sequence[tuple[Any, float]]:
        """The fits that give the answer, each with its weight."""
        raise NotImplementedError

    def _estimate(self, draws: Array, level: float, *more: str) -> Estimate:
        announce([*self.warnings, *more], 4)
        return Estimate.of(draws, level, [*self.warnings, *more])

    def _fits(self, infection: str | None) -> list[tuple[Any, float]]:
        self.r0_draws(infection)  # a result with no R0 explains why
        return [(fit, weight) for fit, weight in self.weighted_fits() if weight > NEGLIGIBLE_WEIGHT]

    def _mixed(self, infection: str | None, age: Any, graph: Callable[[AssembledModel, int, float], Tensor]) -> Array:
        """The draws of `graph(model, position, age at vaccination)`."""
        fits, position, draws = self._fits(infection), self.study.position(infection), []
        for fit, _ in fits:
            at = check_age(fit.study, position, age, fit.assembled.context.breaks[-1])
            draws += at_draws(fit.assembled, [graph(fit.assembled, position, at)], fit.draws.flat(), contacts=True)
        return draws[0] if len(fits) == 1 else mixture(draws, [weight for _, weight in fits])

    @cached_property
    def _solved(self) -> dict[Any, Array]:
        return {}

    def critical_draws(self, infection: str | None = None, age: float | None = None, waning: float = 0.0) -> Array:
        """Draws of the share of each cohort that must be protected at `age`. Above 1, none is enough."""
        position = self.study.position(infection)
        key = (position, check_age(self.study, position, age, self.study.population.top), check_waning(waning))
        if key[1:] == (self.study.infections[position].maternal_years, 0.0):
            return 1.0 - 1.0 / np.maximum(self.r0_draws(infection), 1.0)
        if key not in self._solved:
            self._solved[key] = self._mixed(infection, age, lambda model, k, at: critical_graph(model, k, at, waning))
        return self._solved[key]

    def waning_caution(self, infection: str | None, waning: float = 0.0) -> list[Caution]:
        """The warning `waning`, if natural immunity to this infection wanes and the vaccine's is taken not to."""
        notable = [fit for fit, weight in self.weighted_fits() if weight >= NOTABLE_WEIGHT and not waning]
        return [caution for fit in notable if (caution := fit.lasting_vaccine_caution(infection))][:1]

    def r0(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The basic reproduction number. It carries the warnings, which are also raised as an `R0Warning`."""
        return self._estimate(self.r0_draws(infection), level)

    def p_c(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The immunisation threshold 1 - 1/R0, or 0 where R0 is below 1."""
        return self._estimate(self.critical_draws(infection), level)

    def coverage_needed(
        self,
        efficacy: float,
        infection: str | None = None,
        level: float = 0.95,
        *,
        age: float | None = None,
        waning: float = 0.0,
    ) -> Estimate:
        """The coverage of one routine dose that brings R down to 1. Above 1, no coverage is enough.

        The dose is given at `age`, in years, or else as maternal protection ends. Its protection is lost at the
        yearly rate `waning`. With neither, the answer is p_c / efficacy.
        """
        efficacy = check_share("efficacy", efficacy, above=True)
        needed = self.critical_draws(infection, age, waning) / efficacy
        beyond = float(np.mean(needed > 1))
        when = "" if age is None else f", with the dose at {age_in_words(age)}"
        text = f"With probability {beyond:.2f}, even full coverage is not enough at an efficacy of {efficacy:g}{when}."
        short = [Caution(text, "coverage")] if beyond > (1 - level) / 2 else []
        return self._estimate(needed, level, *short, *self.waning_caution(infection, waning))

    def probability_enough(
        self,
        coverage: float,
        efficacy: float = 1.0,
        infection: str | None = None,
        *,
        age: float | None = None,
        waning: float = 0.0,
    ) -> float:
        """The posterior probability that this coverage reaches `coverage_needed`."""
        protected = check_share("coverage", coverage) * check_share("efficacy", efficacy)
        critical = self.critical_draws(infection, age, waning)
        announce([*self.warnings, *self.waning_caution(infection, waning)])
        return float(np.mean(critical[~np.isnan(critical)] <= protected))

    def r_effective(
        self,
        coverage: Any,
        breaks: Iterable[float] | None = None,
        *,
        efficacy: float = 1.0,
        infection: str | None = None,
        level: float = 0.95,
        age: float | None = None,
        waning: float = 0.0,
    ) -> Estimate:
        """The reproduction number where the only immunity is from vaccination; below 1, infection dies out.

        `coverage[k]` is the vaccinated share of people aged `breaks[k]` to `breaks[k + 1]`, and of other ages none.
        They were vaccinated at `age`, and lose their protection at the yearly rate `waning`.
        """
        efficacy, waning = check_share("efficacy", efficacy), check_waning(waning)
        bands = None if breaks is None else check_breaks(breaks)

        def graph(model: AssembledModel, k: int, at: float) -> Tensor:
            if bands is not None and model.susceptibility.transmissions[k].next_generation is None:
                raise InputError(
                    "This model has no mixing between ages, so coverage by age means nothing to it. Use another."
                )
            return reproduction_number(model, k, efficacy * protected_shares(model, coverage, bands, at, waning))

        return self._estimate(self._mixed(infection, age, graph), level, *self.waning_caution(infection, waning))

    def _equilibria(
        self, programmes: Sequence[Programme], infection: str | None, draws: int | None
    ) -> tuple[Equilibria, Mapping[str, Any]]:
        """The equilibria, with draws from each fit in proportion to its weight, and what a result says beside them."""
        fits, position = self._fits(infection), self.study.position(infection)
        available = min(len(fit.r0_draws(infection)) / weight for fit, weight in fits)
        total = available if draws is None else min(check_count("draws", draws), available)
        used = [(fit, count) for fit, weight in fits if (count := round(total * weight))] or [(fits[0][0], 1)]
        parts = [equilibria(fit.assembled, position, programmes, fit.draws.flat(count)) for fit, count in used]
        found = Equilibria(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))
        cautions = [*self.warnings, *self.waning_caution(infection, programmes[-1].waning)]
        if unsolved := np.isnan(found.infections).any(axis=(0, 2)).mean():
            text = (
                f"No equilibrium was found for {unsolved:.1%} of the draws, and the summaries leave those out. That"
                " happens where a model has negative rates of transmission. Use another model."
            )
            cautions.append(Caution(text, "undefined"))
        fitted = any(fit.assembled.susceptibility.transmissions[position].cumulative for fit, _ in used)
        note = (
            "This model fits the force of infection directly. The figures before vaccination are instead those of its"
            " pattern of mixing at its R0, so that before and after are comparable."
        )
        announce(cautions, 4)
        return found, {"infection": self.study.names[position], "warnings": tuple(cautions), "notes": (note,) * fitted}

    def impact(self, programme: Programme, infection: str | None = None, *, draws: int | None = None) -> Impact:
        """The long-run equilibrium under a programme, beside that with none, for each posterior draw or `draws` of
        them.
        """
        found, beside = self._equilibria([Programme(), _checked(programme)], infection, draws)
        return Impact(
            programme=programme, r_draws=found.r, age_draws=found.mean_age, infection_draws=found.infections, **beside
        )

    def burden(
        self,
        programme: Programme,
        ages: Iterable[float],
        weights: Any = None,
        infection: str | None = None,
        *,
        draws: int = BURDEN_DRAWS,
    ) -> Burden:
        """The long-run yearly infections between `ages`, as the programme's coverage goes from 0 to 100%.

        With `weights`, an infection between `ages[k]` and `ages[k + 1]` counts `weights[k]` times. The coverage is
        that of the first dose, and later doses keep their ratio to it.
        """
        if not _checked(programme).doses:
            raise InputError("The programme needs a dose, whose coverage can then be varied.")
        by_year, subject = burden_weights(ages, weights, int(np.ceil(self.study.population.top)))
        coverages = np.union1d(np.arange(21) / 20, [programme.doses[0].coverage])
        found, beside = self._equilibria([programme.at_coverage(x) for x in coverages], infection, draws)
        return Burden(
            programme=programme,
            subject=subject,
            coverages=coverages,
            r_draws=found.r,
            burden_draws=found.infections @ by_year,
            **beside,
        )


def _checked(programme: Any) -> Programme:
    if not isinstance(programme, Programme):
        raise InputError(f"Expected a Programme, such as Programme([Dose(1, 0.9, 0.95)]), not {programme!r}.")
    return programme
