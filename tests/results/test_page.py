import html
import json
import re
from dataclasses import replace

import browser
import pytest

import bayes_r0 as br
from bayes_r0.cli import main
from bayes_r0.errors import Caution
from bayes_r0.results.page.contents import Contents
from bayes_r0.results.page.plain import without_code
from bayes_r0.results.page.writing import report_page

PROGRAMME = {"efficacy": 0.95, "coverage": 0.7, "age": 1.25, "burden_ages": [15, 45]}


def open_text(page):
    shown = page[page.index("<body>") : page.index("For the analyst")]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", shown)).split())


@pytest.fixture(scope="module")
def report(assessment, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    assessment.report(path, "A title", files=[__file__], **PROGRAMME)
    return path


def test_the_answer_comes_first_and_holds_no_code(report, assessment):
    text = open_text(report.read_text("utf-8").replace("test_page", "a"))
    order = [f"R0 for X {assessment.r0().median:.2f}", "Coverage needed", "How well the model fits"]
    order += ["How much each assumption", "Vaccination", "long-run equilibria", "Methods", "seed 1", "Wallinga J"]
    assert sorted(order, key=text.index) == order
    assert re.findall(r"\w+_\w+|\w=|\w\(\)|FlexibleQ|ConstantQ|elpd|NUTS|[α-ω]", text) == []
    assert not re.search(r'<img(?! alt="[^"]{20})', report.read_text("utf-8"))


@pytest.mark.slow
def test_it_fits_a_phone_and_a_desktop(report):
    if not browser.chromium():
        pytest.skip("Chromium is not installed")
    assert browser.problems(report) == []


def test_a_doubtful_model_is_marked_wherever_it_appears(comparison):
    stuck = replace(comparison.fits["q"], warnings=(Caution("It did not converge. Raise draws=.", "convergence"),))
    fits = {**comparison.fits, "stuck": stuck}
    text = open_text(report_page(Contents(title="t", fits=fits, comparison=comparison, failed={"lost": "Why."})))
    assert text.count("stuck") == text.count("stuck (did not converge, not in the average)") + 1  # and in the Methods
    assert "The model lost failed" in text and "lost (failed)" in text and "draws=" not in text
    alone = open_text(report_page(Contents(title="t", fits={"stuck": stuck})))
    assert alone.index("Do not base policy") < alone.index("R0 for X")


def test_only_sentences_with_code_are_folded_away():
    text = "The sera for my_virus are odd. Pass age_is='exact' to mend it. R0 is 4.5 (3 to 6)."
    assert without_code(text, ["my_virus"]) == "The sera for my_virus are odd. R0 is 4.5 (3 to 6)."


def test_a_report_replaces_only_a_report(fit, tmp_path):
    (tmp_path / "a.html").write_text("mine")
    with pytest.raises(br.InputError):
        fit.report(tmp_path / "a.html")
    with pytest.raises(br.InputError, match="efficacy"):
        fit.report(tmp_path / "b.html", eficacy=0.9)
    assert (tmp_path / "a.html").read_text() == "mine"


def test_a_spec_with_a_programme_and_present_immunity(spec, tmp_path, capsys):
    text = spec.read_text().replace("# doses", "r0 = 15\ndoses").replace("# burden_ages", "burden_ages")
    spec.write_text(text + '\n[models.now]\nestimator = "Immunity"\n')
    assert main(["run", str(spec), "--json", "--out", str(tmp_path / "out")]) == 0
    found = json.loads(capsys.readouterr().out)
    (answers,) = found["vaccination"].values()
    now = found["models"]["now"]["immunity"]["simulated"]
    assert now["r_current"] == pytest.approx(15 * (1 - now["adjusted_immunity"]))
    impact = br.load(next((tmp_path / "out/vaccination").glob("impact*")))
    assert answers["simulated"]["impact"]["r"]["after"]["median"] == pytest.approx(impact.r().median)
    page = open_text((tmp_path / "out/report.html").read_text("utf-8"))
    assert "Contact-adjusted immunity to simulated" in page and "The burden of simulated" in page
    assert "adjusted_immunity" in (tmp_path / "out/results.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("key", "message"), [("age = 0.1", "maternal"), ("doses = [{ age = 1, coverage = 95 }]", "0.95")]
)
def test_a_bad_programme_is_refused_before_any_fit(spec, capsys, key, message):
    spec.write_text(spec.read_text().replace("# burden_ages", f"{key}\n#"))
    assert main(["run", str(spec)]) == 2 and message in capsys.readouterr().err
