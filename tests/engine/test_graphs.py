"""The quick evaluator against PyMC's own evaluation of the same model, and gradients against differences."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import BREAKS, CONTACTS, FRAILTIES, finite_differences, frailty_case, paired, simulated

import bayes_r0 as br
from bayes_r0.assembly.transforms import Bridge, Softplus
from bayes_r0.engine.function import Taped, function
from bayes_r0.sampling.density import Density, density_of
from bayes_r0.sampling.search import chain_starts
from bayes_r0.sampling.series import quick_density, quick_results
from bayes_r0.transmission.eigen import dominant_eigenvalue

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)
UNSURE = br.Infection(
    "X", br.Prior("Gamma", mu=7, sigma=1), 0.5, True,
    sensitivity=br.Prior("Beta", alpha=95, beta=5), specificity=br.Prior("Uniform", lower=0.9, upper=1),
)  # fmt: skip
ESTIMATORS = [
    br.ConstantQ(CONTACTS),
    br.ConstantQ({"a": CONTACTS, "b": br.ContactMatrix(np.eye(8), CONTACTS.breaks, unit="per_person", rows="contact")}),
    br.ConstantQ(CONTACTS, likelihood="dirichlet-multinomial"),
    br.AgeDependentQ(CONTACTS, "M3", cut=12),
    br.AgeDependentQ(CONTACTS, "M10"),
    br.AgeDependentQ(
        CONTACTS, lambda a, b, k: k * pt.exp(-abs(a - b) / 50), priors={"k": br.Prior("Gamma", mu=0.1, sigma=0.05)}
    ),
    *(br.Waifw(pattern, BREAKS) for pattern in ("W2", "W6", "proportionate", "separable")),
    br.Waifw("W4", BREAKS, foi=br.FractionalPolynomialFoi([-0.5, 0])),
    br.Eigenfunction(CONTACTS),
    br.SeparableMixing(br.GompertzFoi()),
    br.SmoothFoi(),
]


def check_gradient(density, x):
    assert isinstance(density.log_posterior, Taped)
    value, gradient = density.log_posterior.value_and_gradient(x)
    expected = finite_differences(
        lambda z: density.log_posterior.value_and_gradient(z)[0], x, 1e-5 * min(density.spread().min() * 10, 1)
    )
    assert np.isfinite(value)
    assert gradient == pytest.approx(expected, rel=2e-4, abs=2e-5 * np.abs(expected).max())


def jittered(density):
    return density.start + 0.1 * density.spread() * np.random.default_rng(0).normal(size=len(density.start))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda x: x.title()[:40])
@pytest.mark.parametrize("unsure", [False, True])
def test_every_estimator(estimator, unsure, study):
    study = br.Study(study.serology, study.population, UNSURE) if unsure else study
    density = density_of(estimator.assemble(study))
    x = jittered(density)
    check_gradient(density, x)
    parts = np.split(x, np.cumsum(list(density.sizes.values()))[:-1])
    point = {v.name: part.reshape(shape) for (v, shape), part in zip(density.inputs.items(), parts, strict=True)}
    expected = estimator.build(study).compile_logp(mode=PYTHON)(point)
    assert density.log_posterior.value_and_gradient(x)[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("waning", [False, True])
def test_every_frailty(frailty, waning):
    estimator, params = frailty_case(frailty, waning)
    assembled = estimator.assemble(simulated(estimator, paired(20, waning), params))
    for variance in (1e-4, 1.0, 50.0):
        start = {
            p.variable: p.start * 0 + variance if p.name in ("gamma", "gamma1") else p.start
            for p in assembled.parameters
        }
        density = Density(assembled.model, start, log_likelihood=assembled.sera_log_likelihood)
        check_gradient(density, jittered(density))


def test_the_samplers_scales_leave_the_posterior_alone():
    estimator, params = frailty_case("one-component")
    density = density_of(estimator.assemble(simulated(estimator, paired(20), params)))

    def moved(x):
        values = dict(zip(density.result_names, density.results(x[None]), strict=True))
        return density.on_log_scale(x[None], values)

    x = jittered(density)
    plain, y = moved(x)
    jacobian = np.linalg.slogdet(finite_differences(lambda z: moved(z)[1][0], x))[1]
    assert density.log_posterior(x[None])[0] == pytest.approx(plain.log_posterior(y)[0] + jacobian, abs=1e-6)


@pytest.mark.parametrize("transform", [Softplus(0.3), Bridge(0.06)])
def test_transforms_invert(transform):
    z = np.linspace(-8, 8, 41)
    assert transform.forward(transform.backward(pt.as_tensor(z))).eval(mode=PYTHON) == pytest.approx(z, abs=1e-9)


def test_a_series_stands_in_only_where_it_is_exact(study):
    density = density_of(br.ConstantQ(CONTACTS).assemble(study))
    starts = chain_starts(density.log_posterior, density.start, density.spread(), np.random.default_rng(0))
    quick, x = quick_density(density.log_posterior, starts), np.linspace(starts.min(), starts.max(), 57)[:, None]
    assert quick is not density.log_posterior
    for found, exact in zip(quick.gradients(x), density.log_posterior.gradients(x), strict=True):
        assert found == pytest.approx(exact, abs=1e-4)
    for found, exact in zip(quick_results(density.results, x, 1), density.results(x), strict=True):
        assert found == pytest.approx(exact, rel=1e-7)
    z = pt.dscalar()
    for awkward in (-pt.abs(z), pt.maximum(-50 * z**2, -((z - 9) ** 2))):
        exact = function({z: ()}, [awkward], gradient=True)
        assert quick_density(exact, np.array([[-0.1], [0.1]])) is exact
        wide = np.linspace(-3, 12, 31)[:, None]
        assert np.array_equal(quick_results(exact, wide, 1)[0], exact(wide)[0])


def test_ops_survive_pickling():
    assert pickle.loads(pickle.dumps(dominant_eigenvalue)) is dominant_eigenvalue


@pytest.mark.slow
def test_pymc_samples_the_model_itself(fit):
    with fit.model:
        trace = pm.sample(500, tune=400, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    assert float(trace.posterior["R0"].median()) == pytest.approx(fit.r0().median, abs=0.04)
