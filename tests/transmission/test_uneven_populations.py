"""R0 where people are not spread evenly inside the age classes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import CONTACTS, FRAILTIES, finite_differences, frailty_case, paired, pyramid_study

import bayes_r0 as br
from bayes_r0.data.alignment import aligned
from bayes_r0.sampling.density import density_of


@pytest.mark.parametrize("breaks", [[0, 90], [0, 5, 90], [0, 7.3, 41, 90]])
def test_homogeneous_mixing_does_not_depend_on_the_classes(breaks):
    pattern = np.ones((len(breaks) - 1,) * 2, int)
    assert br.fit_ml(br.Waifw(pattern, breaks), pyramid_study()).value("R0") == pytest.approx(5.932, abs=0.001)


@pytest.mark.parametrize(
    "estimator",
    [
        br.MeanAge(life_expectancy=60),
        br.MeanAge("exponential", life_expectancy=60),
        br.MeanAge(),
        br.SeparableMixing(br.ConstantFoi()),
        br.Waifw("homogeneous", [0, 90], foi=br.ConstantFoi()),
        br.Eigenfunction(br.ContactMatrix([[1e-5]], [0, 90], unit="per_capita", rows="contact"), br.ConstantFoi()),
    ],
    ids=lambda x: x.title(),
)
def test_every_estimator_allows_for_the_pyramid(estimator):
    assert br.fit_ml(estimator, pyramid_study()).value("R0") == pytest.approx(5.932, abs=0.001)


@pytest.mark.parametrize("country", ["Niger", "Japan"])
@pytest.mark.parametrize("inner", [[5, 20], [5, 15, 50]])
def test_wide_classes_recover_an_independent_solution_on_quarter_years(country, inner):
    population = br.Population.of_country(country)
    breaks, fine = np.array([0, *inner, population.top]), np.arange(0, population.top + 0.1, 0.25)
    rates = 1e-7 * (1 + 3 * np.eye(len(inner) + 1)) * np.linspace(2, 1, len(inner) + 1)[:, None]
    group, people = np.searchsorted(breaks, fine[:-1], "right") - 1, population.sizes(fine)
    mixing, foi = rates[np.ix_(group, group)], np.full(len(group), 0.2)
    mixing = mixing * 10 / np.linalg.eigvals(people[:, None] * mixing).real.max()
    for _ in range(500):
        hazard = np.r_[0, np.cumsum(foi / 4)]
        foi = mixing @ (4 * people * -np.diff(np.exp(-hazard)))
    ages = np.arange(0.5, 40)
    positive = np.round(1e5 * -np.expm1(-np.interp(ages, fine, hazard)))
    sera = br.Serology.from_rows([*ages] * 2, [*ages] * 2, np.repeat([1, 0], 40), np.r_[positive, 1e5 - positive])
    contacts = br.ContactMatrix(rates, breaks, unit="per_capita", rows="participant")
    ml = br.fit_ml(br.ConstantQ(contacts), br.Study(sera, population, br.Infection("x", 7)))
    assert ml.value("R0") == pytest.approx(10, rel=0.001)


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("waning", [False, True])
def test_cutting_a_class_changes_nothing_with_frailty_or_waning(frailty, waning):
    """The same per-capita rates on the population's own classes, inside which people are spread evenly."""
    population = br.Population.from_counts(np.arange(0, 81, 5), 1e5 * np.exp(-0.2 * np.arange(16)))
    (estimator, params), study = frailty_case(frailty, waning, step=5), paired(waning=waning, population=population)
    cut = br.ContactMatrix(
        aligned(CONTACTS, population, population.breaks), population.breaks, unit="per_capita", rows="participant"
    )
    wide, fine = (br.evaluate(x, study, params) for x in (estimator, replace(estimator, contacts=cut)))
    assert wide["R0"] == pytest.approx(fine["R0"], rel=1e-8)
    assert wide["log_likelihood"] == pytest.approx(fine["log_likelihood"], rel=1e-8)
    density = density_of(estimator.assemble(study))
    point = density.start + 0.01 * np.arange(len(density.start))
    expected = finite_differences(lambda x: density.log_posterior.value_and_gradient(x)[0], point)
    assert density.log_posterior.value_and_gradient(point)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)
