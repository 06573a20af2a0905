"""Runs the notebooks and stores their outputs: python -m notebooks.execute [NOTEBOOK...]"""

import os
import sys
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
FEW_DRAWS = """
import functools, bayes_r0
for name in ("fit", "estimate_contacts", "adult_sera_check"):
    few = functools.partial(getattr(bayes_r0, name), draws=30, tune=60, chains=2, target_accept=0.8)
    setattr(bayes_r0, name, few)
bayes_r0.assess = functools.partial(bayes_r0.assess, rows=[], **few.keywords)
"""


def execute(path: Path, quick: bool = False) -> Any:
    """If `quick`, fits take few draws, and the cell tagged "parameters" asks for few replicates."""
    notebook = nbformat.read(path, 4)
    if quick:
        notebook.cells.insert(0, nbformat.v4.new_code_cell(FEW_DRAWS))
        for cell in notebook.cells:
            cell.source += "\nREPLICATES = 2" * ("parameters" in cell.metadata.get("tags", ()))
    client = NotebookClient(notebook, timeout=3600, record_timing=False, resources={"metadata": {"path": FOLDER}})
    return client.execute(env=os.environ | {"BAYES_R0_PROGRESS": "0"})


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        nbformat.write(execute(each), each)
        print(f"Ran {each.name}")
