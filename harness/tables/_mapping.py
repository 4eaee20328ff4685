"""From a table under its own headers to one under the trace's names, wherever it came from."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from harness.tables._confidence import Confidences, from_text
from harness.tables._frame import Table
from harness.tables._labels import from_one_hot_columns
from harness.tables._names import renamed
from harness.tables._spec import Say, TableSpec, wildcard
from harness.trace._nested import below, found, inside
from harness.trace._values import header_key


class Mapped(NamedTuple):
    """`percent` says that the confidences were divided by 100."""

    frame: pd.DataFrame
    percent: bool


def mapped(table: Table, spec: TableSpec, say: Say) -> Mapped:
    """The table is left as it was."""
    frame = _with_paths(table.frame, spec)
    if "*" in (pattern := spec.columns.get("label", "")) and pattern not in frame:
        frame = from_one_hot_columns(frame, pattern)
    headers = list(map(str, frame.columns))
    frame = renamed(frame, spec, table.source)
    if "confidence" not in frame or spec.is_raw("confidence"):
        return Mapped(frame, False)
    wanted = spec.columns.get("confidence") or "confidence"
    header = next(
        (each for name in (wanted, "confidence") for each in headers if header_key(each) == header_key(name)),
        wanted,
    )
    cells = given = frame["confidence"]
    signed = (table.signed or {}).get(header, np.arange(0))
    if cells.dtype.kind not in "biuf" and header not in (table.signed or {}):
        cells, signed = from_text(cells, spec.decimal)
    # Numbers in memory are what the program meant them to be.
    guess = table.signed is not None and not spec.was_percent
    column = Confidences(cells, signed, header, table.source)
    fractions = column.as_fractions(spec.confidence_scale, say, guess=guess, later=spec.later)
    if fractions is not given:
        frame["confidence"] = fractions
    if percent := fractions is not cells or len(signed) > 0:
        frame.attrs = {**frame.attrs, "confidence_scale": "percent"}
    return Mapped(frame, percent)


def _with_paths(frame: pd.DataFrame, spec: TableSpec) -> pd.DataFrame:
    """`frame` with a column for each dotted path that leads into its cells."""
    added: dict[str, pd.Series] = {}
    headers = set(frame.columns) if spec.paths else set()
    for path in spec.paths:
        top = found(headers, path.removesuffix("*").removesuffix("."))
        starred = "*" in path and (
            not path.endswith(".*") or any(map(wildcard(path).fullmatch, map(str, headers)))
        )
        if top is None or top not in headers or starred or header_key(top) == header_key(path):
            continue
        rest = below(top, path).removesuffix("*").removesuffix(".")
        cells = [inside(cell, rest) for cell in frame[top]]
        if path.endswith(".*"):
            records = pd.DataFrame([cell if isinstance(cell, dict) else {} for cell in cells], frame.index)
            added |= dict(records.add_prefix(path[:-1]).items())
        # Whether a later row has the column cannot depend on the other rows.
        elif any(cell is not None for cell in cells) or (spec.later and path not in _said(spec)):
            added[path] = pd.Series(cells, index=frame.index)
    return pd.concat([frame, pd.DataFrame(added)], axis=1) if added else frame


def _said(spec: TableSpec) -> set[str]:
    said = {header for name, header in spec.columns.items() if name not in spec.optional}
    return said if "probabilities" in spec.optional else said | {*spec.probabilities}
