"""What came back from the labellers, as a table, however it was saved."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from harness._errors import InputError
from harness.sheets._items import KEY, Items
from harness.sheets._ods import read_ods
from harness.sheets._studio import is_flat_export, read_export, with_question
from harness.tables._memory import as_frame, not_a_table
from harness.tables._read import read_table
from harness.tables._reading import Reading
from harness.tables._spec import NAMES, TableSpec
from harness.tables._text import NotUtf8Error
from harness.trace._values import header_key


@dataclass(frozen=True, eq=False)
class Returned:
    """A file or a table of answers, as it came.

    Attributes:
        lines: Under the headers that they came with, and indexed by the row numbers that a person sees.
        export: It came from Label Studio, where a row has a line for each person who answered it.
        legible: False for a file in an unknown code page, of which only the ASCII can be trusted.
    """

    lines: pd.DataFrame
    export: bool = False
    legible: bool = True


def read_returned(given: Any, items: Items) -> Returned:
    legible = True
    if not isinstance(given, str | os.PathLike):
        lines = as_frame(given, _spec("id"))
        if lines is None:
            raise not_a_table(given)
    elif Path(given).suffix.lower() == ".ods":
        lines = read_ods(Path(given))
    elif (export := read_export(given)) is not None:
        return Returned(with_question(export, items), export=True)
    else:
        lines, legible = _read_sheet(given, items)
    if is_flat_export(lines):
        return Returned(with_question(lines, items), True, legible)
    return Returned(lines, False, legible)


def _spec(id_header: str, encoding: str | None = None) -> TableSpec:
    """No column is given a meaning but these three, so nothing in another can get the file refused."""
    columns = {name: "" for name in NAMES if name not in ("id", "success", "label")}
    return TableSpec(columns | ({"id": id_header} if id_header != "id" else {}), encoding, "auto", "as_is")


def _read_sheet(path: str | os.PathLike[str], items: Items) -> tuple[pd.DataFrame, bool]:
    """A sheet saved in an unknown code page is read all the same, since its keys and outcomes are ASCII."""
    legible = True
    try:
        lines = read_table(path, _spec("id"), lambda note: None)
    except InputError as error:
        if not isinstance(error.__context__, NotUtf8Error):
            raise
        lines, legible = read_table(path, _spec("id", "latin-1"), lambda note: None), False
        if KEY not in lines.columns:
            raise error.__context__ from None
    if "annotations" in lines.columns and "success" not in lines.columns:
        raise InputError(
            "This looks like Label Studio's export, but is not one array of tasks in valid UTF-8 JSON. "
            "Export the project as JSON again, and give that file unedited."
        )
    own = Reading.of(items.provenance).columns.get("id", "id")
    if "id" not in lines.columns and KEY not in lines.columns and own in lines.columns:
        lines = read_table(path, _spec(own), lambda note: None)
    displaced = {f"{name}_in_file": name for name in NAMES if name not in lines.columns}
    keys = {header: KEY for header in lines.columns if header_key(str(header)) == header_key(KEY)}
    return lines.rename(columns=displaced | keys), legible
