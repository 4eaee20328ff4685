"""The check that no id repeats. A hash table of ten million strings would cost more than all the rest."""

import numpy as np
import pandas as pd
import pyarrow as pa

from harness._errors import InputError, shown
from harness.trace._values import texts

_CHUNK = 1 << 16
_MIX = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([(1 << 8 * size) - 1 for size in range(9)], dtype=np.uint64)


def refuse_repeated_ids(ids: pd.Series) -> None:
    """Raise if two rows share an id, or if a row has none."""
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
            f"Row {ids.index[codes.argmin()]}: id is empty. Give every row an id, or drop the column."
        )
    repeats = pd.Index(codes).duplicated()
    if repeats.any():
        row = int(np.argmax(repeats))
        raise InputError(
            f"Row {ids.index[row]}: the id {shown(ids.iloc[row])} repeats row "
            f"{ids.index[np.argmax(codes == codes[row])]}. Repeats fake evidence: remove them or, if they are "
            "several outputs for one item, rename the column to 'cluster'."
        )


def _keys(ids: pd.Series) -> np.ndarray | None:
    """A number for each id, equal for equal ids. None where only the slow check will do."""
    if ids.hasnans:
        return None
    if ids.dtype.kind in "iuf":
        return ids.to_numpy()
    try:
        strings = pa.chunked_array(pa.array(ids))
    except (pa.ArrowException, TypeError, OverflowError, UnicodeError):
        return None
    if not (pa.types.is_string(strings.type) or pa.types.is_large_string(strings.type)):
        return None
    keys = np.empty(len(strings), dtype=np.uint64)
    for start in range(0, len(strings), _CHUNK):
        chunk = strings.slice(start, _CHUNK).cast(pa.large_string()).combine_chunks()
        offsets = np.frombuffer(chunk.buffers()[1], dtype=np.int64)[chunk.offset :][: len(chunk) + 1]
        if np.any(offsets[1:] == offsets[:-1]):
            return None
        keys[start : start + _CHUNK] = _hashes(
            chunk.buffers()[2][offsets[0] : offsets[-1]], offsets - offsets[0]
        )
    return keys


def _hashes(data: pa.Buffer, offsets: np.ndarray) -> np.ndarray:
    """A multiplicative hash of each string, taken eight bytes at a time."""
    words = np.ndarray(data.size + 1, dtype="<u8", buffer=data.to_pybytes() + bytes(8), strides=(1,))
    position, left = offsets[:-1], np.diff(offsets)
    hashes = np.zeros(left.size, dtype=np.uint64)
    active = np.arange(left.size)
    while active.size:
        mixed = (hashes[active] ^ (words[position] & _LOW_BYTES[np.minimum(left, 8)])) * _MIX
        hashes[active] = mixed ^ (mixed >> np.uint64(29))
        longer = left > 8
        active, position, left = active[longer], position[longer] + 8, left[longer] - 8
    return hashes
