"""Simulated inputs that the tests share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bayes_r0 as br
from bayes_r0.analysis.example_files import EXAMPLE
from bayes_r0.sampling.draws import at_draws

CONTACTS = br.read_contact_matrix(
    EXAMPLE / "simulated-contacts.csv", unit="per_person", rows="participant", reciprocal=True
)
POPULATION = br.Population.stationary(5e6, 80)
INFECTION = br.Infection("X", 7, 0.5)
FILES = Path(__file__).parent / "files"
AGES = np.arange(1, 40)
BREAKS = [0, 5, 10, 20, 80]
QUICK = {"draws": 300, "tune": 200, "chains": 2, "seed": 1}

TITRES = {"negative_mean": 2.3, "negative_sd": 0.7, "positive_mean": 6.0, "positive_sd": 1.0}
FRAILTIES = {
    "none": ({}, {}),
    "gamma": ({}, {"gamma": 0.6}),
    "one-component": ({"step": 4}, {"gamma1": 1.5, "phi": 0.08}),
    "two-component": ({"step": 4}, {"gamma1": 1.2, "gamma2": 0.3, "phi": 0.15}),
    "piecewise": ({"frailty_cuts": [8]}, {"gamma": [0.9, 0.4]}),
    "correlated": ({}, {"gamma": [0.8, 0.5], "share": 0.7}),
    "correlated-one-component": ({"step": 4}, {"gamma1": [1.4, 0.9], "share": 0.7, "phi": 0.06}),
}


def design(n=50, *infections, ages=AGES, age_is="completed", population=POPULATION):
    infections = infections or (INFECTION,)
    names = [x.name for x in infections] if len(infections) > 1 else ()
    return br.Study(br.Serology.design(ages, n, age_is=age_is, infections=names), population, *infections)


def paired(n=50, waning=False, **options):
    return design(n, br.Infection("A", 6, 0.5, waning), br.Infection("B", 8, 0.5), **options)


def simulated(estimator, study, params, seed=1):
    return study.with_serology(br.simulate(estimator, study, params, seed=seed))


def survey_with_r0(r0, study=None, contacts=CONTACTS, seed=1):
    study, estimator = study or design(), br.ConstantQ(contacts)
    return simulated(estimator, study, {"q": estimator.q_for(r0, study)}, seed)


def frailty_case(frailty, waning=False, **options):
    settings, params = FRAILTIES[frailty]
    params = {"q_A": 0.03, "q_B": 0.04, **params, **({"waning_A": 0.03} if waning else {})}
    return br.SharedFrailty(CONTACTS, frailty, **settings | options), params


def codes(result):
    return {caution.code for caution in result.warnings}


def finite_differences(function, x, step=1e-5):
    return np.array([(function(x + step * axis) - function(x - step * axis)) / (2 * step) for axis in np.eye(len(x))])


def posterior_on_a_grid(fit):
    """R0 and its posterior mass, for constant q under the default prior."""
    per_q = fit.ml.r0() / fit.ml.params["q"]
    r0 = np.exp(np.linspace(-0.6, 0.6, 2401)) * fit.ml.r0()
    log = at_draws(fit.assembled, [fit.assembled.log_likelihood], {"q": r0 / per_q})[0] + stats.norm.logpdf(
        np.log(r0), np.log(5), 1.25
    )
    mass = np.exp(log - log.max())
    return r0, mass / mass.sum()


def case(name):
    """The invented input whose name starts like this, such as "sera/06a"."""
    (path,) = (FILES / "cases").glob(f"{name}*")
    return path


def case_sera(name, **options):
    return br.read_serology(case(f"sera/{name}"), **({"positive": "pos", "total": "n"} | options))


def case_model(sera, **options):
    """Constant q with Belgium's synthetic matrix, as the cases are fitted unless they say otherwise."""
    study = br.Study(sera, br.Population.stationary(1e6, 75), br.Infection("x", 7, 0.5))
    return br.ConstantQ(br.ContactMatrix.of_country("Belgium"), **options), study


def pyramid_study():
    population = br.read_population(case("contacts/01-pyramid"), count="people")
    sera = br.read_serology(case("contacts/01-sera"), positive="pos", total="n")
    return br.Study(sera, population, br.Infection("x", 7))


def example_study():
    sera = br.read_serology(EXAMPLE / "simulated-sera.csv", positive="positive", total="tested")
    return br.Study(sera, POPULATION, INFECTION)


def warning(result, code):
    """The text of the result's first warning with this code."""
    assert code in codes(result), result.warnings
    return next(text for text in result.warnings if text.code == code)


@dataclass(frozen=True, eq=False, repr=False)
class Own(br.Estimator):
    """A user's estimator, whose `transmission` is the function `body`."""

    body: Any = None

    def classes(self, study):
        return BREAKS

    def transmission(self, kit):
        return self.body(kit)
