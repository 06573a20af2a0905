"""Sera that read without an error, but may not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest
from helpers import case, case_model, case_sera, codes, warning

import bayes_r0 as br


@pytest.mark.parametrize("name", ["06a", "06b", "06c"])
def test_one_decimal_age_does_not_make_the_others_exact(name):
    sera = case_sera(name)
    assert br.fit_ml(*case_model(sera)).value("R0") == pytest.approx(6.41, abs=0.02)
    assert "completed years" in repr(sera)


def test_ages_are_judged_by_the_rows_in_use():
    table = pd.DataFrame({"age": [1, 2, 3, 20.5, 30.5, 7.5, 8.5], "igg": [0, 1, 1, 1, 1, None, None]})
    assert br.read_serology(table, result="igg", ages=(0, 10)).upper.tolist() == [2, 3, 4]
    everyone = br.read_serology(table, result="igg")
    assert np.array_equal(everyone.lower, everyone.upper) and "read as exact" in repr(everyone)


def test_infants_in_fractions_beside_whole_years():
    table = pd.DataFrame({"age": [0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4], "pos": 5, "n": 20})
    sera = br.read_serology(table, positive="pos", total="n")
    assert np.unique(sera.upper).tolist() == [0.5, 0.75, 1, 1.25, 1.5, 3, 4, 5]


def test_the_belgian_ages_stay_exact(data):
    for ages in (None, (20, 40)):
        sera = br.read_serology(data / "VZV-B19-BE.dat", result="VZVres", ages=ages)
        assert np.array_equal(sera.lower, sera.upper) and not sera.warnings


@pytest.mark.parametrize(("name", "people"), [("05", 160), ("20", 200)])
def test_people_counted_twice(name, people):
    sera = case_sera(name)
    assert f"may be {people}" in warning(sera, "repeated") and "WARNING" in repr(sera)
    assert "repeated" in codes(br.fit_ml(*case_model(sera)))


def test_other_ways_of_counting_twice():
    table, options = pd.read_csv(case("sera/06a")), {"positive": "pos", "total": "n"}
    unlabelled = pd.read_csv(case("sera/20")).replace("all", "T")
    antigens = pd.concat([table.assign(antigen="X"), table.assign(antigen="Y", pos=table["pos"] - 5)])
    for doubled in (pd.concat([table, table]), unlabelled, antigens):
        assert "repeated" in codes(br.read_serology(doubled, **options))
    people = pd.DataFrame({"id": range(60), "age": np.arange(60) % 20, "igg": np.arange(60) % 2})
    assert "may be 60" in warning(br.read_serology(pd.concat([people, people[:30]]), result="igg"), "repeated")
    assert not case_sera("20", where={"sex": ["F", "M"]}).warnings


def test_ordinary_tables_raise_no_doubt():
    rng = np.random.default_rng(1)
    for _ in range(200):
        strata, most = rng.integers(1, 5), rng.choice([3, 30, 300])
        table = pd.DataFrame({"age": np.tile(np.arange(1, rng.integers(5, 40)), strata)})
        table["region"] = np.arange(len(table)) * strata // len(table)
        table["n"] = most if rng.random() < 0.5 else rng.integers(1, most + 1, len(table))
        table["pos"] = rng.binomial(table["n"], -np.expm1(-rng.uniform(0.02, 0.4) * table["age"]))
        assert not br.read_serology(table, positive="pos", total="n").warnings


def test_labels_in_merged_cells():
    sera = case_sera("19", where={"antigen": "X"})
    assert sera.left_out["rows where antigen is blank"] == 4 and "fill_down" in warning(sera, "reading")
    filled = case_sera("19", where={"antigen": "X"}, fill_down=["antigen"])
    assert filled.n == 150 and not filled.warnings


def test_percentages_are_queried():
    assert "301 of 580" in warning(case_sera("12", positive="prevalence"), "reading")
    table = pd.read_csv(case("sera/12"))
    for shares in (table["prevalence"], table["prevalence"] / 100, [f"{x} %" for x in table["prevalence"]]):
        sera = br.read_serology(table.assign(prevalence=shares), prevalence="prevalence", total="n")
        assert (sera.positive(), sera.n, sera.warnings) == (301, 580, ())
    unnamed = pd.DataFrame({"age": range(1, 6), "x": [20, 45, 70, 85, 95], "n": [110, 400, 120, 500, 130]})
    assert "reading" in codes(br.read_serology(unnamed, positive="x", total="n"))


def test_a_code_for_a_missing_age():
    sera = br.read_serology(case("sera/18"), result="igg")
    assert "99" in warning(sera, "reading")
    with pytest.raises(br.InputError, match="code for a missing age"):
        case_model(sera)
    mended = br.read_serology(case("sera/18"), result="igg", unknown_age=99)
    assert mended.left_out == {"with no age": 3} and not mended.warnings


def test_a_count_past_the_limit_is_refused():
    with pytest.raises(br.InputError, match="row 2.*limit of 1,000,000,000"):
        br.read_serology(pd.DataFrame({"age": [1, 2], "pos": 5, "n": [50, 1e30]}), positive="pos", total="n")
    with pytest.raises(br.InputError, match="at most 1,000,000,000"):
        br.Serology.from_rows([1], [1], [1], [1e30])
