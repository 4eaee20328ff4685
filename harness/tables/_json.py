"""JSON Lines, a JSON array of objects, and rows that are nested in one object.

Arrow parses a block in which every line is one flat object, with the keys and types of the lines
before it. Any other block is decoded a record at a time.
"""

import re
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import Key
from harness.tables import _limits
from harness.tables._cursor import Cursor, Value, arrays, broken, items, read_value
from harness.tables._json_columns import Rows, rows_in
from harness.tables._numbers import unmistakable
from harness.tables._records import encodable, json_text
from harness.tables._spec import LIKE_PROBABILITIES, Chunk, Say, TableSpec
from harness.tables._text import at_line_ends
from harness.trace._nested import field

Blocks = Callable[[], Iterable[bytes]]

_CHUNK_CELLS = 500_000
# So many lines show the keys and their types.
_HEAD_LINES = 2000
# Nested values get columns that nobody asked for only if these first records have them, and only so many.
_GLANCE, _SHORT, _DEPTH = 100, 60, 6
_SHAPE = "Write one JSON object for each example; in pandas, to_json(orient='records', lines=True)."
_ARROW_TYPES = {
    frozenset(): pa.large_string(),
    frozenset([str]): pa.large_string(),
    frozenset([bool]): pa.bool_(),
    frozenset([int]): pa.int64(),
    frozenset([bytes]): pa.float64(),
    frozenset([bytes, int]): pa.float64(),
}


def json_chunks(
    blocks: Blocks, path: StrPath, spec: TableSpec, say: Say, plain: Collection[str] = ()
) -> Iterator[Chunk]:
    """Rows are numbered by the line that they start on, or by position if the first two share a line.

    `blocks` starts the text anew. `plain` holds the keys, so far, whose values may be handed on as floats.
    """
    table = _Records(path, spec)
    if spec.rows and (yield from _rows_at(blocks, table, path, spec)):
        return
    cursor = Cursor(_head_apart(at_line_ends(blocks())), path)
    if cursor.take("["):
        yield from table.all(items(cursor))
        if cursor.peek():
            raise broken(cursor, "array")
        return
    try:
        yield from _line_chunks(cursor, table, plain)
    except InputError as error:
        if error._kind != "too_large" or table.count:
            raise
        _refuse_nested_rows(blocks, path, spec)
        found = arrays(Cursor(blocks(), path))
        lists = {place: [value for _, _, value in values] for place, values in found if "." not in place}
        rows = rows_in(lists, path, spec, say)
        if rows is None:
            raise
    else:
        rows = _rows_of_lone(table.records[0], blocks, path, spec, say) if table.count == 1 else None
    if rows is None:
        yield from table.flush()
    else:
        yield from _Records(path, spec).all((at, 0, row) for at, row in enumerate(rows, 1))


def _rows_at(
    blocks: Blocks, table: "_Records", path: StrPath, spec: TableSpec
) -> Generator[Chunk, None, bool]:
    """The rows at the path `spec.rows`, and whether there is a list there."""
    cursor, found = Cursor(blocks(), path), False
    start = cursor.peek()
    for place, values in arrays(cursor) if start == "{" else ():
        if place == spec.rows:
            found = True
            yield from table.all(values)
    if found and cursor.peek():
        raise broken(cursor, "object")
    if not found and "rows" not in spec.optional and start in ("{", "["):
        where = _where_rows_are(blocks(), path, spec) or "It has no list of objects inside an object."
        raise InputError(
            f"{path} has no list at {shown(spec.rows)}, which {Key('domain.rows')} names. {where}",
            kind="no_rows",
        )
    return found


def _rows_of_lone(
    record: dict[str, Any], blocks: Blocks, path: StrPath, spec: TableSpec, say: Say
) -> Rows | None:
    """The rows that a file's only object holds; None if it is a row itself."""
    flat = [key for key, value in record.items() if not isinstance(value, dict | list)]
    is_row = len(flat) == len(record) or _is_a_row(record, flat, spec)
    if not is_row:
        _refuse_nested_rows(blocks, path, spec)
    rows = None if _is_reached(record, spec) else rows_in(record, path, spec, say)
    if rows is None and not is_row and len(flat) < 2:
        raise InputError(f"{path} holds one object with everything nested in it. {_SHAPE}", kind="no_rows")
    return rows


def _refuse_nested_rows(blocks: Blocks, path: StrPath, spec: TableSpec) -> None:
    if where := _where_rows_are(blocks(), path, spec):
        raise InputError(
            f"{path} holds one object with its rows nested in it. {where}", kind="no_rows"
        ) from None


def _is_a_row(record: dict[str, Any], flat: list[str], spec: TableSpec) -> bool:
    """Whether a lone record has something to be decided by, and is not just a run's id and summary."""
    named = {name for key in flat for name in spec.names_of(key)} - {"id", "label", "role"}
    return len(named) > 1 or _is_reached(record, spec) or any(map(spec.holds_probabilities, record))


def _is_reached(record: dict[str, Any], spec: TableSpec) -> bool:
    return any(field(record, place.partition(".*")[0]) is not None for place in spec.paths)


def _where_rows_are(blocks: Iterable[bytes], path: StrPath, spec: TableSpec) -> str:
    """Advice that names the likeliest list of objects; nothing if there is none."""
    found = []
    with suppress(InputError):
        for place, values in arrays(Cursor(blocks, path)):
            first = next(values, (0, 0, None))[2]
            if place and isinstance(first, dict):
                known = any(set(spec.names_of(key)) - {"id", "label"} for key in first)
                found.append((known, 1 + sum(1 for _ in values), place))
    if not found:
        return ""
    _, count, place = max(found, key=lambda each: each[:2])
    return f"Try {Key('domain.rows', place)} for the {count:,} rows there."


def _head_apart(blocks: Iterator[bytes]) -> Iterator[bytes]:
    *head, rest = next(blocks, b"").split(b"\n", _HEAD_LINES)
    return filter(None, chain([b"\n".join([*head, b""]), rest], blocks))


def _line_chunks(cursor: Cursor, table: "_Records", plain: Collection[str]) -> Iterator[Chunk]:
    while True:
        if not cursor.between_blocks():
            yield from table.add(read_value(cursor))
            continue
        block = next(cursor.blocks, b"")
        if not block:
            return
        columns = None
        if table.count >= _HEAD_LINES // 2:
            yield from table.flush()
            columns = _by_arrow(block, table.types, plain)
        if columns is None:
            cursor.read_more(block)
            continue
        count = len(next(iter(columns.values())))
        yield Chunk(np.arange(count) + (table.count + 1 if table.by_position else cursor.line), columns)
        table.count, cursor.line = table.count + count, cursor.line + count


def _by_arrow(data: bytes, types: dict[str, set[type]], plain: Collection[str]) -> dict[str, pa.Array] | None:
    schema = {key: _ARROW_TYPES.get(frozenset(seen - {type(None), float})) for key, seen in types.items()}
    for key, kind in schema.items():
        if kind is None or (kind == pa.float64() and key not in plain) or _text(key) != key:
            return None
    count = _flat_lines(data, len(schema))
    if not count:
        return None
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(pa.schema(schema), unexpected_field_behavior="error"),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != count:
        return None
    columns = {key: table[key].combine_chunks() for key in schema}
    return {
        key: cells if cells.type == pa.float64() else cells.cast(pa.large_string())
        for key, cells in columns.items()
    }


def _flat_lines(data: bytes, keys: int) -> int:
    """The number of lines, if each looks like one object that Arrow would read as Python does; else 0."""
    letters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    if not keys or not data.endswith(b"\n") or len(data) > _limits.MAX_RECORD or len(ends) * keys > len(data):
        return 0
    if (letters[np.append(0, ends[:-1] + 1)] != ord("{")).any() or (letters[ends - 1] != ord("}")).any():
        return 0
    # Arrow also takes these two, which are not JSON even to Python.
    infinite = b"I" in data and b"Inf" in data and re.search(rb":\s*-?Inf", data)
    return 0 if infinite or (b"N" in data and b"-NaN" in data) else len(ends)


class _Records:
    """Decoded records on their way to chunks. `types` has every key, with the types of its values."""

    def __init__(self, path: StrPath, spec: TableSpec) -> None:
        self._path, self._spec = path, spec
        self._rows: list[int] = []
        self._size = self._cells = 0
        self._places: dict[str, None] = {}
        self.records: list[dict[str, Any]] = []
        self.types: dict[str, set[type]] = {}
        self.count = 0
        self.by_position = False

    def add(self, value: Value) -> Iterable[Chunk]:
        """Take a record, and give the chunks of the earlier ones if there are enough."""
        line, length, record = value
        if not isinstance(record, dict):
            raise InputError(
                f"{self._path}, line {line}: {shown(_text(record))} is not an object. {_SHAPE}",
                kind="not_an_object",
            )
        self.count += 1
        if self.count == 2 and self._rows[:1] == [line]:
            self.by_position, self._rows[0] = True, 1
        full = self.count > 2 and (self._cells > _CHUNK_CELLS or self._size > _limits.MAX_RECORD)
        chunks = self.flush() if full else []
        if not record.keys() <= self.types.keys():
            self.types |= {key: set() for key in record if key not in self.types}
            _limits.check_shape(self._path, self.count, len(self.types))
        if self.count <= _GLANCE and self._spec.raw is not True:
            self._look_into(record, "", 0)
        self._rows.append(self.count if self.by_position else line)
        self.records.append(record)
        self._size, self._cells = self._size + length, self._cells + len(record) + 1
        return chunks

    def all(self, values: Iterable[Value]) -> Iterator[Chunk]:
        yield from chain.from_iterable(map(self.add, values))
        yield from self.flush()

    def flush(self) -> Iterator[Chunk]:
        """In steps, since records that each have a few of the keys fill many more cells than they hold."""
        rows, records = self._rows, self.records
        self._rows, self.records, self._size, self._cells = [], [], 0, 0
        for place in self._spec.paths:
            if place not in self._places and any(field(record, place) is not None for record in records):
                self._places[place] = None
        step = 2 * _CHUNK_CELLS // (len(self.types) + 1) + 1
        return (
            self._chunk(rows[at : at + step], records[at : at + step]) for at in range(0, len(rows), step)
        )

    def _look_into(self, record: dict[str, Any], start: str, depth: int) -> None:
        """Note the dotted paths that are asked for, or that lead to a number or a short name."""
        for key, value in record.items():
            place = start + key
            if self._spec.is_raw(place):
                continue
            if isinstance(value, dict) and depth < _DEPTH and place not in self._spec.paths:
                self._look_into(value, place + ".", depth + 1)
            elif depth and len(self._places) < _limits.MAX_COLUMNS:
                first = value[0] if isinstance(value, list) and value else None
                small = isinstance(value, int | bytes) or (isinstance(value, str) and len(value) <= _SHORT)
                small = small or (isinstance(first, bytes) and bool(LIKE_PROBABILITIES.search(key)))
                if self._spec.needs(place) or (small and len(self._places) < _limits.UNASKED_PATHS):
                    self._places[place] = None

    def _chunk(self, rows: list[int], records: list[dict[str, Any]]) -> Chunk:
        columns = {}
        for key in {**self.types, **self._places}:
            nested = key in self._places
            values = (
                [field(record, key) for record in records]
                if nested
                else [record.get(key) for record in records]
            )
            if key in self.types:
                self.types[key].update(map(type, values))
            if not self._spec.as_typed(key):
                values = [unmistakable(value.decode()) if type(value) is bytes else value for value in values]
            try:
                cells = pa.array(values, pa.string())
            except (pa.ArrowException, UnicodeError):
                cells = pa.array([_text(value, raw=self._spec.is_raw(key)) for value in values], pa.string())
            columns[_text(key) or ""] = cells
        return Chunk(np.array(rows, dtype=np.int64), columns)


def _text(value: Any, *, raw: bool = False) -> str | None:
    if isinstance(value, bytes):
        return value.decode()
    if type(value) is int:
        return str(value)
    # Python writes a missing value as NaN.
    if value is None or value != value:
        return None
    return encodable(value) if isinstance(value, str) else json_text(value, sort_keys=not raw)
