"""`assess`: the analysis that we recommend."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ..assembly.estimator import Estimator
from ..assembly.proportional import check_contacts_argument
from ..checks.equilibrium import Change, SteadyState, best_change
from ..checks.further_data import advice, variance_shares
from ..checks.loo import predict_alike
from ..checks.refits import LARGE_MOVE, Refits, fold
from ..data.contact_matrix import Contacts
from ..data.serology import MISSING
from ..data.study import Infection, Study
from ..engine.settings import one_blas_thread
from ..errors import Caution, ConvergenceError, InputError, R0Warning, check_choice, check_number
from ..estimators.age_dependent_q import AgeDependentQ
from ..estimators.constant_q import ConstantQ
from ..estimators.flexible_q import DEFAULT_SPREAD, FlexibleQ
from ..estimators.shared_frailty import SharedFrailty
from ..observation.base import Assay
from ..priors import DefaultPrior
from ..progress import counter, follows_progress, wants_progress
from ..results.assessment import HEADLINE, Assessment
from ..results.estimate import Estimate
from ..sampling.density import density_of
from ..sampling.design_effect import design_effect
from ..sampling.nuts import resolve_seed
from ..storage.records import Unstated
from ..text import number
from .batch import fit_many

# Reasons for these are in docs/assess.md.
DEFAULT_ACCURACY = {
    "sensitivity": DefaultPrior("Beta", alpha=49, beta=1),
    "specificity": DefaultPrior("Beta", alpha=199, beta=1),
}
ASSUMED_FRAILTY, END_OF_CHILDHOOD = 0.25, 12.0
CONSTANT = "constant q"
_SLOWEST = ("twice the spread", "waning", "frailty")  # these start first, so that no core waits for them at the end


class Row(NamedTuple):
    """One changed assumption, in words and as a model."""

    label: str
    estimator: Estimator
    study: Study


def _with(study: Study, change: Callable[[Infection], dict[str, Any]]) -> Study:
    return Study(study.serology, study.population, *(replace(x, **change(x)) for x in study.infections))


def with_uncertain_test(study: Study) -> Study:
    """The study with the default priors for each accuracy that was not stated, or with the freest shape of titres."""
    if study.serology.scales:
        return _with(study, lambda x: {"skewed_titres": True, "titres_by_age": True})
    return _with(
        study, lambda x: {k: prior for k, prior in DEFAULT_ACCURACY.items() if isinstance(getattr(x, k), Unstated)}
    )


def _named(contacts: Any) -> dict[str, Contacts]:
    if isinstance(contacts, list | tuple):
        contacts = {str(k): matrix for k, matrix in enumerate(contacts, 1)}
    check_contacts_argument(contacts, several=True)
    return {str(name): x for name, x in contacts.items()} if isinstance(contacts, Mapping) else {"": contacts}


def planned_rows(study: Study, contacts: Mapping[str, Contacts], spread: float) -> dict[str, Row]:
    """Only the headline carries the uncertainty of estimated contacts, which is slow to sample."""
    (_, first), *others = contacts.items()
    neutral = partial(FlexibleQ, neutral=True)
    main, doubted = first.at_mean(), with_uncertain_test(study)
    flexible, unstated = neutral(main, spread), doubted.infections != study.infections
    test = "a perfect test" if all(x.sensitivity == 1 == x.specificity for x in study.infections) else "the stated test"
    test, doubt = (
        ("the titres as stated", "titres may be skewed and change with age")
        if study.serology.scales
        else (test, "the test is uncertain")
    )
    paired = len(study.infections) == 2 and bool(np.all(study.serology.results != MISSING, axis=1).any())
    wanes = any(x.waning for x in study.infections)
    rows = {
        HEADLINE: Row(
            "Headline: mixing may depart from the matrix" + f", and {doubt}" * unstated, neutral(first, spread), doubted
        ),
        CONSTANT: Row(f"The matrix is exact, with {test}, as papers assume", ConstantQ(main), study),
        "constant q, uncertain test": Row("The matrix is exact, but the test is uncertain", ConstantQ(main), doubted),
        "age-dependent q": Row(
            f"Children under {END_OF_CHILDHOOD:g} have their own susceptibility, with {test}",
            AgeDependentQ(main, "M2", cut=END_OF_CHILDHOOD),
            study,
        ),
        "perfect test": Row("The test is perfect", flexible, _with(study, lambda x: dict.fromkeys(Assay._fields, 1.0))),
        "half the spread": Row(
            f"Mixing departs half as far (spread {spread / 2:g})", neutral(main, spread / 2), doubted
        ),
        "twice the spread": Row(
            f"Mixing departs twice as far (spread {2 * spread:g})", neutral(main, 2 * spread), doubted
        ),
        "no waning" if wanes else "waning": Row(
            "Immunity is lifelong" if wanes else "Immunity wanes",
            flexible,
            _with(doubted, lambda x: {"waning": not wanes}),
        ),
        "frailty": Row(
            "People differ in activity, by "
            + (
                "a variance estimated from the paired sera" if paired else f"an assumed variance of {ASSUMED_FRAILTY:g}"
            ),
            SharedFrailty(main, spread=spread, neutral=True, priors={} if paired else {"gamma": ASSUMED_FRAILTY}),
            doubted,
        ),
    }
    if study.serology.scales:
        plain = _with(study, lambda x: {"skewed_titres": False, "titres_by_age": False})
        rows["perfect test"] = Row("Negatives' and positives' titres are two normal curves", flexible, plain)
        rows = {name.replace("perfect test", "normal titres"): row for name, row in rows.items()}
    if not unstated or study.serology.scales:
        del rows["constant q, uncertain test"]
    if "perfect test" in rows and rows["perfect test"].study.infections == doubted.infections:
        del rows["perfect test"]
    for name, matrix in others:
        rows[f"matrix {name}"] = Row(f"The contact matrix is {name}", neutral(matrix.at_mean(), spread), doubted)
    return rows


@follows_progress
def assess(
    study: Study,
    contacts: Contacts | Mapping[str, Contacts] | Sequence[Contacts],
    *,
    seed: int | None = None,
    spread: float = DEFAULT_SPREAD,
    rows: Sequence[str] | None = None,
    folder: str | PathLike[str] | None = None,
    workers: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> Assessment:
    """R0 with an interval that allows for a wrong contact matrix and an imperfect test.

    The headline is `FlexibleQ`, with priors for the test's sensitivity and specificity where the infection states
    none. Beside it is R0 under each changed assumption, and a check that the infection is in a steady state. With
    several `contacts`, the first gives the headline, and each of the others a row.

    `rows` names the rows to fit beside the headline and constant q; by default all. With `folder`, each fit is
    saved as it ends, and a rerun resumes. `workers` is as for `fit_many`, and `options` go to `fit`.
    """
    if not isinstance(study, Study):
        raise InputError(f"assess takes a Study first, and then the contacts, not a {type(study).__name__}.")
    check_number("spread", spread, 0, 1.5, above=True)
    seed, named = resolve_seed(seed), _named(contacts)
    planned = planned_rows(study, named, spread)
    if isinstance(rows, str):
        raise InputError(f"rows is a list of names, as in rows=[{rows!r}].")
    chosen = planned if rows is None else [HEADLINE, CONSTANT, *(check_choice("A row", x, planned) for x in rows)]
    planned = {name: row for name, row in planned.items() if name in chosen}
    planned[HEADLINE].estimator.assemble(planned[HEADLINE].study)  # bad input is refused before any sampling
    # Every row has the same seed, so that `fit(..., seed=)` gives the same numbers.
    settings = {"seed": seed, "progress": False, **options}
    jobs = {
        name: (x.estimator, x.study, settings | ({} if name == HEADLINE else {"joint": False}))
        for name, x in sorted(planned.items(), key=lambda row: row[0] not in (HEADLINE, *_SLOWEST))
    }
    tests = cache(partial(equilibrium_tests, planned[HEADLINE].study, planned[CONSTANT].estimator))

    def done(name: str, fit: object) -> None:
        advance(f"{name} done")
        tests()  # now, while other rows are sampling

    with warnings.catch_warnings(), counter("Assessing", len(jobs), wants_progress(progress)) as advance:
        warnings.simplefilter("ignore", R0Warning)
        batch = fit_many(jobs, workers=workers, folder=folder, overlap=options.get("cores") != 1, on_done=done)
    if HEADLINE in batch.failed:
        raise ConvergenceError(f"The headline could not be fitted. {batch.failed[HEADLINE]}")
    headline = batch[HEADLINE]
    changes = tests()
    shares = {name: variance_shares(headline.assembled, headline.draws.flat(), k) for k, name in enumerate(study.names)}
    notes = []
    if any(x.draws for x in named.values()):
        notes.append("The headline carries the uncertainty of the first contacts. The other rows use mean matrices.")
    result = Assessment(
        study=study,
        fits={name: batch[name] for name in planned if name in batch},
        labels={name: row.label for name, row in planned.items()},
        failed=batch.failed,
        equilibrium=changes,
        variance_shares=shares,
        advice=tuple(advice(name, x) for name, x in shares.items()),
        warnings=(*(Caution(x.in_words(), "equilibrium") for x in changes if x.found), *headline.warnings),
        notes=tuple(notes),
        seed=seed,
    )
    return replace(result, warnings=(*result.warnings, *_better_rows(result)))


@one_blas_thread()
def equilibrium_tests(study: Study, constant: Estimator) -> tuple[Change, ...]:
    """The test of equilibrium, from constant q at its mode."""
    assembled = constant.assemble(study)
    if study.serology.plan is not None:
        assembled = replace(assembled, design_effect=design_effect(assembled, density_of(assembled)).divisor)
    mode, changes = Refits(constant, assembled, density_of(assembled), np.ones(len(study.names))), []
    priors = assembled.context.parameters.free
    for kit, assay in zip(assembled.kits, assembled.observation.assays, strict=True):
        # With titres the test is of their provisional cut, whose accuracy the mixture gives.
        centres: list[Any] = [
            x if isinstance(x, float) else priors[x.name].start if x.name in priors else min(mode.at_mode(x), 0.98)
            for x in assay
        ]
        state = SteadyState(
            breaks=kit.breaks,
            foi=mode.values[kit.name("foi")][0],
            waning=float(mode.values.get(kit.name("waning"), [0.0])[0]),
            accuracy=[(float(centre), not isinstance(x, float)) for centre, x in zip(centres, assay, strict=True)],
            design_effect=assembled.design_effect,
        )
        changes.append(best_change(study, kit.position, state))
    return tuple(changes)


def _better_rows(result: Assessment) -> list[Caution]:
    """A warning for the row that fits clearly better than the headline, and best, if its R0 is another."""
    table = result.table.query("status == 'ok' or status == 'warning'").sort_values("elpd_diff", ascending=False)
    for name, row in table.iterrows():
        if row["elpd_diff"] <= 0 or predict_alike(row["elpd_diff"], row["dse"]):
            continue
        for infection in result.study.names:
            own, other = (Estimate.of(x.r0_draws(infection)) for x in (result, result.fits[name]))
            if fold(own.median, other.median) > LARGE_MOVE or not own.lower < other.median < own.upper:
                text = (
                    f"The row {name!r} fits the sera clearly better than the headline, and gives {infection} an R0"
                    f" of {other} in place of {number(own.median)}. If that assumption is plausible for this"
                    " infection, report that row too."
                )
                return [Caution(text, "disagreement")]
    return []
