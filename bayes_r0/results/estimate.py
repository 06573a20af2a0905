"""A posterior summary that carries its fit's warnings."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..errors import R0Warning, check_number
from ..text import number, printable


def announce(cautions: Iterable[str], depth: int = 3) -> None:
    """Raise a Python warning at the caller's caller, for scripts that read a number and print nothing else."""
    if texts := list(cautions):
        warnings.warn(" ".join(texts), R0Warning, stacklevel=depth)


@dataclass(frozen=True, repr=False)
class Estimate:
    """A median and its equal-tailed interval."""

    median: float
    lower: float
    upper: float
    level: float = 0.95
    warnings: tuple[str, ...] = ()
    draws: np.ndarray = field(default_factory=lambda: np.empty(0), compare=False)

    @classmethod
    def of(cls, draws: np.ndarray, level: float = 0.95, cautions: Iterable[str] = ()) -> Self:
        """Summarise draws. Those with no value are passed over, and the fit warns of them."""
        tail = (1 - check_number("level", level, 0, 1, above=True)) / 2
        draws = np.ravel(draws)
        known = draws[~np.isnan(draws)]
        median, lower, upper = np.quantile(known, [0.5, tail, 1 - tail]) if len(known) else [np.nan] * 3
        return cls(float(median), float(lower), float(upper), level, tuple(cautions), draws)

    def in_words(self, style: Callable[[float], str] = number) -> str:
        """The median, with the interval in brackets."""
        if np.isnan(self.median):
            return "none"
        if self.lower == self.upper:
            return style(self.median)
        return f"{style(self.median)} ({style(self.lower)} to {style(self.upper)})"

    def __float__(self) -> float:
        return self.median

    def __repr__(self) -> str:
        text = f"{number(self.median)} ({self.level:.0%} interval {number(self.lower)} to {number(self.upper)})"
        return printable("\n".join([text, *(f"WARNING: {caution}" for caution in self.warnings)]))
