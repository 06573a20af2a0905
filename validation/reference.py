"""The API reference, from the docstrings: python -m validation.reference"""

import inspect
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import bayes_r0 as br
from bayes_r0.assembly.kit import Kit
from bayes_r0.storage.atomic import write_text

from .pages import ROOT

SECTIONS = {
    "Reading data": "read_serology read_contact_matrix read_population read_contact_survey datasets.fetch",
    "Data": "Study Infection Serology Population ContactMatrix ContactStack ContactSurvey Prior",
    "Estimators": "Estimator FlexibleQ ConstantQ AgeDependentQ Waifw Eigenfunction SharedFrailty MeanAge"
    " SeparableMixing",
    "Force of infection": "ConstantFoi PiecewiseFoi GompertzFoi SmoothFoi FractionalPolynomialFoi TimeVaryingFoi",
    "Fitting": "assess fit fit_ml compare estimate_contacts fit_many adult_sera_check run_spec load",
    "Results": "Assessment Fit MLFit Estimate Comparison ContactPosterior Analysis",
    "Simulation": "simulate evaluate prior_predictive simulate_diaries calibrate Calibration",
    "Errors": "InputError ConvergenceError R0Warning",
}
# Users receive these, and do not call their constructors.
RECEIVED = {
    "Serology",
    "Population",
    "ContactSurvey",
    "Calibration",
    *SECTIONS["Results"].split(),
    *SECTIONS["Errors"].split(),
}
ESTIMATOR_METHODS = {"classes", "transmission", "build", "q_for"}
INTERNAL = {
    "tally",
    "submodel",
    "assembled",
    "noted",
    "with_rows",
    "fingerprint",
    "overview",
    "describe",
    "of",
    "value",
}
INTERNAL |= {"view", "write", "self_contained", "assembled", "changed", "waning_caution", "age_groups", "label"}
INTERNAL |= {"columns", "plan", "cautions", "weighted_count"}


def signature(name: str, function: Any) -> str:
    found = inspect.signature(function)
    kept = [x.replace(annotation=x.empty) for x in found.parameters.values() if x.name not in ("self", "cls")]
    kept = [x.replace(default=None) if inspect.isfunction(x.default) else x for x in kept]
    return name + str(inspect.Signature(kept)).replace("<factory>", "...")


def members(name: str, kind: type) -> list[str]:
    lines, stored = [], {x.name for x in fields(kind)} if is_dataclass(kind) else set()
    if name in RECEIVED and stored:
        lines.append(f"- Attributes: {', '.join(f'`{x.name}`' for x in fields(kind) if x.name != 'derived')}.")
    for key in dir(kind) if not issubclass(kind, Exception) else ():
        member = inspect.getattr_static(kind, key)
        own = key in ESTIMATOR_METHODS and (kind is br.Estimator or not hasattr(br.Estimator, key))
        if key[0] == "_" or key in INTERNAL or key in stored or (issubclass(kind, br.Estimator) and not own):
            continue
        shown = key if isinstance(member, property | cached_property) else signature(key, getattr(kind, key))
        lines.append(f"- `.{shown}` {' '.join((inspect.getdoc(getattr(kind, key)) or '').split())}".rstrip())
    return lines


def entry(name: str, value: Any) -> str:
    call = [] if name in RECEIVED or value is Kit else [f"`{signature(name, value)}`"]
    listed = members(name, value) if inspect.isclass(value) else []
    return "\n\n".join(filter(None, [f"### {name}", *call, inspect.getdoc(value), "\n".join(listed)]))


def page() -> str:
    parts = [
        "# API reference",
        "`import bayes_r0 as br`. `python -m validation.reference` writes this page from the docstrings.",
    ]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *(entry(x, br.datasets.fetch if "." in x else getattr(br, x)) for x in names.split())]
    return "\n\n".join([*parts, "## For new estimators", entry("Kit", Kit)]) + "\n"


if __name__ == "__main__":
    write_text(ROOT / "docs" / "api.md", page())
