"""How large a file may be. Each limit is far above real use, and is checked while reading."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._notes import Note

MIB = 1 << 20
MAX_RECORD = 16 * MIB
MAX_ROWS = 100_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000
# Nested values that become columns of their own, though no key names them.
UNASKED_PATHS = 100
# A spreadsheet can export its million unused rows.
MAX_EMPTY_ROWS = 2_000_000
MAX_WHOLE_TEXT = 1024 * MIB
MAX_EXPANSION = 200
# Small files of repeated rows honestly compress by more than MAX_EXPANSION.
FREE_EXPANSION = 64 * MIB
# Columns that are constant or sorted take almost no room in a Parquet file.
FREE_CELLS = 1024 * MIB
# For text in columns that the trace has no name for.
SPARE_TEXT = 256 * MIB
_SMALLER = "Save only the columns that the trace needs, or a random sample of the rows."


def check_shape(path: StrPath, rows: int, columns: int) -> None:
    for count, limit, what in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{path} has more than {limit:,} {what}, which is the limit. {_SMALLER}", kind="over_limit"
            )


def check_expansion(path: StrPath, packed: int, unpacked: int, fix: str) -> None:
    """Refuse a file of `packed` bytes that would unpack to far more than any real one does, and advise `fix`."""
    if unpacked > max(FREE_EXPANSION, MAX_EXPANSION * packed):
        raise InputError(
            f"{path} unpacks to more than {MAX_EXPANSION} times its size, which is the limit. {fix}",
            kind="expands",
        )


def check_unpacked(path: StrPath, rows: int, unpacked: int) -> None:
    """Refuse, from what a file declares, a table that is out of all proportion to its size."""
    packed = os.path.getsize(path)
    if unpacked > max(FREE_CELLS, MAX_EXPANSION * packed):
        raise InputError(
            f"{path} is {packed:,} bytes, but its {rows:,} rows unpack to about {unpacked / 1e9:,.1f} GB of "
            f"memory. The limit is {MAX_EXPANSION} times a file's size. {_SMALLER}",
            kind="unpacks_too_large",
        )


@contextmanager
def within_memory(path: StrPath) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            f"Memory ran out while reading {path}. {_SMALLER} Or allow it more memory.", kind="out_of_memory"
        ) from None


def too_much_text(header: str) -> Note:
    said = f"The column {shown(header)} was left out, since it holds too much text to keep in memory."
    return Note("too_much_text", said)


def record_too_large(path: StrPath, where: str) -> InputError:
    return InputError(
        f"{path}, {where}: a record is larger than {MAX_RECORD // MIB} MiB, which is the limit. "
        "Look for a quote that is never closed, or leave the long column out.",
        kind="too_large",
    )
