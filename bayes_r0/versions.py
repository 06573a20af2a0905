"""The versions that a result was made with."""

import platform
from functools import cache
from importlib import metadata

__version__ = "0.2.0"


@cache
def versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy")
    found = {name: metadata.version(name) for name in libraries}
    return {"bayes_r0": __version__, "python": platform.python_version(), **found}
