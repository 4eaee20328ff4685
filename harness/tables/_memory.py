"""Tables that are already in memory. Their libraries are known by what they do, and are never imported."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from harness._errors import InputError, shown
from harness.tables._arrow import class_labels, label_names
from harness.tables._spec import TableSpec
from harness.trace._arrays import as_columns

IN_MEMORY = "The table"


def as_frame(data: Any, spec: TableSpec) -> pd.DataFrame | None:
    """`data` as a DataFrame, or None if it is no kind of table."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        if data and all(hasattr(split, "features") for split in data.values()):
            raise InputError(f"The dataset has the splits {', '.join(map(shown, data))}. Pass one of them.")
        return as_columns(data)
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(list(data))
    return _from_library(data, spec)


def _from_library(data: Any, spec: TableSpec) -> pd.DataFrame | None:
    """A Hugging Face dataset, a polars frame, or anything that Arrow can read."""
    if hasattr(data, "features") and hasattr(data, "with_format") and hasattr(data, "__len__"):
        table = data.with_format("arrow")[:]
        for name, classes in class_labels(data.features, spec).items():
            table = table.set_column(table.column_names.index(name), name, label_names(table[name], classes))
        return table.to_pandas()
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "columns") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if hasattr(data, "__arrow_c_stream__") and (hasattr(data, "schema") or hasattr(data, "columns")):
        return pa.table(data).to_pandas()
    return None


def not_a_table(data: Any) -> InputError:
    arrays = hasattr(data, "shape") or isinstance(data, list)
    return InputError(
        f"This {type(data).__name__} is not a table. Pass a pandas or polars DataFrame, a dict of columns, an Arrow "
        "table, a dataset or the path of a file."
        + (" For class probabilities, use harness.Trace.from_probabilities." if arrays else ""),
        kind="not_a_table",
    )
