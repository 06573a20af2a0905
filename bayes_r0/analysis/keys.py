"""The tables of a spec, checked against the arguments that they stand for. A spec is data, and never code."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import datasets
from ..errors import MAX_CLASSES, InputError, check_number, suggest


def arguments_of(function: Callable[..., Any], *without: str) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in ("self", *without)]


def table(value: Any, where: str, known: Collection[str] | None, needed: Collection[str] = ()) -> dict[str, Any]:
    """A copy of a TOML table that has only `known` keys, if those are given, and all that are `needed`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table of keys, not {value!r}.")
    problems = [
        f"{where} has no key {key!r}. {suggest(key, known)}" for key in value if known is not None and key not in known
    ]
    problems = problems or [f"{where} needs the key {key!r}." for key in needed if key not in value]
    if problems:
        raise InputError(" ".join(problems))
    return dict(value)


@contextmanager
def within(where: str) -> Iterator[None]:
    """Say which table of the spec a refusal comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{where}: a value is of the wrong kind ({error}). Text needs quotes, and lists need brackets."
        ) from error


def path_in(folder: Path, name: Any) -> Path:
    if not isinstance(name, str):
        raise InputError(f"A file's path must be text in quotes, not {name!r}.")
    return folder / Path(name).expanduser()


def pop_source(keys: dict[str, Any], folder: Path) -> Path:
    """The path that `file`, relative to the spec's folder, or `dataset` names."""
    if ("file" in keys) == ("dataset" in keys):
        raise InputError("Give either file, a path, or dataset, the name of a public file.")
    return path_in(folder, keys.pop("file")) if "file" in keys else datasets.fetch(keys.pop("dataset"))


def with_breaks(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, with each {from, to, step} written out as a list of ages."""
    result = dict(keys)
    for name in ("breaks", "age_breaks", "group", "years"):
        if isinstance(keys.get(name), Mapping):
            span = table(keys[name], name, ("from", "to", "step"), ("from", "to"))
            low, high = (check_number(f"{name}'s {end}", span[end]) for end in ("from", "to"))
            count = (high - low) / check_number(f"{name}'s step", span.get("step", 1), above=True)
            if not 1 <= count <= MAX_CLASSES or abs(count - round(count)) > 1e-9:
                raise InputError(f"{name} must run from {low:g} to {high:g} in 1 to {MAX_CLASSES} whole steps.")
            result[name] = np.linspace(low, high, round(count) + 1).tolist()
    return result


def input_files(keys: Mapping[str, Any], folder: Path) -> Iterator[Path]:
    """The files that a spec, or one of its tables, reads."""
    for key, value in keys.items():
        if isinstance(value, Mapping) and key not in (
            "models",
            "where",
            "columns",
            "coding",
            "result",
            "cutoff",
            "recode",
            "titre",
        ):
            yield from input_files(value, folder)
        elif key == "dataset":
            yield datasets.fetch(value)
        elif key in ("file", "extra", "join") or (key == "contacts" and keys.get("kind") == "diaries"):
            yield from (path_in(folder, name) for name in (value if isinstance(value, list) else [value]))
