"""Heat maps of contacts and their uncertainty."""

import numpy as np
from matplotlib.colors import LogNorm

from ..data.contact_matrix import Contacts
from ..data.population import Population
from .figures import Picture, panels

SHOWN_DRAWS = 400
OPEN_CLASS_YEARS = 10.0


def plot_contacts(contacts: Contacts, population: Population | None = None) -> Picture:
    population, breaks = population or getattr(contacts, "population", None), contacts.breaks
    end = max(population.top, breaks[-2] + 1) if population else breaks[-2] + OPEN_CLASS_YEARS
    edges = np.where(np.isinf(breaks), end, breaks)
    unit = "Daily contacts per year of the contact's age"
    if population is not None:
        mean = contacts.per_person(population) / np.diff(edges)
    elif getattr(contacts, "unit", "") == "per_person":
        values = np.asarray(getattr(contacts, "values", ()))
        mean = values.reshape(-1, *values.shape[-2:]).mean(axis=0) / np.diff(edges)
    else:
        mean, unit = contacts.per_capita(), "Daily contacts with one given person"
    least = max(mean[mean > 0].min(), mean.max() / 1000)
    maps = [("Mean contacts", mean, unit, {"norm": LogNorm(least, mean.max() * 1.001, clip=True), "cmap": "viridis"})]
    if contacts.draws > 1:
        # Any population serves here, as class sizes cancel in a relative spread.
        people = population or Population.from_counts(edges, np.diff(edges))
        chosen = np.unique(np.linspace(0, contacts.draws - 1, SHOWN_DRAWS).astype(int))
        draws = np.array([contacts.per_capita(people, k) for k in chosen])
        spread = 100 * draws.std(axis=0) / np.where(draws.any(axis=0), draws.mean(axis=0), np.nan)
        maps.append(("Uncertainty", spread, "Standard deviation (% of the mean)", {"cmap": "magma_r", "vmin": 0}))
    figure, axes = panels(1, len(maps), 5.3 * len(maps), 4.3)
    for (title, values, label, style), each in zip(maps, axes.flat, strict=True):
        figure.colorbar(each.pcolormesh(edges, edges, values.T, **style), ax=each, label=label)
        each.set(title=title, xlabel="Participant's age (years)", ylabel="Contact's age (years)", aspect="equal")
    return figure
