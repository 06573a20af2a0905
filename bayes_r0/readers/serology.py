"""Reads line lists, counts by age and four-cell paired counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.serology import MISSING, NEGATIVE, POSITIVE, Serology
from ..data.titres import typical
from ..errors import InputError, check_choice
from .ages import read_ages
from .cells import EQUIVOCAL
from .counts import from_fractions, from_shares, holds_fractions, paired_counts, positives_and_negatives
from .dates import ages_from_dates, holds_dates
from .design import design_columns
from .doubts import counted_twice, percentages_as_counts
from .files import read_grid
from .people import join_table, select_people, usual_id
from .table import Table
from .titres import above_cutoff, titre_bounds, titre_cells

_EQUIVOCAL = {"exclude": MISSING, "positive": POSITIVE, "negative": NEGATIVE}


def read_serology(
    source: Any,
    *,
    age: str | Sequence[str] = "age",
    result: str | Mapping[str, str] | None = None,
    positive: str | None = None,
    total: str | None = None,
    negative: str | None = None,
    cells: Mapping[str, str] | None = None,
    infections: Sequence[str] | None = None,
    count: str | None = None,
    ages: Sequence[float] | None = None,
    age_is: str | None = None,
    age_unit: str = "years",
    band_end: str | None = None,
    coding: Mapping[Any, str] | None = None,
    cutoff: Any = None,
    equivocal: str = "exclude",
    where: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    prevalence: str | None = None,
    unknown_age: Any = None,
    fill_down: str | Sequence[str] = (),
    weight: str | None = None,
    cluster: str | None = None,
    stratum: str | None = None,
    year: str | float | None = None,
    birth_year: str | None = None,
    titre: str | Mapping[str, str] | None = None,
    titre_scale: str | None = None,
    limits: Any = None,
    dilution: float | None = None,
    id: str | None = None,
    join: Any = None,
    date_order: str | None = None,
) -> Serology:
    """Read a survey from a path or DataFrame. Rows that are left out are counted by reason.

    Give the results in one of five ways:

    - `result`: a column, or {infection: column} for paired sera. `count` names a column of people per row.
      `coding` maps unusual cells to "positive", "negative", "equivocal" or "missing". With `cutoff` the
      cells are titres: positive from a number up, or equivocal inside a (low, high) pair; it may be given
      by infection. `equivocal` results are "exclude"d, or counted "positive" or "negative".
    - `titre`: a column, or {infection: column}, to be fitted with no cut-off. `titre_scale` is "log", "linear", or
      "asinh", the default if any is negative. Values at or beyond `limits=(low, high)` are known only to lie there.
      `dilution` is the step of a dilution series, if it is not plain from the values.
    - `positive`, with `total` or `negative`: columns of counts. `negative` with `total` will do too, and so will
      one column of cells such as "12/40".
    - `prevalence`, with `total`: percentages, or proportions if none is above 1 and the header has no "%".
    - `cells`: {"++": column, "+-": ..., "-+": ..., "--": ...}, for the two `infections` in that order.

    `age` is a column of ages or bands, the two columns with each band's ends, or those with the dates of birth and
    sampling. `date_order` is "dmy" or "mdy", for dates such as 03/04/2015. `age_is` is "exact" or
    "completed". By default whole ages are completed ones, unless over a fifth of the people in use have decimals.
    `unknown_age` is a code, such as 99, for a missing age. `ages=(low, high)` keeps low ≤ age < high, in years,
    judging a band by its start. `where` keeps rows by the values of other columns, and `fill_down` names columns
    whose blanks mean the value above them.

    `weight`, `cluster` and `stratum` name the columns of a survey's design; clusters are nested in strata. `year`
    is the column with the calendar year or date of each sample, or one year for all. Without it, `birth_year`
    plus the age gives the year.

    `id` names a person's id, by which their several rows are joined, as are the columns of a second table `join`.
    """
    counted = positive is not None or negative is not None
    if counted + sum(x is not None for x in (result, titre, prevalence, cells)) != 1:
        raise InputError(
            "Say where the results are, in one way: result= for one row a person, positive= with total= for "
            "counts by age, prevalence= with total= for shares, titre= for titres with no cut-off, or"
            " cells= for paired counts."
        )
    age_columns = [age] if isinstance(age, str | int) else list(age)
    if len(age_columns) not in (1, 2):
        raise InputError("age must be one column, or the two columns with each band's lower and upper age.")
    listed = titre if result is None else result
    columns = dict(listed) if isinstance(listed, Mapping) else {} if listed is None else {"": listed}
    if listed is not None and len(columns) not in (1, 2):
        raise InputError("Name one infection's column, or two for paired sera.")
    unused: dict[str, Any] = {"total": total} if not counted and prevalence is None else {}
    unused |= {"count": count, "coding": coding} if listed is None else {}
    unused |= {"cutoff": cutoff} if result is None else {}
    mixture = {"titre_scale": titre_scale, "limits": limits, "dilution": dilution}
    unused |= mixture if titre is None else {}
    unused |= {"infections": infections} if cells is None else {}
    for name, value in unused.items():
        if value is not None:
            raise InputError(f"{name}= does not apply to this way of giving the results. Remove it.")
    wanted = [*age_columns, *columns.values(), *(cells or {}).values(), positive, prevalence, total, negative, count]
    sampling = {"weight": weight, "cluster": cluster, "stratum": stratum, "year": year, "birth_year": birth_year}
    wanted += [name for name in sampling.values() if isinstance(name, str)]
    table = Table(read_grid(source, sheet, encoding), [*wanted, id], decimal)
    if join is not None:
        if id is None:
            raise InputError("join= needs id=, the column that the two tables share.")
        join_table(table, Table(read_grid(join, None, encoding), [*wanted, id], decimal), id)
    for name in [fill_down] if isinstance(fill_down, str) else fill_down:
        table.fill_down(name)
    id = id or usual_id(table, age_columns[0], list(columns.values()))
    left_out, notes = table.select(where) if id is None else select_people(table, id, wanted, where), list[str]()
    lone = positive if total is None and negative is None else None
    lone = result if isinstance(result, str) and (cutoff, coding, count) == (None, None, None) else lone
    fractions = lone is not None and holds_fractions(table[lone])

    # `results` and `people` have an entry for each row and each of its outcomes; a line list has one outcome a row.
    if listed is not None and not fractions:
        names = [name for name in columns if name]
        people = _people(table, count)
        if titre is None:
            results, doubtful = _line_list(table, columns, people, coding, cutoff, equivocal, notes)
        else:
            measured = [~np.isnan(titre_cells(table[name], coding).values) for name in columns.values()]
            results, doubtful = np.where(np.column_stack(measured), NEGATIVE, MISSING), np.zeros(len(people), bool)
        results, people, doubtful = results[:, None], people[:, None], doubtful[:, None]
    else:
        names = list(infections or ())
        outcomes = np.array([[POSITIVE], [NEGATIVE]])
        if cells is not None:
            outcomes, people = paired_counts(table, cells, names)
        elif prevalence is not None:
            people = from_shares(table, prevalence, total, notes)
        elif fractions:
            people = from_fractions(table[str(lone)], notes)
        else:
            people = positives_and_negatives(table, positive, total, negative)
        blank = np.isnan(people).any(axis=1)
        left_out["rows without counts"] = int(blank.sum())
        results, people = np.tile(outcomes, (len(people), 1, 1)), np.where(blank[:, None], 0, people)
        doubtful = np.zeros(people.shape, bool)

    untested = np.all(results == MISSING, axis=2)
    low, high = (0.0, np.inf) if ages is None else _age_range(ages)
    first, end = table[age_columns[0]], table[age_columns[1]] if len(age_columns) == 2 else None
    first = first if unknown_age is None else first.without(np.ravel(unknown_age).tolist())
    if end is not None and (holds_dates(first) or holds_dates(end)):
        found = ages_from_dates(first, end, date_order)
    else:
        found = read_ages(first, end, age_is, age_unit, band_end, (people * ~untested).sum(axis=1), (low, high))
    lower, upper = found.lower, found.upper
    reasons = {
        "with an equivocal result": untested & doubtful,
        "with no result": untested,
        "with no age": np.isnan(lower)[:, None],
        f"outside ages {low:g} to {high:g}": ~((lower >= low - 1e-9) & (lower < high - 1e-9))[:, None],
    }
    for reason, rows in reasons.items():
        left_out[reason] = int((people * rows).sum())
        people = people * ~rows
    more, scales = (
        design_columns(table, sampling | {"date_order": date_order}, people.sum(axis=1) > 0, lower, notes),
        [],
    )
    if "weight" in more:
        left_out["with a weight of 0"] = int(people[more["weight"] == 0].sum())
        people = people * (more["weight"] > 0)[:, None]
    if titre is not None and people.any():
        bounds = []
        for k, (name, column) in enumerate(columns.items()):
            own = {key: x.get(name) if isinstance(x, Mapping) else x for key, x in mixture.items()} | {"coding": coding}
            each, scale = titre_bounds(table[column], people[:, 0], own, notes)
            results[:, 0, k] += (results[:, 0, k] != MISSING) & (typical(each) > scale.cut)
            bounds.append(each)
            scales.append(scale)
        more["titres"] = np.stack(bounds, axis=1)
    warnings = [*table.warnings, *found.warnings]
    if people.any():
        others = table.others([table[name] for name in wanted if name is not None])
        # People who return, in a later year or within their cluster, are part of such a design.
        warnings += counted_twice(
            lower, upper, people, others, "cluster" in more or isinstance(year or birth_year, str)
        )
        warnings += [] if positive is None or fractions else percentages_as_counts(table[positive], lower, people)
    lower, upper = (np.repeat(x, people.shape[1]) for x in (lower, upper))
    more = {name: np.repeat(x, people.shape[1], axis=0) for name, x in more.items()}
    notes = table.notes + found.notes + notes
    sera = Serology.from_rows(lower, upper, results, people.ravel(), names, left_out, notes, scales=scales, **more)
    return replace(sera, warnings=tuple(warnings))


def _age_range(ages: Any) -> tuple[float, float]:
    try:
        low, high = map(float, ages)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"ages must be (low, high) in years with low < high, not {ages!r}.")
    return low, high


def _people(table: Table, count: str | None) -> np.ndarray:
    if count is None:
        return np.ones(len(table.cells))
    people = table[count].numbers(whole=True)
    table[count].check(np.isnan(people), "is blank. Give the number of people in the row.")
    return people


def _line_list(
    table: Table,
    columns: Mapping[str, str],
    people: np.ndarray,
    coding: Any,
    cutoff: Any,
    equivocal: str,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    rule = _EQUIVOCAL[check_choice("equivocal", equivocal, _EQUIVOCAL)]
    cutoffs = cutoff if isinstance(cutoff, Mapping) else dict.fromkeys(columns, cutoff)
    for name in cutoffs:
        check_choice("cutoff's infection", name, columns)
    results = np.column_stack(
        [
            (
                table[column].results(coding)
                if cutoffs.get(name) is None
                else above_cutoff(table[column], cutoffs[name], coding, notes)
            )
            for name, column in columns.items()
        ]
    )
    doubtful = np.any(results == EQUIVOCAL, axis=1)
    if doubtful.any():
        treated = "not used" if rule == MISSING else f"counted as {equivocal}"
        notes.append(
            f"Equivocal results of {people[doubtful].sum():,.0f} people were {treated} (equivocal={equivocal!r})."
        )
    return np.where(results == EQUIVOCAL, rule, results), doubtful
