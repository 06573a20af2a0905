"""Open classes and life tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import CONTACTS, INFECTION, case, codes, warning

import bayes_r0 as br


def test_an_open_class_of_a_life_table_lives_on(data):
    table = pd.read_csv(data / "belgium-demography.csv")
    grouped = table.groupby(table["age"].clip(upper=65))[["population", "deaths"]].sum().reset_index()
    for ages in (grouped["age"], [*map(str, range(65)), "65+"]):
        found = br.read_population(grouped.assign(age=ages), count="population", deaths="deaths")
        assert found.life_expectancy == pytest.approx(79, abs=1.6)


def test_an_open_class_lives_for_the_inverse_of_its_death_rate():
    found = br.Population.from_life_table([0, 70, np.inf], size=1e3, mortality=[0.002, 0.08])
    assert found.life_expectancy == pytest.approx(-np.expm1(-0.14) / 0.002 + np.exp(-0.14) / 0.08)
    assert np.all(np.diff(found.counts / np.diff(found.breaks)) < 0)


@pytest.mark.parametrize("column", ["nMx", "nqx", "anonymous"])
def test_rates_and_chances_of_dying_give_one_life_expectancy(column):
    table = pd.read_csv(case("contacts/12")).assign(anonymous=lambda x: x["nqx"])
    found = br.read_population(table, mortality=column, size=1e6)
    # By the textbook's life table, with deaths in the middle of each class, and 1 / nMx years in the open one.
    alive = np.cumprod([1, *(1 - table["nqx"][:-1])])
    expected = (alive[:-1] + alive[1:]) / 2 @ np.diff([0, 1, *range(5, 86, 5)]) + alive[-1] / table["nMx"].iloc[-1]
    assert found.life_expectancy == pytest.approx(expected, abs=0.3) and abs(found.life_expectancy - 73.9) < 0.5
    assert ("read as nqx" in repr(found)) == (column != "nMx")


def test_a_last_class_with_only_its_first_age_is_open_and_says_so(study):
    options = {"age": "lower.age.limit", "count": "population"}
    found = br.read_population(case("contacts/13"), **options)
    assert found.size == 7200 and found.younger_than(31) < 3300 and "top_age" in warning(found, "population")
    assert "population" in codes(br.fit_ml(br.MeanAge(), br.Study(study.serology, found, INFECTION)))
    stated = br.read_population(case("contacts/13"), top_age=72, **options)
    assert stated.breaks.tolist() == [0, 5, 18, 72] and not stated.warnings


def test_an_open_class_of_the_old_needs_no_warning_and_keeps_a_short_matrix_usable(study):
    population = br.Population.from_counts([0, 15, 65, np.inf], [15, 55, 30])
    assert not population.warnings and population.top == 100
    assert br.fit_ml(br.ConstantQ(CONTACTS), br.Study(study.serology, population, INFECTION)).value("R0") > 1


def test_columns_by_position_in_a_file_with_no_header():
    found = br.read_population(case("contacts/10-no-header"), age=0, count=1)
    assert found.size == 1900 and "end at 20" in warning(found, "population")
