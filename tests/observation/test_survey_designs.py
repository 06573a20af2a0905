"""Weights, clusters and strata."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import (
    CONTACTS,
    INFECTION,
    POPULATION,
    QUICK,
    TITRES,
    case_model,
    case_sera,
    codes,
    frailty_case,
    paired,
    warning,
)
from scipy import stats

import bayes_r0 as br
from bayes_r0.data.sampling_plan import SamplingPlan
from bayes_r0.sampling.density import density_of
from validation import sources

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")


def check_rate(sera, rate, error):
    fit = br.fit(br.ConstantFoi(), case_model(sera)[1], seed=1)
    found = fit.ml.standard_errors["rate"] / fit.ml.params["rate"]
    assert fit.ml.params["rate"] == pytest.approx(rate, rel=0.002) and found == pytest.approx(error or found, rel=0.01)
    assert np.log(fit.draws.values["rate"]).std() == pytest.approx(found, rel=0.2)
    assert fit.summary().loc["rate", "median"] == pytest.approx(rate, rel=0.05) and not fit.warnings
    return fit


def test_villages():
    fit = check_rate(case_sera("03", cluster="village"), 0.0491, 0.270)
    assert fit.effective_n == pytest.approx(960 / fit.design_effect) and "design effect is 20" in repr(fit)[:400]
    assert (fit.loo().unit, len(fit.loo().pointwise)) == ("cluster", 12)
    assert fit.ml.aic == pytest.approx(2 * fit.ml.design_effect - 2 * fit.ml.log_likelihood)


def test_weights():
    check_rate(case_sera("04", weight="weight", stratum="stratum"), 0.0250, None)


def test_the_kenyan_villages(data):
    check_rate(sources.spec("kenya-schistosoma").study.serology, 0.2389, 0.151)


def test_nhanes(data):
    expected = [(91.9, 90.7, 93.0), (87.5, 85.6, 89.3), (95.3, 94.2, 96.2), (97.8, 97.1, 98.3)]
    for (column, _), row in zip(sources.NHANES.values(), expected, strict=True):
        table = sources.nhanes(column).prevalence()
        assert table["n"].iloc[0] == 5054 and tuple((100 * table.iloc[0, 1:]).round(1)) == row


def test_the_variance_of_a_total_by_hand():
    count, weight = np.ones(7, int), np.array([1.0, 2, 1, 3, 1, 1, 2])
    values, cluster, stratum = np.arange(7.0)[:, None], np.array([0, 0, 1, 2, 0, 1, 0]), np.array([0, 0, 0, 0, 1, 1, 2])
    totals = [np.array([2.0, 2, 9]), np.array([4.0, 5])]
    expected = sum(len(x) * x.var(ddof=1) for x in totals) + (12 - 34 / 6) ** 2
    plan = SamplingPlan(count, weight, cluster, stratum)
    assert plan.variance(values)[0, 0] == pytest.approx(expected) and "one unit only" in plan.describe()[1]
    assert [x.code for x in plan.cautions()] == ["design"]


def test_prevalence_by_age_without_a_design():
    table = case_sera("06a").prevalence([0, 3, 10])
    assert table["n"].tolist() == [200, 600]
    assert list(table.iloc[0, 2:]) == pytest.approx(list(stats.binomtest(61, 200).proportion_ci(method="wilson")))


def clustered(estimator, params, infections=(INFECTION,), **options):
    names = [x.name for x in infections] if len(infections) > 1 else ()
    plan = br.Study(
        br.Serology.design(range(1, 31), 60, clusters=30, infections=names, **options), POPULATION, *infections
    )
    return plan.with_serology(br.simulate(estimator, plan, params, seed=1, clustering=0.1))


def test_every_parameter_gets_its_own_design_effect():
    estimator = br.PiecewiseFoi([0, 5, 80])
    fit = br.fit(estimator, clustered(estimator, {"rate": [0.1, 0.05]}), seed=1)
    assert fit.draws.flat()["rate"].std(axis=0) == pytest.approx(fit.ml.standard_errors["rate"], rel=0.2)


def test_the_priors_precision_is_not_inflated():
    estimator = br.ConstantFoi(priors={"rate": br.Prior("LogNormal", mu=np.log(0.05), sigma=0.1)})
    fit = br.fit(estimator, case_model(case_sera("03", cluster="village"))[1], seed=1)
    assert np.log(fit.draws.values["rate"]).std() == pytest.approx((0.1**-2 + 0.303**-2) ** -0.5, rel=0.06)


def test_a_trend_is_still_a_misfit_and_clusters_are_not():
    study = clustered(br.ConstantFoi(), {"rate": 0.05})
    assert "misfit" not in codes(br.fit_ml(br.ConstantFoi(), study))
    assert "misfit" in codes(
        br.fit_ml(br.ConstantFoi(), clustered(br.PiecewiseFoi([0, 5, 80]), {"rate": [0.2, 0.005]}))
    )


def test_the_pymc_model_has_the_design():
    fit = br.fit(br.ConstantFoi(), case_model(case_sera("04", weight="weight"))[1], **QUICK)
    density = density_of(fit.assembled)
    expected = fit.model.compile_logp(mode="FAST_COMPILE")({"rate_log__": density.start[0]})
    assert density.log_posterior(density.start[None])[0][0] == pytest.approx(expected, rel=1e-6)


def test_all_three_together_with_frailty_and_saving(tmp_path):
    estimator, params = frailty_case("gamma")
    study = clustered(
        estimator,
        params | {f"{k}_{x}": v for k, v in TITRES.items() for x in "AB"},
        paired().infections,
        titres=True,
        years=[2000, 2010],
    )
    ml = br.fit_ml(estimator, study, starts=1)
    assert np.all(
        np.abs(ml.values["R0"] - br.evaluate(estimator, paired(), params)["R0"]) < 3 * ml.standard_errors["R0"]
    )
    fit = br.fit(estimator, study, seed=1, draws=20, tune=40, chains=2, target_accept=0.8, ml=False)
    fit.save(tmp_path / "a.nc")
    loaded = br.load(tmp_path / "a.nc")
    assert repr(loaded) == repr(fit) and loaded.study.serology == study.serology
    assert all(plot().axes for plot in (loaded.plot, loaded.plot_check, loaded.plot_titres, loaded.plot_joint))


@pytest.mark.slow
def test_assess_and_calibrate_take_all_three():
    study = clustered(br.ConstantQ(CONTACTS), {"q": 0.055, **TITRES}, titres=True, years=[2000, 2010])
    few = {"seed": 1, "draws": 40, "tune": 80, "chains": 2, "target_accept": 0.8}
    result = br.assess(study, CONTACTS, rows=["normal titres", "waning"], **few)
    assert not result.failed and not result.equilibrium[0].found and "design effect" in repr(result)
    options = {"params": {"q": 0.055, **TITRES}, "ages": range(1, 21), "n": 15, "clustering": 0.1, "workers": 1}
    assert br.calibrate(br.ConstantQ(CONTACTS), study, surveys=2, **options, **few).summary()["failed"].sum() == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": [1, -2, 1]}, {"weight": "w"}, "row 2.*negative weight"),
        ({"w": [1, None, 1]}, {"weight": "w"}, "row 2.*needs a weight"),
        ({"c": ["a", "", "b"]}, {"cluster": "c"}, "row 2.*needs a cluster"),
        ({"c": "a"}, {"cluster": "c"}, "one cluster"),
        ({"y": [2000, 1980, 2000], "birth_year": 1995}, {"year": "y"}, "row 2.*before the year of birth"),
        ({"y": [2000, 93, 2000]}, {"year": "y"}, "row 2.*in full"),
    ],
)
def test_bad_input_gets_its_row(change, options, message):
    with pytest.raises(br.InputError, match=message):
        br.read_serology(pd.DataFrame({"age": [3, 5, 7], "igg": [0, 1, 1], **change}), result="igg", **options)


def test_extreme_weights_warn_and_overdispersion_is_refused():
    table = pd.DataFrame({"age": np.arange(100) % 20 + 1, "igg": np.arange(100) % 2, "w": [60] + [1] * 99})
    estimator, study = case_model(br.read_serology(table, result="igg", weight="w"))
    assert "extreme" in warning(study, "design")
    with pytest.raises(br.InputError, match="count it twice"):
        br.fit_ml(replace(estimator, likelihood="dirichlet-multinomial"), study)
