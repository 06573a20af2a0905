import numpy as np
import pytest
from helpers import BREAKS, CONTACTS, QUICK, codes, design, posterior_on_a_grid, simulated, survey_with_r0, warning
from scipy import stats

import bayes_r0 as br


def test_the_posterior_matches_numerical_integration(fit):
    r0, mass = posterior_on_a_grid(fit)
    found = fit.r0()
    assert not fit.warnings
    assert [found.lower, found.median, found.upper] == pytest.approx(
        np.interp([0.025, 0.5, 0.975], np.cumsum(mass), r0), abs=0.04
    )
    assert br.Estimate.of(fit.r0_draws(), 0.99).lower < 5 < br.Estimate.of(fit.r0_draws(), 0.99).upper


def test_a_seed_fixes_the_draws_on_any_number_of_cores(fit):
    again = br.fit(fit.estimator, fit.study, seed=1, cores=1, progress=True)
    assert np.array_equal(again.r0_draws(), fit.r0_draws())
    assert not np.array_equal(br.fit(fit.estimator, fit.study, seed=2).r0_draws(), fit.r0_draws())


def test_a_fit_that_did_not_converge_says_so_wherever_r0_is_read(study):
    fit = br.fit(br.ConstantQ(CONTACTS), study, seed=1, draws=20, tune=50)
    with pytest.warns(br.R0Warning, match="did not converge.*Raise draws="):
        estimate = fit.r0()
    assert not fit.converged
    assert all("did not converge" in text for text in (repr(estimate), repr(fit)[:600], fit._repr_html_()))
    assert "convergence" in fit.plot().get_suptitle()


def test_the_prior_warning_names_parameters_and_ages():
    fit = br.fit(br.Waifw("W4", BREAKS), survey_with_r0(9), seed=1)
    assert all(x in warning(fit, "prior") for x in ("too little about ages 20 to 80", "beta[4]"))


def test_a_tight_prior_is_noticed(study):
    estimator = br.ConstantQ(CONTACTS, priors={"q": br.Prior("LogNormal", mu=np.log(0.06), sigma=0.03)})
    assert "prior" in codes(br.fit(estimator, study, **QUICK))


def test_a_wrong_model_is_noticed():
    assert "misfit" in codes(br.fit(br.MeanAge(), survey_with_r0(5, design(200)), **QUICK))


def test_curves_and_predictive_draws(fit):
    foi, ages = fit.ml.values["foi"], [0.2, 3.0, 7.5]
    assert list(fit.foi(ages)["ml"]) == pytest.approx([0, foi[0], foi[1]])
    assert list(fit.prevalence(ages)["ml"]) == pytest.approx(
        [1, *-np.expm1([-2.5 * foi[0], -4.5 * foi[0] - 2.5 * foi[1]])]
    )
    assert fit.mean_age().lower < fit.ml.mean_age() < fit.mean_age().upper
    totals = fit.posterior_predictive(300, seed=1).posterior_predictive["positive"].sum(["group", "infection"])
    assert float(totals.mean()) == pytest.approx(fit.study.serology.positive(), rel=0.01)


def test_vaccination(fit):
    r0, p_c = fit.r0(), fit.p_c()
    assert p_c.median == pytest.approx(1 - 1 / r0.median)
    assert fit.coverage_needed(0.9).upper == pytest.approx(p_c.upper / 0.9)
    assert fit.probability_enough(p_c.median / 0.9, 0.9) == pytest.approx(0.5, abs=0.01)
    assert fit.r_effective(0.5, efficacy=0.8).median == pytest.approx(0.6 * r0.median)
    with pytest.warns(br.R0Warning, match="even full coverage"):
        assert fit.coverage_needed(0.6).median > 1
    sizes = fit.study.population.sizes(np.r_[0.5, CONTACTS.breaks[1:]]) * [1, 0.1, 0.1, 1, 1, 1, 1, 1]
    per_q = 7 * np.linalg.eigvals(sizes[:, None] * CONTACTS.per_capita(fit.study.population)).real.max()
    assert fit.r_effective([0.9], [5, 15]).draws == pytest.approx(per_q * fit.draws.flat()["q"])
    with pytest.raises(br.InputError, match="proportion"):
        fit.probability_enough(90)


def test_adult_sera_narrow_an_r0_that_adults_decide():
    estimator = br.Waifw("W4", [0, 10, 30, 80])
    study = simulated(estimator, design(), {"beta": [1e-4, 5e-5, 2e-5]})
    table = br.adult_sera_check(estimator, study, prevalence=0.98, n=3000, **QUICK)
    width = (table["r0_upper"] / table["r0_lower"]).to_numpy()
    assert width[1] < width[0]


@pytest.mark.parametrize(("model", "reducible"), [("M4", True), ([[1, 1], [0, 2]], True), ([[1, 2], [2, 0]], False)])
def test_a_reducible_pattern_is_named_as_the_reason_for_not_converging(study, model, reducible):
    fit = br.fit(br.AgeDependentQ(CONTACTS, model, cut=15), study, seed=1, draws=20, tune=50, ml=False)
    assert not fit.converged
    assert any("threshold of its own" in text for text in fit.warnings) == reducible


def test_a_survey_with_no_positives_gives_the_prior_below_the_threshold_in_one_run():
    fit = br.fit(br.ConstantQ(CONTACTS), survey_with_r0(0.5, design(5)), seed=1, ml=False)
    prior = stats.lognorm(1.25, scale=5)
    assert np.median(fit.r0_draws()) == pytest.approx(prior.ppf(prior.cdf(1) / 2), abs=0.06)
    assert "data" in codes(fit)
    assert not any("replaced" in note for note in fit.notes)
