"""`compare`: ranks fits by leave-one-out cross-validation, and weights them."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..checks.loo import MOST_PARETO_K, predict_alike, standard_error
from ..checks.model_weights import pseudo_bma_plus, stacking
from ..data.study import Study
from ..engine.jit import Array
from ..errors import Caution, InputError, Note, check_choice, sorted_findings, warning_codes
from ..results.comparison import Comparison, r0_columns
from ..results.estimate import Estimate
from ..results.fit import Fit
from ..results.vaccination import NOTABLE_WEIGHT
from ..text import number

METHODS = ("pseudo-bma+", "stacking")
LEAST_DISAGREEMENT = 1.2  # the ratio of two medians of R0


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
    notes += [
        f"The ML figures of {name} are those of {x.ml.stands_for}."
        for name, x in fits.items()
        if x.ml and x.ml.stands_for
    ]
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
    columns["warnings"] = [warning_codes(x.warnings) for x in fits.values()]
    table = pd.DataFrame(columns, index=pd.Index(list(fits), name="model"))
    cautions, minor = sorted_findings([*_disagreements(table, study, pointwise, count), *_inherited(fits, table)])
    return Comparison(
        fits=fits, table=table, study=study, method=method, unit=loos[0].unit, warnings=cautions, notes=(*notes, *minor)
    )


def _r0_row(fit: Fit, infection: str) -> list[float]:
    if not fit.has_r0:
        return [np.nan] * 4
    r0 = Estimate.of(fit.r0_draws(infection))
    return [r0.median, r0.lower, r0.upper, fit.ml.value("R0", infection) if fit.ml else np.nan]


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    (name, first), *others = fits.items()
    for other, fit in others:
        names = [[infection.name for infection in x.study.infections] for x in (first, fit)]
        if bool(fit.study.serology.scales) != bool(first.study.serology.scales):
            raise InputError(
                f"One of {name!r} and {other!r} was fitted to titres, and the other to yes-or-no results. They predict"
                " different things, so they cannot be ranked. Compare their R0 side by side instead."
            )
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


def _disagreements(table: pd.DataFrame, study: Study, pointwise: Array, count: Array) -> list[str]:
    """Pairs of leading models that predict alike, where one's median R0 lies outside the other's interval."""

    def alike(a: int, b: int) -> bool:
        difference = pointwise[a] - pointwise[b]
        return predict_alike(difference @ count, standard_error(difference, count))

    cautions: list[str] = []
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
                f"Models that predict the sera alike disagree on R0 for {infection.name}: {listed}. The sera"
                " cannot choose between their assumptions, so report the averaged interval and this range,"
                " not the best model."
            )
            large = median[models[-1]] > LEAST_DISAGREEMENT * median[models[0]]
            slight = f"Models that predict the sera alike differ a little on R0 for {infection.name}: {listed}."
            cautions.append(Caution(text, "disagreement") if large else Note(slight))
    return cautions


def _inherited(fits: Mapping[str, Fit], table: pd.DataFrame) -> list[Caution]:
    """The models' own warnings, where they bear on the average."""
    by_code: dict[str, list[str]] = {}
    common = [x for x in next(iter(fits.values())).study.warnings if all(x in fit.warnings for fit in fits.values())]
    for name, fit in fits.items():
        for code in dict.fromkeys(caution.code for caution in fit.warnings if caution not in common):
            # The weight of a fit that did not converge is itself in doubt.
            if code == "convergence" or table.loc[name, "weight"] >= NOTABLE_WEIGHT:
                by_code.setdefault(code, []).append(str(name))
    words = {
        "convergence": "did not converge",
        "prior": "have an R0 that the prior partly decides",
        "misfit": "do not fit the sera",
        "assay": "take the test as perfect, where a small error in it would change R0",
        "extrapolation": "rest on ages that were not sampled",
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
    return [*common, *cautions]
