from dataclasses import replace

import numpy as np
import pytest
from forward import run_to_equilibrium
from helpers import CONTACTS, INFECTION, POPULATION, design, frailty_case, paired
from scipy import optimize

import bayes_r0 as br
from bayes_r0.sampling.draws import at_draws
from bayes_r0.vaccination.equilibria import equilibria
from bayes_r0.vaccination.reproduction import critical_graph, protected_shares, reproduction_number
from validation import sources

FLAT = br.ContactMatrix(np.ones((1, 1)), [0, 80], unit="per_person", rows="participant")
TWO_DOSES = br.Programme([br.Dose(1.25, 0.7, 0.9), br.Dose(5, 0.5, 0.95)], waning=0.02)


def at_r0(r0, study, contacts=FLAT):
    estimator = br.ConstantQ(contacts)
    return estimator.assemble(study), {"q": np.array([estimator.q_for(r0, study)])}


def value(model, graph):
    return at_draws(model[0], [graph], model[1])[0][0]


@pytest.mark.parametrize(("age", "waning"), [(0.5, 0.0), (1.25, 0.0), (0.5, 0.014), (3.0, 0.05)])
def test_homogeneous_closed_forms(age, waning):
    model = at_r0(10, design())
    years = (1 - np.exp(-waning * (80 - age))) / waning if waning else 80 - age
    r = reproduction_number(model[0], 0, protected_shares(model[0], 0.6, None, age, waning))
    assert value(model, r) == pytest.approx(10 * (1 - 0.6 * years / 79.5))
    assert value(model, critical_graph(model[0], 0, age, waning)) == pytest.approx(0.9 * 79.5 / years)
    found = equilibria(model[0], 0, [br.Programme([(age, 0.6)], waning)], model[1])
    assert found.r[0, 0] == pytest.approx(value(model, r))


def test_partial_coverage_raises_infections_at_age_25():
    model = at_r0(10, design(50, br.Infection("X", 7)))
    found = equilibria(model[0], 0, [br.Programme(), br.Programme([(0, 0.6)])], model[1]).infections[:, 0]
    per_person = found / (POPULATION.size / 80)
    assert np.log(per_person[:, 30] / per_person[:, 31]) == pytest.approx([0.125, 0.0490], abs=6e-5)
    foi = np.log(per_person[:, 24] / per_person[:, 25])
    assert per_person[:, 25] * foi / -np.expm1(-foi) == pytest.approx([0.00549, 0.00576], abs=6e-6)


@pytest.mark.parametrize("r", [1.0001, 1.01, 1.5, 40])
def test_the_equilibrium_is_found_near_and_far_from_elimination(r):
    model = at_r0(50, design(50, br.Infection("X", 7)))
    found = equilibria(model[0], 0, [br.Programme([(0, 1 - r / 50)])], model[1])
    x = optimize.brentq(lambda x: x / -np.expm1(-x) - r, 1e-9, 100)
    assert found.infections.sum() == pytest.approx(POPULATION.size / 80 * r / 50 * -np.expm1(-x), rel=1e-3)


@pytest.mark.parametrize(("independent", "natural"), [(False, 0.0), (True, 0.015)])
def test_impact_agrees_with_a_simulation_forward_in_time(independent, natural):
    study = design(50, replace(INFECTION, waning=bool(natural)))
    model, values = at_r0(8, design(), CONTACTS)
    if natural:
        model, values = br.ConstantQ(CONTACTS).assemble(study), values | {"waning": np.array([natural])}
    found = equilibria(model, 0, [replace(TWO_DOSES, independent=independent)], values)
    beta, breaks = 365 * values["q"] * CONTACTS.per_capita(POPULATION), np.clip(CONTACTS.breaks, 0.5, 80)
    doses = [(x.age, x.coverage, x.efficacy) for x in TWO_DOSES.doses]
    options = {"same_children": not independent, "waning": 0.02, "natural_waning": natural}
    simulated = run_to_equilibrium(beta, breaks, POPULATION.size / 80, 7, doses, **options)
    print(np.abs(found.infections[0, 0] / simulated - 1).max())
    assert found.infections[0, 0] == pytest.approx(simulated, rel=0.01)
    assert found.mean_age[0, 0] == pytest.approx(np.average(np.arange(80) + 0.5, weights=simulated), rel=0.01)


@pytest.mark.parametrize("waning", [False, True])
@pytest.mark.parametrize("frailty", ["none", "gamma", "two-component", "piecewise", "correlated"])
def test_with_no_vaccine_the_equilibrium_is_the_models_own(frailty, waning):
    pyramid = br.Population.from_counts([0, 10, 30, 80], [2e6, 2e6, 1e6])
    estimator, params = frailty_case(frailty, waning)
    model = estimator.assemble(paired(50, waning, population=pyramid))
    values = {name: np.array([x]) for name, x in (params | {"q_A": 0.08}).items()}
    found = equilibria(model, 0, [br.Programme()], values)
    if waning:  # mean_age is that of first infections, so the balance of the equilibrium is checked instead
        foi = at_draws(model, [model.model["foi_A"]], values)[0][0]
        ages = np.array([0.5 + 1e-9, 0.75, 1.0])
        first = at_draws(model, model.susceptibility.at(ages, ages).each[:1], values)[0][0]
        waned = 0.03 * 0.5 * (1 - (first[0] + 4 * first[1] + first[2]) / 6)
        assert foi[0] > 0
        assert found.infections[0, 0, 0] == pytest.approx(2e5 * (1 - first[2] + waned), rel=2e-3)
    else:
        assert found.mean_age[0, 0] == pytest.approx(at_draws(model, [model.model["mean_age"]], values)[0][0, 0], 5e-3)


def test_the_coverage_needed_with_belgian_contacts(data):
    c3, study = sources.model("belgium-vzv", "C3")
    model = at_r0(15, study, c3.contacts)
    needed = [value(model, critical_graph(model[0], 0, months / 12, 0.0)) for months in (6, 12, 15, 24)]
    assert needed[:3] == pytest.approx([0.934, 0.941, 0.947], abs=1e-3)
    assert needed[3] > 1


def test_a_vaccine_that_wanes_like_immunity_to_b19_cannot_eliminate_it(data):
    study, contacts = sources.equilibrium_cases()["The same, with waning"]
    ml, model = br.fit_ml(br.ConstantQ(contacts), study), br.ConstantQ(contacts).assemble(study)
    assert (ml.values["R0"], ml.params["waning"]) == (pytest.approx(3.02, abs=0.02), pytest.approx(0.014, abs=6e-4))
    r = reproduction_number(model, 0, protected_shares(model, 1, None, 0.5, ml.params["waning"]))
    assert value((model, {k: np.array([x]) for k, x in ml.params.items()}), r) == pytest.approx(1.05, abs=0.01)


def test_an_empty_programme_changes_nothing(fit):
    impact = fit.impact(br.Programme())
    assert np.array_equal(*impact.infection_draws) and impact.r().draws == pytest.approx(fit.r0_draws())
    assert impact.probability_worse() == impact.probability_eliminated == 0
    assert impact.mean_age().median == pytest.approx(fit.mean_age().median, rel=1e-3)


@pytest.mark.parametrize("kind", ["fit", "cut_fit", "comparison", "assessment"])
@pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
def test_the_answers_about_a_late_dose_agree_with_each_other(kind, request):
    result, late = request.getfixturevalue(kind), {"age": 1.25, "waning": 0.002}
    needed = result.coverage_needed(0.97, **late).median
    assert result.coverage_needed(0.97).median < needed < 1
    assert result.probability_enough(needed, 0.97, **late) == pytest.approx(0.5, abs=0.002)
    assert result.r_effective(needed, efficacy=0.97, **late).median == pytest.approx(1, abs=0.002)
    impact = result.impact(br.Programme([(1.25, needed, 0.97)], 0.002), draws=1000)
    assert impact.probability_eliminated == pytest.approx(0.5, abs=0.06)
    assert not np.isnan(impact.infection_draws).any()


def test_no_coverage_is_enough_and_it_says_so(fit):
    with pytest.warns(br.R0Warning, match="With probability 1.00, even full coverage is not enough"):
        assert fit.coverage_needed(0.95, age=1, waning=0.05).lower > 1


def test_the_burden_rises_and_then_falls_and_is_saved(fit, tmp_path):
    programme = br.Programme([(1, 0.5)])
    burden, impact = fit.burden(programme, [25, 45]), fit.impact(programme, draws=200)
    assert burden.table.loc[[0.0, 0.5, 1.0], "probability_worse"].tolist() == [0, impact.probability_worse([25, 45]), 0]
    assert burden.table.loc[0.5, "median"] == pytest.approx(impact.infections([25, 45]).median)
    assert impact.probability_worse([30, 45]) == 1 and impact.probability_worse() == 0
    weighted = impact.infections([25, 35, 45], [2, 0]).median
    assert weighted == pytest.approx(2 * impact.infections([25, 35]).median)
    for result in (burden, impact):
        result.save(tmp_path / "a.nc")
        again = br.load(tmp_path / "a.nc")
        assert repr(again) == repr(result) and "long-run" in repr(result) and again.to_dict() == result.to_dict()
        assert again.plot()._repr_png_()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda fit: br.Dose(1, 95), "For 95%, give 0.95"),
        (lambda fit: fit.coverage_needed(95), "For 95%, give 0.95"),
        (lambda fit: fit.coverage_needed(0.9, age=0.25), "within maternal protection"),
        (lambda fit: fit.impact(br.Programme([(0.25, 0.9)])), "within maternal protection"),
        (lambda fit: fit.impact(br.Programme([(120, 0.9)])), "Give the age in years"),
        (lambda fit: br.Programme([(1, 0.9), (1, 0.5)]), "same age"),
        (lambda fit: br.Programme([1, 0.9]), "A dose has an age"),
        (lambda fit: br.Programme(waning=20), "yearly rate"),
        (lambda fit: fit.impact(0.9), "Expected a Programme"),
        (lambda fit: fit.burden(TWO_DOSES, [15, 45], [1, 2]), "2 weights for 1 bands"),
        (lambda fit: fit.immunity(), "Only a fit of Immunity"),
    ],
)
def test_bad_input(fit, action, message):
    with pytest.raises(br.InputError, match=message):
        action(fit)
