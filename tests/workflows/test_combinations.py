"""Options that are built apart must work together, from the fit to its saved file."""

import numpy as np
import pytest
from helpers import BREAKS, CONTACTS, QUICK, frailty_case

import bayes_r0 as br

GROUPED = {"likelihood": "dirichlet-multinomial"}
CASES = {
    "two matrices, one uncertain": lambda stack: br.AgeDependentQ({"a": CONTACTS, "b": stack}),
    "age-dependent q, uncertain contacts": lambda stack: br.AgeDependentQ(stack, "M6"),
    "eigenfunction, uncertain contacts": lambda stack: br.Eigenfunction(stack, br.GompertzFoi()),
    "age groups, uncertain contacts": lambda stack: br.ConstantQ(stack, **GROUPED),
    "proportionate mixing from a curve": lambda stack: br.Waifw("proportionate", BREAKS, foi=br.PiecewiseFoi(BREAKS)),
}


@pytest.fixture(scope="module")
def stack(contact_posterior):
    draws = [contact_posterior.per_person(contact_posterior.population, k) for k in range(20)]
    return br.read_contact_matrix(np.array(draws), breaks=CONTACTS.breaks, unit="per_person", rows="participant")


def check_through(fit, path):
    name, sera = fit.study.infections[0].name, fit.study.serology
    fit.save(path)
    loaded = br.load(path)
    assert repr(loaded) == repr(fit)
    assert br.compare({"a": fit, "b": loaded}).table["elpd_diff"].max() == 0
    assert loaded.r_effective(0.5, infection=name).draws == pytest.approx(fit.r0_draws(name) / 2)
    positives = loaded.posterior_predictive(100, seed=1).posterior_predictive["positive"].sel(infection=name)
    assert float(positives.sum("group").mean()) == pytest.approx(sera.positive(0), rel=0.02)


@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
@pytest.mark.parametrize("case", CASES)
def test_one_infection(case, stack, study, tmp_path):
    check_through(br.fit(CASES[case](stack), study, **QUICK), tmp_path / "fit.nc")


@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
@pytest.mark.parametrize("joint", [False, True])
def test_frailty_with_uncertain_contacts(joint, stack, contact_posterior, paired_fit, tmp_path):
    fit = br.fit(br.SharedFrailty(contact_posterior if joint else stack), paired_fit.study, joint=joint, **QUICK)
    assert fit.r0_draws("A").std() > paired_fit.r0_draws("A").std()
    check_through(fit, tmp_path / "fit.nc")


def test_dirichlet_multinomial_surveys_vary_as_they_should(paired_fit):
    estimator, params = frailty_case("gamma", **GROUPED)
    n, dispersion, bands = 100, 0.1, 2000
    # Ages a hair apart are separate groups with the same prevalence.
    ages = 4 + 1e-6 * np.arange(bands)
    sera = br.simulate(estimator, paired_fit.study, params | {"dispersion": dispersion}, ages=ages, n=n, seed=1)
    positive = np.bincount(np.unique(sera.lower, return_inverse=True)[1], sera.count * (sera.results[:, 0] == 1))
    p = positive.mean() / n
    assert positive.var() == pytest.approx(n * p * (1 - p) * (1 + (n - 1) * dispersion), rel=0.1)
