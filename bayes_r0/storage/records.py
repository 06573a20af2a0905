"""The classes that files may hold, each under a stored name that does not depend on where its code lives.

Only these are ever rebuilt, so a file runs no code. A new field needs a default.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

CLASSES: dict[str, type] = {}
STORED_NAMES: dict[type, str] = {}
STORED_FIELDS: dict[type, dict[str, str]] = {}


class Unstated(float):
    """A default number, which can be told from the same number as the user stated it."""


def stored(name: str, **fields: str) -> Callable[[Class], Class]:
    """Register a dataclass under `name`. `fields` gives the stored name of each field that has another in code."""

    def register(kind: Class) -> Class:
        CLASSES[name], STORED_NAMES[kind], STORED_FIELDS[kind] = kind, name, fields
        return kind

    return register


def set_fields(record: object, **values: Any) -> None:
    """Fill in a frozen record while it is being made."""
    for name, value in values.items():
        object.__setattr__(record, name, value)
