"""Traces on disk: plain Parquet, with the declared facts as JSON in the file's metadata."""

import json
import operator
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from harness._errors import InputError, shown
from harness._files import StrPath, atomic_path, plain, refuse_newer
from harness._notes import Note, as_notes, stored_notes
from harness.trace._columns import KNOWN_SIGNALS, TEXT_COLUMNS, column
from harness.trace._values import as_text, numbers, outcomes, text, undecided

# Format 3 added `note_facts`, the kind, severity and keys of each note. There was no format 2.
FORMAT = 3
_KEY = b"harness.trace"
_FACTS = {"signals": list, "groups": list, "parents": dict, "notes": list, "provenance": dict}


def save_trace(trace: Any, path: StrPath) -> None:
    """The work of `Trace.save`."""
    signals, groups = trace.signals, trace.groups
    signals = [signals] if isinstance(signals, str) else None if signals is None else list(signals)
    groups = sorted(map(str, map(text, groups))) if isinstance(groups, set | frozenset) else groups
    facts = {
        "format": FORMAT,
        "signals": signals,
        "groups": None if groups is None else list(groups),
        "parents": trace.parents,
        **stored_notes(as_notes(trace.notes)),
        "provenance": trace.provenance,
    }
    try:
        table = pa.Table.from_pandas(_typed(trace.frame, signals), preserve_index=False)
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"Cannot write {path}: {error}. Drop that column, or make it text.") from None
    table = table.replace_schema_metadata({_KEY: json.dumps(plain(facts))})
    with atomic_path(path) as temporary:
        pq.write_table(table, temporary, compression="zstd")


def _typed(frame: pd.DataFrame, signals: Sequence[str] | None) -> pd.DataFrame:
    """The frame with one type in each column, as Parquet needs. Certifying reads the same values from it."""
    for name in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"The trace has several columns named {shown(name)}. Keep one.")
    typed = {name: _loose(cells) for name, cells in frame.items() if cells.dtype == object}
    for name in TEXT_COLUMNS:
        if name in frame and (name in typed or name in ("group", "parent")):
            typed[name] = as_text(frame[name])
    readers = dict.fromkeys(KNOWN_SIGNALS if signals is None else signals, numbers)
    if "success" in frame and not undecided(frame["success"]).any():
        readers["success"] = outcomes
    for name, read in readers.items():
        # What cannot be read stays as it is, to be refused when it is certified.
        with suppress(InputError):
            if (cells := column(frame, name)).dtype.kind not in "biuf":
                typed[cells.name] = pd.Series(read(cells), index=frame.index)
    return pd.DataFrame({name: typed.get(name, cells).array for name, cells in frame.items()}, copy=False)


def _loose(cells: pd.Series) -> pd.Series:
    """Objects as they are if all are of one plain type, or lists of one, and otherwise as text."""
    with suppress(pa.ArrowException, OverflowError):
        kind = pa.array(cells, from_pandas=True).type
        if not pa.types.is_nested(kind.value_type if pa.types.is_list(kind) else kind):
            return cells
    return cells.map(str, na_action="ignore")


def read_trace_file(path: StrPath) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows of a saved trace, and its other fields."""
    try:
        with pq.ParquetFile(path) as file:
            return file.read().to_pandas(), stored_facts(file.schema_arrow, path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"Cannot read the trace {path}: {error}. Make it again with task=trace.") from None


def stored_facts(schema: pa.Schema, path: StrPath) -> dict[str, Any]:
    """The `Trace` fields kept in a Parquet schema; none for a file that something else wrote."""
    raw = (schema.metadata or {}).get(_KEY)
    if raw is None:
        return {}
    damaged = InputError(
        f"The metadata of the trace {path} is damaged. Make it again with task=trace.", kind="damaged_trace"
    )
    try:
        facts = json.loads(raw)
        operator.index(facts["format"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    refuse_newer(facts, FORMAT, path, "trace")
    given = {name: facts[name] for name in _FACTS if facts.get(name) is not None}
    if not all(isinstance(value, _FACTS[name]) for name, value in given.items()):
        raise damaged
    if "note_facts" in facts:
        try:
            given["notes"] = [
                Note.restored(*pair) for pair in zip(given["notes"], facts["note_facts"], strict=True)
            ]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise damaged from None
    return given
