"""Each warning catches its trouble, and stays silent on good data."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    CONTACTS,
    POPULATION,
    case,
    case_model,
    case_sera,
    codes,
    design,
    example_study,
    pyramid_study,
    simulated,
    survey_with_r0,
    warning,
)
from scipy import stats

import bayes_r0 as br
from bayes_r0.analysis.example_files import EXAMPLE
from bayes_r0.sampling.draws import at_draws
from validation.sources import model

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
GROUPED = "dirichlet-multinomial"


def figure_after(words, text):
    return float(text.split(words)[1].split()[0].rstrip(".,"))


def both(estimator, study):
    return br.fit(estimator, study, seed=1), br.fit_ml(estimator, study)


@pytest.mark.parametrize("likelihood", ["multinomial", GROUPED])
def test_a_trend_with_age_is_a_misfit_under_either_likelihood(likelihood):
    for result in both(*case_model(case_sera("01"), likelihood=likelihood)):
        text = warning(result, "misfit")
        places = [
            text.index(x) for x in ("trend", "over time", "vaccination", "swapped", "imperfect", "overdispersion")
        ]
        assert places == sorted(places) and "R0 of roughly" in text


def test_falling_prevalence_points_to_swapped_columns():
    assert "swapped columns" in warning(br.fit_ml(*case_model(case_sera("07"))), "misfit")


def test_one_huge_group_does_not_hide_the_misfit():
    table = pd.read_csv(EXAMPLE / "simulated-sera.csv", skiprows=1)
    table.loc[table["age"] == 2, "tested"] = 1_000_000
    study = example_study().with_serology(br.read_serology(table, positive="positive", total="tested"))
    assert all("misfit" in codes(result) for result in both(br.ConstantQ(CONTACTS), study))


@pytest.mark.parametrize("likelihood", ["multinomial", GROUPED])
def test_hepatitis_a_does_not_fit(data, likelihood):
    table = pd.read_csv(data / "hepatitis1993-2002.dat", sep=" ")
    sera = br.read_serology(table[table["birth.cohort"] + table["age"] == 1993], result="status")
    study = br.Study(sera, br.Population.of_country("Belgium", 1990), br.Infection("HAV", 14, 0.5))
    estimator = br.ConstantQ(br.ContactMatrix.of_country("Belgium"), likelihood=likelihood)
    assert all("misfit" in codes(result) for result in both(estimator, study))


def test_overdispersion_is_no_misfit_once_it_is_allowed_for():
    estimator, study = br.ConstantQ(CONTACTS, likelihood=GROUPED), design(100)
    surveys = [simulated(estimator, study, {"q": 0.03, "dispersion": 0.05}, seed) for seed in range(20)]
    assert sum("misfit" in codes(br.fit_ml(estimator, x)) for x in surveys) <= 2
    assert all("misfit" in codes(br.fit_ml(br.ConstantQ(CONTACTS), x)) for x in surveys[:3])


def test_a_trivial_misfit_in_a_huge_survey_is_a_note():
    other = br.ContactMatrix(CONTACTS.values + 0.15 * np.eye(8), CONTACTS.breaks, unit="per_person", rows="participant")
    ml = br.fit_ml(br.ConstantQ(CONTACTS), survey_with_r0(5, design(1_000_000), other))
    assert not ml.warnings and any("too little to matter" in note for note in ml.notes)


def test_a_transposed_matrix_is_noticed_before_it_is_averaged():
    options = {"unit": "per_person", "reciprocal": True}
    right, wrong = (
        br.fit_ml(br.ConstantQ(br.read_contact_matrix(case("contacts/03"), rows=x, **options)), pyramid_study())
        for x in ("participant", "contact")
    )
    assert "orientation" not in codes(right)
    assert figure_after("to about", warning(wrong, "orientation")) == pytest.approx(right.value("R0"), rel=0.01)
    for reciprocal in (False, True):
        turned = br.read_contact_matrix(
            EXAMPLE / "simulated-contacts.csv", unit="per_person", rows="contact", reciprocal=reciprocal
        )
        fit = br.fit(br.ConstantQ(turned), example_study(), seed=1)
        assert "orientation" in codes(fit) and "reciprocal=True" not in repr(fit)


def test_children_alone_are_an_extrapolation_and_the_other_ages_are_marked():
    fit, ml = both(*case_model(case_sera("02", ages=(1, 6))))
    assert "cover ages 1 to 6" in warning(fit, "extrapolation") and "extrapolation" in codes(ml)
    assert "20 (no sera)" in repr(fit) and "3 (no sera)" not in repr(fit)
    assert "no sera" in [text.get_text() for text in fit.plot().axes[1].texts]
    assert "extrapolation" not in codes(br.fit_ml(*case_model(case_sera("02"))))


def test_adults_alone_are_an_extrapolation():
    study = survey_with_r0(5, design(200, ages=np.arange(25, 45)))
    assert "extrapolation" in codes(br.fit_ml(br.ConstantQ(CONTACTS), study))


def test_r0_is_given_under_another_beyond(data):
    c3, belgium = model("belgium-vzv", "C3")
    study = survey_with_r0(8.68, design(100, ages=np.arange(1, 11), population=belgium.population), c3.contacts)
    fit = br.fit(br.Eigenfunction(c3.contacts, br.ConstantFoi()), study, seed=1)
    other = br.fit_ml(br.Eigenfunction(c3.contacts, br.ConstantFoi(), "zero"), study).value("R0")
    found = figure_after("(beyond='zero'), R0 would be about", warning(fit, "extrapolation"))
    assert found == pytest.approx(other, rel=0.02)


def test_a_few_false_negatives_are_named(data):
    c3, study = model("belgium-vzv", "C3")
    imperfect = br.Study(study.serology, study.population, br.Infection("VZV", 7, 0.5, sensitivity=0.98))
    sera = survey_with_r0(15, imperfect, c3.contacts).serology
    for result in both(br.AgeDependentQ(c3.contacts, "M2", cut=12), study.with_serology(sera)):
        assert "A sensitivity of" in warning(result, "assay")


def false_positives(**stated):
    sera = survey_with_r0(0.5, design(50, br.Infection("X", 7, 0.5, specificity=0.98))).serology
    return br.Study(sera, POPULATION, br.Infection("X", 7, 0.5, **stated))


def test_false_positives_alone_are_named():
    for result in both(br.ConstantQ(CONTACTS), false_positives()):
        assert "no infection at all" in warning(result, "assay")


def test_a_survey_below_the_threshold_converges():
    fit = br.fit(br.ConstantQ(CONTACTS), false_positives(specificity=0.98), seed=1)
    r0 = np.geomspace(1e-3, 1.2, 40_001)
    q = r0 * fit.estimator.q_for(1, fit.study)
    log = at_draws(fit.assembled, [fit.assembled.log_likelihood], {"q": q})[0] + stats.norm.logpdf(
        np.log(r0 / 5) / 1.25
    )
    below = np.cumsum(np.exp(log - log.max()))
    assert fit.converged and stats.kstest(fit.r0_draws(), lambda x: np.interp(x, r0, below / below[-1])).pvalue > 0.01


def test_more_parameters_below_the_threshold_end_in_one_run_with_the_reason():
    fit = br.fit(br.AgeDependentQ(CONTACTS, "M2", cut=15), false_positives(specificity=0.98), seed=1)
    assert "near or below 1" in warning(fit, "convergence") and fit.r0().upper < 1.1
    assert fit.draws.statistics["n_steps"].max() < 64 and not any("replaced" in note for note in fit.notes)


def test_repeats_stop_at_their_time_limit(study, monkeypatch):
    monkeypatch.setattr("bayes_r0.workflows.runs.REPEAT_SECONDS", (0.0, 0.0))
    monkeypatch.setattr("bayes_r0.checks.convergence.LEAST_ESS", 10**6)
    fit = br.fit(br.AgeDependentQ(CONTACTS, "M2", cut=15), study, seed=1)
    assert not fit.converged and fit.sampler.draws == 1000 and any("given up" in note for note in fit.notes)


def b19(data, **options):
    c3, study = model("belgium-vzv", "C3")
    sera = br.read_serology(data / "VZV-B19-BE.dat", result="parvores", ages=(0.5, 80))
    return c3, br.Study(sera, study.population, br.Infection("B19", 6, 0.5, **options))


def test_a_coverage_for_a_waning_infection_says_what_it_assumes(data, fit):
    waning = br.fit(*b19(data, waning=True), seed=1)
    with pytest.warns(br.R0Warning, match=r"no waning.*R at 1\.0[4-6]"):
        waning.probability_enough(0.75)
    assert "waning" in codes(waning.coverage_needed(1.0)) and "waning" not in codes(fit.coverage_needed(1.0))
    assert "waning" in codes(br.compare({"a": waning}).coverage_needed(1.0))


def test_a_prior_that_moves_r0_by_little_is_a_note(data):
    c3, study = b19(data)
    assert "prior" not in codes(br.fit(br.Eigenfunction(c3.contacts), study, seed=1))


def test_the_readmes_models_raise_no_alarm():
    models = {"one": br.ConstantQ(CONTACTS), "two": br.AgeDependentQ(CONTACTS, "M2", cut=15)}
    comparison = br.compare({name: br.fit(x, example_study(), seed=1) for name, x in models.items()})
    assert not comparison.warnings and not any(fit.warnings for fit in comparison.fits.values())
