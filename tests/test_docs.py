import re

import bayes_r0 as br
from bayes_r0.analysis.demo import TRUE_R0
from bayes_r0.cli import main
from validation import reference
from validation.pages import ROOT


def test_the_reference_is_complete_and_current():
    assert set(br.__all__) == {name.split(".")[0] for names in reference.SECTIONS.values() for name in names.split()}
    assert (ROOT / "docs/api.md").read_text("utf-8") == reference.page(), "Run python -m validation.reference"


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


def test_the_readme_example_finds_the_true_r0(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"))[1], names)
    assert names["fit"].r0().lower < TRUE_R0 < names["fit"].r0().upper
    assert (tmp_path / "fit.png").is_file()
