import numpy as np
import pytest
from helpers import AGES, CONTACTS, INFECTION, POPULATION, finite_differences

import bayes_r0 as br
from bayes_r0.checks.equilibrium import SteadyState, _StepModel
from bayes_r0.workflows.assessing import equilibrium_tests, with_uncertain_test
from validation import sources


def change_in(study, contacts=CONTACTS):
    return equilibrium_tests(with_uncertain_test(study), br.ConstantQ(contacts))[0]


def survey_of(prevalence, ages=AGES, n=60):
    positive = np.random.default_rng(1).binomial(n, prevalence(ages + 0.5))
    sera = br.Serology.from_rows(
        [*ages] * 2, [*(ages + 1)] * 2, np.repeat([1, 0], len(ages)), [*positive, *(n - positive)]
    )
    return br.Study(sera, POPULATION, INFECTION)


@pytest.mark.parametrize("waning", [0.0, 0.02])
def test_the_step_model_and_its_gradient(study, waning):
    model = _StepModel(with_uncertain_test(study), 0, SteadyState(np.array([0.5, 80]), np.array([0.1]), waning))
    x, before = np.r_[0.1, -0.5, 2, 1, 0.3, np.linspace(-1, 1, 8)], model.lived(9)
    assert model(before, x)[1] == pytest.approx(
        finite_differences(lambda z: model(before, z)[0], x), rel=1e-5, abs=1e-5
    )
    params = {"rate": 0.1} | ({"waning": waning} if waning else {})
    steady = br.Study(study.serology, POPULATION, br.Infection("X", 7, 0.5, bool(waning)))
    assert model(before, 0 * x)[0] == pytest.approx(br.evaluate(br.ConstantFoi(), steady, params)["log_likelihood"])


def test_a_halt_is_found_and_dated():
    change = change_in(survey_of(lambda a: -np.expm1(-0.15 * np.maximum(a - 10, 0))))
    assert change.found and change.years_ago == 10 and change.ratio < 0.05 and "all but stopped" in change.in_words()


@pytest.mark.parametrize("years_ago", [0, 3, 15])
def test_a_single_epidemic_is_found(years_ago):
    assert change_in(survey_of(lambda a: 0.4 * (a > years_ago))).found


def test_a_steady_state_is_not(study):
    assert not change_in(study).found


def test_the_real_surveys(data, monkeypatch):
    found = [change_in(*case) for case in sources.equilibrium_cases().values()]
    assert [x.found for x in found] == [True, True, False, True, False]
    # The known answer is for a smaller allowance for a wrong matrix.
    monkeypatch.setattr("bayes_r0.checks.equilibrium.DEVIATION", 0.3)
    first = change_in(*next(iter(sources.equilibrium_cases().values())))
    assert (first.gain, first.ratio) == pytest.approx((23, 0.24), rel=0.1)
