"""Puts contacts, population and sera on one set of age classes."""

import numpy as np

from ..errors import InputError
from .age_classes import parent_classes
from .contact_matrix import ContactMatrix, Contacts
from .population import Population
from .study import Study, check_covered

UNCOVERED_SHARE = 0.05


def check_start(breaks: np.ndarray, study: Study, what: str) -> None:
    """Refuse classes that start after the end of maternal protection."""
    youngest = min(infection.maternal_years for infection in study.infections)
    if breaks[0] > youngest:
        raise InputError(
            f"{what.capitalize()} does not cover the ages: it starts at {breaks[0]:g}, but infection is"
            f" possible from age {youngest:g}. Start its breaks there, or set the infection's maternal_years."
        )


def check_contacts(contacts: Contacts, study: Study) -> list[str]:
    """Refuse a matrix that does not cover the study, and say how one that does is aligned."""
    population, top = study.population, float(contacts.breaks[-1])
    check_start(contacts.breaks, study, "the contact matrix")
    check_covered(study.serology, top, "the contact matrix")
    notes = [
        "The model uses the matrix's age classes. Their people are summed from the population, and a class"
        " that is split keeps its per-capita rates, so people and contacts are conserved."
    ]
    outside = population.size - float(population.younger_than(top))
    # Where the ages of an open class are only assumed, its first ten years are all that a matrix must reach.
    assumed = population.open_from is not None and top >= population.open_from + 10
    if outside > UNCOVERED_SHARE * population.size and not assumed:
        raise InputError(
            f"The contact matrix does not cover the ages of the population: it ends at {top:g}, and"
            f" {outside / population.size:.0%} of people are older. If its last class is open-ended, end its"
            f" breaks with inf. To leave these people out, use population.up_to({top:g}), or top_age in a"
            " spec."
        )
    if top < population.top:
        notes.append(
            f"The matrix ends at age {top:g}, so the {outside:,.0f} older people take no part in transmission."
        )
    if np.isfinite(top) and top > population.top:
        notes.append(f"The population ends at age {population.top:g}, so contacts with older people are not used.")
    if not _totals(contacts, population).any():
        raise InputError("The contact matrix has no contacts between the ages of the population. Check its breaks.")
    unmatched = imbalance(contacts, population)
    if unmatched > 0.01 and not looks_transposed(contacts, population):
        notes.append(
            f"{unmatched:.0%} of contacts are not matched in the other direction. reciprocal=True averages the two."
        )
    return notes


def _totals(contacts: Contacts, population: Population) -> np.ndarray:
    sizes = population.sizes(contacts.breaks)
    return sizes[:, None] * contacts.per_capita(population) * sizes


def imbalance(contacts: Contacts, population: Population) -> float:
    """The share of contacts that the other age class does not report: Σ|T - Tᵀ| / 2ΣT, for the totals T."""
    totals = _totals(contacts, population)
    return float(np.abs(totals - totals.T).sum() / max(totals.sum(), 1e-300) / 2)


def looks_transposed(contacts: Contacts, population: Population) -> tuple[float, float] | None:
    """The imbalance before any averaging, as read and the other way round, if the other way is clearly better.

    Per-capita rates are as balanced one way round as the other, so only per-person ones can show it.
    """
    if not isinstance(contacts, ContactMatrix) or contacts.oriented or contacts.unit != "per_person":
        return None
    raw, own = contacts.changed(reciprocal=False), contacts.population or population
    as_read, turned = imbalance(raw, own), imbalance(raw.transposed(), own)
    return (as_read, turned) if as_read > max(1.5 * turned, turned + 0.03) else None


def aligned(contacts: Contacts, population: Population, breaks: np.ndarray, draw: int | None = None) -> np.ndarray:
    """Per-capita daily contacts on classes that each lie inside one of the matrix's."""
    index = parent_classes(contacts.breaks, breaks)
    return contacts.per_capita(population, draw)[np.ix_(index, index)]


def pooled(contacts: Contacts, population: Population, breaks: np.ndarray) -> ContactMatrix:
    """The mean matrix on fewer classes, whose `breaks` are among its own. The total contacts are kept."""
    members = np.eye(len(breaks) - 1)[parent_classes(breaks, contacts.breaks)]
    sizes = population.sizes(contacts.breaks) @ members
    rates = members.T @ _totals(contacts, population) @ members / np.maximum(np.outer(sizes, sizes), 1e-300)
    return ContactMatrix(rates, breaks, unit="per_capita", rows="participant")


def transposed_in_words(as_read: float, turned: float) -> str:
    return (
        "The contact matrix looks transposed. Two age classes should report the same number of meetings with each"
        f" other, but {as_read:.0%} of contacts are unmatched as it was read, and only {turned:.0%} with rows and"
        " columns swapped."
    )
