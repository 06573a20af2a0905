"""Matches contacts to diaries. A participant may have kept several, on several days or in several waves.

Rates are per day, so the days must be counted, and a person's diaries must stay linked.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import check_count
from .cells import BLANKS, Column
from .diary_layout import DiaryLayout
from .table import Table

MOST_ORPHANS = 0.1


def keys(table: Table, first: Column, names: Sequence[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([first.texts(), *(table[name].texts() for name in names)])


def occasion_columns(layout: DiaryLayout, *tables: Table) -> list[str]:
    """The columns of the wave and of the day that all these tables have, and that vary in the last."""
    found = []
    for names in (layout.names("wave"), (*layout.names("diary_day"), *layout.names("day"), "day")):
        shared = (x for x in names if all(table.has(x) for table in tables))
        found += [x for x in shared if len(set(tables[-1][x].texts()) - BLANKS) > 1][:1]
    return found


def join_extra(people: Table, other: Table, layout: DiaryLayout) -> None:
    """Add a table of participants or households. One with a row for each day or wave gives `people` those rows."""
    role = "id" if any(other.has(name) for name in layout.names("id")) else "household_id"
    own, theirs = layout.need(people, role), layout.need(other, role)
    shared = occasion_columns(layout, people, other) if pd.Index(theirs.texts()).has_duplicates else []
    left, right = keys(people, own, shared), keys(other, theirs, shared)
    if right.has_duplicates and not (role == "id" and set(occasion_columns(layout, other)) - set(shared)):
        rows = other.cells.astype(str).duplicated().to_numpy()
        theirs.check(right.duplicated() & ~rows, "is there twice, so its rows cannot be joined to the participants.")
        other.keep(~rows)
        right = right[~rows]
    pairs = (
        left.to_frame(False).reset_index(names="own").merge(right.to_frame(False).reset_index(names="other"), "left")
    )
    people.cells = people.cells.iloc[pairs["own"]]
    people.extend(other, pairs["other"].fillna(-1).to_numpy(int))


def drop_orphans(people: Table, met: Table, layout: DiaryLayout, notes: list[str]) -> None:
    owners = layout.need(met, "contact_id")
    orphans = ~pd.Index(owners.texts()).isin(layout.need(people, "id").texts())
    if orphans.sum() > max(1, MOST_ORPHANS * len(orphans)):
        owners.refuse(orphans, f"is not a participant in {people.name}. So many mean that the two files do not match.")
    notes += [f"Left out: {orphans.sum():,} contacts with no participant."] * bool(orphans.any())
    met.keep(~orphans)


def match_diaries(
    people: Table, met: Table, layout: DiaryLayout, days: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give `people` a row for each diary that can be told apart.

    Returns each contact's row, or -1, and each row's days.
    """
    ids, owners = layout.need(people, "id"), layout.need(met, "contact_id")
    listed = pd.Index(ids.texts()).has_duplicates
    shared = occasion_columns(layout, people, met) if listed else []
    own, lengths = keys(people, ids, shared), np.ones(len(people.cells))
    if own.has_duplicates:
        # The contacts do not say which of these diaries they belong to, so they are one diary of several days.
        apart = keys(people, ids, occasion_columns(layout, people))
        ids.check(apart.duplicated(), "is there twice. Give each row its wave or diary day, or keep one.")
        lengths = (
            pd.Series(1.0, own)
            .groupby(level=list(range(own.nlevels)))
            .transform("size")
            .to_numpy(float)[~own.duplicated()]
        )
        people.keep(~own.duplicated())
        own = own[~own.duplicated()]
    elif days is None and (unlisted := [x for x in occasion_columns(layout, met) if x not in shared]):
        position = own.get_indexer(keys(met, owners, shared))
        whole_waves = unlisted[0] in layout.names("wave")
        diaries = _occasions_seen(
            position, pd.factorize(keys(met, owners, unlisted).droplevel(0))[0], len(own), whole_waves, notes
        )
        if diaries is not None:
            notes.append(
                f"There are {len(diaries[0]):,} diaries, told apart by {' and '.join(unlisted)}, and rates are per day."
            )
            people.cells = people.cells.iloc[diaries[0]]
            return diaries[1], np.ones(len(diaries[0]))
    if days is not None and not shared:
        lengths[:] = check_count("days", days, high=366)
    notes += [f"There are {len(own):,} diaries, told apart by {' and '.join(shared)}, and rates are per day."] * bool(
        shared
    )
    notes += [f"Diaries cover {lengths.mean():.3g} days on average, and rates are per day."] * bool(lengths.max() > 1)
    return own.get_indexer(keys(met, owners, shared)), lengths


def _occasions_seen(
    row: np.ndarray, occasion: np.ndarray, rows: int, waves: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each diary's row among the participants, and each contact's diary, from the contacts alone. None if each kept
    one.

    A day without contacts leaves no trace. So where days are numbered alike for everyone, and most people report on
    all of them, everyone is taken to have kept them all.
    """
    every = occasion.max() + 1
    seen = np.unique((row * every + occasion)[row >= 0])
    each = np.bincount(seen // every, minlength=rows)
    if each.max() < 2:
        return None
    if not waves and np.mean(each[each > 0] == every) >= 0.5:
        seen = np.arange(rows * every)
        if partly := int(np.sum(each < every)):
            notes.append(
                f"{partly:,} participants have no contact on some of the {every} days, and count as zeros on those."
                " If they kept no diary then, pass the file of diary days in extra=."
            )
    else:
        seen = np.union1d(seen, np.flatnonzero(each == 0) * every)
        notes.append("Each participant's diaries are those with a contact. One with none cannot be seen.")
    return seen // every, np.where(row >= 0, np.searchsorted(seen, row * every + occasion), -1)


def persons(people: Table, layout: DiaryLayout, notes: list[str]) -> np.ndarray:
    """Who kept each diary. Panel studies often give each wave a new id: the person's, followed by two digits."""
    ids, named, wave = layout.need(people, "id").texts(), layout.find(people, "person"), layout.find(people, "wave")
    if named is not None:
        return pd.factorize(np.where(np.isin(named.texts(), list(BLANKS)), "id " + ids, named.texts()))[0]
    if wave is None or len(set(wave.texts())) < 2 or pd.Index(ids).has_duplicates:
        return pd.factorize(ids)[0]
    stems = pd.Series(ids).str[:-2]
    if stems.duplicated().any() and not pd.DataFrame({"stem": stems, "wave": wave.texts()}).duplicated().any():
        notes.append("Ids that differ only in their last two digits were taken as one person in several waves.")
        return pd.factorize(stems)[0]
    notes.append(
        "The diaries are from several waves, but nothing links a person's. If people took part again, the interval"
        " is too narrow: name their id with columns={'person': ...}, or choose one wave with where=."
    )
    return pd.factorize(ids)[0]
