"""Do the intervals cover with clusters, weights and titres? python -m validation.designs"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_r0 as br
from bayes_r0.analysis.example_files import EXAMPLE
from bayes_r0.errors import warning_codes
from bayes_r0.storage.codec import fingerprint
from bayes_r0.workflows.resumable import run_resumably

from .pages import RESULTS, table, write_page

TRUE_R0, SURVEYS, AGES = 6.0, 200, np.arange(1, 31)
CONTACTS = br.read_contact_matrix(
    EXAMPLE / "simulated-contacts.csv", unit="per_person", rows="participant", reciprocal=True
)
MODEL, POPULATION, INFECTION = br.ConstantQ(CONTACTS), br.Population.stationary(5e6, 80), br.Infection("X", 7, 0.5)
TITRES = {"negative_mean": 2.3, "negative_sd": 0.7, "positive_mean": 5.5, "positive_sd": 1.1}


def _study(sera: br.Serology) -> br.Study:
    return br.Study(sera, POPULATION, INFECTION)


def _result(sera: br.Serology, seed: int) -> list[float]:
    fit = br.fit(MODEL, _study(sera), seed=seed, cores=1, progress=False, ml=False)
    r0 = br.Estimate.of(fit.r0_draws())
    return [
        r0.lower <= TRUE_R0 <= r0.upper,
        r0.median / TRUE_R0 - 1,
        (r0.upper / r0.lower) ** 0.5,
        "misfit" in warning_codes(fit.warnings),
    ]


def villages(seed: int) -> dict[str, list[float]]:
    """A fifth of the people live where risk is higher, but half of the 40 villages that are sampled lie there."""
    rng, plan = np.random.default_rng(seed), _study(br.Serology.design(AGES, 1))
    truth = br.evaluate(MODEL, plan, {"q": MODEL.q_for(TRUE_R0, plan)})
    prevalence = -np.expm1(
        -np.interp(AGES, truth["breaks"], np.r_[0, np.cumsum(truth["foi"] * np.diff(truth["breaks"]))])
    )
    # Each stratum's shift on the probit scale is placed so that the population's prevalence is the model's.
    grid = np.linspace(-5, 5, 2001)
    level = np.interp(prevalence, 0.8 * special.ndtr(grid) + 0.2 * special.ndtr(grid + 0.6), grid)
    rows = pd.DataFrame(product(range(40), range(len(AGES))), columns=["village", "age"]).eval("high = village % 2")
    effect = 0.3 * rng.normal(size=40)[rows["village"]]
    chance = special.ndtr((level[rows["age"]] + 0.6 * rows["high"]) * np.sqrt(1 + 0.3**2) + effect)
    rows = rows.assign(age=AGES[rows["age"]], n=2, pos=rng.binomial(2, chance), weight=np.where(rows["high"], 0.2, 0.8))
    read = partial(br.read_serology, rows, positive="pos", total="n", age_is="exact")
    return {
        "Clusters, strata and weights, all given": _result(
            read(weight="weight", cluster="village", stratum="high"), seed
        ),
        "The same, with weights alone": _result(read(weight="weight"), seed),
        "The same, ignoring the design": _result(read(), seed),
    }


def titres(seed: int) -> dict[str, list[float]]:
    plan = _study(br.Serology.design(AGES, 30, titres=True))
    sera = br.simulate(MODEL, plan, {"q": MODEL.q_for(TRUE_R0, plan), **TITRES}, seed=seed)
    positive = sera.titres[:, 0, 0] > np.log(51)
    cut = br.Serology.from_rows(sera.lower, sera.upper, positive, sera.count)
    return {"Titres, with no cut-off": _result(sera, seed), "The same, cut at 50": _result(cut, seed)}


def main() -> None:
    tasks = {
        (make.__name__, k): partial(make, k)
        for make, n in ((villages, SURVEYS), (titres, SURVEYS // 2))
        for k in range(n)
    }
    found = run_resumably(tasks, RESULTS / "designs", fingerprint(br.__version__))
    if failed := {name: x for name, x in found.items() if "error" in x}:
        raise RuntimeError(f"{len(failed)} surveys failed, so no table was made: {failed}")
    rows = []
    for name in dict.fromkeys(name for each in found.values() for name in each):
        covers, bias, width, misfit = np.array([x[name] for x in found.values() if name in x], float).T
        rows.append(
            {
                "Analysis": name,
                "Surveys": len(covers),
                "Covers": f"{covers.mean():.1%}",
                "p": f"{stats.binomtest(int(covers.sum()), len(covers), 0.95).pvalue:.2f}",
                "Bias": f"{np.median(bias):+.1%}",
                "Width": f"{np.median(width):.2f}",
                "`misfit`": f"{misfit.mean():.1%}",
            }
        )
    text = f"""
Each survey is simulated from constant q with an R0 of {TRUE_R0:g}, and fitted with the right matrix. "Covers" is how often
the 95% interval holds that R0, and p is the binomial test of 95%. The width is the median of √(upper / lower).

{table(rows)}

The clustered survey has two people at each age from 1 to 30 in each of 40 villages, whose risks differ. Half of the
villages lie in a stratum of higher risk that holds a fifth of the population, which the weights correct for.

The survey of titres has 30 people at each of those ages. Log titres have a mean of {TITRES["negative_mean"]} among negatives
and {TITRES["positive_mean"]} among positives, with standard deviations of {TITRES["negative_sd"]} and {TITRES["positive_sd"]}.
"""
    write_page("designs.md", "Coverage with clusters, weights and titres", "python -m validation.designs", text)


if __name__ == "__main__":
    main()
