"""Resumable simulation studies: each task's small result is a JSON file, named after its inputs."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

from ..progress import track
from ..storage.atomic import prepare_folder, write_text
from .batch import error_text, file_stem
from .parallel import Task, run_tasks


def run_resumably(
    tasks: Mapping[Any, Task],
    folder: str | PathLike[str] | None,
    inputs: str | None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> dict[Any, Any]:
    """Each task's result, or {"error": text} if it failed. Failures are not kept, so a rerun tries them again.

    `inputs` is a digest of all that the tasks depend on; without one, nothing is reused.
    """
    home = prepare_folder(folder) if folder is not None and inputs else None
    paths = {name: home / f"{str(inputs)[:12]}-{file_stem(name)}.json" for name in tasks} if home else {}
    results = {name: json.loads(path.read_text()) for name, path in paths.items() if path.is_file()}
    waiting = {name: task for name, task in tasks.items() if name not in results}
    for name, outcome in track(run_tasks(waiting, executor, workers), "Simulating", len(waiting), progress):
        failed = isinstance(outcome, Exception)
        results[name] = {"error": error_text(outcome)} if failed else outcome
        if home and not failed:
            write_text(paths[name], json.dumps(outcome))
    return {name: results[name] for name in tasks}
