"""Results as HTML, for notebooks and as one self-contained page. All text is escaped."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from .figures import stacked
from .view import Section, View


@dataclass(frozen=True)
class Image:
    """PNG files in base 64. `narrow` is another layout, for phones."""

    png: str
    description: str
    inches: float
    narrow: str = ""


@dataclass(frozen=True)
class Listing:
    """Text that keeps its lines."""

    code: str


@dataclass(frozen=True)
class Chapter:
    """A part of a page."""

    name: str
    parts: Sequence[Section | Image | Listing]


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bayes_r0.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def as_html(view: View) -> str:
    return _templates().get_template("notebook.html.j2").render(view=view)


def _png(figure: Any) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110 if figure.get_figwidth() > 7 else 150, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode()


def embedded(figure: Any, description: str, redraw: Callable[[], Any] | None = None) -> Image:
    """With `redraw`, phones get the figure with its panels one above the other."""
    with stacked():
        narrow = _png(redraw()) if redraw else ""
    return Image(_png(figure), description, figure.get_figwidth(), narrow)


def as_page(**content: Any) -> str:
    return _templates().get_template("page.html.j2").render(**content)
