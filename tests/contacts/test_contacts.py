import numpy as np
import pytest
from helpers import CONTACTS, POPULATION, codes

import bayes_r0 as br


def draws_of(contacts, most=1000):
    return np.array([contacts.per_capita(POPULATION, k) for k in range(0, contacts.draws, contacts.draws // most)])


def test_a_saturated_model_recovers_the_matrix(contact_posterior):
    draws, truth = draws_of(contact_posterior), CONTACTS.per_capita(POPULATION)
    assert not contact_posterior.warnings
    assert np.array_equal(draws, draws.transpose(0, 2, 1))
    assert np.abs(np.log(draws).mean(axis=0) - np.log(truth)).max() < 0.3
    assert np.abs((np.log(draws).mean(axis=0) - np.log(truth)) / np.log(draws).std(axis=0)).max() < 3.5


def test_the_interval_reflects_correlation_within_participants():
    """Overall activity varies between people, so the mean contacts vary as much as between repeated surveys."""
    breaks, sizes = [0, 20, 45, 80], POPULATION.sizes([0, 20, 45, 80])
    surveys = [
        br.simulate_diaries(CONTACTS, POPULATION, 400, activity=1.0, dispersion=0.01, seed=k) for k in range(150)
    ]
    repeated = [np.log(sizes @ x.matrix(breaks).per_capita(POPULATION) @ sizes) for x in surveys]
    posterior = br.estimate_contacts(surveys[0], POPULATION, method="saturated", breaks=breaks, seed=1)
    assert np.log(draws_of(posterior) @ sizes @ sizes).std() == pytest.approx(np.std(repeated), rel=0.25)


def test_uncertain_contacts_widen_r0(fit, cut_fit, contact_posterior):
    r0, fixed = (
        br.Estimate.of(cut_fit.r0_draws(), 0.99),
        br.fit(br.ConstantQ(contact_posterior.mean()), fit.study, seed=1),
    )
    assert r0.lower < 5 < r0.upper
    assert cut_fit.ml.r0() == pytest.approx(fixed.ml.r0())
    assert cut_fit.contact_share[0] == pytest.approx(1 - fixed.r0_draws().var() / r0.draws.var(), abs=0.1)
    assert "sera did not alter them" in repr(cut_fit) and "held fixed" in repr(fixed)
    assert cut_fit.r_effective(0.5).draws == pytest.approx(r0.draws / 2)


def test_the_cut_posterior_is_the_mixture_over_matrices(study):
    """The second matrix fits the sera far worse, and must keep its half of the draws all the same."""
    values = np.array([CONTACTS.values, CONTACTS.values + np.diag([0, 9, 9, 9, 0, 0, 0, 0])])
    options = {"breaks": CONTACTS.breaks, "unit": "per_person", "rows": "participant"}
    cut = br.fit(br.ConstantQ(br.read_contact_matrix(values, **options)), study, seed=1)
    each = [br.fit(br.ConstantQ(br.read_contact_matrix(x, **options)), study, seed=1).r0_draws() for x in values]
    shares = [0.025, 0.25, 0.75, 0.975]
    assert np.quantile(cut.r0_draws(), shares) == pytest.approx(np.quantile(np.ravel(each), shares), rel=0.01)
    assert "matrices" in codes(cut)


def test_the_joint_posterior(study, cut_fit, contact_posterior):
    joint = br.fit(br.ConstantQ(contact_posterior), study, seed=1, joint=True)
    r0 = br.Estimate.of(joint.r0_draws(), 0.99)
    assert joint.converged and joint.contacts == "joint"
    assert r0.lower < 5 < r0.upper and r0.draws.std() < cut_fit.r0_draws().std()


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda c: br.AgeDependentQ(c, "M6"), br.Eigenfunction, br.SharedFrailty])
def test_every_contact_estimator_takes_a_posterior(make, study, paired_fit, contact_posterior):
    own = paired_fit.study if make is br.SharedFrailty else study
    fit = br.fit(make(contact_posterior), own, seed=1, draws=20, chains=2, ml=False)
    assert fit.contacts == "cut" and np.isfinite(fit.r0_draws(own.infections[0].name)).all()
    assert np.isfinite(fit.loo().elpd)


@pytest.mark.slow
def test_a_smooth_surface_keeps_its_ridges_and_recovers_r0():
    from helpers import survey_with_r0

    a, b = np.meshgrid(*[np.arange(80) + 0.5] * 2)
    gap = np.abs(a - b)
    surface = (
        0.05
        + 1.5 * np.exp(-((gap / 2) ** 2) / 2 - ((a + b - 22) / 24) ** 2 / 2)
        + 0.15 * np.exp(-(((gap - 29) / 4) ** 2) / 2)
    )
    truth = br.ContactMatrix(surface, range(81), unit="per_person", rows="participant")
    posterior = br.estimate_contacts(br.simulate_diaries(truth, POPULATION, 2000, seed=1), POPULATION, seed=1)
    draws, mean = draws_of(posterior, 400) * 5e6 / 80, posterior.per_person()
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    assert not posterior.warnings and np.array_equal(draws, draws.transpose(0, 2, 1))
    assert np.mean((lower < surface) & (surface < upper)) > 0.85
    for ridge in ((gap == 0) & (a < 20), gap == 29, gap == 16):
        assert mean[ridge].mean() == pytest.approx(surface[ridge].mean(), rel=0.15)
    fit = br.fit(br.ConstantQ(posterior), survey_with_r0(5, contacts=truth), seed=1)
    assert fit.converged and fit.r0(level=0.99).lower < 5 < fit.r0(level=0.99).upper


def test_countries():
    population, contacts = br.Population.of_country("Belgium"), br.ContactMatrix.of_country("Belgium", reciprocal=False)
    assert 11e6 < population.size < 12e6
    assert 3 < contacts.values.sum(axis=1).min() < contacts.values.sum(axis=1).max() < 30
    # A child meets more parents than an adult meets toddlers, and in a young country the gap is plain.
    home, young = br.ContactMatrix.of_country("Uganda", "home").values, br.Population.of_country("Uganda")
    sizes = young.sizes(contacts.breaks)[:, None]
    right, wrong = (np.abs(x - x.T).sum() / x.sum() for x in (sizes * home, sizes * home.T))
    assert right < wrong / 2
    with pytest.raises(br.InputError, match="Atlantis"):
        br.Population.of_country("Atlantis")
