"""What a fit shows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..checks.prior_influence import MOST_INFLUENCE
from ..report.view import Section, View
from ..text import number
from .immunity import immunity_lines, immunity_section
from .ml_fit import ml_lines
from .posterior import Posterior
from .wording import design_sentence, interval_text, r0_sentence, study_section

SHOWN_AGES = (1, 3, 5, 10, 15, 20, 30, 40, 60)
_CONTACTS = {
    "fixed": "Contacts were held fixed, so the interval leaves out their uncertainty.",
    "cut": "Contacts were uncertain, and the sera did not alter them. ML uses their mean.",
    "joint": "Contacts were uncertain, and estimated jointly with the sera. ML uses their mean.",
}


def _by_age(fit: Posterior, infection: str) -> Section:
    columns = {}
    for title, curve in (("prevalence", fit.prevalence), ("force of infection per year", fit.foi)):
        table = curve(infection=infection)
        ages = table.index.to_numpy()
        shown = [age for age in SHOWN_AGES if ages[0] <= age < ages[-1]] or [ages[0]]
        rows = table.iloc[np.searchsorted(ages, np.array(shown) - 1e-8)]
        columns[title] = [interval_text(*row) for row in rows[["median", "lower", "upper"]].to_numpy()]
        columns[f"ML {title.split()[0]}"] = list(map(number, rows["ml"]))
    position = fit.study.position(infection)
    sampled = (rows.index >= np.floor(fit.study.youngest(position))) & (
        rows.index <= np.ceil(fit.study.oldest(position))
    )
    index = pd.Index(
        [f"{age:.3g}{'' if seen else ' (no sera)'}" for age, seen in zip(rows.index, sampled, strict=True)], name="age"
    )
    lines = ["The force of infection is that of a person of average frailty."] * fit.has_frailty
    return Section(f"{infection} by age, in years", lines, pd.DataFrame(columns, index), detail=True)


def _by_year(fit: Posterior, infection: str) -> Section:
    table = fit.trend(infection).iloc[::-5].iloc[::-1]
    columns = {
        "force of infection per year": [interval_text(*row) for row in table[["median", "lower", "upper"]].to_numpy()],
        "ML": list(map(number, table["ml"])),
    }
    lines = ["The table by age is for the time of the last survey."]
    return Section(
        f"{infection} by calendar year",
        lines,
        pd.DataFrame(columns, pd.Index([f"{x:g}" for x in table.index], name="year")),
    )


def _per_infection(fit: Posterior, values: Sequence[float], style: str) -> str:
    pairs = zip(fit.study.infections, values, strict=True)
    return " and ".join(format(x, style) + f" ({each.name})" * (len(values) > 1) for each, x in pairs)


def fit_warnings(fit: Posterior) -> list[str]:
    """The posterior's warnings, and those of the ML fit that add to them."""
    codes = {caution.code for caution in fit.warnings}
    own = [f"ML only: {x}" for x in (fit.ml.warnings if fit.ml else ()) if x.code not in codes]
    return [*fit.warnings, *own]


def fit_view(fit: Posterior, with_study: bool = True) -> View:
    names = [infection.name for infection in fit.study.infections]
    label = fit.ml.label if fit.ml else "ML"
    headline = [
        r0_sentence(name, fit.r0_draws(name), fit.ml.value("R0", name) if fit.ml else np.nan, label=label)
        for name in (names if fit.has_r0 else ())
    ] or ["This model gives a force of infection, but no R0."]
    if fit.has_immunity:
        headline = [line for name in names for line in immunity_lines(fit, name)]
    headline += [*design_sentence(fit.study, fit.design_effect), *fit.assumptions]
    if fit.contacts in _CONTACTS and not (fit.contacts == "fixed" and fit.ml and fit.ml.stands_for):
        share = (
            f" They give {_per_infection(fit, fit.contact_share, '.0%')} of the variance of R0."
            if fit.contact_share
            else ""
        )
        headline.append(_CONTACTS[fit.contacts] + share)
    table = fit.summary().map(number).set_axis(["median", "2.5%", "97.5%", label], axis=1)
    sampler, method = fit.sampler, "NUTS" if "n_steps" in fit.draws.statistics else "Grid"
    lines = [
        "odds are those of being susceptible."
        if fit.has_immunity
        else "mean_age is the mean age at first infection, in years.",
        f"{method}: {sampler.chains} chains of {sampler.draws:,} draws, seed {fit.seed}; {fit.diagnostics}.",
        *(ml_lines(fit.ml) if fit.ml else ()),
    ]
    priors = [f"{name} ~ {text}".replace("~ fixed", "is fixed") for name, text in fit.priors.items()]
    if fit.prior_influence:
        priors.append(
            f"Influence of the priors on R0: {_per_infection(fit, fit.prior_influence, '.2f')} posterior "
            f"standard deviations (above {MOST_INFLUENCE:.2f}, a warning or a note says how far R0 would move)."
        )
    notes = list(dict.fromkeys([*fit.notes, *(fit.ml.notes if fit.ml else ())]))
    if not with_study:
        notes = [*(x.describe(bool(fit.study.serology.scales)) for x in fit.study.infections), *notes]
    sections = [
        Section("Posterior and maximum likelihood (ML)", lines, table),
        *(_by_year(fit, name) for name in names if fit.has_trend),
        *((immunity_section if fit.has_immunity else _by_age)(fit, name) for name in names),
        Section("Priors", priors),
        study_section(fit.study, notes, steady=not (fit.has_immunity or fit.has_trend))
        if with_study
        else Section("Notes on this model", notes, detail=True),
    ]
    return View(fit.title, headline, fit_warnings(fit), [x for x in sections if x.lines or x.table is not None])
