"""`estimate_contacts`: from diaries to a posterior of matrices."""

from collections.abc import Iterable

import numpy as np
import pymc as pm

from ..checks.convergence import diagnose
from ..data.age_classes import class_labels
from ..data.population import Population
from ..data.serology import distinct_rows
from ..data.survey import ContactSurvey, whole_years
from ..engine.settings import double_precision, one_blas_thread
from ..errors import Caution, InputError, check_choice
from ..progress import follows_progress, wants_progress
from ..sampling.density import Density
from ..sampling.draws import Draws
from ..sampling.nuts import Sampler, resolve_seed, run_nuts
from ..versions import versions
from .model import TAU_MEDIAN, TAU_SPREAD, diary_model
from .penalised_fit import penalised_fit
from .posterior import ContactPosterior
from .surface import OLDEST, saturated, smooth

MOST_SATURATED = 30
FEW_PARTICIPANTS = 10
WIDEST_GAP = 15.0


def _breaks(method: str, breaks: Iterable[float] | None, population: Population) -> tuple[np.ndarray, list[str]]:
    if breaks is None:
        if method == "saturated":
            raise InputError("method='saturated' needs breaks=, such as [0, 5, 15, 30, 65, 80].")
        years = np.arange(np.ceil(population.breaks[0]), min(population.top, OLDEST + 1))
        breaks = np.append(years, np.ceil(population.top))
    edges, moved = whole_years(breaks)
    if method == "saturated" and len(edges) > MOST_SATURATED + 1:
        raise InputError(
            f"A saturated model takes at most {MOST_SATURATED} classes. Merge some, or use method='smooth'."
        )
    if not (sizes := population.sizes(edges)).all():
        raise InputError(f"The population has nobody aged {class_labels(edges)[np.argmin(sizes)]}. Change the breaks.")
    return edges, moved


def _thin_ages(method: str, edges: np.ndarray, group: np.ndarray) -> list[Caution]:
    """Contacts within an age class are seen only by participants of that class."""
    members, labels = np.bincount(group, minlength=len(edges) - 1), np.array(class_labels(edges))
    if method == "saturated":
        if not members.all():
            raise InputError(
                f"No participant is aged {labels[np.argmin(members)]}. Use wider classes, or method='smooth'."
            )
        thin = ", ".join(labels[members < FEW_PARTICIPANTS])
        text = (
            f"Fewer than {FEW_PARTICIPANTS} participants are aged {thin}, so the contacts' interval may be"
            " too narrow. Use wider classes."
        )
        return [Caution(text, "diaries")] if thin else []
    starts, ends = (np.r_[edges[0], edges[1:][members > 0]], np.r_[edges[:-1][members > 0], min(edges[-1], 80.0)])
    widest = np.argmax(ends - starts)
    text = (
        f"No participant is aged {starts[widest]:g} to {ends[widest]:g}, so the prior decides the contacts"
        " among those ages. Add diaries, or compare with another matrix."
    )
    return (
        [Caution(text, "diaries")] if ends[widest] - starts[widest] > WIDEST_GAP or widest == 0 and ends[0] > 5 else []
    )


@follows_progress
@one_blas_thread()
@double_precision()
def estimate_contacts(
    survey: ContactSurvey,
    population: Population,
    *,
    method: str = "smooth",
    breaks: Iterable[float] | None = None,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    target_accept: float = 0.85,
    cores: int | None = None,
    progress: bool | None = None,
) -> ContactPosterior:
    """The posterior of the daily per-capita contacts, from negative binomial counts with reciprocity built in.

    "saturated" has a free rate for each pair of the classes in `breaks`. "smooth" is a spline surface, by
    default on one-year ages. The interval allows for the correlation within each participant's contacts.
    """
    if not isinstance(survey, ContactSurvey) or not isinstance(population, Population):
        raise InputError("estimate_contacts takes diaries from read_contact_survey, and then a Population.")
    edges, moved = _breaks(check_choice("method", method, ("smooth", "saturated")), breaks, population)
    sampler, seed = Sampler(draws, tune, chains, target_accept, cores), resolve_seed(seed)
    tally, sizes = survey.tally(edges, population), population.sizes(edges)
    cautions = _thin_ages(method, edges, tally.group[distinct_rows(tally.person, tally.group)[0]])
    people, totals = tally.by_class()
    offset = float(np.log(totals.sum() / people.sum() / sizes.sum()))
    surface, penalty = smooth(edges, offset) if method == "smooth" else saturated(len(sizes), offset)
    with pm.Model(model=None) as model:
        penalised = penalised_fit(tally, sizes, surface, penalty)
        diary_model(surface, penalty, penalised)
    start = {
        x: np.array(penalised.tau) if x.name == "tau" else np.zeros(sum(penalised.sampling.shape))
        for x in model.free_RVs
    }
    density = Density(model, start)
    starts = density.start + 0.3 * np.random.default_rng(seed).normal(size=(24, len(density.start)))
    trace = run_nuts(density.log_posterior, starts, sampler, seed, wants_progress(progress), low_rank=False)
    arrays = density.results(trace.points.reshape(chains * draws, -1))
    values = {
        name: x.reshape(chains, draws, *x.shape[1:])
        for name, x in zip(density.result_names, arrays, strict=True)
        if name != "white"
    }
    # The rates between a spread of ages matter, and not the overlapping coefficients behind them.
    some = np.unique(np.linspace(0, len(sizes) - 1, min(len(sizes), 6)).astype(int))
    design = surface.design()[np.unique(surface.cell[np.ix_(some, some)])].toarray()
    watched = {name: x for name, x in values.items() if name == "tau"} | {
        "a contact rate": values["coefficients"] @ design.T
    }
    diagnostics = diagnose(watched, int(trace.statistics["diverging"].sum()))
    cautions += [Caution(f"In estimate_contacts: {text}", text.code) for text in diagnostics.cautions()]
    priors = {"coefficients": f"Normal(mu=0, sigma={penalty.ridge**-0.5:g}) around the overall log rate"}
    if "tau" in values:
        priors["tau"] = f"LogNormal(mu=log {TAU_MEDIAN}, sigma={TAU_SPREAD}), the sd between neighbouring coefficients"
    return ContactPosterior(
        survey=survey,
        population=population,
        method=method,
        breaks=edges,
        surface=surface,
        penalty=penalty,
        penalised=penalised,
        posterior=Draws.of(model, values, trace.statistics),
        diagnostics=diagnostics,
        warnings=tuple(cautions),
        notes=(*survey.describe(), *moved, *tally.notes),
        priors=priors,
        sampler=sampler,
        seed=seed,
        versions=versions(),
    )
