"""Telling rows that were fed before from new ones, in bounded memory.

A row is remembered as a mark: 62 bits of a hash, over two bits for its outcome (0 none, 1 failure, 2 success).
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._types import Bools, Floats, Ints
from harness.monitor._ids import places
from harness.trace._identity import SURE_BITS, Marks

RECENT = 100_000
LANDMARKS = 10_000
_OUTCOME = np.uint64(3)
# Without ids, an overlap counts as a repeat if it holds SURE_BITS of surprise, as two unique rows do.
_UNIQUE_BITS = SURE_BITS // 2


def no_marks() -> Marks:
    return np.zeros(0, dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Memory:
    """The latest rows in order, every `stride`-th of the `forgotten` before them, and the latest clusters."""

    recent: Marks = field(default_factory=no_marks)
    landmarks: Marks = field(default_factory=no_marks)
    stride: int = 1
    forgotten: int = 0
    clusters: Marks = field(default_factory=no_marks)


@dataclass(frozen=True, eq=False)
class Sorted:
    """What each fed row is.

    Attributes:
        new: It was not fed before.
        fresh_outcome: It has an outcome that was not fed before, whether or not the row was.
        changed: It was fed before with the other outcome.
        position: Its place among all the distinct rows fed, from 0.
        too_old: How many rows come before all that is remembered, so that late outcomes cannot be told.
        doubtful: How many leading rows match earlier ones too weakly to be called repeats.
    """

    new: Bools
    fresh_outcome: Bools
    changed: Bools
    position: Ints
    too_old: int = 0
    doubtful: int = 0


def row_marks(keys: Marks, outcome: Floats) -> Marks:
    return keys & ~_OUTCOME | np.nan_to_num(outcome + 1).astype(np.uint64)


def sort_rows(memory: Memory, marks: Marks, has_ids: bool, audited: bool = False) -> tuple[Sorted, Memory]:
    """Sort rows in time order into new and repeated, and remember them.

    Rows that come before a remembered one are taken for forgotten. A statement must not leave served rows out, so
    if the monitor is `audited` there has to be more of a sign than their place.
    """
    keys, doubtful = marks & ~_OUTCOME, 0
    if has_ids:
        place = places(memory.recent & ~_OUTCOME, keys)
    else:
        place, doubtful = _aligned(memory.recent, marks)
    known = place >= 0
    too_old = int(known.argmax()) if memory.forgotten and known.any() else 0
    if audited and too_old and not _forgotten(memory, keys[:too_old], place[too_old] == 0):
        too_old = 0
    new = ~known & (np.arange(marks.size) >= too_old)
    if memory.forgotten and _holds_landmarks(memory, keys[new], has_ids):
        raise InputError(
            f"Some of these rows were fed before the latest {RECENT:,}, too long ago to tell which are new. "
            "Nothing was changed. Feed only the rows that follow the last one fed.",
            kind="fed_long_ago",
        )
    now, before = marks & _OUTCOME, np.append(memory.recent & _OUTCOME, np.uint64(0))[place]
    late = known & (before == 0) & (now > 0)
    changed = known & (before > 0) & (now > 0) & (before != now)
    recent = memory.recent.copy()
    recent[place[late]] = marks[late]
    position = memory.forgotten + np.where(new, memory.recent.size + new.cumsum() - 1, place)
    found = Sorted(new, late | (new & (now > 0)), changed, position, too_old, doubtful)
    return found, _bounded(memory, np.append(recent, marks[new]))


def _aligned(recent: Marks, marks: Marks) -> tuple[Ints, int]:
    """Places of rows without ids. Equal rows do recur, so only a whole run of them is a repeat."""
    place, doubtful = np.full(marks.size, -1), 0
    # Outcomes help to tell rows apart, unless some have come in since the last feed.
    for mask in (~np.uint64(0), ~_OUTCOME):
        old, fed = recent & mask, marks & mask
        there, here, size = _overlap(old, fed)
        if size and _surprise(np.append(old, fed), fed[here : here + size]) >= SURE_BITS:
            place[here : here + size] = np.arange(there, there + size)
            return place, 0
        doubtful = doubtful or size
    return place, doubtful


def _overlap(old: Marks, fed: Marks) -> tuple[int, int, int]:
    """Where a shared run starts in `old` and in `fed`, and its length: one lies within the other, or the
    end of `old` is the start of `fed`."""
    if not old.size or not fed.size:
        return 0, 0, 0
    if (at := _find(fed, old)) >= 0:
        return 0, at, old.size
    if (at := _find(old, fed)) >= 0:
        return at, 0, fed.size
    if not (old == fed[0]).any():
        return 0, 0, 0
    # Knuth, Morris and Pratt's table keeps this linear where rows are all alike.
    size = min(old.size, fed.size)
    items, border = [*fed[:size].tolist(), None, *old[-size:].tolist()], [0]
    for item in items[1:]:
        length = border[-1]
        while length and item != items[length]:
            length = border[length - 1]
        border.append(length + (item == items[length]))
    return old.size - border[-1], 0, border[-1]


def _find(marks: Marks, run: Marks) -> int:
    at = marks.tobytes().find(run.tobytes())
    return at // 8 if at % 8 == 0 else -1


def _surprise(everything: Marks, run: Marks) -> float:
    """-log2 of the chance of `run` from rows drawn independently. Two copies of it are in `everything`."""
    distinct, counts = np.unique(everything, return_counts=True)
    times = counts[np.searchsorted(distinct, run)]
    return float(np.where(times == 2, _UNIQUE_BITS, np.log2(everything.size / times)).sum())


def _forgotten(memory: Memory, keys: Marks, adjoining: bool) -> bool:
    """Whether landmarks run all through these rows. A few that are `adjoining` the remembered ones need none."""
    found = np.flatnonzero(places(memory.landmarks, keys) >= 0)
    if not found.size:
        return adjoining and keys.size < memory.stride
    # In shuffled rows, chance leaves a gap of 20 strides once in 500 million.
    return bool(np.diff(found, prepend=-1, append=keys.size).max() <= 20 * memory.stride)


def _holds_landmarks(memory: Memory, keys: Marks, has_ids: bool) -> bool:
    if has_ids:
        return bool((places(memory.landmarks, keys) >= 0).any())
    # One equal row proves nothing; three landmarks in turn, each a stride after the last, do. Rows that
    # recur a lot say nothing either way.
    place = places(memory.landmarks, keys)
    place[pd.Index(keys).duplicated(keep=False)] = -1
    step = memory.stride
    follows = (place[:-step] >= 0) & (place[step:] == place[:-step] + 1)
    return bool((follows[:-step] & follows[step:]).any())


def _bounded(memory: Memory, recent: Marks) -> Memory:
    leaving = recent[:-RECENT] & ~_OUTCOME
    stride = memory.stride
    landmarks = np.append(memory.landmarks, leaving[-memory.forgotten % stride :: stride])
    while landmarks.size > LANDMARKS:
        landmarks, stride = landmarks[::2], 2 * stride
    return Memory(recent[-RECENT:], landmarks, stride, memory.forgotten + leaving.size, memory.clusters)
