"""Many fits at once."""

import hashlib
import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ..assembly.estimator import Estimator, check_estimator
from ..data.study import Study
from ..engine.settings import double_precision, one_blas_thread, untraced_graphs
from ..engine.turns import in_turns
from ..errors import InputError, R0Warning, check_seed, suggest
from ..results.fit import Fit
from ..storage.atomic import check_replaceable, prepare_folder
from ..storage.codec import fingerprint
from ..storage.netcdf import is_saved_result, saved_inputs
from ..text import printable
from ..versions import __version__
from .fitting import fit
from .loading import load
from .parallel import run_tasks, task_seed

_OVERLAPPING = 4  # fits at a time: enough that the cores always have chains to run


class Batch(dict[str, Fit]):
    """The finished fits by name. `failed` has the others' errors, and `reused` names those taken from files."""

    def __init__(self) -> None:
        super().__init__()
        self.failed: dict[str, str] = {}
        self.reused: list[str] = []

    def __repr__(self) -> str:
        lines = [f"{len(self)} fits ({len(self.reused)} reused): {', '.join(map(str, self))}"]
        return printable("\n".join([*lines, *(f"FAILED {name}: {error}" for name, error in self.failed.items())]))


def file_stem(name: object) -> str:
    """A safe file name. A digest keeps apart names that differ only in case or in unsafe characters."""
    text = str(name)
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60] or "fit"
    return f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def reusable(path: Path | None, inputs: str | None) -> Any:
    """What an earlier run saved at `path` from the same inputs, or None."""
    if path is None or inputs is None or saved_inputs(path) != inputs:
        return None
    try:
        return load(path)
    except InputError:
        return None


def error_text(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def check_fit_options(options: Mapping[str, Any]) -> None:
    known = list(inspect.signature(fit).parameters)[2:]
    for name in options:
        if name not in known:
            raise InputError(f"fit has no option {name!r}. {suggest(name, known)}")


def _one(estimator: Estimator, study: Study, options: Mapping[str, Any]) -> Fit:
    result = fit(estimator, study, **options)
    # Workers do this in parallel, so that the caller need not.
    result.loo()
    result.curves()
    return result


def fit_many(
    jobs: Mapping[str, Any],
    study: Study | None = None,
    *,
    seed: int = 0,
    executor: Any = None,
    workers: int | None = None,
    folder: str | PathLike[str] | None = None,
    on_done: Callable[[str, Fit | None], object] | None = None,
    overlap: bool = False,
    **options: Any,
) -> Batch:
    """Fit each of `jobs`: an estimator for `study`, an (estimator, study) pair, or that and a dict of options.

    `executor` is any `concurrent.futures` executor or a Dask client; by default, `workers` local processes.
    Each fit's seed comes from `seed` and its name, so results do not depend on the workers. With `folder`,
    each fit is saved as it finishes, and a rerun reuses those whose inputs are unchanged. `on_done` hears of
    each name with its fit, or None if it failed. With one worker, `overlap` lets a fit be built and checked
    while others sample. `options` go to `fit`.
    """
    if not isinstance(jobs, Mapping):
        raise InputError("jobs must map names to estimators, or to (estimator, study) pairs.")
    check_seed(seed)
    home, batch = None if folder is None else prepare_folder(folder), Batch()
    alone = executor is None and (workers == 1 or len(jobs) == 1)
    tasks, files, found = {}, {}, {}
    for name, job in jobs.items():
        estimator, own, *more = job if isinstance(job, tuple) and len(job) > 1 else (job, study)
        check_estimator(estimator)
        if not isinstance(own, Study):
            raise InputError(f"{name!r} has no study. Pass study=, or give each job as (estimator, study).")
        settings = {"seed": task_seed(seed, name), **options, **(more[0] if more else {})}
        check_fit_options(settings)
        decisive = sorted((key, value) for key, value in settings.items() if key not in ("cores", "progress"))
        path = home and home / f"{file_stem(name)}.nc"
        files[name] = path, fingerprint((__version__, estimator, own, decisive)) if home else None
        if (earlier := reusable(*files[name])) is not None:
            found[name] = earlier
            batch.reused.append(name)
        else:
            if path:
                check_replaceable(path, is_saved_result)
            tasks[name] = partial(
                _one, estimator, own, settings if alone else {"cores": 1, "progress": False, **settings}
            )
    outcomes = in_turns(tasks, _OVERLAPPING) if overlap and alone else run_tasks(tasks, executor, workers)
    # The fits' own settings of other libraries then change nothing, in whatever order they end.
    with one_blas_thread(), double_precision(), untraced_graphs(), closing(outcomes):
        for name, outcome in outcomes:
            path, inputs = files[name]
            if isinstance(outcome, Exception):
                batch.failed[name] = error_text(outcome)
            else:
                found[name] = outcome
                if path:
                    outcome.write(path, inputs or "")
            if on_done:
                on_done(name, found.get(name))
    batch.update((name, found[name]) for name in jobs if name in found)
    if batch.failed:
        warnings.warn(
            " ".join(f"The fit {name!r} failed: {text}" for name, text in batch.failed.items()), R0Warning, stacklevel=2
        )
    return batch
