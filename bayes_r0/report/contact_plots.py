"""Heat maps of contacts and their uncertainty."""

import numpy as np
from matplotlib.colors import LogNorm

from .figures import Picture, panels


def plot_contacts(edges: np.ndarray, mean: np.ndarray, per_person: bool, draws: np.ndarray) -> Picture:
    """`mean` has participants in rows. `draws`, which may be empty, has the draw as first axis."""
    unit = "Daily contacts per year of the contact's age" if per_person else "Daily contacts with one given person"
    least = max(mean[mean > 0].min(), mean.max() / 1000)
    maps = [("Mean contacts", mean, unit, {"norm": LogNorm(least, mean.max() * 1.001, clip=True), "cmap": "viridis"})]
    if len(draws):
        spread = 100 * draws.std(axis=0) / np.where(draws.any(axis=0), draws.mean(axis=0), np.nan)
        maps.append(("Uncertainty", spread, "Standard deviation (% of the mean)", {"cmap": "magma_r", "vmin": 0}))
    figure, axes = panels(1, len(maps), 5.3 * len(maps), 4.3)
    for (title, values, label, style), each in zip(maps, axes.flat, strict=True):
        figure.colorbar(each.pcolormesh(edges, edges, values.T, **style), ax=each, label=label)
        each.set(title=title, xlabel="Participant's age (years)", ylabel="Contact's age (years)", aspect="equal")
    return figure
