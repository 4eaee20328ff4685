"""From a file's chunks to a DataFrame under the file's own headers: which type each column has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import Key
from harness._notes import Note
from harness.tables import _limits
from harness.tables._columns import NumberColumn, TextColumn, TypedColumn, sample
from harness.tables._numbers import DecimalMarks, share_of_numbers
from harness.tables._spec import Chunk, Say, TableSpec

_Column = TextColumn | NumberColumn | TypedColumn
_SAMPLE = 10_000


class Table(NamedTuple):
    """Rows under their own headers, from a file or from memory.

    Attributes:
        source: What messages call them.
        signed: For a file, the positions in each column of numbers that had a percent sign. None in memory.
    """

    frame: pd.DataFrame
    source: str
    signed: Mapping[str, np.ndarray] | None = None


def build_table(
    chunks: Iterable[Chunk], path: str, spec: TableSpec, say: Say, plain: set[str] | None = None
) -> Table:
    """`plain` is kept up to date for the source of `chunks`: the text columns that it may hand on as floats."""
    columns = _Columns(spec, say, set() if plain is None else plain)
    for chunk in chunks:
        _limits.check_shape(path, columns.count + len(chunk.rows), len(chunk.columns))
        columns.add(chunk)
    index = _index(columns.numbers, columns.count)
    data, signed = {}, {}
    for header in list(columns.by_header):
        column = columns.by_header.pop(header)
        if column is None:
            cells = np.full(len(index), np.nan)
        elif isinstance(column, NumberColumn):
            _check_marks(column, header, spec, path, say)
            cells, signed[header] = column.finish()
        else:
            cells = column.finish()
        data[header] = pd.Series(cells, index=index, dtype=cells.dtype, copy=False)
        # Arrow keeps freed memory for itself, where NumPy cannot use it.
        if len(index) > 100 * _SAMPLE:
            pa.default_memory_pool().release_unused()
    return Table(pd.DataFrame(data, index=index, copy=False), path, signed)


class _Columns:
    """Each header's column so far, which is None while no row has a value in it, and the row numbers."""

    def __init__(self, spec: TableSpec, say: Say, plain: set[str]) -> None:
        self._spec, self._say, self._plain = spec, say, plain
        self._marks = DecimalMarks(spec.decimal, alone=spec.later)
        self._left_out: set[str] = set()
        self._spare: dict[str, _Column] = {}
        self.by_header: dict[str, _Column | None] = {}
        self.numbers: list[np.ndarray | range] = []
        self.count = 0

    def add(self, chunk: Chunk) -> None:
        rows = chunk.rows
        kept = [
            (header, self.by_header.get(header) or self._start(header, cells), cells)
            for header, cells in chunk.columns.items()
            if header not in self._left_out
        ]
        if not len(rows):
            return
        for _, column, cells in kept:
            if isinstance(column, NumberColumn):
                column.look(cells)
        for header, column, cells in kept:
            if column is not None:
                column.add(cells, rows)
            if isinstance(column, NumberColumn) and column.plain:
                self._plain.add(header)
        while sum(column.nbytes for column in self._spare.values()) > _limits.SPARE_TEXT:
            header = max(self._spare, key=lambda header: self._spare[header].nbytes)
            self._say(_limits.too_much_text(header))
            self._left_out.add(header)
            del self.by_header[header], self._spare[header]
        self.numbers.append(range(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows)
        self.count += len(rows)

    def _start(self, header: str, cells: pa.Array) -> _Column | None:
        column = self.by_header[header] = _new_column(cells, header, self._spec, self._marks)
        if column is not None and self.count:
            column.add(pa.nulls(self.count, cells.type), np.arange(0))
        if column is not None and not self._spec.needs(header):
            self._spare[header] = column
        return column


def _new_column(cells: pa.Array, header: str, spec: TableSpec, marks: DecimalMarks) -> _Column | None:
    """The kind of column that `cells` call for; None while they are all empty."""
    names = spec.names_of(header)
    if spec.as_typed(header):
        return TextColumn(categorical=True if "group" in names else None)
    if cells.null_count == len(cells):
        return None
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return TypedColumn()
    if spec.holds_probabilities(header):
        first = sample(cells, 100)
        lists = pc.any(pc.match_substring_regex(first, r"[\[({]|\d\.\d*[ ,;|]+[-\d]+\.")).as_py()
        return TextColumn(categorical=False) if lists else NumberColumn(marks)
    if set(names) - {"success"}:
        return NumberColumn(marks)
    share = share_of_numbers(sample(cells, _SAMPLE))
    return NumberColumn(marks) if share is not None and share > 0.5 else TextColumn()


def _index(numbers: Sequence[np.ndarray | range], count: int) -> pd.Index:
    if not numbers:
        return pd.RangeIndex(0)
    first, last = numbers[0][0], numbers[-1][-1]
    if last - first + 1 == count and all(isinstance(part, range) for part in numbers):
        return pd.RangeIndex(first, last + 1)
    parts = [np.arange(part.start, part.stop) if isinstance(part, range) else part for part in numbers]
    return pd.Index(np.concatenate(parts), copy=False)


def _check_marks(column: NumberColumn, header: str, spec: TableSpec, path: StrPath, say: Say) -> None:
    point, comma = Key("domain.decimal", "point"), Key("domain.decimal", "comma")
    if column.ambiguous:
        row, text = column.ambiguous
        problem = f"row {row}: {shown(text)} in {shown(header)} could be a fraction or a thousand and more. "
        note = Note(
            "decimal_mark", problem, "Say which mark is the decimal one with ", point, " or ", comma, "."
        )
        if spec.needs(header):
            raise InputError(f"{path}, {note}", kind=note.kind)
        say(note.after("Left as typed in "))
    if column.thousands:
        row, text = column.thousands
        said = f"In {shown(header)}, values such as {shown(text)} (row {row}) were read as thousands, "
        advice = "going by the file's other numbers. Set ", Key("domain.decimal"), " if that is wrong."
        say(Note("thousands", said, *advice))
