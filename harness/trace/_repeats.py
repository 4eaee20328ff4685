"""Noticing labelled rows that a certificate has already counted.

A mark is 40 bits of a hash of the row's cluster or else its id (0 if it has neither), over 24 bits of a hash of
its group and signals. A certificate keeps the marks of up to `MOST` rows, evenly spread. Where there are
clusters it marks each once, labelled or not: those that come again for want of a label are the small ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._notes import Note, Severity
from harness._types import Bools, Ints
from harness.stats._binomial import binomial_cdf
from harness.trace._columns import column
from harness.trace._identity import SURE_BITS, Marks, name_hashes, paired, value_marks
from harness.trace._rows import Labelled
from harness.trace._values import texts

MOST = 20_000
_VALUE_BITS = np.uint64(24)
_VALUES = np.uint64((1 << 24) - 1)
_FIX = "Counting a row twice fakes evidence. Give only rows that no earlier sample held"


def row_marks(frame: pd.DataFrame, data: Labelled, most: int | None = None) -> Marks:
    """The marks of the labelled rows or of the clusters, or of at most `most` of them."""
    if data.cluster is not None:
        names = texts(column(frame, "cluster"))[1]
        return name_hashes(names, np.arange(len(names))[:: -(-len(names) // (most or len(names)))]) & ~_VALUES
    index = _marked(data, most)
    rows = data.rows.take(index)
    marks = value_marks(rows.names, rows.group, rows.signals.values()) & _VALUES
    if "id" in frame.columns:
        codes, names = texts(_ids(frame, data, index))
        marks |= name_hashes(names, codes) & ~_VALUES
    return marks


def _marked(data: Labelled, most: int | None = None) -> Ints:
    """The rows that have marks, or at most `most` of them, evenly spread. An item's first output stands for it."""
    first = None if data.item is None else np.unique(data.item, return_index=True)[1]
    size = len(data.rows) if first is None else first.size
    spread = np.arange(0, size, 1 if most is None else -(-size // most))
    return spread if first is None else first[spread]


def _ids(frame: pd.DataFrame, data: Labelled, index: Ints) -> pd.Series:
    cells = column(frame, "id" if data.item is None else "cluster")
    return cells.iloc[index if data.kept is None else data.kept[index]]


def packed(*marks: Marks) -> bytes:
    every = np.concatenate(marks)
    return np.sort(every[:: max(-(-every.size // MOST), 1)]).astype("<u8").tobytes()


def unpacked(stored: bytes) -> Marks:
    return np.frombuffer(stored, dtype="<u8").astype(np.uint64)


def same_values(one: bytes, other: bytes) -> bool:
    """Whether two lots of packed marks are of rows with the same groups and signals, whatever their ids."""
    first, second = (np.sort(unpacked(each) & _VALUES) for each in (one, other))
    return np.array_equal(first, second)


def check_new(
    old: Marks,
    new: Marks,
    frame: pd.DataFrame,
    data: Labelled,
    samples: Sequence[Mapping[str, Any]],
    could_hold: int,
) -> list[Note]:
    """Refuse rows that were counted before, and warn of those that may have been.

    Args:
        samples: What the certificate stored about each of its samples.
        could_hold: The size of the smallest earlier sample that these rows could include, going by their counts.
    """
    named = np.isin(new >> _VALUE_BITS, old >> _VALUE_BITS)
    if data.cluster is not None:
        _refuse_old_clusters(named, column(frame, "cluster"))
        return []
    named &= "id" in frame.columns
    if (again := named & np.isin(new, old)).any():
        cells = _ids(frame, data, _marked(data))
        at = int(again.argmax())
        raise InputError(
            f"Row {cells.index[at]}: the id {shown(cells.iloc[at])} was counted before "
            f"({again.sum():,} of these {new.size:,} rows were). {_FIX}.",
            kind="counted_before",
        )
    _refuse_old_values(old & _VALUES, new & _VALUES)
    equal = [size for sample in samples if (size := _at_either_end(data, sample))]
    if named.any():
        said = (
            f"{named.sum():,} added rows have the id of an earlier row, with another group or other signals. "
            "They count as new, so the certificate is void if they are the same items."
        )
        return [Note("ids_again", said, severity=Severity.VOID)]
    if "id" in frame.columns and (old >> _VALUE_BITS).all():
        return []
    remembered = old.size / max(sum(sample.get("labelled", 0) for sample in samples), 1)
    twins = np.count_nonzero(paired(old & _VALUES, new & _VALUES) >= 0)
    if not equal and not (could_hold and twins >= 0.9 * remembered * could_hold):
        return []
    said = (
        f"These rows could include the {min(equal, default=could_hold):,} of an earlier sample, and with so few "
        "distinct values only ids can tell. They count as new, so the certificate is void if they are a sheet "
        "that has grown. Give only new rows, and an id column in every sample, the first included."
    )
    return [Note("maybe_counted_before", said, severity=Severity.WARNING)]


def _refuse_old_clusters(seen: Bools, cells: pd.Series) -> None:
    if seen.any():
        at = int(np.argmax(seen[texts(cells)[0]]))
        raise InputError(
            f"Row {cells.index[at]}: the cluster {shown(cells.iloc[at])} was counted before, or had its draw "
            f"({seen.sum():,} of these {seen.size:,} clusters). Counting one twice fakes evidence. "
            "Give a random sample of clusters that no earlier sample held.",
            kind="counted_before",
        )


def _refuse_old_values(old: Marks, new: Marks) -> None:
    """Equal rows do recur by chance, but only about as often as an old row has a twin among the old."""
    values, sizes = np.unique(old, return_counts=True)
    twins, equal = int(sizes[sizes > 1].sum()), int(np.isin(new, values).sum())
    chance = min((twins + 5 * np.sqrt(2 * twins + 1)) / max(old.size, 1), 1.0)
    if binomial_cdf(new.size - equal, new.size, 1 - chance) < 1e-6:
        raise InputError(
            f"{equal:,} of these {new.size:,} rows have the group and signals of a row that was counted before, "
            f"which is too many for chance. {_FIX}.",
            kind="counted_before",
        )


def _at_either_end(data: Labelled, sample: Mapping[str, Any]) -> int:
    """The size of `sample` if these rows begin or end with it, as they could by chance. Refuses if they could not."""
    size = sample.get("labelled", 0)
    for end, part in (
        (("first", slice(size)), ("last", slice(-size, None))) if 0 < size <= len(data.rows) else ()
    ):
        rows, role = data.rows.take(part), None if data.role is None else data.role[part]
        # The digest reads the groups in the order in which they first appear.
        group, used = pd.factorize(rows.group)
        rows = replace(rows, group=group, names=[rows.names[code] for code in used])
        item = None if data.item is None else pd.factorize(data.item[part])[0]
        if Labelled(rows, role, item=item).digest() != sample["data_hash"]:
            continue
        kinds = np.unique(
            value_marks(rows.names, group, [*rows.signals.values(), 1.0 * rows.success]), return_counts=True
        )[1]
        if kinds @ np.log2(size / kinds) >= SURE_BITS:
            raise InputError(
                f"The {end} {size:,} of these rows are a sample that was counted before. {_FIX}.",
                kind="counted_before",
            )
        return int(size)
    return 0
