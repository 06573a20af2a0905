"""Finds the classes that register themselves, so that a new estimator or observation model is one file."""

import pkgutil
from functools import cache
from importlib import import_module


@cache
def import_folder(name: str) -> None:
    """Import every file of one of the package's folders."""
    folder = import_module(f"{__package__}.{name}")
    for module in pkgutil.iter_modules(folder.__path__):
        import_module(f"{folder.__name__}.{module.name}")
