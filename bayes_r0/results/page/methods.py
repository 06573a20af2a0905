"""A Methods section, written from what was fitted."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ...priors import Prior
from ...report.html import Chapter
from ...report.view import Section
from .contents import RECOMMENDED, Contents
from .plain import plain_lines

# Each is listed if the text cites it.
REFERENCES = {
    "Abril-Pla": (
        "Abril-Pla O et al. (2023). PyMC: a modern, and comprehensive probabilistic programming framework in"
        " Python. PeerJ Computer Science 9:e1516. doi:10.7717/peerj-cs.1516"
    ),
    "Farrington": (
        "Farrington CP, Unkel S, Anaya-Izquierdo K. Estimation of basic reproduction numbers: individual"
        " heterogeneity and robustness to mis-specification of the contact function. Manuscript."
    ),
    "Funk": (
        "Funk S et al. (2019). Combining serological and contact data to derive target immunity levels for"
        " achieving and maintaining measles elimination. BMC Medicine 17:180. doi:10.1186/s12916-019-1413-7"
    ),
    "Goeyvaerts": (
        "Goeyvaerts N et al. (2010). Estimating infectious disease parameters from data on social contacts and"
        " serological status. Applied Statistics 59:255-277. doi:10.1111/j.1467-9876.2009.00693.x"
    ),
    "Van Effelterre": (
        "Van Effelterre T et al. (2009). Contact patterns and their implied basic reproductive numbers: an"
        " illustration for varicella-zoster virus. Epidemiology and Infection. doi:10.1017/S0950268808000563"
    ),
    "Vehtari et al. 2017": (
        "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model evaluation using leave-one-out"
        " cross-validation and WAIC. Statistics and Computing 27:1413-1432. doi:10.1007/s11222-016-9696-4"
    ),
    "Vehtari et al. 2021": (
        "Vehtari A et al. (2021). Rank-normalization, folding, and localization: an improved R-hat for assessing"
        " convergence of MCMC. Bayesian Analysis 16:667-718. doi:10.1214/20-BA1221"
    ),
    "Wallinga": (
        "Wallinga J, Teunis P, Kretzschmar M (2006). Using data on social contacts to estimate age-specific"
        " transmission parameters for respiratory-spread infectious agents. American Journal of Epidemiology"
        " 164:936-944. doi:10.1093/aje/kwj317"
    ),
}
CONTACT_NOTES, _UNITS = ("Contacts: ", "Synthetic contacts"), re.compile("per_(person|capita)")
CONTACTS = {
    "fixed": "The contact matrix was taken as measured without sampling error.",
    "cut": "The sampling error of the contacts was carried into the result, and the sera did not alter them.",
    "joint": "The contacts were estimated jointly with the sera.",
}


def _accuracy(value: Any) -> str:
    if isinstance(value, float):
        return f"{100 * value:g}%"
    if isinstance(value, Prior) and value.distribution == "Beta" and {"alpha", "beta"} <= set(value.parameters):
        a, b = value.parameters["alpha"], value.parameters["beta"]
        return f"about {100 * a / (a + b):.3g}% (a beta prior with shapes {a:g} and {b:g})"
    return "uncertain, under a stated prior"


def _data(contents: Contents) -> str:
    study = contents.shown.study
    first, *rest = study.serology.describe()
    lines = [f"The survey had {first}", *plain_lines(rest, contents.own_words)]
    lines += plain_lines([f"The population was {study.population.describe()}"])
    sources = (x for fit in contents.all_fits.values() for x in fit.notes if x.startswith(CONTACT_NOTES))
    lines += plain_lines(
        _UNITS.sub(lambda found: found[0].replace("_", " "), x).split(" from [")[0].rstrip(".") + "." for x in sources
    )
    for x in study.infections:
        days = f"{x.infectious_days:g} days" if isinstance(x.infectious_days, float) else "an uncertain time"
        lines.append(
            f"For {x.name}, people were infectious for {days}, and maternal protection lasted"
            f" {12 * x.maternal_years:g} months."
        )
        if study.serology.scales:
            shape = f"{'skew-' * x.skewed_titres}normal{', with a mean linear in age' * x.titres_by_age}"
            lines.append(f"Titres were a mixture with no cut-off: normal for negatives, and for positives {shape}.")
        else:
            lines.append(
                f"The test's sensitivity was {_accuracy(x.sensitivity)}, and its specificity"
                f" {_accuracy(x.specificity)}."
            )
    if study.serology.plan:
        lines.append("The weighted likelihood was scaled to the variance that the survey's design gives.")
    return " ".join(lines)


def _model(fit: Any) -> str:
    lines = [fit.estimator.in_words() if fit.estimator else "The analyst wrote part of this model."]
    lines += [f"Immunity to {x.name} waned at an estimated rate." for x in fit.study.infections if x.waning]
    if fit.estimator and fit.estimator.likelihood != "multinomial":
        lines.append("Age groups could vary by more than chance (a Dirichlet-multinomial likelihood).")
    if fit.estimator and fit.estimator.given_priors():
        lines.append("The analyst set some of its priors or values.")
    return " ".join([*lines, CONTACTS.get(fit.contacts, "")]).strip()


def _models(contents: Contents) -> Iterator[str]:
    fits, alike = contents.all_fits, defaultdict(list)
    for name, fit in fits.items():
        alike[_model(fit)].append(contents.marked(name).replace(RECOMMENDED, "main analysis"))
    for text, names in alike.items():
        yield text if len(fits) == 1 else f"{', '.join(names)}: {text}".replace("main analysis", "Main analysis", 1)
    if any(fit.has_r0 for fit in fits.values()):
        yield (
            "The infection was taken to be in a steady state with no vaccination, and immunity to be lifelong unless"
            " stated. R0 is the dominant eigenvalue of the next-generation matrix, which holds the infections that a"
            " case of each age causes at each age."
        )
    if contents.assessment:
        yield (
            f"The main analysis was repeated under {len(contents.assessment.labels) - 1} other sets of assumptions."
            " The steady state was tested against a change in transmission over calendar time."
        )
    if contents.comparison:
        average = f", and R0 was averaged with {contents.comparison.method} weights" * contents.comparison.has_r0
        yield f"Models were compared by leave-one-out cross-validation (Vehtari et al. 2017){average}."
    if any(x.impact for each in contents.answers.values() for x in each):
        yield (
            "For each posterior draw, the endemic equilibrium was solved again under the programme. The vaccine"
            " protected a recipient fully or not at all, and any waning was exponential."
        )


def _computation(contents: Contents) -> str:
    fits, fit = contents.all_fits, contents.shown
    runs = {f"{x.sampler.chains} chains of {x.sampler.draws:,} draws" for x in fits.values()}
    unsettled = [name for name, x in fits.items() if not x.converged]
    seeds = sorted({x.seed for x in fits.values()})
    return (
        f"The Bayesian analysis used version {fit.versions['bayes_r0']} of the package bayes-r0 and PyMC"
        f" {fit.versions['pymc']} (Abril-Pla et al. 2023), with {' or '.join(sorted(runs))} from the posterior and the"
        f" random seed {' or '.join(map(str, seeds))}. Estimates are posterior medians with equal-tailed 95% intervals."
        " Convergence was judged by standard diagnostics (Vehtari et al. 2021), and "
        + (f"these models did not converge: {', '.join(unsettled)}." if unsettled else "was reached.")
        + f" These models failed: {', '.join(contents.failed)}." * bool(contents.failed)
    )


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def methods_chapter(contents: Contents) -> Chapter:
    paragraphs = [_data(contents), *_models(contents), _computation(contents)]
    cited = [text for key, text in REFERENCES.items() if key in " ".join(paragraphs)]
    parts = [Section("", paragraphs), Section("References", cited)]
    if contents.files:
        columns = {
            "What was taken from it": [" ".join(plain_lines([x], contents.own_words)) for x in contents.files.values()],
            "Checksum (SHA-256)": list(map(checksum, contents.files)),
        }
        index = pd.Index([path.name for path in contents.files], name="File")
        parts.append(Section("Input files", (), pd.DataFrame(columns, index)))
    return Chapter("Methods", parts)
