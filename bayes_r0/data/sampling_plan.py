"""Weights, clusters and strata, and the variance of a total under them."""

from typing import Any

import numpy as np
from scipy import sparse, special, stats

from ..errors import Caution

FEW_CLUSTERS, EXTREME_KISH, EXTREME_SHARE = 10, 3.0, 0.05


class SamplingPlan:
    """How the rows of a survey were drawn. Each row has `count` people of one weight, cluster and stratum.

    Without clusters, each person is a unit of their own. Clusters are taken as drawn with replacement within strata.
    A stratum with one unit is compared with the mean of all units, which errs towards a wider interval.
    """

    def __init__(
        self, count: np.ndarray, weight: np.ndarray, cluster: np.ndarray | None, stratum: np.ndarray | None
    ) -> None:
        self.count, self.weight, self.clustered = count, weight, cluster is not None
        stratum = np.zeros(len(count), int) if stratum is None else np.unique(stratum, return_inverse=True)[1]
        unit = np.arange(len(count)) if cluster is None else np.unique(stratum + 1j * cluster, return_inverse=True)[1]
        self.totals = sparse.csr_array((weight * count if self.clustered else weight, (unit, np.arange(len(count)))))
        self.copies = np.ones(unit.max() + 1) if self.clustered else count.astype(float)
        self.stratum = np.zeros(len(self.copies), int)
        self.stratum[unit] = stratum
        self.units = np.bincount(self.stratum, self.copies)

    @property
    def degrees_of_freedom(self) -> int:
        return max(int(self.units.sum() - np.sum(self.units > 1) - (self.units.max() == 1)), 1)

    @property
    def kish(self) -> float:
        """The factor by which unequal weights alone raise a variance."""
        return float(self.count.sum() * (self.count @ self.weight**2) / (self.count @ self.weight) ** 2)

    def variance(self, values: np.ndarray, spread: Any = None) -> np.ndarray:
        """The covariance of the weighted totals of the columns of `spread` @ `values`, which has a row for each row."""
        totals = self.totals if spread is None else self.totals @ spread
        members = sparse.csr_array((self.copies, (self.stratum, np.arange(len(self.copies)))))
        sums = (members @ totals) @ values
        means = np.where(self.units[:, None] > 1, sums / self.units[:, None], sums.sum(axis=0) / self.units.sum())
        factors = self.copies * (self.units / np.maximum(self.units - 1, 1))[self.stratum]
        found = np.zeros((values.shape[1],) * 2)
        for start in range(0, len(factors), 20_000):
            part = slice(start, start + 20_000)
            gaps = totals[part] @ values - means[self.stratum[part]]
            found += gaps.T @ (factors[part, None] * gaps)
        return found

    def describe(self) -> list[str]:
        parts = [f"weights that alone cost a factor of {self.kish:.2f} in variance"] * (self.kish > 1 + 1e-9)
        parts += [f"{self.units.sum():,.0f} clusters"] * self.clustered + [f"{len(self.units):,} strata"] * (
            len(self.units) > 1
        )
        lone = int(np.sum(self.units == 1))
        text = (
            f"{lone} of the strata have one unit only. Each is compared with the mean of all, which widens intervals."
        )
        return [f"The survey's design has {', '.join(parts) or 'equal weights'}.", *[text] * bool(lone)]

    def cautions(self) -> list[Caution]:
        found, heaviest = [], self.weight.max() / (self.count @ self.weight)
        if self.clustered and self.degrees_of_freedom < FEW_CLUSTERS - 1:
            doubt = np.sqrt(self.degrees_of_freedom / stats.chi2.ppf(0.05, self.degrees_of_freedom))
            found.append(
                f"With only {self.units.sum():.0f} clusters, the variation between them is poorly known, and the"
                f" true uncertainty of R0 could be {doubt:.1f} times what they suggest. The interval was widened for"
                " that, but treat it as rough, or add clusters."
            )
        if self.kish > EXTREME_KISH or (heaviest > EXTREME_SHARE and self.weight.max() > 5):
            found.append(
                f"The weights are extreme: one person carries {heaviest:.1%} of the survey, and the"
                f" {self.count.sum():,}"
                f" people count as {self.count.sum() / self.kish:,.0f}. A few results could move R0 across much of its"
                " interval. Check the weights, and compare with a fit in which the largest are trimmed."
            )
        return [Caution(text, "design") for text in found]


def share_with_interval(
    plan: SamplingPlan | None, people: np.ndarray, inside: np.ndarray, positive: np.ndarray
) -> list[float]:
    """The weighted share of the rows `inside` that are `positive`, with its 95% interval.

    Under a plan that is the logit interval on the plan's degrees of freedom. Without one, or where all or none are
    positive, it is Wilson's interval on the effective number of people.
    """
    weight = inside * (1.0 if plan is None else plan.weight)
    total = weight @ people
    if not total:
        return [np.nan] * 3
    share = float((weight * positive) @ people / total)
    if plan is None or not 0 < share < 1:
        n, z = total**2 / (weight**2 @ people), stats.norm.ppf(0.975)
        half = z * np.sqrt(share * (1 - share) / n + (z / n / 2) ** 2)
        return [share, *np.clip((share + z**2 / n / 2 + np.array([-half, half])) / (1 + z**2 / n), 0, 1)]
    error = np.sqrt(plan.variance((inside * (positive - share) / total)[:, None])[0, 0])
    half = stats.t.ppf(0.975, plan.degrees_of_freedom) * error / (share * (1 - share))
    return [share, *special.expit(special.logit(share) + np.array([-half, half]))]
