"""Diaries of several days, open ranges of age, and several countries."""

import numpy as np
import pandas as pd
import pytest
from helpers import CONTACTS, POPULATION, case, pyramid_study

import bayes_r0 as br


def diaries(people, contacts, **options):
    return br.read_contact_survey(case(f"contacts/{people}"), case(f"contacts/{contacts}"), **options)


def rates(survey, breaks=(0, 18, np.inf), population=None):
    return survey.matrix(breaks, population, reciprocal=False).values


@pytest.mark.parametrize("column", [False, True])
@pytest.mark.parametrize("options", [{}, {"extra": [case("contacts/02-days")]}, {"days": 2}], ids=str)
def test_two_diary_days_give_daily_rates(column, options):
    contacts = pd.read_csv(case("contacts/02-contacts")).drop(columns=[] if column else ["studyDay"])
    survey = br.read_contact_survey(case("contacts/02-people"), contacts, **options)
    assert rates(survey).tolist() == [[1.0 if column or options else 2.0] * 2] * 2
    assert "Diaries of 4 participants" in repr(survey)


def test_a_day_with_no_contact_counts_as_a_zero():
    contacts = pd.read_csv(case("contacts/02-contacts")).query("not (part_id == 1 and studyDay == 2)")
    assert rates(br.read_contact_survey(case("contacts/02-people"), contacts))[0].tolist() == [0.75, 0.75]
    one_day = pd.read_csv(case("contacts/02-days")).query("not (part_id == 1 and studyDay == 2)")
    assert rates(br.read_contact_survey(case("contacts/02-people"), contacts, extra=[one_day]))[0].tolist() == [1, 1]


def test_a_second_day_of_the_same_people_is_not_a_second_sample():
    once = br.simulate_diaries(CONTACTS, POPULATION, 300, activity=1.0, seed=1)
    people = pd.DataFrame({"part_id": range(300), "part_age": once.participants["age"]})
    met = pd.DataFrame({"part_id": once.contacts["participant"], "cnt_age_exact": once.contacts["age_from"]})
    twice = br.read_contact_survey(people, pd.concat([met.assign(studyDay=1), met.assign(studyDay=2)]))
    spreads = []
    for survey in (once, twice):
        posterior = br.estimate_contacts(survey, POPULATION, method="saturated", breaks=[0, 30, 80], seed=1)
        spreads.append(np.std([np.log(posterior.per_capita(draw=k).sum()) for k in range(4000)]))
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)


def test_an_open_range_is_spread_as_the_population_is():
    survey, breaks = diaries("04-people", "04-contacts"), [0, 60, 80, np.inf]
    assert rates(survey, breaks, pyramid_study().population)[0] == pytest.approx([1, 0.788, 0.212], abs=0.001)
    assert rates(survey, [0, 60, 80], POPULATION)[0].tolist() == [1, 1]
    assert 0.6 < rates(survey, breaks)[0, 1] < 0.85


def test_a_range_from_birth_to_no_end_is_an_unknown_age():
    survey = diaries("people", "14", missing_age="drop")
    assert rates(survey, [0, 5, np.inf][::2]).sum() == 1 and "3 contacts of unknown age" in repr(survey)


def test_germanys_children_meet_as_many_infants_as_socialmixr_finds(data):
    survey = br.read_contact_survey(data / "polymod.rda", country="Germany", missing_age="drop")
    assert rates(survey, [0, 5, 10, np.inf])[1, 0] == pytest.approx(0.36, abs=0.02)


def test_a_filter_on_another_column_does_not_pool_countries():
    with pytest.raises(br.InputError, match="several countries"):
        diaries("09", "contacts", where={"sex": "F"})
    assert len(diaries("09", "contacts", where={"country": ["Northland", "Southland"]}).participants) == 4
