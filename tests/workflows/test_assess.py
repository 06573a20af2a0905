import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import CONTACTS, INFECTION, POPULATION, case_model, case_sera

import bayes_r0 as br
from bayes_r0.checks.further_data import explained
from bayes_r0.cli import main
from bayes_r0.workflows.assessing import planned_rows, with_uncertain_test
from validation import sources

FEW = {"draws": 30, "tune": 60, "chains": 2, "target_accept": 0.8, "seed": 1}


def test_the_headline_covers_the_truth_and_states_its_assumptions(assessment, fit):
    r0 = assessment.r0()
    assert r0.lower < 5 < r0.upper and not assessment.warnings and assessment.converged
    assert assessment.p_c().median == pytest.approx(1 - 1 / r0.median)
    assert assessment.r_effective(0.5).median == pytest.approx(r0.median / 2)
    assert np.array_equal(assessment.fits["constant q"].r0_draws(), fit.r0_draws())
    assert assessment.table.loc["constant q", "ml_r0"] == fit.ml.r0() and np.isnan(assessment.table["ml_r0"].iloc[0])
    caption = assessment.plot().legends[0].get_title().get_text()
    for shown in (repr(assessment), assessment._repr_html_(), caption, str(assessment.to_dict())):
        assert all(x in " ".join(shown.split()) for x in ("spread of 0.5", "about 98%", "about 99.5%"))
    assert "narrow most" in " ".join(repr(assessment).split())


def test_an_accuracy_stated_as_one_is_kept(study):
    stated = br.Study(study.serology, POPULATION, br.Infection("X", 7, 0.5, sensitivity=1))
    (infection,) = with_uncertain_test(stated).infections
    assert infection.sensitivity == 1 and isinstance(infection.specificity, br.Prior)
    assert replace(INFECTION, waning=True).sensitivity is INFECTION.sensitivity == 1


def test_the_rows(study, paired_fit):
    rows = planned_rows(study, {"a": CONTACTS, "b": CONTACTS}, 0.6)
    assert [rows[x].estimator.spread for x in ("half the spread", "twice the spread", "matrix b")] == [0.3, 1.2, 0.6]
    assert rows["waning"].study.infections[0].waning and "assumed" in rows["frailty"].label
    assert not planned_rows(paired_fit.study, {"": CONTACTS}, 0.6)["frailty"].estimator.priors
    with pytest.raises(br.InputError, match="Did you mean 'waning'"):
        br.assess(study, CONTACTS, rows=["wanning"])
    with pytest.raises(br.InputError, match="Study first"):
        br.assess(CONTACTS, study)


def test_a_saved_assessment_loads_whole(assessment, tmp_path):
    assessment.save(tmp_path / "a.nc")
    loaded = br.load(tmp_path / "a.nc")
    assert repr(loaded) == repr(assessment) and loaded.to_dict() == assessment.to_dict() and loaded.plot().axes
    assert loaded.r_effective(0.5) == assessment.r_effective(0.5)
    assert isinstance(with_uncertain_test(loaded.study).infections[0].sensitivity, br.Prior)


def test_a_failed_row_loses_nothing_and_a_change_over_time_leads(capsys):
    short = br.ContactMatrix(np.ones((2, 2)), [0, 10, 30], unit="per_person", rows="participant")
    estimator, study = case_model(case_sera("01"))
    contacts = {"main": estimator.contacts, "short": short}
    result = br.assess(study, contacts, rows=["matrix short"], progress=True, **FEW)
    assert "Assessing" in capsys.readouterr().err
    assert result.table["status"].iloc[-1] == "failed" and "does not cover" in repr(result) and result.plot().axes
    assert result.warnings[0].code == "equilibrium" and repr(result).index("steady state") < repr(result).index(
        "R0 for"
    )
    assert result._repr_html_().index("Warning") < result._repr_html_().index("R0 for")
    with pytest.warns(br.R0Warning, match="steady state"):
        result.r0()


def test_what_a_new_study_would_explain_has_its_closed_form():
    x = np.random.default_rng(1).normal(size=(4000, 137))
    assert explained(x[:, 0] + x[:, 1], x[:, 1:]) == pytest.approx(0.5, abs=0.03)


def test_from_a_spec(spec, tmp_path, capsys):
    few = "[fit]\ndraws = 30\ntune = 60\ntarget_accept = 0.8\n"
    spec.write_text(spec.read_text() + f'[assess]\nrows = ["waning"]\n{few}')
    for command, models in (("run", ["constant-q"]), ("assess", [])):
        assert main([command, str(spec), "--json", "--out", str(tmp_path / "out")]) == 0
        found = json.loads(capsys.readouterr().out)
        table, page = pd.read_csv(tmp_path / "out/results.csv"), (tmp_path / "out/report.html").read_text("utf-8")
        assert list(table["model"]) == ["assess: headline", "assess: constant q", "assess: waning", *models]
        assert table["r0"][0] == pytest.approx(found["assessment"]["infections"]["simulated"]["r0"], rel=1e-5)
        assert "spread of 0.5" in table["assumptions"][0] and "spread of 0.5" in page and "Coverage needed" in page
    assert br.load(tmp_path / "out/assessment.nc").to_dict() == found["assessment"]


@pytest.mark.slow
def test_every_row_with_paired_sera(paired_fit):
    result = br.assess(paired_fit.study, CONTACTS, **FEW)
    assert not result.failed and len(result.table) == 9 and len(result.advice) == 2 and result.plot().axes
    assert 0.3 < result.fits["frailty"].summary().loc["gamma", "median"] < 1


@pytest.mark.slow
def test_belgian_varicella_agrees_with_an_independent_model(data):
    c3, study = sources.model("belgium-vzv", "C3")
    unsure = replace(study.infections[0], sensitivity=br.Prior("Beta", alpha=49, beta=1), specificity=1)
    doubted = br.Study(study.serology, study.population, unsure)
    result = br.assess(doubted, c3.contacts, spread=0.5, rows=[], seed=1)
    # The independent model's departures have a mean of 0, and are not centred like the headline's.
    flexible = br.FlexibleQ(c3.contacts, spread=0.5)
    fits = [br.fit(flexible, doubted, seed=1), result.fits["constant q"], br.fit(flexible, study, seed=1)]
    expected = [([10.4, 5.5, 22], -682.7), ([9.41, 8.70, 10.2], -683.1), ([6.2, 4.2, 10.8], -683.6)]
    for fit, (values, elpd) in zip(fits, expected, strict=True):
        assert np.quantile(fit.r0_draws(), [0.5, 0.025, 0.975]) == pytest.approx(values, rel=0.07)
        assert fit.loo().elpd == pytest.approx(elpd, abs=0.3)
    assert fits[0].r0().lower < result.r0().median < fits[0].r0().median
    # A prior that the user states for the sensitivity does decide part of R0 here.
    assert [x.code for x in result.warnings] == ["prior"]
