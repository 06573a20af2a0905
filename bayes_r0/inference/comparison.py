"""Compares fits by leave-one-out cross-validation, and averages their R0."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, check_choice
from ..report.shown import Shown
from ..text import number
from .estimate import Estimate
from .loo import MOST_PARETO_K, standard_error
from .result import Fit
from .vaccination import Threshold

METHODS = ("pseudo-bma+", "stacking")
MIXTURE_DRAWS, BOOTSTRAPS = 20_000, 4000
# A difference in elpd below 4, or below two standard errors, is not evidence (Sivula et al. 2020).
LEAST_DIFFERENCE = 4.0
NOTABLE_WEIGHT = 0.025


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Threshold, Shown):
    """`table` has a row for each of `fits`, best first. R0 and p_c are those of the weighted mixture."""

    fits: Mapping[str, Fit]
    table: pd.DataFrame
    study: Study
    method: str
    unit: str
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...] = ()

    @property
    def has_r0(self) -> bool:
        return any(fit.has_r0 for fit in self.fits.values())

    def _averaged(self) -> pd.DataFrame:
        rows = self.table[[self.fits[name].has_r0 for name in self.table.index]]
        if rows.empty:
            raise InputError("None of these models has an R0 to average.")
        return rows

    def r0_draws(self, infection: str | None = None) -> Array:
        """Evenly spaced quantiles of the mixture of posteriors, which adds no sampling noise of its own."""
        weights = self._averaged()["weight"]
        draws = [self.fits[name].r0_draws(infection) for name in weights.index]
        draws = [x[~np.isnan(x)] for x in draws]
        mass = np.concatenate([np.full(len(x), w / max(len(x), 1)) for x, w in zip(draws, weights, strict=True)])
        shares = (np.arange(MIXTURE_DRAWS) + 0.5) / MIXTURE_DRAWS
        return np.quantile(np.concatenate(draws), shares, weights=mass, method="inverted_cdf")

    def ml_r0(self, infection: str | None = None) -> float:
        """The ML estimates of R0, averaged with Akaike weights; NaN if a model has no ML fit."""
        rows = self._averaged()
        column = r0_columns(self.study, self.study.position(infection))[3]
        return float(rows["akaike_weight"].to_numpy() @ rows[column].to_numpy())

    def plot(self) -> Any:
        """A forest plot of each model's R0 and the average."""
        from ..report.plots import plot_forest

        return plot_forest(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file that holds all the fits."""
        from .storage import save

        save(self, path)

    def _view(self) -> Any:
        from ..report.content import comparison_view

        return comparison_view(self)


def r0_columns(study: Study, position: int) -> list[str]:
    """The table's columns for the median, its interval and the ML value."""
    suffix = f"_{study.infections[position].slug}" if len(study.infections) > 1 else ""
    return [name + suffix for name in ("r0", "r0_lower", "r0_upper", "ml_r0")]


def pseudo_bma_plus(pointwise: Array, count: Array) -> Array:
    """Akaike-like weights, averaged over a Bayesian bootstrap of the units (Yao et al. 2018). Models by rows."""
    rng, total = np.random.default_rng(0), count.sum()
    if len(count) <= 2000:
        shares = rng.gamma(count, size=(BOOTSTRAPS, len(count)))
        elpd = total * (shares / shares.sum(axis=1, keepdims=True)) @ pointwise.T
    else:
        # With this many rows the bootstrap's sums are normal.
        centred = pointwise - (pointwise @ count / total)[:, None]
        elpd = rng.multivariate_normal(
            pointwise @ count, (centred * count) @ centred.T, BOOTSTRAPS, check_valid="ignore"
        )
    return special.softmax(elpd, axis=1).mean(axis=0)


def stacking(pointwise: Array, count: Array) -> Array:
    """The weights of the mixture that predicts best."""
    density = np.exp(pointwise - pointwise.max(axis=0))

    def loss(weights: Array) -> tuple[float, Array]:
        mixed = np.maximum(weights @ density, 1e-300)
        return count.sum() * (weights.sum() - 1) - count @ np.log(mixed), count.sum() - density @ (count / mixed)

    start, options = np.full(len(density), 1 / len(density)), {"ftol": 1e-14}
    best = optimize.minimize(loss, start, jac=True, bounds=[(0, None)] * len(start), method="L-BFGS-B", options=options)
    return best.x / best.x.sum()


def compare(fits: Mapping[str, Fit], *, method: str = "pseudo-bma+") -> Comparison:
    """Rank fits to the same sera by LOO, and weight those that have an R0 by "pseudo-bma+" or "stacking"."""
    check_choice("method", method, METHODS)
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(x, Fit) for x in fits.values()):
        raise InputError("compare takes results of fit by name, as in compare({'C3': fit1, 'M3': fit2}).")
    _check_comparable(fits)
    fits = dict(sorted(fits.items(), key=lambda item: -item[1].loo().elpd))
    loos, study = [x.loo() for x in fits.values()], next(iter(fits.values())).study
    pointwise, count = np.array([loo.pointwise for loo in loos]), loos[0].count
    weighted = np.array([x.has_r0 for x in fits.values()])
    notes = []
    if weighted.any() and not weighted.all():
        notes.append("Models with no R0 are ranked, but take no weight.")
    weighted |= not weighted.any()
    aic = np.array([x.ml.aic if x.ml else np.nan for x in fits.values()])
    weights, akaike = np.zeros((2, len(fits)))
    weights[weighted] = (stacking if method == "stacking" else pseudo_bma_plus)(pointwise[weighted], count)
    akaike[weighted] = special.softmax(-aic[weighted] / 2)
    columns: dict[str, Any] = {
        "elpd": [loo.elpd for loo in loos],
        "se": [loo.se for loo in loos],
        "elpd_diff": [loos[0].elpd - loo.elpd for loo in loos],
        "dse": [standard_error(pointwise[0] - row, count) for row in pointwise],
        "p_loo": [loo.p_loo for loo in loos],
        "pareto_k": [loo.pareto_k for loo in loos],
        "high_k": [loo.unreliable for loo in loos],
        "weight": weights,
    }
    for position, infection in enumerate(study.infections):
        values = np.array([_r0_row(x, infection.name) for x in fits.values()])
        columns |= zip(r0_columns(study, position), values.T, strict=True)
    columns |= {"aic": aic, "akaike_weight": akaike}
    columns["warnings"] = [", ".join(dict.fromkeys(caution.code for caution in x.warnings)) for x in fits.values()]
    table = pd.DataFrame(columns, index=pd.Index(list(fits), name="model"))
    cautions = [*_disagreements(table, study, pointwise, count), *_inherited(fits, table)]
    return Comparison(fits, table, study, method, loos[0].unit, tuple(cautions), tuple(notes))


def _r0_row(fit: Fit, infection: str) -> list[float]:
    if not fit.has_r0:
        return [np.nan] * 4
    r0 = Estimate.of(fit.r0_draws(infection))
    return [r0.median, r0.lower, r0.upper, fit.ml.value("R0", infection) if fit.ml else np.nan]


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    (name, first), *others = fits.items()
    for other, fit in others:
        names = [[infection.name for infection in x.study.infections] for x in (first, fit)]
        if fit.study.serology != first.study.serology or names[0] != names[1]:
            raise InputError(
                f"{name!r} and {other!r} were fitted to different data ({first.study.serology.n:,} people for"
                f" {' and '.join(names[0])}; {fit.study.serology.n:,} for {' and '.join(names[1])}), so their"
                " predictions cannot be compared. Use the same sera, ages and infections for all."
            )
        if fit.loo().unit != first.loo().unit:
            raise InputError(
                f"The unit of LOO is the {first.loo().unit} for {name!r} but the {fit.loo().unit} for"
                f" {other!r}. Give all the models the same likelihood=, or compare those two by AIC."
            )


def _disagreements(table: pd.DataFrame, study: Study, pointwise: Array, count: Array) -> list[Caution]:
    """Pairs of leading models that predict alike, where one's median R0 lies outside the other's interval."""

    def alike(a: int, b: int) -> bool:
        difference = pointwise[a] - pointwise[b]
        return abs(difference @ count) < max(LEAST_DIFFERENCE, 2 * standard_error(difference, count))

    cautions = []
    for position, infection in enumerate(study.infections):
        median, lower, upper = table[r0_columns(study, position)[:3]].to_numpy().T
        with_r0 = np.flatnonzero(~np.isnan(median)).tolist()
        leading = [k for k in with_r0 if alike(with_r0[0], k)]
        pairs = [
            (a, b)
            for a, b in combinations(leading, 2)
            if alike(a, b) and not (lower[a] <= median[b] <= upper[a] and lower[b] <= median[a] <= upper[b])
        ]
        if pairs:
            models = sorted({k for pair in pairs for k in pair}, key=lambda k: median[k])
            listed = ", ".join(f"{table.index[k]} {number(median[k])}" for k in models)
            text = (
                f"Models that LOO cannot separate disagree on R0 for {infection.name}: {listed}. The sera"
                " cannot choose between their assumptions, so report the averaged interval and this range,"
                " not the best model."
            )
            cautions.append(Caution(text, "disagreement"))
    return cautions


def _inherited(fits: Mapping[str, Fit], table: pd.DataFrame) -> list[Caution]:
    """The models' own warnings, where they bear on the average."""
    by_code: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for code in dict.fromkeys(caution.code for caution in fit.warnings):
            # The weight of a fit that did not converge is itself in doubt.
            if code == "convergence" or table.loc[name, "weight"] >= NOTABLE_WEIGHT:
                by_code.setdefault(code, []).append(str(name))
    words = {
        "convergence": "did not converge",
        "prior": "have an R0 that the prior partly decides",
        "misfit": "do not fit the sera",
    }
    cautions = [
        Caution(
            f"The average includes models that {words.get(code, f'have a warning ({code})')}:"
            f" {', '.join(names)}. See their own warnings.",
            code,
        )
        for code, names in by_code.items()
    ]
    if doubtful := [str(name) for name in table.index[table["high_k"] > 0]]:
        text = (
            f"LOO is unreliable for {', '.join(doubtful)}: some Pareto k are above {MOST_PARETO_K}. Check the"
            " weights against the Akaike weights, and look for outlying sera with plot_check."
        )
        cautions.append(Caution(text, "pareto"))
    return cautions
