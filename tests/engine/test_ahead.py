import subprocess
import sys

import numba
import pytest

from bayes_r0.engine import ahead


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(ahead, "available_cores", lambda: 2)


def test_the_second_process_fills_the_cache_that_this_one_reads(two_cores, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    second = ahead.Ahead()
    second.begin()
    second.finish()
    assert second.process.returncode == 0
    # A fresh routine, since the package's own may have been loaded already.
    program = ahead._PROGRAM + "print(run._compiled.cache_hits)"
    command = [sys.executable, "-c", program, second.process.args[-1]]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "1"


@pytest.mark.parametrize("executable", ["", "/no/such/python", "/opt/a-host-application"])
def test_without_a_python_to_start_nothing_is_started(two_cores, monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    second = ahead.Ahead()
    second.begin()
    second.finish()
    assert second.process is None


def test_a_process_that_hangs_is_stopped_and_none_follows_it(two_cores, monkeypatch):
    monkeypatch.setattr(ahead, "_PROGRAM", "import time; time.sleep(600)")
    monkeypatch.setattr(ahead, "PATIENCE", 0.1)
    second = ahead.Ahead()
    second.begin()
    first = second.process
    second.finish()
    second.begin()
    assert second.process is first and first.returncode not in (None, 0)
