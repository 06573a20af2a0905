"""Does `assess` cover R0 when the matrix is borrowed and the test imperfect? python -m validation.stress"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayes_r0 as br
from bayes_r0.checks.equilibrium import LEAST_GAIN
from bayes_r0.estimators.flexible_q import DEFAULT_SPREAD
from bayes_r0.progress import wants_progress
from bayes_r0.storage.codec import fingerprint
from bayes_r0.transmission.departures import deviation_factor, pair_numbers
from bayes_r0.transmission.eigen import left_eigenvector
from bayes_r0.workflows.assessing import equilibrium_tests, with_uncertain_test
from bayes_r0.workflows.resumable import run_resumably

from . import sources
from .pages import RESULTS, table, write_page

# Seeds below 10,000 are for trying things out, so that the published surveys play no part in any choice.
FIRST_SEED, BREAKS = 10_000, np.r_[np.arange(0, 76, 5), np.inf]
REPEATS, SENSITIVITIES = 2, (1.0, 0.98)
YOUNGER = ("Kenya", "Zimbabwe", "Uganda", "Senegal", "India", "Viet Nam", "Cambodia", "China")
CONTACTS: dict[str, dict[str, Any]] = {
    "all": {},
    "physical": {"physical": True},
    "physical, over 15 minutes": {"physical": True, "min_minutes": 15},
    "over an hour": {"min_minutes": 60},
}


def distance(a: np.ndarray, b: np.ndarray, sizes: np.ndarray) -> float:
    """The sd of the log ratios of two per-capita matrices, weighted by each cell's influence on the first's R0."""
    matrix, both = sizes[:, None] * a, (a > 0) & (b > 0)
    weights = left_eigenvector.evaluate(matrix)[:, None] * matrix * left_eigenvector.evaluate(matrix.T)
    return float(np.sqrt(np.cov(np.log(a[both] / b[both]), aweights=weights[both], ddof=0)))


def matrices() -> dict[tuple[str, str], br.ContactMatrix]:
    """Each country's diaries under each definition of a contact, and its synthetic matrix, per person."""
    found = {}
    for country in sources.COUNTRIES:
        diaries, population = sources.diaries(country), br.Population.of_country(country, 2010)
        found[country, "synthetic"] = br.ContactMatrix.of_country(country)
        for name, options in CONTACTS.items():
            found[country, name] = diaries.filter(**options).matrix(BREAKS, population).changed(population=None)
    return found


def simulated(truth: br.ContactMatrix, country: str, sensitivity: float, seed: int) -> tuple[br.Study, float]:
    """The study as the analyst has it, and its true R0."""
    rng, population = np.random.default_rng(seed), br.Population.of_country(country, 2010)
    r0, design = (
        float(np.exp(rng.uniform(np.log(3), np.log(15)))),
        br.Serology.design(range(1, 41), 60, age_is="completed"),
    )
    real, model = br.Study(design, population, br.Infection("X", 7, 0.5, sensitivity=sensitivity)), br.ConstantQ(truth)
    sera = br.simulate(model, real, {"q": model.q_for(r0, real)}, seed=seed)
    return br.Study(sera, population, br.Infection("X", 7, 0.5)), r0


def one_survey(truth: br.ContactMatrix, used: br.ContactMatrix, country: str, sensitivity: float, seed: int) -> dict:
    study, r0 = simulated(truth, country, sensitivity, seed)
    result, found = br.assess(study, used, seed=seed, rows=[], cores=1, progress=False), {"truth": r0}
    found |= {"gain": result.equilibrium[0].gain, "equilibrium": result.equilibrium[0].found}
    for name, each in (("assess", result), ("constant", result.fits["constant q"])):
        x = br.Estimate.of(each.r0_draws())
        found |= {f"{name} covers": x.lower <= r0 <= x.upper, f"{name} width": (x.upper / x.lower) ** 0.5}
        found |= {
            f"{name} warns": bool(each.warnings),
            f"{name} error": x.median / r0 - 1,
            f"{name} converged": each.converged,
        }
    return found


def european(every: Mapping[tuple[str, str], br.ContactMatrix]) -> Iterator[tuple[dict[str, Any], tuple]]:
    """Each survey's settings, and the arguments of `one_survey` but its seed."""
    rng = np.random.default_rng(0)
    cells = product(range(REPEATS), sources.COUNTRIES, CONTACTS, ("synthetic", "another country's"), SENSITIVITIES)
    for _, country, contact, source, sensitivity in cells:
        other = str(rng.choice([x for x in sources.COUNTRIES if x != country]))
        used = every[country, "synthetic"] if source == "synthetic" else every[other, "all"]
        plan = {"contact": contact, "source": source, "sensitivity": sensitivity}
        yield plan, (every[country, contact], used, country, sensitivity)


def younger(every: Mapping[tuple[str, str], br.ContactMatrix]) -> Iterator[tuple[dict[str, Any], tuple]]:
    """The same, where a European country's per-capita rates are the truth in an African or Asian population."""
    rng = np.random.default_rng(1)
    for country, contact, sensitivity in product(YOUNGER, CONTACTS, SENSITIVITIES):
        origin = str(rng.choice(sources.COUNTRIES))
        truth = every[origin, contact].changed(population=br.Population.of_country(origin, 2010))
        yield {"source": "younger"}, (truth, br.ContactMatrix.of_country(country), country, sensitivity)


def run(every: Mapping[tuple[str, str], br.ContactMatrix]) -> pd.DataFrame:
    surveys = dict(enumerate([*european(every), *younger(every)], FIRST_SEED))
    tasks = {seed: partial(one_survey, *arguments, seed) for seed, (_, arguments) in surveys.items()}
    found = run_resumably(
        tasks, RESULTS / "stress", fingerprint((br.__version__, every)), progress=wants_progress(None)
    )
    if failed := {seed: x for seed, x in found.items() if "error" in x}:
        raise RuntimeError(f"{len(failed)} surveys failed, so no table was made: {failed}")
    return pd.DataFrame([plan | found[seed] for seed, (plan, _) in surveys.items()])


def summary(name: str, x: pd.DataFrame) -> dict[str, Any]:
    return {
        "Surveys": f"{name} ({len(x)})",
        "`assess` covers": f"{x['assess covers'].mean():.1%}",
        "Its width": f"{x['assess width'].median():.2f}",
        "Its bias": f"{x['assess error'].median():+.0%}",
        "`equilibrium`": f"{x['equilibrium'].mean():.1%}",
        "Constant q covers": f"{x['constant covers'].mean():.1%}",
        "Width": f"{x['constant width'].median():.2f}",
        "Misses with no warning": f"{(~x['constant covers'] & ~x['constant warns']).mean():.1%}",
    }


def distances(every: Mapping[tuple[str, str], br.ContactMatrix]) -> str:
    rng, found = np.random.default_rng(0), dict[str, list[float]]()
    pair = pair_numbers(16)
    for country in sources.COUNTRIES:
        population = br.Population.of_country(country, 2010)
        rates, sizes = {key: x.per_capita(population) for key, x in every.items()}, population.sizes(BREAKS)
        for name in CONTACTS:
            own, deviations = rates[country, name], DEFAULT_SPREAD * deviation_factor(16) @ rng.normal(size=(136, 20))
            others = {
                "Another definition of a contact": [rates[country, x] for x in CONTACTS if x != name],
                "The synthetic matrix": [rates[country, "synthetic"]],
                "Another country's diaries": [rates[x, "all"] for x in sources.COUNTRIES if x != country],
                f"Draws of `FlexibleQ` at its default spread of {DEFAULT_SPREAD}": [
                    own * np.exp(x[pair]) for x in deviations.T
                ],
            }
            for kind, each in others.items():
                found.setdefault(kind, []).extend(distance(own, x, sizes) for x in each)
    return table(
        {
            "From a country's diaries to": kind,
            "Median": f"{np.median(x):.2f}",
            "5% to 95%": "{:.2f} to {:.2f}".format(*np.quantile(x, [0.05, 0.95])),
        }
        for kind, x in found.items()
    )


def real_surveys() -> str:
    rows = []
    for name, (study, contacts) in sources.equilibrium_cases().items():
        change = equilibrium_tests(with_uncertain_test(study), br.ConstantQ(contacts))[0]
        rows.append(
            {
                "Survey": name,
                "Gain": f"{change.gain:.1f}",
                "Years ago": f"{change.years_ago:g}",
                "After / before": f"{change.ratio:.2f}",
                "Warns": "yes" if change.found else "no",
            }
        )
    return table(rows)


def main() -> None:
    every = matrices()
    done = run(every)
    x, young = (done[(done["source"] == "younger") == side] for side in (False, True))
    missed = x.loc[~x["assess covers"], "assess error"]
    groups = {
        "All": x,
        **{f"{name.capitalize()} matrix": part for name, part in x.groupby("source")},
        **{f"Sensitivity {value:g}": part for value, part in x.groupby("sensitivity")},
        **{f"Contacts: {name}": part for name, part in x.groupby("contact")},
        "R0 below 7": x[x["truth"] < 7],
        "R0 of 7 or more": x[x["truth"] >= 7],
    }
    text = f"""
In each simulated survey, the true mixing is one POLYMOD country's diaries under one definition of a contact. The
analysis does not know it: it uses that country's synthetic matrix, or all the contacts of another country's diaries.
Nor is it told the test's sensitivity. Each survey has 60 people at every age from 1 to 40, in the country's own
population, and a true R0 between 3 and 15.

{table(summary(name, part) for name, part in groups.items())}

"Covers" is how often the 95% interval holds the true R0. The width is the median of √(upper / lower), so 1.5 means
"within a factor of 1.5". The bias is the median error of the posterior median. Of the headline fits,
{(~x["assess converged"]).sum()} did not converge, and they count as they stand.

**`assess` still leans high.** Of its {len(missed)} misses, {(missed > 0).sum()} were too high, which errs towards more vaccination. A matrix of
all contacts gives adults too large a part where only close contacts transmit. And a test that is doubted raises R0
when it is in fact perfect. So use close contacts if you have them, and state the test's accuracy if you know it.

## Outside Europe

All these diaries are European, and the synthetic matrices were built from them. Elsewhere a synthetic matrix is likely
to be further from the truth, so the row for another country's matrix is the better guide.

The row below tries only the younger populations of {", ".join(YOUNGER[:-1])} and {YOUNGER[-1]}.
The truth is a European country's per-capita rates, and the analysis uses the synthetic matrix. No diaries from Africa
or Asia were tried.

{table([summary("African and Asian populations", young)])}

## How far matrices are apart

The distance is the standard deviation of the log ratio of two matrices, with each cell weighted by its influence on
R0. The default spread matches the distance between countries, and is about twice that from a European country's
diaries to its synthetic matrix. The defaults were chosen with other simulated surveys of this kind in view, and were
fixed before the surveys above were drawn.

{distances(every)}

## The check of equilibrium

The warning needs a gain in log-likelihood above {LEAST_GAIN:g} from one step in transmission. The European
surveys above have no step, and their gain is at most {x["gain"].max():.1f}.

{real_surveys()}
"""
    write_page("stress.md", "Coverage with a wrong matrix and an imperfect test", "python -m validation.stress", text)


if __name__ == "__main__":
    main()
