"""The report of one or more fits, as a self-contained page."""

import datetime
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..report.html import Chapter, as_page, embedded
from ..report.view import Section, View
from ..versions import versions
from .assessment import Assessment
from .comparison import Comparison
from .fit import Fit
from .fit_view import fit_view
from .wording import ASSUMPTIONS

ASSESSED, COMPARED = "Result", "Comparison of the models"


def _model_chapter(name: str, fit: Fit) -> Chapter:
    plots = {"Prevalence and force of infection by age": fit.plot, "Posterior predictive check": fit.plot_check}
    if fit.study.serology.scales:
        plots["Histogram of the titres, with the fitted negatives and positives"] = fit.plot_titres
    if fit.checks.joint is not None:
        plots |= {"Joint prevalences": fit.plot_joint, "Association by age": fit.plot_association}
    if fit.has_frailty:
        plots["Frailty variance by age"] = fit.plot_frailty
    figures = [embedded(plot(), description) for description, plot in plots.items()]
    return Chapter(name, fit_view(fit, with_study=False), figures)


def report_page(
    title: str,
    results: Mapping[str, View],
    fits: Mapping[str, Fit],
    comparison: Comparison | None,
    failed: Mapping[str, str],
    warnings: Sequence[str] = (),
    files: Sequence[Path] = (),
    assessment: Assessment | None = None,
) -> str:
    """The page for fits to one survey: the result, the data and assumptions, then each model with its checks.

    It says when it was made, and from which `files`.
    """
    fits = {**({"the assessment's headline": assessment.headline} if assessment else {}), **fits}
    models = [_model_chapter(name, fit) for name, fit in fits.items()]
    # The assessment and the comparison, if there are any, come first and in that order.
    plots = [[embedded(assessment.plot(), "R0 under each assumption")]] if assessment else []
    plots += [[embedded(comparison.plot(), "R0 of each model")]] if comparison and comparison.has_r0 else []
    overview = [
        Chapter(name, view, plots[k] if k < len(plots) else ()) for k, (name, view) in enumerate(results.items())
    ]
    if fits and not assessment:
        study = next(iter(fits.values())).study
        data = study.describe()[: -len(study.infections)]
        sections = [Section("Data", data), Section("Assumptions of every model", ASSUMPTIONS)]
        overview.append(Chapter("Data and assumptions", View("", (), (), sections)))
    return as_page(
        title=title,
        overview=overview,
        models=models,
        failed=failed,
        warnings=warnings,
        versions=versions(),
        made=datetime.datetime.now().astimezone().strftime("%Y-%m-%d at %H:%M %Z"),
        files={path.name: checksum(path) for path in files},
    )


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def is_report(path: Path) -> bool:
    """Whether any release of this package wrote the page."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 1000, 0))
        return b'<p class="small">Made with bayes_r0 ' in stream.read()
