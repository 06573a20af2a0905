"""The breaks between age classes, in years."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import MAX_AGE, MAX_CLASSES, InputError


def check_breaks(breaks: Iterable[float], what: str = "breaks") -> np.ndarray:
    """The ages between classes, with both outer ends, as an array. The last may be infinite."""
    try:
        too_long = hasattr(breaks, "__len__") and len(breaks) > MAX_CLASSES + 1  # type: ignore[arg-type]
        values = np.zeros(MAX_CLASSES + 2) if too_long else np.array(list(breaks), float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of ages in years, such as [0, 5, 15, 80], not {breaks!r}.") from None
    if len(values) > MAX_CLASSES + 1:
        raise InputError(f"{what} has over {MAX_CLASSES} age classes, which is the limit. Merge some.")
    if values.ndim != 1 or len(values) < 2 or not np.all(np.diff(values) > 0) or values[0] < 0:
        raise InputError(
            f"{what} must be two or more increasing ages from 0 up, including the end of the last class, "
            f"not {values.tolist()[:20]}."
        )
    if values[np.isfinite(values)].max() > MAX_AGE:
        raise InputError(f"{what} must be in years, up to {MAX_AGE:g}. Use inf for an open last class.")
    return values


def class_labels(breaks: Sequence[float] | np.ndarray) -> list[str]:
    return [f"[{a:g}, {b:g})" for a, b in zip(breaks[:-1], breaks[1:], strict=True)]


def class_of(breaks: np.ndarray, ages: Any) -> np.ndarray:
    """The class of each age; ages outside go to the nearest class."""
    return np.clip(np.searchsorted(breaks, ages, side="right") - 1, 0, len(breaks) - 2)


def subdivide(breaks: np.ndarray, longest: float) -> np.ndarray:
    """Cut each class into equal parts of at most `longest` years."""
    parts = np.ceil(np.diff(breaks) / longest - 1e-9).astype(int).clip(1)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(np.repeat(breaks[:-1], parts) + within * np.repeat(np.diff(breaks) / parts, parts), breaks[-1])


def parent_classes(breaks: np.ndarray, finer: np.ndarray) -> np.ndarray:
    """For each class of `finer`, the class of `breaks` that contains it."""
    return class_of(breaks, (finer[:-1] + finer[1:]) / 2)


def merged(*breaks: object, low: float, high: float) -> np.ndarray:
    """All these breaks, from `low` to `high`."""
    ages = np.concatenate([np.ravel(np.asarray(each, float)) for each in (*breaks, low, high)])
    return np.unique(np.round(np.clip(ages, low, high), 9))
