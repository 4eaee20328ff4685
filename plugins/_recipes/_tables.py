"""Reading a data set's own files, with messages that name the file and the row."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, shown


def existing(path: str, expected: str) -> Path:
    """`domain.path` as a path. `expected` says what it should hold."""
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"domain.path is {shown(path, 200)}, which does not exist. Give {expected}.")
    return found


def read_table(
    source: Path | IO[bytes], name: object, columns: Sequence[str], **options: Any
) -> pd.DataFrame:
    """The `columns` of a delimited file called `name`. Text such as `NA` stays text."""
    try:
        with warnings.catch_warnings():
            # Otherwise pandas cuts rows that are longer than the header, with only a warning.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(source, keep_default_na=False, index_col=False, **options)
    except UnicodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it as UTF-8.", kind="wrong_encoding") from None
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"Cannot read {name}: {str(error).strip()}. Use the file as published.", kind="unreadable_table"
        ) from None
    if missing := [column for column in columns if column not in frame]:
        raise InputError(
            f"{name} has no column {', '.join(missing)}; its header is {shown(list(frame), 200)}. "
            f"It needs the comma-separated columns {', '.join(columns)}.",
            kind="no_column",
        )
    if frame.empty:
        raise InputError(f"{name} has no rows. Use the file as published.", kind="no_rows")
    return frame[list(columns)]


def numbers(column: pd.Series, name: object, low: float, high: float) -> np.ndarray:
    """A column of the file `name` as floats, all from `low` to `high`."""
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~((values >= low) & (values <= high)))):
        raise InputError(
            f"In {name}, data row {bad[0] + 1} has {column.name} {shown(column.iloc[bad[0]])}. "
            f"It must be a number from {low:g} to {high:g}.",
            kind="out_of_range",
        )
    return values


def text_key(texts: pd.Series) -> pd.Series:
    """Equal for texts that differ only in case and spacing."""
    return texts.str.lower().str.replace(r"\s+", " ", regex=True).str.strip()
