"""What a feed does to a monitor's state."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Floats, Ints
from harness.gate._decided import Decided
from harness.monitor._answering import answered_by_feed
from harness.monitor._ids import audit_marks, places
from harness.monitor._outcomes import Rows, tested
from harness.monitor._periods import NO_PERIOD, periods, time_column
from harness.monitor._production import Arrivals, Production
from harness.monitor._promise import Promise
from harness.monitor._repeats import RECENT, Sorted, row_marks, sort_rows
from harness.monitor._state import State
from harness.monitor._warnings import slide
from harness.trace._clusters import leans_on_size
from harness.trace._columns import column
from harness.trace._identity import (
    Marks,
    encoded,
    id_marks,
    name_hashes,
    refuse_repeated_ids,
    row_keys,
)
from harness.trace._values import header_key, outcomes, text, texts, verdict

# What a log calls the gate's decision; `task=apply` and exported gates write the second.
SERVED_COLUMNS = ("served", "serve")


def fed(state: State, made: Decided, promise: Promise) -> tuple[State, list[Note]]:
    """The state after rows that the certificate's gate has read, and notes on them."""
    frame = made.frame
    _check_ids(state, frame)
    outcome = outcomes(column(frame, "success")) if "success" in frame else np.full(len(frame), np.nan)
    if state.production is not None:
        return _audited(state, state.production, made, outcome, promise)
    ids = [encoded(*texts(column(frame, "id"))[::-1])] if "id" in frame else []
    marks = row_marks(row_keys([*ids, encoded(made.names, made.group)], list(made.signals.values())), outcome)
    found, memory = sort_rows(state.memory, marks, "id" in frame)
    cluster = _clusters(frame, found.new if promise.per_cluster else found.fresh_outcome, promise)
    fresh = np.where(found.fresh_outcome, outcome, np.nan)
    rows = _rows(made, made.served, found, fresh, marks, cluster, promise)
    after, notes = _counted(replace(state, memory=memory), made, rows, promise)
    if cluster is not None and promise.per_cluster:
        notes += _leaning(cluster[found.new], outcome[found.new])
    return after, _repeat_notes(found, True) + notes


def _audited(
    state: State, production: Production, made: Decided, outcome: Floats, promise: Promise
) -> tuple[State, list[Note]]:
    """Here only the rows that are drawn count, so no outcome goes straight to the alarms."""
    frame, nothing = made.frame, np.full(outcome.size, np.nan)
    ids = id_marks(column(frame, "id"))
    marks = row_marks(audit_marks(ids, made), nothing)
    if (places(production.audits.drawn["mark"], marks) >= 0).all():
        # Audits are remembered however many rows have come since.
        state, notes = answered_by_feed(state, frame, marks, ids, outcome, promise)
        return state, _counts_in_words(("fed_before", len(frame), _FED_BEFORE)) + notes
    found, memory = sort_rows(state.memory, marks, True, audited=True)
    notes = _repeat_notes(found, False)
    if found.new.any():
        _refuse_reused(production, frame, ids, found.new)
        cluster = _clusters(frame, found.new, promise)
        served, logged, facts = _served(production, made)
        rows = _rows(made, served, found, nothing, marks, cluster, promise)
        facts |= {"mark": marks, "id": ids, "unit": rows.unit, "group": rows.group, "position": rows.position}
        facts["period"], undated = _periods(production, frame, served & found.new)
        if cluster is not None:
            facts |= {"cluster": cluster, "clustered": found.new}
        at = np.flatnonzero(found.new)
        new = Arrivals({name: values[at] for name, values in facts.items()}, served[at], frame, at, logged)
        notes += undated + _serving_notes(production, new)
        state = replace(state, memory=memory, production=production.fed(new, promise))
        state, more = _counted(state, made, rows, promise)
        notes += more
    state, more = answered_by_feed(state, frame, marks, ids, outcome, promise)
    return state, notes + more


def _rows(
    made: Decided,
    served: Bools,
    found: Sorted,
    outcome: Floats,
    marks: Marks,
    cluster: Marks | None,
    promise: Promise,
) -> Rows:
    frame, group = made.frame, promise.group_codes(made.names)[made.group]

    def named(row: int) -> tuple[str, str | None]:
        return str(frame.index[row]), text(frame["id"].iloc[row]) if "id" in frame else None

    return Rows(made.unit, group, served, found.new, outcome, found.position, marks, cluster, named)


def _counted(state: State, made: Decided, rows: Rows, promise: Promise) -> tuple[State, list[Note]]:
    after, notes = tested(state, rows, promise)
    window = slide(state.window, promise, made.names, made.group[rows.new], made.reason[rows.new])
    return replace(after, has_ids="id" in made.frame, window=window), notes


def _check_ids(state: State, frame: pd.DataFrame) -> None:
    if state.production is not None and "id" not in frame:
        raise InputError(
            "Audits go out and come back by id, and these rows have none. Add an id column that never repeats, or "
            f"name it with {Key('domain.id', 'HEADER')}.",
            kind="audits_need_ids",
        )
    if state.rows and state.has_ids != ("id" in frame):
        had, fix = ("had ids", "Add the") if state.has_ids else ("had no ids", "Drop the")
        raise InputError(
            f"The earlier rows {had}, so repeats among these cannot be told. {fix} id column.",
            kind="ids_differ",
        )
    if "id" in frame:
        refuse_repeated_ids(column(frame, "id"))


def _refuse_reused(production: Production, frame: pd.DataFrame, ids: Marks, new: Bools) -> None:
    """An answer for one of two rows with one id could be taken for the other's."""
    reused = new & (places(np.append(production.ids, production.audits.drawn["id"]), ids) >= 0)
    if reused.any():
        at = int(reused.argmax())
        raise InputError(
            f"Row {frame.index[at]}: the id {shown(frame['id'].iloc[at])} was fed before, with another group or "
            f"other signals, or before the latest {RECENT:,} rows. Nothing was changed. Give each output an id of "
            f"its own, and give answers about earlier rows to {Key('task.labels', python='tell()')}.",
            kind="id_reused",
        )


def _clusters(frame: pd.DataFrame, needed: Bools, promise: Promise) -> Marks | None:
    if "cluster" not in frame or promise.ignores_clusters:
        return None
    codes, names = texts(column(frame, "cluster"))
    if (empty := needed & (codes < 0)).any():
        raise InputError(
            f"Row {frame.index[empty.argmax()]}: cluster is empty. Give every row a cluster.",
            kind="empty_cluster",
        )
    return name_hashes(names, codes)


def _served(production: Production, made: Decided) -> tuple[Bools, bool, dict[str, np.ndarray]]:
    """Which rows were served, whether the feed said so, and where steering files each."""
    logged, served, facts = logged_as_served(made.frame), made.served, {}
    if production.steering is not None:
        lane, bins = production.steering.lanes.of(made.names, made.group, made.unit, made.score)
        served, facts = made.score >= np.append(production.in_use, np.inf)[lane], {"lane": lane, "bin": bins}
    return served if logged is None else logged, logged is not None, facts


def logged_as_served(frame: pd.DataFrame) -> Bools | None:
    keys = [header_key(str(header)) for header in frame.columns]
    if not (present := [name for name in SERVED_COLUMNS if name in keys]):
        return None
    cells = frame.iloc[:, keys.index(present[0])]
    codes, words = texts(cells)
    said = np.array([*map(verdict, words), None], dtype=float)[codes]
    if np.isnan(said).any():
        at = int(np.isnan(said).argmax())
        what = "empty" if codes[at] < 0 else shown(cells.iloc[at])
        raise InputError(
            f"Row {frame.index[at]}: {shown(cells.name)} is {what}. That column says which outputs "
            "were acted on, so write 1 or 0 in every row, or rename it if it means something else.",
            kind="served_unclear",
        )
    return said == 1


def _periods(production: Production, frame: pd.DataFrame, needed: Bools) -> tuple[Ints, list[Note]]:
    found, cells = np.full(len(frame), NO_PERIOD, dtype=np.int32), time_column(frame, production.time)
    if cells is None and production.time is not None:
        raise InputError(
            f"These rows have no column {shown(production.time)}, which {Key('task.time')} names. Add it.",
            kind="no_time_column",
        )
    if cells is not None:
        found[needed] = periods(cells[needed], production.period)
    undated = needed & (found == NO_PERIOD)
    if not undated.any() or (cells is None and not production.ledger.dated):
        return found, []
    at = int(undated.argmax())
    why = (
        "have no time"
        if cells is None
        else f"have a time like {shown(cells.iloc[at])} in row {frame.index[at]}"
    )
    words = (
        f"{undated.sum():,} served rows {why}, so they count since the start and in no {production.period}. "
        "Write times as 2026-03-31 or 2026-03-31T14:30:00Z."
    )
    return found, [Note("undated", words, severity=Severity.WARNING)]


def _serving_notes(production: Production, new: Arrivals) -> list[Note]:
    notes = []
    if strays := int((new.served & (new.facts["unit"] < 0)).sum()):
        words = (
            f"The log says that {strays:,} rows were served whose group is in no unit. No gate of this certificate "
            "serves those, so look at what is deployed. They have a line of their own in the statement."
        )
        notes.append(Note("served_in_no_unit", words, severity=Severity.WARNING))
    if production.steering is None or new.logged:
        return notes
    last = production.last_used
    unasked = production.given is None and last is not None and not np.array_equal(last, production.in_use)
    if production.given_twice or unasked:
        which = (
            "the latest of those given out" if production.given_twice else "today's, which nobody asked for"
        )
        words = (
            f"The gate has changed, and these rows do not say which were served. They are taken to have gone through "
            f"{which}. If they did not, the statement is about other rows. Log a `served` column."
        )
        notes.append(Note("gate_assumed", words))
    return notes


def _leaning(cluster: Marks, outcome: Floats) -> list[Note]:
    if not cluster.size or not leans_on_size(pd.factorize(cluster)[0], ~np.isnan(outcome)):
        return []
    words = (
        "The share of rows with an outcome depends on the size of their cluster, so the test leans towards some "
        "clusters. If a few rows of each were labelled, feed those rows alone."
    )
    return [Note("leans_on_size", words, severity=Severity.WARNING)]


_FED_BEFORE = "rows were fed before, and are not counted again."


def _repeat_notes(found: Sorted, with_outcomes: bool) -> list[Note]:
    return _counts_in_words(
        ("fed_before", (~found.new).sum(), _FED_BEFORE),
        (
            "late_outcomes",
            (found.fresh_outcome & ~found.new).sum(),
            "of them have gained an outcome, which is counted.",
        ),
        ("outcome_changed", found.changed.sum(), "of them now have the other outcome; the first one stands."),
        (
            "too_old",
            found.too_old * with_outcomes,
            f"of them precede the latest {RECENT:,}, so outcomes they gained are not counted.",
        ),
        (
            "maybe_repeats",
            found.doubtful,
            "leading rows equal earlier ones, as they could by chance, and count as new. "
            "Add an id column to be sure.",
        ),
    )


def _counts_in_words(*counted: tuple[str, Any, str]) -> list[Note]:
    return [Note(kind, f"{count:,} {words}") for kind, count, words in counted if count]
