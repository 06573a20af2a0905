import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import INFECTION, POPULATION
from spellings import FORMATS, save

import bayes_r0 as br
from bayes_r0.readers import limits

WORDS = [("0", "1"), ("neg", "pos"), ("-", "+"), ("No", "Yes"), ("FALSE", "TRUE"), ("Negative", "Positive")]
COUNTS = {"positive": "pos", "total": "n"}


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    return br.read_serology(tmp_path / "a.csv", **options)


def bands(sera):
    return sorted(set(zip(sera.lower.round(6), sera.upper.round(6), strict=True)))


@pytest.mark.parametrize("kind", FORMATS)
def test_every_spelling_gives_the_clean_result(kind, tmp_path):
    rng = np.random.default_rng(FORMATS.index(kind))
    for _ in range(12):
        ages, results = rng.uniform(0, 60, 25).round(2), rng.integers(2, size=25)
        words = np.array(WORDS[rng.integers(len(WORDS))])
        path = save(pd.DataFrame({"id": range(25), "age": ages, "igg": words[results]}), tmp_path / "a", kind, rng)
        assert br.read_serology(path, result="igg") == br.Serology.from_rows(ages, ages, results, np.ones(25))
        n = rng.integers(1, 3000, 4)
        counts = pd.DataFrame({"age": ["<1", "1-4", "5-64", "65+"], "pos": rng.binomial(n, 0.5), "n": n})
        expected = br.Serology.from_rows(
            [0, 1, 5, 65] * 2, [1, 5, 65, np.inf] * 2, np.repeat([1, 0], 4), [*counts["pos"], *(n - counts["pos"])]
        )
        assert br.read_serology(save(counts, tmp_path / "b", kind, rng, totals=True), **COUNTS) == expected


def test_random_bands_in_every_style():
    rng = np.random.default_rng(1)
    styles = ["{a}-{c}", "{a} – {c}", "[{a},{b})", "[{a}, {b}[", "{a} to {c} years", "{a}-<{b}", "{a}-{b}", "[{a},{c}]"]
    for _ in range(200):
        edges, style = np.cumsum(rng.integers(2, 15, 6)), rng.choice(styles)
        labels = [style.format(a=a, b=b, c=b - 1) for a, b in zip(edges[:-1], edges[1:], strict=True)]
        labels = [f"<{edges[0]}", *labels, rng.choice(["{}+", ">={}", "{} and over"]).format(edges[-1])]
        sera = br.read_serology(pd.DataFrame({"age": rng.permutation(labels), "r": 1}), result="r")
        assert bands(sera) == list(zip([0, *edges], [*edges, np.inf], strict=True)), labels


def test_whole_ages_are_completed_years_and_it_is_said(tmp_path):
    sera = read(tmp_path, "age,r\n3,1\n7,0", result="r")
    assert bands(sera) == [(3, 4), (7, 8)] and "completed years" in repr(sera)
    assert bands(read(tmp_path, "age,r\n3,1\n7,0", result="r", age_is="exact")) == [(3, 3), (7, 7)]
    assert bands(read(tmp_path, "age,r\n3,1\n7.5,0", result="r")) == [(3, 3), (7.5, 7.5)]


def test_months_and_two_columns(tmp_path):
    assert bands(read(tmp_path, "age,r\n18,1\n30,0", result="r", age_unit="months", age_is="exact")) == [
        (1.5, 1.5),
        (2.5, 2.5),
    ]
    assert bands(read(tmp_path, "age,r\n6-11 months,1\n1-4,0", result="r")) == [(0.5, 1), (1, 5)]
    assert bands(read(tmp_path, "a,b,r\n0,4,1\n5,9,0\n10,,1", age=("a", "b"), result="r")) == [
        (0, 5),
        (5, 10),
        (10, np.inf),
    ]


def test_rows_left_out_are_counted_by_reason(tmp_path):
    text = "age,r,sex\n0.2,1,f\n3,1,f\n,1,f\n4,NA,f\n5,equivocal,f\n50,1,f\n6,0,m\n"
    sera = br.Study(read(tmp_path, text, result="r", ages=(0, 40), where={"Sex": "F"}), POPULATION, INFECTION).serology
    assert sera.n == 1 and list(sera.left_out.values()) == [1] * 6
    assert all(
        reason in repr(sera)
        for reason in ("no age", "no result", "equivocal", "outside ages", "maternal", "Sex is not F")
    )


def test_titres_codes_and_equivocal_results(tmp_path):
    text = "age,r\n1,<10\n2,49.9\n3,50\n4,100\n5,>2000"
    for rule, expected in (("exclude", [0, 0, 1, 1]), ("positive", [0, 0, 1, 1, 1]), ("negative", [0, 0, 0, 1, 1])):
        assert read(tmp_path, text, result="r", cutoff=(50, 100), equivocal=rule).results.ravel().tolist() == expected
    assert read(
        tmp_path, "age,r\n1,1\n2,2", result="r", coding={1: "negative", 2: "positive"}
    ).results.ravel().tolist() == [0, 1]


def test_paired_counts_equal_their_line_list(tmp_path):
    cells = read(
        tmp_path,
        "age,PP,PN,NP,NN\n3,1,2,0,1",
        cells={"++": "PP", "+-": "PN", "-+": "NP", "--": "NN"},
        infections=("A", "B"),
    )
    assert cells == read(tmp_path, "age,a,b\n3,1,0\n3,0,0\n3,1,1\n3,1,0", result={"A": "a", "B": "b"})
    assert read(tmp_path, "age,a,b\n3,1,\n3,,\n4,0,1", result={"A": "a", "B": "b"}).results.tolist() == [
        [1, -1],
        [0, 1],
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,r\n3,1\n4,2", {}, "row 3, column 'r': '2' is not a clear test result"),
        ("age,r\n1-4,1\n05-Sep,0", {}, "row 3, column 'age'.*date"),
        ("age,r\n1-4,1\n45174,0", {}, "row 3.*turned into a date"),
        ("age,r\n-3,1", {}, "row 2.*negative age"),
        ("age,r\n9-5,1", {}, "not an age or an age band"),
        ("age,r\n0-5,1\n5-9,1\n10-14,1", {}, "band_end"),
        ("age,r\n3,5,1\n4,1", {}, "row 2.*do not match"),
        ("age,r\n3,pos\n4,-", {}, "row 3.*not a clear test result"),
        ("age,r,r\n3,1,0", {}, "2 columns named"),
        ("ages,r\n3,1", {}, "Did you mean 'ages'"),
        ("age,r\n3,1", {"ages": (5, 9)}, "No sera are left.*1 outside"),
        ("age,r\n3,<80", {"cutoff": 50}, "either side of the cut-off"),
        ("age,r,c\n3,1,BE", {"where": {"c": "UK"}}, "no row has 'UK'"),
        ("", {}, "empty"),
        ("age,pos,n\n3,11,10", COUNTS, "row 2, column 'pos'.*more positives"),
        ("age,pos,n\n3,0.5,10", COUNTS, "not a whole number"),
        ("age,pos,n\n3,,10", COUNTS, "blank beside other counts"),
    ],
)
def test_refusals_name_the_row_column_and_cause(tmp_path, text, options, message):
    with pytest.raises(br.InputError, match=message):
        read(tmp_path, text, **options if "total" in options else {"result": "r", **options})


def test_a_date_in_a_workbook_and_a_damaged_one(tmp_path):
    pd.DataFrame({"age": ["1-4", datetime.date(2024, 9, 5)], "r": 1}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(br.InputError, match="row 3, column 'age'.*date"):
        br.read_serology(tmp_path / "a.xlsx", result="r")
    for name in ("b.xlsx", "b.rds", "b.dta", "b.csv"):
        (tmp_path / name).write_bytes(bytes(range(256)))
        with pytest.raises(br.InputError, match=name):
            br.read_serology(tmp_path / name, result="r")


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(br.InputError, match="limit"):
        read(tmp_path, "age,r\n" + "3,1\n" * 200, result="r")


def test_grouping_stops_at_the_ages_that_were_sampled():
    sera = br.read_serology(pd.DataFrame({"age": [2.5, 7.2, 21.0, 39.7], "igg": [0, 1, 1, 1]}), result="igg")
    grouped = sera.grouped([0, 5, 20, np.inf])
    assert sorted(zip(grouped.lower, grouped.upper, grouped.count, strict=True)) == [(2, 5, 1), (5, 20, 1), (20, 40, 2)]
    with pytest.raises(br.InputError, match="inside one class"):
        sera.grouped([0, 5, 20])
