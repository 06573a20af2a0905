"""`fit.model` behaves like any PyMC model, and its sera are what the sampler's reduced rows stand for."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from helpers import BREAKS, CONTACTS, QUICK, frailty_case, paired

import bayes_r0 as br
from bayes_r0.observation.base import OBSERVATION_MODELS
from bayes_r0.observation.people import People
from bayes_r0.sampling.density import density_of

PYTHON = pytensor.compile.Mode(linker="py", optimizer="fast_compile")
FAMILIES = {
    "constant q": lambda get: get("fit"),
    "uncertain contacts": lambda get: get("cut_fit"),
    "frailty": lambda get: get("paired_fit"),
    "waifw": lambda get: br.fit(br.Waifw("W4", BREAKS), get("study"), **QUICK),
    "eigenfunction": lambda get: br.fit(br.Eigenfunction(CONTACTS), get("study"), **QUICK),
    "age groups": lambda get: br.fit(br.ConstantQ(CONTACTS, likelihood="dirichlet-multinomial"), get("study"), **QUICK),
}


def positives_by_age(fit, draws):
    """Draws by age, for the first infection."""
    if draws.ndim == 4:
        return draws[..., 0].reshape(-1, draws.shape[2])
    sera = fit.study.serology
    positive = draws.reshape(-1, sera.n) == 1 if len(fit.study.names) == 1 else draws.reshape(-1, sera.n) < 2
    return positive @ np.eye(39)[np.repeat(sera.age_groups(), sera.count)]


def check_pymc_calls(fit, **settings):
    few = fit.idata.isel(draw=slice(None, None, fit.idata.posterior.sizes["draw"] // 100), missing_dims="ignore")
    with fit.model:
        prior = pm.sample_prior_predictive(10, random_seed=1, compile_kwargs=dict(settings))
        replicated = pm.sample_posterior_predictive(
            few, random_seed=1, progressbar=False, compile_kwargs=dict(settings)
        )
        pointwise = pm.compute_log_likelihood(
            few, extend_inferencedata=False, progressbar=False, compile_kwargs=dict(settings)
        )
    assert prior.prior["R0"].min() > 0 and "serology" in prior.prior_predictive
    assert "serology" in pm.model_to_graphviz(fit.model).source
    found = positives_by_age(fit, replicated.posterior_predictive["serology"].values)
    expected = fit.posterior_predictive(1000, seed=1).posterior_predictive["positive"].values[0, :, :, 0]
    error = np.hypot(expected.std(axis=0) / len(found) ** 0.5, expected.std(axis=0) / len(expected) ** 0.5)
    assert np.all(np.abs(found.mean(axis=0) - expected.mean(axis=0)) < 4.5 * error)
    assert found.sum(axis=1).std() == pytest.approx(expected.sum(axis=1).std(), rel=0.2)
    if fit.contacts != "cut":
        assert pointwise["serology"].dims == few.log_likelihood["serology"].dims
        np.testing.assert_allclose(pointwise["serology"], few.log_likelihood["serology"], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_four_calls(family, request):
    check_pymc_calls(FAMILIES[family](request.getfixturevalue), mode=PYTHON)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["constant q", "age groups"])
def test_the_four_calls_under_pymcs_own_backend(family, request):
    check_pymc_calls(FAMILIES[family](request.getfixturevalue))


@pytest.mark.parametrize("likelihood", ["multinomial", "dirichlet-multinomial"])
def test_the_reduced_rows_equal_the_observed_variable(likelihood):
    """Exact ages, and people who had only one of the two tests."""
    rng, (estimator, _) = np.random.default_rng(1), frailty_case("gamma", likelihood=likelihood)
    ages = rng.uniform(1, 6, 3000).round(4 if likelihood == "multinomial" else 0)
    results = rng.integers(-1, 2, (3000, 2))
    study = paired().with_serology(br.Serology.from_rows(ages, ages, results, results.max(axis=1) >= 0, "AB"))
    assembled, model = estimator.assemble(study), estimator.build(study)
    density = density_of(assembled)
    point = {x.name: value for x, value in zip(density.inputs, density.start, strict=True)}
    assert len(assembled.observation.weights) < 400 and not model.potentials
    expected = model.compile_logp(mode=PYTHON)(point)
    assert density.log_posterior(density.start[None])[0][0] == pytest.approx(expected, abs=1e-4)


def test_a_new_observation_model_is_one_class(study, monkeypatch):
    monkeypatch.setitem(OBSERVATION_MODELS, "halved", None)

    class Halved(People):
        name = "halved"

        def terms(self, *arguments):
            return super().terms(*arguments) / 2

    for estimator in (br.ConstantQ(CONTACTS), br.Waifw("W4", BREAKS), br.MeanAge()):
        whole, half = (br.fit_ml(x, study) for x in (estimator, replace(estimator, likelihood="halved")))
        assert half.log_likelihood == pytest.approx(whole.log_likelihood / 2)
