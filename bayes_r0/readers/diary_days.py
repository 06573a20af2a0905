"""Diaries that cover more than one day. Contact rates are per day, so the days must be counted."""

import numpy as np
import pandas as pd

from .cells import BLANKS, Column


def day_labels(column: Column | None) -> np.ndarray | None:
    """Each row's day as text, if the column tells at least two days apart."""
    labels = None if column is None else column.texts()
    return None if labels is None or len(set(labels) - BLANKS) < 2 else labels


def days_kept(ids: np.ndarray, owners: np.ndarray, labels: np.ndarray, notes: list[str]) -> pd.DataFrame | None:
    """The `id` and `day` of every diary, from the days on which contacts were reported. None if each kept one.

    A day without contacts leaves no row. So where days are numbered alike for everyone, and most people report
    on all of them, everyone is taken to have kept them all.
    """
    seen = pd.DataFrame({"id": owners, "day": labels}).drop_duplicates()
    seen = seen[~seen["day"].isin(BLANKS)]
    each, every = seen.groupby("id").size(), sorted(set(seen["day"]))
    if each.max() < 2:
        return None
    if np.mean(each == len(every)) >= 0.5:
        if partial := len(ids) - int(np.sum(each == len(every))):
            notes.append(
                f"{partial:,} participants have no contact on some of the {len(every)} days, and count as zeros on"
                " those. If they kept no diary then, pass the file of diary days in extra=."
            )
        return pd.DataFrame({"id": np.repeat(ids, len(every)), "day": np.tile(every, len(ids))})
    notes.append("Each participant's diary days are those with a contact. Days with none cannot be seen.")
    return pd.concat([seen, pd.DataFrame({"id": ids[~pd.Index(ids).isin(seen["id"])], "day": ""})])
