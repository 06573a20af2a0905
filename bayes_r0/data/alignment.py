"""Puts contacts, population and sera on one set of age classes."""

import numpy as np

from ..errors import InputError
from .ages import class_of
from .contact_matrix import Contacts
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
    if outside > UNCOVERED_SHARE * population.size:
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
    sizes, rates = population.sizes(contacts.breaks), contacts.per_capita(population)
    totals = sizes[:, None] * rates * sizes
    if not totals.any():
        raise InputError("The contact matrix has no contacts between the ages of the population. Check its breaks.")
    imbalance = np.abs(totals - totals.T).sum() / totals.sum() / 2
    if imbalance > 0.01:
        notes.append(
            f"{imbalance:.0%} of contacts are not matched in the other direction. Check rows=, or pass reciprocal=True."
        )
    return notes


def parent_classes(breaks: np.ndarray, finer: np.ndarray) -> np.ndarray:
    """For each class of `finer`, the class of `breaks` that contains it."""
    return class_of(breaks, (finer[:-1] + finer[1:]) / 2)


def aligned(contacts: Contacts, population: Population, breaks: np.ndarray, draw: int | None = None) -> np.ndarray:
    """Per-capita daily contacts on classes that each lie inside one of the matrix's."""
    index = parent_classes(contacts.breaks, breaks)
    return contacts.per_capita(population, draw)[np.ix_(index, index)]


def merged(*breaks: object, low: float, high: float) -> np.ndarray:
    """All these breaks, from `low` to `high`."""
    ages = np.concatenate([np.ravel(np.asarray(each, float)) for each in (*breaks, low, high)])
    return np.unique(np.round(np.clip(ages, low, high), 9))
