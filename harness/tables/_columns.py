"""Columns built a chunk at a time, so that a file's text is never in memory all at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from harness._pandas import TEXT
from harness.tables import _limits
from harness.tables._numbers import DecimalMarks, marks_shown, parse_numbers, plain_numbers
from harness.tables._records import json_text
from harness.trace import _values

Cell = tuple[int, str]
_LONGEST_NUMBER = 60


class TextColumn:
    """Cells as typed, with empty ones missing. Categorical if the first chunk repeats itself enough."""

    def __init__(self, categorical: bool | None = None) -> None:
        self._categorical = categorical
        self._parts: list[pa.Array] = []
        self.nbytes = 0

    def add(self, cells: pa.Array, rows: np.ndarray) -> None:
        if pa.types.is_nested(cells.type):
            cells = as_cells(cells.to_pylist())
        if pa.types.is_dictionary(cells.type):
            # Decoding would copy a long value for every row that has it.
            used = pc.unique(cells.indices).drop_null()
            if self._categorical is None:
                self._categorical = 2 * len(used) <= len(cells)
            values = _as_text(cells.dictionary.take(used)).dictionary_encode()
            codes = values.indices.take(pc.index_in(cells.indices, used))
            part = pa.DictionaryArray.from_arrays(codes, values.dictionary)
            if not self._categorical and decoded_size(part) > 4 * part.nbytes + _limits.MIB:
                self._categorical = True
            part = part if self._categorical else part.dictionary_decode()
        else:
            part = _as_text(cells)
            if self._categorical is None and part.null_count < len(part):
                self._categorical = 2 * len(pc.unique(part)) <= len(part)
            part = part.dictionary_encode() if self._categorical else part
        self._parts.append(part)
        self.nbytes += part.nbytes

    def finish(self) -> pd.api.extensions.ExtensionArray:
        parts, self._parts = self._parts, []
        if not self._categorical:
            return pd.array(pa.chunked_array(parts, pa.large_string()), dtype=TEXT)
        whole = pa.chunked_array(
            [part.dictionary_encode() for part in parts], pa.dictionary(pa.int32(), pa.large_string())
        ).combine_chunks()
        # Sorted, and with the smallest type of code, before there is a code for every row.
        names = pd.Categorical(pd.array(whole.dictionary, dtype=TEXT))
        codes = np.append(names.codes, names.codes.dtype.type(-1))[whole.indices.fill_null(-1).to_numpy()]
        return pd.Categorical.from_codes(codes, dtype=names.dtype, validate=False)


class NumberColumn:
    """Numbers read from text. Cells that cannot be read stay as they are, among the floats."""

    def __init__(self, marks: DecimalMarks) -> None:
        self._file_marks = marks
        self._marks: set[str] = set()
        self._values = np.empty(0, np.uint8)
        self._size = 0
        self._unread: list[tuple[np.ndarray, pa.Array]] = []
        self._percent: list[np.ndarray] = []
        self._whole = True
        self.nbytes = 0
        self.ambiguous: Cell | None = None
        self.thousands: Cell | None = None

    def look(self, cells: pa.Array) -> None:
        """Learn the decimal mark. Called on every column before any of them adds the chunk."""
        if not self._marks and self._file_marks.chosen == "auto":
            text = _as_text(_shortened(cells))
            if _holds_any(text, b".,"):
                self._marks = marks_shown(text)
                self._file_marks.seen |= self._marks

    @property
    def plain(self) -> bool:
        """Whether all is known that the spelling of a plain number could tell, so that its value will do."""
        chosen = self._file_marks.chosen
        return not self._whole and (self._marks if chosen == "auto" else {chosen}) == {"point"}

    def add(self, cells: pa.Array, rows: np.ndarray) -> None:
        if cells.type == pa.float64():
            return self._append(cells.to_numpy(zero_copy_only=False))
        if self._whole and (digits := _single_digits(cells)) is not None:
            return self._append(digits)
        text, mark = _as_text(_shortened(cells)).cast(pa.string()), self._mark()
        points = mark == "point" or (mark is None and "comma" not in self._file_marks.seen)
        values = plain_numbers(text) if points else None
        if values is None:
            values = self._parse(text, rows, mark)
        self._whole = self._whole and not _holds_any(text, b".,eE")
        return self._append(values)

    def _append(self, part: np.ndarray) -> None:
        """Growing in place frees each chunk at once, and leaves nothing to be copied at the end."""
        start, self._size = self._size, self._size + len(part)
        if part.dtype.itemsize > self._values.dtype.itemsize:
            self._values = self._values.astype(part.dtype)
        if self._size > len(self._values):
            self._values.resize(max(self._size, start + start // 16), refcheck=False)
        self._values[start : self._size] = part

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells, and the positions of those that had a percent sign."""
        self._values.resize(self._size, refcheck=False)
        digits = self._values.dtype == np.uint8
        values = self._values.astype(np.int64) if digits else self._values
        if self._unread:
            values = values.astype(object)
            for at, text in self._unread:
                values[at] = text.to_numpy(zero_copy_only=False)
        elif self._whole and not digits and ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
            values = values.astype(np.int64)
        return values, np.concatenate([np.empty(0, np.int64), *self._percent])

    def _mark(self) -> str | None:
        if self._file_marks.chosen != "auto":
            return self._file_marks.chosen
        shown = self._marks or self._file_marks.seen
        return next(iter(shown)) if len(shown) == 1 else None

    def _parse(self, text: pa.Array, rows: np.ndarray, mark: str | None) -> np.ndarray:
        marks = self._file_marks
        parsed = parse_numbers(text, mark, commas_seen="comma" in marks.seen)
        if marks.alone and marks.chosen == "auto" and parsed.thousands is not None:
            parsed = parse_numbers(text, None, commas_seen="comma" in marks.seen)
        if parsed.unread is not None:
            self._unread.append((self._size + np.flatnonzero(parsed.unread), text.filter(parsed.unread)))
            self.nbytes += self._unread[-1][1].nbytes
        if parsed.percent is not None:
            self._percent.append(self._size + np.flatnonzero(parsed.percent))
        self.ambiguous = self.ambiguous or _first(parsed.ambiguous, text, rows)
        if marks.chosen == "auto":
            self.thousands = self.thousands or _first(parsed.thousands, text, rows)
        return parsed.values


class TypedColumn:
    """Numbers, booleans or dates from a format that has types."""

    nbytes = 0

    def __init__(self) -> None:
        self._parts: list[pa.Array] = []

    def add(self, cells: pa.Array, rows: np.ndarray) -> None:
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_decimal(cells.type):
            # By way of text, which is rounded only once.
            cells = cells.cast(pa.string()).cast(pa.float64())
        self._parts.append(cells)

    def finish(self) -> pd.api.extensions.ExtensionArray:
        parts, self._parts = self._parts, []
        whole = pa.chunked_array(parts)
        return pd.arrays.ArrowExtensionArray(whole) if is_number_list(whole.type) else whole.to_pandas().array


def as_cells(values: Sequence[Any]) -> pa.Array:
    """Python's values as text, with lists and records as JSON."""
    nested = dict | list | tuple | np.ndarray
    return pa.array(
        [json_text(each) if isinstance(each, nested) else _values.text(each) for each in values], pa.string()
    )


def is_number_list(kind: pa.DataType) -> bool:
    lists = pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    return bool(lists and (pa.types.is_floating(kind.value_type) or pa.types.is_integer(kind.value_type)))


def decoded_size(cells: pa.Array) -> int:
    """The bytes of text that a dictionary's cells would take, each with its own copy."""
    return int(
        pc.sum(pc.binary_length(cells.dictionary.cast(pa.large_string())).take(cells.indices)).as_py() or 0
    )


def _shortened(cells: pa.Array) -> pa.Array:
    """A dictionary's long values cut short, with a mark. They are no numbers, and every row would copy them."""
    if not pa.types.is_dictionary(cells.type) or decoded_size(cells) <= _limits.MAX_RECORD:
        return cells
    values = cells.dictionary.cast(pa.large_string())
    cut = pc.utf8_replace_slice(values, _LONGEST_NUMBER, 2**31 - 1, "...")
    long = pc.greater(pc.utf8_length(values), _LONGEST_NUMBER)
    return pa.DictionaryArray.from_arrays(cells.indices, pc.if_else(long, cut, values))


def sample(cells: pa.Array, count: int) -> pa.Array:
    """The first cells that are not missing, as text."""
    return _shortened(cells.drop_null()[:count]).cast(pa.large_string()).cast(pa.string())


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    text = cells.cast(pa.large_string())
    return pc.if_else(pc.equal(text, ""), None, text) if pc.min(pc.binary_length(text)).as_py() == 0 else text


def _single_digits(cells: pa.Array) -> np.ndarray | None:
    """The values, a byte each, if every cell is one digit, as outcomes mostly are."""
    if cells.type != pa.large_string() or cells.null_count or not len(cells):
        return None
    offsets = np.frombuffer(cells.buffers()[1], np.int64)[cells.offset :][: len(cells) + 1]
    if (np.diff(offsets) != 1).any():
        return None
    digits = np.frombuffer(cells.buffers()[2], np.uint8)[offsets[0] : offsets[-1]] - np.uint8(ord("0"))
    return digits if digits.max() < 10 else None


def _holds_any(text: pa.Array, letters: bytes) -> bool:
    data = text.buffers()[2]
    # The buffer may hold more than these cells, so a find there is only a reason to look.
    stored = b"" if data is None else data.to_pybytes()
    if not any(letter in stored for letter in letters):
        return False
    pattern = f"[{letters.decode()}]"
    return any(pc.any(pc.match_substring_regex(part, pattern)).as_py() for part in (text[:64], text))


def _first(mask: np.ndarray | None, text: pa.Array, rows: np.ndarray) -> Cell | None:
    return None if mask is None else (int(rows[mask.argmax()]), text[int(mask.argmax())].as_py())
