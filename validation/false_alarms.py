"""How often each warning fires, on good surveys and on bad ones: python -m validation.false_alarms"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayes_r0 as br
from bayes_r0.storage.codec import fingerprint
from bayes_r0.workflows.resumable import run_resumably

from .pages import RESULTS, table, write_page

CODES = ("misfit", "extrapolation", "orientation", "repeated", "assay", "vaccinated", "prior", "convergence")
COUNTRIES = ("Belgium", "Kenya", "India", "Brazil", "Niger", "Italy", "China", "United States of America")
TROUBLES = {
    "Nothing": 240,
    "Nothing, but q differs by age and M2 is fitted": 40,
    "Transmission fell by half ten years ago": 40,
    "Only ages 1 to 5 were sampled": 40,
    "The matrix was transposed": 40,
    "Rows of totals were left in": 40,
    "The sensitivity is 0.98 and M2 is fitted": 40,
}


def one_survey(trouble: str, seed: int) -> list[str]:
    """The warnings of one fit, from the table of counts on, and "wrong" if its interval is far from the truth."""
    rng, country = np.random.default_rng(seed), COUNTRIES[seed % len(COUNTRIES)]
    population, synthetic = br.Population.of_country(country), br.ContactMatrix.of_country(country, reciprocal=False)
    options: dict[str, Any] = {"unit": "per_person", "reciprocal": True}
    # As a user's own file would be, so that its orientation is checked.
    right, wrong = (
        br.ContactMatrix(synthetic.values, synthetic.breaks, rows=x, **options) for x in ("participant", "contact")
    )
    ages, n = np.arange(1, 6 if "Only ages" in trouble else 75), int(rng.choice([10, 30, 100]))
    infection = br.Infection("X", 7, 0.5)
    study = br.Study(br.Serology.design(ages, n, age_is="completed"), population, infection)
    constant, by_age = br.ConstantQ(right), br.AgeDependentQ(right, "M2", cut=15)
    q = constant.q_for(np.exp(rng.uniform(np.log(3), np.log(15))), study)
    truth = br.evaluate(by_age, study, {"q": [q, q / 2 if "differs" in trouble else q]})
    exposure = partial(np.interp, xp=truth["breaks"], fp=np.r_[0, np.cumsum(truth["foi"] * np.diff(truth["breaks"]))])
    within = ages[:, None] + (np.arange(10) + 0.5) / 10
    hazard = exposure(within) + ("fell" in trouble) * (exposure(within - 10) - exposure(within)) / 2
    chance = -np.expm1(-hazard).mean(axis=1) * (0.98 if "0.98" in trouble else 1.0)
    rows = pd.concat(
        [pd.DataFrame({"sex": x, "age": ages, "pos": rng.binomial(n // 2, chance), "n": n // 2}) for x in "FM"]
    )
    if "totals" in trouble:
        rows = pd.concat([rows, rows.groupby("age", as_index=False)[["pos", "n"]].sum().assign(sex="T")])
    study = study.with_serology(br.read_serology(rows, positive="pos", total="n"))
    estimator = by_age if "M2" in trouble else br.ConstantQ(wrong if "transposed" in trouble else right)
    fit = br.fit(estimator, study, seed=seed, cores=1, progress=False, ml=False)
    r0 = br.Estimate.of(fit.r0_draws())
    return [x.code for x in fit.warnings] + ["wrong"] * (not r0.lower / 1.1 < truth["R0"] < 1.1 * r0.upper)


def main() -> None:
    tasks = {(name, k): partial(one_survey, name, k) for name, surveys in TROUBLES.items() for k in range(surveys)}
    found = run_resumably(tasks, RESULTS / "false-alarms", fingerprint(br.__version__))
    if failed := {name: x for name, x in found.items() if isinstance(x, dict)}:
        raise RuntimeError(f"{len(failed)} surveys failed, so no table was made: {failed}")
    rows = []
    for name, surveys in TROUBLES.items():
        each = [found[name, k] for k in range(surveys)]
        shares = {f"`{code}`": f"{np.mean([code in x for x in each]):.1%}" for code in CODES}
        shares["Any"] = f"{np.mean([bool(set(x) - {'wrong'}) for x in each]):.1%}"
        shares["Wrong and silent"] = f"{np.mean([x == ['wrong'] for x in each]):.1%}"
        rows.append({"What is wrong": name, "Surveys": surveys, **shares})
    text = f"""
A warning is useful only if it is rare on good data. The first two rows show the false alarms, and the others
what is caught. Each cell is the share of simulated surveys whose fit carries that
[warning](warnings.md).
The last column counts the worst case: no warning, and a true R0 more than a tenth outside the interval.

{table(rows)}

Each survey has 10, 30 or 100 people at every age from 1 to 74, and a true R0 between 3 and 15. It uses the
population and the synthetic matrix of one of {len(COUNTRIES)} countries, and is fitted by constant q unless the
row says otherwise.

`assay` says that R0 depends on the test being perfect. That can be so even where the test is perfect, as in the
second row, because the sera cannot show it.
"""
    write_page("false-alarms.md", "False alarms and catches", "python -m validation.false_alarms", text)


if __name__ == "__main__":
    main()
