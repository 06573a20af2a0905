"""Results as HTML, for notebooks and as one self-contained page. All text is escaped."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from .view import View


@dataclass(frozen=True)
class Chapter:
    """A part of a page. Each of `figures` comes from `embedded`."""

    name: str
    view: View
    figures: Sequence[Mapping[str, str]] = ()


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bayes_r0.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def as_html(view: View) -> str:
    return _templates().get_template("notebook.html.j2").render(view=view)


def embedded(figure: Any, description: str) -> dict[str, str]:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return {"png": base64.b64encode(stream.getvalue()).decode(), "description": description}


def as_page(**content: Any) -> str:
    return _templates().get_template("page.html.j2").render(**content)
