from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
from helpers import BREAKS, CONTACTS, INFECTION, POPULATION, codes, design, simulated, survey_with_r0

import bayes_r0 as br
from bayes_r0.data.alignment import aligned


def test_r0_is_recovered_with_unequal_classes_and_an_asymmetric_matrix():
    """The truth is computed here, from the per-person matrix, so that a transpose anywhere would show."""
    breaks, sizes = np.array([0, 4, 15, 70.0]), np.array([9e5, 7e5, 6e6])
    m = np.array([[2.0, 3, 6], [0.3, 9, 5], [0.2, 1.5, 8]])
    foi, widths = np.full(3, 0.1), np.diff(breaks)
    for _ in range(3000):
        foi = 7 * 0.05 * m @ (-np.diff(np.exp(-np.r_[0, np.cumsum(foi * widths)])) / widths)
    ages = np.arange(0.5, 40)
    positive = np.round(1e5 * -np.expm1(-np.interp(ages, breaks, np.r_[0, np.cumsum(foi * widths)])))
    sera = br.Serology.from_rows([*ages] * 2, [*ages] * 2, np.repeat([1, 0], 40), np.r_[positive, 1e5 - positive])
    study = br.Study(sera, br.Population.from_counts(breaks, sizes), br.Infection("X", 7))
    truth = 7 * 0.05 * np.linalg.eigvals(m).real.max()

    def r0(values, unit, rows):
        return br.fit_ml(br.ConstantQ(br.read_contact_matrix(values, breaks=breaks, unit=unit, rows=rows)), study).r0()

    assert r0(m, "per_person", "participant") == pytest.approx(truth, rel=1e-4)
    assert r0((m / sizes).T, "per_capita", "contact") == pytest.approx(truth, rel=1e-4)
    assert r0(m, "per_person", "contact") != pytest.approx(truth, rel=0.05)


def test_alignment_conserves_people_and_contacts():
    population = br.Population.from_counts([0, 3, 17, 52, 80], [4e4, 1e5, 6e5, 2e5])
    finer = np.unique([*CONTACTS.breaks, 0.5, 12, 33.3])
    totals = [
        population.sizes(b) @ aligned(CONTACTS, population, b) @ population.sizes(b) for b in (CONTACTS.breaks, finer)
    ]
    assert population.sizes(finer).sum() == pytest.approx(9.4e5)
    assert totals == pytest.approx([population.sizes(CONTACTS.breaks) @ CONTACTS.values.sum(axis=1)] * 2)


def test_doubling_the_contacts_leaves_the_posterior_of_r0(fit):
    doubled = br.ContactMatrix(
        2 * CONTACTS.values, CONTACTS.breaks, unit="per_person", rows="participant", reciprocal=True
    )
    priors = [br.prior_predictive(br.ConstantQ(x), fit.study, draws=200, seed=1).prior for x in (CONTACTS, doubled)]
    assert priors[0]["R0"].values == pytest.approx(priors[1]["R0"].values)
    assert np.median(priors[0]["R0"]) == pytest.approx(5, rel=0.3)
    assert br.fit(br.ConstantQ(doubled), fit.study, seed=1).r0().median == pytest.approx(fit.r0().median, abs=0.02)


def test_the_classical_formulas():
    study, life = design(50, br.Infection("X", 7)), 80
    r0 = 0.2 * life / -np.expm1(-0.2 * life)
    assert br.evaluate(br.MeanAge(), study, {"rate": 0.2})["R0"] == pytest.approx(r0)
    assert br.evaluate(br.MeanAge("exponential"), study, {"rate": 0.2})["R0"] == pytest.approx(1 + 0.2 * life)
    assert br.evaluate(br.SeparableMixing(br.ConstantFoi()), study, {"rate": 0.2})["R0"] == pytest.approx(r0)
    flat = br.evaluate(br.Waifw("homogeneous", [0, 80]), study, {"beta": r0 * 365 / 7 / 5e6})
    assert (flat["R0"], flat["foi"][0], flat["p_c"]) == pytest.approx((r0, 0.2, 1 - 1 / r0))
    assert flat["mean_age"] == pytest.approx(5, rel=1e-3)


def test_the_eigenfunction_method_returns_r0_at_the_true_force_of_infection():
    study = design(ages=np.arange(1, 80))
    truth = br.evaluate(br.ConstantQ(CONTACTS), study, {"q": 0.05})
    estimator = br.Eigenfunction(CONTACTS, br.PiecewiseFoi(CONTACTS.breaks))
    assert br.evaluate(estimator, study, {"rate": truth["foi"]})["R0"] == pytest.approx(truth["R0"], rel=1e-7)


def test_what_is_assumed_beyond_the_oldest_serum():
    for beyond, expected in (
        ("constant", 0.1 * np.exp(-0.8)),
        ("zero", 0),
        (0.3, 0.3),
        ("extrapolate", 0.1 * np.exp(-1.59)),
    ):
        result = br.evaluate(
            br.Eigenfunction(CONTACTS, br.GompertzFoi(), beyond), design(), {"rate": 0.1, "growth": -0.02}
        )
        assert result["foi"][-1] == pytest.approx(expected, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize("pattern", ["W1", "W2", "W3", "W4", "W5", "proportionate"])
def test_the_two_waifw_routes_agree(pattern):
    study, beta = design(ages=np.arange(1, 80)), [3e-4, 2e-4, 1e-4, 5e-5]
    forward = br.evaluate(br.Waifw(pattern, BREAKS), study, {"beta": beta})
    back = br.evaluate(br.Waifw(pattern, BREAKS, foi=br.PiecewiseFoi(BREAKS)), study, {"rate": forward["foi"]})
    assert back["beta"] == pytest.approx(beta, rel=1e-6)
    assert back["R0"] == pytest.approx(forward["R0"], rel=1e-6)


def test_an_irregular_configuration_is_reported_with_its_probability():
    curve = br.PiecewiseFoi(BREAKS)
    study = simulated(curve, design(), {"rate": [0.05, 0.05, 0.05, 0.08]})
    fit = br.fit(br.Waifw("W1", BREAKS, foi=curve), study, seed=1)
    share = (fit.draws.flat()["beta"] < 0).any(axis=1).mean()
    assert share > 0.5
    assert any(f"posterior probability {share:.3g}" in text for text in fit.warnings)


def test_a_pattern_that_cannot_be_identified_is_named(study):
    assert "unidentified" in codes(br.fit_ml(br.Waifw([[1, 2], [3, 4]], [0, 10, 80]), study))
    assert "unidentified" in codes(br.fit_ml(br.Waifw("W4", [0, 10, 50, 80]), study))


def test_the_age_of_the_susceptible_is_in_rows():
    study, plain = design(), br.evaluate(br.ConstantQ(CONTACTS), design(), {"q": 0.1})
    rows = br.evaluate(br.AgeDependentQ(CONTACTS, "M2", cut=15), study, {"q": [0.1, 0.0]})
    columns = br.evaluate(br.AgeDependentQ(CONTACTS, "M5", cut=15), study, {"q": [0.1, 0.0]})
    assert rows["foi"][-1] == 0 < columns["foi"][-1] < plain["foi"][-1]
    priors = dict.fromkeys(("level", "slope"), br.Prior("Normal", mu=0, sigma=1))
    own = br.AgeDependentQ(CONTACTS, lambda a, a_prime, level, slope: pm.math.exp(level + slope * a), priors=priors)
    named = br.evaluate(br.AgeDependentQ(CONTACTS, "M6"), study, {"log_q": -2, "slope": -0.03})
    assert br.evaluate(own, study, {"level": -2, "slope": -0.03})["foi"] == pytest.approx(named["foi"])


def test_one_q_for_each_matrix_is_recovered():
    school = br.ContactMatrix(np.diag([0, 9, 9, 4, 0, 0, 0, 0]), CONTACTS.breaks, unit="per_person", rows="contact")
    estimator = br.AgeDependentQ({"all": CONTACTS, "school": school})
    ml = br.fit_ml(estimator, simulated(estimator, design(50_000), {"q": [0.03, 0.05]}))
    assert ml.params["q"] == pytest.approx([0.03, 0.05], rel=0.03)


def test_a_fractional_polynomial_takes_the_least_aic_and_never_falls():
    study = simulated(br.FractionalPolynomialFoi([0.5]), design(20_000), {"level": -0.5, "slope": 3.0})
    each = [br.fit_ml(br.FractionalPolynomialFoi(x), study).aic for x in ([-1], [0.5], [-1, -1], [-1, 0.5], [0.5, 0.5])]
    assert br.fit_ml(br.FractionalPolynomialFoi(candidates=[-1, 0.5]), study).aic == pytest.approx(min(each), abs=0.01)
    falling = br.Serology.from_rows(*[np.repeat([2, 10, 30], 2)] * 2, [1, 0] * 3, [20, 80, 90, 10, 60, 40])
    assert br.fit_ml(br.FractionalPolynomialFoi([1, 2]), study.with_serology(falling)).values["foi"].min() > -1e-9


def test_ml_ignores_the_prior_and_reaches_the_boundary(study):
    tight = br.ConstantQ(CONTACTS, priors={"q": br.Prior("Uniform", lower=0.2, upper=0.3)})
    plain = br.fit_ml(br.ConstantQ(CONTACTS), study)
    assert br.fit_ml(tight, study).r0() == pytest.approx(plain.r0(), rel=1e-6)
    assert plain.bic - plain.aic == pytest.approx(np.log(1950) - 2)
    sera = br.Serology.from_rows(*[np.repeat([10, 30], 2)] * 2, [1, 0] * 2, [80, 20, 70, 30])
    ml = br.fit_ml(br.PiecewiseFoi([0, 10, 80]), study.with_serology(sera))
    assert ml.params["rate"] == pytest.approx([-np.log(0.25) / 9.5, 0], abs=1e-7)
    assert ml.boundary == ("rate[10, 80)",)


def test_a_new_estimator_needs_two_methods(study):
    @dataclass(frozen=True, eq=False, repr=False)
    class Flat(br.Estimator):
        def classes(self, study):
            return [0, 80]

        def transmission(self, kit):
            return kit.endemic(np.ones((1, 1)), pm.LogNormal("b", -9, 1))

    assert br.fit_ml(Flat(), study).r0() == pytest.approx(br.fit_ml(br.MeanAge(), study).r0(), rel=1e-5)


def test_a_unit_mistake_and_a_one_sided_survey_warn(study):
    wrong = br.ContactMatrix(CONTACTS.values, CONTACTS.breaks, unit="per_capita", rows="participant")
    assert "units" in codes(br.fit_ml(br.ConstantQ(wrong), study))
    for result in (0, 1):
        sera = br.Serology.from_rows([3, 9], [3, 9], [result] * 2, [20, 20])
        assert "data" in codes(
            br.fit(br.ConstantQ(CONTACTS), study.with_serology(sera), seed=1, draws=200, target_accept=0.9)
        )


def test_estimators_print_their_priors():
    assert "q ~ Gamma(mu=0.1, sigma=0.02)" in repr(
        br.ConstantQ(CONTACTS, priors={"q": br.Prior("Gamma", mu=0.1, sigma=0.02)})
    )
    assert "gamma ~ LogNormal" in repr(br.SharedFrailty(CONTACTS))
    model = br.ConstantQ(CONTACTS, priors={"q": pm.Gamma.dist(2, 20)}).build(design())
    assert isinstance(model, pm.Model) and model["R0"] in model.deterministics


SHORT = br.ContactMatrix(np.ones((2, 2)), [0, 10, 30], unit="per_person", rows="participant")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: br.ConstantQ(np.eye(3)), "read_contact_matrix"),
        (lambda: br.ConstantQ(SHORT).build(design()), "does not cover the ages"),
        (lambda: br.ConstantQ(SHORT).build(design(ages=[3, 5])), "does not cover the ages of the population"),
        (lambda: br.ConstantQ(CONTACTS, priors={"qq": 0.1}).build(design()), "Did you mean 'q'"),
        (lambda: br.ConstantQ(CONTACTS, priors={"q": br.Prior("Normal", mu=0, sigma=1)}).build(design()), "outside 0"),
        (lambda: br.Prior("Lognormal"), "Did you mean 'LogNormal'"),
        (lambda: br.AgeDependentQ(CONTACTS, "M3"), "cut=12"),
        (lambda: br.Waifw("W7", BREAKS), "pattern cannot be"),
        (lambda: br.Waifw("W4", [0, 10, 5]), "increasing"),
        (lambda: br.Waifw("W4", range(10**9)), "limit"),
        (lambda: br.Infection("X", -7), "infectious_days"),
        (lambda: br.Infection("X", 7, sensitivity=95), "at most 1"),
        (lambda: br.Study(POPULATION, design().serology, INFECTION), "A Study takes"),
        (lambda: br.simulate(br.ConstantQ(CONTACTS), design(), {}), "needs a value for q"),
        (lambda: br.fit(br.ConstantQ(CONTACTS), survey_with_r0(3), joint=True), "estimate_contacts"),
    ],
)
def test_refusals_name_the_cause(action, message):
    with pytest.raises(br.InputError, match=message):
        action()
