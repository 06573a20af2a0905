from dataclasses import replace

import numpy as np
import pytest
from helpers import CONTACTS, design, survey_with_r0

import bayes_r0 as br
from bayes_r0.sampling.intervals import resampled


def test_the_profile_ends_where_the_likelihood_has_fallen_by_half_a_chi_square(fit):
    profile, per_r0 = fit.ml.profile_interval(), fit.ml.params["q"] / fit.ml.r0()
    for end in (profile.lower, profile.upper):
        height = br.evaluate(fit.estimator, fit.study, {"q": per_r0 * end})["log_likelihood"]
        assert fit.ml.log_likelihood - height == pytest.approx(1.9207, abs=2e-3)


def test_with_two_parameters_the_profile_is_the_range_over_the_likelihood_region(study):
    from bayes_r0.sampling.draws import at_draws

    model = br.AgeDependentQ(CONTACTS, "M2", cut=15)
    ml, assembled = br.fit_ml(model, study), model.assemble(study)
    grid = np.stack(np.meshgrid(np.linspace(0.8, 1.2, 150), np.linspace(0.1, 3, 150)), -1).reshape(-1, 2)
    heights, r0 = at_draws(assembled, [assembled.log_likelihood, assembled.model["R0"]], {"q": grid * ml.params["q"]})
    inside, profile = r0[heights > ml.log_likelihood - 1.9207], ml.profile_interval()
    assert (profile.lower, profile.upper) == pytest.approx((inside.min(), inside.max()), rel=0.01)


def test_the_bootstrap_agrees_with_the_standard_error_and_survives_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    found = br.load(tmp_path / "fit.nc").ml.bootstrap_interval(replicates=60, seed=1)
    assert found.median == fit.ml.r0()
    assert found.draws.std() == pytest.approx(fit.ml.standard_errors["R0"], rel=0.3)


def test_clusters_are_resampled_whole():
    sera = survey_with_r0(5, design(20)).serology
    sera = replace(sera, cluster=np.arange(len(sera.count)) % 6)
    again = resampled(sera, np.random.default_rng(1))
    assert len(set(again.cluster)) < 6
    assert all(again.count[again.cluster == k].sum() == sera.count[sera.cluster == k].sum() for k in set(again.cluster))


def test_a_model_with_no_r0_has_no_interval(study):
    with pytest.raises(br.InputError, match="no R0"):
        br.fit_ml(br.ConstantFoi(), study).profile_interval()
