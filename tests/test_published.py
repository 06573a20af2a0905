"""The real data. Figures that no publication prints come from a separate implementation of the same models."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import codes, posterior_on_a_grid
from scipy import special

import bayes_r0 as br
from validation import robustness, sources
from validation.pages import ROOT
from validation.sources import model

pytestmark = pytest.mark.usefixtures("data")
FRAILTY = {"gamma-SIRS": (3.44, 10.82), "two-component-SIR": (4.07, 17.6), "two-component-SIRS": (3.43, 11.8)}


def ends(fit):
    r0 = br.Estimate.of(fit.r0_draws())
    return [r0.lower, r0.median, r0.upper]


def test_the_profile_interval_of_c3(data):
    profile = br.fit_ml(*sources.model("belgium-vzv", "C3")).profile_interval()
    # In all five of the paper's profiles, each end lies up to 0.03 inside the exact one, as on a grid of that step.
    assert 8.18 - 0.03 < profile.lower <= 8.18 and 9.20 <= profile.upper < 9.20 + 0.03


def test_goeyvaerts_by_ml():
    fits = {name: br.fit_ml(*model("goeyvaerts", name)) for name in sources.GOEYVAERTS}
    for name, (r0, aic, _) in sources.GOEYVAERTS.items():
        assert fits[name].aic == pytest.approx(aic, abs=0.01 if name[0] == "C" else 0.05), name
        if r0:
            assert fits[name].value("R0") == pytest.approx(r0, abs=0.01 if name[0] == "C" else 0.01 * r0), name
    aic, r0 = np.array([(fits[name].aic, fits[name].value("R0")) for name in sources.spec("goeyvaerts").compared]).T
    assert special.softmax(-aic / 2) @ r0 == pytest.approx(sources.AKAIKE_AVERAGE, abs=0.03)


def test_the_c3_posterior():
    fit = br.fit(*model("belgium-vzv", "C3"), seed=1)
    r0, mass = posterior_on_a_grid(fit)
    assert fit.study.serology.n == 2649 and not fit.warnings and fit.diagnostics.r0_ess_bulk >= 1000
    assert ends(fit) == pytest.approx([8.19, 8.66, 9.20], abs=0.05)
    assert ends(fit) == pytest.approx(np.interp([0.025, 0.5, 0.975], np.cumsum(mass), r0), abs=0.05)


@pytest.mark.parametrize(
    ("name", "refitted"), list(zip(sources.EFFELTERRE, [11.51, 3.18, 3.16, 4.25, 24.78, 69.34], strict=True))
)
def test_van_effelterre(name, refitted):
    estimator, study = model("van-effelterre", name)
    printed = br.evaluate(replace(estimator, foi=sources.PRINTED_CURVE), study, {})
    assert printed["beta"] * 1e5 == pytest.approx(sources.EFFELTERRE[name][0], rel=0.001)
    assert br.fit_ml(estimator, study).r0() == pytest.approx(refitted, rel=0.01)


def test_shared_gamma_by_ml():
    ml = br.fit_ml(*model("belgium-b19-vzv", "gamma-SIR"))
    assert ml.study.serology.n == 3347 and ml.aic == pytest.approx(4885.28, abs=0.1)
    assert ml.values["R0"] == pytest.approx([4.09, 14.39], rel=0.01)


def test_the_empirical_matrix_from_diaries(data):
    census = br.read_population(data / "belgium-demography.csv", count="population")
    survey = sources.diaries(age_ranges="midpoint", missing_age="drop")
    assert len(survey.contacts) == 8878
    for chosen, expected in ((survey, (0.136, 10.91)), (survey.filter(physical=True, min_minutes=15), (0.178, 7.14))):
        ml = br.fit_ml(br.ConstantQ(chosen.matrix(sources.SIX_CLASSES, census)), sources.spec("belgium-vzv").study)
        assert (ml.params["q"], ml.r0()) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_every_spec_builds(path):
    spec = sources.spec(path.stem)
    contacts = {
        name: x.survey.matrix(sources.SIX_CLASSES) if hasattr(x, "survey") else x for name, x in spec.contacts.items()
    }
    assert all(x.estimator(contacts).build(x.study).free_RVs for x in spec.models.values())


@pytest.mark.slow
def test_the_other_frailties_by_ml():
    for name, r0 in FRAILTY.items():
        assert br.fit_ml(*model("belgium-b19-vzv", name), starts=3).values["R0"] == pytest.approx(r0, rel=0.05), name
    # The reference for one component is the lesser of two maxima.
    estimator, study = model("belgium-b19-vzv", "one-component-SIRS")
    local = br.fit_ml(replace(estimator, priors={"phi": 0.34}), study, starts=2)
    assert local.values["R0"] == pytest.approx([2.92, 8.32], rel=0.05)
    assert br.fit_ml(estimator, study).log_likelihood > local.log_likelihood + 2


@pytest.mark.slow
def test_loo_on_the_belgian_models():
    fits = {name: br.fit(*model("goeyvaerts", name), seed=1) for name in ("C3", "M1", "M2", "M3", "W4")}
    assert all(fit.converged for fit in fits.values())
    assert "prior" in codes(fits.pop("W4")) and "prior" not in codes(fits["C3"])
    comparison = br.compare(fits)
    warning = next(text for text in comparison.warnings if text.code == "disagreement")
    assert comparison.table.index[-1] == "C3" and "M1" in warning and "M3" in warning


@pytest.mark.slow
def test_loo_prefers_waning_for_b19():
    fits = {name: br.fit(*model("belgium-b19-vzv", name), seed=1, ml=False) for name in ("gamma-SIR", "gamma-SIRS")}
    assert all(fit.converged for fit in fits.values())
    assert br.compare(fits).table.loc["gamma-SIRS", "weight"] > 0.95


@pytest.mark.slow
def test_saturated_contacts_from_diaries(data):
    census = br.read_population(data / "belgium-demography.csv", count="population")
    close = sources.diaries().filter(physical=True, min_minutes=15)
    contacts = br.estimate_contacts(close, census, method="saturated", breaks=sources.SIX_CLASSES, seed=1)
    fit = br.fit(br.ConstantQ(contacts), sources.spec("belgium-vzv").study, seed=1)
    assert fit.converged and ends(fit)[::2] == pytest.approx([5.2, 9.0], rel=0.15)


@pytest.mark.slow
def test_the_robustness_study_without_noise():
    expected = {1: (0, 0), 7: (0, 0), 8: (-0.35, -0.26), 9: (0.43, 0.36), 10: (-0.56, -0.74), 12: (0.58, 0.17)}
    matrices = {number: matrix for number, (_, matrix) in robustness.scenarios().items() if number in expected}
    bias = [row["r0"] - robustness.TRUE_R0 for row in robustness.one_survey(matrices, 10**6, 0, False)]
    assert bias == pytest.approx(np.ravel(list(expected.values())), abs=0.05)
