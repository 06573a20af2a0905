"""What a result says, apart from how it is laid out: `text` and `html` show the same views."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..data.study import Study
from ..errors import R0Warning
from ..inference.comparison import Comparison, r0_columns
from ..inference.estimate import Estimate
from ..inference.ml import MLFit
from ..inference.result import Fit
from ..inference.sensitivity import MOST_INFLUENCE
from ..text import number

SHOWN_AGES = (1, 3, 5, 10, 15, 20, 30, 40, 60)
ASSUMPTIONS = (
    "The infection is at endemic equilibrium: the force of infection at each age has not changed over the "
    "lifetimes of those surveyed.",
    "Nobody was vaccinated, and the sera represent the population at each age.",
    "The infectious period is short beside a lifetime, and infection does not change mortality.",
)
_CONTACTS = {
    "fixed": "Contacts were held fixed, so the interval leaves out their uncertainty.",
    "cut": "Contacts were uncertain, and the sera did not alter them. ML uses their mean.",
    "joint": "Contacts were uncertain, and estimated jointly with the sera. ML uses their mean.",
}


@dataclass(frozen=True)
class Section:
    """A table of text cells, then lines. HTML folds away a section that is a `detail`."""

    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    detail: bool = False


@dataclass(frozen=True)
class View:
    """The warnings stand directly under the `headline`, which is where R0 is read."""

    title: str
    headline: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section] = field(default_factory=list)


def _band(median: float, lower: float, upper: float) -> str:
    return "-" if np.isnan(median) else f"{number(median)} ({number(lower)} to {number(upper)})"


def _headline(name: str, draws: np.ndarray, ml: float, what: str = "R0") -> str:
    r0 = Estimate.of(draws)
    p_c = [1 - 1 / max(x, 1.0) for x in (r0.median, r0.lower, r0.upper)]
    return (
        f"{what} for {name}: {r0}; ML {number(ml)}. "
        f"Immunisation threshold p_c: {p_c[0]:.1%} ({p_c[1]:.1%} to {p_c[2]:.1%})."
    )


def _ml_lines(ml: MLFit) -> list[str]:
    edge = [f"ML is on the boundary for {', '.join(ml.boundary)}."] if ml.boundary else []
    return [
        f"ML: log-likelihood {ml.log_likelihood:.3f}, AIC {ml.aic:.3f}, BIC {ml.bic:.3f}, "
        f"{ml.n_params} parameter{'s' * (ml.n_params != 1)}.",
        *edge,
    ]


def study_section(study: Study, notes: Sequence[str] = ()) -> Section:
    return Section("Data and assumptions", [*study.describe(), *notes, *ASSUMPTIONS], detail=True)


def ml_view(ml: MLFit) -> View:
    headline = [
        f"R0 for {x.name}: {number(ml.value('R0', x.name))}. Immunisation threshold p_c: {ml.value('p_c', x.name):.1%}."
        for x in (ml.study.infections if "R0" in ml.values else ())
    ]
    values = [
        f"{name} = {' '.join(map(number, np.ravel(value)))}"
        for name, value in {**ml.params, "mean_age": ml.values["mean_age"]}.items()
    ]
    sections = [Section("Estimates", [*values, *_ml_lines(ml)]), study_section(ml.study, ml.notes)]
    return View(f"{ml.title}, by maximum likelihood", headline, ml.warnings, sections)


def _by_age(fit: Fit, infection: str) -> Section:
    columns = {}
    for title, curve in (("prevalence", fit.prevalence), ("force of infection per year", fit.foi)):
        table = curve(infection=infection)
        ages = table.index.to_numpy()
        shown = [age for age in SHOWN_AGES if ages[0] <= age < ages[-1]] or [ages[0]]
        rows = table.iloc[np.searchsorted(ages, np.array(shown) - 1e-8)]
        columns[title] = [_band(*row) for row in rows[["median", "lower", "upper"]].to_numpy()]
        columns[f"ML {title.split()[0]}"] = list(map(number, rows["ml"]))
    index = pd.Index([f"{age:.3g}" for age in rows.index], name="age")
    lines = ["The force of infection is that of a person of average frailty."] * fit.has_frailty
    return Section(f"{infection} by age, in years", lines, pd.DataFrame(columns, index), detail=True)


def _per_infection(fit: Fit, values: Sequence[float], style: str) -> str:
    pairs = zip(fit.study.infections, values, strict=True)
    return " and ".join(format(x, style) + f" ({each.name})" * (len(values) > 1) for each, x in pairs)


def fit_warnings(fit: Fit) -> list[str]:
    """The posterior's warnings, and those of the ML fit that add to them."""
    codes = {caution.code for caution in fit.warnings}
    own = [f"ML only: {x}" for x in (fit.ml.warnings if fit.ml else ()) if x.code not in codes]
    return [*fit.warnings, *own]


def fit_view(fit: Fit, with_study: bool = True) -> View:
    names = [infection.name for infection in fit.study.infections]
    headline = [
        _headline(name, fit.r0_draws(name), fit.ml.value("R0", name) if fit.ml else np.nan)
        for name in (names if fit.has_r0 else ())
    ] or ["This model gives a force of infection, but no R0."]
    if fit.contacts in _CONTACTS:
        share = (
            f" They give {_per_infection(fit, fit.contact_share, '.0%')} of the variance of R0."
            if fit.contact_share
            else ""
        )
        headline.append(_CONTACTS[fit.contacts] + share)
    table = fit.summary().map(number).set_axis(["median", "2.5%", "97.5%", "ML"], axis=1)
    sampler = fit.sampler
    lines = [
        "mean_age is the mean age at first infection, in years.",
        f"NUTS: {sampler.chains} chains of {sampler.draws:,} draws, seed {fit.seed}; {fit.diagnostics}.",
        *(_ml_lines(fit.ml) if fit.ml else ()),
    ]
    priors = [f"{name} ~ {text}".replace("~ fixed", "is fixed") for name, text in fit.priors.items()]
    if fit.prior_influence:
        priors.append(
            f"Influence of the priors on R0: {_per_infection(fit, fit.prior_influence, '.2f')} posterior "
            f"standard deviations (a warning starts at {MOST_INFLUENCE:.2f})."
        )
    notes = list(dict.fromkeys([*fit.notes, *(fit.ml.notes if fit.ml else ())]))
    if not with_study:
        notes = [*(x.describe() for x in fit.study.infections), *notes]
    sections = [
        Section("Posterior and maximum likelihood", lines, table),
        *(_by_age(fit, name) for name in names),
        Section("Priors", priors),
        study_section(fit.study, notes) if with_study else Section("Notes on this model", notes, detail=True),
    ]
    return View(fit.title, headline, fit_warnings(fit), [x for x in sections if x.lines or x.table is not None])


def vaccination_section(
    result: Fit | Comparison, efficacy: float | None = None, coverage: float | None = None
) -> list[Section]:
    """One section if a vaccine is described, or else none."""
    if not result.has_r0 or (efficacy, coverage) == (None, None):
        return []
    lines, efficacy = [], efficacy or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", R0Warning)  # the view shows them
        for name in (x.name for x in result.study.infections):
            x = result.coverage_needed(efficacy, name)
            lines.append(f"Coverage needed against {name}: {x.median:.1%} ({x.lower:.1%} to {x.upper:.1%}).")
            lines += x.warnings[len(result.warnings) :]
            if coverage:
                chance = result.probability_enough(coverage, efficacy, name)
                shown = "over 0.99" if chance > 0.99 else "under 0.01" if chance < 0.01 else f"{chance:.2f}"
                lines.append(f"Probability that a coverage of {100 * coverage:g}% is enough: {shown}.")
    lines.append("This is for lifelong protection, given as maternal protection ends, whatever a person's contacts.")
    return [Section(f"Vaccination at an efficacy of {100 * efficacy:g}%", lines)]


def comparison_view(comparison: Comparison) -> View:
    table, study = comparison.table, comparison.study
    headline = [
        _headline(x.name, comparison.r0_draws(x.name), comparison.ml_r0(x.name), "Averaged R0")
        for x in (study.infections if comparison.has_r0 else ())
    ]
    if any(fit.contacts == "fixed" for fit in comparison.fits.values()):
        headline.append("Models with a fixed contact matrix leave out its uncertainty.")

    def fixed(column: str, digits: int) -> list[str]:
        return ["-" if np.isnan(x) else f"{x:.{digits}f}" for x in table[column]]

    columns = {
        "elpd": fixed("elpd", 1),
        "behind (se)": [f"{a} ({b})" for a, b in zip(fixed("elpd_diff", 1), fixed("dse", 1), strict=True)],
        "high k": list(map(str, table["high_k"])),
        "weight": fixed("weight", 2),
    }
    for position, infection in enumerate(study.infections):
        *band, ml = r0_columns(study, position)
        suffix = f" {infection.name}" * (len(study.infections) > 1)
        columns[f"R0{suffix} (95%)"] = [_band(*row) for row in table[band].to_numpy()]
        columns[f"ML R0{suffix}"] = list(map(number, table[ml]))
    columns |= {"AIC": fixed("aic", 1), "Akaike weight": fixed("akaike_weight", 2)}
    columns["warnings"] = list(table["warnings"])
    lines = [
        f"elpd measures the prediction of one left-out {comparison.unit} at a time; higher is better. "
        "High k counts those for which it is unreliable.",
        f"The average mixes the posteriors with {comparison.method} weights, and the ML values with Akaike weights.",
        *comparison.notes,
    ]
    section = Section("Models, best first", lines, pd.DataFrame(columns, table.index))
    return View(f"Comparison of {len(table)} models", headline, comparison.warnings, [section])
