"""How a result appears at a prompt and in a notebook."""

from ..text import printable
from .html import as_html
from .text import as_text
from .view import View


class Displayed:
    """Gives a result its text and HTML."""

    def view(self) -> View:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(as_text(self.view()))

    def _repr_html_(self) -> str:
        return as_html(self.view())
