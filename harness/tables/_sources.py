"""What the library takes for a table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from harness._files import StrPath
from harness._keys import public
from harness.tables._classes import with_classes
from harness.tables._config import TableConfig, remembered, spec_of
from harness.tables._frame import Table
from harness.tables._memory import IN_MEMORY, as_frame, not_a_table
from harness.tables._numpy import array_frame
from harness.tables._reading import Reading
from harness.tables._spec import TableSpec
from harness.tables._trace import table_trace, trace_of
from harness.trace._items import MULTI_LABEL, NO, YES
from harness.trace._trace import Trace


@public
def read_trace(
    path: StrPath | Any,
    *,
    group: str | None = None,
    success: str | None = None,
    prediction: str | None = None,
    label: str | None = None,
    confidence: str | None = None,
    id: str | None = None,
    parent: str | None = None,
    cluster: str | None = None,
    role: str | None = None,
    confidence_scale: str = TableConfig.confidence_scale,
    decimal: str = TableConfig.decimal,
    encoding: str | None = None,
    sheet: str | None = None,
    split: str | None = None,
    subset: str | None = None,
    probabilities: str | Sequence[str] | None = None,
    classes: Sequence[object] | None = None,
    logits: bool = False,
    rows: str | None = None,
    header: bool | Sequence[str] = True,
    labels_path: StrPath | None = None,
    labels_id: str | None = None,
    multi_label: bool = False,
) -> Trace:
    """Read a trace from a file, or from a table in memory whose columns have names of their own.

    This is `domain=table` as a function: each argument is the key of that name in docs/tables.md.
    What was assumed or skipped is in the trace's `notes`.

    Raises:
        InputError: For a table that cannot be read, with the row and the fix.

    >>> table = {"y_pred": ["cat", "dog"], "y_true": ["cat", "cat"]}
    >>> read_trace(table, prediction="y_pred", label="y_true").frame["success"].tolist()
    [1, 0]
    """
    return _read(path, replace(TableConfig(**locals()), path=None))


def as_table(data: Any) -> Trace:
    """Labelled rows, or a pool, as a Trace."""
    if not isinstance(data, Trace):
        made = _read(data, TableConfig())
        # Rows that came in trace form were not read in any particular way.
        as_given = isinstance(data, pd.DataFrame) and made.frame.columns.equals(data.columns)
        return replace(made, provenance={}) if as_given and Reading.of(made.provenance) == Reading() else made
    frame = _table(data.frame, TableSpec()).frame
    if "group" in frame.columns and "success" in frame.columns:
        return data if frame is data.frame else replace(data, frame=frame)
    made = _read(frame, TableConfig())
    if made.frame.columns.equals(frame.columns):
        return replace(data, frame=frame)
    provenance = {**made.provenance, **data.provenance}
    return replace(data, frame=made.frame, notes=(*data.notes, *made.notes), provenance=provenance)


def as_traffic(data: Any, reading: Reading | Mapping[str, Any]) -> Trace:
    """Later rows as a Trace, read as a certificate's were. `reading` may be the provenance that holds it."""
    reading = Reading.of(reading)
    config = remembered(TableConfig(), reading)
    if not isinstance(data, Trace):
        made = _read(data, config, arrays=bool(reading.probabilities or reading.multi_label))
        # A file may be a saved trace, which comes back as it was saved.
        if not _is_path(data):
            return made
        data = made
    if MULTI_LABEL in data.provenance:
        return _with_labels(data, reading)
    if "columns" in data.provenance or Reading.of(data.provenance).probabilities:
        return with_classes(data, reading)
    made = _read(data.frame, config)
    scale = {"confidence_scale": "percent"} if Reading.of(made.provenance).scale == "percent" else {}
    return replace(data, frame=made.frame, provenance={**data.provenance, **scale})


def _with_labels(trace: Trace, kept: Reading) -> Trace:
    """Multi-label items that were read without the certificate. Labels that nobody named take its names."""
    own, earlier = Reading.of(trace.provenance).multi_label, kept.multi_label
    if not own or not earlier or own.declared or own.classes != list(map(str, range(len(earlier.classes)))):
        return trace
    names = {
        old + end: new + end
        for old, new in zip(own.classes, earlier.classes, strict=True)
        for end in (YES, NO)
    }
    return replace(trace, frame=trace.frame.assign(group=trace.frame["group"].map(names).array), groups=None)


def _read(data: Any, config: TableConfig, *, arrays: bool = False) -> Trace:
    if _is_path(data):
        return table_trace(replace(config, path=os.fspath(data)))
    return trace_of(_table(data, spec_of(config), arrays=arrays), config)


def _table(data: Any, spec: TableSpec, *, arrays: bool = False) -> Table:
    frame = as_frame(data, spec)
    if frame is None and not arrays:
        raise not_a_table(data)
    return Table(array_frame(data) if frame is None else frame, IN_MEMORY)


def _is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)
