"""Results as HTML, for notebooks and as one self-contained page. All text is escaped."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from ..inference.comparison import Comparison
from ..inference.fitting import versions
from ..inference.result import Fit
from .content import ASSUMPTIONS, Section, View, fit_view


@dataclass(frozen=True)
class _Chapter:
    name: str
    view: View
    figures: Sequence[Mapping[str, str]] = ()


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bayes_r0.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def as_html(view: View) -> str:
    return _templates().get_template("notebook.html.j2").render(view=view)


def _embedded(figure: Any, description: str) -> dict[str, str]:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return {"png": base64.b64encode(stream.getvalue()).decode(), "description": description}


def _model_chapter(name: str, fit: Fit) -> _Chapter:
    plots = {"Prevalence and force of infection by age": fit.plot, "Posterior predictive check": fit.plot_check}
    if fit.checks.joint is not None:
        plots |= {"Joint prevalences": fit.plot_joint, "Association by age": fit.plot_association}
    if fit.has_frailty:
        plots["Frailty variance by age"] = fit.plot_frailty
    figures = [_embedded(plot(), description) for description, plot in plots.items()]
    return _Chapter(name, fit_view(fit, with_study=False), figures)


def report_page(
    title: str,
    results: Mapping[str, View],
    fits: Mapping[str, Fit],
    comparison: Comparison | None,
    failed: Mapping[str, str],
    warnings: Sequence[str] = (),
) -> str:
    """The page for fits to one survey: the result, the data and assumptions, then each model with its checks."""
    models = [_model_chapter(name, fit) for name, fit in fits.items()]
    overview: list[_Chapter] = []
    for name, view in results.items():
        # The comparison, if there is one, comes first.
        forest = comparison.plot() if comparison and comparison.has_r0 and not overview else None
        overview.append(_Chapter(name, view, [_embedded(forest, "R0 of each model")] if forest else []))
    if fits:
        study = next(iter(fits.values())).study
        data = study.describe()[: -len(study.infections)]
        sections = [Section("Data", data), Section("Assumptions of every model", ASSUMPTIONS)]
        overview.append(_Chapter("Data and assumptions", View("", (), (), sections)))
    return (
        _templates()
        .get_template("page.html.j2")
        .render(title=title, overview=overview, models=models, failed=failed, warnings=warnings, versions=versions())
    )
