import json
import os
import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bayes_r0 as br
from bayes_r0.cli import main

MORE = """
[models.by-age]
estimator = "AgeDependentQ"
model = "M2"
cut = 15
"""


def run(capsys, spec, *more):
    status = main(["run", str(spec), "--json", *map(str, more)])
    return status, json.loads(capsys.readouterr().out)


def test_help_does_not_import_pymc():
    code = "import sys\nfrom bayes_r0.cli import main\ntry: main(['--help'])\nfinally: print('pymc' in sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "demo" in output and output.endswith("False\n")


def test_the_demo_prints_the_truth_beside_the_estimate(capsys):
    assert main(["demo"]) == 0
    found = re.search(r"simulated. True R0: (\S+)\. Estimated R0: (\S+)", capsys.readouterr().out)
    assert float(found[2]) == pytest.approx(float(found[1]), rel=0.12)


def test_init_overwrites_nothing(spec, capsys):
    spec.write_text("mine")
    assert main(["init", str(spec)]) == 2 and spec.read_text() == "mine"


def test_a_run_writes_a_report_and_a_rerun_reuses_its_fits(spec, tmp_path, capsys):
    out = tmp_path / "out"
    status, first = run(capsys, spec, "--out", out)
    r0 = first["models"]["constant-q"]["infections"]["simulated"]
    assert status == 0 and r0["r0_lower"] < 6 < r0["r0_upper"]
    spec.write_text(spec.read_text() + MORE + '[models.bad]\nestimator = "SharedFrailty"\n')
    status, second = run(capsys, spec, "--out", out)
    assert status == 1 and second["reused"] == ["constant-q"] and "unidentifiable" in second["failed"]["bad"]
    assert second["models"]["constant-q"] == first["models"]["constant-q"]
    assert list(pd.read_csv(out / "results.csv")["model"]) == ["constant-q", "by-age", "(average)", "bad"]
    page = (out / "report.html").read_text("utf-8")
    for part in (
        "Averaged R0",
        "endemic equilibrium",
        "Nobody was vaccinated",
        "Priors",
        "predictive check",
        "bad failed",
        "Coverage needed",
    ):
        assert part in page
    sera = tmp_path / "simulated-sera.csv"
    sera.write_text(sera.read_text() + "40,45,50\n")
    assert run(capsys, spec, "--out", out)[1]["reused"] == []


def test_models_outside_the_comparison_are_reported(spec, tmp_path, capsys):
    others = '[models.curve]\nestimator = "GompertzFoi"\n[compare]\nmodels = ["constant-q", "by-age"]\n'
    spec.write_text(spec.read_text() + MORE + others + "[fit]\ndraws = 50\n")
    assert main(["run", str(spec), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "Comparison of 2 models" in printed and "but no R0" in printed and "did not converge" in printed
    assert list(pd.read_csv(tmp_path / "results.csv")["status"]) == ["not converged"] * 3 + ["warning"]


def test_diaries_in_a_spec(spec, tmp_path, capsys):
    from helpers import CONTACTS, POPULATION

    diaries = br.simulate_diaries(CONTACTS, POPULATION, 300, seed=1)
    diaries.participants[["age"]].to_csv(tmp_path / "p.csv", index_label="part_id", header=["part_age"])
    diaries.contacts[["participant", "age_from"]].to_csv(
        tmp_path / "c.csv", index=False, header=["part_id", "cnt_age_exact"]
    )
    table = (
        '[contacts]\nkind = "diaries"\nfile = "p.csv"\ncontacts = "c.csv"\nmethod = "saturated"\nbreaks = [0, 15,'
        " 80]\nweights = {age = true}\n"
    )
    spec.write_text(re.sub(r"(?s)\[contacts\].*?\n\n", table, spec.read_text()) + "[fit]\ndraws = 40\n")
    assert run(capsys, spec, "--out", tmp_path)[1]["models"]["constant-q"]["contacts"] == "cut"
    assert run(capsys, spec, "--out", tmp_path)[1]["reused"] == ["constant-q"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("infectious_days", "infectous_days", "Did you mean 'infectious_days'"),
        ("[serology]", "[serolgy]", "Did you mean 'serology'"),
        ('estimator = "ConstantQ"', 'estimater = "ConstantQ"', "Did you mean 'estimator'"),
        ('"ConstantQ"', '"load"', "cannot be 'load'"),
        ('"ConstantQ"', '"ConstantQ"\npriors = {Q = 0.1}', "Did you mean 'q'"),
        ('"ConstantQ"', '"ConstantQ"\npriors = {q = {distribution = "sample"}}', "no prior distribution"),
        ('"ConstantQ"', '"AgeDependentQ"\nmodel = "__import__(\'os\')"', "model cannot be"),
        ('"ConstantQ"', '"ConstantQ"\ncontacts = "home"', "contacts cannot be 'home'"),
        ('file = "simulated-sera.csv"', 'file = "none.csv"', "does not exist"),
        ('unit = "per_person"', "", "Say what the matrix holds"),
        ('age = "age"', "age = 5", "[serology]"),
        ("size = 5_000_000", 'size = "many"', "size must be a number"),
        ("seed = 1", "seed = ", "not a readable TOML file"),
        ("efficacy = 0.95", "efficacy = 95", "proportion"),
    ],
)
def test_bad_input_ends_in_one_message(spec, capsys, old, new, message):
    spec.write_text(spec.read_text().replace(old, new))
    assert main(["run", str(spec)]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", signal.SIGTERM)])
def test_a_killed_run_resumes(spec, tmp_path, capsys, how):
    spec.write_text(spec.read_text() + MORE + "fit = {draws = 10000}\n")
    command = [sys.executable, "-m", "bayes_r0", "run", spec, "--out", tmp_path / "out"]
    # A shell that starts the tests in the background leaves interrupts ignored.
    restore = None if os.name == "nt" else lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process:
        assert any("constant-q: fitted" in line for line in process.stderr)
        time.sleep(0.3)
        process.send_signal(how)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode != 0
    assert [type(br.load(path)) for path in (tmp_path / "out/fits").glob("*.nc")] == [br.Fit]
    status, result = run(capsys, spec, "--out", tmp_path / "out")
    assert (status, result["reused"], len(result["models"])) == (0, ["constant-q"], 2)
    assert not list(tmp_path.rglob("*.partial"))
