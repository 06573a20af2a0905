"""A fitted model's equilibria under programmes, at each of its draws."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ..assembly.assembled import AssembledModel
from ..data.age_classes import parent_classes
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..engine.settings import double_precision
from ..sampling.draws import at_draws
from .cohort import yearly_infections
from .programme import Programme, check_age
from .reproduction import age_steps, class_means, next_generation, reproduction_number

YOUNG, YOUNG_STEP = 20.0, 0.5  # years; older ages have steps of one year


class Equilibria(NamedTuple):
    """R, the mean age at infection, and the yearly infections in each year of age. Axes: programme, draw, age."""

    r: Array
    mean_age: Array
    infections: Array


def _takes(programme: Programme, edges: Array) -> tuple[Array, Array]:
    """The groups' shares, and the chance that a person gains protection as each step starts. Axes: group, step."""
    shares, by_dose = programme.groups()
    takes = np.zeros((len(shares), len(edges) - 1))
    takes[:, [np.abs(edges - dose.age).argmin() for dose in programme.doses]] = by_dose
    return shares, takes


def _protected(programme: Programme, edges: Array) -> Array:
    """The mean share of each step that the vaccine protects."""
    (shares, takes), lost = _takes(programme, edges), programme.waning * np.diff(edges)
    now, means = np.zeros(len(shares)), np.empty(len(lost))
    for s in range(len(lost)):
        now += takes[:, s] * (1.0 - now)
        means[s] = shares @ now * special.exprel(-lost[s])
        now *= np.exp(-lost[s])
    return means


@double_precision()
def equilibria(
    assembled: AssembledModel, position: int, programmes: Sequence[Programme], values: Mapping[str, Array]
) -> Equilibria:
    """With the model's own mixing, population, frailty and natural waning."""
    kit, breaks, population = assembled.kits[position], assembled.context.breaks, assembled.study.population
    transmission = assembled.susceptibility.transmissions[position]
    doses = [check_age(assembled.study, position, dose.age, breaks[-1]) for x in programmes for dose in x.doses]
    edges = age_steps(assembled, [*doses, *np.arange(0, YOUNG, YOUNG_STEP), *np.arange(np.ceil(breaks[-1]))])
    parent, middles = parent_classes(breaks, edges), (edges[:-1] + edges[1:]) / 2
    frailty = assembled.context.frailty.mixture(position, True)
    redraw = frailty.redraw[parent] * np.diff(parent, prepend=0)
    steps = np.array([np.diff(edges) * kit.active[parent], parent, population.sizes(edges) / np.diff(edges), redraw])
    r0: Tensor = transmission.r0
    rates = transmission.rates
    if rates is None:
        rates = next_generation(assembled, position) / (np.maximum(kit.sizes, 1e-300)[:, None] * (1.0 + kit.variance))
    graphs = []
    for programme in programmes:
        protected = class_means(assembled, edges, _protected(programme, edges))
        r: Tensor = reproduction_number(assembled, position, protected) if protected.any() else r0
        waning = pt.stack(
            [pt.as_tensor(x, dtype="float64") for x in (programme.waning, 0.0 if kit.waning is None else kit.waning)]
        )
        # The fitted λ is the answer when nobody is vaccinated, and otherwise scaled as if mixing were homogeneous.
        guess = pt.maximum(transmission.foi, 1e-4 * kit.active) * (r - 1.0) / (r0 - 1.0)
        setting = (steps, frailty.fixed, frailty.weight, *_takes(programme, edges), waning)
        graphs += [r, yearly_infections(*setting, rates, guess, r)]
    found = at_draws(assembled, graphs, values, contacts=True)
    r, by_step = np.array(found[::2]), np.array(found[1::2])
    with np.errstate(invalid="ignore"):
        mean_age = by_step @ middles / by_step.sum(axis=2)
    return Equilibria(r, mean_age, by_step @ (np.floor(middles)[:, None] == np.arange(np.ceil(population.top))))
