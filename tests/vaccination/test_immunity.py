import numpy as np
import pandas as pd
import pytest
from helpers import (
    CONTACTS,
    INFECTION,
    POPULATION,
    TITRES,
    case_model,
    case_sera,
    codes,
    design,
    survey_with_r0,
    warning,
)

import bayes_r0 as br
from bayes_r0.checks.vaccinated import check_vaccinated

BANDS, SUSCEPTIBLE = [0, 5, 15, 30, 80], np.array([0.2, 0.1, 0.15, 0.04])
MODEL, ODDS = br.Immunity(CONTACTS, BANDS), {"odds": SUSCEPTIBLE / (1 - SUSCEPTIBLE)}


def true_immunity():
    edges = np.union1d(np.clip(CONTACTS.breaks, 0.5, 80), BANDS[1:])
    own, band = (np.searchsorted(x, edges[:-1], "right") - 1 for x in (CONTACTS.breaks, BANDS))
    k = np.diff(edges)[:, None] * CONTACTS.per_capita(POPULATION)[np.ix_(own, own)]
    radii = [np.abs(np.linalg.eigvals(s[:, None] * k)).max() for s in (SUSCEPTIBLE[band], np.ones(len(k)))]
    return 1 - radii[0] / radii[1], 1 - np.average(SUSCEPTIBLE[band], weights=np.diff(edges))


def vaccinated(plan, **more):
    return plan.with_serology(br.simulate(MODEL, plan, ODDS | more, seed=1))


@pytest.fixture(scope="module")
def now():
    return br.fit(MODEL, vaccinated(design(60, ages=np.arange(80))), seed=1)


def test_the_definitions():
    found = br.evaluate(MODEL, design(60, ages=np.arange(80)), ODDS)
    assert (found["adjusted_immunity"], found["plain_immunity"]) == pytest.approx(true_immunity())
    assert np.sum(found["band_share"]) == pytest.approx(1)


def test_it_recovers_immunity_and_gives_the_present_r(now, fit):
    adjusted = now.immunity()
    assert adjusted.lower < true_immunity()[0] < adjusted.upper and not now.warnings
    assert now.r_current(r0=15).median == pytest.approx(15 * (1 - adjusted.median))
    assert (now.r_current(15).probability_above_one, now.r_current(fit.r0()).probability_above_one) == (1, 0)
    wide = now.r_current(br.Prior("Uniform", lower=12, upper=18))
    assert wide.lower < now.r_current(15).lower and "exceeds 1" in repr(wide)


@pytest.mark.parametrize("ask", [lambda x: x.r0(), lambda x: x.coverage_needed(0.9), lambda x: x.ml.r0()])
def test_it_explains_why_there_is_no_r0(now, ask):
    with pytest.raises(br.InputError, match="cannot tell the antibodies of a vaccine"):
        ask(now)


def test_it_prints_plots_and_saves(now, tmp_path):
    now.save(tmp_path / "a.nc")
    again = br.load(tmp_path / "a.nc")
    assert repr(again) == repr(now) and "Nobody was vaccinated" not in repr(now) + repr(now.ml)
    assert again.immunity_by_age().equals(now.immunity_by_age()) and again.plot()._repr_png_()


@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
def test_ages_with_no_sera_are_stated():
    sera = br.read_serology(pd.DataFrame({"age": range(6, 30), "pos": 90, "n": 100}), positive="pos", total="n")
    study = br.Study(sera, POPULATION, INFECTION)
    default, stated = (br.fit(br.Immunity(CONTACTS, **x), study, seed=1) for x in ({}, {"younger": 0.9, "older": 0.9}))
    assert "no sera for X from age 30 to 80. Their immunity is taken" in " ".join(default.assumptions)
    assert "assumed that 90% of those people are immune" in stated.assumptions[0]
    assert stated.immunity().median == pytest.approx(0.9, abs=0.01)
    assert default.immunity().lower < stated.immunity().lower
    assert default.immunity_by_age().query("sampled")[["from", "to"]].to_numpy()[[0, -1], [0, 1]].tolist() == [6, 30]


@pytest.mark.parametrize("kind", ["clusters", "titres", "test", "contacts"])
@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
def test_it_works_with_each_kind_of_survey(kind, request):
    sera = br.Serology.design(range(1, 80), 40, titres=kind == "titres", clusters=40 if kind == "clusters" else None)
    infection = br.Infection("X", 7, 0.5, sensitivity=0.9) if kind == "test" else INFECTION
    study = vaccinated(br.Study(sera, POPULATION, infection), **(TITRES if kind == "titres" else {}))
    contacts = request.getfixturevalue("contact_posterior") if kind == "contacts" else CONTACTS
    fit = br.fit(br.Immunity(contacts, BANDS), study, seed=1, draws=400)
    draws = fit.immunity().draws
    assert abs(draws.mean() - true_immunity()[0]) < 3.5 * draws.std() < 0.1
    assert (fit.design_effect is not None, fit.contacts == "cut") == (kind == "clusters", kind == "contacts")


def test_vaccinated_sera_are_pointed_here():
    assert "Immunity" in warning(br.fit_ml(*case_model(case_sera("08"))), "vaccinated")


def test_natural_infection_does_not_look_vaccinated(fit):
    assert "vaccinated" not in codes(fit)
    assert not any(check_vaccinated(survey_with_r0(r0, seed=seed), 0) for r0 in (2, 8, 18) for seed in range(3))
