"""Reads contact diaries: POLYMOD's R file, or tables of participants and contacts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.survey import OPEN_RANGE_FROM, ContactSurvey
from ..errors import InputError, check_choice, check_number
from .cells import plain
from .diary_days import drop_orphans, join_extra, match_diaries, persons
from .diary_fields import age_range, contact_fields, participant_fields
from .diary_layout import DiaryLayout
from .files import is_r_file, r_tables, read_grid
from .table import Table


def read_contact_survey(
    source: Any,
    contacts: Any = None,
    *,
    country: str | None = None,
    extra: Sequence[Any] = (),
    columns: Mapping[str, str] | None = None,
    sunday: int | None = None,
    missing_age: str = "impute",
    age_ranges: str = "spread",
    max_contacts: float = 500,
    where: Mapping[str, Any] | None = None,
    sheets: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    days: int | None = None,
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
) -> ContactSurvey:
    """Read diaries from an R file like POLYMOD's, or from a participants table (`source`) and a `contacts` table.

    `extra` tables, such as the household and diary-day files, are joined to the participants. `columns` maps
    roles (the keys of `DIARY_COLUMNS`) to other column names. `sunday` is Sunday's number: 0 (days 0-6, as in the
    standard `dayofweek`), 7 (Monday is 1), 1 (Saturday is 7) or 6 (Monday is 0). `sheets` names the two
    sheets of one workbook.

    Participants of unknown age, and those with more than `max_contacts`, are left out. A contact of unknown
    age takes the age of another contact reported at a similar age ("impute"), or is dropped ("drop").
    A contact with a range of ages is "spread" over it as the population is, or put at its "midpoint". A range
    with no upper end is open, and one from 0 to no end is an unknown age.

    Rates are per day. Diaries of several days are recognised by a column of the diary day among the contacts, or
    by a table in `extra` with a row for each day. Otherwise `days` is the number that each participant kept.
    Waves are treated like days, and `where` selects in every table that has its column. Ages may be bands, or
    ranges in two columns. `recode` replaces codes by column, as in {"phys_contact": {0: 2}}.
    """
    layout = DiaryLayout(columns)
    check_choice("missing_age", missing_age, ("impute", "drop"))
    spread = check_choice("age_ranges", age_ranges, ("spread", "midpoint")) == "spread"
    first, second = sheets or (None, None)
    if contacts is None and sheets is None:
        source, contacts = _pair_in_r_file(source)
    people = Table(
        read_grid(source, first, encoding), layout.names("id") + layout.names("age") + layout.names("age_min"), decimal
    )
    met = Table(
        read_grid(source if contacts is None else contacts, second, encoding), layout.names("contact_id"), decimal
    )
    for each in extra:
        other = Table(read_grid(each, None, encoding), layout.names("id") + layout.names("household_id"), decimal)
        join_extra(people, other, layout)
    for name, codes in (recode or {}).items():
        for table in [x for x in (people, met) if x.has(name)] or [met]:
            table.recode(name, codes)
    notes, problems = list[str](), dict[str, str]()
    drop_orphans(people, met, layout, notes)
    _select(people, met, layout, country, where)
    position, lengths = match_diaries(people, met, layout, days, notes)
    least, most, _ = age_range(people, layout, "age")
    unknown = np.isnan(least) & np.isnan(most) | (np.nan_to_num(least) == 0) & ~(most < OPEN_RANGE_FROM)
    reported = np.bincount(position[position >= 0], minlength=len(unknown)) / lengths
    outlier = (reported > check_number("max_contacts", max_contacts, 1)) & ~unknown
    for rows, reason in ((unknown, "of unknown age"), (outlier, f"with over {max_contacts:g} contacts")):
        notes += [f"Left out: {rows.sum():,} participants {reason}, with their contacts."] * bool(rows.any())
    notes += [f"Left out: {np.sum(position < 0):,} contacts on a day or wave with no diary."] * bool(
        np.any(position < 0)
    )
    kept = ~unknown & ~outlier
    if not kept.any():
        raise InputError(f"No participants of {people.name} are left. Check the age column.")
    people.keep(kept)
    position = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[position]
    met.keep(position >= 0)
    participants, person = participant_fields(people, layout, sunday, problems, notes), persons(people, layout, notes)
    if person.max() + 1 < len(person):
        participants["person"] = person
    if np.any(lengths > 1):
        participants["days"] = lengths[kept]
        participants.loc[lengths[kept] > 1, "weekend"] = np.nan
    diary = contact_fields(met, layout, spread, problems, notes).assign(participant=position[position >= 0])
    diary = _mend_ages(diary, participants["age"].to_numpy(), missing_age, notes)
    notes += [f"The column for {name!r} has odd codes, so it cannot be used to filter or weight." for name in problems]
    return ContactSurvey(
        participants=participants,
        contacts=diary,
        selected=np.ones(len(diary), bool),
        notes=(*people.notes, *met.notes, *notes),
        problems=problems,
    )


def _pair_in_r_file(source: Any) -> tuple[Any, Any]:
    tables = {name.split("$")[-1]: table for name, table in r_tables(source).items()} if is_r_file(source) else {}
    if not {"participants", "contacts"} <= set(tables):
        raise InputError(
            "Diaries are two tables. Pass the participants and the contacts, or an R file that has both under"
            " those names, or a workbook with sheets=(participants, contacts)."
        )
    return tables["participants"], tables["contacts"]


def _select(
    people: Table, met: Table, layout: DiaryLayout, country: str | None, where: Mapping[str, Any] | None
) -> None:
    if country is not None:
        people.select({layout.need(people, "country").name: country})
    if where is not None and not isinstance(where, Mapping):
        raise InputError("where must map columns to values, as in where={'wave': 1}.")
    for name, value in (where or {}).items():
        if people.has(name) or not met.has(name):
            people.notes += [f"Left out: {n:,} {reason}." for reason, n in people.select({name: value}).items()]
        if met.has(name):
            chosen = met[name].spread(
                np.isin([plain(x) for x in met[name].distinct], [plain(x) for x in np.ravel(value).tolist()])
            )
            if not people.has(name):
                people.notes += [
                    f"Left out: {n:,} contacts' {reason}." for reason, n in met.select({name: value}).items()
                ]
            elif any(plain(name) in map(plain, layout.names(role)) for role in ("wave", "diary_day", "day")):
                met.keep(chosen)
            if not people.has(name) and plain(name) in map(plain, layout.names("wave")):
                people.keep(pd.Index(layout.need(people, "id").texts()).isin(layout.need(met, "contact_id").texts()))
                people.notes.append(
                    "Only the contacts have a wave, so participants with no contact in it are left out."
                )
    met.keep(pd.Index(layout.need(met, "contact_id").texts()).isin(layout.need(people, "id").texts()))
    column = layout.find(people, "country")
    countries = sorted({str(x) for x in column.distinct if plain(x)}) if column else []
    asked = column is not None and plain(column.name) in map(plain, where or ())
    if len({plain(x) for x in countries}) > 1 and country is None and not asked:
        raise InputError(f"The diaries are from several countries. Choose one with country=: {', '.join(countries)}.")
    if countries:
        people.notes.append(f"Country: {', '.join(countries)}.")


def _mend_ages(diary: pd.DataFrame, ages: np.ndarray, rule: str, notes: list[str]) -> pd.DataFrame:
    unknown = diary["age_from"].isna().to_numpy()
    if not unknown.any():
        return diary
    if unknown.all():
        raise InputError("No contact has an age. Name the columns with columns={'contact_age': ...}.")
    if rule == "drop":
        notes.append(f"Left out: {unknown.sum():,} contacts of unknown age.")
        return diary[~unknown].reset_index(drop=True)
    # A fixed seed, so that reading a file twice gives the same diaries.
    rng, reporter = np.random.default_rng(0), ages[diary["participant"].to_numpy()]
    ends = diary[["age_from", "age_to"]].to_numpy(copy=True)
    for age in np.unique(reporter[unknown]):
        distance = np.where(unknown, np.inf, np.abs(reporter - age))
        rows = unknown & (reporter == age)
        ends[rows] = ends[rng.choice(np.flatnonzero(distance <= max(distance.min(), 2)), rows.sum())]
    notes.append(
        f"{unknown.sum():,} contacts of unknown age took the age of another contact reported at a similar age."
    )
    return diary.assign(age_from=ends[:, 0], age_to=ends[:, 1])
