"""Present immunity, for sera from a vaccinated population (Funk et al. 2019)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..assembly.estimator import Estimator
from ..assembly.kit import Kit
from ..assembly.parameters import NON_NEGATIVE, REAL
from ..assembly.proportional import check_contacts_argument
from ..data.age_classes import check_breaks, class_labels, class_of, merged
from ..data.contact_matrix import Contacts
from ..data.serology import MISSING
from ..data.study import Study
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..engine.linalg import matvec
from ..errors import InputError, check_share
from ..priors import Prior
from ..storage.records import stored
from ..transmission.eigen import dominant_eigenvalue, left_eigenvector
from ..transmission.susceptibility import Transmission

BANDS = (0, 1, 2, *range(5, 50, 5), 50, 60, 70, np.inf)
ODDS_PRIOR = Prior("LogNormal", mu=np.log(0.2), sigma=2.0)
# The log odds of being susceptible differ between neighbouring bands by these sd. The first dose makes a leap.
STEP, INFANT_STEP, INFANCY = 0.7, 2.0, 2.0
MOST_UNSAMPLED = 0.5


@stored("Immunity")
@dataclass(frozen=True, eq=False, repr=False)
class Immunity(Estimator):
    """Immunity by age, from vaccine and infection alike. It needs no steady state, and gives no R0.

    With s_i the susceptible share of class i and K_ij = N_i c_ij, the contact-adjusted immunity is
    1 - ρ(diag(s) K) / ρ(K). It and the plain immunity leave out infants under maternal protection.

    s is constant between `breaks`, by default five-year bands from age 5 to 50, and its log odds follow a random walk
    from band to band. The walk goes on into ages with no sera, unless `younger` or `older` states the immune share of
    the people who are younger or older than all the sera.
    """

    contacts: Contacts
    breaks: Any = None
    _: KW_ONLY
    younger: float | None = None
    older: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_contacts_argument(self.contacts)
        self._set(breaks=None if self.breaks is None else check_breaks(self.breaks))
        for name in ("younger", "older"):
            if getattr(self, name) is not None:
                self._set(**{name: check_share(f"{name}, the share who are immune,", getattr(self, name))})

    def default_priors(self) -> dict[str, str]:
        return {"odds": f"{ODDS_PRIOR} at first, then a random walk"}

    def _bands(self, study: Study, position: int) -> np.ndarray:
        sera, top = study.serology, min(self.contacts.breaks[-1], study.population.top)
        breaks = self.breaks
        if breaks is None:
            # Sera that are known only by wide bands say nothing about a break within one.
            breaks = [age for age in BANDS if not np.any((sera.lower < age) & (age < sera.upper))]
        last = np.floor(sera.lower[sera.results[:, position] != MISSING].max()) + 1
        ends = [np.floor(study.youngest(position)), max(np.ceil(study.oldest(position)), last)]
        return merged(breaks, ends, low=study.infections[position].maternal_years, high=top)

    def classes(self, study: Study) -> np.ndarray:
        bands = [self._bands(study, k) for k in range(len(study.infections))]
        return merged(self.contacts.breaks, *bands, low=0.0, high=bands[0][-1])

    def in_words(self) -> str:
        return (
            "Immunity was estimated in bands of age, with log odds that followed a random walk from band to band. It"
            " was weighted by social contacts to give the contact-adjusted immunity (Funk et al. 2019)."
        )

    def transmission(self, kit: Kit) -> Transmission:
        if kit.infection.waning:
            raise InputError(
                "Immunity describes who is immune now, after any waning. Remove waning from the infection."
            )
        contacts, bands = kit.slot(self.contacts).variable, self._bands(kit.study, kit.position)
        sampled, labels = _sampled(kit, bands), class_labels(bands)
        susceptible = self._susceptible(kit, bands, sampled)
        member = (class_of(bands, kit.ages) == np.arange(len(labels))[:, None]) * kit.active.astype(float)
        by_class, naive = matvec(member.T, susceptible), kit.sizes[:, None] * contacts * kit.active
        present = by_class[:, None] * naive
        kit.record("adjusted_immunity", 1.0 - dominant_eigenvalue(present) / dominant_eigenvalue(naive))
        kit.record("plain_immunity", 1.0 - (by_class * kit.sizes).sum() / kit.sizes.sum())
        # l_i r_i / l·r is the elasticity of R to the susceptible share of class i.
        weights = left_eigenvector(present) * left_eigenvector(present.T)
        kit.record("band_immunity", 1.0 - susceptible, labels)
        kit.record("band_share", matvec(member, weights) / weights.sum(), labels)
        kit.record("band_bounds", pt.as_tensor(np.array([bands[:-1], bands[1:], sampled], float)))
        kit.check("extrapolation", lambda values: _rests_on_unsampled(kit, values, sampled))
        zeros = pt.zeros(len(kit.sizes), "float64")
        return Transmission(
            zeros, zeros, cumulative=lambda ages: -pt.log(susceptible)[class_of(bands, ages)], immunity_only=True
        )

    def _susceptible(self, kit: Kit, bands: np.ndarray, sampled: np.ndarray) -> Tensor:
        """The susceptible share of each band."""
        first, last = np.flatnonzero(sampled)[[0, -1]]
        steps, labels = np.where(bands[1:-1] <= INFANCY, INFANT_STEP, STEP), class_labels(bands)
        given = kit.context.parameters.given(kit.name("odds"), "odds")
        start = (kit.study.serology.tested(kit.position) + 2) / (kit.study.serology.positive(kit.position) + 1) - 1
        odds = kit.context.parameters.declare(
            kit.name("odds"),
            ODDS_PRIOR if given is None else given,
            NON_NEGATIVE,
            start=start,
            labels=labels[first : last + 1],
            walk=steps[first:last] if given is None else None,
        )
        if gaps := [labels[k] for k in range(first, last) if not sampled[k]]:
            kit.assume(
                f"There are no sera for {kit.infection.name} at ages {', '.join(gaps)}. Their immunity is taken to lie"
                " near that of the ages on either side."
            )
        inside = 1.0 - 1.0 / (1.0 + odds)
        below = self._unsampled(kit, "younger", odds[0], steps[:first][::-1], bands[[0, first]])
        above = self._unsampled(kit, "older", odds[-1], steps[last:], bands[[last + 1, -1]])
        return pt.clip(pt.concatenate([*(x[::-1] for x in below), inside, *above]), 1e-12, 1.0)

    def _unsampled(self, kit: Kit, side: str, nearest: Tensor, steps: np.ndarray, ages: np.ndarray) -> list[Tensor]:
        """The susceptible shares of the bands on one side of the sera, from the nearest outwards, if there are any."""
        if not len(steps):
            return []
        start, stated = (
            f"There are no sera for {kit.infection.name} from age {ages[0]:g} to {ages[1]:g}.",
            getattr(self, side),
        )
        if stated is not None:
            kit.assume(f"{start} It was assumed that {100 * stated:.3g}% of those people are immune.")
            return [pt.as_tensor(np.full(len(steps), 1.0 - stated))]
        kit.assume(
            f"{start} Their immunity is taken to be like that of the nearest ages with sera, with a doubt that grows"
            " with the distance in age."
            + " Infants who are too young for the vaccine are in truth less immune."
            * bool(ages[0] < 1)
        )
        name, labels = f"deviation_{side}", [str(k + 1) for k in range(len(steps))]
        moves = kit.parameter(name, Prior("Normal", mu=0.0, sigma=1.0), REAL, labels=labels, estimable=False)
        return [1.0 - 1.0 / (1.0 + nearest * pt.exp(pt.cumsum(moves * steps)))]


def _sampled(kit: Kit, bands: np.ndarray) -> np.ndarray:
    """Whether each band has sera."""
    sera = kit.study.serology
    tested = sera.results[:, kit.position] != MISSING
    lower, upper = np.minimum(sera.lower[tested], bands[-1] - 1e-9), sera.upper[tested]
    spans = zip(bands[:-1], bands[1:], strict=True)
    return np.array([np.any((lower < b) & ((upper > a) | (lower >= a))) for a, b in spans])


def _rests_on_unsampled(kit: Kit, values: Mapping[str, Array], sampled: np.ndarray) -> str | None:
    share = float(np.median(values[kit.name("band_share")][:, ~sampled].sum(axis=1)))
    if not share > MOST_UNSAMPLED:
        return None
    return (
        f"Ages with no sera carry {share:.0%} of the present transmission of {kit.infection.name}, so the"
        " contact-adjusted immunity rests on what was assumed for them. Add sera from those ages, or try other values"
        " for their immunity."
    )
