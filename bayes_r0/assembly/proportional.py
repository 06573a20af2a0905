"""What the estimators share whose transmission is in proportion to contacts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.alignment import pooled
from ..data.contact_matrix import Contacts
from ..data.study import DAYS_PER_YEAR, Study
from ..engine.kernel import Tensor
from ..errors import InputError
from ..priors import Prior
from ..transmission.susceptibility import Transmission
from .kit import Kit

PRIOR_R0, PRIOR_SPREAD = 5.0, 1.25
Q_PRIOR_TEXT = f"LogNormal(sigma={PRIOR_SPREAD}), with its median where R0 = {PRIOR_R0:g}"
_POOLED_FROM = 20.0  # years; from here on, single years of age change the likelihood very little
PLAUSIBLE_Q = (1e-3, 2.0)


def check_contacts_argument(contacts: Any, several: bool = False) -> None:
    matrices = list(contacts.values()) if several and isinstance(contacts, Mapping) else [contacts]
    if not matrices or not all(isinstance(matrix, Contacts) for matrix in matrices):
        raise InputError(
            "contacts must come from read_contact_matrix or estimate_contacts, which know their unit and "
            f"orientation, not be a {type(contacts).__name__}."
        )


def contact_breaks(contacts: Contacts | Mapping[str, Contacts]) -> np.ndarray:
    """The breaks of all the matrices, as far as every one of them reaches."""
    matrices = list(contacts.values()) if isinstance(contacts, Mapping) else [contacts]
    breaks = np.unique(np.concatenate([matrix.breaks for matrix in matrices]))
    return breaks[breaks <= min(matrix.breaks[-1] for matrix in matrices)]


def with_adults_pooled(estimator: Any, study: Study) -> list[Any]:
    """The estimator with its matrix's adults in five-year classes, if that is a saving; for `Estimator.quicker`."""
    if not isinstance(estimator.contacts, Contacts):
        return []
    breaks = estimator.contacts.breaks
    kept = (breaks < _POOLED_FROM) | (np.diff(np.minimum(breaks, 1e3) // 5, prepend=-1) > 0)
    kept[-1] = True
    if kept.sum() > 0.7 * len(kept):
        return []
    return [replace(estimator, contacts=pooled(estimator.contacts, study.population, breaks[kept]))]


def typical_q(kit: Kit, contacts: np.ndarray) -> float:
    """The q at which these daily per-capita contacts give the prior's median R0."""
    return PRIOR_R0 / kit.r0_of(DAYS_PER_YEAR * contacts)


def q_parameter(kit: Kit, typical: Any, labels: Sequence[str] = (), ages: Sequence[str] = ()) -> Tensor:
    """The parameter q with its default prior."""
    prior = Prior("LogNormal", mu=np.log(typical), sigma=PRIOR_SPREAD)
    q = kit.parameter("q", prior, start=typical, labels=labels, ages=ages)
    check_plausible(kit, lambda values: values[kit.name("q")])
    return q


def check_plausible(kit: Kit, q_of: Callable[[Mapping[str, np.ndarray]], np.ndarray]) -> None:
    """q is about the chance of transmission in one contact, so a far-off value points to a mistake of units."""

    def check(values: Mapping[str, np.ndarray]) -> str | None:
        try:
            q = np.max(np.median(q_of(values), axis=0))
        except KeyError:  # the user has fixed it
            return None
        if PLAUSIBLE_Q[0] <= q <= PLAUSIBLE_Q[1]:
            return None
        return (
            f"{kit.name('q')} = {q:.2g} is implausible as the chance of transmission in one contact. Check"
            " the matrix's unit= (contacts must be per day), the population's size and infectious_days."
            " Mixing up per_person and per_capita changes R0 unless all age classes are of one size."
        )

    kit.check("units", check)


def proportional(kit: Kit, contacts: Contacts | Mapping[str, Contacts]) -> Transmission:
    """β = 365 q c, summed over the matrices if there are several."""
    if isinstance(contacts, Contacts):
        matrix = kit.slot(contacts)
        return kit.endemic(matrix.variable, DAYS_PER_YEAR * q_parameter(kit, typical_q(kit, matrix.mean)))
    matrices = [kit.slot(matrix) for matrix in contacts.values()]
    # Each matrix gets its own scale, so that rescaling any one of them changes nothing.
    alone = np.array([typical_q(kit, matrix.mean) for matrix in matrices])
    together = typical_q(kit, np.tensordot(alone, [matrix.mean for matrix in matrices], 1))
    q = q_parameter(kit, alone * together, labels=[str(name) for name in contacts])
    return kit.endemic(sum(q[k] * matrix.variable for k, matrix in enumerate(matrices)), DAYS_PER_YEAR)
