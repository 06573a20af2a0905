import numpy as np
import pytest
from helpers import CONTACTS, INFECTION, POPULATION, design, survey_with_r0
from scipy import special, stats

import bayes_r0 as br

RATE = {"rate": 0.12}


def log_likelihood(sera, infection=INFECTION, population=POPULATION, estimator=None, params=RATE):
    return br.evaluate(estimator or br.ConstantFoi(), br.Study(sera, population, infection), params)["log_likelihood"]


@pytest.mark.parametrize("n", [30, 3000, 100_000])
def test_each_person_counts_at_their_own_age(n):
    rng = np.random.default_rng(n)
    ages = rng.uniform(0.5, 60, n)
    p = -np.expm1(-0.12 * (ages - 0.5))
    positive = rng.random(n) < p
    sera = br.Serology.from_rows(ages, ages, positive, np.ones(n))
    assert log_likelihood(sera) == pytest.approx(stats.bernoulli.logpmf(positive, p).sum(), abs=1e-8 * n)


def test_a_band_is_averaged_over_its_people():
    population = br.Population.from_counts([0, 10, 80], [3000, 7000])
    ages = np.linspace(5, 20, 150_001)[:-1] + 5e-5
    negative = np.average(np.exp(-0.12 * (ages - 0.5)), weights=np.where(ages < 10, 300, 100))
    sera = br.Serology.from_rows([5, 5], [20, 20], [0, 1], [3, 7])
    assert log_likelihood(sera, population=population) == pytest.approx(3 * np.log(negative) + 7 * np.log1p(-negative))


def test_an_imperfect_test():
    sera, infected = br.Serology.from_rows([6, 6], [6, 6], [0, 1], [3, 7]), -np.expm1(-0.12 * 5.5)
    p = 0.9 * infected + 0.2 * (1 - infected)
    infection = br.Infection("X", 7, 0.5, sensitivity=0.9, specificity=0.8)
    assert log_likelihood(sera, infection) == pytest.approx(3 * np.log1p(-p) + 7 * np.log(p))


def test_the_dirichlet_multinomial_is_a_beta_binomial_for_one_infection():
    sera, p = br.Serology.from_rows([6, 6], [6, 6], [0, 1], [3, 7]), -np.expm1(-0.12 * 5.5)
    found = log_likelihood(
        sera, estimator=br.ConstantFoi(likelihood="dirichlet-multinomial"), params=RATE | {"dispersion": 0.1}
    )
    assert found == pytest.approx(stats.betabinom.logpmf(7, 10, 9 * p, 9 * (1 - p)) - np.log(special.comb(10, 7)))


def test_waning_has_its_closed_form():
    sera = br.Serology.from_rows([20.5], [20.5], [0], [1])
    found = log_likelihood(sera, br.Infection("X", 7, 0.5, True), params=RATE | {"waning": 0.03})
    assert np.exp(found) == pytest.approx(0.2 + 0.8 * np.exp(-0.15 * 20))


def test_wide_bands_recover_r0():
    study = survey_with_r0(5, design(3000, ages=[(1, 5), (5, 15), (15, 40), (40, np.inf)]))
    r0 = br.fit(br.ConstantQ(CONTACTS), study, seed=1).r0(level=0.99)
    assert 4.6 < r0.lower < 5 < r0.upper < 5.4


@pytest.mark.parametrize("known", [True, False])
def test_an_imperfect_test_recovers_r0(known):
    study = survey_with_r0(5, design(500, br.Infection("X", 7, 0.5, sensitivity=0.9, specificity=0.95)))
    naive = br.fit_ml(br.ConstantQ(CONTACTS), br.Study(study.serology, POPULATION, INFECTION))
    if not known:
        priors = {
            "sensitivity": br.Prior("Beta", alpha=90, beta=10),
            "specificity": br.Prior("Beta", alpha=190, beta=10),
        }
        study = br.Study(study.serology, POPULATION, br.Infection("X", 7, 0.5, **priors))
    fit = br.fit(br.ConstantQ(CONTACTS), study, seed=1)
    r0 = br.Estimate.of(fit.r0_draws(), 0.99)
    assert fit.converged
    assert naive.r0() < r0.lower < 5 < r0.upper


def test_an_uncertain_infectious_period_widens_q_but_not_r0(fit):
    infection = br.Infection("X", br.Prior("LogNormal", mu=np.log(7), sigma=0.3), 0.5)
    table = br.fit(fit.estimator, br.Study(fit.study.serology, POPULATION, infection), seed=1).summary()
    assert list(table.loc["R0"]) == pytest.approx(list(fit.summary().loc["R0"]), rel=0.01)
    assert table.loc["q", "upper"] / table.loc["q", "lower"] > 2.5
