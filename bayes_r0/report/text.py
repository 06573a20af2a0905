"""Results as plain text."""

import textwrap

from .view import View

WIDTH = 110


def _wrapped(line: str, indent: str = "") -> str:
    return textwrap.fill(line, WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False)


def as_text(view: View) -> str:
    lines = [view.title, *(_wrapped(f"WARNING: {warning}") for warning in view.lead), *map(_wrapped, view.headline)]
    lines += [_wrapped(f"WARNING: {warning}") for warning in view.warnings]
    for section in view.sections:
        lines += ["", section.title]
        if section.table is not None:
            table = section.table.rename_axis(index=None, columns=section.table.index.name)
            lines.append(textwrap.indent(table.to_string(), "  "))
        lines += [_wrapped(line, "  ") for line in section.lines]
    return "\n".join(lines)
