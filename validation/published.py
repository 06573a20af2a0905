"""Published against reproduced figures: python -m validation.published DEMOGRAPHY.csv

The file has Belgium's `age`, `population` and `deaths`, from the examples in the manual of the R package serostat.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import bayes_r0 as br
from bayes_r0.results.immunity import percent
from bayes_r0.storage.codec import fingerprint
from bayes_r0.workflows.adult_sera import with_adults
from bayes_r0.workflows.resumable import run_resumably

from . import sources
from .pages import RESULTS, ROOT, interval, numbers, table, warned, write_page
from .sources import model


def run(name: str) -> br.Analysis:
    analysis = br.run_spec(ROOT / "models" / f"{name}.toml", RESULTS / name, log=print)
    if analysis.failed:
        raise RuntimeError(analysis.failed)
    return analysis


def checks(*fits: br.Fit) -> dict[str, object]:
    found = [fit.diagnostics for fit in fits]
    return {
        "R-hat": f"{max(x.rhat for x in found):.3f}",
        "ESS of R0": f"{min(min(x.r0_ess_bulk, x.r0_ess_tail) for x in found):,.0f}",
        "Divergences": sum(x.divergences for x in found),
    }


def goeyvaerts() -> str:
    analysis, rows = run("goeyvaerts"), []
    for name, fit in analysis.fits.items():
        r0, aic, published = sources.GOEYVAERTS.get(name, (None, None, ""))
        rows.append(
            {
                "Model": name,
                "Paper's R0": numbers(r0) if r0 else "",
                "ML R0": numbers(fit.ml.value("R0")) if fit.has_r0 else "",
                "Paper's AIC": numbers(aic, 3) if aic else "",
                "AIC": numbers(fit.ml.aic, 3),
                "Paper's interval": published,
                "Posterior R0": interval(fit) if fit.has_r0 else "",
                "elpd": numbers(fit.loo().elpd, 1),
                "Warnings": warned(fit),
            }
        )
    stable = ("C3", "W2", "W3", "W4", "M1", "M2", "M3", "M6")
    jobs = {f"{x} {seed}": (*model("goeyvaerts", x), {"seed": seed}) for x in stable for seed in (2, 3)}
    again = br.fit_many(jobs, folder=RESULTS / "seeds")
    seeds = [{"Model": x, **checks(analysis.fits[x], again[f"{x} 2"], again[f"{x} 3"])} for x in stable]
    study = sources.spec("goeyvaerts").study
    adults = with_adults(study, 0.983, 3856 - study.serology.n, (40, 80), None)
    added = {x: numbers(br.fit_ml(model("goeyvaerts", x)[0], adults).value("R0")) for x in sources.WITH_ADULTS}
    c3 = br.fit_ml(*model("goeyvaerts", "C3"))
    profile, bootstrap = c3.profile_interval(), c3.bootstrap_interval(replicates=200, seed=1)
    paper = {x: numbers(r0) for x, r0 in sources.WITH_ADULTS.items()}
    return f"""
## Goeyvaerts et al.: varicella in Belgium

`models/goeyvaerts.toml`. The paper gives no result for the last seven models. W6 and M4 have no transmission between
classes, so each class has its own threshold, and the chains seldom cross between the parts of the posterior.

{table(rows)}

C3's profile interval is {profile.lower:.2f}–{profile.upper:.2f}, against the paper's 8.18–9.20: all of its profile ends lie up to 0.03 inside the exact
ones, as if read from a grid. 200 bootstrap resamples of the sera give {bootstrap.lower:.2f}–{bootstrap.upper:.2f}. The paper's
intervals for the M models include the error of the contacts, and are [further down](#contacts-from-diaries).

The Akaike average of C3, M1–M3 and M6–M8 is {analysis.comparison.ml_r0():.2f}; the paper has {sources.AKAIKE_AVERAGE}.
The pseudo-BMA+ mixture of their posteriors is {interval(analysis.comparison)}, with these warnings: {warned(analysis.comparison)}.

The worst diagnostics over seeds 1, 2 and 3, with default settings:

{table(seeds)}

ML values after adding adult sera at a prevalence of 0.983, as in the paper's section 5.4. The paper drew them at
random, with the ages of a census. Here they are spread evenly.

{table([{"R0": "Paper", **paper}, {"R0": "Here", **added}])}
"""


def assessed() -> str:
    c3, study = model("belgium-vzv", "C3")
    results = [br.assess(study, c3.contacts, seed=seed, folder=RESULTS / f"assess-{seed}") for seed in (1, 2, 3)]
    rows = [
        {
            "Row": name,
            "Posterior R0": interval(fit),
            "elpd": numbers(fit.loo().elpd, 1),
            **checks(*(x.fits[name] for x in results)),
            "Warnings": warned(fit),
        }
        for name, fit in results[0].fits.items()
    ]
    sensitivity = replace(study.infections[0], sensitivity=br.Prior("Beta", alpha=49, beta=1))
    doubted, flexible = br.Study(study.serology, study.population, sensitivity), br.FlexibleQ(c3.contacts)
    jobs = {
        "Constant q, with a sensitivity of Beta(49, 1)": (c3, doubted),
        "`FlexibleQ`, with a perfect test": (flexible, study),
        "`FlexibleQ`, with that sensitivity": (flexible, doubted),
    }
    plain = [
        {"Model": name, "Posterior R0": interval(fit), "elpd": numbers(fit.loo().elpd, 1), **checks(fit)}
        for name, fit in br.fit_many(jobs, seed=1, folder=RESULTS / "uncentred").items()
    ]
    return f"""
## The assessment of Belgian varicella

`assess` with C3's contacts and its defaults. R0 is for seed 1, and the diagnostics are the worst of seeds 1, 2 and 3.
The assessment's own warnings on those seeds: {"; ".join(warned(x) or "none" for x in results)}.

{table(rows)}

With a perfect specificity, and departures that are not [centred](assess.md#the-headline):

{table(plain)}
"""


def effelterre() -> str:
    rows = []
    for name, fit in run("van-effelterre").fits.items():
        printed = br.evaluate(replace(fit.estimator, foi=sources.PRINTED_CURVE), fit.study, {})
        beta, published = sources.EFFELTERRE[name]
        rows.append(
            {
                "Pattern": name,
                "Largest error in β": f"{np.abs(printed['beta'] * 1e5 / beta - 1).max():.3%}",
                "R0, printed curve": numbers(printed["R0"]),
                "R0, refitted": numbers(fit.ml.value("R0")),
                "Posterior R0": interval(fit),
                "Paper's R0 (bootstrap)": published,
                "Warnings": warned(fit),
            }
        )
    return f"""
## Van Effelterre et al.: varicella in Flanders

`models/van-effelterre.toml`. The error in β is against Table 1, from the paper's printed curve. R0 differs from the
paper's because it does not give its census class sizes, and because the public file has one serum fewer.
The curve is held monotone from age 1, the youngest serum. In a few draws it dips before that age, which makes the
first β negative.

{table(rows)}
"""


def unkel(demography: Path) -> str:
    life_table = br.read_population(demography, count="population", deaths="deaths").up_to(85, size=9_943_749)
    sera = br.read_serology(
        br.datasets.fetch("VZV-B19-BE.dat"), result={"B19": "parvores", "VZV": "VZVres"}, ages=(0, 85)
    )
    first, second = [], []
    for name, fit in run("belgium-b19-vzv").fits.items():
        finer = br.evaluate(replace(fit.estimator, nodes=24, step=0.25), fit.study, fit.ml.params)
        first.append(
            {
                "Model": name,
                "ML R0": numbers(fit.ml.values["R0"]),
                "Finer R0": numbers(finer["R0"]),
                "AIC": numbers(fit.ml.aic),
                "Posterior, B19": interval(fit, "B19"),
                "Posterior, VZV": interval(fit, "VZV"),
                "elpd": numbers(fit.loo().elpd, 1),
                **checks(fit),
                "Warnings": warned(fit),
            }
        )
        ml = br.fit_ml(
            fit.estimator, br.Study(sera, life_table, *(replace(x, maternal_years=0) for x in fit.study.infections))
        )
        second.append(
            {
                "Model": name,
                "ML R0": numbers(ml.values["R0"]),
                "Slides": numbers(sources.SLIDES[name]),
                "Difference": ", ".join(f"{x:+.0%}" for x in ml.values["R0"] / sources.SLIDES[name] - 1),
            }
        )
        if name == "one-component-SIRS":
            local = br.fit_ml(replace(fit.estimator, priors={"phi": 0.34}), fit.study)
            modes = (
                f"The one-component SIRS likelihood has two maxima. The higher has `phi` = {fit.ml.params['phi']:.3f},"
                " where the frailty does not fade. At `phi` = 0.34, near the slides' estimate, R0 is"
                f" {numbers(local.values['R0'])} and the log-likelihood is"
                f" {fit.ml.log_likelihood - local.log_likelihood:.2f} lower. The posterior covers both."
            )
    return f"""
## Unkel et al.: parvovirus B19 and varicella

`models/belgium-b19-vzv.toml`, with a stationary population and maternal protection of half a year. Pairs are B19, VZV.
"Finer" is R0 at the same parameters with twice the quadrature nodes and age steps a quarter as long.

{table(first)}

{modes}

The slides do not state their set-up. The nearest found has no maternal protection, ages up to 85 and the Belgian
life table:

{table(second)}
"""


def farrington() -> str:
    rows = [
        {
            "Model": name,
            "ML R0": numbers(fit.ml.values["R0"]),
            "Posterior, rubella": interval(fit, "rubella"),
            "Posterior, mumps": interval(fit, "mumps"),
            "−2 log L": numbers(-2 * fit.ml.log_likelihood),
            "Parameters": fit.ml.n_params,
            "Warnings": warned(fit),
        }
        for name, fit in run("uk-rubella-mumps").fits.items()
    ]
    return f"""
## Farrington et al.: the layout of Table 3

That paper's English sera and contact matrix are not public, and nor are the slides' hepatitis data. Those methods
are therefore checked on simulated data only: see [frailty](frailty.md#checks) and [robustness](robustness.md).
`models/uk-rubella-mumps.toml` applies them to other data, with no published figure to match.

{table(rows)}
"""


def surveys() -> str:
    prevalences = [
        {
            "Infection": name,
            "Here": "{:.1f} ({:.1f}–{:.1f})".format(*100 * sources.nhanes(column).prevalence().iloc[0, 1:]),
            "Lebo et al.": published,
        }
        for name, (column, published) in sources.NHANES.items()
    ]
    villages = run("kenya-schistosoma").fits["constant"]
    unclustered = villages.study.with_serology(replace(villages.study.serology, cluster=None))
    designs = [
        {
            "Analysis": name,
            "ML rate": numbers(fit.ml.params["rate"], 4),
            "Standard error of its log": numbers(fit.ml.standard_errors["rate"] / fit.ml.params["rate"], 3),
            "Posterior sd of its log": numbers(np.log(fit.draws.values["rate"]).std(), 3),
        }
        for name, fit in (
            ("With the 30 villages", villages),
            ("Ignoring them", br.fit(villages.estimator, unclustered, seed=1)),
        )
    ]
    skewed = run("belgium-vzv-titres").fits["C3"]
    shapes = {
        "Two normals": (False, False),
        "Skewed positives": (True, False),
        "Positives' mean linear in age": (False, True),
    }
    titres = []
    for name, (skew, by_age) in shapes.items():
        infection = replace(skewed.study.infections[0], skewed_titres=skew, titres_by_age=by_age)
        ml = br.fit_ml(skewed.estimator, br.Study(skewed.study.serology, skewed.study.population, infection))
        titres.append({"Components": name, "ML R0": numbers(ml.value("R0")), "AIC": numbers(ml.aic, 1)})
    hepatitis = run("flanders-hepatitis-a")
    trend, ranked = hepatitis.fits["smooth-in-time"].trend(), hepatitis.comparison.table
    years = [
        {
            "Model": name,
            "elpd": numbers(x.elpd, 1),
            "Behind (se)": f"{x.elpd_diff:.1f} ({x.dse:.1f})",
            "AIC": numbers(x.aic, 1),
            "Warnings": x.warnings,
        }
        for name, x in ranked.iterrows()
    ]
    rates = ["{:.3f} ({:.3f}–{:.3f})".format(*trend.loc[year].iloc[:3]) for year in (1950, 1980)]
    return f"""
## Weights, clusters, titres and years

Seroprevalence in per cent in NHANES 2009-10, with its weights, strata and clusters, beside that of Lebo et al. (2015,
doi:10.1093/ofid/ofv006). An index of 1.1 or more is taken as positive, which is the cut-off that matches best.

{table(prevalences)}

A constant force of infection for `models/kenya-schistosoma.toml`:

{table(designs)}

Belgian varicella from titres, with constant q and C3's contacts. With skewed positives, as in
`models/belgium-vzv-titres.toml`, the posterior R0 is {interval(skewed)}.

{table(titres)}

Hepatitis A in Flanders, `models/flanders-hepatitis-a.toml`. The smooth yearly force of infection falls from
{rates[0]} in 1950 to {rates[1]} in 1980. No model fits fully: the 2002 survey has more positive children than the
1993 one, and fewer positive young adults than ageing allows.

{table(years)}
"""


def vaccination() -> str:
    (planned,) = run("belgium-vzv-programme").contents.answers.values()
    measles = run("us-measles-immunity")
    now, r0 = measles.fits["immunity"], measles.vaccination["r0"]
    default = br.fit(replace(now.estimator, younger=None, older=None), now.study, seed=1)
    rows = [
        {
            "Ages with no sera": name,
            "Plain immunity": fit.immunity(adjusted=False).in_words(percent),
            "Contact-adjusted": fit.immunity().in_words(percent),
            "Present R": fit.r_current(r0).in_words(),
            "Chance that R is above 1": f"{fit.r_current(r0).probability_above_one:.0%}",
        }
        for name, fit in (("80% immune under 6, and 98% over 50", now), ("Like the nearest ages with sera", default))
    ]
    impact, burden = planned[0].impact, planned[0].burden
    return f"""
## Two examples of vaccination

These have no published figure to match. `models/belgium-vzv-programme.toml` applies an invented programme to the
assessment of Belgian varicella. {" ".join(impact.view().headline[:3])}
{" ".join(burden.view().headline[:2])}

`models/us-measles-immunity.toml` estimates immunity to measles from NHANES 2009-10, for an R0 between 12 and 18.
The index of 1.1 counts equivocal results as negative, so true immunity may well be higher.

{table(rows)}
"""


def _country(name: str) -> dict[str, object]:
    survey = sources.diaries(name)
    contacts = br.estimate_contacts(survey, br.Population.of_country(name), seed=1, cores=1)
    found = contacts.diagnostics
    return {
        "Country": name,
        "Participants": len(survey.participants),
        "R-hat": f"{found.rhat:.3f}",
        "ESS": f"{min(found.ess_bulk, found.ess_tail):,.0f}",
        "Divergences": found.divergences,
        "Warnings": ", ".join(caution.code for caution in contacts.warnings),
    }


def diaries(demography: Path) -> str:
    census, study = br.read_population(demography, count="population"), sources.spec("belgium-vzv").study
    everything = sources.diaries(age_ranges="midpoint", missing_age="drop")
    empirical = []
    for name, survey in {
        "all": everything,
        "close, over 15 minutes": everything.filter(physical=True, min_minutes=15),
    }.items():
        ml = br.fit_ml(br.ConstantQ(survey.matrix(sources.SIX_CLASSES, census)), study)
        empirical.append({"Contacts": name, "ML q": numbers(ml.params["q"], 3), "ML R0": numbers(ml.r0())})
    close = sources.diaries().filter(physical=True, min_minutes=15)
    saturated = br.estimate_contacts(close, census, method="saturated", breaks=sources.SIX_CLASSES, seed=1)
    smooth = br.estimate_contacts(close, census, seed=1)
    jobs = {
        "saturated": (br.ConstantQ(saturated), study),
        "saturated, joint": (br.ConstantQ(saturated), study, {"joint": True}),
        "smooth": (br.ConstantQ(smooth), study),
        "smooth, mean held fixed": (br.ConstantQ(smooth.mean()), study),
    }
    fits = br.fit_many(
        {name: (*job[:2], {"seed": 1, **dict(*job[2:])}) for name, job in jobs.items()}, folder=RESULTS / "diaries"
    )
    rows = [
        {
            "Contacts": name,
            "Posterior R0": interval(fit),
            "Variance from contacts": f"{fit.contact_share[0]:.0%}" if fit.contact_share else "",
            **checks(fit),
            "Warnings": warned(fit),
        }
        for name, fit in fits.items()
    ]
    paper = {name: replace(model("goeyvaerts", name)[0], contacts=smooth) for name in sources.WITH_CONTACT_ERROR}
    uncertain = br.fit_many({name: (x, study, {"seed": 1}) for name, x in paper.items()}, folder=RESULTS / "table-4")
    beside = [
        {
            "Model": name,
            "Paper's R0 (bootstrap)": f"{sources.GOEYVAERTS[name][0]:.2f} ({sources.WITH_CONTACT_ERROR[name]})",
            "Posterior R0": interval(fit),
            "Variance from contacts": f"{fit.contact_share[0]:.0%}",
            "Warnings": warned(fit),
        }
        for name, fit in uncertain.items()
    ]
    tasks = {name: partial(_country, name) for name in sources.COUNTRIES}
    countries = run_resumably(tasks, RESULTS / "countries", fingerprint(br.__version__))
    return f"""
## Contacts from diaries

The public POLYMOD file has 8,878 Belgian contacts with an age, where Goeyvaerts et al. had 12,775, so their estimates
from diaries cannot be reproduced. The diaries here are
unweighted, and reciprocal with the Belgian census.

The empirical matrix on six classes, with ranges of age at their midpoint:

{table(empirical)}

Close contacts of over 15 minutes, with their uncertainty:

{table(rows)}

The bootstrap in the paper's Table 4 resamples the diaries as well as the sera. Beside it are posteriors that carry the
uncertainty of the smooth surface. The centres differ because the diaries do, so compare the widths. C3 and M3 come
close. The other posteriors end well below the bootstrap's upper limit, so do not take the two as interchangeable.
Where the bootstrap runs into the hundreds, the posterior is held in by its prior. A few very high draws then make up
most of the variance, and the contacts' share of it means little.

{table(beside)}

The smooth surface of all contacts in each POLYMOD country, with default settings:

{table(countries.values())}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demography", type=Path)
    demography = parser.parse_args().demography
    write_page(
        "validation.md",
        "Published against reproduced figures",
        "python -m validation.published DEMOGRAPHY.csv",
        "It resumes from `results/`. The file has Belgium's `age`, `population` and\n"
        "`deaths`, from the examples in the manual of the R package serostat. Intervals are 95%.\n"
        "[Warnings](warnings.md) and [references](references.md) are listed elsewhere.",
        goeyvaerts(),
        assessed(),
        effelterre(),
        unkel(demography),
        farrington(),
        diaries(demography),
        surveys(),
        vaccination(),
    )


if __name__ == "__main__":
    main()
