"""Arrow's reading of a block of CSV. It is lenient, so it gets only blocks that are checked to be well formed."""

import codecs
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from harness._errors import InputError
from harness.tables import _limits
from harness.tables._text import pieces

_MISSING = ["", "NA", "N/A", "NaN", "null", "None"]
_QUOTE, _LINE_END = b'"\n'
# Threads that parse, and the blocks that may wait for them. With fewer waiting, they idle while columns are built.
_THREADS, _AHEAD = 2, 5


class Block(NamedTuple):
    """The line of the block that each record starts on, from 0; the cells; and an unfinished last record."""

    lines: np.ndarray
    columns: list[pa.Array]
    rest: bytes


def by_arrow(data: bytes, count: int, delimiter: str, floats: Sequence[bool]) -> Block | None:
    """The records in `count` whole lines, or None if they need care. `floats` has a flag for each column."""
    # Arrow would take a mark at the start of a block for the file's own, and drop it.
    if data.startswith(codecs.BOM_UTF8) or len(data) > _limits.MAX_RECORD:
        return None
    lines, rest, quoted = np.arange(count), b"", _QUOTE in data
    if quoted:
        letters = np.frombuffer(data, np.uint8)
        inner_ends = _quoted_line_ends(letters, ord(delimiter))
        if inner_ends is None:
            return None
        if inner_ends.size:
            spans = _spans(letters, inner_ends, ord(delimiter), len(floats))
            if spans is None:
                return None
            lines, data, rest = spans[0], data[: spans[1]], data[spans[1] :]
    # It would also give every blank line a full row of cells, however many there are.
    if len(lines) * len(floats) > len(data):
        return None
    text = {str(at): pa.large_string() for at in range(len(floats))}
    numbers = {str(at): pa.float64() for at, plain in enumerate(floats) if plain}
    for types in (text | numbers, text) if numbers else (text,):
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=list(text), block_size=len(data) + 1, use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter,
                    quote_char=quoted and '"',
                    newlines_in_values=len(lines) < count,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(column_types=types, null_values=_MISSING, check_utf8=False),
            )
        except pa.ArrowInvalid:
            continue
        if len(table) != len(lines):
            return None
        columns = [
            cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks() for cells in table.columns
        ]
        # Only the text tells a row of NA from an empty one.
        if types is text or not len(empty_rows(columns)):
            return Block(lines, columns, rest)
    return None


def parsed_ahead(
    blocks: Iterable[tuple[bytes, int]], parser: Callable[[], Callable[[bytes, int], Block | None]]
) -> Iterator[tuple[bytes, int, Future[Block | None] | None]]:
    """Each block and its count of lines, with its parse if another thread has begun that.

    Such a parse takes the block to start with a record. Once a block has ended inside one, none is begun.
    """
    blocks = iter(blocks)
    # The first block shows which columns are numbers. Arrow has the system's allocator where addresses are
    # capped, and threads would use those up.
    alone = pa.cpu_count() < 2 or pa.default_memory_pool().backend_name == "system"
    yield from ((data, count, None) for data, count in islice(blocks, None if alone else 1))
    waiting: deque[tuple[bytes, int, Future[Block | None]]] = deque()
    failure = None
    with ThreadPoolExecutor(_THREADS) as threads:
        try:
            for data, count in blocks:
                waiting.append((data, count, threads.submit(parser(), data, count)))
                if len(waiting) > _AHEAD:
                    yield (oldest := waiting.popleft())
                    if (block := oldest[2].result()) is None or block.rest:
                        break
        except (InputError, OSError) as error:
            # A fault in an earlier block is named first.
            failure = error
        yield from waiting
    if failure is not None:
        raise failure
    yield from ((data, count, None) for data, count in blocks)


def empty_rows(columns: list[pa.Array]) -> np.ndarray:
    if any(cells.type == pa.float64() and not cells.null_count for cells in columns):
        return np.arange(0)
    empty = np.arange(len(columns[0]))
    for cells in columns:
        if len(empty):
            some = cells.take(empty)
            blank = (
                some.is_null() if cells.type == pa.float64() else pc.equal(pc.utf8_trim_whitespace(some), "")
            )
            empty = empty[blank.to_numpy(zero_copy_only=False)]
    return empty


def _quoted_line_ends(letters: np.ndarray, delimiter: int) -> np.ndarray | None:
    """Where the line ends inside quotes are. None if a quote touches text that is outside quotes.

    Each byte is one bit here, so that a step takes 64 of them at once.
    """
    masks = np.zeros((3, -(-len(letters) // 64) * 8), dtype=np.uint8)
    done = 0
    for piece in pieces(letters):
        for mask, letter in zip(masks, (_QUOTE, _LINE_END, delimiter), strict=True):
            bits = np.packbits(piece == letter, bitorder="little")
            mask[done : done + len(bits)] = bits
        done += len(bits)
    quotes, ends, delimiters = masks.view("<u8")
    # A byte is inside quotes after an odd number of them: within its word, then from the words before.
    inside = quotes.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        inside ^= inside << shift
    inside[1:] ^= -np.bitwise_xor.accumulate(inside[:-1] >> 63)
    bare = ~(inside | quotes | ends | delimiters)
    beside = (quotes << 1) | (quotes >> 1)
    beside[1:] |= quotes[:-1] >> 63
    beside[:-1] |= quotes[1:] << 63
    if (bare & beside).any():
        return None
    ends &= inside
    return (
        np.flatnonzero(np.unpackbits(ends.view(np.uint8), bitorder="little").view(bool))
        if ends.any()
        else np.arange(0)
    )


def _spans(
    letters: np.ndarray, inner_ends: np.ndarray, delimiter: int, width: int
) -> tuple[np.ndarray, int] | None:
    """The first line of each finished record, and where the last of them ends.

    None if there is no such record, or if one has several lines that each look like a row.
    """
    ends = np.flatnonzero(letters == _LINE_END)
    last = np.delete(np.arange(len(ends)), np.searchsorted(ends, inner_ends))
    if not last.size:
        return None
    first = np.append(0, last[:-1] + 1)
    delimiters = np.diff(np.searchsorted(np.flatnonzero(letters == delimiter), ends), prepend=0)
    unlike_rows = np.append(0, np.cumsum(delimiters != width - 1))
    if ((last > first) & (unlike_rows[last + 1] == unlike_rows[first])).any():
        return None
    return first, int(ends[last[-1]]) + 1
