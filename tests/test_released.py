"""What has been released keeps working, and the layout stays as it is described."""

import dataclasses
import graphlib
import inspect
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from helpers import FILES

import bayes_r0 as br
from bayes_r0.assembly.kit import Kit

RELEASED = [line for path in sorted(FILES.glob("released-*.txt")) for line in path.read_text("utf-8").splitlines()]


@pytest.mark.parametrize("line", RELEASED)
def test_released_names_and_signatures(line):
    (*path, name), arguments = line.partition("(")[0].split("."), line.partition("(")[2]
    owner = (Kit if path == ["Kit"] else getattr(br, path[0])) if path else br
    if name == "Kit" or (dataclasses.is_dataclass(owner) and name in [x.name for x in fields(owner)]):
        return
    found = getattr(owner, name)
    if not arguments:
        return
    before = inspect.signature(eval(f"lambda {arguments[:-1]}: 0", {"inf": np.inf})).parameters
    now = {key: x for key, x in inspect.signature(found).parameters.items() if key != "self"}
    positional = [key for key, x in before.items() if x.kind != x.KEYWORD_ONLY]
    assert [key for key, x in now.items() if x.kind != x.KEYWORD_ONLY][: len(positional)] == positional
    for key, x in before.items():
        assert x.default in (..., x.empty) or inspect.isfunction(now[key].default) or now[key].default == x.default
    added = [x for key, x in now.items() if key not in before and x.kind != x.VAR_KEYWORD]
    assert all(x.default is not x.empty for x in added)


def test_what_the_first_notebooks_use(contact_posterior):
    from bayes_r0.analysis.example_files import EXAMPLE

    assert (EXAMPLE / "simulated-sera.csv").is_file() and contact_posterior.pilot.tau > 0


def test_the_package_has_no_import_circle():
    import grimp

    graph = grimp.build_graph("bayes_r0", cache_dir=None)
    order = graphlib.TopologicalSorter({x: graph.find_modules_directly_imported_by(x) for x in graph.modules})
    assert len(list(order.static_order())) > 100


def test_readers_do_not_import_pymc():
    code = "import sys, bayes_r0 as br; br.read_serology, br.read_contact_survey, br.Study; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pymc", "numba", "matplotlib"} & set(loaded)
