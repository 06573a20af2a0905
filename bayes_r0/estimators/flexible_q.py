"""Transmission that may depart from the contact matrix."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from ..assembly.estimator import Estimator
from ..assembly.kit import Kit
from ..assembly.parameters import REAL
from ..assembly.proportional import Q_PRIOR_TEXT, check_contacts_argument, q_parameter, typical_q, with_adults_pooled
from ..data.age_classes import merged
from ..data.contact_matrix import Contacts
from ..data.study import DAYS_PER_YEAR, Study
from ..engine.linalg import matvec, scaled_blocks
from ..errors import check_flag, check_number
from ..priors import Prior
from ..storage.records import stored
from ..transmission.departures import BLOCK_YEARS, LAST_BLOCK, deviation_factor, neutral_centre, pair_numbers
from ..transmission.equilibrium import solve
from ..transmission.susceptibility import Transmission

# This makes δ as large as the usual gap between two POLYMOD countries: see docs/stress.md.
DEFAULT_SPREAD = 0.5


def _infections(kit: Kit, foi: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The share of a cohort that is infected in each class, and its cases a year, under this force of infection."""
    infected = -np.diff(np.exp(-np.cumsum(np.r_[0.0, foi * kit.widths])))
    return infected, infected * kit.sizes / np.diff(kit.breaks)


def _centre(kit: Kit, contacts: np.ndarray, block: np.ndarray, spread: float) -> np.ndarray:
    """`neutral_centre` at the prior's median R0, so that it does not depend on the sera."""
    members, active = np.eye(block.max() + 1)[block], kit.active
    foi, beta = np.zeros(len(block)), DAYS_PER_YEAR * typical_q(kit, contacts) * contacts
    foi[active] = solve(beta[np.ix_(active, active)], kit.sizes[active], kit.widths[active], kit.typical_duration)
    totals = members.T @ (kit.sizes[:, None] * contacts * kit.sizes) @ members
    next_generation = totals / np.maximum(kit.sizes @ members, 1e-300)
    return neutral_centre(next_generation, members.T @ (np.outer(*_infections(kit, foi)) * contacts) @ members, spread)


@stored("FlexibleQ")
@dataclass(frozen=True, eq=False, repr=False)
class FlexibleQ(Estimator):
    """β(a, a') = 365 q c(a, a') exp δ(a, a') per year: constant q, but with a matrix that may be wrong.

    δ is symmetric and Gaussian with standard deviation `spread`, and constant on five-year blocks of age up to 75
    and over. Sera cannot estimate the spread, so it is an assumption. δ has no ML estimate: the ML fit beside the
    posterior is that of constant q. The parameter `deviation` is δ before it is correlated and scaled.

    With a mean of 0, δ raises R0 more often than it lowers it. If `neutral`, as in `assess`, its mean is moved just so
    far that it leaves the expected log R0 where the matrix puts it.
    """

    contacts: Contacts
    spread: float = DEFAULT_SPREAD
    neutral: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_contacts_argument(self.contacts)
        check_flag("neutral", self.neutral)
        self._set(spread=check_number("spread, a standard deviation of log q,", self.spread, 0, 3, above=True))

    def classes(self, study: Study) -> np.ndarray:
        breaks = self.contacts.breaks
        return merged(breaks, np.arange(0, LAST_BLOCK + 1, BLOCK_YEARS), low=breaks[0], high=breaks[-1])

    def quicker(self, study: Study) -> list["FlexibleQ"]:
        return with_adults_pooled(self, study)

    def default_priors(self) -> dict[str, str]:
        return {"q": Q_PRIOR_TEXT, "deviation": "Normal(mu=0, sigma=1), for each pair of five-year blocks"}

    def in_words(self) -> str:
        return (
            "Transmission followed social contacts (Wallinga et al. 2006), but could depart from them for each pair"
            f" of five-year age groups, by a log-normal factor with a standard deviation of {self.spread:g} on the log"
            " scale."
        ) + " These departures were centred so that, on average, they neither raised nor lowered R0." * self.neutral

    def transmission(self, kit: Kit) -> Transmission:
        matrix = kit.slot(self.contacts)
        block = (np.minimum(kit.ages, LAST_BLOCK) // BLOCK_YEARS).astype(int)
        younger, older = np.triu_indices(block.max() + 1)
        pair = pair_numbers(block.max() + 1)
        labels = [f"{BLOCK_YEARS * a:g} with {BLOCK_YEARS * b:g}" for a, b in zip(younger, older, strict=True)]
        q = q_parameter(kit, typical_q(kit, matrix.mean))
        centre = _centre(kit, matrix.mean, block, self.spread) if self.neutral else np.zeros(len(labels))
        # Maximum likelihood holds it at its start, where δ is 0.
        white = kit.parameter(
            "deviation", Prior("Normal", mu=0.0, sigma=1.0), REAL, start=0.0 - centre, labels=labels, estimable=False
        )
        kit.context.assumed.add(kit.name("deviation"))
        if kit.context.parameters.given(kit.name("deviation"), "deviation") is None:
            kit.context.standard_normal.add(kit.name("deviation"))
        kit.context.curved |= self.spread > 1.5 * DEFAULT_SPREAD
        kit.context.ml_stands_for = "constant q"
        kit.assume(
            f"Transmission between two age groups may depart from the contact matrix by a spread of {self.spread:g}"
            f" on the log scale, so two times in three by less than a factor of {np.exp(self.spread):.2g}. The sera"
            " cannot confirm this spread; it is an assumption."
        )
        factor = self.spread * deviation_factor(len(pair))
        factors = pt.exp(matvec(factor, white) + factor @ centre)
        beta = scaled_blocks(matrix.variable, factors[pair], block)
        if kit.name("q") in kit.context.parameters.free:
            # Sera fix the transmission among those who are being infected, so the sampler moves on that, not on q.
            infected, cases = _infections(kit, kit.crude_foi())
            seen = (matvec(beta, cases) * infected).sum()
            q.tag.shift = np.log(infected @ matrix.mean @ cases) - pt.log(seen)
        return kit.endemic(beta, DAYS_PER_YEAR * q)
