"""The package's exceptions, and the checks that word its refusals."""

import difflib
import math
from collections.abc import Iterable
from importlib import import_module
from numbers import Integral, Real
from typing import Any

MAX_FILE_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
MAX_CLASSES = 500
MAX_AGE = 130.0
MAX_PEOPLE = 1_000_000_000
MAX_COUNT = 1_000_000  # of draws, surveys, starts or simulated participants


class InputError(ValueError):
    """Input that cannot be used. The message says what, where, and how to mend it."""


class ConvergenceError(RuntimeError):
    """A numerical method found no answer."""


class R0Warning(UserWarning):
    """An estimate of R0 was read from a fit that has warnings."""


class Caution(str):
    """A warning's text, with a `code` for programs, such as "convergence", "prior" or "units"."""

    code: str

    def __new__(cls, text: str, code: str = "") -> "Caution":
        caution = super().__new__(cls, text)
        caution.code = code
        return caution


class Note(str):
    """What a check found, where it would move R0 too little to deserve a warning."""


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word and lists the choices."""
    names = [str(name) for name in known]
    by_case = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(word).casefold(), by_case, n=1, cutoff=0.5)
    listed = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
    return (f"Did you mean {by_case[near[0]]!r}? " if near else "") + f"The choices are: {listed or 'none'}."


def check_choice(what: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{what} cannot be {value!r}. {suggest(value, choices)}")
    return value


def check_number(what: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """Return `value` as a finite float from `low` (excluded if `above`) to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high and not (above and number == low):
            return number
    lower = "" if low == -math.inf else f" {'above' if above else 'of at least'} {low:g}"
    upper = "" if high == math.inf else f" and at most {high:g}"
    raise InputError(f"{what} must be a number{lower}{upper}, not {value!r}.")


def check_share(what: str, value: Any, above: bool = False) -> float:
    if isinstance(value, Real) and 1 < (given := float(value)) <= 100:
        raise InputError(f"{what} is a proportion from 0 to 1, not {given:g}. For {given:g}%, give {given / 100:g}.")
    return check_number(f"{what}, a proportion,", value, 0, 1, above=above)


def check_count(what: str, value: Any, low: int = 1, high: float = MAX_COUNT) -> int:
    """Return `value` as a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{what} must be a whole number of at least {low}, not {value!r}.")
    if int(value) > high:
        raise InputError(f"{what} is {int(value):,}, but the limit is {high:,}. Use a smaller number.")
    return int(value)


def check_seed(value: Any, what: str = "seed") -> int:
    return check_count(what, value, 0, 2**63 - 1)


def check_flag(what: str, value: Any) -> bool:
    """Return `value` if it is a boolean: the text "no" must not pass for true."""
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{what} must be true or false, not {value!r}.")
    return bool(value)


def sorted_findings(findings: Iterable[str]) -> tuple[tuple[Caution, ...], tuple[str, ...]]:
    """What checks found, as warnings and notes, with no repeats."""
    distinct = list(dict.fromkeys(findings))
    return tuple(x for x in distinct if isinstance(x, Caution)), tuple(
        str(x) for x in distinct if not isinstance(x, Caution)
    )


def warning_codes(cautions: Iterable[Caution]) -> str:
    return ", ".join(dict.fromkeys(caution.code for caution in cautions))


def optional(module: str, purpose: str, package: str | None = None) -> Any:
    """An optional package's module, or a refusal that gives the command which installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs an optional package. Install it with: pip install {package or module}"
        ) from None
