"""Delimited text.

Arrow parses a block of well-formed records, and reads as floats the columns that earlier blocks showed to be
plain numbers. Any other block goes to the `csv` module, which tracks lines and is strict about quotes.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._notes import Note
from harness.tables import _limits
from harness.tables._blocks import Block, by_arrow, empty_rows, parsed_ahead
from harness.tables._grid import HEAD_ROWS, Header, Row, filled, find_header, skip_title, transposed
from harness.tables._spec import Chunk, Say, TableSpec, distinct_headers
from harness.tables._text import at_line_ends, count_lines

_DELIMITERS = ",\t;|"


@dataclass(frozen=True)
class _Layout:
    """`width` is the number of cells in every row. `padded` means that spaces line the cells up."""

    delimiter: str
    header: Header
    width: int
    padded: bool
    bare_quotes: bool = False


class TabbedQuotesError(InputError):
    """A tab-separated file cannot be read with quoting. Many are written with none, so try `bare_quotes`."""


@dataclass
class _Oddities:
    """What the parser passed over, to be said once at the end."""

    path: StrPath
    empty: int = 0
    first_empty: int = 0
    swallowed: str = ""

    def add_empty(self, count: int, row: int) -> None:
        self.empty, self.first_empty = self.empty + count, min(self.first_empty or row, row)
        if self.empty > _limits.MAX_EMPTY_ROWS:
            raise InputError(
                f"{self.path} has more than {_limits.MAX_EMPTY_ROWS:,} empty rows, which is the limit. "
                "Delete them.",
                kind="too_many_empty_rows",
            )

    def report(self, say: Say) -> None:
        if self.empty:
            say(
                Note(
                    "empty_rows",
                    f"Empty rows were skipped: {self.empty:,}, the first being row {self.first_empty}.",
                )
            )
        if self.swallowed:
            said = (
                f"The lines of {self.swallowed} look like rows of their own, but are inside one quoted value "
                "and were read as one row. If that is wrong, remove the stray quotes there and further on."
            )
            say(Note("rows_swallowed", said))


def csv_chunks(
    blocks: Iterable[bytes],
    path: StrPath,
    spec: TableSpec,
    say: Say,
    plain: Collection[str] = (),
    bare_quotes: bool = False,
) -> Iterator[Chunk]:
    """`plain` holds the headers, so far, whose cells may be handed on as floats."""
    lines = _whole_lines(blocks, path)
    start, count = b"", 0
    for block, more in lines:
        start, count = start + block, count + more
        if count > 2 * HEAD_ROWS or len(start) > _limits.MAX_RECORD:
            break
    layout = replace(_sniff(start.decode(), path, spec, say), bare_quotes=bare_quotes)
    headers = distinct_headers(layout.header.cells, spec, path)
    oddities = _Oddities(path)
    line, body = _below_header(start, layout)
    blocks_below = chain([(body, count + 1 - line)], lines)
    parsed = _parse(blocks_below, line, layout, oddities, lambda: [name in plain for name in headers])
    try:
        yield from _chunks(parsed, headers, layout, oddities)
    except InputError as error:
        if layout.delimiter == "\t" and error._kind in ("quotes", "ragged", "too_large") and not bare_quotes:
            raise TabbedQuotesError(error, kind=error._kind) from None
        raise
    oddities.report(say)


def _chunks(
    parsed: Iterable[tuple[np.ndarray, list[pa.Array]]],
    headers: list[str],
    layout: _Layout,
    oddities: _Oddities,
) -> Iterator[Chunk]:
    path = oddities.path
    for rows, columns in parsed:
        if len(empty := empty_rows(columns)):
            oddities.add_empty(len(empty), int(rows[empty[0]]))
            keep = np.delete(np.arange(len(rows)), empty)
            rows, columns = rows[keep], [cells.take(keep) for cells in columns]
        _limits.check_shape(path, int(rows[-1]) if len(rows) else 0, layout.width)
        if layout.padded:
            columns = [pc.utf8_trim_whitespace(cells) for cells in columns]
        for cells in columns[len(headers) :]:
            at = pc.index(pc.not_equal(pc.utf8_trim_whitespace(cells), ""), True).as_py()
            if at >= 0:
                raise InputError(
                    f"{path}, row {rows[at]}: {shown(cells[at])} stands right of the last header, so the "
                    f"cells may have shifted. Quote any value that holds {layout.delimiter!r}, "
                    "or give the column a header.",
                    kind="beyond_header",
                )
        yield Chunk(rows, dict(zip(headers, columns, strict=False)))


def _whole_lines(blocks: Iterable[bytes], path: StrPath) -> Iterator[tuple[bytes, int]]:
    """Pieces that end with a line, and how many lines each has."""
    rest, line = b"", 1
    for piece in at_line_ends(blocks):
        rest += piece
        if len(rest) > _limits.MAX_RECORD and len(rest.partition(b"\n")[0].decode()) > _limits.MAX_RECORD:
            raise _limits.record_too_large(path, f"row {line}")
        if rest.endswith(b"\n"):
            count = count_lines(rest)
            yield rest, count
            rest, line = b"", line + count
    # DOS tools end a file with Ctrl-Z.
    if rest := rest.removesuffix(b"\x1a"):
        yield rest + b"\n", 1


def _sniff(text: str, path: StrPath, spec: TableSpec, say: Say) -> _Layout:
    declared = re.match(r'"?sep=([,\t;|:])"?[,\t;]*\n', text, re.IGNORECASE)
    found = []
    # As numpy.savetxt writes.
    spaced = (
        spec.header is not True and not re.search("[,\t;|]", text[:100_000]) and re.match(r"\S+ \S", text)
    )
    for delimiter in declared[1] if declared else " " if spaced else _DELIMITERS:
        head = _head(text, delimiter)[1 if declared else 0 :]
        if header := find_header(head, spec):
            found.append((header, delimiter, head))
    if not found:
        raise InputError(
            f"{path} is empty at the top. It needs a header row, then one row for each example.", kind="empty"
        )
    header, delimiter, head = max(found, key=lambda entry: (entry[0].known, len(entry[0].cells)))
    if not header.row:
        # A delimiter gives every row as many cells, which decimal commas seldom do.
        header, delimiter, head = max(found, key=lambda entry: _evenness(entry[2], entry[1]))
        header = replace(header, row=1 if declared else 0)
    _limits.check_shape(path, 0, len(header.cells))
    skip_title(head, header, path, say)
    # Some writers end every row with a delimiter, and not always the header as well.
    first = next((cells for number, cells in head if number > header.row and filled(cells)), [])
    width = len(header.cells) if filled(first[len(header.cells) :]) else max(len(header.cells), len(first))
    _limits.check_shape(path, 0, width)
    padded = any(cell != cell.strip() for cell in header.cells) or _spaced(text, header, delimiter)
    return _Layout(delimiter, header, width, padded)


def _evenness(head: list[Row], delimiter: str) -> tuple[bool, bool, int]:
    widths = {len(cells) for _, cells in head if filled(cells)}
    return len(widths) == 1 and 1 not in widths, delimiter != "," and 1 not in widths, min(widths)


def _spaced(text: str, header: Header, delimiter: str) -> bool:
    return delimiter + " " in text.split("\n", header.row or 1)[max(0, header.row - 1)]


def _head(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    with _long_fields():
        for cells in islice(reader, HEAD_ROWS):
            rows.append((line, cells[: _limits.MAX_COLUMNS + 1]))
            line = reader.line_num + 1
    return rows


def _lines(text: str) -> Iterator[str]:
    """Lazily: StringIO would first copy all of the text, at four bytes a letter."""
    return (line[0] for line in re.finditer(r".*\n", text))


def _below_header(start: bytes, layout: _Layout) -> tuple[int, bytes]:
    """The number of the first line after the header, and the text from there."""
    if not layout.header.row:
        return 1, start
    rest = start.split(b"\n", layout.header.row - 1)[-1]
    reader = csv.reader(_lines(rest.decode()), delimiter=layout.delimiter, skipinitialspace=True)
    with _long_fields():
        next(reader)
    return layout.header.row + reader.line_num, rest.split(b"\n", reader.line_num)[-1]


def _parse(
    blocks: Iterable[tuple[bytes, int]],
    line: int,
    layout: _Layout,
    oddities: _Oddities,
    floats: Callable[[], list[bool]],
) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
    def parser() -> Callable[[bytes, int], Block | None]:
        plain = [flag and not layout.padded for flag in floats()]
        plain += [False] * (layout.width - len(plain))
        return lambda data, count: (
            None
            if (layout.padded or layout.bare_quotes) and b'"' in data
            else by_arrow(data, count, layout.delimiter, plain)
        )

    path, rest = oddities.path, ""
    for data, count, early in parsed_ahead(blocks, parser):
        if rest:
            data, count, rest, early = rest.encode() + data, count + rest.count("\n"), "", None
        if block := early.result() if early else parser()(data, count):
            rest = block.rest.decode()
            yield line + block.lines, block.columns
        else:
            rows, rest = _by_record(data.decode(), line, layout, path, oddities)
            yield transposed(rows, layout.width)
        line += count - rest.count("\n")
        if len(rest) > _limits.MAX_RECORD:
            raise _limits.record_too_large(path, f"row {line}")
    if rest:
        raise InputError(
            f"{path}, row {line}: a quote is opened and never closed, or the file is cut short. "
            'Close it, and write a quote inside a quoted value as "".',
            kind="quotes",
        )


def _by_record(
    text: str, line: int, layout: _Layout, path: StrPath, oddities: _Oddities
) -> tuple[list[Row], str]:
    """The complete records in `text`, which starts at `line`, and the text of an unfinished last one."""
    lines = io.StringIO(text).readlines()
    reader = csv.reader(
        lines,
        delimiter=layout.delimiter,
        strict=True,
        skipinitialspace=layout.padded,
        quoting=csv.QUOTE_NONE if layout.bare_quotes else csv.QUOTE_MINIMAL,
    )
    rows: list[Row] = []
    done = 0
    try:
        with _long_fields():
            for cells in reader:
                if len(cells) != layout.width:
                    if filled(cells):
                        raise _ragged(path, line + done, cells, layout)
                    oddities.add_empty(1, line + done)
                else:
                    if reader.line_num > done + 1:
                        _check_span(lines[done : reader.line_num], line + done, layout, path, oddities)
                    rows.append((line + done, list(map(_unwrapped, cells)) if layout.bare_quotes else cells))
                done = reader.line_num
    except csv.Error as error:
        if "end of data" not in str(error):
            raise InputError(
                f"{path}, row {line + done}: a quoted value goes on after its closing quote. "
                'Quote the whole value, and write a quote inside it as "".',
                kind="quotes",
            ) from None
    return rows, "".join(lines[done:])


def _unwrapped(cell: str) -> str:
    """Where quotes are plain text, a cell that one pair encloses is still the text inside them."""
    return cell[1:-1] if cell.count('"') == 2 and cell[0] == cell[-1] == '"' else cell


def _check_span(lines: list[str], line: int, layout: _Layout, path: StrPath, oddities: _Oddities) -> None:
    if sum(map(len, lines)) > _limits.MAX_RECORD:
        raise _limits.record_too_large(path, f"row {line}")
    # Two stray quotes, such as ditto marks, make valid CSV out of the rows between them.
    if layout.width > 1 and all(text.count(layout.delimiter) == layout.width - 1 for text in lines):
        if layout.delimiter == "\t":
            raise InputError(
                f"{path}: the lines of rows {line} to {line + len(lines) - 1} look like rows of their own, but are "
                "inside one quoted value. Remove the stray quotes there.",
                kind="quotes",
            )
        oddities.swallowed = oddities.swallowed or f"rows {line} to {line + len(lines) - 1}"


def _ragged(path: StrPath, row: int, cells: list[str], layout: _Layout) -> InputError:
    fix = (
        f"Quote any value that holds {layout.delimiter!r}, and give every column a header."
        if len(cells) > layout.width
        else "Complete the row or delete it; the file may be cut short."
    )
    return InputError(
        f"{path}, row {row}: expected {layout.width} cells but found {len(cells)}, "
        f"in {shown(layout.delimiter.join(cells[:60]))}. {fix}",
        kind="ragged",
    )


@contextmanager
def _long_fields() -> Iterator[None]:
    """Lift the `csv` module's process-wide limit for a while. MAX_RECORD is checked apart."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)
