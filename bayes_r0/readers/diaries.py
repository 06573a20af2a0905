"""Reads contact diaries: POLYMOD's R file, or tables of participants and contacts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.serology import MISSING, POSITIVE
from ..data.survey import OPEN_RANGE_FROM, PLACES, ContactSurvey
from ..errors import MAX_AGE, InputError, check_choice, check_count, check_number
from .cells import BLANKS, Column, plain
from .diary_days import day_labels, days_kept
from .files import is_r_file, r_tables, read_grid
from .table import Table

# The names that socialcontactdata.org and socialmixr use.
COLUMNS = {
    "id": ("part_id",), "age": ("part_age_exact", "part_age"), "country": ("country",),
    "household_id": ("hh_id",), "household": ("hh_size",), "day": ("dayofweek",), "weight": (),
    "diary_day": ("studyDay", "study_day", "diary_day", "sday_id", "day_number"),
    "contact_id": ("part_id",), "contact_age": ("cnt_age_exact",),
    "contact_age_min": ("cnt_age_est_min",), "contact_age_max": ("cnt_age_est_max",),
    "physical": ("phys_contact",), "duration": ("duration_multi",), "minutes": (),
    **{place: (f"cnt_{place}",) for place in PLACES[:-1]}, "other": ("cnt_otherplace",),
}  # fmt: skip
_LEAST_MINUTES = np.array([np.nan, 0, 5, 15, 60, 240])


class _Layout:
    """Finds the column that plays each role."""

    def __init__(self, columns: Mapping[str, str] | None) -> None:
        self.given = {check_choice("A key of columns", role, COLUMNS): name for role, name in (columns or {}).items()}
        if "id" in self.given:
            self.given.setdefault("contact_id", self.given["id"])

    def names(self, role: str) -> tuple[str, ...]:
        return (self.given[role],) if role in self.given else COLUMNS[role]

    def find(self, table: Table, role: str) -> Column | None:
        if role in self.given:
            return table[self.given[role]]
        return next((table[name] for name in COLUMNS[role] if table.has(name)), None)

    def need(self, table: Table, role: str) -> Column:
        column = self.find(table, role)
        if column is None:
            raise InputError(
                f"{table.name} has no column {COLUMNS[role][0]!r}. Name the one to use, as in "
                f"columns={{{role!r}: ...}}. It has: {', '.join(table.headers)}."
            )
        return column

    def numbers(self, table: Table, role: str) -> np.ndarray:
        column = self.find(table, role)
        return np.full(len(table.cells), np.nan) if column is None else column.numbers()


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
) -> ContactSurvey:
    """Read diaries from an R file like POLYMOD's, or from a participants table (`source`) and a `contacts` table.

    `extra` tables, such as the household and diary-day files, are joined to the participants. `columns` maps
    roles (the keys of `COLUMNS`) to other column names. `sunday` is Sunday's number: 0 (days 0-6, as in the
    standard `dayofweek`), 7 (Monday is 1), 1 (Saturday is 7) or 6 (Monday is 0). `sheets` names the two
    sheets of one workbook.

    Participants of unknown age, and those with more than `max_contacts`, are left out. A contact of unknown
    age takes the age of another contact reported at a similar age ("impute"), or is dropped ("drop").
    A contact with a range of ages is "spread" over it as the population is, or put at its "midpoint". A range
    with no upper end is open, and one from 0 to no end is an unknown age.

    Rates are per day. Diaries of several days are recognised by a column of the diary day among the contacts, or
    by a table in `extra` with a row for each day. Otherwise `days` is the number that each participant kept.
    """
    layout = _Layout(columns)
    check_choice("missing_age", missing_age, ("impute", "drop"))
    spread = check_choice("age_ranges", age_ranges, ("spread", "midpoint")) == "spread"
    first, second = sheets or (None, None)
    if contacts is None and sheets is None:
        source, contacts = _pair_in_r_file(source)
    people = Table(read_grid(source, first, encoding), layout.names("id") + layout.names("age"), decimal)
    met = Table(
        read_grid(source if contacts is None else contacts, second, encoding), layout.names("contact_id"), decimal
    )
    calendar = None
    for each in extra:
        other = Table(read_grid(each, None, encoding), layout.names("id") + layout.names("household_id"), decimal)
        if _lists_days(other, layout):
            calendar = other
        else:
            _join(people, other, layout)

    ids, owners = layout.need(people, "id"), layout.need(met, "contact_id")
    ids.check(
        pd.Index(ids.texts()).duplicated(),
        "is there twice. Keep one row a participant, and list their diary days in a table of extra=.",
    )
    owners.check(
        ~pd.Index(owners.texts()).isin(ids.texts()), f"is not a participant in {people.name}. Check the two files."
    )
    _select(people, layout, country, where)
    notes = people.notes + met.notes
    ages = layout.need(people, "age").numbers()
    layout.need(people, "age").check(ages > MAX_AGE, "is not an age in years. Leave unknown ages blank.")
    reported = (
        pd.Series(owners.texts()).value_counts().reindex(layout.need(people, "id").texts(), fill_value=0).to_numpy()
    )
    outlier = reported > check_number("max_contacts", max_contacts, 1)
    for rows, reason in (
        (np.isnan(ages), "of unknown age"),
        (outlier & ~np.isnan(ages), f"with over {max_contacts:g} contacts"),
    ):
        if rows.any():
            notes.append(f"Left out: {rows.sum():,} participants {reason}, with their contacts.")
    people.keep(~np.isnan(ages) & ~outlier)
    if people.cells.empty:
        raise InputError(f"No participants of {people.name} are left. Check the age column.")
    met.keep(pd.Index(owners.texts()).isin(layout.need(people, "id").texts()))
    position, lengths = _split_days(people, met, calendar, layout, days, notes)
    participants = _participants(people, layout, sunday)
    if (who := pd.Index(layout.need(people, "id").texts())).has_duplicates:
        participants["person"] = pd.factorize(who)[0]
    if np.any(lengths > 1):
        participants["days"] = lengths
    diary = _contacts(met, layout, spread, notes).assign(participant=position)
    diary = _mend_ages(diary, participants["age"].to_numpy(), missing_age, notes)
    return ContactSurvey(participants, diary, np.ones(len(diary), bool), tuple(notes))


def _pair_in_r_file(source: Any) -> tuple[Any, Any]:
    tables = {name.split("$")[-1]: table for name, table in r_tables(source).items()} if is_r_file(source) else {}
    if not {"participants", "contacts"} <= set(tables):
        raise InputError(
            "Diaries are two tables. Pass the participants and the contacts, or an R file that has both under"
            " those names, or a workbook with sheets=(participants, contacts)."
        )
    return tables["participants"], tables["contacts"]


def _lists_days(table: Table, layout: _Layout) -> bool:
    """Whether an extra table has a row for each day of a participant's diary."""
    ids = next((table[name] for name in layout.names("id") if table.has(name)), None)
    dated = any(table.has(name) for name in (*layout.names("diary_day"), *layout.names("day")))
    return ids is not None and dated and pd.Index(ids.texts()).has_duplicates


def _split_days(
    people: Table, met: Table, calendar: Table | None, layout: _Layout, days: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give `people` a row for each diary day that can be told apart. Returns each contact's row, and rows' days."""
    ids, owners = layout.need(people, "id").texts(), layout.need(met, "contact_id").texts()
    role = layout.names("diary_day") + layout.names("day") + ("day",)
    shared = [name for name in role if met.has(name) and (calendar is None or calendar.has(name))]
    labels, diaries = day_labels(met[shared[0]]) if shared else None, None
    lengths = np.ones(len(ids))
    if days is not None:
        lengths *= check_count("days", days, high=366)
    elif calendar is not None:
        calendar.keep(pd.Index(layout.need(calendar, "id").texts()).isin(ids))
        keepers = layout.need(calendar, "id").texts()
        if labels is None:
            lengths = pd.Series(keepers).value_counts().reindex(ids, fill_value=1).to_numpy(float)
        else:
            listed = pd.DataFrame({"id": keepers, "day": calendar[shared[0]].texts(), "row": np.arange(len(keepers))})
            reported = pd.DataFrame({"id": owners, "day": labels})[~np.isin(labels, list(BLANKS))]
            absent = pd.DataFrame({"id": ids[~pd.Index(ids).isin([*keepers, *reported["id"]])], "day": ""})
            diaries = pd.concat([listed, reported, absent]).drop_duplicates(["id", "day"])
    elif labels is not None:
        diaries = days_kept(ids, owners, labels, notes)
    if diaries is None or labels is None:
        if lengths.max() > 1:
            notes.append(f"Diaries cover {lengths.mean():.3g} days on average, and rates are per day.")
        return pd.Index(ids).get_indexer(owners), lengths
    notes.append(f"There are {len(diaries):,} diary days, told apart by {shared[0]!r}, and rates are per day.")
    people.cells = people.cells.iloc[pd.Index(ids).get_indexer(diaries["id"])]
    if calendar is not None:
        people.extend(calendar, diaries["row"].fillna(-1).to_numpy(int))
    position = pd.MultiIndex.from_frame(diaries[["id", "day"]]).get_indexer(list(zip(owners, labels, strict=True)))
    if np.any(position < 0):
        notes.append(f"{np.sum(position < 0):,} contacts have no diary day, and count on their participant's first.")
        first = pd.Series(np.arange(len(diaries))).groupby(diaries["id"].to_numpy()).min()
        position = np.where(position < 0, first[owners].to_numpy(), position)
    return position, np.ones(len(diaries))


def _join(people: Table, other: Table, layout: _Layout) -> None:
    role = "id" if any(other.has(name) for name in layout.names("id")) else "household_id"
    key = layout.need(other, role)
    key.check(pd.Index(key.texts()).duplicated(), "is there twice, so its rows cannot be joined to the participants.")
    people.extend(other, pd.Index(key.texts()).get_indexer(layout.need(people, role).texts()))


def _select(people: Table, layout: _Layout, country: str | None, where: Mapping[str, Any] | None) -> None:
    if country is not None:
        people.select({layout.need(people, "country").name: country})
    people.notes += [f"Left out: {n:,} {reason}." for reason, n in people.select(where).items()]
    column = layout.find(people, "country")
    countries = sorted({str(x) for x in column.distinct if plain(x)}) if column else []
    asked = column is not None and plain(column.name) in map(plain, where or ())
    if len({plain(x) for x in countries}) > 1 and country is None and not asked:
        raise InputError(f"The diaries are from several countries. Choose one with country=: {', '.join(countries)}.")
    if countries:
        people.notes.append(f"Country: {', '.join(countries)}.")


def _participants(people: Table, layout: _Layout, sunday: int | None) -> pd.DataFrame:
    day, weekend = layout.find(people, "day"), np.full(len(people.cells), np.nan)
    if sunday is None and "day" in layout.given:
        raise InputError("Say how the days are numbered: sunday=0, 7, 1 or 6.")
    if sunday not in (None, 0, 1, 6, 7):
        raise InputError(f"sunday must be Sunday's number in the diaries (0, 1, 6 or 7), not {sunday!r}.")
    if day is not None:
        days, sunday = day.numbers(whole=True), sunday or 0
        low = int(sunday in (1, 7))
        day.check(
            (days < low) | (days > low + 6), f"is not a day from {low} to {low + 6}. Pass sunday= with Sunday's number."
        )
        weekend = np.where(np.isnan(days), np.nan, np.isin((days - sunday) % 7, (0, 6)))
    weight = layout.find(people, "weight")
    if weight is not None:
        weight.check(np.isnan(weight.numbers()), "is blank. Every participant needs a weight.")
    return pd.DataFrame(
        {
            "age": np.floor(layout.numbers(people, "age")),
            "weight": 1.0 if weight is None else weight.numbers(),
            "household": layout.numbers(people, "household"),
            "weekend": weekend,
        }
    )


def _yes_no(column: Column | None, rows: int, coding: Mapping[Any, str] | None = None) -> np.ndarray:
    codes = np.full(rows, MISSING) if column is None else column.results(coding)
    return np.where(codes == MISSING, np.nan, codes == POSITIVE)


def _contacts(met: Table, layout: _Layout, spread: bool, notes: list[str]) -> pd.DataFrame:
    if layout.find(met, "contact_age_min") is None:
        layout.need(met, "contact_age")
    roles = ("contact_age", "contact_age_min", "contact_age_max")
    exact, least, most = ages = [np.floor(layout.numbers(met, role)) for role in roles]
    for role, values in zip(roles, ages, strict=True):
        if np.any(values > MAX_AGE):
            layout.need(met, role).refuse(values > MAX_AGE, "is not an age in years. Leave unknown ages blank.")
    ranged = np.isnan(exact)
    # No upper end means "or older", and no lower end "or younger". From birth to any age says nothing.
    no_top, no_floor = np.isnan(most) & ~np.isnan(least), np.isnan(least) & ~np.isnan(most)
    if layout.find(met, "contact_age_max") is None:
        most, no_top = least, no_top & False
    least, most = np.where(no_floor, 0, least), np.where(no_top, MAX_AGE, most)
    unknown = (least == 0) & (most >= OPEN_RANGE_FROM)
    least, most = np.where(unknown, np.nan, least), np.where(unknown, np.nan, most)
    for rows, text in (
        (
            ranged & (least < most),
            f"have a range of ages, and are {'spread over it' if spread else 'put at its midpoint'}",
        ),
        (ranged & (least > most), "have a range with its ends swapped, which is taken in order"),
        (ranged & (no_top | no_floor) & ~unknown, "have one end of a range only, and the other is taken as open"),
        (ranged & unknown, "have a range from birth with no real end, so their age is unknown"),
    ):
        if rows.any():
            notes.append(f"{rows.sum():,} contacts {text}.")
    if not spread:
        # An open range has no midpoint.
        middle, closed = np.floor((least + most) / 2), np.fmax(least, most) < OPEN_RANGE_FROM
        least, most = np.where(closed, middle, least), np.where(closed, middle, most)
    physical = layout.find(met, "physical")
    standard = physical is not None and plain(physical.name) == "phys_contact"
    minutes, banded = layout.numbers(met, "minutes"), "minutes" not in layout.given
    if banded:
        codes = np.nan_to_num(layout.numbers(met, "duration"))
        if np.any(~np.isin(codes, range(6))):
            layout.need(met, "duration").refuse(
                ~np.isin(codes, range(6)),
                "is not a duration code from 1 to 5. For minutes use columns={'minutes': ...}.",
            )
        minutes = _LEAST_MINUTES[codes.astype(int)]
    return pd.DataFrame(
        {
            "age_from": np.where(ranged, np.fmin(least, most), exact),
            "age_to": np.where(ranged, np.fmax(least, most), exact),
            "physical": _yes_no(physical, len(exact), {1: "positive", 2: "negative"} if standard else None),
            "minutes": minutes,
            "banded": banded,
            **{place: _yes_no(layout.find(met, place), len(exact)) for place in PLACES},
        }
    )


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
