"""Ids as numbers. An audited monitor finds rows by id, and must do so for a million rows a second."""

import numpy as np
import pandas as pd

from harness._types import Ints
from harness.gate._decided import Decided
from harness.trace._identity import Marks, id_text, scrambled, value_marks

_LOW_BYTES = np.array([(1 << 8 * size) - 1 for size in range(9)], dtype=np.uint64)


def id_marks(ids: pd.Series) -> Marks:
    """A hash of each id's text: its length, with each eight bytes scrambled in. States store these."""
    if not len(ids):
        return np.zeros(0, dtype=np.uint64)
    texts = id_text(ids).fill_null("")
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, dtype=np.int64)[texts.offset :][: len(texts) + 1]
    padded = (data.to_pybytes() if data else b"") + bytes(8)
    words = np.ndarray(len(padded) - 7, dtype="<u8", buffer=padded, strides=(1,))
    position, left, active = ends[:-1], np.diff(ends), np.arange(len(texts))
    marks = scrambled(left)
    while active.size:
        marks[active] = scrambled(marks[active] ^ (words[position] & _LOW_BYTES[np.minimum(left, 8)]))
        longer = left > 8
        active, position, left = active[longer], position[longer] + 8, left[longer] - 8
    return marks


def audit_marks(ids: Marks, made: Decided) -> Marks:
    """A mark for each row, from those of its id, its group and its signals."""
    return scrambled(ids ^ value_marks(made.names, made.group, made.signals.values()))


def places(remembered: Marks, wanted: Marks) -> Ints:
    """Where each wanted mark first is in `remembered`, or -1. Only the shorter list goes into a hash table."""
    if remembered.size <= wanted.size:
        distinct, first = np.unique(remembered, return_index=True)
        return np.append(first, -1)[pd.Index(distinct).get_indexer(wanted)]
    which, distinct = pd.factorize(wanted)
    hit = pd.Index(distinct).get_indexer(remembered)
    place, found = np.full(distinct.size, -1), np.flatnonzero(hit >= 0)[::-1]
    place[hit[found]] = found
    return place[which]
