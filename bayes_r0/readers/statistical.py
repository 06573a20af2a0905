"""The files of Stata, SAS and SPSS, and Parquet, as DataFrames."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import MAX_ROWS, optional
from .limits import check_shape, check_size


def from_stata(path: Path) -> pd.DataFrame:
    """With value labels as text. pandas refuses labels that repeat, so those columns are labelled here."""
    try:
        return pd.read_stata(path)
    except ValueError:
        table = pd.read_stata(path, convert_categoricals=False)
        with pd.read_stata(path, iterator=True) as reader:
            labels = reader.value_labels()
            sets = dict(zip(table.columns, reader._lbllist, strict=True))
        named = {name: labels[key] for name, key in sets.items() if key in labels}
        return table.assign(**{name: table[name].astype(object).replace(each) for name, each in named.items()})


def from_transport(path: Path, encoding: str | None) -> pd.DataFrame:
    """pandas reads a zero of SAS's transport format as 5e-79."""
    with path.open("rb") as stream:
        if b"LIBV8" in stream.read(80):  # the newer form, which pandas does not read
            return from_sas_or_spss(path, encoding)
    table = pd.read_sas(path, format="xport", encoding=encoding or "latin-1")
    numbers = table.select_dtypes("float")
    return table.assign(**numbers.mask(numbers.abs() < 1e-70, 0.0))


def from_sas_or_spss(path: Path, encoding: str | None) -> pd.DataFrame:
    library, suffix = optional("pyreadstat", "A SAS or SPSS file"), path.suffix.lower()
    read = {".sas7bdat": library.read_sas7bdat, ".por": library.read_por, ".xpt": library.read_xport}.get(
        suffix, library.read_sav
    )
    options: dict[str, Any] = {} if suffix == ".por" else {"encoding": encoding}
    about = read(str(path), metadataonly=True, **options)[1]
    check_shape(path.name, about.number_rows or 0, about.number_columns)
    check_size(path.name, (about.number_rows or 0) * sum(x or 8 for x in about.variable_storage_width.values()))
    table, about = read(str(path), row_limit=MAX_ROWS + 1, **options)
    return table.assign(**{k: table[k].astype(object).replace(each) for k, each in about.variable_value_labels.items()})


def from_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        about = file.metadata
        check_shape(path.name, about.num_rows, about.num_columns)
        check_size(path.name, sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    # Repeated text is stored once, and stays so in memory.
    return parquet.read_table(path, read_dictionary=about.schema.names).to_pandas()
