"""One data set reads alike in every shape and format; nonsense gets a refusal; and huge files are refused unread."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from spellings import FORMATS, save

import bayes_r0 as br


@pytest.mark.parametrize("kind", FORMATS)
def test_every_shape_of_sera(kind, tmp_path):
    rng = np.random.default_rng(FORMATS.index(kind))
    ages, n = np.arange(1, 9), rng.integers(5, 30, 8)
    pos = rng.binomial(n, 0.5)
    counts = pd.DataFrame({"age": ages, "pos": pos, "n": n})
    people = pd.DataFrame(
        {"age": np.repeat(ages, n), "igg": np.concatenate([np.arange(b) < a for a, b in zip(pos, n, strict=True)]) * 1}
    )
    events = pd.concat([people.assign(igg=np.nan), people.assign(age=np.nan)]).reset_index(names="id")
    shapes = [
        (people, {"result": "igg"}),
        (events, {"result": "igg", "id": "id"}),
        (people.assign(igg=np.where(people["igg"], "1:64", "<1:8")), {"result": "igg", "cutoff": 16}),
        (people.assign(igg=people["igg"] * 300 - 2), {"result": "igg", "cutoff": 100}),
        (counts.assign(age=[f"{x}yo" for x in ages]), {"positive": "pos", "total": "n"}),
        (counts.assign(pos=n - pos), {"negative": "pos", "total": "n"}),
        (counts.assign(pos=[f"{a}/{b}" for a, b in zip(pos, n, strict=True)]), {"result": "pos"}),
        (counts.assign(pos=(100 * pos / n).round(1)), {"prevalence": "pos", "total": "n"}),
    ]
    expected = br.read_serology(counts, positive="pos", total="n")
    for table, options in shapes:
        assert br.read_serology(save(table, tmp_path / "s", kind, rng), **options) == expected, options
    born = pd.Timestamp("2020-06-15") - pd.to_timedelta(people["age"] * 1461, "D")
    dated = people.assign(born=born.dt.strftime("%d/%m/%Y"), taken="2020-06-15")
    found = br.read_serology(save(dated, tmp_path / "d", kind, rng), age=("born", "taken"), result="igg")
    assert found == br.read_serology(people.assign(age=4 * people["age"]), result="igg", age_is="exact")


@pytest.mark.parametrize("kind", FORMATS)
def test_every_shape_of_populations_matrices_and_diaries(kind, tmp_path):
    rng, labels = np.random.default_rng(FORMATS.index(kind)), ["0-4", "5-14", "15-64", "65+"]
    wide = pd.DataFrame({"age": labels, "m": rng.integers(1, 999, 4), "f": rng.integers(1, 999, 4)})
    across = (
        pd.DataFrame([wide["m"] + wide["f"]])
        .set_axis(["Y0T4", "Y5T14", "Y15T64", "Y_GE65"], axis=1)
        .assign(place="here")
    )
    for table, options in ((wide, {}), (wide.melt("age", var_name="sex"), {"count": "value"}), (across, {})):
        found = br.read_population(save(table, tmp_path / "p", kind, rng), **options)
        assert found.sizes([0, 5, 15, 65, np.inf]).tolist() == (wide["m"] + wide["f"]).tolist()
    values = rng.integers(1, 40, (4, 4)) / 4
    long = pd.DataFrame(
        [(a, b, values[i, j]) for i, a in enumerate(labels) for j, b in enumerate(labels)],
        columns=["age_from", "age_to", "contacts"],
    )
    matrix = br.read_contact_matrix(
        save(long.sample(frac=1, random_state=1), tmp_path / "m", kind, rng), unit="per_person"
    )
    assert matrix.values.tolist() == values.tolist()
    people = pd.DataFrame({"part_id": [1, 2, 3, 4] * 2, "wave": np.repeat([1, 2], 4), "part_age": labels * 2})
    met = people.sample(60, replace=True, random_state=1)[["part_id", "wave"]].assign(
        cnt_age_exact=rng.integers(0, 80, 60)
    )
    survey = br.read_contact_survey(save(people, tmp_path / "a", kind, rng), save(met, tmp_path / "b", kind, rng))
    expected = np.histogram2d(met["part_id"], met["cnt_age_exact"], [[1, 2, 3, 4, 5], [0, 5, 15, 65, 99]])[0] / 2
    assert survey.matrix([0, 5, 15, 65, np.inf], reciprocal=False).values == pytest.approx(expected)


PIECES = [
    *"0123456789-+<>=()[],.;:/% eymdYT_≤≥±²٣\n\t\x00",
    *[
        "inf",
        "nan",
        "1e400",
        "9" * 400,
        " to ",
        " years",
        " and over",
        "Y_GE",
        "1:",
        "mar",
        "2015",
        "12",
        "under ",
        "(" * 50,
    ],
]


def test_nonsense_gives_a_result_or_a_refusal():
    rng, outcomes = np.random.default_rng(1), set()
    readers = [
        lambda x: br.read_serology(pd.DataFrame({"age": x, "r": 1}), result="r"),
        lambda x: br.read_serology(pd.DataFrame({"age": x, "r": 1}), result="r", age_is="completed"),
        lambda x: br.read_serology(pd.DataFrame({"a": x, "b": x[::-1], "r": 1}), age=("a", "b"), result="r"),
        lambda x: br.read_serology(
            pd.DataFrame({"a": ["2001-01-01", *x[1:]], "b": "2020-01-01", "r": 1}), age=("a", "b"), result="r"
        ),
        lambda x: br.read_serology(pd.DataFrame({"age": 3, "r": x}), result="r"),
        lambda x: br.read_serology(pd.DataFrame({"age": 3, "r": x}), result="r", cutoff=5),
        lambda x: br.read_serology(pd.DataFrame({"age": 3, "r": x}), titre="r"),
        lambda x: br.read_serology(pd.DataFrame({"age": 3, "r": x, "n": x[::-1]}), positive="r", total="n"),
        lambda x: br.read_serology(pd.DataFrame({"age": 3, "r": x, "n": 50}), prevalence="r", total="n"),
        lambda x: br.read_population(pd.DataFrame({"age": x, "n": 5}), count="n"),
        lambda x: br.read_contact_survey(
            pd.DataFrame({"part_id": [1, 2, 3], "part_age": x}), pd.DataFrame({"part_id": 1, "cnt_age_exact": x})
        ),
    ]
    for trial in range(3300):
        cells = [
            "".join(rng.choice(PIECES, rng.integers(1, 6))) if rng.random() < 0.5 else str(k + 1) for k in range(3)
        ]
        try:
            outcomes.add(type(readers[trial % len(readers)](cells)).__name__)
        except br.InputError:
            outcomes.add("refused")
    assert outcomes == {"Serology", "Population", "ContactSurvey", "refused"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_files_past_a_limit_are_refused_within_two_gigabytes(tmp_path):
    import pyarrow
    from pyarrow import parquet

    block = gzip.compress(b"0" * 50_000_000)
    for name in ("bomb.csv.gz", "bomb.rds"):
        (tmp_path / name).write_bytes(block * 60)
    with (
        zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sheet.xml", "w") as sheet,
    ):
        for _ in range(22):
            sheet.write(b"0" * 50_000_000)
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(3_000_000_000)
    (tmp_path / "long.csv").write_bytes(b"age,r\n" + b"3,1\n" * 11_000_000)
    (tmp_path / "wide.csv").write_bytes(b"age,r" + b",x" * 20_000_000)
    parquet.write_table(pyarrow.table({"age": np.zeros(11_000_000, np.int8)}), tmp_path / "long.parquet")
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2); import bayes_r0 as br\n"
        "for name in sys.argv[1:]:\n    try: br.read_serology(name, result='r')\n    except br.InputError as x:"
        " print(x)"
    )
    printed = subprocess.run([sys.executable, "-c", code, *tmp_path.iterdir()], capture_output=True, text=True).stdout
    assert ["limit" in line for line in printed.splitlines()] == [True] * 7, printed
