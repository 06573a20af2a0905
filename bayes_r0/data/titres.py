"""Titres on the scale on which they are modelled, and a first split of them into negatives and positives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..storage.records import stored


@stored("TitreScale")
@dataclass(frozen=True, kw_only=True)
class TitreScale:
    """One assay's titres x, as z = log(x + `unit`), asinh(x / `unit`) or x, for the `kind` "log", "asinh" or "linear".

    The others are in z. Values beyond `limits` are known only to lie there. In a dilution series a titre is known
    only to lie between two neighbours among `levels`. `cut` is a provisional boundary between negatives and
    positives, for starting values and for checks by age; the fit does not depend on it.
    """

    kind: str = "log"
    unit: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)
    levels: tuple[float, ...] = ()
    cut: float = 4.0

    def forward(self, x: Any) -> np.ndarray:
        x = np.asarray(x, float)
        with np.errstate(all="ignore"):
            z = (
                np.log(x + self.unit)
                if self.kind == "log"
                else np.arcsinh(x / self.unit)
                if self.kind == "asinh"
                else x
            )
        return np.where(np.isinf(x), x, z)

    def backward(self, z: Any) -> np.ndarray:
        return np.exp(z) - self.unit if self.kind == "log" else self.unit * np.sinh(z) if self.kind == "asinh" else z

    @property
    def formula(self) -> str:
        log = f"log(titre + {self.unit:g})" if self.unit else "log(titre)"
        return {"log": log, "asinh": f"asinh(titre / {self.unit:g})"}.get(self.kind, "the titre itself")

    def recorded(self, z: np.ndarray) -> np.ndarray:
        """The bounds (last axis) that the assay would give for these true values."""
        if self.levels:
            edges = np.r_[-np.inf, self.levels, np.inf]
            above = np.searchsorted(edges, z, "right")
            return np.stack([edges[above - 1], edges[above]], axis=-1)
        low, high = self.limits
        return np.stack(
            [np.where(z < low, -np.inf, np.minimum(z, high)), np.where(z > high, np.inf, np.maximum(z, low))], axis=-1
        )


def typical(bounds: np.ndarray) -> np.ndarray:
    """One value for each pair of bounds (last axis): their middle, or just beyond the one that is finite."""
    low, high = bounds[..., 0], bounds[..., 1]
    known = bounds[np.isfinite(bounds)]
    margin = 0.05 * np.ptp(known) if len(known) else 0.0
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(low), high - margin, np.where(np.isinf(high), low + margin, (low + high) / 2))


def first_cut(bounds: np.ndarray, people: np.ndarray) -> float:
    """The value that leaves the least variance within the two groups (Otsu's method), and splits no interval."""
    z = typical(bounds)
    order = np.argsort(z)
    z, below = z[order], np.cumsum(people[order])
    sums = np.cumsum(z * people[order])
    between = (sums[-1] * below[:-1] / below[-1] - sums[:-1]) ** 2 / (below[:-1] * (below[-1] - below[:-1]))
    at = int(np.argmax(between * (np.diff(z) > 0)))
    ends = bounds[order[at], 1], bounds[order[at + 1], 0]
    return float(np.mean(ends) if np.isfinite(ends).all() else (z[at] + z[at + 1]) / 2)
