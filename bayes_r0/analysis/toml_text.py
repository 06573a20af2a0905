"""Reads a spec's text, and explains the slips that come from Windows, word processors and R."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..readers.files import decode_text

_MENDS = (
    (r"[\u201c\u201d\u2018\u2019\u201e]", 'It has curly quotes, as a word processor makes. Type plain ones: ".'),
    (r'"[^"]*\\', "In double quotes a backslash starts a code. Write a Windows path with /, or in single quotes."),
    (r"\b(TRUE|FALSE|True|False)\b|=\s*[TF]\s*$", "Write true and false in lower case."),
    (r"\b(c|list|seq)\(|=\s*\(|=\s*\d+:\d+", "Write a list in square brackets, as in [1, 40]."),
    (r"<-", "Write = in place of <-."),
    (r"\b(Inf|INF)\b", "Write inf in lower case."),
    (r"=\s*(NULL|NA|None)\b", "Leave the line out if it has no value."),
    (r"=\s*\d+(,\d+)+\s*$", "Write a number with a decimal point and no commas, or a list in square brackets."),
    (r"[=\[,]\s*\.\d", "Put a zero before the decimal point."),
    (r"=\s*[\d.]+\s*%", "Write a proportion, such as 0.95, and not a percentage."),
    (r"=\s*$", "The key needs a value."),
    (r"=\s*(?!true|false|inf)[A-Za-z]", 'Text needs quotes, as in name = "measles".'),
)
_LISTS = {
    "ages": "[1, 40]", "breaks": "[0, 5, 15, inf]", "age_breaks": "[0, 20, 60, inf]", "group": "[0, 5, 15, inf]",
    "infections": '["rubella", "mumps"]', "sheets": '["participants", "contacts"]', "models": '["first", "second"]',
    "counts": "[500, 1300, 5400]", "class_sizes": "[500, 1300, 5400]", "powers": "[-1, 0.5]",
    "candidates": "[-1, 0, 1]", "coefficients": "[1.5, 2]", "frailty_cuts": "[12]", "years": "[1980, 1990]",
    "limits": "[10, inf]",
}  # fmt: skip


def _refuse(name: str, lines: list[str], number: int, mend: str) -> InputError:
    line = lines[min(number, len(lines)) - 1].strip()
    return InputError(f"{name} is not a readable TOML file. Line {number} is: {line[:100]}  {mend}")


def _check_values(name: str, lines: list[str], keys: Mapping[str, Any]) -> None:
    """Refuse what is valid TOML, but cannot be what was meant."""
    for key, value in keys.items():
        if isinstance(value, Mapping) and key not in ("where", "columns", "coding", "result"):
            _check_values(name, lines, value)
        if not isinstance(value, str):
            continue
        pattern = re.compile(rf"""[^#]*\b{re.escape(key)}\s*=\s*["']""")
        found = [k for k, line in enumerate(lines, 1) if pattern.match(line)] or [1]
        if key in _LISTS:
            mend = f"{key} takes a list in square brackets, with no quotes around it, as in {key} = {_LISTS[key]}."
            raise _refuse(name, lines, found[0], mend)
        if key in ("file", "contacts", "extra") and re.search(r"[\x00-\x1f]", value):
            raise _refuse(name, lines, next((k for k in found if "\\" in lines[k - 1]), found[0]), _MENDS[1][1])


def toml_text(path: Path) -> str:
    return decode_text(path.name, path.read_bytes(), None)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = toml_text(path)
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines, place = text.rstrip("\n").split("\n"), re.search(r"line (\d+)", str(error))
        at = min(int(place[1]), len(lines)) if place else len(lines)
        code = lines[at - 1].split(" #")[0]
        general = f"{str(error).split(' (at ')[0]}. `bayes-r0 init` writes an example."
        mend = next((mend for pattern, mend in _MENDS if re.search(pattern, code)), general)
        raise _refuse(path.name, lines, at, mend) from error
    except (RecursionError, OSError) as error:
        raise InputError(f"{path.name} is not a readable TOML file: {error}.") from error
    _check_values(path.name, text.split("\n"), content)
    return content
