"""Transmission that may depart from the contact matrix."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytensor.tensor as pt

from ..assembly.estimator import Estimator
from ..assembly.kit import Kit
from ..assembly.parameters import REAL
from ..assembly.proportional import Q_PRIOR_TEXT, check_contacts_argument, q_parameter, typical_q
from ..data.age_classes import merged
from ..data.alignment import pooled
from ..data.contact_matrix import Contacts
from ..data.study import DAYS_PER_YEAR, Study
from ..engine.linalg import matvec, scaled_blocks
from ..errors import check_number
from ..priors import Prior
from ..storage.records import stored
from ..transmission.susceptibility import Transmission

# This makes δ as large as the usual gap between two POLYMOD countries: see docs/stress.md.
DEFAULT_SPREAD = 0.5
BLOCK_YEARS, LAST_BLOCK, SMOOTH_YEARS = 5.0, 75.0, 15.0
_POOLED_FROM = 20.0  # years; from here on, single years of age change the likelihood very little


@cache
def deviation_factor(blocks: int) -> np.ndarray:
    """F, for which F z is δ / spread on the unordered pairs of blocks, in the order of `np.triu_indices`.

    Half of the variance is independent between pairs. The other half has a squared-exponential correlation in both
    ages, made symmetric. F is the symmetric root of the covariance, so z_k bears most on pair k.
    """
    a, b = (BLOCK_YEARS * x for x in np.triu_indices(blocks))

    def near(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-(((x[:, None] - y) / SMOOTH_YEARS) ** 2) / 2)

    smooth = near(a, a) * near(b, b) + near(a, b) * near(b, a)
    smooth /= np.sqrt(np.outer(np.diag(smooth), np.diag(smooth)))
    values, vectors = np.linalg.eigh((smooth + np.eye(len(a))) / 2)
    return np.ascontiguousarray(vectors * np.sqrt(values) @ vectors.T)


def _among_cases(kit: Kit, contacts: np.ndarray) -> np.ndarray:
    """Each pair of classes' rough share of the transmission that the sera see, from a constant force of infection."""
    infected = -np.diff(np.exp(-kit.crude_foi() * np.cumsum(np.r_[0.0, kit.widths])))
    shares = infected[:, None] * contacts * infected * kit.sizes / np.diff(kit.breaks)
    return shares / shares.sum()


@stored("FlexibleQ")
@dataclass(frozen=True, eq=False, repr=False)
class FlexibleQ(Estimator):
    """β(a, a') = 365 q c(a, a') exp δ(a, a') per year: constant q, but with a matrix that may be wrong.

    δ is symmetric and Gaussian with standard deviation `spread`, and constant on five-year blocks of age up to 75
    and over. Sera cannot estimate the spread, so it is an assumption. δ has no ML estimate: the ML fit beside the
    posterior is that of constant q. The parameter `deviation` is δ before it is correlated and scaled.
    """

    contacts: Contacts
    spread: float = DEFAULT_SPREAD

    def __post_init__(self) -> None:
        super().__post_init__()
        check_contacts_argument(self.contacts)
        self._set(spread=check_number("spread, a standard deviation of log q,", self.spread, 0, 3, above=True))

    def classes(self, study: Study) -> np.ndarray:
        breaks = self.contacts.breaks
        return merged(breaks, np.arange(0, LAST_BLOCK + 1, BLOCK_YEARS), low=breaks[0], high=breaks[-1])

    def quicker(self, study: Study) -> list["FlexibleQ"]:
        breaks = self.contacts.breaks
        kept = (breaks < _POOLED_FROM) | (np.diff(np.minimum(breaks, 1e3) // BLOCK_YEARS, prepend=-1) > 0)
        kept[-1] = True
        if kept.sum() > 0.7 * len(kept):
            return []
        return [replace(self, contacts=pooled(self.contacts, study.population, breaks[kept]))]

    def default_priors(self) -> dict[str, str]:
        return {"q": Q_PRIOR_TEXT, "deviation": "Normal(mu=0, sigma=1), for each pair of five-year blocks"}

    def in_words(self) -> str:
        return (
            "Transmission followed social contacts (Wallinga et al. 2006), but could depart from them for each pair"
            f" of five-year age groups, by a log-normal factor with a standard deviation of {self.spread:g} on the log"
            " scale."
        )

    def transmission(self, kit: Kit) -> Transmission:
        matrix = kit.slot(self.contacts)
        block = (np.minimum(kit.ages, LAST_BLOCK) // BLOCK_YEARS).astype(int)
        younger, older = np.triu_indices(block.max() + 1)
        pair = np.empty((block.max() + 1,) * 2, int)
        pair[younger, older] = pair[older, younger] = np.arange(len(younger))
        labels = [f"{BLOCK_YEARS * a:g} with {BLOCK_YEARS * b:g}" for a, b in zip(younger, older, strict=True)]
        q = q_parameter(kit, typical_q(kit, matrix.mean))
        white = kit.parameter("deviation", Prior("Normal", mu=0.0, sigma=1.0), REAL, labels=labels, estimable=False)
        kit.context.assumed.add(kit.name("deviation"))
        if kit.context.parameters.given(kit.name("deviation"), "deviation") is None:
            kit.context.standard_normal.add(kit.name("deviation"))
        kit.context.ml_stands_for = "constant q"
        kit.assume(
            f"Transmission between two age groups may depart from the contact matrix by a spread of {self.spread:g}"
            f" on the log scale, so two times in three by less than a factor of {np.exp(self.spread):.2g}. The sera"
            " cannot confirm this spread; it is an assumption."
        )
        factors = pt.exp(matvec(self.spread * deviation_factor(block.max() + 1), white))
        if kit.name("q") in kit.context.parameters.free:
            # Sera fix the transmission among those who are being infected, so the sampler moves on that, not on q.
            shares = np.bincount(
                pair[np.ix_(block, block)].ravel(), _among_cases(kit, matrix.mean).ravel(), len(younger)
            )
            q.tag.shift = -pt.log((factors * shares).sum())
        return kit.endemic(scaled_blocks(matrix.variable, factors[pair], block), DAYS_PER_YEAR * q)
