"""Matrices, populations and diaries."""

import numpy as np
import pandas as pd
import pytest
from spellings import FORMATS, save

import bayes_r0 as br

UNITS = {"unit": "per_person", "rows": "participant"}
LABELS, BREAKS = ["0-4", "5-14", "15-64", "65+"], [0, 5, 15, 65, np.inf]
PARTICIPANTS = pd.DataFrame(
    {"part_id": [1, 2, 3, 4], "part_age": [3, 8, 30, 40], "hh_size": [4, 4, 1, 2], "dayofweek": [0, 2, 3, 4]}
)
DIARY = pd.DataFrame(
    {
        "part_id": [1, 1, 2, 3, 3],
        "cnt_age_exact": [4, 35, np.nan, 33, 2],
        "cnt_age_est_min": [np.nan, np.nan, 5, np.nan, np.nan],
        "cnt_age_est_max": [np.nan, np.nan, 14, np.nan, np.nan],
        "phys_contact": [1, 2, 1, 2, 1],
        "duration_multi": [5, 4, 1, 2, 3],
        "cnt_home": [1, 1, 0, 0, 0],
    }
)
EXPECTED = np.array([[0.75, 0.75], [0.5, 0.5]])


def matrix_of(survey):
    return survey.matrix([0, 10, 80], reciprocal=False).values


@pytest.mark.parametrize("kind", FORMATS)
def test_every_spelling_gives_the_clean_result(kind, tmp_path):
    rng = np.random.default_rng(FORMATS.index(kind))
    for _ in range(8):
        values = rng.uniform(0, 12, (4, 4)).round(2)
        table = pd.DataFrame(values, columns=["a", "b", "c", "d"] if kind in ("dta", "xpt", "sav") else LABELS)
        table.insert(0, "age", LABELS)
        matrix = br.read_contact_matrix(save(table, tmp_path / "m", kind, rng), **UNITS)
        assert (
            matrix.values == pytest.approx(values, rel=1e-14 * (kind == "xpt"), abs=0)
            and matrix.breaks.tolist() == BREAKS
        )
        census = pd.DataFrame({"age": LABELS, "people": rng.integers(1000, 10**6, 4)})
        population = br.read_population(save(census, tmp_path / "p", kind, rng, totals=True), count="people")
        assert population.sizes(BREAKS).tolist() == census["people"].tolist()
        survey = br.read_contact_survey(
            save(PARTICIPANTS, tmp_path / "d", kind, rng), save(DIARY, tmp_path / "c", kind, rng)
        )
        assert matrix_of(survey).tolist() == EXPECTED.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3,4",
        "a,b\n1,2\n3,4",
        "0-9,1,2\n10+,3,4",
        ",0,10\n0,1,2\n10,3,4",
        '"V1" "V2"\n"1" 1 2\n"2" 3 4',
        "0,10\n1,2\n3,4",
    ],
)
def test_a_matrix_with_or_without_labels(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    assert br.read_contact_matrix(tmp_path / "m.csv", breaks=[0, 10, 80], **UNITS).values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,2\n3,4", {"rows": None}, "rows='participant'"),
        ("1,2\n3,4", {"breaks": [0, 10]}, "breaks needs 3 ages"),
        ("1,2\n3,4", {"breaks": None}, "Pass breaks="),
        ("1,2\n3,-4", {}, "row 2.*negative"),
        (",0-4,5+\n0-4,1,2\n5+,3,4", {}, "disagree with the labels"),
        ("5,2,1,7\n3,4,1,2", {}, "square"),
        ("0,0\n0,0", {}, "only zeros"),
    ],
)
def test_refusals_of_matrices(tmp_path, text, options, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(br.InputError, match=message):
        br.read_contact_matrix(tmp_path / "m.csv", **UNITS | {"breaks": [0, 10, 80]} | options)


def test_reciprocity_balances_total_contacts():
    population = br.Population.from_counts([0, 10, 80], [100, 400])
    matrix = br.read_contact_matrix([[1, 6], [1, 4]], breaks=[0, 10, 80], reciprocal=True, **UNITS)
    assert matrix.per_person(population) == pytest.approx(np.array([[1, 5], [1.25, 4]]))


def test_a_life_table():
    table = pd.DataFrame({"age": range(100), "people": 1000, "deaths": 20, "lx": 1e5 * np.exp(-0.02 * np.arange(100))})
    for options in ({"count": "people", "deaths": "deaths"}, {"survivors": "lx", "size": 1e5}):
        population = br.read_population(table, **options)
        assert population.life_expectancy == pytest.approx(-np.expm1(-2) / 0.02)
        assert population.younger_than(50) == pytest.approx(1e5 * np.expm1(-1) / np.expm1(-2))
    with pytest.raises(br.InputError, match="does not end where"):
        br.read_population(pd.DataFrame({"age": ["0-4", "10-14"], "n": 5}), count="n")


def test_filters_and_their_unions():
    survey = br.read_contact_survey(PARTICIPANTS, DIARY)
    close = survey.filter(physical=True, min_minutes=15)
    assert close.selected.tolist() == [True, False, False, False, True]
    assert (close | survey.filter(min_minutes=60)).selected.tolist() == [True, True, False, False, True]
    assert matrix_of(survey.filter(place="home")).tolist() == [[0.5, 0.5], [0, 0]]
    with pytest.raises(br.InputError, match="in bands"):
        survey.filter(min_minutes=20)
    with pytest.raises(br.InputError, match="no column for the place 'work'"):
        survey.filter(place="work")


def test_weights_reach_their_targets():
    survey = br.read_contact_survey(PARTICIPANTS, DIARY)
    population = br.Population.from_counts([0, 10, 80], [40, 60])
    weights = survey.weighted(age=population, age_breaks=[0, 10, 80], weekend=2 / 7).participants["weight"]
    assert (weights[0] / 4, weights[:2].sum() / 4) == pytest.approx((2 / 7, 0.4))
    assert list(survey.weighted(household={1: 0.1, 2: 0.9}).participants["weight"]) == pytest.approx(
        [1.2, 1.2, 0.4, 1.2]
    )
    assert matrix_of(survey.weighted(weights=[1, 1, 3, 1]))[1] == pytest.approx([0.75, 0.75])


def test_other_layouts_missing_ages_and_outliers():
    people, diary = (
        PARTICIPANTS.rename(columns={"part_id": "who", "dayofweek": "day"}),
        DIARY.rename(columns={"part_id": "who"}),
    )
    columns = {"id": "who", "day": "day"}
    with pytest.raises(br.InputError, match="sunday="):
        br.read_contact_survey(people, diary, columns=columns)
    assert br.read_contact_survey(people, diary, columns=columns, sunday=6).participants["weekend"].sum() == 0
    unknown = DIARY.assign(cnt_age_exact=[4, np.nan, np.nan, 33, 2])
    for rule, contacts, note in (("impute", 5, "1 contacts of unknown age took"), ("drop", 4, "Left out: 1 contacts")):
        survey = br.read_contact_survey(PARTICIPANTS, unknown, missing_age=rule)
        assert matrix_of(survey).sum() * 2 == contacts and note in repr(survey)
    assert "2 participants with over 1 contacts" in repr(br.read_contact_survey(PARTICIPANTS, DIARY, max_contacts=1))
    joined = br.read_contact_survey(
        PARTICIPANTS[["part_id", "part_age"]], DIARY, extra=[PARTICIPANTS[["part_id", "dayofweek"]]]
    )
    assert joined.participants["weekend"].tolist() == [1, 0, 0, 0]
    with pytest.raises(br.InputError, match="not a participant"):
        br.read_contact_survey(PARTICIPANTS[1:], DIARY)
