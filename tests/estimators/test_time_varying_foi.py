import numpy as np
import pandas as pd
import pytest
from helpers import CONTACTS, INFECTION, POPULATION, QUICK, codes, simulated, survey_with_r0

import bayes_r0 as br
from bayes_r0.workflows.assessing import equilibrium_tests, with_uncertain_test
from validation import sources

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")


def planned_surveys(years, n=100):
    return br.Study(br.Serology.design(range(1, 41), n, years=years), POPULATION, INFECTION)


def test_a_cohorts_hazard_by_integration():
    sera = br.Serology.from_rows([12.0, 30], [12.0, 30], [0, 0], [1, 1], year=[1995.5, 2005.5])
    estimator = br.TimeVaryingFoi("steps", [1990], age_breaks=[0, 10, np.inf])
    found = br.evaluate(estimator, br.Study(sera, POPULATION, INFECTION), {"rate": [0.2, 0.03], "relative": 0.5})
    first, second = 6 * 0.2 + 3.5 * 0.03 + 2 * 0.015, 9.5 * 0.2 + 4.5 * 0.1 + 15.5 * 0.015
    assert found["log_likelihood"] == pytest.approx(-first - second)


@pytest.mark.parametrize("rates", [[0.08, 0.08, 1e-6], [1e-4, 0.4, 1e-4]], ids=["a halt", "an outbreak"])
def test_steps_describe(rates):
    truth = br.TimeVaryingFoi("steps", [1990, 1992])
    fit = br.fit(truth, simulated(truth, planned_surveys([2000]), {"rate": rates}), seed=1)
    table = fit.trend().loc[[1980, 1991, 1997]]
    assert fit.converged and np.all(table["upper"] > rates) and np.all(table["lower"] < np.add(rates, 0.001))
    assert table["upper"].iloc[2] < 0.003 and "One survey cannot tell" in repr(fit)


def test_two_surveys_separate_age_from_time(tmp_path):
    estimator = br.TimeVaryingFoi(years=[1950, 2010], age_breaks=[0, 15, np.inf])
    params = {"rate": [0.12, 0.02], "relative": 0.4}
    fit = br.fit(estimator, simulated(estimator, planned_surveys([1995, 2010], 1000), params), seed=1)
    table = fit.summary(0.99).iloc[1:]
    assert not fit.warnings and np.all((table["lower"] < [0.12, 0.02, 0.4]) & (table["upper"] > [0.12, 0.02, 0.4]))
    fit.save(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "a.nc").trend(), fit.trend())
    assert "unidentified" in codes(br.fit_ml(estimator, simulated(estimator, planned_surveys([2010]), params)))


def test_the_check_of_equilibrium_uses_the_years():
    """Either survey alone would pass for a steady state, at its own level."""
    parts = [survey_with_r0(r0, seed=k).serology for k, r0 in enumerate((7, 4))]
    columns = [np.concatenate([getattr(x, name) for x in parts]) for name in ("lower", "upper", "results", "count")]
    years = np.repeat([1970.5, 2020.5], [len(x.count) for x in parts])
    for sera, found in ((br.Serology.from_rows(*columns), False), (br.Serology.from_rows(*columns, year=years), True)):
        study = with_uncertain_test(br.Study(sera, POPULATION, INFECTION))
        assert equilibrium_tests(study, br.ConstantQ(CONTACTS))[0].found == found


def test_what_makes_no_sense_is_refused(fit):
    waning = br.Study(fit.study.serology, POPULATION, br.Infection("X", 7, 0.5, True))
    for action, message in (
        (lambda: br.Eigenfunction(CONTACTS, br.TimeVaryingFoi()), "steady state"),
        (lambda: br.TimeVaryingFoi().build(waning), "cannot tell them apart"),
        (lambda: br.TimeVaryingFoi("steps", [1990]).build(fit.study), "year="),
        (fit.trend, "TimeVaryingFoi"),
    ):
        with pytest.raises(br.InputError, match=message):
            action()


def test_hepatitis_a_fell(data):
    time, age = (br.fit(*sources.model("flanders-hepatitis-a", x), **QUICK) for x in ("six-periods", "six-ages"))
    assert time.trend().loc[1980, "upper"] < time.trend().loc[1950, "lower"] / 2
    behind = br.compare({"time": time, "age": age}).table.loc["age"]
    assert behind["elpd_diff"] > 2 * behind["dse"] and age.ml.aic - time.ml.aic == pytest.approx(50, abs=2)
