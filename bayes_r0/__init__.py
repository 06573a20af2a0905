"""R0 and the immunisation threshold from serological surveys and contact data.

Names load on first use, so that reading data or asking for help does not wait for PyMC. `__init__.pyi` lists
them, both for that loading and for editors.
"""

import warnings

import lazy_loader

# ArviZ 0.23 announces its successor as soon as PyMC imports it. Both are supported, so users need not act.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]
