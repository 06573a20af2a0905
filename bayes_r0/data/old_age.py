"""How the people of an open class, such as 65+, are spread over its ages.

Their density follows a standard curve of survival, exp(-∫μ) with the Gompertz hazard μ(a) = LEVEL · exp(AGEING · a),
tilted by exp(-r a) so that it suits the population at hand. The curve's life expectancy is 81 years.
"""

import numpy as np
from scipy import optimize

from ..errors import MAX_AGE

LEVEL, AGEING = 1.7e-5, 0.1
OLDEST, STEP = 100.0, 5.0
TILTS = (-0.015, 0.1)  # per year: from a population that shrinks to one that is very young


def _edges(start: float) -> np.ndarray:
    end = min(max(OLDEST, start + 2 * STEP), MAX_AGE)
    return np.unique(np.r_[start, np.arange(np.floor(start / STEP + 1) * STEP, end, STEP), end])


def years_lived(edges: np.ndarray, tilt: float = 0.0, level: float = LEVEL) -> np.ndarray:
    """The years in each class, for one person alive at the first edge."""
    ages = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(50) + 0.5) / 50
    hazard = level / AGEING * (np.exp(AGEING * ages) - np.exp(AGEING * edges[0])) + tilt * (ages - edges[0])
    return np.exp(-hazard).mean(axis=1) * np.diff(edges)


def most_years_left(start: float) -> float:
    """The life expectancy at this age where people live longest."""
    return float(years_lived(_edges(start), level=LEVEL / 2).sum())


def years_left(start: float, mortality: float, at_age: float) -> float:
    """The life expectancy at `start`, if the death rate is `mortality` at `at_age` and then rises as usual."""
    return float(years_lived(_edges(start), level=mortality * np.exp(-AGEING * at_age)).sum())


def open_class(start: float, years: float) -> tuple[np.ndarray, np.ndarray]:
    """Breaks and each class's share of an open class whose people would fill `years` at their first density."""
    edges = _edges(start)

    def excess(tilt: float) -> float:
        return years_lived(edges, tilt).sum() - years

    low, high = TILTS
    tilt = low if excess(low) < 0 else high if excess(high) > 0 else optimize.brentq(excess, low, high)
    people = years_lived(edges, tilt)
    # Shares in binary fractions add up to exactly the class's people.
    shares = np.ceil(people / people.sum() * 2**22) / 2**22
    shares[0] += 1.0 - shares.sum()
    return edges, shares
