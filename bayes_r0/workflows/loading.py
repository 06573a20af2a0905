"""`load`: opens what any release saved."""

import re
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..assembly.context import EQUATIONS
from ..discovery import import_folder
from ..errors import Caution
from ..observation.base import Assay
from ..results.comparison import Comparison
from ..results.fit import Fit
from ..storage.netcdf import read_record
from ..storage.records import Unstated, set_fields
from ..transmission.steps import AgeSteps


def load(path: str | PathLike[str]) -> Any:
    """Open what `save` wrote: a `Fit`, `Comparison`, `Assessment`, `Impact`, `Burden` or `ContactPosterior`.

    It gives the numbers that it gave when it was saved, and warns with `outdated` where a new fit would differ.
    """
    for folder in ("estimators", "results", "contacts"):
        import_folder(folder)
    result = read_record(path)
    if isinstance(result, Comparison):
        fits = {name: _marked(fit) for name, fit in result.fits.items()}
        added = [x for name, fit in fits.items() for x in fit.warnings[len(result.fits[name].warnings) :]]
        return replace(result, fits=fits, warnings=(*result.warnings, *dict.fromkeys(added)))
    return _marked(result) if isinstance(result, Fit) else result


def _marked(fit: Fit) -> Fit:
    """The fit, with a warning if it was made with equations or readings that have since been corrected."""
    if fit.equations == EQUATIONS or any(caution.code == "outdated" for caution in fit.warnings):
        return fit
    for infection in fit.study.infections:
        # The first format did not record whether an accuracy of 1 was stated, and it seldom was.
        set_fields(infection, **{x: Unstated(1.0) for x in Assay._fields if getattr(infection, x) == 1.0})
    population, reasons = fit.study.population, []
    top = min(population.top, max(fit.curves()["age"]) + 1e-6)
    steps = AgeSteps.of(np.append(fit.draws.coords["age"], top), population.breaks, population.counts)
    uneven = len(AgeSteps.of(np.array([0.0, top]), population.breaks, population.counts).parent) > 1
    if fit.has_r0 and np.ptp(steps.density) > 0.02 or uneven and re.search(r"MeanAge|Waifw.*foi=|component", fit.title):
        reasons.append("did not follow the population's ages within a class, which in a young country can double R0")
    if "open last class is taken" in population.origin:
        reasons.append("ended the population's open last class after ten years")
    if any("one end of a range only" in note for note in fit.notes):
        reasons.append("took a contact's open range of ages as an exact age")
    if re.search(r"Eigenfunction\(foi=Piecewise|SharedFrailty.*(foi=Piecewise|method=eigen)", fit.title) and fit.has_r0:
        reasons.append("gave each age's force of infection an independent prior, which pulls R0 up a little")
    if not reasons:
        return fit
    text = (
        f"These are the numbers that version {fit.versions['bayes_r0']} saved. That version"
        f" {', and '.join(reasons)}. A refit would now differ, so read the files and fit the model again."
    )
    caution = Caution(text, "outdated")
    ml = fit.ml and replace(fit.ml, warnings=(*fit.ml.warnings, caution))
    return replace(fit, warnings=(*fit.warnings, caution), ml=ml)
