"""Compiles the interpreter in a second process, while this one compiles a model's kernels.

Numba compiles one function at a time in a process, and the two parts take about as long. The result comes back
through the disk cache, so if the second process fails in any way, the interpreter is simply compiled here.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numba

from .turns import available_cores

INTERPRETER = "bayes_r0.engine.machine"
PATIENCE = 60.0  # seconds
# An empty package stands in for `bayes_r0`, whose import of PyMC would take longer than the compiling.
_PROGRAM = f"""
import sys, types
sys.modules["bayes_r0"] = package = types.ModuleType("bayes_r0")
package.__path__ = sys.argv[1:]
from {INTERPRETER} import run
run.address
"""


class Ahead:
    """The second process, of which there is at most one."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        # Where Python is embedded, its executable may be the host application.
        self._wanted = Path(sys.executable or "").name.lower().startswith("python")

    def begin(self) -> None:
        wanted, self._wanted = self._wanted, False
        if not wanted or available_cores() < 2:
            return
        settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
        command, none = [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[1])], subprocess.DEVNULL
        with suppress(OSError):
            self.process = subprocess.Popen(command, stdin=none, stdout=none, stderr=none, env=os.environ | settings)

    def finish(self) -> None:
        self._wanted = False
        if self.process is not None:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(PATIENCE)
            self.process.kill()
            self.process.wait()


ahead = Ahead()
