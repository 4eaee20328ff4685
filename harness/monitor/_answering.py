"""What labels do to an audited monitor's state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from harness._errors import InputError, first_few, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Floats
from harness.monitor._audits import MOST_ANSWERED
from harness.monitor._ids import places
from harness.monitor._outcomes import Rows, tested
from harness.monitor._production import Production
from harness.monitor._promise import Promise
from harness.monitor._state import State
from harness.sheets._answers import Answers
from harness.sheets._items import Items
from harness.sheets._log import Entry, Log
from harness.sheets._values import RIGHT, WRONG
from harness.trace._identity import Marks, id_marks
from harness.trace._values import text

# The labeller that a statement names for answers that came in a feed.
_FEED = "the log's success column"


def items(production: Production, promise: Promise) -> Items:
    """The audits that can be answered, or corrected."""
    audits, owner = production.audits, f"monitor {promise.standing.certificate}"
    return Items(
        owner, audits.rows, audits.numbers, promise.provenance, promise.certificate.signals, "monitor"
    )


def told(
    state: State, batches: Sequence[Answers], promise: Promise, labeller: str | None, correcting: bool
) -> tuple[State, list[Note]]:
    """The state after answers that were read with `others`, which are the labels of rows that were not drawn."""
    production, notes = state.production, [note for answers in batches for note in answers.notes]
    assert production is not None
    log, known = (
        production.audits.log_about([answers.number for answers in batches]),
        items(production, promise),
    )
    earlier = len(log.entries)
    ids, wrong = np.zeros(0, dtype=np.uint64), np.zeros(0, dtype=bool)
    for answers in batches:
        log = log.told(answers, known, labeller, correcting)
        if answers.others is not None and len(answers.others):
            marks, value = _other_ids(state, production, answers, notes), answers.others["value"].to_numpy()
            judged = (value == RIGHT) | (value == WRONG)
            ids, wrong = np.append(ids, marks[judged]), np.append(wrong, value[judged] == WRONG)
    first = np.sort(np.unique(ids, return_index=True)[1])
    after = production.told(log.entries[earlier:], ids[first], wrong[first], promise.certificate.delta)
    if closed := sum(answers.closed for answers in batches):
        words = (
            f"{closed:,} lines were not read. They are about audits that were answered before the latest "
            f"{MOST_ANSWERED:,}, or that this monitor did not draw."
        )
        notes.append(Note("audits_closed", words))
    notes += _unused(production, after, first.size)
    state, more = _to_the_alarms(state, after, promise)
    return state, notes + more


def answered_by_feed(
    state: State, frame: pd.DataFrame, marks: Marks, ids: Marks, outcome: Floats, promise: Promise
) -> tuple[State, list[Note]]:
    """A feed's own outcomes answer its open audits, and are verdicts on its rows that were not served."""
    production, known, notes = state.production, np.flatnonzero(~np.isnan(outcome)), list[Note]()
    assert production is not None
    # In a log, success often means only that the request returned. One that has never said 0 is not believed.
    if known.size and not (outcome == 0).any() and _FEED not in production.labellers:
        words = (
            "The success column of these rows never says 0, and may only mean that a request returned, so it "
            "answers no audit. If it does say which outputs were right, give the same rows to "
        )
        notes.append(
            Note(
                "doubtful_success", words, Key("task.labels", python="tell()"), ".", severity=Severity.WARNING
            )
        )
    elif known.size:
        entries, notes = _feed_answers(production, frame.index[known], marks[known], outcome[known], promise)
        production = production.told(entries, ids[known], outcome[known] == 0, promise.certificate.delta)
    state, more = _to_the_alarms(state, production, promise)
    return state, notes + more


def _feed_answers(
    production: Production, rows: pd.Index, marks: Marks, outcome: Floats, promise: Promise
) -> tuple[tuple[Entry, ...], list[Note]]:
    """Answers to the open audits. Where the log once said right and now says wrong, the error counts."""
    audits, notes = production.audits, []
    place = places(audits.drawn["mark"], marks)
    rows, value, audit = rows[place >= 0], np.where(outcome[place >= 0] == 1, RIGHT, WRONG), place[place >= 0]
    numbers, unanswered = audits.numbers[audit], audits.open[audit]
    answers = Answers(numbers[unanswered], value[unanswered], rows[unanswered])
    entries = Log().told(answers, items(production, promise), _FEED).entries
    if unanswered.any():
        words = (
            f"{unanswered.sum():,} audits were answered by the success column of these rows. The statement "
            "takes it to say whether the output was right."
        )
        notes.append(Note("answered_by_feed", words))
    changed = audits.drawn["value"][audit] == RIGHT + WRONG - value
    if changed.any():
        who = {number: entry.labeller for entry in audits.log.entries for number in entry.numbers}
        worse = changed & (value == WRONG) & [who.get(number) == _FEED for number in numbers.tolist()]
        if worse.any():
            entries += (Entry(numbers[worse].tolist(), value[worse].tolist(), _FEED, correction=True),)
        words = (
            f"{changed.sum():,} audits now have the other outcome. {worse.sum():,} that the log had called right "
            "count as errors; for the others the first answer stands."
        )
        notes.append(Note("outcome_changed", words))
    return entries, notes


def _other_ids(state: State, production: Production, answers: Answers, notes: list[Note]) -> Marks:
    """An id that was never fed is a slip, or a label that would be lost. Once rows are forgotten, nobody can tell."""
    lines = answers.others
    assert lines is not None
    ids = lines["id"] if "id" in lines else pd.Series(None, lines.index, dtype=object)
    marks = id_marks(ids)
    strange = (places(production.ids, marks) < 0) & (places(production.unserved["id"], marks) < 0)
    if not strange.any():
        return marks
    source, at = f"{answers.source}: " if answers.source else "", int(strange.argmax())
    if state.rows == production.ids.size:
        raise InputError(
            f"{source}Row {lines.index[at]}: the id {shown(ids.iloc[at])} is not that of a row which was fed. Feed "
            "the traffic first, or correct the id. Nothing was recorded.",
            kind="unknown_id",
        )
    words = (
        f"{source}{strange.sum():,} ids, such as {shown(ids.iloc[at])}, are not those of open audits or of the "
        f"latest {production.ids.size:,} rows. If those rows have yet to be fed, give their labels again afterwards."
    )
    notes.append(Note("forgotten_ids", words))
    return marks


def _unused(before: Production, after: Production, others: int) -> list[Note]:
    if not (unused := others - (before.unserved.size - after.unserved.size)):
        return []
    words = f"{unused:,} labels are about rows that were not drawn for audit, and are not used."
    if before.steering is not None:
        words += " Steering takes one verdict on each row that was not served, and none on a served row."
    return [Note("not_drawn", words, severity=Severity.NOTICE)]


def _to_the_alarms(state: State, production: Production, promise: Promise) -> tuple[State, list[Note]]:
    """An audit that was given up is an error to the statement, but no evidence for an alarm."""
    audits = production.audits
    due = audits.next_to_test(production.feeds, production.patience)
    state, notes = replace(state, production=production), list[Note]()
    if not due.any():
        return state, notes
    for clustered in np.unique(audits.drawn["clustered"][due]):
        at = np.flatnonzero(due & (audits.drawn["clustered"] == clustered))
        drawn, yes = audits.drawn[at], np.ones(at.size, dtype=bool)
        outcome = np.select([drawn["value"] == RIGHT, drawn["value"] == WRONG], [1.0, 0.0], np.nan)

        def named(row: int, at: np.ndarray = at) -> tuple[str, str | None]:
            return str(audits.rows.index[at[row]]), text(audits.rows["id"].iloc[at[row]])

        cluster = drawn["cluster"] if clustered else None
        rows = Rows(
            drawn["unit"],
            drawn["group"],
            yes,
            ~yes,
            outcome,
            drawn["position"],
            drawn["mark"],
            cluster,
            named,
        )
        state, more = tested(state, rows, promise)
        notes += [note for note in more if note.kind != "clusters_open"]
    drawn = audits.drawn.copy()
    drawn["tested"] |= due
    return replace(
        state, production=replace(production, audits=replace(audits, drawn=drawn).bounded())
    ), notes


def overdue_notes(production: Production, promise: Promise) -> list[Note]:
    """Audits that hold up the statement, and the steered units that are closed for want of answers."""
    overdue = int(production.audits.overdue(production.feeds, production.patience).sum())
    if not overdue:
        return []
    words = (
        f"{overdue:,} audits have waited for {production.patience:,} feeds or more, and the statement ends before "
        "them. Answer them, or give them up with ?, which counts as an error."
    )
    stalled = [
        name for name, at in zip(promise.names, production.stalled(len(promise.names)), strict=True) if at
    ]
    if not (promise.steered and stalled):
        return [Note("audits_overdue", words)]
    units = first_few([*map(shown, stalled)], 5)
    closed = f" Until then the gate serves nothing in {units}. If answers are always this slow, raise "
    return [Note("closed_unaudited", words, closed, Key("task.patience"), ".", severity=Severity.WARNING)]
