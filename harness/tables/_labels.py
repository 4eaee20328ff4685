"""Labels that are more than one value: one-hot rows, and lists of accepted answers."""

import ast
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._pandas import TEXT
from harness.tables._columns import as_cells
from harness.tables._spec import wildcard
from harness.trace._classes import named
from harness.trace._values import numbers, text, texts

_LONGEST_LIST = 100_000


def as_text(cells: pd.Series) -> pd.Series:
    """`cells` as a file's reader gives them, with lists and records as JSON text."""
    nested = isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.type in (list, dict)
    if not nested and (
        cells.dtype != object or not any(isinstance(c, dict | list | tuple | np.ndarray) for c in cells)
    ):
        return cells
    return pd.Series(pd.array(as_cells(cells.tolist()), dtype=TEXT), index=cells.index, name=cells.name)


def members(cell: str) -> list[Any] | None:
    """The values of a flat list, as JSON, Python, NumPy or torch prints it; None for any other text."""
    cell = cell.strip()
    if cell.startswith(("tensor([", "array([")):
        cell = cell[cell.index("[") : cell.rfind("]") + 1]
    if not (cell.startswith("[") and cell.endswith("]")) or len(cell) > _LONGEST_LIST:
        return None
    # NumPy prints no commas, and Python would join its quoted names into one.
    spaced = cell if "," in cell else cell.replace("' '", "', '").replace("'\n '", "', '")
    if not set(cell) - set("[]0123456789. \n"):
        spaced = f"[{', '.join(cell[1:-1].split())}]"
    for parse, written in ((json.loads, cell), (ast.literal_eval, spaced)):
        try:
            values = parse(written)
        except (ValueError, SyntaxError, RecursionError, MemoryError, TypeError):
            continue
        flat = isinstance(values, list) and all(isinstance(each, str | int | float) for each in values)
        return values if flat else None
    return None


def holds_members(cells: pd.Series) -> bool:
    """Whether some cell is written as a list."""
    if cells.dtype.kind in "biuf":
        return False
    distinct = pd.Series(cells.unique()).astype(TEXT)
    return any(
        members(cell) is not None
        for cell in distinct[distinct.str.contains(r"^\s*(?:tensor\(|array\()?\[", na=False)]
    )


def from_one_hot(label: pd.Series, classes: Sequence[str] | None) -> pd.Series:
    """The class that each row of 0s and one 1 marks, or its position. Other labels come back as they are.

    A row of numbers with a place for each class must never be taken for a list of accepted labels.
    """
    if not holds_members(label):
        return label
    codes, names = texts(label)
    rows = [members(name) for name in names]
    numeric = [row for row in rows if row and not any(isinstance(each, str) for each in row)]
    if not _by_class(numeric, len(classes or ())):
        return label
    width = len(numeric[0]) if classes is None else len(classes)
    at = []
    for code, row in enumerate(rows):
        if row is None or (row and (len(row), row.count(1), row.count(0)) != (width, 1, width - 1)):
            raise _not_one_hot(label.index[np.argmax(codes == code)], shown(names[code]), width)
        at.append(row.index(1) if row else -1)
    marked = named(np.array([*at, -1])[codes], classes or [str(each) for each in range(width)])
    return pd.Series(marked, index=label.index, name=label.name)


def _by_class(rows: list[list[Any]], classes: int) -> bool:
    """Whether lists of numbers have a place for each class. Accepted class numbers have no fractions or repeats."""
    if any(len(set(row)) < len(row) or any(each % 1 for each in row) for row in rows):
        return True
    widths = {len(row) for row in rows}
    return (
        len(widths) == 1
        and widths != {1}
        and (widths == {classes} or all(set(row) <= {0, 1} for row in rows))
    )


def from_one_hot_columns(frame: pd.DataFrame, pattern: str) -> pd.DataFrame:
    """`frame` with the columns that `pattern` stands for made into one, which names the class that has the 1."""
    matches = [match for header in frame if (match := wildcard(pattern).fullmatch(str(header)))]
    if len(matches) < 2:
        return frame
    headers = [match.string for match in matches]
    marks = np.column_stack([numbers(frame[header]) for header in headers])
    blank = np.isnan(marks).all(axis=1)
    odd = ~blank & (((marks == 1).sum(axis=1) != 1) | ((marks == 0).sum(axis=1) != len(headers) - 1))
    if odd.any():
        raise _not_one_hot(frame.index[odd.argmax()], f"in {shown(pattern)}", len(headers))
    label = named(np.where(blank, -1, marks.argmax(axis=1)), [match[1] for match in matches])
    return frame.drop(columns=headers).assign(**{pattern: label})


def accepted(label: str) -> list[str] | None:
    """The answers that a label accepts, if it is a list."""
    values = members(label)
    return None if values is None else [name for name in map(text, values) if name is not None]


def _not_one_hot(row: object, label: str, width: int) -> InputError:
    return InputError(
        f"Row {row}: the label {label} does not mark one of {width:,} classes with a 1 and the others with 0. "
        f"If an item can have several labels or none, set {Key('domain.multi_label', True)}.",
        kind="not_one_hot",
    )
