"""Runs a spec: contacts, fits, their comparison, and the files."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from ..contacts.estimate import estimate_contacts
from ..data.contact_matrix import Contacts
from ..errors import ConvergenceError, InputError, R0Warning
from ..report.formats import as_csv
from ..report.text import as_text
from ..report.view import Section, View
from ..results.assessment import Assessment
from ..results.comparison import Comparison
from ..results.fit import Fit
from ..results.fit_view import fit_view
from ..results.immunity import immunity_lines
from ..results.page.contents import Contents
from ..results.page.writing import is_report, report_page
from ..results.planning import answer
from ..results.tables import is_results_table, results_json, results_table
from ..storage.atomic import check_replaceable, prepare_folder, write_text
from ..storage.codec import fingerprint
from ..storage.netcdf import is_saved_result
from ..text import printable
from ..vaccination.plan import Plan
from ..versions import __version__
from ..workflows.assessing import assess
from ..workflows.batch import file_stem, fit_many, reusable
from ..workflows.comparing import compare
from .inputs import Diaries
from .keys import within
from .spec import Spec, read_spec

Log = Callable[[str], None]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The results of a spec. `failed` has the errors of the models that are not in `fits`.

    `assessment` is the result of the table [assess], if there is one. `files` says what was taken from each input file,
    and `spec` is the spec's text.
    """

    title: str
    fits: Mapping[str, Fit]
    comparison: Comparison | None
    failed: Mapping[str, str]
    reused: list[str]
    warnings: list[str]
    vaccination: Mapping[str, Any]
    assessment: Assessment | None = None
    files: Mapping[Path, str] = field(default_factory=dict)
    spec: str = ""

    @cached_property
    def contents(self) -> Contents:
        return Contents(
            title=self.title,
            assessment=self.assessment,
            comparison=self.comparison,
            fits=self.fits,
            failed=self.failed,
            warnings=self.warnings,
            plan=Plan(**self.vaccination),
            files=self.files,
            spec=self.spec,
        )

    def _plan_sections(self, result: Any) -> list[Section]:
        plan = self.contents.plan
        if getattr(result, "has_immunity", False) and plan.r0 is not None:
            lines = [immunity_lines(result, name, plan.r0)[-1] for name in plan.infections(result.study)]
            return [Section("The present reproduction number", lines)]
        if not self.vaccination:
            return []
        # A programme is solved only for the results that give the answer.
        solved = [x for name, x in self.contents.answers.items() if self.contents.leading[name] is result]
        return [section for x in (solved or [answer(result, plan, False)])[0] for section in x.sections()]

    def _with_plan(self, result: Assessment | Comparison | Fit) -> View:
        view = result.view()
        return replace(view, sections=[*self._plan_sections(result), *view.sections])

    def overview(self) -> dict[str, View]:
        """The assessment, the comparison, and the headline of each fit that is outside it."""
        views = {"Result": self._with_plan(self.assessment)} if self.assessment else {}
        if self.comparison:
            views["Comparison of the models" if views else "Result"] = self._with_plan(self.comparison)
        for name, fit in self.fits.items():
            if fit.has_immunity or not (self.comparison and name in self.comparison.fits):
                view = fit_view(fit)
                views[f"Result of {name}"] = View(name, view.headline, view.warnings, self._plan_sections(fit))
        return views

    def to_dict(self) -> dict[str, Any]:
        """What `bayes-r0 run --json` prints."""
        answers = self.contents.answers if self.vaccination else {}
        return results_json(self.title, self.fits, self.comparison, self.failed, self.contents.plan.r0) | {
            "vaccination": {name: {x.infection: x.to_dict() for x in each} for name, each in answers.items()},
            "assessment": self.assessment and self.assessment.to_dict(),
            "reused": self.reused,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return printable(self._text())

    def _text(self) -> str:
        parts = [self.title, *(f"FAILED {name}: {error}" for name, error in self.failed.items())]
        parts += [f"WARNING: {text}" for text in self.warnings]
        if len(self.fits) == 1 and not self.assessment:
            return "\n\n".join([*parts, as_text(self._with_plan(*self.fits.values()))])
        parts += map(as_text, self.overview().values())
        for name, fit in self.comparison.fits.items() if self.comparison else ():
            if cautions := fit_view(fit).warnings:
                parts.append(as_text(View(name, (), cautions)))
        if self.assessment:
            return "\n\n".join(parts)
        data = "\n  ".join(["Data", *next(iter(self.fits.values())).study.serology.describe()])
        return "\n\n".join([*parts, data])


def _estimated(name: str, diaries: Diaries, spec: Spec, folder: Path | None, log: Log) -> Contacts:
    options = {"seed": spec.seed, **diaries.options}
    path = folder and prepare_folder(folder / "contacts") / f"{file_stem(name)}.nc"
    inputs = fingerprint((__version__, diaries.survey, spec.study.population, sorted(options.items())))
    if (earlier := reusable(path, inputs)) is not None:
        return earlier
    if path:
        check_replaceable(path, is_saved_result)
    log(f"Estimating the contacts {name!r}.")
    with within(f"The contacts {name!r}"):
        contacts = estimate_contacts(diaries.survey, spec.study.population, **options)
    if path:
        contacts.write(path, inputs or "")
    return contacts


def _contacts(spec: Spec, folder: Path | None, log: Log) -> Callable[[str], Contacts]:
    """The spec's contacts by name. Diaries are estimated when they are first asked for."""

    @cache
    def find(name: str) -> Contacts:
        source = spec.contacts[name]
        return _estimated(name, source, spec, folder, log) if isinstance(source, Diaries) else source

    return find


def _assessed(
    spec: Spec, contacts: Callable[[str], Contacts], folder: Path | None, workers: int, log: Log
) -> Assessment | None:
    if spec.assess is None:
        return None
    options = {**spec.assess, "contacts": {name: contacts(name) for name in spec.assess["contacts"]}}
    log("Assessing R0 under each assumption.")
    with within("[assess]"):
        return assess(spec.study, seed=spec.seed, folder=folder and folder / "assess", workers=workers, **options)


def _jobs(spec: Spec, contacts: Callable[[str], Contacts]) -> tuple[dict[str, Any], dict[str, str]]:
    jobs, failed = {}, {}
    for name, model in spec.models.items():
        try:
            chosen = {key: contacts(key) for key in model.contact_names()}
            with within(f"[models.{name}]"):
                estimator = model.estimator(chosen)
                estimator.assemble(model.study)
            # The spec's own seed, so that `fit(..., seed=)` in Python gives the same numbers.
            jobs[name] = estimator, model.study, {"seed": spec.seed, **model.options}
        except (InputError, ConvergenceError) as error:
            failed[name] = str(error)
    return jobs, failed


def _refuse_all(failed: Mapping[str, str]) -> InputError:
    first, *others = failed.values()
    return InputError(first + (f" (The other {len(others)} models failed too.)" if others else ""))


def _output_folder(out: str | PathLike[str], spec: Spec) -> Path:
    """The folder, once it is certain that writing there destroys nothing."""
    folder = prepare_folder(out)
    for name, is_ours in (
        ("results.csv", is_results_table),
        ("report.html", is_report),
        ("assessment.nc", is_saved_result),
    ):
        if (folder / name).exists() and any((folder / name).samefile(path) for path in spec.files):
            raise InputError(
                f"{folder / name} is an input of this analysis, and the results would replace it. It was left as it"
                " is. Rename it, or write the results to another folder."
            )
        check_replaceable(folder / name, is_ours)
    return folder


def run_spec(
    path: str | PathLike[str], out: str | PathLike[str] | None = None, *, workers: int = 1, log: Log = lambda text: None
) -> Analysis:
    """Run the analysis in a TOML file. A model that fails is reported, and does not stop the others.

    With `out`, that folder gets each fit as it finishes, then `results.csv` and `report.html`. A rerun reuses
    the fits whose inputs are unchanged. `log` hears of each step.
    """
    return run(read_spec(path), out, workers, log)


def run(spec: Spec, out: str | PathLike[str] | None, workers: int, log: Log) -> Analysis:
    folder = None if out is None else _output_folder(out, spec)
    contacts, assessment = _contacts(spec, folder, log), None
    jobs, failed = _jobs(spec, contacts)
    if spec.models and not jobs:
        raise _refuse_all(failed)
    try:
        assessment = _assessed(spec, contacts, folder, workers, log)
    except ConvergenceError as error:
        if not jobs:
            raise
        failed["assess"] = str(error)
    for name, reason in failed.items():
        log(f"Passing over {name}. {reason}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", R0Warning)
        batch = fit_many(
            jobs,
            workers=workers,
            folder=folder / "fits" if folder and jobs else None,
            on_done=lambda name, fit: log(f"{name}: {'fitted' if fit else 'failed'}."),
        )
    failed |= batch.failed
    if not batch and not assessment:
        raise _refuse_all(failed)
    if batch.reused:
        log(f"Reused, as their inputs are unchanged: {', '.join(batch.reused)}.")
    chosen, comparison, cautions = {name: batch[name] for name in spec.compared if name in batch}, None, []
    try:
        comparison = compare(chosen, method=spec.method) if len(chosen) > 1 else None
    except InputError as error:
        cautions.append(f"The models were not compared. {error}")
    analysis = Analysis(
        title=spec.title,
        fits=dict(batch),
        comparison=comparison,
        failed=failed,
        reused=batch.reused,
        warnings=cautions,
        vaccination=spec.vaccination,
        assessment=assessment,
        files=spec.files,
        spec=spec.text,
    )
    if folder:
        if assessment:
            assessment.save(folder / "assessment.nc")
        # The byte-order mark tells Excel that the file is UTF-8.
        write_text(folder / "results.csv", as_csv(results_table(batch, comparison, failed, assessment)), "utf-8-sig")
        write_text(folder / "report.html", report_page(analysis.contents))
        for name, each in analysis.contents.answers.items():
            for kind, result in ((kind, getattr(x, kind)) for x in each for kind in ("impact", "burden")):
                if result:
                    stem = file_stem(f"{kind} {result.infection} {name}")
                    result.save(prepare_folder(folder / "vaccination") / f"{stem}.nc")
        log(f"The report is {folder / 'report.html'}")
    return analysis
