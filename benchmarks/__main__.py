"""Runs every measurement in turn, and writes docs/benchmarks.md. Leave the machine otherwise idle."""

import json
import os
import subprocess
import sys
import tempfile

from validation.pages import ROOT, table, write_page

CONSTANT, SIRS = "belgium-vzv/C3", "belgium-b19-vzv/two-component-SIRS"
ESTIMATORS = {
    "Constant q (C3)": CONSTANT,
    "Age-dependent q (M2)": "goeyvaerts/M2",
    "WAIFW from β (W4)": "goeyvaerts/W4",
    "WAIFW from a curve (W4)": "van-effelterre/W4",
    "Eigenfunction": "Eigenfunction",
    "Mean age": "MeanAge",
    "Shared gamma, SIR": "belgium-b19-vzv/gamma-SIR",
    "Two components, SIRS": SIRS,
}
PEOPLE = (10_000, 100_000, 1_000_000)
LARGE = {
    "titres": ("designs", "Fitting titres"),
    "clusters": ("designs", "Fitting weighted people in clusters of 100"),
    "sera": ("reading", "Reading sera"),
    "contacts": ("reading", "Reading contacts"),
}


def measure(*case: object, **environment: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.cases", *map(str, case)]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    print(*case, done.stdout.splitlines()[-1], flush=True)
    return json.loads(done.stdout.splitlines()[-1])


def by_estimator() -> dict[str, dict[str, float]]:
    found = {}
    for title, name in ESTIMATORS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold = measure("compiling", name, NUMBA_CACHE_DIR=cache)
            found[title] = measure("estimator", name, NUMBA_CACHE_DIR=cache) | {"cold": cold["compile"]}
    return found


def recommended(unit: float, warm_fit: float) -> str:
    """The four analyses that a user waits for, in units of `unit` seconds, and where their time goes."""
    with tempfile.TemporaryDirectory() as cache:
        cold = measure("whole_fit", CONSTANT, NUMBA_CACHE_DIR=cache)
    assessment, sirs, diaries = measure("assessment"), measure("whole_fit", SIRS), measure("diaries")
    cold |= {"compiling": cold["seconds"] - warm_fit, "fitting": warm_fit}
    fit = {"build": "building", "sampling": "sampling", "post-processing": "checks", "ml": "ML"}
    cases = {
        "`assess` on Belgian varicella, nine rows": (assessment, 6, fit | {"rest": "LOO, curves and the steady state"}),
        "Two-component SIRS, with ML and checks": (sirs, 10, fit),
        "Diaries to R0 with the smooth surface": (
            diaries,
            8,
            {"reading": "reading the file", "surface": "sampling the surface", "fitting": "R0 under 1,000 matrices"},
        ),
        "The first fit of constant q, with an empty cache": (
            cold,
            4.5,
            {"compiling": "compiling", "fitting": "the fit"},
        ),
    }
    return table(
        {
            "Analysis": name,
            "Seconds": f"{x['seconds']:.1f}",
            "Units": f"{x['seconds'] / unit:.1f}",
            "Aim": f"{aim} or less",
            "ESS of R0": f"{x['ess']:,.0f}",
            "GB": f"{x['memory']:.2f}",
            "Where the time goes": ", ".join(
                f"{label} {x[key] / sum(x[each] for each in stages):.0%}" for key, label in stages.items()
            ),
        }
        for name, (x, aim, stages) in cases.items()
    )


def main() -> None:
    measure("warm_cache")
    c3, bootstrap, scan = measure("repeated"), measure("baseline", "bootstrap"), measure("baseline", "scan")
    waits, each = recommended(scan["sampling"], c3["first"]), by_estimator()
    sizes = {(n, kind): measure("scaling", n, kind) for kind in ("completed", "exact") for n in PEOPLE}
    large = {(n, kind): measure(case, n, kind) for kind, (case, _) in LARGE.items() for n in PEOPLE[::2]}
    impact = measure("impact")
    gamma = each["Shared gamma, SIR"]["sampling"] / scan["sampling"]
    ratios = {
        "C3's effective draws a second, over the `scan` model's": (
            c3["ess_per_second"] / scan["ess_per_second"],
            "5 or more",
        ),
        "The bootstrap's time, over a second `fit` on new data": (bootstrap["seconds"] / c3["second"], "25 or more"),
        "The first `fit` in a process with a warm cache, over the second": (c3["first"] / c3["second"], "4 or less"),
        "Sampling shared gamma SIR, over sampling the `scan` model": (gamma, "5 or less"),
        "`impact` on every draw of C3, over the same": (impact["seconds"] / scan["sampling"], "1 or less"),
        "A million sera in whole years, over ten thousand": (
            sizes[PEOPLE[2], "completed"]["seconds"] / sizes[PEOPLE[0], "completed"]["seconds"],
            "2 or less",
        ),
    }
    columns = {
        "Import": "import",
        "Cold compile": "cold",
        "Warm compile": "compile",
        "Build": "build",
        "Sampling": "sampling",
        "Checks": "post-processing",
        "ML": "ml",
    }
    rows = [
        {
            "Estimator": title,
            **{name: f"{x[key]:.2f}" for name, key in columns.items()},
            "ESS/s": f"{x['ess_per_second']:,.0f}",
            "GB": f"{x['memory']:.2f}",
        }
        for title, x in each.items()
    ]
    scaling = [
        {
            "Sera": f"{n:,}",
            **{
                f"{kind.title()} ages": f"{sizes[n, kind]['seconds']:.1f} s, {sizes[n, kind]['memory']:.2f} GB"
                for kind in ("completed", "exact")
            },
        }
        for n in PEOPLE
    ]
    others = [
        {"Task": title}
        | {f"{n:,} rows": "{seconds:.1f} s, {memory:.2f} GB".format(**large[n, kind]) for n in PEOPLE[::2]}
        for kind, (_, title) in LARGE.items()
    ]
    text = f"""
All figures are from one run, each in a fresh process, with default settings: 4 chains of 1,000 draws. Times leave out
importing the package. One unit is the time to sample the `scan` baseline, {scan["sampling"]:.1f} s here.

## The analyses that you wait for

{waits}

ESS is the effective sample size: the lower of its bulk and tail values, and for `assess` that of its worst row.
Sampling includes the [pilot run and the reweighting](internals.md#approximations-and-their-checks). Most of it is
solving the equilibrium, which each step of the sampler needs anew.

## Other aims

{table({"Ratio": name, "Measured": f"{value:.1f}", "Aim": aim} for name, (value, aim) in ratios.items())}

A second `fit` is so short that much of it is Python building the model and its checks. Its ratio to the bootstrap
therefore varies from one machine and run to the next, and can fall short of the aim.

## C3 and the baselines

- **`fit`**, with ML and all checks: {c3["first"]:.2f} s for the first in a process, and {c3["second"]:.2f} s for the second, on new data
  (median of five: {c3["later"]:.2f} s). Sampling gives {c3["ess_per_second"]:,.0f} effective draws of R0 a second, as the median of three seeds.
- **`scan`**: the same model in plain PyMC, under nutpie with the same settings. It iterates {scan["steps"]} times, which reaches
  1e-8 at the ML fit. It compiles in {scan["compile"]:.0f} s and samples in {scan["sampling"]:.1f} s, for {scan["ess_per_second"]:,.0f} effective draws a second,
  as medians of three seeds. Its median R0 is {scan["r0"]:.2f}.
- **Bootstrap**: a NumPy and SciPy ML fit (R0 {bootstrap["r0"]:.2f}) takes {bootstrap["seconds"]:.0f} s for 1,000 replicates, one after another.
  That is scaled from {bootstrap["timed"]} timed replicates.

## Each estimator

Times are seconds, on the real data of `models/`. Compile time is what a first tiny fit costs beyond a second one, with
an empty (cold) or filled (warm) cache. The cache serves all estimators and data. Sampling includes any automatic
repeat, and GB is the warm process's peak memory.

{table(rows)}

## Large surveys

Two fits (C3 and M2) and their comparison by LOO, on simulated sera. The time leaves out reading.

{table(scaling)}

One fit of C3 to other kinds of survey, and the readers on CSV files:

{table(others)}

[Internals](internals.md) explains where the speed comes from.
"""
    write_page("benchmarks.md", "Speed and memory", "python -m benchmarks", text)


if __name__ == "__main__":
    main()
