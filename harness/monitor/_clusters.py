"""One row from each cluster of the traffic, drawn as the certificate's promise needs it.

A promise per cluster is about a random row of a random cluster, so the draw is among all of a cluster's rows,
with or without an outcome, and it has to wait for them. A second random row of the cluster is its clock: the
cluster is counted `wait` rows after that one. Its first or last row would not do, since large clusters start
early and end late.

A promise per row weighs a cluster by its size, which there is its number of outcomes. The drawn row names a unit,
and the cluster's share of errors in that unit counts as one outcome, scaled by its size over the largest so far.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from harness._types import Bools, Floats, Ints
from harness.monitor._repeats import RECENT
from harness.trace._identity import Marks, scrambled

# `draw` and `tick` are random numbers: the row with the least of each is the drawn row, and the clock.
# An outcome is 0 for none, 1 for a failure and 2 for a success.
ENTRY = np.dtype(
    [
        ("cluster", "<u8"),
        ("size", "<i8"),
        ("draw", "<u8"),
        ("position", "<i8"),
        ("unit", "<i4"),
        ("served", "?"),
        ("outcome", "u1"),
        ("tick", "<u8"),
        ("clock", "<i8"),
    ]
)


@dataclass(frozen=True, eq=False)
class Waiting:
    """The clusters that have not been counted yet.

    Attributes:
        open: The rows of the clusters that may yet get more. An entry stands for `size` rows of one cluster.
        awaited: The positions of drawn rows that may yet get an outcome.
        largest: Under a promise per row, the most outcomes that one cluster has had.
    """

    open: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=ENTRY))
    awaited: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    largest: int = 0


def entries(cluster: Marks, mark: Marks, position: Ints, **facts: np.ndarray) -> np.ndarray:
    """Rows as clusters of one. Their random numbers come from all but the outcome, so any cut draws alike."""
    rows = np.zeros(cluster.size, dtype=ENTRY)
    draw = scrambled(scrambled(scrambled(position) ^ (mark >> np.uint64(2))) ^ cluster)
    given = {"cluster": cluster, "size": 1, "draw": draw, "tick": scrambled(draw), "position": position}
    for name, values in (given | {"clock": position} | facts).items():
        rows[name] = values
    return rows


def settle(waiting: Waiting, rows: np.ndarray, late: np.ndarray, due: int) -> tuple[np.ndarray, Waiting]:
    """Under a promise per cluster: those whose clock is at or before the position `due`, and what still waits.

    `rows` are new rows of clusters that have not been counted, and `late` are earlier rows with a new outcome.
    """
    every = np.concatenate([waiting.open, rows])
    at = pd.Index(late["position"]).get_indexer(every["position"])
    every["outcome"][at >= 0] = late["outcome"][at[at >= 0]]
    merged = _merged(every, every["cluster"])
    ready = merged["clock"] <= due
    awaited = waiting.awaited[~np.isin(waiting.awaited, late["position"])]
    awaited = np.append(awaited, merged["position"][ready & (merged["outcome"] == 0)])
    return merged[ready], replace(waiting, open=merged[~ready], awaited=awaited[-RECENT:])


def settle_by_size(waiting: Waiting, rows: np.ndarray, due: int) -> tuple[np.ndarray, Floats, Waiting]:
    """The same under a promise per row, with each cluster's share of errors among rows like its drawn one."""
    every = np.concatenate([waiting.open, rows])
    kinds = _merged(every, _alike(every) ^ every["outcome"])
    merged = _merged(kinds, kinds["cluster"])
    ready = merged[merged["clock"] <= due]
    like = pd.Index(_alike(ready)).get_indexer(_alike(kinds)) + 1
    size, errors = (
        np.bincount(like, kinds["size"] * counts, ready.size + 1)[1:] for counts in (1, kinds["outcome"] == 1)
    )
    largest = int(merged["size"].max(initial=waiting.largest))
    still = kinds[~np.isin(kinds["cluster"], ready["cluster"])]
    return ready, errors / size, replace(waiting, open=still, largest=largest)


def kept_by_size(clusters: np.ndarray, largest: int) -> Bools:
    """Each with a chance in proportion to its size, so that their drawn rows are a fair sample of all rows."""
    return scrambled(clusters["cluster"] ^ clusters["tick"]) % np.uint64(max(largest, 1)) < clusters["size"]


def _alike(rows: np.ndarray) -> Marks:
    """Equal for the rows of one cluster that have the same unit, and were both served or both not."""
    return scrambled(rows["cluster"] ^ scrambled(2 * rows["unit"].astype(np.int64) + rows["served"]))


def _merged(rows: np.ndarray, key: Marks) -> np.ndarray:
    """One entry for each key, in the order of their clocks."""
    by_draw, by_tick = (np.lexsort((rows[name], key)) for name in ("draw", "tick"))
    first = np.unique(key[by_draw], return_index=True)[1]
    merged, clocks = rows[by_draw[first]], rows[by_tick[first]]
    merged["tick"], merged["clock"] = clocks["tick"], clocks["clock"]
    merged["size"] = np.add.reduceat(rows["size"][by_draw], first)
    return merged[np.argsort(merged["clock"], kind="stable")]
