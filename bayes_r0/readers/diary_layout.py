"""Which column of the diaries plays which role."""

from collections.abc import Mapping

import numpy as np

from ..data.survey import PLACES
from ..errors import InputError, check_choice
from .cells import Column
from .table import Table

# The names that socialcontactdata.org and socialmixr use.
DIARY_COLUMNS = {
    "id": ("part_id",), "age": ("part_age_exact", "part_age"), "country": ("country",),
    "age_min": ("part_age_est_min",), "age_max": ("part_age_est_max",), "wave": ("wave", "survey_round", "round"),
    "person": ("panel_id", "part_uid", "person_id"),
    "household_id": ("hh_id",), "household": ("hh_size",), "day": ("dayofweek",), "weight": (),
    "diary_day": ("studyDay", "study_day", "diary_day", "sday_id", "day_number"),
    "contact_id": ("part_id",), "contact_age": ("cnt_age_exact",),
    "contact_age_min": ("cnt_age_est_min",), "contact_age_max": ("cnt_age_est_max",),
    "physical": ("phys_contact",), "duration": ("duration_multi",), "minutes": (),
    **{place: (f"cnt_{place}",) for place in PLACES[:-1]}, "other": ("cnt_otherplace",),
}  # fmt: skip


class DiaryLayout:
    """Finds the column that plays each role."""

    def __init__(self, columns: Mapping[str, str] | None) -> None:
        self.given = {
            check_choice("A key of columns", role, DIARY_COLUMNS): name for role, name in (columns or {}).items()
        }
        if "id" in self.given:
            self.given.setdefault("contact_id", self.given["id"])

    def names(self, role: str) -> tuple[str, ...]:
        return (self.given[role],) if role in self.given else DIARY_COLUMNS[role]

    def find(self, table: Table, role: str) -> Column | None:
        if role in self.given:
            return table[self.given[role]]
        return next((table[name] for name in DIARY_COLUMNS[role] if table.has(name)), None)

    def need(self, table: Table, role: str) -> Column:
        column = self.find(table, role)
        if column is None:
            raise InputError(
                f"{table.name} has no column {DIARY_COLUMNS[role][0]!r}. Name the one to use, as in "
                f"columns={{{role!r}: ...}}. It has: {', '.join(table.headers)}."
            )
        return column

    def every(self, table: Table, role: str) -> list[Column]:
        return [table[name] for name in self.names(role) if role in self.given or table.has(name)]

    def numbers(self, table: Table, role: str) -> np.ndarray:
        column = self.find(table, role)
        return np.full(len(table.cells), np.nan) if column is None else column.numbers()
