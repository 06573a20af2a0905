"""Titres with no cut-off."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import CONTACTS, INFECTION, POPULATION, QUICK, TITRES, codes, finite_differences, warning
from scipy import stats

import bayes_r0 as br
from bayes_r0.engine.function import Taped
from bayes_r0.sampling.density import density_of
from bayes_r0.sampling.draws import at_draws
from bayes_r0.workflows.simulation import checked_parameters
from validation import sources

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
FREE = br.Infection("X", 7, 0.5, skewed_titres=True, titres_by_age=True)


def measured(n, seed=1, params=TITRES):
    """A table of ages and titres, at a force of infection of 0.1."""
    rng = np.random.default_rng(seed)
    ages = rng.uniform(1, 30, n)
    positive = rng.random(n) > np.exp(-0.1 * (ages - 0.5))
    z = np.where(positive, *(rng.normal(params[f"{x}_mean"], params[f"{x}_sd"], n) for x in ("positive", "negative")))
    return pd.DataFrame({"age": ages, "titre": np.exp(z)})


def study_of(table, infection=INFECTION, **options):
    return br.Study(br.read_serology(table, titre="titre", **options), POPULATION, infection)


def test_the_likelihood_against_scipy():
    table = pd.DataFrame({"age": [2.5, 4.5, 9.5, 20.5, 7.5], "titre": ["<10", "30", "400", ">5000", "12"]})
    params = {"rate": 0.1, **TITRES, "positive_skew": -2.0, "positive_slope": 0.03}
    shift = np.sqrt(2 / np.pi) * -2 / np.sqrt(5)
    scale, mean = 1 / np.sqrt(1 - shift**2), 6 + 0.03 * (table["age"] - table["age"].mean())

    def each(x):
        z = np.log1p([10, 30, 400, 5000, 12])
        return np.choose([0, 1, 1, 2, 1], [x.cdf(z), x.pdf(z), x.sf(z)])

    s = np.exp(-0.1 * (table["age"] - 0.5))
    expected = np.log(
        s * each(stats.norm(2.3, 0.7)) + (1 - s) * each(stats.skewnorm(-2, mean - scale * shift, scale))
    ).sum()
    study = study_of(table, FREE)
    assert br.evaluate(br.ConstantFoi(), study, params)["log_likelihood"] == pytest.approx(expected, rel=1e-7)
    density = density_of(br.ConstantFoi().assemble(study))
    value, gradient = density.log_posterior.value_and_gradient(density.start)
    slopes = finite_differences(lambda x: density.log_posterior.value_and_gradient(x)[0], density.start, 1e-6)
    assert isinstance(density.log_posterior, Taped) and not density.evaluator.foreign
    assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-5)
    point = dict(zip((x.name for x in density.inputs), density.start, strict=True))
    assert br.ConstantFoi().build(study).compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(value, rel=1e-7)


def test_very_many_titres_are_interpolated_closely():
    table = measured(60_000)
    assembled = br.ConstantFoi().assemble(study_of(table))
    z, s = np.log1p(table["titre"]), np.exp(-0.1 * (table["age"] - 0.5))
    expected = np.log(s * stats.norm.pdf(z, 2.3, 0.7) + (1 - s) * stats.norm.pdf(z, 6, 1)).sum()
    found = at_draws(assembled, [assembled.log_likelihood], checked_parameters(assembled, {"rate": 0.1, **TITRES}))
    assert len(assembled.observation.weights) < 20_000 and found[0][0] == pytest.approx(expected, abs=0.05)


FORMS = {
    "limits": lambda x: np.where(x < 8, "<8", np.where(x > 900, ">900", x.astype(str))),
    "a pile at the limit": lambda x: np.minimum(x, 900),
    "dilutions": lambda x: np.where(x < 8, "<1:8", [f"1:{2 ** int(np.log2(max(v, 1)))}" for v in x]),
    "numeric dilutions": lambda x: np.where(x < 8, 0, 2 ** np.floor(np.log2(x))),
    "optical densities": lambda x: (x + np.random.default_rng(2).normal(-10, 3, len(x))) / 1000,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_force_of_infection_is_recovered(form):
    table = measured(4000)
    study = study_of(table.assign(titre=FORMS[form](table["titre"].to_numpy())))
    ml = br.fit_ml(br.ConstantFoi(), study, starts=2)
    assert abs(ml.params["rate"] - 0.1) < 3 * ml.standard_errors["rate"] < 0.008 and "overlap" not in codes(ml)
    again = br.simulate(br.ConstantFoi(), study, ml.params, seed=1)
    assert np.isinf(again.titres).any() == np.isinf(study.serology.titres).any()


def test_overlap_is_named():
    table = measured(1500, params=TITRES | {"positive_mean": 3.6})
    assert "too much" in warning(br.fit_ml(br.ConstantFoi(), study_of(table), starts=2), "overlap")


def test_a_fit_plots_and_works_with_pymc():
    study = study_of(measured(200))
    fit = br.fit(br.ConstantQ(CONTACTS), study, **QUICK)
    assert np.trapezoid(
        fit.titre_curves()[["negative", "positive"]].sum(axis=1), fit.titre_curves()["z"]
    ) == pytest.approx(1, abs=0.02)
    assert fit.plot_titres().axes and "titre above" in fit.plot().axes[0].get_ylabel()
    with fit.model:
        drawn = pm.sample_posterior_predictive(
            fit.idata, random_seed=1, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    assert float(drawn.posterior_predictive["serology"].mean()) == pytest.approx(study.serology.titres.mean(), abs=0.1)
    cut = br.read_serology(measured(200), result="titre", cutoff=50)
    with pytest.raises(br.InputError, match="yes-or-no"):
        br.compare({"a": fit, "b": br.fit(fit.estimator, study.with_serology(cut), **QUICK)})


def test_what_makes_no_sense_is_refused(study):
    for action, message in (
        (lambda: study_of(measured(50), br.Infection("X", 7, sensitivity=0.9)), "describe a cut-off"),
        (lambda: br.Study(study.serology, POPULATION, FREE), "need titres"),
        (lambda: br.fit_ml(br.ConstantFoi(likelihood="dirichlet-multinomial"), study_of(measured(50))), "yes-or-no"),
        (lambda: study_of(measured(50)).serology.prevalence(), "no prevalence"),
        (lambda: study_of(measured(50).assign(titre=[0, 1] * 25)), "result="),
    ):
        with pytest.raises(br.InputError, match=message):
            action()


@pytest.mark.parametrize(
    ("skew", "by_age", "r0", "aic"), [(0, 0, 9.81, 8901.0), (1, 0, 10.30, 8874.4), (0, 1, 9.72, 8871.3)]
)
def test_belgian_varicella(data, skew, by_age, r0, aic):
    c3, study = sources.model("belgium-vzv-titres", "C3")
    infection = replace(study.infections[0], skewed_titres=bool(skew), titres_by_age=bool(by_age))
    ml = br.fit_ml(c3, br.Study(study.serology, study.population, infection), starts=2)
    assert (round(ml.value("R0"), 2), round(ml.aic, 1)) == (r0, aic)
