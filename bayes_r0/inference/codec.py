"""The package's records as JSON and arrays. Only the classes listed here are ever rebuilt, so a file runs no code."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ..engine.jit import Array
from ..errors import Caution

# Files name these classes and their fields. A rename needs a migration, and a new field needs a default.
_RECORDS = {
    "priors": ("Prior",),
    "data.serology": ("Serology",),
    "data.population": ("Population",),
    "data.study": ("Study", "Infection"),
    "data.contact_matrix": ("ContactMatrix", "ContactStack"),
    "data.survey": ("ContactSurvey",),
    "estimators.constant_q": ("ConstantQ",),
    "estimators.age_dependent_q": ("AgeDependentQ",),
    "estimators.waifw": ("Waifw",),
    "estimators.foi": ("ConstantFoi", "PiecewiseFoi", "GompertzFoi", "SmoothFoi"),
    "estimators.fractional_polynomial": ("FractionalPolynomialFoi",),
    "estimators.eigenfunction": ("Eigenfunction",),
    "estimators.classical": ("MeanAge", "SeparableMixing"),
    "estimators.shared_frailty": ("SharedFrailty",),
    "contacts.surface": ("Surface", "Penalty"),
    "contacts.pilot": ("Pilot", "Counts"),
    "contacts.posterior": ("ContactPosterior",),
    "inference.checks": ("Checks",),
    "inference.codec": ("Unsaved",),
    "inference.comparison": ("Comparison",),
    "inference.diagnostics": ("Diagnostics",),
    "inference.draws": ("Draws",),
    "inference.loo": ("Loo",),
    "inference.ml": ("MLFit",),
    "inference.nuts": ("Sampler",),
    "inference.result": ("Fit",),
}


@dataclass(frozen=True)
class Unsaved:
    """Stands where a user's own function, class or PyMC distribution was."""

    description: str


@cache
def _records() -> dict[str, type]:
    package = __name__.split(".")[0]
    return {
        name: getattr(import_module(f"{package}.{module}"), name)
        for module, names in _RECORDS.items()
        for name in names
    }


class Encoder:
    """Turns a record into JSON values, handing each array to `store`, which returns a reference to it.

    If `share`, a record that occurs twice is written once. `complete` turns false if anything had to be left out.
    """

    def __init__(self, store: Callable[[Array], Any], share: bool = True) -> None:
        self.store, self.share, self.complete = store, share, True
        self._seen: dict[int, tuple[int, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Caution):
            return {"caution": str(value), "code": value.code}
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return {"array": self.store(value)} if value.dtype.kind in "biuf" else self(value.tolist())
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, tuple | range):
            return {"tuple": self(list(value))}
        if isinstance(value, Mapping):
            return {"mapping": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, pd.DataFrame):
            columns = {name: value[name].to_numpy() for name in value}
            return {"table": self(columns), "index": self(value.index.to_numpy()), "name": value.index.name}
        if _records().get(type(value).__name__) is not type(value):
            self.complete = False
            value = Unsaved(getattr(value, "__name__", type(value).__name__))
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        number = len(self._seen)
        if self.share:
            self._seen[id(value)] = number, value
        contents = {each.name: self(getattr(value, each.name)) for each in fields(value)}
        return {"record": type(value).__name__, "number": number, "fields": contents}


class Decoder:
    """The inverse of `Encoder`, given the function that fetches an array by its reference."""

    def __init__(self, fetch: Callable[[Any], Array]) -> None:
        self.fetch = fetch
        self._seen: dict[int, Any] = {}

    def __call__(self, value: Any) -> Any:
        match value:
            case list():
                return [self(item) for item in value]
            case {"caution": text, "code": code}:
                return Caution(text, code)
            case {"float": text}:
                return float(text)
            case {"array": reference}:
                return self.fetch(reference)
            case {"tuple": items}:
                return tuple(self(items))
            case {"mapping": pairs}:
                return dict(self(pairs))
            case {"table": columns, "index": index, "name": name}:
                return pd.DataFrame(self(columns), pd.Index(self(index), name=name))
            case {"same": number}:
                return self._seen[number]
            case {"record": name, "number": number, "fields": contents}:
                return self._record(_records()[name], number, contents)
            case dict():
                raise ValueError(f"unknown entry {list(value)}")
        return value

    def _record(self, kind: type, number: int, contents: Mapping[str, Any]) -> Any:
        record: Any = object.__new__(kind)
        self._seen[number] = record
        known = {each.name: each for each in fields(kind)}
        record.__dict__.update({known[name].name: self(value) for name, value in contents.items()})
        for name in known.keys() - contents.keys():
            factory, default = known[name].default_factory, known[name].default
            if factory is MISSING and default is MISSING:
                raise ValueError(f"{kind.__name__} lacks {name}")
            record.__dict__[name] = default if factory is MISSING else factory()
        return record


def fingerprint(value: Any) -> str | None:
    """A digest that changes with any part of `value`; None if it holds code, whose changes cannot be seen."""

    def digest(array: Array) -> list[Any]:
        return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]

    # Equal contents must give one digest, whether or not they are the same object.
    encoder = Encoder(digest, share=False)
    text = json.dumps(encoder(value))
    return hashlib.sha256(text.encode()).hexdigest() if encoder.complete else None
