"""The draws of a fitted model, and the numbers that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..assembly.assembled import AssembledModel
from ..assembly.context import Variant
from ..assembly.estimator import Estimator
from ..assembly.parameters import element_names
from ..checks.convergence import Diagnostics
from ..checks.loo import Loo, leave_one_out
from ..checks.predictive import Checks
from ..compat import inference_data
from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, check_count
from ..sampling.draws import Draws, at_draws
from ..sampling.nuts import Sampler
from ..sampling.replicates import AgeGroups
from ..sampling.verification import verified
from ..text import number
from ..vaccination.reproduction import protected_shares, reproduction_number
from .arviz_groups import constant_group, draw_groups, observed_group, pointwise_group
from .curves import CURVE_DRAWS, curves, titre_curves
from .estimate import Estimate
from .immunity import PresentImmunity
from .ml_fit import MLFit, require
from .vaccination import Threshold

LEADING = ("R0", "p_c", "mean_age")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Threshold, PresentImmunity):
    """A `Fit` without its plots, text and files."""

    title: str
    estimator: Estimator | None
    study: Study
    draws: Draws
    ml: MLFit | None
    diagnostics: Diagnostics
    checks: Checks
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...]
    priors: Mapping[str, str]
    sampler: Sampler
    seed: int
    versions: Mapping[str, str]
    contacts: str = "none"
    contact_share: tuple[float, ...] = ()
    prior_influence: tuple[float, ...] = ()
    block: int | None = None
    timings: Mapping[str, float] = field(default_factory=dict)
    derived: dict[str, Any] = field(default_factory=dict)
    equations: int = 1
    assumptions: tuple[str, ...] = ()
    design_effect: float | None = None
    divisor: float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        # The model is rebuilt on demand, which is quicker than sending it between processes.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _specification(self) -> tuple[Estimator, Variant]:
        if self.estimator is None:
            raise InputError(
                "This fit used a function, class or PyMC distribution of your own, and files hold no code. It"
                " prints, plots and compares; for anything else, fit it again."
            )
        return self.estimator, Variant(
            joint=self.contacts == "joint", equations=self.equations, design_effect=self.divisor
        )

    @cached_property
    def assembled(self) -> AssembledModel:
        estimator, variant = self._specification()
        return verified(estimator, self.study, variant)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`, in which the sera are the observed variable `serology`: see `Estimator.build`."""
        estimator, variant = self._specification()
        return estimator.observed_model(self.study, variant)

    @cached_property
    def idata(self) -> Any:
        """The ArviZ data. It has no log-likelihood for a huge survey, a design or cut contacts: see `loo`."""
        groups = draw_groups(self.draws) | {"observed_data": observed_group(self.study.serology)}
        if self.estimator is not None:
            groups |= constant_group(self.assembled)
            groups |= (
                pointwise_group(self.assembled, self.draws)
                if self.contacts != "cut" and self.design_effect is None
                else {}
            )
        return inference_data(groups)

    @property
    def converged(self) -> bool:
        return not any(caution.code == "convergence" for caution in self.warnings)

    @property
    def has_r0(self) -> bool:
        return "R0" in self.draws.values

    @property
    def has_frailty(self) -> bool:
        return any(name.startswith("frailty_variance") for name in self.draws.values)

    @property
    def has_trend(self) -> bool:
        return any(dim.startswith("year") for dims in self.draws.dims.values() for dim in dims)

    @property
    def effective_n(self) -> float:
        """The number of people, sampled at random, who would tell as much as this survey does."""
        return self.study.serology.n / (self.design_effect or 1.0)

    def trend(self, infection: str | None = None) -> pd.DataFrame:
        """The force of infection per year by calendar year: posterior median, 95% interval and ML value."""
        if not self.has_trend:
            raise InputError("This model assumes that transmission has not changed over time. Fit TimeVaryingFoi.")
        name = self.study.variable("trend", self.study.position(infection))
        columns = dict(
            zip(
                ("median", "lower", "upper"),
                np.quantile(self.draws.flat()[name], (0.5, 0.025, 0.975), axis=0),
                strict=True,
            )
        )
        years = pd.Index(self.draws.coords[self.draws.dims[name][0]], name="year")
        return pd.DataFrame(columns | {"ml": self.ml.values[name] if self.ml else np.nan}, years)

    def titre_curves(self) -> pd.DataFrame:
        """For each infection and value of z, the fitted density of negatives and of positives among those sampled."""
        if "titres" not in self.derived:
            self.derived["titres"] = titre_curves(self.assembled, self.draws.flat(100))
        return self.derived["titres"].copy()

    def _of_infection(self, name: str, infection: str | None) -> Array:
        draws = require(self.draws.values, name)
        return draws.reshape(-1, len(self.study.infections))[:, self.study.position(infection)]

    def r0_draws(self, infection: str | None = None) -> Array:
        """The draws of R0, with chains joined."""
        return self._of_infection("R0", infection)

    def mean_age(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The mean age at first infection, in years."""
        return Estimate.of(self._of_infection("mean_age", infection), level, self.warnings)

    def weighted_fits(self) -> Sequence[tuple[Any, float]]:
        return [(self, 1.0)]

    def lasting_vaccine_caution(self, infection: str | None) -> Caution | None:
        position = self.study.position(infection)
        own = self.study.infections[position]
        if not own.waning:
            return None
        text = f"Natural immunity to {own.name} wanes in this model, but this figure assumes a vaccine with no waning."
        rates = self.draws.flat().get(self.study.variable("waning", position))
        if rates is not None and self.estimator is not None:
            model, rate = self.assembled, float(np.median(rates))
            graph = reproduction_number(model, position, protected_shares(model, 1, None, own.maternal_years, rate))
            left = at_draws(model, [graph], self.draws.flat(100), contacts=True)[0]
            text += (
                f" One that waned alike, by {rate:.1%} a year, would leave R at {number(np.nanmedian(left))} with full"
                " coverage."
            )
        mend = "Unless the vaccine's protection is known to last, state its rate of waning too."
        return Caution(f"{text} {mend}", "waning")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """R0, p_c, the mean age at infection and each parameter: posterior median and interval, and ML value."""
        rows, flat = {}, self.draws.flat()
        for name in sorted(self.draws.values, key=lambda name: (*LEADING, name).index(name)):
            dims, draws = self.draws.dims[name], flat[name].reshape(len(flat[name]), -1)
            if "age" in dims or name.startswith(("contacts", "deviation", "trend", "band_")):
                continue
            labels = self.draws.coords.get(dims[0]) if len(dims) == 1 else None
            names = element_names(name, labels or range(draws.shape[1])) if dims else [name]
            ml = np.ravel(self.ml.values[name]) if self.ml else np.full(len(names), np.nan)
            for element, series, best in zip(names, draws.T, ml, strict=True):
                estimate = Estimate.of(series, level)
                rows[element] = estimate.median, estimate.lower, estimate.upper, best
        return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper", "ml"])

    def curves(self, ages: Any = None) -> pd.DataFrame:
        """Every quantity by age, in one long table: see `prevalence` and `foi`."""
        if ages is None and "curves" in self.derived:
            return self.derived["curves"].copy()
        table = curves(self.assembled, self.draws.flat(CURVE_DRAWS), self.ml.values if self.ml else None, ages)
        if ages is None:
            self.derived["curves"] = table.copy()
        return table

    def _curve(self, quantity: str, ages: Any, infection: str | None) -> pd.DataFrame:
        table, name = self.curves(ages), self.study.infections[self.study.position(infection)].name
        rows = table[(table["quantity"] == quantity) & (table["infection"] == name)]
        return rows.set_index("age")[["median", "lower", "upper", "ml"]]

    def prevalence(self, ages: Any = None, infection: str | None = None) -> pd.DataFrame:
        """The share with antibodies at each age: posterior median, 95% interval and ML value."""
        return self._curve("prevalence", ages, infection)

    def foi(self, ages: Any = None, infection: str | None = None) -> pd.DataFrame:
        """The force of infection per year at each age: posterior median, 95% interval and ML value."""
        if self.has_immunity:
            require(self.draws.values, "force of infection")
        return self._curve("foi", ages, infection)

    def loo(self) -> Loo:
        """PSIS leave-one-out cross-validation. It is valid for cut fits, and for surveys of any size."""
        if "loo" not in self.derived:
            total = self.draws.statistics["diverging"].size
            efficiency = float(np.clip(self.diagnostics.ess_bulk / total, 0.05, 1.0))
            self.derived["loo"] = leave_one_out(self.assembled, self.draws, efficiency, self.block)
        return self.derived["loo"]

    def posterior_predictive(self, draws: int = 500, seed: int | None = None) -> Any:
        """ArviZ data with the positives, by age, of surveys like this one drawn from the posterior."""
        values, rng = self.draws.flat(check_count("draws", draws)), np.random.default_rng(seed)
        replicated, observed = AgeGroups.of(self.study.serology).groups(self.assembled, values, rng)
        return inference_data({"posterior_predictive": replicated, "observed_data": observed})
