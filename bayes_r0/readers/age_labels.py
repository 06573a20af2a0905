"""What a label such as "5-9", "6 months" or "Aged 65 years and over" means, as an interval in years."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, check_choice
from .cells import plain

YEARS_PER = {"years": 1.0, "months": 1 / 12, "weeks": 7 / 365.25, "days": 1 / 365.25}
_AMOUNT = r"(\d+(?:[.,]\d+)?) ?(y|yrs?|years?|m|mos?|months?|w|wks?|weeks?|d|days?)?"
_UNITS = {name[0]: years for name, years in YEARS_PER.items()}
_INTERVAL = re.compile(rf"([\[(]) ?{_AMOUNT} ?(?:, ?|; ?|-)(?:{_AMOUNT}|\+?inf) ?([\])\[])")
_RANGE = re.compile(rf"{_AMOUNT} ?(?:-|to) ?(<)? ?{_AMOUNT}")
_UNDER = re.compile(rf"(<=|≤|<|under) ?{_AMOUNT}")
_OVER = re.compile(rf"(>=|≥|>|over) ?{_AMOUNT}|{_AMOUNT} ?(?:\+|(?:and|or) (?:over|older))(?: ?y\w*)?")
_SINGLE = re.compile(_AMOUNT)
_MIXED = re.compile(r"(\d+) ?y ?(?:and |,)? ?(\d+) ?m")
_LONGEST = 80
# Statistical offices' and laboratories' words, rewritten in turn into the forms above.
_WORDS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^y_?lt ?", "<"),
        (r"^y_?le ?", "<="),
        (r"^y_?ge ?", ">="),
        (r"^y_?gt ?", ">"),
        (r"^y(\d+)t(\d+)$", r"\1-\2"),
        (r"^(y(?=\d)|aged?s?:? |age_|de |from |von |van |da )", ""),
        (
            r"(?<![a-z])(y\.? ?o\.?|y/o|(years?|yrs?)( old| of age)?\.?"
            r"|ans?|años?|anos?|ann[io]|jahren?|jahr|jaar|år)(?![a-z])",
            "y",
        ),
        (
            r"(?<![a-z])(m\.? ?o\.?|m/o|(months?|mos?|mths?|mnths?)( old)?\.?"
            r"|mois|mes(es)?|monate?|maand(en)?)(?![a-z])",
            "m",
        ),
        (r"(?<![a-z])(weeks?|wks?)( old)?\.?(?![a-z])", "w"),
        (r"(?<![a-z])days?( old)?(?![a-z])", "d"),
        (r" (bis unter|to under|to less than|tot|à moins de) ", "-<"),
        (r" (à|a|bis|t/m|through|thru) (?=\d)|(?<=\d)_(?=\d)|--", "-"),
        (r"^(less than|younger than|below|under|unter|moins de|menos de|menores de|jonger dan|meno di) ", "<"),
        (r"^(more than|older than|above|über|plus de|más de) ", ">"),
        (r"^(?:up to (.*)|(.*?) (?:and|or) (?:under|younger|less|below))$", r"<=\1\2"),
        (
            r" ?(?:(?:and|or|&) (?:over|older|above|more|up)|plus|(?:ou|et) plus"
            r"|und (?:mehr|älter)|[yoe] m[áa]i?s|e (?:più|oltre)|(?:en|of) ouder)( y)?$",
            "+",
        ),
        (r"(\d(?:\.\d+)?)e\+0?2(?!\d)", lambda match: f"{100 * float(match[1]):g}"),
        (r"^(newborns?|neonates?|at birth)$", "0 m"),
    )
]


class Band(NamedTuple):
    """Ages from `lower` to `upper`. If the label leaves open whether `upper` is included, `slack` is one unit."""

    lower: float
    upper: float
    slack: float = 0.0


def parse_band(label: Any, unit: float = 1.0, age_is: str | None = None) -> Band | None:
    """Read "5-9", "[5,10)", "<1", "65+", "6-11 months" or "7". None if it is none of these.

    R's `cut` writes (4,9], which is 5-9 in completed years but 4 to 9 in exact ages, so that needs `age_is`.
    """
    text = plain(label)
    if len(text) > _LONGEST:
        return None
    for pattern, replacement in () if text.isdigit() else _WORDS:
        text = pattern.sub(replacement, text)  # type: ignore[call-overload]
    if match := _MIXED.fullmatch(text):
        text = f"{12 * int(match[1]) + int(match[2])} m"

    def amount(number: str, suffix: str | None) -> tuple[float, float]:
        value, size = float(number.replace(",", ".")), _UNITS[suffix[0]] if suffix else unit
        return value * size, size * value.is_integer()

    if match := _INTERVAL.fullmatch(text):
        opening, low, low_unit, high, high_unit, closing = match.groups()
        lower = amount(low, low_unit or high_unit)[0]
        upper, slack = amount(high, high_unit) if high else (np.inf, 0.0)
        if opening == "(" and closing == "]" and slack:
            shift = slack * (age_is == "completed")
            return None if age_is is None else Band(lower + shift, upper + shift)
        if closing == "]" and age_is is not None:
            return Band(lower, upper + slack * (age_is == "completed"))
        return Band(lower, upper, slack if closing == "]" else 0.0)
    if match := _RANGE.fullmatch(text):
        low, low_unit, below, high, high_unit = match.groups()
        upper, slack = amount(high, high_unit)
        return Band(amount(low, low_unit or high_unit)[0], upper, 0.0 if below else slack)
    if match := _UNDER.fullmatch(text):
        upper, slack = amount(match[2], match[3])
        return Band(0.0, upper + slack * (match[1] in ("<=", "≤")))
    if match := _OVER.fullmatch(text):
        lower, slack = amount(match[2] or match[4], match[3] or match[5])
        return Band(lower, np.inf, slack * (match[1] in (">", "over")))
    if match := _SINGLE.fullmatch(text):
        lower, slack = amount(match[1], match[2])
        return Band(lower, lower + slack)
    return None


def close_bands(bands: Sequence[Band], band_end: str | None) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Lower and upper ages, and a note on how labels such as "5-9" were read.

    "5-9" includes age 9 unless another band starts at 9. ">64" starts at 65 if another band ends there.
    """
    lower, upper, slack = np.array(bands, float).reshape(-1, 3).T
    over = np.isinf(upper) & (slack > 0)
    doubtful = np.isfinite(upper) & (slack > 0)
    starts = np.round(lower[~over], 9)
    touching = doubtful & (upper > lower) & np.isin(np.round(upper, 9), starts)
    if (
        band_end is None
        and touching.any()
        and np.any(doubtful & ~touching & np.isin(np.round(upper + slack, 9), starts))
    ):
        at = np.argmax(touching)
        raise InputError(
            f"The band {lower[at]:g}-{upper[at]:g} ends where another starts, but others end one short of the"
            " next. Write them one way, or pass band_end='inclusive' or band_end='exclusive'."
        )
    rule = check_choice(
        "band_end", band_end or ("exclusive" if touching.any() else "inclusive"), ("inclusive", "exclusive")
    )
    upper = upper + slack * (doubtful & ((rule == "inclusive") | (upper == lower)))
    lower = lower + slack * (over & ~np.isin(np.round(lower, 9), np.round(upper, 9)))
    example = "5-9 runs to the 10th birthday" if rule == "inclusive" else "5-10 runs to the 10th birthday"
    return lower, upper, f"Age bands were read with {rule} ends: {example}." if doubtful.any() else None
