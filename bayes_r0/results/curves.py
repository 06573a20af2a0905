"""Prevalence, force of infection and frailty variance by age, posterior beside ML."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..assembly.assembled import AssembledModel
from ..data.age_classes import class_of, subdivide
from ..data.serology import MISSING
from ..data.titres import typical
from ..engine.jit import Array
from ..engine.settings import double_precision
from ..errors import InputError
from ..observation.rows import Rows
from ..observation.titres import Titres
from ..sampling.draws import at_draws

CURVE_DRAWS = 1000


@double_precision()
def curves(
    assembled: AssembledModel, values: Mapping[str, Array], ml: Mapping[str, Array] | None, ages: Any = None
) -> pd.DataFrame:
    """One row for each infection, quantity and age, with the posterior median, its 95% interval and the ML value.

    "prevalence" is the share with antibodies, and "test_positive" the share that the test would find.
    "foi" is the hazard per year at frailty 1, as its mean over the model's class that holds the age.
    """
    breaks, susceptibility = assembled.context.breaks, assembled.susceptibility
    if ages is None:
        grid = subdivide(breaks, 0.5)
        # A point just before each break lets a step be drawn as one.
        ages = np.sort(np.r_[grid[:-1], breaks[1:] - 1e-6])
    ages = np.atleast_1d(np.asarray(ages, float))
    if ages.ndim != 1 or not np.all((ages >= 0) & (ages <= breaks[-1])):
        raise InputError(f"ages must be a list of years from 0 to {breaks[-1]:g}, where the model ends.")
    step, graphs = class_of(breaks, ages), {}
    for kit, transmission, s in zip(
        assembled.kits, susceptibility.transmissions, susceptibility.at(ages, ages).each, strict=True
    ):
        name = kit.infection.name
        graphs[name, "prevalence"] = 1.0 - s
        graphs[name, "test_positive"] = assembled.observation.assays_at(ages, ages)[kit.position].positive(s)
        if not transmission.immunity_only:
            graphs[name, "foi"] = transmission.foi[step] * (ages >= kit.start).astype(float)
        if kit.name("frailty_variance") in assembled.model.named_vars:
            graphs[name, "frailty_variance"] = assembled.model[kit.name("frailty_variance")][step]
    if ml is not None:
        values = {
            name: np.concatenate([np.asarray(ml[name])[None] if name in ml else x[:1], x]) for name, x in values.items()
        }
    tables = []
    for (name, quantity), draws in zip(graphs, at_draws(assembled, list(graphs.values()), values), strict=True):
        median, lower, upper = np.quantile(draws[ml is not None :], (0.5, 0.025, 0.975), axis=0)
        columns = {"median": median, "lower": lower, "upper": upper, "ml": np.nan if ml is None else draws[0]}
        tables.append(pd.DataFrame({"infection": name, "quantity": quantity, "age": ages, **columns}))
    return pd.concat(tables, ignore_index=True)


@double_precision()
def titre_curves(assembled: AssembledModel, values: Mapping[str, Array]) -> pd.DataFrame:
    observation, sera, tables = assembled.observation, assembled.study.serology, []
    if not isinstance(observation, Titres):
        raise InputError("These sera are yes-or-no results. Read them with titre= to fit the titres themselves.")
    rows = Rows.reduced(sera, assembled.context.breaks, assembled.susceptibility.starts)
    susceptible = at_draws(assembled, assembled.susceptibility.at(rows.lower, rows.upper, rows.year).each, values)
    for k, name in enumerate(assembled.study.names):
        low, high = np.nanquantile(typical(sera.columns["titres"][:, k]), [0.001, 0.999])
        z, people = (
            np.linspace(low - 0.15 * (high - low), high + 0.15 * (high - low), 200),
            rows.count * (rows.results[:, k] != MISSING),
        )
        # Ten ages that stand for the positives suffice, where their mean changes with age.
        shares = np.clip(people * (1 - susceptible[k].mean(axis=0)), 0, None)
        chosen = np.searchsorted(np.cumsum(shares), (np.arange(10) + 0.5) / 10 * shares.sum())
        pair = observation.components(k, *(np.repeat(x[chosen], len(z)) for x in (rows.lower, rows.upper)))
        found = at_draws(assembled, [x.density(np.tile(z, 10)) for x in pair], values)
        negative, positive = (x.reshape(-1, len(z)).mean(axis=0) for x in found)
        share = shares.sum() / people.sum()
        tables.append(
            pd.DataFrame({"infection": name, "z": z, "negative": (1 - share) * negative, "positive": share * positive})
        )
    return pd.concat(tables, ignore_index=True)
