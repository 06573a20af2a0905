"""Runs every measurement in turn, and writes docs/benchmarks.md. Leave the machine otherwise idle."""

import json
import os
import subprocess
import sys
import tempfile

from validation.pages import ROOT, table, write_page

ESTIMATORS = {
    "Constant q (C3)": "belgium-vzv/C3",
    "Age-dependent q (M2)": "goeyvaerts/M2",
    "WAIFW from β (W4)": "goeyvaerts/W4",
    "WAIFW from a curve (W4)": "van-effelterre/W4",
    "Eigenfunction": "Eigenfunction",
    "Mean age": "MeanAge",
    "Shared gamma, SIR": "belgium-b19-vzv/gamma-SIR",
    "Two components, SIRS": "belgium-b19-vzv/two-component-SIRS",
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


def main() -> None:
    measure("compiling", "belgium-vzv/C3")
    scan, bootstrap, c3 = measure("baseline", "scan"), measure("baseline", "bootstrap"), measure("repeated")
    each, diaries = by_estimator(), measure("diaries")
    sizes = {(n, kind): measure("scaling", n, kind) for kind in ("completed", "exact") for n in PEOPLE}
    large = {(n, kind): measure(case, n, kind) for kind, (case, _) in LARGE.items() for n in PEOPLE[::2]}
    impact, assessment = measure("impact"), measure("assessment")
    gamma, two = (each[name]["sampling"] / scan["sampling"] for name in list(ESTIMATORS)[-2:])
    ratios = {
        "C3's effective draws a second, over the `scan` model's": (
            c3["ess_per_second"] / scan["ess_per_second"],
            "5 or more",
        ),
        "The bootstrap's time, over a second `fit` on new data": (bootstrap["seconds"] / c3["second"], "25 or more"),
        "The first `fit` in a process with a warm cache, over the second": (c3["first"] / c3["second"], "4 or less"),
        "Sampling shared gamma SIR, over sampling the `scan` model": (gamma, "5 or less"),
        "Sampling two-component SIRS, over the same": (two, "60 or less"),
        "Diaries to R0 with the smooth surface, over the same": (diaries["seconds"] / scan["sampling"], "60 or less"),
        "`impact` on every draw of C3, over the same": (impact["seconds"] / scan["sampling"], "1 or less"),
        "The whole of `assess` on Belgian varicella, over the same": (
            assessment["seconds"] / scan["sampling"],
            "6 or less",
        ),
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
All figures are from one run, each in a fresh process, with default settings: 4 chains of 1,000 draws.

{table({"Ratio": name, "Measured": f"{value:.1f}", "Aim": aim} for name, (value, aim) in ratios.items())}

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

From the POLYMOD file to the Belgian R0 with the smooth surface takes {diaries["seconds"]:.0f} s and {diaries["memory"]:.2f} GB.
`assess` on Belgian varicella takes {assessment["seconds"]:.0f} s and {assessment["memory"]:.2f} GB, and `impact` takes {impact["seconds"]:.1f} s.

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
