"""Reads contact diaries: POLYMOD's R file, or tables of participants and contacts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import MAX_AGE, InputError, check_choice, check_number
from .cells import MISSING, POSITIVE, Column, plain
from .files import is_r_file, r_tables, read_grid
from .survey import PLACES, ContactSurvey
from .table import Table

# The names that socialcontactdata.org and socialmixr use.
COLUMNS = {
    "id": ("part_id",), "age": ("part_age_exact", "part_age"), "country": ("country",),
    "household_id": ("hh_id",), "household": ("hh_size",), "day": ("dayofweek",), "weight": (),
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
) -> ContactSurvey:
    """Read diaries from an R file like POLYMOD's, or from a participants table (`source`) and a `contacts` table.

    `extra` tables, such as the household and diary-day files, are joined to the participants. `columns` maps
    roles (the keys of `COLUMNS`) to other column names. `sunday` is Sunday's number: 0 (days 0-6, as in the
    standard `dayofweek`), 7 (Monday is 1), 1 (Saturday is 7) or 6 (Monday is 0). `sheets` names the two
    sheets of one workbook.

    Participants of unknown age, and those with more than `max_contacts`, are left out. A contact of unknown
    age takes the age of another contact reported at a similar age ("impute"), or is dropped ("drop").
    A contact with a range of ages is "spread" evenly over it, or put at its "midpoint".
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
    for table in extra:
        _join(
            people,
            Table(read_grid(table, None, encoding), layout.names("id") + layout.names("household_id"), decimal),
            layout,
        )

    ids, owners = layout.need(people, "id"), layout.need(met, "contact_id")
    ids.check(
        pd.Index(ids.texts()).duplicated(),
        "is there twice. Keep one diary day a participant, or give each day its own id.",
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
    position = pd.Index(layout.need(people, "id").texts()).get_indexer(owners.texts())
    met.keep(position >= 0)
    participants = _participants(people, layout, sunday)
    diary = _contacts(met, layout, spread, notes).assign(participant=position[position >= 0])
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


def _join(people: Table, other: Table, layout: _Layout) -> None:
    role = "id" if any(other.has(name) for name in layout.names("id")) else "household_id"
    key = layout.need(other, role)
    key.check(pd.Index(key.texts()).duplicated(), "is there twice, so its rows cannot be joined to the participants.")
    new = [k for k, header in enumerate(other.headers) if header and not people.has(header)]
    joined = other.cells.iloc[:, new].set_axis(key.texts()).reindex(layout.need(people, role).texts())
    people.cells = pd.concat([people.cells, joined.set_axis(people.cells.index)], axis=1)
    people.headers += [other.headers[k] for k in new]


def _select(people: Table, layout: _Layout, country: str | None, where: Mapping[str, Any] | None) -> None:
    if country is not None:
        people.select({layout.need(people, "country").name: country})
    people.notes += [f"Left out: {n:,} {reason}." for reason, n in people.select(where).items()]
    column = layout.find(people, "country")
    countries = sorted({str(x) for x in column.distinct if plain(x)}) if column else []
    if len({plain(x) for x in countries}) > 1 and country is None and not where:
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
    for rows, text in (
        (
            ranged & (least < most),
            f"have a range of ages, and are {'spread evenly over it' if spread else 'put at its midpoint'}",
        ),
        (ranged & (least > most), "have a range with its ends swapped, which is taken in order"),
        (ranged & (np.isnan(least) != np.isnan(most)), "have one end of a range only, which is taken as their age"),
    ):
        if rows.any():
            notes.append(f"{rows.sum():,} contacts {text}.")
    if not spread:
        least = most = np.floor((np.fmin(least, most) + np.fmax(least, most)) / 2)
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
