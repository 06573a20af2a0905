"""The package works when installed outside the checkout, with no C compiler."""

import os
import site
import subprocess
import sys
import venv

import pytest

from validation.pages import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_and_the_tutorial_run_once_installed(source, tmp_path):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / "bin"
    run(scripts / "pip", "install", "--no-deps", target)
    # The dependencies are borrowed from this environment, behind the new one's own packages.
    (next((tmp_path / "env").glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(site.getsitepackages())
    )
    bare = {"cwd": tmp_path, "env": {"PATH": str(scripts), "HOME": os.environ.get("HOME", str(tmp_path))}}
    assert str(tmp_path) in run(scripts / "python", "-c", "import bayes_r0; print(bayes_r0.__file__)", **bare)
    if source == "git":
        assert run(scripts / "bayes-r0", "--version", **bare).startswith("bayes-r0 0.")
        return
    assert "True R0: 6.00. Estimated R0" in run(scripts / "bayes-r0", "demo", **bare)
    (tmp_path / "script.py").write_text("import bayes_r0 as br\n\nbr.fit(br.MeanAge(), 'sera.csv', sed=1)\n")
    check = [sys.executable, "-m", "mypy", "--python-executable", scripts / "python", "script.py"]
    found = subprocess.run(check, cwd=tmp_path, capture_output=True, text=True).stdout
    assert 'Unexpected keyword argument "sed"' in found and 'incompatible type "str"; expected "Study"' in found
    (empty := tmp_path / "empty").mkdir()
    run(scripts / "python", ROOT / "tests/manual.py", ROOT / "docs/tutorial.md", **bare | {"cwd": empty})
    assert "lab.xlsx" in (empty / "report.html").read_text("utf-8")
    assert "R0 for simulated" in (empty / "results/report.html").read_text("utf-8")
