import numpy as np
import pytensor
import pytest
from helpers import CONTACTS, FRAILTIES, POPULATION, design, frailty_case, paired, simulated
from scipy import special

import bayes_r0 as br
from bayes_r0.checks.predictive import association
from bayes_r0.data.alignment import aligned
from bayes_r0.sampling.replicates import outcome_chances
from bayes_r0.transmission.quadrature import gamma_rule
from bayes_r0.workflows.simulation import checked_parameters

PEOPLE = 100_000


def gamma(rng, variance):
    return rng.gamma(1 / variance, variance, PEOPLE)


def individuals(frailty, p, ages, rng):
    """Each person's frailty for the two infections. Axes: infection, class, person."""
    h = np.exp(-((p.get("phi", 0) * ages[:, None]) ** 2))
    first = p.get("gamma", p.get("gamma1"))
    if frailty.startswith("correlated"):
        shape = p["share"] / max(first)
        common = rng.gamma(shape, size=PEOPLE)
        return np.array([1 + (g * (common + rng.gamma(1 / g - shape, size=PEOPLE)) - 1) * h for g in first])
    if frailty == "piecewise":
        u = np.where(ages[:, None] < 8, gamma(rng, first[0]), gamma(rng, first[1]))
    else:
        u = 1 + ((np.ones(PEOPLE) if first is None else gamma(rng, first)) - 1) * h
    return np.array([u * (gamma(rng, p["gamma2"]) if "gamma2" in p else 1)] * 2)


def cells(estimator, study, params, ages):
    assembled = estimator.assemble(study)
    return outcome_chances(assembled, checked_parameters(assembled, params), ages, ages)[0]


def next_generation(result, q, days):
    breaks = result["breaks"]
    return days * q * POPULATION.sizes(breaks)[:, None] * aligned(CONTACTS, POPULATION, breaks)


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("waning", [False, True])
def test_against_a_monte_carlo_of_individuals(frailty, waning):
    (estimator, params), study, rng = frailty_case(frailty, waning), paired(waning=waning), np.random.default_rng(1)
    result = br.evaluate(estimator, study, params)
    breaks = result["breaks"]
    widths = np.diff(breaks)
    u, susceptible = individuals(frailty, params, breaks[:-1] + widths / 2, rng), []
    for k, (name, days) in enumerate((("A", 6), ("B", 8))):
        foi, sigma = result[f"foi_{name}"], params.get(f"waning_{name}", 0.0)
        state, states, infectivity = np.ones(PEOPLE, bool), [], []
        for own, rate, width in zip(u[k], foi, widths, strict=True):
            total = own * rate + sigma + 1e-300
            level = sigma / total
            infectivity.append(rate * own**2 * (level * width - (state - level) * np.expm1(-total * width) / total))
            state = rng.random(PEOPLE) < level + (state - level) * np.exp(-total * width)
            states.append(state)
        susceptible.append(np.array(states))
        matrix, sizes = next_generation(result, params[f"q_{name}"], days), POPULATION.sizes(breaks)
        by_person = (matrix / sizes[:, None] * sizes / widths) @ np.array(infectivity)
        assert np.all(np.abs(by_person.mean(axis=1) - foi) < 4.5 * by_person.std(axis=1) / PEOPLE**0.5 + 1e-9)
        squares = u[k] ** 2
        if frailty != "none":
            error = np.abs(squares.mean(axis=1) - 1 - result[f"frailty_variance_{name}"])
            assert np.all(error < 4.5 * squares.std(axis=1) / PEOPLE**0.5 + 1e-9)
        assert result["R0"][k] == pytest.approx(np.linalg.eigvals(matrix * squares.mean(axis=1)).real.max(), rel=0.025)
    a, b = susceptible
    seen = np.column_stack([x.mean(axis=1) for x in (~a & ~b, ~a & b, a & ~b, a & b)])
    assert np.abs(cells(estimator, study, params, breaks[1:]) - seen).max() < 4.5 * 0.5 / PEOPLE**0.5


def test_r0_is_the_spectral_radius_of_the_age_by_frailty_operator():
    estimator, p = frailty_case("two-component")
    result = br.evaluate(estimator, paired(), p)
    (z1, w1), (z2, w2) = (special.roots_genlaguerre(3, 1 / p[name] - 1) for name in ("gamma1", "gamma2"))
    h = np.exp(-((p["phi"] * (result["breaks"][:-1] + result["breaks"][1:]) / 2) ** 2))
    u = ((1 + (z1 * p["gamma1"] - 1) * h[:, None])[:, :, None] * z2 * p["gamma2"]).reshape(len(h), -1)
    share = np.outer(w1 / w1.sum(), w2 / w2.sum()).ravel()
    operator = np.einsum("im,ij,jn->imjn", u * share, next_generation(result, p["q_A"], 6), u).reshape(u.size, -1)
    assert result["R0"][0] == pytest.approx(np.linalg.eigvals(operator).real.max(), rel=1e-8)


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("waning", [False, True])
def test_variance_zero_gives_the_single_infection(frailty, waning):
    (estimator, params), study = frailty_case(frailty, waning, step=80), paired(waning=waning)
    params |= {name: 0.0 for name in params if name.startswith("gamma")}
    if frailty == "piecewise":  # a cut at one of the matrix's breaks keeps the classes alike
        estimator = br.SharedFrailty(CONTACTS, frailty, frailty_cuts=[10])
    own, alone = {"q": 0.03, **({"waning": 0.03} if waning else {})}, design(50, study.infections[0])
    both, single = br.evaluate(estimator, study, params), br.evaluate(br.ConstantQ(CONTACTS), alone, own)
    assert both["R0"][0] == pytest.approx(single["R0"], rel=1e-7)
    assert both["foi_A"] == pytest.approx(single["foi"], rel=1e-6)
    p = cells(estimator, study, params, np.array([3.3, 17.0]))
    assert p[:, 0] * p[:, 3] == pytest.approx(p[:, 1] * p[:, 2], rel=1e-6)


@pytest.mark.parametrize(("variance", "tolerance"), [(0, 1e-7), (0.1, 1e-6), (1, 1e-4), (5, 1e-3), (50, 3e-3)])
def test_the_quadratures_error(variance, tolerance):
    mode = pytensor.compile.Mode(linker="py", optimizer=None)
    u, w = (x.eval(mode=mode) for x in gamma_rule(np.float64(variance)))
    hazards, g = np.array([0.01, 0.1, 1, 3, 10]), max(variance, 1e-12)
    assert np.exp(-np.outer(hazards, u)) @ w == pytest.approx(np.exp(-np.log1p(g * hazards) / g), abs=tolerance)
    assert u**2 @ w == pytest.approx(1 + variance, rel=tolerance)


@pytest.mark.parametrize("variance", [0.5, 34, 50])
def test_quadrature_without_waning_matches_the_closed_form(variance):
    estimator, params = frailty_case("one-component")
    params, ages = params | {"gamma1": variance, "phi": 0.3}, np.array([1.0, 4, 12, 35])
    closed = cells(estimator, paired(), params, ages)
    assert cells(estimator, paired(waning=True), params | {"waning_A": 0.0}, ages) == pytest.approx(closed, abs=1e-3)


def test_the_association_of_a_gamma_frailty_is_constant():
    estimator, params = frailty_case("gamma")
    assert association(cells(estimator, paired(), params, np.array([2.0, 9, 30]))) == pytest.approx(
        np.log(1.6), rel=1e-6
    )


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize("method", ["q", "eigenfunction"])
def test_known_parameters_are_recovered(frailty, method):
    """A survey of 40 million leaves little noise, so that a small bias would show."""
    (estimator, params), study = frailty_case(frailty), paired(1_000_000)
    if method == "eigenfunction":
        estimator = frailty_case(frailty, foi=br.GompertzFoi())[0]
        params = FRAILTIES[frailty][1] | {"rate_A": 0.1, "growth_A": -0.02, "rate_B": 0.2, "growth_B": -0.04}
    ml = br.fit_ml(estimator, simulated(estimator, study, params), starts=2)
    assert ml.values["R0"] == pytest.approx(br.evaluate(estimator, study, params)["R0"], rel=0.03)
    for name, value in params.items():
        assert ml.params[name] == pytest.approx(value, rel=0.1), name


def test_the_posterior_recovers_a_frailty(paired_fit):
    estimator, params = frailty_case("gamma")
    table, truth = paired_fit.summary(0.99), br.evaluate(estimator, paired(), params)["R0"]
    assert paired_fit.converged
    for name, value in (params | {"R0[A]": truth[0], "R0[B]": truth[1]}).items():
        assert table.loc[name, "lower"] < value < table.loc[name, "upper"]


def test_waning_is_recovered():
    (estimator, params), study = frailty_case("gamma", True), paired(100_000, True)
    assert br.fit_ml(estimator, simulated(estimator, study, params), starts=2).params == pytest.approx(params, rel=0.05)


def test_without_contacts_there_is_a_frailty_but_no_r0(paired_fit):
    ml = br.fit_ml(br.SharedFrailty(None), paired_fit.study, starts=2)
    assert ml.params["gamma"] == pytest.approx(0.6, abs=0.15)
    with pytest.raises(br.InputError, match="has no R0"):
        ml.r0("A")


def test_a_single_infection_needs_its_frailty_given(study):
    with pytest.raises(br.InputError, match="unidentifiable"):
        br.SharedFrailty(CONTACTS).build(study)
    fixed = br.fit_ml(br.SharedFrailty(CONTACTS, priors={"gamma": 0.3}), study)
    assert fixed.r0() > 1.3 * br.fit_ml(br.ConstantQ(CONTACTS), study).r0()


def test_people_with_one_result_count_through_the_marginal():
    estimator, params = frailty_case("gamma")
    sera = br.Serology.from_rows([4, 9, 9], [4, 9, 9], [[1, 1], [1, -1], [-1, 0]], [1, 2, 3], ["A", "B"])
    (first, *_), p = cells(estimator, paired(), params, np.array([4.0, 9]))
    expected = np.log(first) + 2 * np.log(p[0] + p[1]) + 3 * np.log(p[1] + p[3])
    assert br.evaluate(estimator, paired().with_serology(sera), params)["log_likelihood"] == pytest.approx(expected)
