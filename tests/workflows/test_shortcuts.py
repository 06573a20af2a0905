"""The savings in sampling must leave the posterior as it is."""

import importlib
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import CONTACTS, POPULATION, design, survey_with_r0
from scipy import stats

import bayes_r0 as br
from bayes_r0 import progress
from bayes_r0.checks.convergence import diagnose
from bayes_r0.compat import convergence
from bayes_r0.data.alignment import aligned, pooled
from bayes_r0.engine.function import function
from bayes_r0.engine.jit import Routine
from bayes_r0.engine.turns import in_turns, stop_if_asked, waiting
from bayes_r0.sampling.neighbours import Neighbours
from bayes_r0.sampling.nuts import Trace
from bayes_r0.sampling.shortcut import Shortcut, efficiency, resampled
from bayes_r0.workflows import runs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_r0.R0Warning")
YEARS = np.arange(81.0)
YEARLY = br.ContactMatrix(aligned(CONTACTS, POPULATION, YEARS), YEARS, unit="per_capita", rows="participant")


@pytest.fixture
def taken(monkeypatch):
    """Whether each run of a shortcut was kept."""
    found, run = [], Shortcut.run

    def spy(*arguments):
        result = run(*arguments)
        found.append(result is not None)
        return result

    monkeypatch.setattr(Shortcut, "run", spy)
    return found


def assert_same_posterior(a, b):
    """The mean and the mean square deviation of log R0, within four Monte Carlo errors."""
    logs = [np.log(x.draws.values["R0"]) for x in (a, b)]
    for x, y in (logs, [(each - logs[1].mean()) ** 2 for each in logs]):
        error = np.hypot(*(each.std() / np.sqrt(convergence(each)[1]) for each in (x, y)))
        assert abs(x.mean() - y.mean()) < 4 * error


def test_resampling_turns_one_normal_into_another_and_keeps_the_order():
    x = np.random.default_rng(0).normal(size=(4, 20_000))
    log_weights = stats.norm.logpdf(x, 0.3, 0.9) - stats.norm.logpdf(x)
    kept = resampled(log_weights, np.random.default_rng(1))
    assert (x.ravel()[kept].mean(), x.ravel()[kept].std()) == pytest.approx((0.3, 0.9), abs=0.015)
    assert np.all(np.diff(kept) >= 0) and np.array_equal(kept // 20_000, np.repeat(np.arange(4), 20_000))
    assert efficiency(0.3 * x) == pytest.approx(np.exp(-0.09), abs=0.005)
    assert efficiency(np.array([0.0, np.nan])) == 0


def test_pooling_keeps_the_total_contacts():
    breaks = np.array([0, 1, 2, 10, 80.0])
    sizes, few = POPULATION.sizes(YEARS), POPULATION.sizes(breaks)
    rates = pooled(YEARLY, POPULATION, breaks).per_capita()
    assert few @ rates @ few == pytest.approx(sizes @ YEARLY.per_capita() @ sizes)
    assert rates[:2, :2] == pytest.approx(YEARLY.per_capita()[:2, :2])


@pytest.mark.parametrize(
    "estimator", [br.AgeDependentQ(YEARLY, "M2", cut=12), pytest.param(br.FlexibleQ(YEARLY), marks=pytest.mark.slow)]
)
def test_a_shortcut_gives_the_posterior_of_plain_nuts(estimator, study, taken, monkeypatch):
    quick = br.fit(estimator, study, seed=1, ml=False)
    assert taken == [True] and quick.converged
    last = {name: x[-1, -1] for name, x in quick.draws.values.items() if name in ("q", "deviation", "R0")}
    assert last.pop("R0") == pytest.approx(br.evaluate(estimator, study, last)["R0"], rel=1e-9)
    monkeypatch.setattr(runs, "find_shortcut", lambda *_: None)
    assert_same_posterior(quick, br.fit(estimator, study, seed=2, ml=False))


@dataclass(frozen=True, eq=False, repr=False)
class Misled(br.AgeDependentQ):
    def holds_code(self):
        return False

    def quicker(self, study):
        return [br.AgeDependentQ(self.contacts, "M2", cut=3)]


@pytest.mark.parametrize("pilot_passes", [False, True])
def test_a_poor_approximation_is_given_up(pilot_passes, taken, monkeypatch):
    study = survey_with_r0(5, design(500))
    if pilot_passes:
        monkeypatch.setattr(Shortcut, "holds_at", lambda *_: True)
    misled, plain = (br.fit(x(CONTACTS, "M2", cut=15), study, seed=1, ml=False) for x in (Misled, br.AgeDependentQ))
    assert taken == [False] * pilot_passes
    assert np.array_equal(misled.r0_draws(), plain.r0_draws())


def test_a_neighbours_draws_are_shifted_and_reweighted_or_refused():
    x, shape = pt.dvector(), pytensor.shared(np.array([0.0, 0.0, 1.0]))
    density = function({x: (2,)}, [-(((x - shape[:2]) / shape[2]) ** 2).sum() / 2], data=[shape], gradient=True)
    rng = np.random.default_rng(0)
    neighbours = Neighbours(density, Trace(rng.normal(size=(4, 5000, 2)), {"diverging": np.zeros((4, 5000), bool)}))
    other = density.with_data([np.array([5.0, -3.0, 0.85])])
    draws = np.array([neighbours.sample(other, place, 16, (2, 2), rng).points for place in np.arange(2000) / 2000])
    assert draws.mean(axis=(0, 1, 2)) == pytest.approx([5, -3], abs=0.04)
    assert draws.std(axis=(0, 1, 2)) == pytest.approx([0.85, 0.85], abs=0.03)
    assert neighbours.sample(density.with_data([np.array([0.0, 0.0, 0.2])]), 0.5, 16, (2, 2), rng) is None


@pytest.mark.slow
def test_a_cut_fit_is_the_same_with_chains_for_each_matrix(study, contact_posterior, monkeypatch):
    estimator = br.AgeDependentQ(contact_posterior, "M2", cut=15)
    quick = br.fit(estimator, study, seed=1, draws=500, ml=False)
    monkeypatch.setattr(Neighbours, "sample", lambda *_: None)
    plain = br.fit(estimator, study, seed=1, draws=500, ml=False)
    assert_same_posterior(quick, plain)
    assert quick.contact_share == pytest.approx(plain.contact_share, abs=0.06)
    assert quick.loo().elpd == pytest.approx(plain.loo().elpd, abs=0.5)


def test_screening_finds_the_worst_of_many_parameters():
    x = np.random.default_rng(0).normal(size=(4, 500, 40))
    x[0, :, 7] *= 1.6
    x[:, :, 11] = np.repeat(x[:, ::4, 11], 4, axis=1)
    x[:, :, 23] = np.where(np.repeat(x[:, ::10, 22], 10, axis=1) > 1.6, 9 + x[:, :, 23], x[:, :, 23])
    each, found = np.array([convergence(x[:, :, k]) for k in range(40)]), diagnose({"x": x}, 0)
    assert (found.rhat, found.ess_bulk, found.ess_tail) == (each[:, 0].max(), each[:, 1].min(), each[:, 2].min())


def test_tasks_overlap_only_while_they_wait():
    running, both = [], threading.Barrier(2, timeout=60)

    def task():
        running.append(1)
        alone = len(running) == 1
        running.pop()
        with waiting():
            both.wait()
        return alone

    found = dict(in_turns({"a": task, "b": task, "c": lambda: 1 / 0}, 2))
    assert found["a"] is found["b"] is True and isinstance(found["c"], ZeroDivisionError)


def test_giving_up_stops_the_other_tasks():
    began = []

    def endless():
        began.append(1)
        with waiting():
            while not threading.Event().wait(0.01):
                stop_if_asked()

    outcomes = in_turns({"quick": lambda: 1, **dict.fromkeys(range(5), endless)}, 2)
    assert next(outcomes) == ("quick", 1)
    outcomes.close()
    assert len(began) <= 2


def test_the_rows_of_an_assessment_do_not_depend_on_overlapping(assessment, study):
    alone = br.assess(study, CONTACTS, seed=1, rows=["perfect test"], cores=1)
    assert list(alone.fits) == list(assessment.fits)
    assert all(np.array_equal(x.r0_draws(), assessment.fits[name].r0_draws()) for name, x in alone.fits.items())


@pytest.mark.parametrize("shown", [False, True])
def test_compiling_is_announced_once_where_progress_is_shown(shown, capsys, tmp_path, monkeypatch):
    (tmp_path / "fresh.py").write_text("def first(x):\n    pass\n\n\ndef second(x):\n    pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "fresh", raising=False)
    fresh = importlib.import_module("fresh")
    progress._say_once.cache_clear()
    progress.follows_progress(lambda progress: [Routine(x)(0) for x in (fresh.first, fresh.second)])(progress=shown)
    assert capsys.readouterr().err.count("Compiling") == shown


def test_a_multiple_of_a_parameter_shares_its_diagnostics_and_another_does_not():
    good, stuck = np.random.default_rng(3).normal(size=(2, 4, 500))
    stuck += np.arange(4)[:, None]
    assert diagnose({"R0": 50 * good + 1, "q": good}, 0) == diagnose({"R0": 50 * good + 1}, 0)
    assert diagnose({"R0": good, "q": good, "other": stuck}, 0).worst == "other"
