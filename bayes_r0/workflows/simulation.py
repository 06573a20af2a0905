"""Simulated surveys and diaries, and a model's results at given parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ..assembly.assembled import AssembledModel
from ..assembly.estimator import Estimator
from ..compat import inference_data
from ..data.age_classes import class_of
from ..data.contact_matrix import Contacts
from ..data.population import Population
from ..data.serology import Serology, distinct_rows
from ..data.study import Study
from ..data.survey import PLACES, ContactSurvey
from ..engine.jit import Array
from ..engine.settings import double_precision
from ..errors import ConvergenceError, InputError, check_count, check_number, suggest
from ..results.arviz_groups import draw_groups
from ..sampling.draws import Draws, at_draws
from ..sampling.replicates import AgeGroups, survey_of_people
from ..sampling.verification import verified


def checked_parameters(assembled: AssembledModel, params: Mapping[str, Any]) -> dict[str, Array]:
    """A value for every free variable, as one draw. Those that only a prior can inform may be left out."""
    known = {parameter.name: parameter for parameter in assembled.parameters}
    if not isinstance(params, Mapping):
        raise InputError(f"params must map names to values. This model has: {', '.join(known)}.")
    for name in params:
        if name not in known:
            raise InputError(f"This model has no free parameter {name!r}. {suggest(name, known)}")
    values = {}
    for name, parameter in known.items():
        if name not in params and parameter.estimable:
            raise InputError(f"params needs a value for {name}. This model has: {', '.join(known)}.")
        given = np.ravel(params.get(name, parameter.start)).tolist()
        if len(given) not in (1, parameter.start.size):
            raise InputError(
                f"{name} needs one value for each of {', '.join(parameter.element_names())}, not {len(given)}."
            )
        numbers = [check_number(name, x, *parameter.bounds) for x in given]
        values[name] = np.resize(numbers, (1, *parameter.start.shape))
    return values


def results_at(assembled: AssembledModel, values: Mapping[str, Array]) -> dict[str, Array]:
    """The free variables and all Deterministics, draws first."""
    nodes = assembled.model.deterministics
    return {**values, **dict(zip((x.name for x in nodes), at_draws(assembled, nodes, values), strict=True))}


def _solved(assembled: AssembledModel, params: Mapping[str, Any]) -> dict[str, Array]:
    results = results_at(assembled, checked_parameters(assembled, params))
    if any(np.isnan(results[kit.name("foi")]).any() for kit in assembled.kits if kit.name("foi") in results):
        raise ConvergenceError("No force of infection was found at these parameters. Check their values.")
    return results


@double_precision()
def evaluate(estimator: Estimator, study: Study, params: Mapping[str, Any]) -> dict[str, Any]:
    """R0, p_c, the force of infection in each class, and the log-likelihood, at these parameters."""
    assembled = verified(estimator, study)
    results = _solved(assembled, params)
    results["log_likelihood"] = at_draws(assembled, [assembled.log_likelihood], results)[0]
    return {name: x[0] for name, x in results.items()} | {"breaks": assembled.context.breaks}


def planned(study: Study, ages: Any, n: Any, age_is: str) -> Study:
    """The study with other ages, if `ages` is given. Its years, titres and number of clusters stay; weights do not."""
    if (ages is None) != (n is None):
        raise InputError(
            "ages= and n=, the people at each age, go together. Leave both out to use the study's own ages."
        )
    names = [x.name for x in study.infections] if len(study.infections) > 1 else ()
    if ages is None:
        return study
    sera = study.serology
    design = Serology.design(
        ages,
        n,
        age_is=age_is,
        infections=names,
        years=() if sera.year is None else np.unique(sera.year // 1).tolist(),
        clusters=None if sera.cluster is None else len(distinct_rows(sera.cluster, sera.stratum)[0]),
        titres=sera.titres is not None,
    )
    return study.with_serology(replace(design, scales=sera.scales))


def survey_from(
    assembled: AssembledModel, values: Mapping[str, Array], rng: np.random.Generator, clustering: float
) -> Serology:
    sera = assembled.study.serology
    if check_number("clustering, a share of variance,", clustering, 0, 1) and sera.cluster is None:
        raise InputError("clustering= needs clusters. Read the sera with cluster=, or use Serology.design(clusters=).")
    if sera.plan is not None or sera.titres is not None:
        return survey_of_people(assembled, values, clustering, rng).noted("These sera are simulated.")
    groups = AgeGroups.of(sera)
    return groups.survey(groups.replicate(assembled, values, rng)[0], sera.names).noted("These sera are simulated.")


@double_precision()
def simulate(
    estimator: Estimator,
    study: Study,
    params: Mapping[str, Any],
    *,
    ages: Any = None,
    n: Any = None,
    age_is: str = "exact",
    seed: int | None = None,
    clustering: float = 0.0,
) -> Serology:
    """A survey from the estimator at `params`, with the study's tests and their errors.

    It has the ages of the study's own sera, or else `n` people at each of `ages`, which may be
    (lower, upper) bands. Uncertain contacts stand at their mean. The study's years, weights, clusters and titres are
    kept, and `clustering` is the share of the variance in people's risk that lies between clusters.
    """
    assembled = verified(estimator, planned(study, ages, n, age_is))
    return survey_from(assembled, _solved(assembled, params), np.random.default_rng(seed), clustering)


def prior_draws(assembled: AssembledModel, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draws of the free variables from their priors, draws first."""
    free = assembled.model.free_RVs
    # PyTensor's Python backend starts at once, and needs no compiler.
    mode = pm.pytensorf.pytensor.compile.Mode(linker="py", optimizer=None)
    arrays = pm.draw(free, draws, random_seed=rng, mode=mode)
    return {p.name: np.reshape(x, (draws, *p.start.shape)) for p, x in zip(assembled.parameters, arrays, strict=True)}


@double_precision()
def prior_predictive(estimator: Estimator, study: Study, *, draws: int = 500, seed: int | None = None) -> Any:
    """ArviZ data with the prior of R0 and the parameters, and the positives by age that it predicts."""
    assembled, rng = verified(estimator, study), np.random.default_rng(seed)
    values = results_at(assembled, prior_draws(assembled, check_count("draws", draws), rng))
    prior = draw_groups(Draws.of(assembled.model, {name: x[None] for name, x in values.items()}, {}))["posterior"]
    replicated, observed = AgeGroups.of(study.serology).groups(assembled, values, rng)
    return inference_data({"prior": prior, "prior_predictive": replicated, "observed_data": observed})


def simulate_diaries(
    contacts: Contacts,
    population: Population,
    participants: int = 750,
    *,
    activity: float = 0.3,
    dispersion: float = 0.3,
    seed: int | None = None,
) -> ContactSurvey:
    """One day's diaries of people drawn from the population, whose mean contacts are `contacts`.

    Counts are Poisson, times a gamma factor for the participant with variance `activity`, and another for each
    class that they meet with variance `dispersion`.
    """
    rng, count = np.random.default_rng(seed), check_count("participants", participants)
    years = np.arange(np.floor(contacts.breaks[0]), np.ceil(min(contacts.breaks[-1], population.top)))
    people = population.sizes(np.append(years, years[-1] + 1))
    group = class_of(contacts.breaks, years + 0.5)
    own = rng.choice(len(years), count, p=people / people.sum())

    def factor(name: str, variance: float, shape: tuple[int, int]) -> Array:
        variance = max(check_number(name, variance), 1e-12)
        return rng.gamma(1 / variance, variance, shape)

    mean = contacts.per_person(population)[group[own]]
    mean = mean * factor("activity", activity, (count, 1)) * factor("dispersion", dispersion, (count, mean.shape[1]))
    met = rng.poisson(mean[:, group] * people / np.maximum(np.bincount(group, people)[group], 1e-300))
    who, year = (np.repeat(index, met[met > 0]) for index in np.nonzero(met))
    unknown = dict.fromkeys(("physical", "minutes", *PLACES), np.nan)
    diary = pd.DataFrame(
        {"participant": who, "age_from": years[year], "age_to": years[year], "banded": False, **unknown}
    )
    reporters = pd.DataFrame({"age": years[own], "weight": 1.0, "household": np.nan, "weekend": np.nan})
    return ContactSurvey(reporters, diary, np.ones(len(diary), bool), ("These diaries are simulated.",))
