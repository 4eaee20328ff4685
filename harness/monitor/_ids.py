"""Finding rows by their marks. An audited monitor must do so for a million rows a second."""

import numpy as np
import pandas as pd

from harness._types import Ints
from harness.gate._decided import Decided
from harness.trace._identity import Marks, scrambled, value_marks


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
