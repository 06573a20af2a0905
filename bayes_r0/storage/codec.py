"""The package's records as JSON and arrays."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from ..engine.jit import Array
from ..errors import Caution
from .records import CLASSES, STORED_FIELDS, STORED_NAMES, Unstated, set_fields, stored


@stored("Unsaved")
@dataclass(frozen=True)
class Unsaved:
    """Stands where a user's own function, class or PyMC distribution was."""

    description: str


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
        if isinstance(value, Unstated):
            return {"unstated": float(value)}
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
        if type(value) not in STORED_NAMES:
            self.complete = False
            value = Unsaved(getattr(value, "__name__", type(value).__name__))
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        number = len(self._seen)
        if self.share:
            self._seen[id(value)] = number, value
        renamed = STORED_FIELDS[type(value)]
        contents = {renamed.get(x.name, x.name): self(getattr(value, x.name)) for x in fields(value)}
        return {"record": STORED_NAMES[type(value)], "number": number, "fields": contents}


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
            case {"unstated": number}:
                return Unstated(number)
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
                return self._record(CLASSES[name], number, contents)
            case dict():
                raise ValueError(f"unknown entry {list(value)}")
        return value

    def _record(self, kind: type, number: int, contents: Mapping[str, Any]) -> Any:
        record: Any = object.__new__(kind)
        self._seen[number] = record
        known = {STORED_FIELDS[kind].get(each.name, each.name): each for each in fields(kind)}
        set_fields(record, **{known[name].name: self(value) for name, value in contents.items()})
        for name in known.keys() - contents.keys():
            factory, default = known[name].default_factory, known[name].default
            if factory is MISSING and default is MISSING:
                raise ValueError(f"{kind.__name__} lacks {name}")
            set_fields(record, **{known[name].name: default if factory is MISSING else factory()})
        return record


def fingerprint(value: Any, digests: bool = True) -> str | None:
    """A digest that changes with any part of `value`; None if it holds code, whose changes cannot be seen.

    Without `digests`, the contents of arrays are passed over.
    """

    def digest(array: Array) -> list[Any]:
        return [array.dtype.str, array.shape, digests and hashlib.sha256(array.tobytes()).hexdigest()]

    # Equal contents must give one digest, whether or not they are the same object.
    encoder = Encoder(digest, share=False)
    text = json.dumps(encoder(value))
    return hashlib.sha256(text.encode()).hexdigest() if encoder.complete else None
