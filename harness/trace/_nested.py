"""Dotted paths, such as `model.margin`, into cells that hold records, lists or JSON text."""

import json
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from harness.trace._values import header_key


def field(record: object, name: str) -> Any:
    """The value at a dotted name such as `doc.subject` or `checks.0.score`, or None.

    A key may itself contain dots. A number is a position in a list, from 0, or from -1 for the last.
    """
    if isinstance(record, list | tuple | np.ndarray):
        first, _, rest = name.partition(".")
        if not re.fullmatch("-?[0-9]{1,9}", first) or not -len(record) <= int(first) < len(record):
            return None
        return field(record[int(first)], rest) if rest else record[int(first)]
    if not isinstance(record, dict):
        return None
    if name in record:
        return record[name]
    cuts = (i for i, letter in enumerate(name) if letter == "." and name[:i] in record)
    return next((value for i in cuts if (value := field(record[name[:i]], name[i + 1 :])) is not None), None)


def inside(cell: Any, name: str) -> Any:
    """The value at a dotted name in a cell, which may be JSON text."""
    if isinstance(cell, str):
        try:
            cell = json.loads(cell)
        except (ValueError, RecursionError):
            return None
    return field(cell, name) if name else cell


def below(top: str, path: str) -> str:
    """What is left of a dotted path after the header `top`, however that is spelt."""
    return ".".join(path.split(".")[top.count(".") + 1 :])


def reached(top: str, path: str, record: Any) -> Any:
    return inside(record[top], below(top, path))


def found(headers: Collection[Any], wanted: str) -> str | None:
    """The header that is `wanted`, or that holds it if it is a dotted path."""
    if wanted in headers:
        return wanted
    places = [wanted, *(wanted[:at] for at in range(len(wanted) - 1, 0, -1) if wanted[at] == ".")]
    by_key = {header_key(str(header)): str(header) for header in headers}
    return next((by_key[key] for key in map(header_key, places) if key in by_key), None)


def holder(headers: Collection[Any], path: str) -> str | None:
    """The header of the cells that `path` leads into; None if there is none, or if `path` is a header itself."""
    top = found(headers, path) if "." in path else None
    return top if top is not None and top in headers and header_key(top) != header_key(path) else None


def with_nested(frame: pd.DataFrame, signals: Iterable[object], *, later: bool = False) -> pd.DataFrame:
    """`frame` with a column for each signal that is a path into its cells.

    A path that no row has is most likely misspelt, and gets no column. But `later` rows are for a gate, which must
    abstain on such a row whatever rows are beside it.
    """
    for path in map(str, signals):
        if top := holder(frame.columns[~frame.columns.duplicated(keep=False)], path):
            cells = [inside(cell, below(top, path)) for cell in frame[top]]
            if later or any(cell is not None for cell in cells):
                frame = frame.assign(**{path: pd.Series(cells, frame.index)})
    return frame
