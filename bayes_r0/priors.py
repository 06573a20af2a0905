"""Priors as plain records, which can be written in a spec, printed and saved. PyMC does the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError, suggest
from .storage.records import set_fields, stored

# Only these names are ever looked up in PyMC, so that a spec cannot reach other code.
DISTRIBUTIONS = {
    "Beta": ("alpha", "beta", "mu", "sigma"),
    "Exponential": ("lam", "scale"),
    "Gamma": ("alpha", "beta", "mu", "sigma"),
    "HalfCauchy": ("beta",),
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "InverseGamma": ("alpha", "beta", "mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Uniform": ("lower", "upper"),
    "Weibull": ("alpha", "beta"),
}


def _numbers(what: str, value: Any) -> np.ndarray:
    array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if not all(isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in array.ravel().tolist()):
        raise InputError(f"{what} must be a number or a list of numbers, not {value!r}.")
    if array.ndim > 1 or not np.isfinite(array.astype(float)).all():
        raise InputError(f"{what} must be finite, with at most one axis, not {value!r}.")
    return array.astype(float)


def show(value: Any) -> str:
    """A number or vector to three digits; a vector of equal numbers is shown once."""
    texts = [f"{x:.3g}" for x in np.ravel(value)]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"


@stored("Prior")
@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, as in `Prior("LogNormal", mu=-2, sigma=0.5)`."""

    distribution: str
    parameters: Mapping[str, Any]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        if not isinstance(distribution, str) or distribution not in DISTRIBUTIONS:
            raise InputError(f"There is no prior distribution {distribution!r}. {suggest(distribution, DISTRIBUTIONS)}")
        known = DISTRIBUTIONS[distribution]
        values = {}
        for name, value in parameters.items():
            if name not in known:
                raise InputError(f"A {distribution} prior has no parameter {name!r}. {suggest(name, known)}")
            values[name] = _numbers(f"{distribution}'s {name}", value)
            if name not in ("mu", "lower", "upper") and np.any(values[name] <= 0):
                raise InputError(f"{distribution}'s {name} must be above 0, not {value!r}.")
        if np.any(values.get("lower", -np.inf) >= values.get("upper", np.inf)):
            raise InputError(f"{distribution}'s lower must be below its upper.")
        set_fields(self, distribution=distribution, parameters={k: v.tolist() for k, v in values.items()})

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{k}={show(v)}' for k, v in self.parameters.items())})"


def as_prior(name: str, value: Any) -> Any:
    """A `Prior`, an unnamed PyMC distribution, or an array for a value that is held fixed.

    Also accepts {"distribution": name, ...} and the `Prior` of pymc-extras.
    """
    if isinstance(value, Prior) or getattr(value, "owner", None) is not None:
        return value
    if hasattr(value, "distribution") and hasattr(value, "parameters"):
        return Prior(value.distribution, **value.parameters)
    if isinstance(value, Mapping):
        if "distribution" not in value:
            raise InputError(
                f"The prior for {name} needs the key 'distribution', as in "
                "{distribution = 'LogNormal', mu = 0, sigma = 1}."
            )
        return Prior(**value)
    return _numbers(f"{name}, unless it is a Prior,", value)


@stored("DefaultPrior")
class DefaultPrior(Prior):
    """A Beta(alpha, 1) prior on a test's accuracy that the package assumed, because the user stated none."""

    def in_words(self, subject: str) -> str:
        alpha = self.parameters["alpha"]
        return (
            f"{subject} was not stated. It is assumed to be about {100 * alpha / (alpha + 1):.3g}%, and 19 times"
            " in 20 above"
            f" {100 * 0.05 ** (1 / alpha):.3g}%."
        )
