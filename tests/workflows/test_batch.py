import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import CONTACTS, QUICK, design, survey_with_r0

import bayes_r0 as br
from bayes_r0.workflows.parallel import run_tasks

JOBS = {"q": br.ConstantQ(CONTACTS), "../flat": br.MeanAge()}


def same(a, b):
    return list(a) == list(b) and all(np.array_equal(a[name].r0_draws(), b[name].r0_draws()) for name in a)


@pytest.fixture(scope="module")
def alone(study):
    return br.fit_many(JOBS, study, workers=1, **QUICK)


def test_results_do_not_depend_on_the_workers(study, alone):
    with ThreadPoolExecutor(2) as threads:
        assert same(alone, br.fit_many(JOBS, study, executor=threads, **QUICK))


@pytest.mark.slow
def test_local_processes(study, alone):
    assert same(alone, br.fit_many(JOBS, study, workers=2, **QUICK))


@pytest.mark.slow
def test_a_dask_cluster(study, alone):
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        assert same(alone, br.fit_many(JOBS, study, executor=client, **QUICK))


def test_a_rerun_reuses_what_is_unchanged_and_a_failure_loses_nothing(study, alone, tmp_path):
    with pytest.warns(br.R0Warning, match="'bad' failed"):
        first = br.fit_many({"bad": br.SharedFrailty(CONTACTS), **JOBS}, study, workers=1, folder=tmp_path, **QUICK)
    assert same(alone, first) and "unidentifiable" in first.failed["bad"]
    assert len(list(tmp_path.iterdir())) == 2
    again = br.fit_many(JOBS | {"q": (JOBS["q"], survey_with_r0(4))}, study, workers=1, folder=tmp_path, **QUICK)
    assert again.reused == ["../flat"] and again["q"].study.serology != study.serology


@pytest.mark.slow
def test_a_lost_worker_loses_only_its_own_task():
    results = dict(run_tasks({"dies": partial(os._exit, 1), **{k: partial(pow, k, 2) for k in range(4)}}, workers=2))
    assert isinstance(results.pop("dies"), Exception)
    assert results == {0: 0, 1: 1, 2: 4, 3: 9}


def test_calibration_counts_failures_and_resumes(tmp_path, monkeypatch):
    run = partial(br.calibrate, JOBS["q"], design(), surveys=4, params={"q": 0.05}, workers=1, folder=tmp_path, **QUICK)
    calls = []

    def failing_once(*arguments, **options):
        calls.append(options["seed"])
        if len(calls) == 2:
            raise br.ConvergenceError("on purpose")
        return br.fit(*arguments, **options)

    monkeypatch.setattr("bayes_r0.workflows.calibration.fit", failing_once)
    first = run()
    assert first.summary().loc["X", ["surveys", "failed"]].tolist() == [4, 1]
    assert first.summary().loc["X", "coverage"] <= 0.75 and "on purpose" in repr(first) and first.plot().axes
    assert run().summary().loc["X", "failed"] == 0 and len(calls) == 5


@pytest.mark.slow
def test_a_small_calibration():
    summary = br.calibrate(JOBS["q"], design(20), surveys=60, draws=400, chains=2, target_accept=0.9).summary().loc["X"]
    assert summary["failed"] == 0 and summary["rank_p"] > 0.01 and summary["coverage_p"] > 0.01
