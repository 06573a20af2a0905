"""One table, saved in the many ways that people save tables."""

import numpy as np
import pandas as pd
import pyreadstat
import rdata
import xlwt

FORMATS = [
    "csv",
    "tsv",
    "semicolons",
    "spaces",
    "xlsx",
    "rds",
    "rda",
    "dta",
    "xls",
    "xpt",
    "sav",
    "parquet",
    "csv.gz",
    "zip",
]


def save(table, path, kind, rng, totals=False):
    """Write `table` with random harmless changes, and return the file's path."""
    table = table.rename(columns=rng.choice([str.upper, str.title, str]))
    path = path.with_suffix(f".{kind}" if kind in FORMATS[4:] else ".txt")
    if kind in ("rds", "rda"):
        table = table.astype({name: object for name in table if not pd.api.types.is_numeric_dtype(table[name])})
        rdata.write_rds(path, table) if kind == "rds" else rdata.write_rda(path, {"table": table})
        return path
    if kind in ("xpt", "sav"):
        table = table.astype({name: object for name in table if not pd.api.types.is_numeric_dtype(table[name])})
        version = 5 if max(map(len, table)) <= 8 else 8
        pyreadstat.write_sav(table, str(path)) if kind == "sav" else pyreadstat.write_xport(
            table, str(path), file_format_version=version
        )
        return path
    if kind in ("parquet", "csv.gz", "zip"):
        table.to_parquet(path) if kind == "parquet" else table.to_csv(path, index=False)
        return path
    if kind == "dta":
        table.to_stata(path, write_index=False)
        return path
    rows = [list(table), *table.astype(object).to_numpy().tolist()]
    if totals and rng.random() < 0.5:
        rows.append(["Total", *(table[name].sum() for name in table.columns[1:])])
    for _ in range(rng.integers(3)):
        rows.insert(rng.integers(1, len(rows) + 1), [])
    if rng.random() < 0.5:
        rows = [["Sérologie générale"], [], *rows]
    if kind == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("sera")
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if not pd.isna(value):
                    sheet.write(i, j, value.item() if isinstance(value, np.generic) else value)
        book.save(path)
        return path
    if kind == "xlsx":
        pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object).to_excel(path, header=False, index=False)
        return path
    delimiter = {"csv": ",", "tsv": "\t", "semicolons": ";", "spaces": "  "}[kind]

    def cell(value):
        if isinstance(value, float) and np.isnan(value):
            return "NA" if kind == "spaces" else ""
        return str(value).replace(".", ",") if kind == "semicolons" and isinstance(value, float) else str(value)

    text = str(rng.choice(["\n", "\r\n"])).join(delimiter.join(map(cell, row)) for row in rows)
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return path
