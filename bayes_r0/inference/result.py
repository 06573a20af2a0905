"""A fitted model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..compat import inference_data
from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, check_count
from ..estimators.base import Built, Estimator
from ..estimators.parameters import element_names
from ..report.shown import Shown
from .checks import Checks
from .curves import CURVE_DRAWS, curves
from .diagnostics import Diagnostics
from .draws import Draws
from .estimate import Estimate
from .export import draw_groups, observed_group, pointwise_group
from .loo import Loo, leave_one_out
from .ml import MLFit, require
from .nuts import Sampler
from .predictive import Design
from .vaccination import Threshold, effective_draws

LEADING = ("R0", "p_c", "mean_age")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Threshold, Shown):
    """A posterior, with the ML fit, checks and warnings beside it. Made by `fit` or `load`.

    `contacts` is "none", "fixed", "cut" (uncertain, and not altered by the sera) or "joint".
    `contact_share` and `prior_influence` have one entry for each infection. `block` is the number of
    successive draws that share a matrix in a cut fit. `estimator` is None in a loaded fit whose
    specification held Python code.
    """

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

    def __getstate__(self) -> dict[str, Any]:
        # The model is rebuilt on demand, which is quicker than sending it between processes.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def built(self) -> Built:
        if self.estimator is None:
            raise InputError(
                "This fit used a function, class or PyMC distribution of your own, and files hold no code. It"
                " prints, plots and compares; for anything else, fit it again."
            )
        return self.estimator.assemble(self.study, self.contacts == "joint")

    @property
    def model(self) -> Any:
        """The `pm.Model`."""
        return self.built.model

    @cached_property
    def idata(self) -> Any:
        """The ArviZ data. It has a log-likelihood unless the survey is huge, or contacts are cut: see `loo`."""
        groups = draw_groups(self.draws) | {"observed_data": observed_group(self.study.serology)}
        if self.contacts != "cut" and self.estimator is not None:
            groups |= pointwise_group(self.built, self.draws)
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

    def _of_infection(self, name: str, infection: str | None) -> Array:
        draws = require(self.draws.values, name)
        return draws.reshape(-1, len(self.study.infections))[:, self.study.position(infection)]

    def r0_draws(self, infection: str | None = None) -> Array:
        """The draws of R0, with chains joined."""
        return self._of_infection("R0", infection)

    def mean_age(self, infection: str | None = None, level: float = 0.95) -> Estimate:
        """The mean age at first infection, in years."""
        return Estimate.of(self._of_infection("mean_age", infection), level, self.warnings)

    def r_effective(
        self,
        coverage: Any,
        breaks: Iterable[float] | None = None,
        *,
        efficacy: float = 1.0,
        infection: str | None = None,
        level: float = 0.95,
    ) -> Estimate:
        """The reproduction number where the only immunity is from vaccination; below 1, infection dies out.

        `coverage[k]` is the vaccinated share of people aged `breaks[k]` to `breaks[k + 1]`, and of other ages none.
        """
        position = self.study.position(infection)
        return self._estimate(effective_draws(self.built, self.draws, position, coverage, breaks, efficacy), level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """R0, p_c, the mean age at infection and each parameter: posterior median and interval, and ML value."""
        rows, flat = {}, self.draws.flat()
        for name in sorted(self.draws.values, key=lambda name: (*LEADING, name).index(name)):
            dims, draws = self.draws.dims[name], flat[name].reshape(len(flat[name]), -1)
            if "age" in dims or name.startswith("contacts"):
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
        table = curves(self.built, self.draws.flat(CURVE_DRAWS), self.ml.values if self.ml else None, ages)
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
        return self._curve("foi", ages, infection)

    def loo(self) -> Loo:
        """PSIS leave-one-out cross-validation. It is valid for cut fits, and for surveys of any size."""
        if "loo" not in self.derived:
            total = self.draws.statistics["diverging"].size
            efficiency = float(np.clip(self.diagnostics.ess_bulk / total, 0.05, 1.0))
            self.derived["loo"] = leave_one_out(self.built, self.draws, efficiency, self.block)
        return self.derived["loo"]

    def posterior_predictive(self, draws: int = 500, seed: int | None = None) -> Any:
        """ArviZ data with the positives, by age, of surveys like this one drawn from the posterior."""
        values, rng = self.draws.flat(check_count("draws", draws)), np.random.default_rng(seed)
        replicated, observed = Design.of(self.study.serology).groups(self.built, values, rng)
        return inference_data({"posterior_predictive": replicated, "observed_data": observed})

    def plot(self) -> Any:
        """A Matplotlib figure of the data, the fitted prevalence and the force of infection, with 95% bands."""
        from ..report.plots import plot_fit

        return plot_fit(self)

    def plot_check(self) -> Any:
        """The observed positives in each age group against their posterior predictive intervals."""
        from ..report.plots import plot_check

        return plot_check(self)

    def plot_joint(self) -> Any:
        """The four joint prevalences of paired sera."""
        from ..report.paired_plots import plot_joint

        return plot_joint(self)

    def plot_frailty(self) -> Any:
        """The frailty's variance by age."""
        from ..report.paired_plots import plot_frailty

        return plot_frailty(self)

    def plot_association(self) -> Any:
        """The observed against the fitted association between two infections, by age."""
        from ..report.paired_plots import plot_association

        return plot_association(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open."""
        from .storage import save

        save(self, path)

    def _view(self) -> Any:
        from ..report.content import fit_view

        return fit_view(self)
