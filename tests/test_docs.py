import os
import re
import shutil
import subprocess
import sys

import pytest
from manual import run_page

import bayes_r0 as br
from bayes_r0.analysis.demo import TRUE_R0
from bayes_r0.cli import main
from bayes_r0.results.page.methods import REFERENCES
from bayes_r0.results.page.plain import MEANINGS
from validation.pages import ROOT

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))


def test_the_reference_has_every_public_name():
    listed = re.findall(r"(?m)^::: bayes_r0\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"))
    assert set(br.__all__) - {"__version__"} == set(listed) - {"assembly"}


def test_every_warning_is_explained():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "bayes_r0").rglob("*.py"))
    raised = set(re.findall(r'Caution\(\w+, "(\w+)"\)|kit\.check\("(\w+)"', source))
    assert {"".join(x) for x in raised} <= set(MEANINGS) and len(raised) > 8
    assert [code for code in MEANINGS if f"`{code}`" not in (ROOT / "docs/warnings.md").read_text("utf-8")] == []


def test_the_citation_and_references_are_current():
    assert f"version: {br.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert [x for x in REFERENCES.values() if x not in (ROOT / "docs/references.md").read_text("utf-8")] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
def test_the_readme_finds_the_true_r0_and_the_guides_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page(ROOT / "README.md", {})
    assert names["result"].r0().lower < TRUE_R0 < names["result"].r0().upper
    assert (tmp_path / "report.html").is_file() and (tmp_path / "results/report.html").is_file()
    for guide in GUIDES:
        run_page(guide, dict(names))


@pytest.mark.slow
def test_the_r_example(tmp_path):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(reticulate)"]).returncode:
        pytest.skip("R with reticulate is not installed")
    assert main(["init", str(tmp_path / "a.toml")]) == 0
    code = re.search(r"(?s)```r\n(.*?)```", (ROOT / "docs/guides/from-r.md").read_text("utf-8"))[1]
    (tmp_path / "a.R").write_text(code)
    options = {"cwd": tmp_path, "env": os.environ | {"RETICULATE_PYTHON": sys.executable}, "text": True}
    assert float(subprocess.check_output(["Rscript", "a.R"], **options).split()[-1]) == pytest.approx(TRUE_R0, rel=0.1)
