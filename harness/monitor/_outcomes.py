"""From rows and their outcomes to alarms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Floats, Ints
from harness.monitor._alarms import METHODS, Feed, Firing
from harness.monitor._clusters import entries, kept_by_size, settle, settle_by_size
from harness.monitor._promise import Promise
from harness.monitor._repeats import RECENT
from harness.monitor._state import Alarm, State
from harness.trace._identity import Marks

# By default a cluster stays open for as many rows as this many clusters of the usual size would add.
_CLUSTERS_AT_ONCE = 20
# Where the certificate does not show the usual size, the traffic does, once it has this many rows.
_ROWS_TO_TELL_SIZE = 200


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of a feed, or audits that have been answered.

    Attributes:
        group: A position in the promise's groups, or -1.
        new: It was not fed before.
        outcome: 1 or 0 where there is an outcome that has not been counted yet, and NaN elsewhere.
        position: Its place among all the distinct rows fed, from 0.
        cluster: The hash of its cluster; None if clusters play no part.
        named: Gives a row's index label and its id, for an alarm.
    """

    unit: Ints
    group: Ints
    served: Bools
    new: Bools
    outcome: Floats
    position: Ints
    mark: Marks
    cluster: Marks | None
    named: Callable[[int], tuple[str, str | None]]


def tested(state: State, rows: Rows, promise: Promise) -> tuple[State, list[Note]]:
    """The state once these rows are counted, with any alarms that they raise."""
    known, notes = ~np.isnan(rows.outcome), list[Note]()
    watched = rows.served & np.append(promise.watched, False)[rows.unit]
    feed = Feed(rows.unit, watched, rows.new, known, rows.outcome == 0, np.arange(known.size))
    if rows.cluster is not None:
        feed, state, notes = _one_a_cluster(state, feed, rows, rows.cluster, promise)
    after, fired = METHODS[state.method](state, feed, promise)
    after = replace(
        after,
        rows=state.rows + int(rows.new.sum()),
        served=state.served + int((rows.new & rows.served).sum()),
        labelled=state.labelled + int(feed.labelled.sum()),
        alarms=(*state.alarms, *_new_alarms(state, fired, feed, rows, promise)),
        history=state.history.after(
            rows.position, rows.unit, rows.group, rows.new, rows.served, rows.outcome
        ),
    )
    return after, notes


def _new_alarms(state: State, fired: list[Firing], feed: Feed, rows: Rows, promise: Promise) -> list[Alarm]:
    standing = {(alarm.test, alarm.unit if alarm.test == "unit" else None) for alarm in state.alarms}
    alarms = []
    for test, index, at in sorted(fired, key=lambda firing: (firing[2], firing[0] != "unit")):
        unit = None if index is None else promise.names[index]
        if (test, unit if test == "unit" else None) not in standing:
            position = state.rows + int(feed.new[: at + 1].sum())
            alarms.append(Alarm(test, unit, *rows.named(int(feed.row[at])), position))
    return alarms


def _one_a_cluster(
    state: State, feed: Feed, rows: Rows, cluster: Marks, promise: Promise
) -> tuple[Feed, State, list[Note]]:
    """Errors within a cluster go together, so the cluster counts as one outcome at most."""
    offered = rows.new if promise.per_cluster else feed.labelled
    outcome = np.nan_to_num(rows.outcome + 1)
    every = entries(cluster, rows.mark, rows.position, unit=feed.unit, served=feed.served, outcome=outcome)
    late, after = feed.labelled & ~offered, offered & np.isin(cluster, state.memory.clusters)
    wait, arrivals = _wait(state, cluster[rows.new], promise), np.flatnonzero(rows.new)
    last_due = state.rows + arrivals.size - 1 - wait
    weight: Floats
    error_share: Floats
    if promise.per_cluster:
        due, waiting = settle(state.waiting, every[offered & ~after], every[late], last_due)
        kept, weight, error_share = due["outcome"] > 0, np.zeros(0), np.zeros(0)
    else:
        due, error_share, waiting = settle_by_size(state.waiting, every[offered & ~after], last_due)
        kept, weight = kept_by_size(due, waiting.largest), due["size"] / max(waiting.largest, 1)
    # A cluster joins the feed after the row that makes it due; after the last, if it was due already.
    brought = np.append(arrivals, feed.row[-1])[np.maximum(due["clock"] + wait - state.rows, -1)]
    order, nothing = np.argsort(np.append(feed.row, brought), kind="stable"), np.zeros(feed.row.size)
    columns = [
        (feed.unit, due["unit"]),
        (feed.served, due["served"]),
        (feed.new, np.zeros(due.size, dtype=bool)),
        (late & np.isin(rows.position, state.waiting.awaited), kept),
        (feed.failed, due["outcome"] == 1),
        (feed.row, brought),
        *([(nothing, weight), (nothing, error_share)] if weight.size else []),
    ]
    merged = Feed(*(np.append(own, added)[order] for own, added in columns))
    unused = max(int(feed.labelled.sum() - merged.labelled.sum()), 0)
    notes = _cluster_notes(unused, np.unique(waiting.open["cluster"]).size, int(after.sum()), wait, promise)
    counted = np.append(state.memory.clusters, due["cluster"])[-RECENT:]
    return merged, replace(state, waiting=waiting, memory=replace(state.memory, clusters=counted)), notes


def _wait(state: State, arriving: Marks, promise: Promise) -> int:
    """For how many rows a cluster stays open.

    A campaign's certificate does not show how large clusters are, nor does one made from a single row of each.
    """
    if state.wait is not None or not promise.per_cluster:
        return state.wait or 0
    further, rows = promise.further_rows, state.rows + arriving.size
    if further < 1 and rows < _ROWS_TO_TELL_SIZE:
        return _ROWS_TO_TELL_SIZE
    if further < 1:
        seen = np.concatenate([state.memory.clusters, state.waiting.open["cluster"], arriving])
        further = max(further, rows / max(np.unique(seen).size, 1) - 1)
    return min(round(_CLUSTERS_AT_ONCE * further), RECENT)


def _cluster_notes(unused: int, still_open: int, too_late: int, wait: int, promise: Promise) -> list[Note]:
    notes = []
    if unused:
        words = (
            f"{unused:,} outcomes are not counted: a cluster gives at most one, from a row drawn at random."
        )
        if not promise.per_cluster:
            words = (
                f"{unused:,} outcomes are not counted one by one: a cluster weighs at most as much as one outcome. "
                "If the rows with outcomes were chosen one by one, drop the cluster column to count all."
            )
        notes.append(Note("one_a_cluster", words))
    if still_open:
        words = (
            f"{still_open:,} clusters are not counted yet, as they may get more of the next {wait:,} rows."
        )
        notes.append(Note("clusters_open", words))
    if too_late:
        words = (
            f"{too_late:,} rows came after their cluster was counted, so the test leans towards the early rows of a "
            "cluster. Feed whole clusters, or start a new state with a larger "
        )
        notes.append(Note("after_cluster", words, Key("task.wait"), ".", severity=Severity.WARNING))
    return notes
