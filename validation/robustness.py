"""Farrington et al.'s study of a misspecified contact matrix: python -m validation.robustness"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayes_r0 as br
from bayes_r0.progress import wants_progress
from bayes_r0.sampling.draws import at_draws
from bayes_r0.sampling.maximum import maximise
from bayes_r0.storage.codec import fingerprint
from bayes_r0.workflows.resumable import run_resumably

from . import sources
from .pages import RESULTS, table, write_page

TRUE_R0, BREAKS, SIZES = 3.02, np.arange(0, 81, 5), (100, 500, 1000)
POPULATION = br.Population.stationary(50e6, 80)
BASELINE = br.PiecewiseFoi(BREAKS)


def scenarios() -> dict[int, tuple[str, br.ContactMatrix]]:
    """What is assumed in each scenario. The first is the truth, and random errors are drawn once."""
    c = sources.diaries("United Kingdom").matrix(BREAKS, POPULATION).per_person(POPULATION)
    (i, j), e = np.indices(c.shape), np.random.default_rng(0).uniform(size=(5, *c.shape))
    children, near = np.maximum(i, j) < 2, abs(i - j) <= 1
    assumed = {
        "no error": c,
        "c + U(0, 0.5)": c + e[0] / 2,
        "c × (1 + U(0, 2))": c * (1 + 2 * e[1]),
        "c / (1 + U(0, 0.5))": c / (1 + e[2] / 2),
        "c / (1 + U(0, 2))": c / (1 + 2 * e[3]),
        "c / (1 − U(0, 0.5))": c / (1 - e[4] / 2),
        "all doubled": 2 * c,
        "diagonal doubled": c * (1 + (i == j)),
        "under 10 halved": c / (1 + children),
        "under 10 doubled": c * (1 + children),
        "three diagonals + 2": c + 2 * near,
        "three diagonals halved": c / (1 + near),
    }
    return {
        number: (name, br.ContactMatrix(values, BREAKS, unit="per_person", rows="participant"))
        for number, (name, values) in enumerate(assumed.items(), 1)
    }


def one_survey(matrices: dict[int, br.ContactMatrix], n: int, seed: int, posterior: bool) -> list[dict[str, Any]]:
    """Both methods under every matrix. The fitted force of infection does not depend on the matrix."""
    study = br.Study(br.Serology.design(range(80), n, age_is="completed"), POPULATION, br.Infection("X", 7))
    truth = br.ConstantQ(matrices[1])
    study = study.with_serology(br.simulate(truth, study, {"q": truth.q_for(TRUE_R0, study)}, seed=1000 * n + seed))
    options = {"seed": seed, "cores": 1, "ml": False, "progress": False}
    foi = maximise(BASELINE.assemble(study), starts=2)
    sampled = br.fit(br.Eigenfunction(matrices[1], BASELINE), study, **options) if posterior else None
    rows = []
    for number, matrix in matrices.items():
        q, assembled = br.ConstantQ(matrix), br.Eigenfunction(matrix, BASELINE).assemble(study)
        best = at_draws(assembled, [assembled.model["R0"]], {"rate": foi.values["rate"][None]})[0][0]
        found: dict[str, dict[str, Any]] = {
            "Q": {"r0": float(maximise(q.assemble(study), starts=1).values["R0"])},
            "E": {"r0": float(best)},
        }
        if sampled:
            fit, rates = br.fit(q, study, **options), {"rate": sampled.draws.flat()["rate"]}
            for method, each, draws in (
                ("Q", fit, fit.r0_draws()),
                ("E", sampled, at_draws(assembled, [assembled.model["R0"]], rates)[0]),
            ):
                r0 = br.Estimate.of(draws)
                found[method] |= {"covers": r0.lower <= TRUE_R0 <= r0.upper, "converged": each.converged}
                codes = {caution.code for caution in each.warnings}
                found[method]["misfit"] = "misfit" in codes
                if number == 1:
                    found[method]["prior"] = "prior" in codes
        rows += [{"scenario": number, "method": method, "n": n, **values} for method, values in found.items()]
    return rows


def run(surveys: int = 100, sizes: tuple[int, ...] = SIZES, posterior: bool = True) -> pd.DataFrame:
    """One row for each survey, scenario and method. Posteriors are sampled at the first size only."""
    matrices = {number: matrix for number, (_, matrix) in scenarios().items()}
    sampled = {n: posterior and n == sizes[0] for n in sizes}
    tasks = {(n, k, sampled[n]): partial(one_survey, matrices, n, k, sampled[n]) for n in sizes for k in range(surveys)}
    results = run_resumably(
        tasks, RESULTS / "robustness", fingerprint((br.__version__, matrices)), progress=wants_progress(None)
    )
    if failed := {name: x for name, x in results.items() if isinstance(x, dict)}:
        raise RuntimeError(f"{len(failed)} surveys failed, so no table was made: {failed}")
    return pd.DataFrame([row for rows in results.values() for row in rows])


def main() -> None:
    results, names, rows, opposite = run(), scenarios(), [], []
    for (number, method), x in results.groupby(["scenario", "method"], sort=False):
        row = {"Scenario": f"{number}. {names[number][0]}" * (method == "Q"), "Method": method}
        row |= {f"n = {n}": f"{r0.mean() - TRUE_R0:+.3f} ({r0.std():.3f})" for n, r0 in x.groupby("n")["r0"]}
        paper = np.reshape(sources.ROBUSTNESS[number], (2, 3))[int(method == "E")]
        own = x.loc[x["n"] == SIZES[-1], "r0"].mean() - TRUE_R0
        if own * paper[-1] < 0 and min(abs(own), abs(paper[-1])) > 0.05:
            opposite.append(f"{method} in scenario {number}")
        row["Paper's bias"] = ", ".join(f"{bias:+.2f}" for bias in paper)
        rows.append(
            row | {name.title(): f"{x[name].dropna().astype(bool).mean():.0%}" for name in ("covers", "misfit")}
        )
    converged = results["converged"].dropna().astype(bool)
    before = f"""
This repeats the simulation study of Farrington, Unkel and Anaya-Izquierdo. Sera come from a known matrix with
R0 = {TRUE_R0}, and are analysed with a wrong one, by the q-factor (Q) and eigenfunction (E) methods. There are 100
surveys of each size, with n sera at each year of age from 0 to 79, and all scenarios share them.

**The matrix is not the paper's**, which is not public. It is POLYMOD's for the UK: all contacts, unweighted, in 16
five-year classes, reciprocal with equal class sizes. Scenarios 2 to 6 also depend on their one random draw, so
compare them with the paper only in size. E fits one force of infection for each class.

Cells are the bias of the ML estimate, and its standard deviation over surveys. The paper's biases are for the same
three sizes. The last two columns are for n = {SIZES[0]}: how often the 95% posterior interval covers the true R0, and
how often the fit warns of misfit. Of those {len(converged):,} posteriors, {(~converged).sum()} did not converge.
"""
    warned = results.dropna(subset="prior").astype({"prior": bool}).groupby("method")["prior"].mean()
    after = f"""
Neither method allows for a wrong matrix, and a good fit to the sera does not show that the matrix is right.
[`assess`](assess.md) does allow for one.

Here E's rates follow a random walk from one class to the next, which is its default. Independent priors on the many
adult rates, about which the sera say little, would pull R0 up. In scenario 1, {warned["E"]:.0%} of the E fits carry
the warning `prior`, and {warned["Q"]:.0%} of the Q fits. E still leans a little high there, and covers a little less
than it should: the true rates fall steeply after age 45, and the walk expects them to stay level.

The sign of the bias differs from the paper's for {", ".join(opposite)}. That counts biases above 0.05 on both
sides, at the largest size. Scenarios 2 to 6 depend on a random draw. In scenario 8, the effect of doubling the diagonal
depends on how assortative the matrix already is, so neither study's signs carry over to other matrices.
"""
    write_page(
        "robustness.md",
        "Robustness to a wrong contact matrix",
        "python -m validation.robustness",
        before,
        table(rows),
        after,
    )


if __name__ == "__main__":
    main()
