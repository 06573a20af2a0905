"""Is contact-adjusted immunity covered, and are vaccinated sera recognised? python -m validation.immunity"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_r0 as br
from bayes_r0.checks.vaccinated import check_vaccinated
from bayes_r0.storage.codec import fingerprint
from bayes_r0.workflows.resumable import run_resumably

from .false_alarms import COUNTRIES
from .pages import RESULTS, table, write_page

SURVEYS, INFECTION = 120, br.Infection("X", 7, 0.5)


def setting(seed: int) -> tuple[np.random.Generator, br.Population, br.ContactMatrix]:
    country = COUNTRIES[seed % len(COUNTRIES)]
    return np.random.default_rng(seed), br.Population.of_country(country), br.ContactMatrix.of_country(country)


def susceptible(ages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Doses at ages 1 and 6, a few cohorts that were missed, and natural immunity from before the programme."""
    level = special.logit(rng.uniform(0.06, 0.25)) - rng.uniform(0, 0.8) * (ages >= 6)
    missed = rng.uniform(0, 1.2) * np.exp(-(((ages - rng.uniform(10, 30)) / 4) ** 2) / 2)
    natural = 1.5 * special.expit((ages - rng.uniform(30, 50)) / 3)
    return np.where(ages < 1, 0.9, special.expit(level + missed - natural))


def vaccinated_survey(seed: int) -> tuple[br.Study, br.ContactMatrix, float]:
    """The study, its contacts, and its true contact-adjusted immunity, found in steps of half a year."""
    rng, population, contacts = setting(seed)
    edges = np.arange(0.5, population.top + 0.25, 0.5)
    ages, people = edges[:-1] + 0.25, population.sizes(edges)
    s, group = susceptible(ages, rng), np.searchsorted(contacts.breaks, ages) - 1
    k = people[:, None] * contacts.per_capita(population)[np.ix_(group, group)]
    now, naive = (np.abs(np.linalg.eigvals(x)).max() for x in (s[:, None] * k, k))
    n, seen = int(rng.choice([5, 15, 50])), (ages > 1) & (ages < 60)
    rows = pd.DataFrame({"age": ages[seen], "pos": rng.binomial(n, 1 - s[seen]), "n": n})
    return br.Study(br.read_serology(rows, positive="pos", total="n"), population, INFECTION), contacts, 1 - now / naive


def one_survey(seed: int) -> list[float]:
    study, contacts, truth = vaccinated_survey(seed)
    fit = br.fit(br.Immunity(contacts), study, seed=seed, cores=1, progress=False, ml=False)
    r = br.Estimate.of(fit.immunity_draws("adjusted_immunity", None))
    return [
        bool(r.lower <= truth <= r.upper),
        r.median - truth,
        r.upper - r.lower,
        bool(fit.warnings),
        study.serology.n,
    ]


def looks_vaccinated(seed: int, youngest: int, sensitivity: float) -> bool:
    """Whether the warning fires on an unvaccinated population, whose sera start at this age."""
    rng, population, contacts = setting(seed)
    design = br.Serology.design(range(youngest, 60), int(rng.choice([10, 30, 100])), age_is="completed")
    study, model = (
        br.Study(design, population, br.Infection("X", 7, 0.5, sensitivity=sensitivity)),
        br.ConstantQ(contacts),
    )
    sera = br.simulate(model, study, {"q": model.q_for(np.exp(rng.uniform(np.log(3), np.log(15))), study)}, seed=seed)
    return bool(check_vaccinated(study.with_serology(sera), 0))


def main() -> None:
    tasks = {k: partial(one_survey, k) for k in range(SURVEYS)}
    found = run_resumably(tasks, RESULTS / "immunity", fingerprint(br.__version__))
    if failed := {name: x for name, x in found.items() if isinstance(x, dict)}:
        raise RuntimeError(f"{len(failed)} surveys failed, so no table was made: {failed}")
    results = pd.DataFrame(list(found.values()), columns=["covers", "error", "width", "warned", "n"], dtype=float)
    coverage = [
        {
            "Sera": name,
            "Surveys": len(x),
            "Covers": f"{x['covers'].mean():.1%}",
            "p": f"{stats.binomtest(int(x['covers'].sum()), len(x), 0.95).pvalue:.2f}",
            "Error, points": f"{100 * x['error'].median():+.1f}",
            "Width, points": f"{100 * x['width'].median():.1f}",
            "Any warning": f"{x['warned'].mean():.1%}",
        }
        for name, x in [*((f"{n:,.0f}", x) for n, x in results.groupby("n")), ("All", results)]
    ]
    fired = {"Vaccinated, as above": [bool(check_vaccinated(vaccinated_survey(k)[0], 0)) for k in range(SURVEYS)]}
    for youngest, sensitivity in ((1, 1.0), (1, 0.97), (5, 1.0), (5, 0.97)):
        name = f"Not vaccinated; sera from age {youngest}; sensitivity {sensitivity:.0%}"
        fired[name] = [looks_vaccinated(k, youngest, sensitivity) for k in range(SURVEYS // 2)]
    warned = [{"Population": name, "Surveys": len(x), "Warned": f"{np.mean(x):.1%}"} for name, x in fired.items()]
    text = f"""
Each simulated population has doses at ages 1 and 6, a few cohorts that were missed, and natural immunity among older
adults. The truth is smooth in age, and is not drawn from the model. It has the population and synthetic contacts of
one of {len(COUNTRIES)} countries. Sera cover ages 1 to 60, so infants and older people are left to the defaults.

"Covers" is how often the 95% interval of `Immunity` holds the true contact-adjusted immunity, and p is the binomial
test of 95%. The error and the width are medians, in percentage points.

{table(coverage)}

## The warning `vaccinated`

It fires where immunity is high from the youngest sera and then hardly rises. An imperfect test with no sera from
toddlers can look the same. The unvaccinated populations have an R0 from 3 to 15.

{table(warned)}
"""
    write_page("immunity-coverage.md", "Coverage of present immunity", "python -m validation.immunity", text)


if __name__ == "__main__":
    main()
