"""No file is lost, and trouble with the disk or a spec ends in one message."""

import datetime
import hashlib
import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from helpers import CONTACTS, FILES

import bayes_r0 as br
from bayes_r0.cli import main
from bayes_r0.workflows.batch import file_stem


def refusal(capsys, *arguments):
    assert main(list(map(str, arguments))) == 2
    return capsys.readouterr().err.strip().splitlines()[-1]


def test_an_input_is_never_replaced(spec, tmp_path, capsys):
    sera = (tmp_path / "simulated-sera.csv").rename(tmp_path / "results.csv")
    spec.write_text(spec.read_text().replace("simulated-sera.csv", "results.csv"))
    before = sera.read_bytes()
    assert "is an input" in refusal(capsys, "run", spec, "--out", tmp_path) and sera.read_bytes() == before


@pytest.mark.parametrize("name", ["results.csv", "report.html", f"fits/{file_stem('constant-q')}.nc"])
def test_someone_elses_file_is_never_replaced(spec, tmp_path, capsys, name):
    (tmp_path / "fits").mkdir()
    (tmp_path / name).write_text("model,infection,status,warnings\n")
    assert "not written by bayes_r0" in refusal(capsys, "run", spec, "--out", tmp_path)
    assert (tmp_path / name).read_text() == "model,infection,status,warnings\n"


def test_save_replaces_only_a_result(fit, tmp_path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    with pytest.raises(br.InputError, match="not written by bayes_r0"):
        fit.save(tmp_path / "theirs.nc")
    ours = tmp_path / f"{file_stem('ours')}.nc"
    ours.touch()
    fit.save(ours)
    ours.write_bytes(ours.read_bytes()[:9000])
    fit.save(ours)
    assert br.load(ours).seed == 1


def test_a_folder_of_the_first_release_is_rerun_and_the_report_is_dated(spec, tmp_path, capsys):
    out = shutil.copytree(FILES / "format-1-output", tmp_path / "out")
    (out / "fits").mkdir()
    shutil.copy(FILES / "format-1-pymc-5.nc", out / f"fits/{file_stem('constant-q')}.nc")
    assert not br.run_spec(spec, out).reused
    page, digest = (out / "report.html").read_text("utf-8"), hashlib.sha256(spec.read_bytes()).hexdigest()
    assert all(x in page for x in (str(datetime.date.today()), "a.toml", digest[:12], "simulated-sera.csv"))
    spec.write_text(spec.read_text() + "nonsense")
    refusal(capsys, "run", spec, "--out", out)
    assert (out / "report.html").read_text("utf-8") == page


def test_a_read_only_folder_is_found_before_fitting(spec, tmp_path, capsys, monkeypatch):
    def denied(**options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", denied)
    assert "cannot be written to (Permission denied)" in refusal(capsys, "run", spec, "--out", tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_full_disk_gives_one_message_and_keeps_what_was_saved(spec, tmp_path):
    import resource

    br.run_spec(spec, tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}
    spec.write_text(spec.read_text().replace("seed = 1", "seed = 2"))
    done = subprocess.run(
        [sys.executable, "-m", "bayes_r0", "run", spec, "--out", tmp_path / "out"],
        capture_output=True,
        text=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert done.returncode == 2 and "cannot be written" in done.stderr and "Traceback" not in done.stderr
    assert {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")} == before


@pytest.mark.parametrize("name", ["draws", "tune", "chains"])
def test_an_absurd_number_of_draws_is_refused(study, name):
    with pytest.raises(br.InputError, match="limit"):
        br.fit(br.ConstantQ(CONTACTS), study, **{name: 10**9})


@pytest.mark.parametrize(
    ("old", "new", "mend"),
    [
        ('"simulated-sera.csv"', r'"C:\Users\ann\sera.csv"', "with /, or in single quotes"),
        ('"simulated-sera.csv"', r'"C:\new\test.csv"', "with /, or in single quotes"),
        ('"simulated-sera.csv"', "\u201csera.csv\u201d", "curly quotes"),
        ("reciprocal = true", "reciprocal = TRUE", "lower case"),
        ("# ages = [1, 40]", "ages = c(1, 40)", "square brackets"),
        ("# ages = [1, 40]", 'ages = "14"', "ages = [1, 40]"),
        ('name = "simulated"', "name = measles", "needs quotes"),
    ],
)
def test_a_slip_in_a_spec_gets_its_line_and_its_mend(spec, capsys, old, new, mend):
    line = spec.read_text().split(old)[0].count("\n") + 1
    spec.write_text(spec.read_text().replace(old, new), "utf-8")
    message = refusal(capsys, "run", spec)
    assert f"Line {line} " in message and mend in message
