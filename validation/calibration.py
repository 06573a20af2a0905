"""Do the 95% intervals cover? python -m validation.calibration"""

import numpy as np

import bayes_r0 as br
from bayes_r0.analysis.example_files import EXAMPLE
from bayes_r0.workflows.assessing import with_uncertain_test

from .pages import RESULTS, table, write_page


def studies() -> dict[str, br.Calibration]:
    contacts = br.read_contact_matrix(
        EXAMPLE / "simulated-contacts.csv", unit="per_person", rows="participant", reciprocal=True
    )
    population, ages = br.Population.stationary(5e6, 80), np.arange(1, 41)
    a, b = br.Infection("A", 7, 0.5), br.Infection("B", 6, 0.5)
    single = br.Study(br.Serology.design(ages, 50, age_is="completed"), population, a)
    paired = br.Study(br.Serology.design(ages, 50, age_is="completed", infections="AB"), population, a, b)
    constant = br.ConstantQ(contacts)
    plans = {
        "Constant q": (constant, single, {"surveys": 200}),
        "Age-dependent q (M2)": (br.AgeDependentQ(contacts, "M2", cut=15), single, {"surveys": 200}),
        "WAIFW (W4, four classes)": (br.Waifw("W4", [0, 5, 10, 20, 80]), single, {"surveys": 200}),
        "Shared gamma frailty": (br.SharedFrailty(contacts), paired, {"surveys": 100}),
        "Uncertain contacts": (
            constant,
            single,
            {"surveys": 100, "params": {"q": constant.q_for(6, single)}, "diaries": {"participants": 750}},
        ),
        "Flexible q, with an uncertain test": (
            br.FlexibleQ(contacts, neutral=True),
            with_uncertain_test(single),
            {"surveys": 100},
        ),
    }
    results = {}
    for seed, (name, (estimator, study, options)) in enumerate(plans.items()):
        results[name] = br.calibrate(estimator, study, seed=seed, folder=RESULTS / "calibration", **options)
        print(name, results[name], sep="\n", flush=True)
    return results


def main() -> None:
    rows = []
    for name, result in studies().items():
        subcritical = result.table.loc[result.table["truth"] <= 1, "survey"]
        for infection, x in result.summary().iterrows():
            own = result.table[result.table["infection"] == infection]
            rows.append(
                {
                    "Family": name + f", infection {infection}" * (len(own) < len(result.table)),
                    "Surveys": f"{x['surveys']:.0f}",
                    "Failed": f"{x['failed']:.0f}",
                    "Not converged": f"{x['not_converged']:.0f}",
                    "Of those, with an R0 below 1": int((~own["converged"] & own["survey"].isin(subcritical)).sum()),
                    "Coverage": f"{x['coverage']:.1%}",
                    "Bias": f"{x['bias']:+.1%}",
                    "p, coverage": f"{x['coverage_p']:.2f}",
                    "p, uniform ranks": f"{x['rank_p']:.2f}",
                }
            )
    text = """
A failed fit counts as an interval that missed. A fit that did not converge counts as it stands. The default priors give
R0 below 1 up to one time in ten. The sera then say only that R0 is below 1. With one parameter that posterior is
computed exactly; with more, the sampler struggles at the boundary, and the fit warns.

Bias is the median error of the posterior median. The p-values are a binomial test of 95% coverage, and a
Kolmogorov–Smirnov test that the rank of the true R0 among the posterior draws is uniform.

**With uncertain contacts the ranks are not quite uniform.** Noise in a matrix raises R0 on average, so the posterior
sits a little high, by a small part of its width. That errs towards more vaccination.

## Method

Each survey has 50 people at each completed age from 1 to 40, and the simulated eight-class matrix of
`bayes-r0 init`. Every fit has default settings and priors.

- Except with uncertain contacts, the true parameters are drawn from the prior. This is simulation-based calibration:
  ranks are exactly uniform if the computation is right.
- With uncertain contacts, R0 is 6, and each survey has 750 new diaries whose counts are correlated within
  participants. A saturated model estimates the matrix. This is coverage over repeated studies, since a cut posterior
  is not the posterior of one joint model. The smooth surface has a recovery test, but no such study.

These figures hold where the model is right. [The stress study](stress.md) shows what a wrong matrix does.

## Your own design

```python
for n in (20, 50, 100):
    result = br.calibrate(estimator, study, params={"q": 0.1}, ages=range(1, 41), n=n, surveys=100, folder="plan")
    print(n, result.summary()[["coverage", "width"]])
```

`width` is the median width of the interval as a share of R0. `result.plot()` shows the ranks and every interval.
"""
    write_page("calibration.md", "Calibration of the intervals", "python -m validation.calibration", table(rows), text)


if __name__ == "__main__":
    main()
