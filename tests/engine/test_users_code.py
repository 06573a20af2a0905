"""Users' own estimators give what PyMC would give."""

import dataclasses
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import BREAKS, CONTACTS, QUICK, Own
from scipy import stats

import bayes_r0 as br
from bayes_r0.engine import machine, tape
from bayes_r0.engine.function import Evaluator, Taped, function
from bayes_r0.engine.linalg import matvec
from bayes_r0.sampling import nuts
from bayes_r0.transmission.eigen import dominant_eigenvalue

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
FLAT = np.ones((4, 4))


def scale():
    return pm.LogNormal("b", -10, 1)


@pytest.mark.parametrize("factor", ["susceptibility", "infectiousness"])
@pytest.mark.parametrize("shape", [(4, 1), (1, 4), (4, 4), (3,)])
def test_a_factor_of_the_wrong_shape_is_refused(study, factor, shape):
    with pytest.raises(br.InputError, match=f"{factor} has the shape"):
        br.fit_ml(Own(lambda kit: kit.endemic(scale() * FLAT, **{factor: np.ones(shape)})), study)


def test_kernels_check_their_shapes():
    x = pt.dvector()
    for action in (
        lambda: dominant_eigenvalue.evaluate(np.ones((2, 3))),
        lambda: dominant_eigenvalue(pt.dtensor3()),
        lambda: function({x: (3,)}, [matvec(FLAT, x)]),
    ):
        with pytest.raises(br.InputError, match="takes arrays with the axes"):
            action()


def test_ml_keeps_weights_on_the_simplex(study):
    ml = br.fit_ml(Own(lambda kit: kit.endemic(FLAT, scale() * pm.Dirichlet("w", np.ones(4)))), study)
    assert ml.params["w"].sum() == pytest.approx(1) and ml.n_params == 4
    assert ml.log_likelihood == pytest.approx(br.fit_ml(br.Waifw("W4", BREAKS), study).log_likelihood, abs=0.01)


@pytest.mark.parametrize("initval", [None, [-11, -10.5, -10, -9.5]])
def test_ml_keeps_an_order(study, initval):
    def body(kit):
        x = pm.Normal("x", -10, 1, shape=4, transform=pm.distributions.transforms.ordered, initval=initval)
        return kit.endemic(FLAT, pt.exp(x))

    assert np.diff(br.fit_ml(Own(body), study).params["x"]).min() >= 0


def test_ml_keeps_a_bound_that_is_a_parameter(study):
    def body(kit):
        high = pm.LogNormal("high", -10, 1)
        return kit.endemic(FLAT, pt.stack([pm.Uniform("low", 0, high), high, high, high])[[0, 0, 1, 1]])

    ml = br.fit_ml(Own(body), study)
    assert 0 <= ml.params["low"] <= ml.params["high"] and ml.params["low"] == pytest.approx(ml.params["high"], rel=0.01)


def test_a_users_observed_variable_counts_in_ml_and_aic(study):
    def body(kit, observed=True):
        b = scale()
        if observed:
            pm.Normal("outbreak", pt.log(b), 0.001, observed=-10.0)
        return kit.endemic(FLAT, b)

    fit, without = br.fit(Own(body), study, **QUICK), Own(partial(body, observed=False))
    b = fit.ml.params["b"]
    assert np.log(b) == pytest.approx(-10, abs=0.01) and fit.ml.r0() == pytest.approx(fit.r0().median, rel=0.002)
    expected = br.evaluate(without, study, {"b": b})["log_likelihood"] + stats.norm.logpdf(-10, np.log(b), 0.001)
    assert fit.ml.aic == pytest.approx(2 - 2 * expected)


def test_logaddexp_does_not_overflow(study):
    priors = {"k": br.Prior("LogNormal", mu=-3, sigma=1), "c": br.Prior("Normal", mu=10, sigma=3)}

    def result(smooth):
        model = br.AgeDependentQ(CONTACTS, lambda a, b, k, c: k * pt.exp(-smooth(20 * (a - c)) / 2000), priors=priors)
        return br.evaluate(model, study, {"k": 0.05, "c": 10})

    found, expected = result(partial(pt.logaddexp, 0)), result(pt.softplus)
    assert found["R0"] == pytest.approx(expected["R0"], rel=1e-10)


GRAPHS = {
    "booleans added": lambda x: ((x > 0) + (x > -1)) * x,
    "crossed bounds": lambda x: pt.clip(x, 1.0, -1.0) + pt.clip(x[2:], x[0], x[0] + 1).sum(),
    "gammaln below 0": pt.gammaln,
    "logaddexp": lambda x: pt.logaddexp(0, 900 * x) + pt.log1p(pt.exp(800 * x)),
    "sin": pt.sin,
    "max": lambda x: x.max() * x,
    "interp": lambda x: pt.interp(np.array([0.2, 1.7, 2.5]), np.arange(4.0), x),
    "set_subtensor": lambda x: pt.set_subtensor(x[1:3], x[0] ** 2),
    "softmax": lambda x: pt.special.softmax(x, axis=0) ** 2,
    "sorting": lambda x: x[pt.argsort(x)] * np.arange(4),
    "dot": lambda x: pt.dot(x, x) + pt.dot(FLAT, x),
    "integer cast": lambda x: x.astype("int64") * x,
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_tape_gives_pytensors_value_and_gradient(name):
    x, points = pt.dvector(shape=(4,)), np.random.default_rng(1).normal(0, 2, (20, 4))
    taped, plain = (
        Evaluator(plain=plain).function({x: (4,)}, [GRAPHS[name](x).sum()], gradient=True) for plain in (False, True)
    )
    assert isinstance(taped, Taped)
    for found, expected in zip(taped.gradients(points), plain.gradients(points), strict=True):
        assert found == pytest.approx(expected, rel=1e-6)


def test_an_index_out_of_range_is_an_error():
    x = pt.dvector()
    for graph in (x[np.array([0, 7])], pt.inc_subtensor(x[np.array([0, 7])], x[0])):
        with pytest.raises(IndexError):
            function({x: (4,)}, [graph])


PRIORS = {
    "ZeroSumNormal": lambda: scale() * pt.exp(pm.ZeroSumNormal("z", 0.5, shape=4)),
    "Mixture": lambda: pt.exp(pm.Mixture("m", [0.5, 0.5], [pm.Normal.dist(-10, 1), pm.Normal.dist(-9, 2)])),
    "NormalMixture": lambda: pt.exp(pm.NormalMixture("m", [0.5, 0.5], mu=[-10.0, -9.0], sigma=1)),
}


@pytest.mark.parametrize("name", PRIORS)
def test_other_priors_fit(study, name):
    fit = br.fit(Own(lambda kit: kit.endemic(FLAT, PRIORS[name]())), study, **QUICK)
    same = br.fit_ml(br.Waifw("W4", BREAKS) if name == "ZeroSumNormal" else br.MeanAge(), study)
    assert fit.ml.log_likelihood == pytest.approx(same.log_likelihood, abs=0.01) and fit.diagnostics.rhat < 1.05


def counting_compilations(monkeypatch):
    modes, original = [], pytensor.function

    def counting(*arguments, **options):
        modes.append(type(getattr(options.get("mode"), "linker", None)).__name__)
        return original(*arguments, **options)

    monkeypatch.setattr(pytensor, "function", counting)
    return modes


def check_like_constant_q(found, expected):
    assert found.ml.r0() == pytest.approx(expected.ml.r0(), rel=1e-5)
    assert found.r0().median == pytest.approx(expected.r0().median, abs=0.04)
    assert found.loo().elpd == pytest.approx(expected.loo().elpd, abs=0.2)
    assert found.r_effective(0.5).median == pytest.approx(found.r0().median / 2)


def test_an_operation_without_a_quick_form_gets_a_note_and_no_compiling(fit, monkeypatch):
    modes, prior = counting_compilations(monkeypatch), {"k": br.Prior("LogNormal", mu=-3, sigma=1)}
    found = br.fit(br.AgeDependentQ(CONTACTS, lambda a, b, k: pt.sinh(pt.arcsinh(k)), priors=prior), fit.study, seed=1)
    check_like_constant_q(found, fit)
    assert "NumbaLinker" not in modes and any("sinh" in note and "slower" in note for note in found.notes)


@pytest.mark.slow
def test_a_tape_that_disagrees_with_pymc_is_replaced_and_compiles_once(study, monkeypatch):
    """A wrong instruction is planted, as if PyTensor had changed the meaning of tanh."""
    monkeypatch.setitem(tape._CODES, "Tanh", machine.EXPM1)
    modes = counting_compilations(monkeypatch)

    def body(kit):
        return kit.endemic(FLAT, pt.tanh(pm.LogNormal("b", -1, 1, shape=4)) * 4e-4)

    found = br.fit(Own(body), study, **QUICK)
    assert any("does not reproduce PyMC" in note for note in found.notes) and modes.count("NumbaLinker") == 1
    assert found.ml.log_likelihood == pytest.approx(br.fit_ml(br.Waifw("W4", BREAKS), study).log_likelihood, abs=0.01)
    assert found.r_effective(0.5).median == pytest.approx(found.r0().median / 2)


@pytest.mark.parametrize("change", ["gone", "fields", "call"])
def test_nutpies_public_interface_stands_in_for_its_container(study, change, monkeypatch):
    from nutpie import compile_pymc

    estimator, used, public = br.AgeDependentQ(CONTACTS, "M2", cut=15), [], nuts.from_pyfunc
    monkeypatch.setattr(nuts, "from_pyfunc", lambda *a, **k: used.append(1) or public(*a, **k))
    expected = br.fit(estimator, study, **QUICK)
    assert not used
    if change == "gone":
        monkeypatch.delattr(compile_pymc, "CompiledPyMCModel")
    elif change == "fields":
        monkeypatch.setattr(compile_pymc, "CompiledPyMCModel", dataclasses.make_dataclass("Other", ["renamed"]))
    else:
        monkeypatch.setattr(compile_pymc, "_make_c_logp_func", lambda *arguments: (None, "another signature"))
    assert br.fit(estimator, study, **QUICK).r0_draws() == pytest.approx(expected.r0_draws()) and used


def test_single_precision_elsewhere_changes_nothing(fit):
    with pytensor.config.change_flags(floatX="float32"):
        found = br.fit(fit.estimator, fit.study, seed=1)
        assert np.array_equal(found.r0_draws(), fit.r0_draws()) and repr(found) == repr(fit)
        assert found.r_effective(0.5).median == pytest.approx(fit.r_effective(0.5).median, rel=1e-9)
        assert found.posterior_predictive(10, 1).posterior_predictive.equals(
            fit.posterior_predictive(10, 1).posterior_predictive
        )
        assert found.loo().elpd == pytest.approx(fit.loo().elpd, rel=1e-9)
        assert br.simulate(fit.estimator, fit.study, fit.ml.params, seed=1).n == 1950
