"""How a result appears at a prompt and in a notebook."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .content import View


class Shown:
    """Gives a result its text and HTML. The report's modules load only when something is shown."""

    def _view(self) -> "View":
        raise NotImplementedError

    def __repr__(self) -> str:
        from .text import as_text

        return as_text(self._view())

    def _repr_html_(self) -> str:
        from .html import as_html

        return as_html(self._view())
