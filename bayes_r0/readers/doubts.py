"""Signs that a table of sera does not mean what it was read as. Each could be innocent, so each is a warning."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ..errors import Caution
from .cells import BLANKS, Column, plain
from .table import TOTAL

PERSON_ID = re.compile(
    r"((person|participant|part|subject|subj|patient|record|individual|study|sample|serum|specimen|child|p)[ _.-]?)?id"
    r"|id[ _.-]?(no|nr|number)|seqn|person|participant|subject|patient"
)
_ASSAY = re.compile(r"(antigen|pathogen|virus|disease|infection|assay|marker|antibody|analyte|serotype)s?")
_EVERYONE = re.compile(r"both( sexes)?|overall|persons|combined|pooled|all \w+|[mf] ?[+&/] ?[mf]")
_SHARE = re.compile(r".*(%|percent|pct|prev|proportion|\brate\b).*")
_ROUNDING = 0.5


def counted_twice(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column], designed: bool
) -> list[Caution]:
    """The warning `repeated`. `counts` has the people in use, by row and result; `others` are the unread columns.

    In a `designed` survey, equal ids or rows are to be expected.
    """
    people = counts.sum(axis=1)
    signs = [_total_labels, _several_assays, _overlapping_bands, _subtotals]
    for find in signs if designed else [*signs, _repeated_ids, _copied_rows]:
        if found := find(lower, upper, counts, others):
            surplus, sign, mend = found
            total = people.sum()
            text = (
                f"Some people seem to be counted twice: {sign}. The file gives {total:,.0f} people where there may"
                f" be {total - surplus:,.0f}, so the interval of R0 may be"
                f" {1 - np.sqrt(1 - surplus / total):.0%} too narrow, and R0 leans towards those people. {mend}"
            )
            return [Caution(text, "repeated")]
    return []


Finding = tuple[float, str, str] | None


def _total_labels(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column]) -> Finding:
    people, totals, named = counts.sum(axis=1), np.zeros(len(counts), bool), ""
    for column in others if people.max() > 1 else ():
        if len(column.distinct) > 200:
            continue
        marked = column.spread(
            [bool(TOTAL.fullmatch(x) or _EVERYONE.fullmatch(x)) for x in map(plain, column.distinct)]
        )
        marked = marked & (people > 0) & np.isin(lower, lower[~marked & (people > 0)])
        if marked.any():
            totals |= marked
            named = f"{column.name!r} is {str(column.cells.iloc[np.argmax(marked)])!r}"
    if not named or not people[~totals].any():
        return None
    return people[totals].sum(), f"the rows where {named} look like totals of others", "Choose rows with where=."


def _several_assays(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column]) -> Finding:
    for column in others:
        if _ASSAY.fullmatch(plain(column.name)):
            by_assay = column.total(counts.sum(axis=1)) * [plain(x) not in BLANKS for x in column.distinct]
            if np.count_nonzero(by_assay) > 1:
                sign = f"the rows hold results for several values of {column.name!r}"
                return by_assay.sum() - by_assay.max(), sign, "Choose one with where=."
    return None


def _repeated_ids(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column]) -> Finding:
    used = counts.sum(axis=1) == 1
    for column in others if counts.max() == 1 else ():
        if PERSON_ID.fullmatch(plain(column.name)):
            known = used & column.spread([plain(x) not in BLANKS for x in column.distinct])
            who = column.spread(np.arange(len(column.distinct)))[known]
            ages = pd.Series(lower[known]).groupby(who).agg(["size", "min", "max"]).query("size > 1")
            surplus = (ages["size"] - 1).sum()
            # Numbers that start again in each village or household belong to people of any age.
            if 0.01 * used.sum() < surplus <= 0.9 * used.sum() and np.mean(ages["max"] - ages["min"] <= 3) >= 0.9:
                sign = f"{len(ages):,} values of {column.name!r} are on several rows"
                return surplus, sign, "Keep one result for each person, for example with where=."
    return None


def _by_band(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct ages as lower + i·upper, each row's place among them, and their counts."""
    bands, index = np.unique(lower + 1j * np.minimum(upper, 1e3), return_inverse=True)
    return bands, index, np.column_stack([np.bincount(index, x) for x in counts.T])


def _overlapping_bands(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column]) -> Finding:
    used = counts.any(axis=1)
    if not np.any(upper[used] - lower[used] > 1):
        return None
    bands, _, sums = _by_band(lower[used], upper[used], counts[used])
    left, labels = np.ones(len(bands), bool), []
    for k in np.argsort(bands.imag - bands.real).tolist():
        if bands[k].imag - bands[k].real > 1:
            inside = left & (bands.real >= bands[k].real) & (bands.imag <= bands[k].imag) & (bands != bands[k])
            if inside.sum() > 1 and sums[k].sum() >= 10 and abs(sums[inside].sum() - sums[k].sum()) < _ROUNDING:
                left[k] = False
                labels.append(f"{bands[k].real:g} to {bands[k].imag:g}".replace("to 1000", "and over"))
    sign = f"the bands {' and '.join(labels)} hold as many people as the narrower bands inside them"
    return (sums[~left].sum(), sign, "Remove the wider bands.") if labels else None


def _subtotals(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column]) -> Finding:
    used = counts.any(axis=1)
    if counts.max() < 5:
        return None
    _, index, sums = _by_band(lower[used], upper[used], counts[used])
    half = np.all(2 * counts[used] == sums[index], axis=1) & (np.bincount(index)[index] > 2)
    found = np.unique(index[half])
    if len(found) < max(2, 0.8 * len(sums)):
        return None
    return sums[found].sum() / 2, "at each age, one row is the sum of the others", "Choose rows with where=."


def _copied_rows(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, others: Sequence[Column]) -> Finding:
    # Equal rows are no surprise with few people, or with all of them alike.
    telling = (counts.sum(axis=1) >= 10) & (np.count_nonzero(counts, axis=1) > 1)
    if telling.sum() < 4:
        return None
    labels = [column.spread(np.arange(len(column.distinct))) for column in others]
    same = pd.DataFrame(np.column_stack([lower, upper, counts, *labels])[telling]).duplicated().to_numpy()
    crowded = telling.sum() > 4 * len(np.unique(lower[telling]))
    if crowded or same.sum() < max(2, 0.3 * telling.sum()):
        return None
    return counts[telling][same].sum(), f"{same.sum():,} rows are exact copies of others", "Remove the copies."


def _deviance_from_rising(positive: np.ndarray, tested: np.ndarray) -> float:
    share = np.clip(optimize.isotonic_regression(positive / tested, weights=tested).x, 1e-9, 1 - 1e-9)
    terms = special.rel_entr(positive, tested * share) + special.rel_entr(tested - positive, tested * (1 - share))
    return float(2 * terms.sum())


def percentages_as_counts(column: Column, ages: np.ndarray, counts: np.ndarray) -> list[Caution]:
    """A warning if the positives, the first column of `counts`, are headed as shares or make sense only as such."""
    order = np.argsort(ages)[: np.isfinite(ages).sum()]
    positive, tested = counts[order, 0], counts[order].sum(axis=1)
    positive, tested = positive[tested > 0], tested[tested > 0]
    if not len(tested) or positive.max() > 100 or np.all(tested == 100):
        return []
    as_shares = positive * tested / 100
    if not _SHARE.fullmatch(plain(column.name)):
        if len(tested) < 4 or positive.max() < 50:
            return []
        counted, shared = (stats.chi2.sf(_deviance_from_rising(x, tested), len(x)) for x in (positive, as_shares))
        if counted > 1e-6 or shared < 0.5:
            return []
    text = (
        f"The column {column.name!r} was read as counts of positives, but may hold percentages. That would make"
        f" {np.round(as_shares).sum():,.0f} of {tested.sum():,.0f} positive, and not {positive.sum():,.0f}, and R0"
        f" could be several times larger or smaller. If so, read it with prevalence={column.name!r}."
    )
    return [Caution(text, "reading")]
