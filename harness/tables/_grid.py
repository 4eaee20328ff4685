"""What CSV files and sheets share: rows of text, and a header that may sit under a title."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._notes import Note
from harness.tables._spec import Say, TableSpec

HEAD_ROWS = 100

Row = tuple[int, list[str]]
_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d+)?\s*")


@dataclass(frozen=True)
class Header:
    """A header row, without its trailing blank cells. `known` counts the trace's names in it.

    A table that has none gets one in row 0.
    """

    row: int
    cells: list[str]
    known: int


def find_header(head: Sequence[Row], spec: TableSpec) -> Header | None:
    """The first row with the most known names, or else the first that is as full as most rows."""
    rows = [(number, cells) for number, cells in head if filled(cells)]
    if not rows:
        return None
    if spec.header is not True:
        width = max(at for _, cells in rows for at, cell in enumerate(cells, 1) if cell.strip())
        return Header(0, list(spec.header or [f"column_{at + 1}" for at in range(width)]), 0)
    known = [_known_names(cells, spec) for _, cells in rows]
    if max(known):
        at = known.index(max(known))
    else:
        usual = Counter(filled(cells) for _, cells in rows).most_common(1)[0][0]
        at = next(at for at, (_, cells) in enumerate(rows) if filled(cells) >= min(usual, max(2, usual - 1)))
    number, cells = rows[at]
    last = max(at for at, cell in enumerate(cells) if cell.strip())
    return Header(number, cells[: last + 1], known[at])


def skip_title(head: Sequence[Row], header: Header, path: StrPath, say: Say) -> None:
    """Say what stands above the header, and refuse it if it looks like data."""
    above = [(number, cells) for number, cells in head if number < header.row and filled(cells)]
    for number, cells in above:
        as_full = filled(cells) >= filled(header.cells)
        if as_full and any(map(_NUMBER.fullmatch, cells)) and not cells[0].startswith("#"):
            raise InputError(
                f"{path}: row {number} looks like data, but the header is below it, in row {header.row}. "
                "Move the header to the top, or delete the rows above it.",
                kind="header_below",
            )
    if above:
        start = shown(" ".join(above[0][1]).strip())
        say(
            Note(
                "title",
                f"The header is in row {header.row}. What stands above it, from {start}, was skipped.",
            )
        )


def transposed(rows: Sequence[Row], width: int) -> tuple[np.ndarray, list[pa.Array]]:
    """The numbers and the columns of rows that all have `width` cells."""
    columns = [pa.array([cells[at] for _, cells in rows], pa.string()) for at in range(width)]
    return np.array([number for number, _ in rows], dtype=np.int64), columns


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _known_names(cells: Sequence[str], spec: TableSpec) -> int:
    count = len({spec.names_of(cell) for cell in cells if len(cell) < 500} - {()})
    # One known word among numbers is a value, such as the outcome "success".
    return 0 if count == 1 and any(map(_NUMBER.fullmatch, cells)) else count
