"""Titres: numbers, limits such as "<10", dilutions such as "1:64", and words that a coding explains."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.serology import MISSING, NEGATIVE, POSITIVE
from ..data.titres import TitreScale, first_cut
from ..errors import InputError, check_choice, check_number
from .cells import EQUIVOCAL, UNTESTED, Column, coded, plain

_DILUTION = re.compile(r"([<>]=?|[≤≥])? ?1 ?[:/] ?(\d+)")
PILE_SHARE = 0.05


class TitreCells(NamedTuple):
    """By row: the `values`, NaN for none; `side`, -1 or 1 beyond a limit; and the result that a word stands for."""

    values: np.ndarray
    side: np.ndarray
    words: np.ndarray
    diluted: bool


def titre_cells(column: Column, coding: Mapping[Any, str] | None) -> TitreCells:
    meanings = {text: MISSING for text in UNTESTED} | coded(coding)
    texts = [plain(cell) for cell in column.distinct]
    found = [_DILUTION.fullmatch(text) for text in texts]
    cells = [
        "" if text in meanings else f"{match[1] or ''}{match[2]}" if match else cell
        for cell, text, match in zip(column.distinct, texts, found, strict=True)
    ]
    cells = [x.replace("≤", "<=").replace("≥", ">=") if isinstance(x, str) else x for x in cells]
    numbers = replace(column, cells=pd.Series(column.spread(np.array(cells, object)), column.cells.index))
    mend = "Say what such words mean, as in coding={'QNS': 'missing'}, or correct it."
    values = numbers.numbers(bounds=True, signed=True, mend=mend)
    words = column.spread([meanings.get(text, MISSING) for text in texts])
    return TitreCells(values, numbers.spread(numbers.censored()), words, any(found))


def above_cutoff(column: Column, cutoff: Any, coding: Mapping[Any, str] | None, notes: list[str]) -> np.ndarray:
    """The titres as results."""
    ends = list(cutoff) if isinstance(cutoff, list | tuple) else [cutoff, cutoff]
    if len(ends) != 2:
        raise InputError(f"cutoff must be a titre, or the (low, high) ends of the equivocal range, not {cutoff!r}.")
    low = check_number("cutoff", ends[0], -np.inf)
    high = check_number("The upper cutoff", ends[1], low)
    titres, side, words, diluted = titre_cells(column, coding)
    column.check(
        ((side < 0) & (titres >= low)) | ((side > 0) & (titres < high)),
        "could be on either side of the cut-off. Enter the titre, or leave it blank.",
    )
    between = f", equivocal from {low:g}" if low < high else ""
    notes.append(
        f"Titres in {column.name!r} are positive from {high:g}{between}." + " A dilution of 1:64 is 64." * diluted
    )
    return np.select([np.isnan(titres), titres >= high, titres < low], [words, POSITIVE, NEGATIVE], EQUIVOCAL)


def _series_factor(values: np.ndarray, diluted: bool) -> float | None:
    """The step of a dilution series, if the distinct values form one."""
    levels = np.unique(values[values > 0])
    if len(levels) < (2 if diluted else 4) or len(levels) > 25:
        return None
    steps = np.diff(np.log(levels))
    regular = np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=0.05) and steps.min() > 0.3
    return float(np.exp(steps.min())) if regular or diluted else None


def _scale(values: np.ndarray, kind: str | None, diluted: bool) -> TitreScale:
    kind = check_choice("titre_scale", kind or ("asinh" if values.min() < 0 else "log"), ("log", "asinh", "linear"))
    large = np.quantile(np.abs(values), 0.9)
    unit = 1.0 if large >= 20 else large / 100
    if kind == "asinh" and values.min() < 0:
        # Values below zero show the size of the noise, within which the scale should be linear.
        unit = max(unit, 2 * np.sqrt(np.mean(values[values < 0] ** 2)))
    return TitreScale(kind=kind, unit=0.0 if diluted and kind == "log" else float(f"{unit or 1:.1g}"))


def titre_bounds(
    column: Column, people: np.ndarray, options: Mapping[str, Any], notes: list[str]
) -> tuple[np.ndarray, TitreScale]:
    """Each row's bounds on the scale of the model, NaN where there is no titre. `people` are those in use."""
    values, side, words, diluted = titre_cells(column, options["coding"])
    column.check(
        words != MISSING, "is a result and not a titre. Enter it as a limit, such as <10, or code it as missing."
    )
    values = np.where(people > 0, np.round(values, 9), np.nan)
    known = ~np.isnan(values)
    if len(np.unique(values[known] + 1j * side[known])) < 3:
        raise InputError(f"The column {column.name!r} has too few different values to be titres. Read it with result=.")
    factor = options["dilution"] and check_number("dilution", options["dilution"], 1, above=True)
    factor = factor or _series_factor(values[known], diluted)
    scale = _scale(values[known], options["titre_scale"], bool(factor))
    low, high = _limits(values, side, people, options["limits"], bool(factor))
    side = np.where(values <= low, -1, np.where(values >= high, 1, side))
    values = np.clip(values, low, high)
    if factor:
        # A 0 is below the first dilution. Beside a plain 1024, >1024 is a further step up.
        side, values = np.where(values <= 0, -1, side), np.where(values <= 0, np.nanmin(values[values > 0]), values)
        values = np.where((side > 0) & np.isin(values, values[side == 0]), values * factor, values)
    column.check((scale.kind == "log") & (values < 0), "is negative, and has no logarithm. Pass titre_scale='asinh'.")
    upper = np.where(side > 0, np.inf, values * np.where(side == 0, factor or 1.0, 1.0))
    bounds = np.where(
        known[:, None], scale.forward(np.column_stack([np.where(side < 0, -np.inf, values), upper])), np.nan
    )
    below, above = bounds[known & (side < 0), 1], bounds[known & (side > 0), 0]
    scale = replace(
        scale,
        limits=(
            float(below.min(initial=np.inf)) if len(below) else -np.inf,
            float(above.max()) if len(above) else np.inf,
        ),
        levels=tuple(np.unique(np.round(bounds[np.isfinite(bounds)], 9)).tolist()) if factor else (),
        cut=first_cut(bounds[known], people[known]),
    )
    notes.append(f"Titres in {column.name!r} have no cut-off, and are modelled as {scale.formula}.")
    if factor:
        notes.append(f"They form a {factor:.3g}-fold dilution series, so each lies between its value and the next.")
    for rows, ends, word in ((known & (side < 0), below, "below"), (known & (side > 0), above, "above")):
        if rows.any():
            limit = " or ".join(f"{x:.4g}" for x in scale.backward(np.unique(ends))[:3])
            notes.append(f"{people[rows].sum():,.0f} of them are known only to lie {word} {limit}.")
    return bounds, scale


def _limits(values: np.ndarray, side: np.ndarray, people: np.ndarray, given: Any, diluted: bool) -> tuple[float, float]:
    """The assay's limits. If none are given, a pile of equal values at either end shows one."""
    if given is not None:
        if not isinstance(given, list | tuple) or len(given) != 2 or not float(given[0]) < float(given[1]):
            raise InputError(f"limits must be the assay's (lower, upper) limits, with inf for none, not {given!r}.")
        return float(given[0]), float(given[1])
    plain_rows = ~np.isnan(values) & (side == 0)
    levels, index = np.unique(values[plain_rows], return_inverse=True)
    if diluted or len(levels) < 5:
        return -np.inf, np.inf
    piles = np.bincount(index, people[plain_rows])
    least = max(10, PILE_SHARE * piles.sum())
    return (
        float(levels[0] + levels[1]) / 2 if piles[0] > max(least, 3 * piles[1]) else -np.inf,
        float(levels[-1]) if piles[-1] > max(least, 3 * piles[-2]) else np.inf,
    )
