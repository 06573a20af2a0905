"""Files as laboratories, diary studies and statistical offices write them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import case, case_sera

import bayes_r0 as br
from bayes_r0.cli import main
from bayes_r0.readers.age_labels import close_bands, parse_band

EXPECTED = [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    ("name", "options", "positive", "people", "left_out"),
    [
        ("09", {"result": "mfi", "cutoff": 100}, 2, 5, 0),
        ("09", {"result": "mfi", "cutoff": -2}, 4, 5, 0),
        ("10", {"result": "titre", "cutoff": 100, "coding": {"no serum": "missing", "QNS": "missing"}}, 2, 3, 2),
        ("11", {"result": "titre", "cutoff": 16}, 3, 5, 0),
        ("13", {"result": "result"}, 78, 135, 0),
        ("13", {"positive": "result"}, 78, 135, 0),
        ("15", {"positive": "pos", "total": "n", "age_is": "exact"}, 63, 120, 0),
        ("15", {"negative": "pos", "total": "n", "age_is": "completed"}, 57, 120, 0),
        ("16", {"positive": "pos", "total": "n"}, 14, 60, 0),
        ("17", {"result": "igg", "id": "record_id"}, 2, 3, 0),
        ("17", {"result": "igg"}, 2, 3, 0),
        ("21", {"result": "igg"}, 2, 3, 0),
        ("21", {"result": "igg", "where": {"job": "other"}}, 1, 2, 1),
    ],
)
def test_sera(name, options, positive, people, left_out):
    sera = br.read_serology(case(f"sera/{name}"), **options)
    assert (sera.positive(), sera.n, sum(sera.left_out.values())) == (positive, people, left_out)


def test_cut_labels_need_age_is():
    with pytest.raises(br.InputError, match="age_is="):
        case_sera("15")
    assert [np.unique(case_sera("15", age_is=x).upper).tolist() for x in ("exact", "completed")] == [
        [5, 10, 20],
        [6, 11, 21],
    ]


@pytest.mark.parametrize(
    ("label", "band"),
    [
        ("6 mo", (0.5, 7 / 12)), ("1 yo", (1, 2)), ("2-4 y.o.", (2, 5)), ("2 years 3 months", (2.25, 28 / 12)),
        ("Less than 1 year", (0, 1)), ("Aged 4 years and under", (0, 5)), ("85 years and older", (85, np.inf)),
        ("Y_LT5", (0, 5)), ("Y5-14", (5, 15)), ("Y_GE65", (65, np.inf)), ("5 à 9 ans", (5, 10)),
        ("5 bis unter 10 Jahre", (5, 10)), ("De 5 a 9 años", (5, 10)), ("100 ans ou plus", (100, np.inf)),
        ("85 y más", (85, np.inf)), ("[90,1e+02)", (90, 100)), ("6 weeks", (42 / 365.25, 49 / 365.25)),
    ],
)  # fmt: skip
def test_age_labels(label, band):
    assert np.ravel(close_bands([parse_band(label)], None)[:2]) == pytest.approx(band)


def test_dates():
    options = {"age": ("born", "sampled"), "result": "igg"}
    sera = br.read_serology(case("sera/14"), year="sampled", **options)
    assert sera.lower == pytest.approx([1.56, 6.27], abs=0.006) and sera.year == pytest.approx(2021.44, abs=0.01)
    table = pd.DataFrame({"born": ["02/03/2015", "01/11/2019"], "sampled": ["10/06/2021", "11/06/2021"], "igg": [1, 0]})
    with pytest.raises(br.InputError, match="row 1.*date_order="):
        br.read_serology(table, **options)
    assert br.read_serology(table, date_order="dmy", **options).lower[1] == sera.lower[1]
    settled = br.read_serology(table.assign(born=["02/03/2015", "11/20/2019"]), **options)
    assert "month first" in repr(settled)
    with pytest.raises(br.InputError, match="before the birth"):
        br.read_serology(case("sera/14"), age=("sampled", "born"), result="igg")


def test_a_persons_rows_must_agree():
    table = pd.DataFrame({"id": [1, 1, 1], "visit": ["enrol", "a", "b"], "age": [4, None, None], "igg": [None, 0, 1]})
    with pytest.raises(br.InputError, match="row 3.*where="):
        br.read_serology(table, result="igg", id="id")
    assert br.read_serology(table, result="igg", id="id", where={"visit": ["enrol", "b"]}).positive() == 1


def diaries(people, contacts="contacts.csv", **options):
    return br.read_contact_survey(case(f"contacts/{people}"), case(f"contacts/{contacts}"), **options)


def rates(survey, breaks=(0, 18, np.inf)):
    return survey.matrix(breaks, reciprocal=False).values.tolist()


@pytest.mark.parametrize("name", ["05-people-band", "05-people-mixed", "05-people-range"])
def test_participants_ages_as_ranges(name):
    assert rates(diaries(name)) == EXPECTED


def test_a_range_across_a_break_is_shared():
    people = pd.DataFrame({"part_id": [1, 2, 3], "part_age": ["Under 10", "5-14", "10-19"]})
    contacts = pd.DataFrame({"part_id": [2, 2, 2], "cnt_age_exact": 3})
    assert rates(br.read_contact_survey(people, contacts), [0, 10, 20]) == [[1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("name", "condition", "recode"),
    [
        ("06-duration", {"min_minutes": 60}, {"duration_multi": {6: 5}}),
        ("06-physical", {"physical": True}, {"phys_contact": {0: 2}}),
    ],
)
def test_an_odd_code_matters_only_to_a_filter_on_it(name, condition, recode):
    assert rates(diaries("people", name)) == EXPECTED
    with pytest.raises(br.InputError, match="row 3.*recode="):
        diaries("people", name).filter(**condition)
    assert diaries("people", name, recode=recode).filter(**condition).selected.sum() == 3


def test_a_few_orphans_are_left_out():
    survey = diaries("people", "07")
    assert rates(survey) == EXPECTED and "1 contacts with no participant" in repr(survey)


def test_waves():
    assert rates(diaries("08-people", "08-contacts", where={"wave": 1})) == [[1, 0], [0, 1]]
    pooled = diaries("08-people", "08-contacts")
    assert rates(pooled) == [[1, 0.5], [0, 1]] and pooled.person.tolist() == [0, 1, 0, 1]


def test_a_panel_with_a_new_id_in_each_wave():
    people = pd.DataFrame({"part_id": [101, 102, 201], "part_age": ["5-11", "5-11", "30-39"]})
    waves = pd.DataFrame({"part_id": [101, 102, 201], "wave": [1, 2, 1], "dayofweek": [1, 7, 2]})
    contacts = pd.DataFrame(
        {"part_id": [101, 102, 201], "cnt_age_est_min": [5, 70, 30], "cnt_age_est_max": [11, 120, 39]}
    )
    assert br.read_contact_survey(people, contacts, extra=[waves]).person.tolist() == [0, 0, 1]
    assert rates(br.read_contact_survey(people, contacts, extra=[waves], where={"wave": 1})) == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("aged", {"count": "people"}),
        ("ages-across", {"where": {"place": "Northland"}}),
        ("by-sex-long", {"count": "people"}),
        ("by-sex-wide", {"count": ["M", "F"]}),
        ("by-sex-wide", {}),
        ("codes", {"count": "people"}),
        ("french", {"count": "people"}),
    ],
)
def test_populations(name, options):
    assert br.read_population(case(f"contacts/10-{name}"), **options).size == 7200


def test_totals_and_wide_bands_are_not_counted_twice():
    ages, people = (
        ["TOTAL", "Y_LT5", "Y5-14", "Y_LT15", "Y15-64", "Y_GE65", "Y65-79", "Y_GE80", "UNK"],
        [100, 5, 10, 15, 65, 20, 15, 5, 0],
    )
    table = pd.concat(
        [
            pd.DataFrame({"sex": x, "age": ages, "n": np.multiply(people, k)})
            for x, k in (("Total", 2), ("M", 1), ("F", 1))
        ]
    )
    found = br.read_population(table, count="n")
    assert found.sizes([0, 5, 15, 65, 80, np.inf]).tolist() == [10, 20, 130, 30, 10]
    with pytest.raises(br.InputError, match="where={'place': 'Northland'}"):
        br.read_population(case("contacts/10-ages-across"))


def test_a_matrix_in_long_form():
    table = pd.read_csv(case("contacts/11"))
    socialmixr = table.set_axis(["age.group", "contact.age.group", "contacts"], axis=1).iloc[::-1, [1, 0, 2]]
    settings = pd.concat([table.assign(setting="home"), table.assign(setting="work", contacts=1)])
    for source, options in (
        (case("contacts/11"), {"rows": "participant"}),
        (socialmixr, {}),
        (settings, {"where": {"setting": "home"}}),
    ):
        matrix = br.read_contact_matrix(source, unit="per_person", **options)
        assert matrix.values.tolist() == [[6, 4, 0.5], [1.3, 8, 0.8], [0.6, 3, 2]]
        assert matrix.breaks.tolist() == [0, 15, 65, np.inf]
    with pytest.raises(br.InputError, match="no row for the ages"):
        br.read_contact_matrix(table[:-1], unit="per_person")


def test_countries():
    for country in ("Japan", "Australia"):
        assert all(x in repr(br.ContactMatrix.of_country(country)) for x in ("that of 2017", "GPL-3.0"))
    early, between, late = (br.Population.of_country("Belgium", year) for year in (2000, 2006, 2010))
    assert between.counts == pytest.approx(0.4 * early.counts + 0.6 * late.counts) and "CC BY" in repr(between)
    with pytest.raises(br.InputError, match="Did you mean 'Belgium'"):
        br.ContactMatrix.of_country("Belguim")


def test_a_missing_package_gives_its_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "a.sav").write_text("x")
    with pytest.raises(br.InputError, match="pip install pyreadstat"):
        br.read_serology(tmp_path / "a.sav", result="igg")


def test_check_reports_every_problem_without_pymc(spec, capsys):
    assert main(["check", str(spec)]) == 0 and "1,950 people" in capsys.readouterr().out
    text = spec.read_text().replace('"tested"', '"testd"').replace("life_expectancy = 80", "life_expectancy = 800")
    spec.write_text(text.replace("infectious_days", "days").replace('"per_person"', '"each"'))
    code = "import sys\nfrom bayes_r0.cli import main\nprint(main(sys.argv[1:]), 'pymc' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code, "check", spec], capture_output=True, text=True).stdout
    assert printed.startswith("4 problems") and printed.endswith("2 False\n")
    assert all(x in printed for x in ("'testd'", "800", "'days'", "'each'"))
