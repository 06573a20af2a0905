"""The open text of a report after its first screen, and the models' details, which fold away."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...checks.loo import fit_in_words
from ...data.study import Study
from ...report.html import Chapter, Listing, embedded
from ...report.page_plots import plot_rows
from ...report.vaccination_plots import plot_elimination
from ...report.view import Section, View
from ..burden import LONG_RUN
from ..estimate import Estimate
from ..fit_view import fit_view
from ..immunity import immunity_section, percent
from .contents import RECOMMENDED, Contents
from .plain import MEANINGS, plain_lines

ALIKE = "Rows that fit alike cannot be told apart by these sera, however far apart their answers are."


def fit_chapter(contents: Contents) -> Chapter:
    fit, name = contents.shown, contents.shown_name
    lines = [f"This is the model {contents.marked(name)}."] * (name != RECOMMENDED and len(contents.fits) > 1)
    if any(caution.code == "misfit" for caution in fit.warnings):
        lines.append("The sera depart from the fitted curve by more than chance would explain.")
    else:
        lines.append("The checks found no departure from the fitted curve that is large enough to matter.")
    lines.append("A good fit does not show that the assumptions are right: very different ones can fit equally well.")
    if not fit.has_immunity:
        lines.append("The force of infection is the rate at which susceptible people are infected.")
    parts: list[Any] = [Section("", [" ".join(lines)])]
    if fit.has_r0 or all(x is not fit for x in contents.leading.values()):  # otherwise it is the first picture
        parts.append(
            embedded(fit.plot(), "Observed and fitted seroprevalence, and the force of infection, by age", fit.plot)
        )
    for each in (x for x in contents.fits.values() if x.has_immunity):
        parts += [immunity_section(each, infection) for infection in each.study.names]
    return Chapter("How well the model fits the sera", parts)


def _rows(study: Study, fits: Mapping[str, Any], columns: Mapping[str, list[str]], heading: str) -> list[Any]:
    """A picture and a table of R0 for each of `fits`, by label. A fit is None if it failed."""
    missing = Estimate(np.nan, np.nan, np.nan)
    r0 = {
        name: [Estimate.of(fit.r0_draws(name)) if fit and fit.has_r0 else missing for fit in fits.values()]
        for name in study.names
    }
    parts: list[Any] = []
    for name, estimates in r0.items():
        values = np.array([(x.median, x.lower, x.upper) for x in estimates])
        if np.isfinite(values).any():
            described = f"R0 for {name} under each {heading.lower()}. The table gives the same figures."
            parts.append(embedded(plot_rows(name, list(fits), values), described))
    shown = {f"R0 for {name}": [x.in_words() for x in each] for name, each in r0.items() if parts}
    doubts = [
        " ".join(dict.fromkeys(MEANINGS.get(x.code, "") for x in fit.warnings)) if fit else "" for fit in fits.values()
    ]
    table = pd.DataFrame(
        shown | dict(columns) | ({"Doubts": doubts} if any(doubts) else {}), pd.Index(fits, name=heading)
    )
    return [*parts, Section("", (), table)]


def assumption_chapters(contents: Contents) -> Iterator[Chapter]:
    if result := contents.assessment:
        table, fits = result.table, {}
        for name, label in result.labels.items():
            fit = result.fits.get(name)
            fits[label + (" (failed)" if fit is None else "" if fit.converged else " (did not converge)")] = fit
        alike = ["", *map(fit_in_words, table["elpd_diff"].iloc[1:], table["dse"].iloc[1:])]
        first = f"The first row is the answer above, and each other row changes an assumption. {ALIKE}"
        parts = _rows(result.study, fits, {"Fit, against the first row": alike}, "Assumption")
        advice = Section("What would narrow the interval", plain_lines(result.advice, contents.own_words))
        yield Chapter("How much each assumption matters", [Section("", [first]), *parts, advice])
    names = [*contents.fits, *(name for name in contents.failed if name != "assess")]
    if len(names) > 1:
        columns, lines = {}, [f"Each model makes other assumptions, which the Methods describe. {ALIKE}"]
        if comparison := contents.comparison:
            table = comparison.table.reindex(names)
            columns["Fit, against the best"] = list(map(fit_in_words, -table["elpd_diff"], table["dse"]))
            columns["Fit, against the best"][names.index(comparison.table.index[0])] = "the best"
            if comparison.has_r0:
                columns["Weight in the average"] = ["none" if np.isnan(x) else f"{x:.0%}" for x in table["weight"]]
                lines[0] += " The average weights each model by how well it predicts sera that were left out."
        fits = {contents.marked(name): contents.fits.get(name) for name in names}
        parts = _rows(contents.shown.study, fits, columns, "Model")
        yield Chapter("How much the answer depends on the model", [Section("", lines), *parts])


def vaccination_chapters(contents: Contents) -> Iterator[Chapter]:
    for name, answers in contents.answers.items():
        lines = [line for x in answers for line in x.lines() if line not in x.cautions]
        lines.append(
            "The coverage needed is the share of each birth cohort that must be vaccinated to eliminate the infection"
            " in the long run. The chance of elimination is the probability that a given coverage reaches it."
        )
        needed = {x.infection: x.needed.draws for x in answers}
        full = "; ".join(f"{x.infection}: {percent(x.chance(1.0))} at full coverage" for x in answers)
        picture = embedded(
            plot_elimination(needed, contents.plan.coverage), f"Chance of elimination by coverage. {full}"
        )
        parts: list[Any] = [Section("", [" ".join(dict.fromkeys(lines))]), picture]
        for result in (y for x in answers for y in (x.impact, x.burden) if y):
            view = result.view()
            parts.append(Section(view.title, [" ".join(x for x in view.headline if x != LONG_RUN), LONG_RUN]))
            parts += [embedded(replace(result, warnings=()).plot(), f"{view.title}, as in the table"), *view.sections]
        yield Chapter("Vaccination" + f": {contents.marked(name)}" * (len(contents.answers) > 1), parts)


def _view_parts(view: View) -> list[Any]:
    warnings = [f"Warning: {text}" for text in (*view.lead, *view.warnings)]
    return [Section("", [view.title, *view.headline, *warnings]), *view.sections]


def detail_chapters(contents: Contents) -> Iterator[Chapter]:
    """Everything that the results print, with all their plots."""
    if problems := [*(f"{name}: {error}" for name, error in contents.failed.items()), *contents.warnings]:
        yield Chapter("What failed, and why", [Section("", problems)])
    for name, result in (("The assessment", contents.assessment), ("The comparison", contents.comparison)):
        if result:
            yield Chapter(f"{name} in full", _view_parts(result.view()))
    if cautions := [text for each in contents.answers.values() for x in each for text in x.cautions]:
        yield Chapter("Warnings about the vaccine", [Section("", cautions)])
    for name, fit in contents.all_fits.items():
        plots = {"Prevalence and force of infection by age": fit.plot} if fit is not contents.shown else {}
        plots["Posterior predictive check"] = fit.plot_check
        if fit.study.serology.scales:
            plots["Histogram of the titres, with the fitted negatives and positives"] = fit.plot_titres
        if fit.checks.joint is not None:
            plots |= {"Joint prevalences": fit.plot_joint, "Association by age": fit.plot_association}
        if fit.has_frailty:
            plots["Frailty variance by age"] = fit.plot_frailty
        parts = _view_parts(fit_view(fit, with_study=fit is contents.shown))
        figures = [embedded(plot(), description) for description, plot in plots.items()]
        yield Chapter(f"Estimates, priors and diagnostics: {contents.marked(name)}", [*parts, *figures])
    if contents.spec:
        yield Chapter("The spec that made this report", [Listing(contents.spec)])
