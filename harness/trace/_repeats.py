"""Noticing labelled rows that a certificate has already counted.

A mark is 40 bits of a hash of the row's cluster or else its id (0 if it has neither), over 24 bits of a hash of
its group and signals. A certificate keeps the marks of up to `MOST` rows, evenly spread. Where there are
clusters it marks each once, labelled or not: those that come again for want of a label are the small ones.
"""

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._notes import Note, Severity
from harness.stats._binomial import binomial_cdf
from harness.trace._identity import Marks, name_hashes, value_marks
from harness.trace._rows import Labelled
from harness.trace._validate import column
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
    index = np.arange(len(data.rows))[:: 1 if most is None else -(-len(data.rows) // most)]
    rows = data.rows.take(index)
    marks = value_marks(rows.names, rows.group, rows.signals.values()) & _VALUES
    if "id" in frame.columns:
        codes, names = texts(column(frame, "id").iloc[index if data.kept is None else data.kept[index]])
        marks |= name_hashes(names, codes) & ~_VALUES
    return marks


def packed(*marks: Marks) -> bytes:
    every = np.concatenate(marks)
    return np.sort(every[:: max(-(-every.size // MOST), 1)]).astype("<u8").tobytes()


def unpacked(stored: bytes) -> Marks:
    return np.frombuffer(stored, dtype="<u8").astype(np.uint64)


def check_new(old: Marks, new: Marks, frame: pd.DataFrame, data: Labelled) -> list[Note]:
    """Refuse rows that were counted before; warn of those that may have been."""
    named = np.isin(new >> _VALUE_BITS, old >> _VALUE_BITS)
    if data.cluster is not None:
        if named.any():
            cells = column(frame, "cluster")
            at = int(np.argmax(named[texts(cells)[0]]))
            raise InputError(
                f"Row {cells.index[at]}: the cluster {shown(cells.iloc[at])} was counted before, or had its draw "
                f"({named.sum():,} of these {new.size:,} clusters). Counting one twice fakes evidence. "
                "Give a random sample of clusters that no earlier sample held."
            )
        return []
    named &= "id" in frame.columns
    if (again := named & np.isin(new, old)).any():
        cells = column(frame, "id").iloc[slice(None) if data.kept is None else data.kept]
        at = int(again.argmax())
        raise InputError(
            f"Row {cells.index[at]}: the id {shown(cells.iloc[at])} was counted before "
            f"({again.sum():,} of these {new.size:,} rows were). {_FIX}."
        )
    # Equal rows do recur by chance: about as often as an old row has a twin among the old.
    values, sizes = np.unique(old & _VALUES, return_counts=True)
    twins, equal = int(sizes[sizes > 1].sum()), int(np.isin(new & _VALUES, values).sum())
    chance = min((twins + 5 * np.sqrt(2 * twins + 1)) / max(old.size, 1), 1.0)
    if binomial_cdf(new.size - equal, new.size, 1 - chance) < 1e-6:
        raise InputError(
            f"{equal:,} of these {new.size:,} rows have the group and signals of a row that was counted before, "
            f"which is too many for chance. {_FIX}."
        )
    if named.any():
        return [
            Note(
                "ids_again",
                f"{named.sum():,} added rows have the id of an earlier row, with another group or other signals. "
                "They count as new, so the certificate is void if they are the same items.",
                severity=Severity.VOID,
            )
        ]
    return []
