"""What a fit of `Immunity` says."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, check_number
from ..priors import Prior, as_prior
from ..report.view import Section
from ..sampling.draws import Draws
from ..text import probability
from .burden import quantile_columns
from .estimate import Estimate, announce


def percent(share: float) -> str:
    return f"{share:.1%}"


@dataclass(frozen=True, repr=False)
class CurrentR(Estimate):
    """The present reproduction number."""

    @property
    def probability_above_one(self) -> float:
        """The posterior probability that an introduced infection could spread."""
        return float(np.mean(self.draws > 1))

    def __repr__(self) -> str:
        first, *rest = super().__repr__().split("\n")
        return "\n".join([f"{first}; the chance that it exceeds 1 is {probability(self.probability_above_one)}", *rest])


def assumed_r0(r0: Any, count: int, seed: int) -> Array:
    """`count` draws of an R0 that is a number, a prior, or an `Estimate`."""
    rng = np.random.default_rng(seed)
    if isinstance(r0, Estimate):
        if not np.isfinite(r0.draws).any():
            raise InputError("This Estimate holds no draws. Give one from a fit's r0(), a Prior or a number.")
        return rng.choice(r0.draws[np.isfinite(r0.draws)], count)
    prior = as_prior("r0", r0)
    if isinstance(prior, np.ndarray):
        return np.full(count, check_number("r0", r0, above=True))
    if isinstance(prior, Prior):
        try:
            prior = getattr(pm, prior.distribution).dist(**prior.parameters)
        except (TypeError, ValueError) as error:
            raise InputError(f"The prior for r0, {r0}, is incomplete or invalid: {error}") from error
    draws = pm.draw(prior, count, random_seed=rng, mode="FAST_COMPILE")
    if draws.ndim > 1 or np.any(draws <= 0):
        raise InputError("The prior for r0 must give single values above 0. Use one such as LogNormal or Uniform.")
    return draws


class PresentImmunity:
    """The summaries of a fit of `Immunity`."""

    study: Study
    draws: Draws
    seed: int
    warnings: tuple[Caution, ...]

    @property
    def has_immunity(self) -> bool:
        return any(name.startswith("adjusted_immunity") for name in self.draws.values)

    def immunity_draws(self, name: str, infection: str | None) -> Array:
        if not self.has_immunity:
            raise InputError("Only a fit of Immunity(contacts) gives the present immunity. Fit that to these sera.")
        return self.draws.flat()[self.study.variable(name, self.study.position(infection))]

    def immunity(self, infection: str | None = None, level: float = 0.95, *, adjusted: bool = True) -> Estimate:
        """The contact-adjusted immunity r, for which R = R0 (1 - r); or else the plain share who are immune."""
        draws = self.immunity_draws("adjusted_immunity" if adjusted else "plain_immunity", infection)
        announce(self.warnings)
        return Estimate.of(draws, level, self.warnings)

    def r_current(self, r0: Any, infection: str | None = None, level: float = 0.95) -> CurrentR:
        """The present R for an assumed `r0`: a number, a `Prior`, or the `Estimate` from another survey."""
        _, now = _assumed_and_present(self, infection, r0)
        cautions = [*self.warnings, *(r0.warnings if isinstance(r0, Estimate) else ())]
        announce(cautions)
        return CurrentR.of(now, level, cautions)

    def immunity_by_age(self, infection: str | None = None) -> pd.DataFrame:
        """For each band of ages, the share immune with its 95% interval, and how much more immunity would help.

        `share_of_r` is the band's share of the present transmission: immunising a tenth of its susceptible people
        lowers R by about a tenth of that share. `gain` is how far immunising one of its susceptible people lowers R,
        relative to one at a random age.
        """
        immune, shares = (self.immunity_draws(name, infection) for name in ("band_immunity", "band_share"))
        lower, upper, sampled = self.immunity_draws("band_bounds", infection)[0]
        susceptible = (1.0 - immune) * self.study.population.sizes(np.append(lower, upper[-1]))
        gain = np.median(shares * susceptible.sum(axis=1, keepdims=True) / np.maximum(susceptible, 1e-300), axis=0)
        columns = {"from": lower, "to": upper, **quantile_columns(immune.T), "sampled": sampled > 0}
        labels = pd.Index([f"{a:g} to under {b:g}" for a, b in zip(lower, upper, strict=True)], name="age")
        return pd.DataFrame(columns | {"share_of_r": shares.mean(axis=0), "gain": gain}, labels)


def _assumed_and_present(fit: PresentImmunity, infection: str | None, r0: Any) -> tuple[Array, Array]:
    """Draws of the assumed R0, and of R = R0 (1 - r)."""
    left = 1.0 - fit.immunity_draws("adjusted_immunity", infection)
    assumed = assumed_r0(r0, len(left), fit.seed)
    return assumed, left * assumed


def immunity_lines(fit: PresentImmunity, infection: str, r0: Any = None) -> list[str]:
    adjusted, plain = (fit.immunity_draws(f"{kind}_immunity", infection) for kind in ("adjusted", "plain"))
    bands = fit.immunity_by_age(infection)
    best = (bands["share_of_r"] / (bands["to"] - bands["from"])).nlargest(2).index
    lines = [
        f"Contact-adjusted immunity to {infection}: {Estimate.of(adjusted).in_words(percent)}.",
        "That weights each age by its part in transmission. The plain share who are immune is"
        f" {Estimate.of(plain).in_words(percent)}. An introduced infection could spread if its R0 is above"
        f" {Estimate.of(1 / (1 - adjusted)).in_words()}. More immunity would help most at ages {' and '.join(best)}.",
    ]
    if r0 is not None:
        assumed, present = _assumed_and_present(fit, infection, r0)
        now, shown = CurrentR.of(present), Estimate.of(assumed)
        lines.append(
            f"If R0 is {shown.in_words() if np.ptp(assumed) else f'{shown.median:g}'}, the reproduction number is now"
            f" {now.in_words()}, and the chance that it exceeds 1 is {probability(now.probability_above_one)}."
        )
    return lines


def immunity_section(fit: PresentImmunity, infection: str) -> Section:
    bands = fit.immunity_by_age(infection)
    columns = {
        "Immune (95% interval)": [
            Estimate(*x).in_words(percent) for x in bands[["median", "lower", "upper"]].to_numpy()
        ],
        "Share of transmission": [f"{x:.0%}" for x in bands["share_of_r"]],
        "Gain per person": [f"{x:.1f}" for x in bands["gain"]],
    }
    index = pd.Index([label + " (no sera)" * (not x) for label, x in bands["sampled"].items()], name="Age")
    line = "The gain is how far immunising one susceptible person lowers transmission, against one of a random age."
    return Section(f"Immunity to {infection} by age", [line], pd.DataFrame(columns, index))


def immunity_fields(fit: PresentImmunity, infection: str, r0: Any = None) -> dict[str, Any]:
    """As in the JSON of `bayes-r0 run`."""
    draws = {name: fit.immunity_draws(name, infection) for name in ("adjusted_immunity", "plain_immunity")}
    fields: dict[str, Any] = {"by_age": fit.immunity_by_age(infection).to_dict("list")}
    if r0 is not None:
        draws["r_current"] = _assumed_and_present(fit, infection, r0)[1]
        fields["probability_above_one"] = np.mean(draws["r_current"] > 1)
    for name, x in draws.items():
        estimate = Estimate.of(x)
        fields |= {name: estimate.median, f"{name}_lower": estimate.lower, f"{name}_upper": estimate.upper}
    return fields
