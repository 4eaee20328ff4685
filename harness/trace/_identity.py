"""When two rows are the same row: by their ids, by their values, or by a mark that stands for them.

A *mark* is a 64-bit hash. Certificates, campaigns and monitors store marks, so the functions that make them give
the same result on every machine and in every release.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from harness._errors import InputError, shown
from harness._types import Floats, Ints
from harness.trace._values import as_text, texts

Marks = NDArray[np.uint64]
# Rows with no ids are taken for a repeat if chance would make them equal less than once in 2^40 times.
SURE_BITS = 40
_CHUNK = 1 << 16
_MIX = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([(1 << 8 * size) - 1 for size in range(9)], dtype=np.uint64)


def hashes(items: Iterable[bytes]) -> Marks:
    joined = b"".join([hashlib.blake2b(item, digest_size=8).digest() for item in items])
    return np.frombuffer(joined, dtype="<u8").astype(np.uint64)


def encoded(names: Sequence[str], codes: Ints) -> list[bytes]:
    """The name at each code, ended by a zero byte; only that byte for a code of -1."""
    ended = [*(name.encode(errors="surrogatepass") + b"\0" for name in names), b"\0"]
    return [ended[code] for code in codes.tolist()]


def name_hashes(names: Sequence[str], codes: Ints) -> Marks:
    used, position = np.unique(codes, return_inverse=True)
    return hashes(encoded(names, used))[position]


def single_precision(values: Floats) -> NDArray[np.float32]:
    """Signals are hashed in single precision, which survives a change of file format."""
    with np.errstate(over="ignore"):
        return np.where(np.isnan(values), np.inf, values).astype("<f4") + np.float32(0)


def scrambled(values: np.ndarray) -> Marks:
    """SplitMix64's output function: one to one, and each bit of the result depends on every bit given."""
    mixed = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def row_keys(names: Sequence[list[bytes]], signals: Sequence[Floats]) -> Marks:
    """A mark for each row, from columns of `encoded` names, such as the id and the group, and from its signals."""
    parts = [*names, *(single_precision(each).view("V4").tolist() for each in signals)]
    return hashes(map(b"".join, zip(*parts, strict=True)))


def value_marks(names: Sequence[str], group: Ints, signals: Iterable[Floats]) -> Marks:
    """A mark for each row, from its group and signals alone. Far quicker than `row_keys`."""
    marks = name_hashes(names, group)
    for values in signals:
        marks = scrambled(marks ^ single_precision(values).view("<u4"))
    return marks


def paired(known: Marks, given: Marks) -> Ints:
    """For each given mark, a position in `known` that has it, or -1. No position is used twice.

    >>> paired(np.array([5, 7, 5]), np.array([5, 5, 5, 7])).tolist()
    [0, 2, -1, 1]
    """
    order = np.argsort(known, kind="stable")
    earlier = pd.Series(given).groupby(given).cumcount().to_numpy()
    place = np.searchsorted(known[order], given) + earlier
    found = place < np.searchsorted(known[order], given, side="right")
    return np.append(order, -1)[np.where(found, place, -1)]


def joined(pairs: Iterable[tuple[str, Hashable]]) -> dict[str, str]:
    """For each name, the least of the names that it shares a key with, directly or through others.

    >>> joined([("b", 1), ("a", 1), ("c", 2)])
    {'b': 'a', 'a': 'a', 'c': 'c'}
    """
    parent: dict[str, str] = {}
    holder: dict[Hashable, str] = {}

    def root(name: str) -> str:
        while parent.setdefault(name, name) != name:
            parent[name] = parent[parent[name]]
            name = parent[name]
        return name

    for name, key in pairs:
        low, high = sorted((root(name), root(holder.setdefault(key, name))))
        parent[high] = low
    return {name: root(name) for name in parent}


def id_text(ids: pd.Series) -> pa.Array:
    """Ids as text, so that 7, 7.0 and "7" are one."""
    plain = ids.dtype.kind in "iu" or isinstance(ids.dtype, pd.StringDtype)
    return _in_chunks(ids if plain else as_text(ids)).cast(pa.large_string()).combine_chunks()


def _in_chunks(ids: pd.Series) -> pa.ChunkedArray:
    # Given anything but a list, `chunked_array` starts Arrow's own allocator, whichever was chosen.
    cells = pa.array(ids)
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def find_ids(known: pa.Array, ids: pd.Series) -> Ints:
    """The position of each id in `known`, which is from `id_text`, or -1."""
    given = id_text(ids).dictionary_encode()
    which = pc.index_in(known, value_set=given.dictionary).fill_null(-1).to_numpy()
    position = np.full(len(given.dictionary) + 1, -1)
    position[which[which >= 0]] = np.flatnonzero(which >= 0)
    return position[given.indices.fill_null(-1).to_numpy()]


def id_marks(ids: pd.Series) -> Marks:
    """A mark for each id, from its text. It is quick enough for a monitor that takes a million rows a second."""
    if not len(ids):
        return np.zeros(0, dtype=np.uint64)
    offsets, data = text_bytes(id_text(ids).fill_null(""))
    return _folded(offsets, data, scrambled(np.diff(offsets)), scrambled)


def text_bytes(strings: pa.Array) -> tuple[Ints, bytes]:
    """An array of large strings as all its bytes, and where each string begins and the last one ends in them."""
    _, ends, data = strings.buffers()
    offsets = np.frombuffer(ends, dtype="<i8")[strings.offset :][: len(strings) + 1]
    return offsets - offsets[0], data[offsets[0] : offsets[-1]].to_pybytes() if data else b""


def refuse_repeated_ids(ids: pd.Series) -> None:
    """Raise if two rows share an id, or if a row has none."""
    # Sorted numbers, since a hash table of ten million strings would cost more than all the rest of a run.
    keys = _keys(ids)
    if keys is not None:
        ordered = keys if np.all(keys[1:] > keys[:-1]) else np.sort(keys)
        shared = ordered[1:][ordered[1:] == ordered[:-1]]
        if not shared.size:
            return
        ids = ids[np.isin(keys, shared)]
    codes, _ = texts(ids)
    if codes.min() < 0:
        raise InputError(
            f"Row {ids.index[codes.argmin()]}: id is empty. Give every row an id or, if no row repeats "
            "another, drop the column.",
            kind="empty_id",
        )
    repeats = pd.Index(codes).duplicated()
    if repeats.any():
        row = int(np.argmax(repeats))
        raise InputError(
            f"Row {ids.index[row]}: the id {shown(ids.iloc[row])} repeats row "
            f"{ids.index[np.argmax(codes == codes[row])]}. Repeats fake evidence. If they are exact copies, keep "
            "one. If they are several outputs for one item, rename the column to 'cluster'.",
            kind="repeated_id",
        )


def _keys(ids: pd.Series) -> np.ndarray | None:
    """A number for each id, equal for equal ids. None where only the slow check will do."""
    if ids.hasnans:
        return None
    if ids.dtype.kind in "iuf":
        return ids.to_numpy()
    try:
        strings = _in_chunks(ids)
    except (pa.ArrowException, TypeError, OverflowError, UnicodeError):
        return None
    if not (pa.types.is_string(strings.type) or pa.types.is_large_string(strings.type)):
        return None
    keys = np.empty(len(strings), dtype=np.uint64)
    for start in range(0, len(strings), _CHUNK):
        chunk = strings.slice(start, _CHUNK).cast(pa.large_string()).combine_chunks()
        offsets, data = text_bytes(chunk)
        if np.any(offsets[1:] == offsets[:-1]):
            return None
        keys[start : start + _CHUNK] = _folded(offsets, data, np.zeros(len(chunk), np.uint64), _quick_mix)
    return keys


def _quick_mix(values: Marks) -> Marks:
    """Weaker than `scrambled`, for hashes that are never stored and whose clashes are checked."""
    mixed = values * _MIX
    return mixed ^ (mixed >> np.uint64(29))


def _folded(offsets: Ints, data: bytes, marks: Marks, mix: Callable[[Marks], Marks]) -> Marks:
    """`marks`, each with its string mixed into it, eight bytes at a time."""
    words = np.ndarray(len(data) + 1, dtype="<u8", buffer=data + bytes(8), strides=(1,))
    position, left, active = offsets[:-1], np.diff(offsets), np.arange(marks.size)
    while active.size:
        marks[active] = mix(marks[active] ^ (words[position] & _LOW_BYTES[np.minimum(left, 8)]))
        longer = left > 8
        active, position, left = active[longer], position[longer] + 8, left[longer] - 8
    return marks
