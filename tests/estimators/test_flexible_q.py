from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from helpers import CONTACTS, POPULATION, codes, finite_differences, frailty_case, paired, survey_with_r0
from scipy import stats

import bayes_r0 as br
from bayes_r0.data.alignment import aligned
from bayes_r0.sampling.density import density_of
from bayes_r0.transmission.departures import deviation_factor, neutral_centre, pair_numbers

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")


def test_the_deviations_have_the_stated_covariance():
    covariance = deviation_factor(16) @ deviation_factor(16).T
    pair = {x: k for k, x in enumerate(zip(*np.triu_indices(16), strict=True))}
    assert np.diag(covariance) == pytest.approx(1)
    assert covariance[pair[0, 12], pair[3, 12]] == pytest.approx(np.exp(-0.5) / 2, abs=1e-3)


def test_r0_is_the_eigenvalue_of_the_perturbed_matrix(study):
    white = np.random.default_rng(1).normal(size=136)
    found = br.evaluate(br.FlexibleQ(CONTACTS, 0.4), study, {"q": 0.05, "deviation": white})
    delta = np.zeros((16, 16))
    delta[np.triu_indices(16)] = delta.T[np.triu_indices(16)] = 0.4 * deviation_factor(16) @ white
    rates = aligned(CONTACTS, POPULATION, found["breaks"]) * np.exp(delta)
    expected = 7 * 0.05 * np.linalg.eigvals(POPULATION.sizes(found["breaks"])[:, None] * rates).real.max()
    assert found["R0"] == pytest.approx(expected)
    density = density_of(br.FlexibleQ(CONTACTS).assemble(study))
    slopes = finite_differences(lambda x: density.log_posterior.value_and_gradient(x)[0], density.start + 0.1)
    assert density.log_posterior.value_and_gradient(density.start + 0.1)[1] == pytest.approx(slopes, rel=1e-3, abs=1e-4)


def test_it_shows_constant_qs_ml_fit_and_its_assumption(assessment, fit):
    flexible = assessment.fits["perfect test"]
    assert flexible.ml.r0() == pytest.approx(fit.ml.r0(), rel=1e-6) and flexible.ml.n_params == 1
    assert "ML of constant q" in repr(flexible) and "spread of 0.5" in repr(flexible)[:500]
    assert "prior" not in codes(flexible) and "deviation[" not in repr(flexible)
    assert "those of constant q" in repr(br.compare({"flexible": flexible, "constant": fit}))


@pytest.mark.parametrize("waning", [False, True])
def test_with_frailty_and_no_deviation_it_is_constant_q(waning):
    (estimator, params), study = frailty_case("gamma", waning), paired(waning=waning)
    plain, flexible = (br.evaluate(x, study, params) for x in (estimator, replace(estimator, spread=0.5)))
    assert flexible["R0"] == pytest.approx(plain["R0"]) and flexible["log_likelihood"] == pytest.approx(
        plain["log_likelihood"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_with_estimated_contacts(study, contact_posterior, joint, tmp_path):
    fit = br.fit(
        br.FlexibleQ(contact_posterior),
        study,
        seed=1,
        joint=joint,
        **({} if joint else {"draws": 200, "target_accept": 0.9}),
    )
    assert fit.converged if joint else fit.contacts == "cut"
    assert fit.r0().lower < 5 < fit.r0().upper and fit.contact_share[0] < 0.2
    fit.save(tmp_path / "a.nc")
    assert repr(br.load(tmp_path / "a.nc")) == repr(fit)


def test_the_eigenfunctions_rates_are_a_random_walk(study):
    estimator = br.Eigenfunction(CONTACTS)
    steps = np.diff(np.log(br.prior_predictive(estimator, study, draws=2000, seed=1).prior["rate"].values[0]))
    middles = np.array([1.25, 3.5, 7.5, 12.5, 17.5, 25, 55])
    spreads = 0.8 * np.sqrt(np.diff(np.log(middles + 2)))
    assert steps.std(axis=0) == pytest.approx(spreads, rel=0.06)
    assert np.exp(steps).mean(axis=0) == pytest.approx(np.ones(6), abs=0.06)
    model, rates = estimator.build(study), np.linspace(0.3, 0.05, 7)
    expected = stats.norm.logpdf(np.diff(np.log([0.1, *rates])), [0, *-(spreads**2) / 2], [1.25, *spreads])
    found = pm.logp(model["rate"], rates).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(expected.sum() - np.log(rates).sum())
    own = br.Eigenfunction(CONTACTS, priors={"rate": br.Prior("LogNormal", mu=-2, sigma=1)}).assemble(study)
    assert "walk" not in own.context.parameters.described["rate"]


@pytest.mark.parametrize("spread", [0.25, 0.5, 1.0])
def test_centred_departures_leave_the_expected_r0_where_the_matrix_puts_it(spread):
    rng, pair = np.random.default_rng(5), pair_numbers(16)
    k = np.exp(-abs(np.subtract.outer(np.arange(16), np.arange(16))) / 2) * np.linspace(1, 0.6, 16)
    seen = k * np.outer(*[np.exp(-np.arange(16.0))] * 2)

    def log_r0(white):
        factors = np.exp(spread * white @ deviation_factor(16))[:, pair]
        return np.log(np.linalg.eigvals(k * factors).real.max(axis=1) / (seen * factors).sum(axis=(1, 2)))

    white, matrix = rng.normal(size=(4000, 136)), log_r0(np.zeros((1, 136)))[0]
    drift = log_r0(white).mean() - matrix
    assert drift > 0.03
    assert abs(log_r0(white + neutral_centre(k, seen, spread)).mean() - matrix) < 0.2 * drift


def test_the_centre_needs_no_sera_and_copes_with_a_matrix_that_has_no_diagonal(study):
    estimator, white = br.FlexibleQ(CONTACTS, neutral=True), {"q": 0.05, "deviation": np.zeros(136)}
    found = [br.evaluate(estimator, x, white)["R0"] for x in (study, survey_with_r0(12))]
    assert found[0] == found[1] != br.evaluate(br.FlexibleQ(CONTACTS), study, white)["R0"]
    crossed = np.array([[0.0, 1.0], [2.0, 0.0]])
    assert np.isfinite(neutral_centre(crossed, crossed, 0.5)).all()
    with pytest.raises(br.InputError, match="needs spread="):
        br.SharedFrailty(CONTACTS, neutral=True)
