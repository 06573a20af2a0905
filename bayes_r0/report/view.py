"""What a result says, apart from how it is laid out: `text` and `html` show the same views."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Section:
    """A table of text cells, then lines. HTML folds away a section that is a `detail`."""

    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    detail: bool = False


@dataclass(frozen=True)
class View:
    """The warnings stand directly under the `headline`, which is where R0 is read. Those in `lead` come before it."""

    title: str
    headline: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section] = field(default_factory=list)
    lead: Sequence[str] = ()
