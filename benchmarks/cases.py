"""One measurement, in a process of its own: python -m benchmarks.cases NAME ARGUMENT..."""

import json
import resource
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

BEGAN = perf_counter()

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

import bayes_r0 as br  # noqa: E402
from validation import sources  # noqa: E402

from . import baselines  # noqa: E402

IMPORT_SECONDS = perf_counter() - BEGAN


def _model(name: str) -> tuple[br.Estimator, br.Study]:
    if name in ("Eigenfunction", "MeanAge"):
        constant, study = sources.model("belgium-vzv", "C3")
        return br.Eigenfunction(constant.contacts) if name == "Eigenfunction" else br.MeanAge(), study
    return sources.model(*name.split("/"))


def _timed(action: Any, *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = perf_counter()
    result = action(*arguments, **options)
    return perf_counter() - began, result


def compiling(name: str) -> dict[str, float]:
    """What a first, tiny fit costs beyond a second one."""
    model = _model(name)
    first, second = (
        _timed(br.fit, *model, seed=1, draws=10, tune=20, chains=1, target_accept=0.8, ml=False)[0] for _ in "12"
    )
    return {"compile": first - second}


def warm_cache() -> dict[str, float]:
    """Compile all that the other cases use."""
    (model, study), few = _model("belgium-vzv/C3"), {"seed": 1, "draws": 10, "tune": 20, "target_accept": 0.8}
    br.assess(study, model.contacts, **few)
    br.fit(*_model("belgium-b19-vzv/two-component-SIRS"), **few)
    br.estimate_contacts(br.simulate_diaries(model.contacts, study.population, 300, seed=1), study.population, **few)
    return {}


def estimator(name: str) -> dict[str, float]:
    loading = compiling(name)
    fit = br.fit(*_model(name), seed=1)
    return loading | fit.timings | {"ess_per_second": fit.diagnostics.r0_ess_bulk / fit.timings["sampling"]}


def repeated() -> dict[str, float]:
    """The first fit of C3 in a process, then fits to five new surveys like the real one."""
    model, study = sources.model("belgium-vzv", "C3")
    first, fit = _timed(br.fit, model, study, seed=1)
    surveys = [study.with_serology(br.simulate(model, study, fit.ml.params, seed=seed)) for seed in range(5)]
    later = [_timed(br.fit, model, each, seed=1)[0] for each in surveys]
    real = [fit, *(br.fit(model, study, seed=seed) for seed in (2, 3))]
    rates = [x.diagnostics.r0_ess_bulk / x.timings["sampling"] for x in real]
    return {
        "first": first,
        "second": later[0],
        "later": float(np.median(later)),
        "ess_per_second": float(np.median(rates)),
    }


def scaling(people: str, age_is: str) -> dict[str, float]:
    """Fit C3 and M2 and compare them, on sera simulated from C3."""
    compiling("belgium-vzv/C3")
    (model, study), rng, n = sources.model("belgium-vzv", "C3"), np.random.default_rng(1), int(people)
    truth, ages = br.evaluate(model, study, {"q": 0.17}), rng.uniform(1, 40, n)
    hazard = np.interp(ages, truth["breaks"], np.r_[0, np.cumsum(truth["foi"] * np.diff(truth["breaks"]))])
    ends = (ages, ages) if age_is == "exact" else (np.floor(ages), np.floor(ages) + 1)
    sera = br.Serology.from_rows(*ends, rng.exponential(size=n) < hazard, np.ones(n))
    began, study = perf_counter(), study.with_serology(sera)
    br.compare(
        {
            "C3": br.fit(model, study, seed=1),
            "M2": br.fit(br.AgeDependentQ(model.contacts, "M2", cut=12), study, seed=1),
        }
    )
    return {"seconds": perf_counter() - began}


def designs(people: str, kind: str) -> dict[str, float]:
    """One fit of C3 to people with titres, or with weights in clusters of a hundred."""
    compiling("belgium-vzv/C3")
    (model, study), rng, n = sources.model("belgium-vzv", "C3"), np.random.default_rng(1), int(people)
    truth, ages = br.evaluate(model, study, {"q": 0.17}), rng.uniform(1, 40, n)
    hazard = np.interp(ages, truth["breaks"], np.r_[0, np.cumsum(truth["foi"] * np.diff(truth["breaks"]))])
    rows = pd.DataFrame({"age": ages, "igg": rng.exponential(size=n) < hazard, "cluster": np.arange(n) // 100})
    rows["weight"] = rng.lognormal(0, 0.4, n)
    rows["titre"] = np.exp(np.where(rows["igg"], rng.normal(6, 1, n), rng.normal(2.3, 0.7, n)))
    options = {"titre": "titre"} if kind == "titres" else {"result": "igg", "weight": "weight", "cluster": "cluster"}
    return {"seconds": _timed(br.fit, model, study.with_serology(br.read_serology(rows, **options)), seed=1)[0]}


def reading(rows: str, kind: str) -> dict[str, float]:
    """Read a CSV file of sera, or of contacts with twenty in each diary."""
    rng, n = np.random.default_rng(1), int(rows)
    with tempfile.TemporaryDirectory() as name:
        first, second = Path(name, "people.csv"), Path(name, "contacts.csv")
        if kind == "sera":
            pd.DataFrame({"age": rng.uniform(1, 80, n).round(2), "igg": rng.choice(["pos", "neg"], n)}).to_csv(first)
            return {"seconds": _timed(br.read_serology, first, result="igg")[0]}
        pd.DataFrame({"part_id": np.arange(n // 20), "part_age": rng.integers(0, 80, n // 20)}).to_csv(first)
        pd.DataFrame({"part_id": np.arange(n) // 20, "cnt_age_exact": rng.integers(0, 80, n)}).to_csv(second)
        return {"seconds": _timed(br.read_contact_survey, first, second)[0]}


def impact() -> dict[str, float]:
    """Two doses that wane and leave the infection endemic, on every draw of C3."""
    fit = br.fit(*sources.model("belgium-vzv", "C3"), seed=1)
    programme = br.Programme([br.Dose(1.25, 0.7, 0.85), br.Dose(5, 0.6, 0.95)], waning=0.01)
    fit.impact(programme, draws=1)
    return {"seconds": _timed(fit.impact, programme)[0]}


def _ess(fit: br.Fit) -> float:
    return min(fit.diagnostics.r0_ess_bulk, fit.diagnostics.r0_ess_tail)


def _stages(*fits: br.Fit) -> dict[str, float]:
    return {stage: sum(fit.timings[stage] for fit in fits) for stage in fits[0].timings}


def assessment() -> dict[str, float]:
    """Its rows overlap, so the stages are timed in a second run on one core."""
    model, study = sources.model("belgium-vzv", "C3")
    seconds, result = _timed(br.assess, study, model.contacts, seed=1)
    alone, again = _timed(br.assess, study, model.contacts, seed=1, cores=1)
    stages = _stages(*again.fits.values())
    least = min(_ess(fit) for fit in result.fits.values())
    return {"seconds": seconds, "ess": least, **stages, "rest": alone - sum(stages.values())}


def whole_fit(name: str) -> dict[str, float]:
    """One fit with ML and all checks, as the first in its process."""
    model = _model(name)
    seconds, fit = _timed(br.fit, *model, seed=1)
    return {"seconds": seconds, "ess": _ess(fit), **_stages(fit)}


def diaries() -> dict[str, float]:
    study = sources.spec("belgium-vzv").study
    reading, survey = _timed(lambda: sources.diaries().filter(physical=True, min_minutes=15))
    surface, contacts = _timed(br.estimate_contacts, survey, study.population, seed=1)
    fitting, fit = _timed(br.fit, br.ConstantQ(contacts), study, seed=1)
    stages = {"reading": reading, "surface": surface, "fitting": fitting}
    return {"seconds": sum(stages.values()), "ess": _ess(fit), **stages}


def baseline(name: str) -> dict[str, float]:
    model, study = sources.model("belgium-vzv", "C3")
    return {"scan": baselines.scan, "bootstrap": baselines.bootstrap}[name](baselines.Plain.of(model.contacts, study))


if __name__ == "__main__":
    cases = (
        compiling,
        warm_cache,
        estimator,
        repeated,
        scaling,
        designs,
        reading,
        impact,
        assessment,
        whole_fit,
        diaries,
        baseline,
    )
    case = {x.__name__: x for x in cases}[sys.argv[1]]
    found = case(*sys.argv[2:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({**found, "import": IMPORT_SECONDS, "memory": peak / 1e9}))
