"""R0 and the immunisation threshold from serological surveys and contact data.

Names load on first use, so that reading data or asking for help does not wait for PyMC.
"""

import warnings
from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# ArviZ 0.23 announces its successor as soon as PyMC imports it. Both are supported, so users need not act.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)

_EXPORTS = {
    "errors": ("InputError", "ConvergenceError", "R0Warning"),
    "priors": ("Prior",),
    "data.serology": ("Serology",),
    "data.read_serology": ("read_serology",),
    "data.population": ("Population",),
    "data.read_population": ("read_population",),
    "data.contact_matrix": ("ContactMatrix", "ContactStack"),
    "data.read_matrix": ("read_contact_matrix",),
    "data.survey": ("ContactSurvey",),
    "data.read_survey": ("read_contact_survey",),
    "data.study": ("Study", "Infection"),
    "estimators.base": ("Estimator",),
    "estimators.constant_q": ("ConstantQ",),
    "estimators.age_dependent_q": ("AgeDependentQ",),
    "estimators.waifw": ("Waifw",),
    "estimators.foi": ("ConstantFoi", "PiecewiseFoi", "GompertzFoi", "SmoothFoi"),
    "estimators.fractional_polynomial": ("FractionalPolynomialFoi",),
    "estimators.eigenfunction": ("Eigenfunction",),
    "estimators.classical": ("MeanAge", "SeparableMixing"),
    "estimators.shared_frailty": ("SharedFrailty",),
    "contacts.estimate": ("estimate_contacts",),
    "contacts.posterior": ("ContactPosterior",),
    "inference.estimate": ("Estimate",),
    "inference.fitting": ("fit",),
    "inference.result": ("Fit",),
    "inference.ml": ("fit_ml", "MLFit"),
    "inference.comparison": ("compare", "Comparison"),
    "inference.adult_sera": ("adult_sera_check",),
    "inference.storage": ("load",),
    "inference.batch": ("fit_many",),
    "simulation": ("simulate", "simulate_diaries", "evaluate", "prior_predictive"),
    "analysis.run": ("run_spec", "Analysis"),
    "calibration": ("calibrate", "Calibration"),
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = [*_HOME, "datasets"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name not in _HOME:
        raise AttributeError(f"module 'bayes_r0' has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
