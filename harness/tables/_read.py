"""The one way in for a table, whatever saved it. The format is told from the content."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import Key
from harness._notes import Note, Severity, warn
from harness.tables._arrow import HUB, dataset_chunks, is_saved_dataset
from harness.tables._csv import TabbedQuotesError, csv_chunks
from harness.tables._frame import Table, build_table
from harness.tables._json import json_chunks
from harness.tables._limits import within_memory
from harness.tables._mapping import mapped
from harness.tables._numpy import is_numpy, numpy_chunks
from harness.tables._parquet import check_parquet, parquet_chunks, parquet_file, repeated_text
from harness.tables._spec import Chunk, Say, TableSpec
from harness.tables._text import NotUtf8Error, open_file, reads_as_western, utf8_blocks
from harness.tables._xlsx import xlsx_chunks
from harness.trace._store import stored_facts

_SUFFIXES = re.compile(r"\.(csv|tsv|jsonl|ndjson|json)(\.gz)?$|\.(parquet|xlsx)$", re.IGNORECASE)


def read_table(path: StrPath, spec: TableSpec | None = None, note: Say | None = None) -> pd.DataFrame:
    """Read a table, indexed by the row numbers that a person sees in the file.

    Columns that the trace knows get the trace's names; the others keep their headers. Cells that
    cannot be read are left as they are, for validation to name. `TableSpec(raw=True)` renames and parses nothing.

    Args:
        path: A file, a folder with one table in it, a saved Hugging Face dataset, or `hf://owner/name`.
        spec: Which columns are which, and how the file is written.
        note: Takes each sentence about what was assumed or skipped. By default they are warnings.
    """
    spec, say = spec or TableSpec(), note or _warn
    with within_memory(path):
        return mapped(read_file(locate(path), spec, say), spec, say).frame


def _warn(note: Note) -> None:
    warn([Note(note.kind, note, severity=Severity.WARNING)])


def read_file(source: str, spec: TableSpec, say: Say) -> Table:
    """A file's rows under its own headers."""
    notes: list[Note] = []
    try:
        table = _read(source, spec, notes.append)
    except NotUtf8Error as error:
        fix = "name its code page, as in ", Key("domain.encoding", "cp1250"), "."
        if not reads_as_western(source):
            raise InputError(
                f"{error.problem} Save the file as UTF-8, or {Note('', *fix)}", kind="encoding"
            ) from None
        said = f"The file is not UTF-8 and was read as Windows-1252, so line {error.line} has "
        notes = [Note("encoding", said, f"{shown(error.sample.decode('cp1252'))}. If that is wrong, ", *fix)]
        table = _read(source, replace(spec, encoding="cp1252"), notes.append)
    for note in dict.fromkeys(notes):
        say(note)
    return table


def read_facts(path: StrPath) -> dict[str, Any]:
    """The `Trace` fields kept with a table that `Trace.save` wrote; none for any other."""
    source = locate(path)
    if _kind(source) != "parquet":
        return {}
    with parquet_file(source) as file:
        return stored_facts(file.schema_arrow, source)


def pandas_classes(source: str) -> list[Any] | None:
    """The classes that a frame remembered when pandas wrote it as Parquet."""
    if _kind(source) != "parquet":
        return None
    with parquet_file(source) as file, suppress(ValueError, KeyError, TypeError, RecursionError):
        classes = json.loads((file.schema_arrow.metadata or {})[b"PANDAS_ATTRS"])["classes"]
        return classes if isinstance(classes, list) else None
    return None


def read_saved(path: StrPath) -> pd.DataFrame:
    """The rows of a trace that `Trace.save` wrote, with every name and type as it was."""
    source = locate(path)
    with parquet_file(source) as file:
        check_parquet(file, source, len(file.schema_arrow))
        repeated = repeated_text(source, file)
    with parquet_file(source, read_dictionary=repeated) as file:
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(ignore_metadata=True, split_blocks=True, self_destruct=True)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def locate(path: StrPath) -> str:
    """`path` itself, or the one table in the folder that it names."""
    name = os.path.expanduser(path)
    if not os.path.isdir(name) or is_saved_dataset(Path(name)):
        return name
    try:
        files = sorted(file for file in os.listdir(name) if _SUFFIXES.search(file) and file[0] not in ".~")
    except OSError as error:
        raise InputError(f"Cannot read the folder {name}: {error.strerror}. Check its permissions.") from None
    if len(files) != 1:
        holds = f"the tables {', '.join(map(shown, files[:10]))}" if files else "no table"
        raise InputError(f"{name} is a folder that holds {holds}. Give the path of one file.", kind="folder")
    return os.path.join(name, files[0])


def _kind(source: str) -> str:
    if source.startswith(HUB) or os.path.isdir(source):
        return "dataset"
    if re.fullmatch(r"[\w-]+/[\w-]+", source) and not os.path.lexists(source):
        raise InputError(
            f"{source} does not exist. For a dataset on the Hugging Face hub, write {HUB}{source}.",
            kind="no_such_file",
        )
    with open_file(source) as file:
        start = file.read(5)
        if is_numpy(file):
            return "numpy"
    # The byte after the magic keeps a CSV file whose first header is PAR1 from matching.
    if re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", start):
        return "parquet"
    return "xlsx" if start.startswith(b"PK\x03\x04") else "text"


def _read(source: str, spec: TableSpec, say: Say) -> Table:
    kind = _kind(source)
    chunks: Iterator[Chunk]
    if kind in ("dataset", "parquet"):
        chunks = (dataset_chunks if kind == "dataset" else parquet_chunks)(source, spec, say)
        try:
            return build_table(chunks, source, spec, say)
        except (InputError, MemoryError):
            raise
        # These formats can hold what pandas cannot, such as the year 3,000,000 or text that is not UTF-8.
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise InputError(
                f"{source} holds a value that cannot be read: {shown(error, 200)}. "
                "Write it again with only text, numbers and booleans.",
                kind="unreadable_value",
            ) from None
    if kind in ("xlsx", "numpy"):
        return build_table(
            (xlsx_chunks if kind == "xlsx" else numpy_chunks)(source, spec, say), source, spec, say
        )
    return _read_text(source, spec, say)


def _read_text(source: str, spec: TableSpec, say: Say) -> Table:
    def again() -> Iterator[bytes]:
        return utf8_blocks(source, spec.encoding)

    blocks = again()
    start = next(blocks, b"")
    plain: set[str] = set()
    if re.match(rb'\s*(\{\s*["\'}]|\[\s*[\[\]{])', start) or re.search(r"json(l|l?\.gz)?$", source.lower()):
        return build_table(json_chunks(again, source, spec, say, plain), source, spec, say, plain)
    try:
        return build_table(
            csv_chunks(chain([start], blocks), source, spec, say, plain), source, spec, say, plain
        )
    except TabbedQuotesError as error:
        plain = set()
        try:
            chunks = csv_chunks(again(), source, spec, say, plain, bare_quotes=True)
            table = build_table(chunks, source, spec, say, plain)
        except NotUtf8Error:
            raise
        except InputError:
            raise error from None
    say(
        Note(
            "bare_quotes", "Quotes were read as plain text, since each line then has a cell for every header."
        )
    )
    return table
