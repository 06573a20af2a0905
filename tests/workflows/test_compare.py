import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import CONTACTS, QUICK, codes, design, survey_with_r0
from scipy import special, stats

import bayes_r0 as br
from bayes_r0.checks.loo import by_matrix
from bayes_r0.checks.model_weights import pseudo_bma_plus, stacking
from bayes_r0.sampling.draws import at_draws


def elpd(result):
    return float(result.elpd if hasattr(result, "elpd") else result.elpd_loo)


def test_loo_matches_exact_leave_one_out():
    fit = br.fit(br.ConstantQ(CONTACTS), survey_with_r0(4, design(3, ages=np.arange(1, 21))), seed=1, draws=2000)
    r0 = np.geomspace(1.01, 60, 4000)
    by_row = at_draws(
        fit.assembled, [fit.assembled.observation.pointwise], {"q": r0 * fit.estimator.q_for(1, fit.study)}
    )[0]
    whole = by_row @ fit.assembled.observation.rows.count + stats.norm.logpdf(np.log(r0), np.log(5), 1.25)
    exact = special.logsumexp(whole) - special.logsumexp(whole[:, None] - by_row, axis=0)
    assert fit.loo().pointwise == pytest.approx(exact, abs=0.03)
    assert fit.loo().elpd == pytest.approx(fit.assembled.observation.rows.count @ exact, abs=0.1)


def test_a_line_list_and_its_counts_give_the_same_elpd(fit):
    counts = fit.study.serology.to_frame()
    people = counts.loc[counts.index.repeat(counts["count"])].sample(frac=1, random_state=0)
    sera = br.read_serology(people, age="age_from", result="result")
    assert br.fit(fit.estimator, fit.study.with_serology(sera), seed=1).loo().elpd == fit.loo().elpd


def test_arviz_agrees_with_exact_ages():
    ages = np.random.default_rng(1).uniform(1, 12, 300)
    study = survey_with_r0(5, design(1, ages=ages, age_is="exact"))
    fits = {"q": br.fit(br.ConstantQ(CONTACTS), study, **QUICK), "flat": br.fit(br.MeanAge(), study, **QUICK)}
    assert len(fits["q"].assembled.observation.rows.count) < 300
    for fit in fits.values():
        assert elpd(az.loo(fit.idata)) == pytest.approx(fit.loo().elpd, abs=0.01)
    assert list(az.compare({name: x.idata for name, x in fits.items()}).index) == list(br.compare(fits).table.index)


def test_the_table_and_the_average(comparison):
    table, average = comparison.table, br.Estimate.of(comparison.r0_draws())
    assert table.index[-1] == "flat" and table["elpd"].is_monotonic_decreasing
    assert table[["weight", "akaike_weight"]].sum().tolist() == pytest.approx([1, 1])
    below = sum(w * np.mean(comparison.fits[name].r0_draws() <= average.upper) for name, w in table["weight"].items())
    assert below == pytest.approx(0.975, abs=0.001)
    assert comparison.ml_r0() == pytest.approx(special.softmax(-table["aic"] / 2) @ table["ml_r0"])
    assert br.compare(comparison.fits, method="stacking").table["weight"].sum() == pytest.approx(1)


def test_weights():
    alike = np.array([[-1.0, -2.0], [-2.0, -1.0]])
    assert pseudo_bma_plus(alike, np.array([50.0, 50])) == pytest.approx([0.5, 0.5], abs=0.03)
    assert stacking(np.log([[0.9, 0.1], [0.1, 0.9]]), np.array([70.0, 30])) == pytest.approx([0.75, 0.25], abs=1e-4)


def test_models_that_predict_alike_but_disagree_are_flagged(study):
    curve = br.GompertzFoi()
    fits = {pattern: br.fit(br.Waifw(pattern, [0, 5, 15, 40], foi=curve), study, **QUICK) for pattern in ("W4", "W6")}
    assert "disagreement" in codes(br.compare(fits))


def test_other_data_and_other_units_are_refused(fit):
    with pytest.raises(br.InputError, match="different data"):
        br.compare({"a": fit, "b": br.fit(fit.estimator, survey_with_r0(5, seed=2), **QUICK)})
    grouped = br.fit(br.ConstantQ(CONTACTS, likelihood="dirichlet-multinomial"), fit.study, **QUICK)
    assert (grouped.loo().unit, len(grouped.loo().pointwise)) == ("age group", 39)
    with pytest.raises(br.InputError, match="unit of LOO"):
        br.compare({"a": fit, "b": grouped})
    with pytest.raises(br.InputError, match="by name"):
        br.compare(pd.Series([fit]))


def test_loo_for_cut_fits_does_not_reweight_the_matrices():
    """y ~ N(θ + m, 1) with a flat prior on θ, where the offsets m play the matrices' part."""
    rng = np.random.default_rng(1)
    y, x = rng.normal(size=40), np.linspace(-1, 1, 40)
    residual = y - rng.normal(0, 0.7, (2000, 1)) * x
    theta = residual.mean(axis=1, keepdims=True) + rng.normal(size=(2000, 4)) / 40**0.5
    log_likelihood = stats.norm.logpdf(residual.T[:, :, None] - theta).reshape(40, -1)
    others = (residual.sum(axis=1, keepdims=True) - residual) / 39
    exact = np.log(stats.norm.pdf(residual - others, scale=(40 / 39) ** 0.5).mean(axis=0))
    assert by_matrix(log_likelihood, 4).sum() == pytest.approx(exact.sum(), abs=0.05)
