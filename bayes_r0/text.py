"""Numbers and sentences as they are shown to users."""

import math
import sys
import unicodedata
from collections.abc import Iterable

_SPELLED = {
    "β": "beta",
    "λ": "lambda",
    "γ": "gamma",
    "φ": "phi",
    "σ": "sigma",
    "≤": "<=",
    "≥": ">=",
    "–": "-",
    "−": "-",
}


def number(value: float) -> str:
    """Three significant digits, without an exponent for ordinary values."""
    if not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 999 < abs(value) < 1e6 else f"{value:#.3g}".rstrip(".") if value else "0"


def printable(text: str) -> str:
    """The text, with what standard output cannot encode spelled out, as when Windows redirects it to a file."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def encoded(letter: str) -> str:
        unaccented = unicodedata.normalize("NFKD", letter)[0]
        fits = (x for x in (letter, _SPELLED.get(letter, unaccented)) if x.encode(encoding, "ignore"))
        return next(fits, letter.encode("ascii", "backslashreplace").decode())

    return "".join(letter if letter.isascii() else encoded(letter) for letter in text)


def listing(title: str, lines: Iterable[str], warnings: Iterable[str] = ()) -> str:
    """How an input prints: what it holds, how it was read, and its warnings."""
    return printable(title + "\n  ".join([*lines, *(f"WARNING: {text}" for text in warnings)]))


def probability(chance: float) -> str:
    """A share of draws cannot show that anything is certain."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def headcount(count: float) -> str:
    """A number of people, to three digits."""
    return f"{float(f'{count:.3g}'):,.0f}" if count >= 100 else number(count) if count else "0"
