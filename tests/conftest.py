import os
from pathlib import Path

import pytest
from helpers import CONTACTS, frailty_case, paired, simulated, survey_with_r0

import bayes_r0 as br
from bayes_r0.cli import main


@pytest.fixture(scope="session")
def data():
    """The folder of public data. If it is named, a missing file is a failure and not a skip."""
    if not os.environ.get("BAYES_R0_DATA"):
        pytest.skip("BAYES_R0_DATA does not name the folder of public data")
    return Path(os.environ["BAYES_R0_DATA"]).absolute()


@pytest.fixture(scope="session")
def study():
    return survey_with_r0(5)


@pytest.fixture(scope="session")
def fit(study):
    return br.fit(br.ConstantQ(CONTACTS), study, seed=1)


@pytest.fixture(scope="session")
def comparison(study, fit):
    others = {"M2": br.AgeDependentQ(CONTACTS, "M2", cut=15), "flat": br.MeanAge()}
    return br.compare({"q": fit} | {name: br.fit(x, study, seed=1) for name, x in others.items()})


@pytest.fixture(scope="session")
def paired_fit():
    estimator, params = frailty_case("gamma")
    return br.fit(estimator, simulated(estimator, paired(100), params), seed=1)


@pytest.fixture(scope="session")
def contact_posterior(study):
    diaries = br.simulate_diaries(CONTACTS, study.population, 1500, seed=1)
    return br.estimate_contacts(diaries, study.population, method="saturated", breaks=CONTACTS.breaks, seed=1)


@pytest.fixture(scope="session")
def cut_fit(study, contact_posterior):
    return br.fit(br.ConstantQ(contact_posterior), study, seed=1, draws=400)


@pytest.fixture
def spec(tmp_path, capsys):
    assert main(["init", str(tmp_path / "a.toml")]) == 0
    capsys.readouterr()
    # The assessment has tests of its own.
    (tmp_path / "a.toml").write_text((tmp_path / "a.toml").read_text().replace("\n[assess]", "\n# [assess]"))
    return tmp_path / "a.toml"


@pytest.fixture(scope="session")
def assessment(study):
    return br.assess(study, CONTACTS, seed=1, rows=["perfect test"])
