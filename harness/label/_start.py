"""From a user's table to a campaign's first state."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._files import json_digest, plain
from harness._keys import Key
from harness._notes import Note, as_notes, stored_notes
from harness.label._on_hand import check_random, first_difference, split_off
from harness.label._pool import arrange
from harness.label._previous import Handover
from harness.label._progress import Progress
from harness.label._state import Pool, State
from harness.sheets._items import Items
from harness.sheets._log import Log
from harness.trace._columns import column, unfinished_column
from harness.trace._identity import find_ids, id_text, refuse_repeated_ids, text_bytes
from harness.trace._rows import Labelled
from harness.trace._sampling import CHOSEN
from harness.trace._trace import Trace
from harness.trace._validate import signal_names, validate_pool


def start(trace: Trace, settings: Mapping[str, Any], labelled: Any, previous: Progress | None) -> Progress:
    """`labelled` has the labels on hand, and `previous` is the campaign of an earlier model."""
    _check(settings, labelled is not None and previous is not None)
    frame, signals = with_ids(trace.frame), list(signal_names(trace))
    refuse_repeated_ids(column(frame, "id"))
    facts = plain({"signals": signals, "provenance": trace.provenance, "settings": settings})
    items, on_hand, notes = Items("", frame, None, facts["provenance"], signals), None, _pool_notes(trace)
    if labelled is not None:
        frame, on_hand, more = split_off(items, labelled, settings["sampled"])
        notes += more
    data = pool_rows(frame, on_hand, facts | {"groups": trace.groups, "parents": trace.parents})
    outcomes = np.zeros(0, dtype=np.int8) if on_hand is None else on_hand["success"].to_numpy()
    if on_hand is not None:
        notes += check_random(data.rows, len(frame))
        facts["on_hand_hash"] = json_digest(outcomes.tolist())
    budget, seed, log = settings["budget"], settings["seed"], Log()
    if previous is None:
        order = arrange(data, outcomes, budget, seed)
    else:
        if "id" not in trace.frame.columns and not items.inputs:
            raise InputError(
                "The pool has neither ids nor a column of inputs, so nothing shows that its rows are the earlier "
                "ones. Give each row its id in the earlier campaign.",
                kind="other_rows",
            )
        handover = Handover(previous, items, data, budget, seed)
        handover.check()
        order, log, facts["previous"] = handover.order(), handover.log, handover.facts(settings["delta"])
        notes += handover.notes(settings)
    facts |= {
        "groups": data.groups and list(data.groups),
        "parents": data.parents or {},
        **plain(stored_notes(notes)),
        "data_hash": data.digest(),
        "ids_hash": _ids_hash(frame),
    }
    pool = Pool(frame, on_hand, order, facts)
    return Progress(State(pool, budget, order.planning, log=log, carried=len(log.entries)), data).frozen()


def _check(settings: Mapping[str, Any], two_sources: bool) -> None:
    if settings["recall"] is not None:
        raise InputError(
            "A campaign cannot promise recall: it leaves the rows of low score unlabelled, and recall depends on "
            "them. Label a random sample, and certify that with recall.",
            kind="campaign_recall",
        )
    if two_sources:
        raise InputError(
            f"{Key('task.labelled')} cannot go with {Key('task.previous')}, which fixes the order of the rows. Start "
            f"without the first, and give this model's labels to {Key('task.labels', 'FILE', 'tell()')}.",
            kind="two_sources",
        )


def _pool_notes(trace: Trace) -> list[Note]:
    notes = list(as_notes(trace.notes))
    marked = unfinished_column(trace.provenance)
    judged = trace.frame[~trace.frame[marked].isin([1])] if marked in trace.frame else trace.frame
    if "success" in judged and judged["success"].notna().any():
        notes.append(
            Note(
                "outcomes_unused",
                "The pool's own outcomes are not used. If rows were drawn at random for labelling, give them all as ",
                Key("task.labelled"),
                ", with ? for any that was left blank.",
            )
        )
    return notes


def with_ids(frame: pd.DataFrame) -> pd.DataFrame:
    """The pool without outcomes. A row with no id of its own is known by its index label, or else its position."""
    frame = frame.drop(columns="success", errors="ignore")
    frame.attrs.pop(CHOSEN, None)
    if "id" not in frame.columns:
        own = frame.index.is_unique and frame.index.nlevels == 1
        frame.insert(0, "id", frame.index if own else np.arange(len(frame)))
    return frame


def pool_rows(frame: pd.DataFrame, on_hand: pd.DataFrame | None, facts: Mapping[str, Any]) -> Labelled:
    """The checked rows of the pool, then of the labels on hand, with no outcomes."""
    marked = unfinished_column(facts["provenance"])
    known = [name for name in ("group", "parent", "cluster", "role", marked) if name in frame.columns]
    rows = frame[known].assign(**{name: column(frame, name) for name in ("group", *facts["signals"])})
    if on_hand is not None:
        rows = pd.concat(
            [rows.astype({"group": object}), on_hand[[name for name in rows if name in on_hand]]]
        )
    trace = Trace(rows, facts["signals"], facts["groups"], facts["parents"], provenance=facts["provenance"])
    return validate_pool(trace, facts["settings"]["sampled"])


def _ids_hash(frame: pd.DataFrame) -> str:
    offsets, data = text_bytes(id_text(frame["id"]))
    return hashlib.sha256(offsets.tobytes() + data).hexdigest()


def refuse_changed(pool: Pool, frame: pd.DataFrame) -> None:
    """Raise unless `frame` holds the rows that the campaign began with. Their order may differ."""
    frame, old = with_ids(frame), pool.frame

    def changed(how: str) -> InputError:
        return InputError(
            f"The pool has changed: {how}. Leave the pool out, since the campaign keeps its own copy. For a new "
            f"model, start a campaign in another place, with this one as {Key('task.previous')}.",
            kind="pool_changed",
        )

    position = find_ids(id_text(frame["id"]), old["id"])
    if position.min() < 0:
        raise changed(f"the id {shown(old['id'].iloc[position.argmin()])} is gone")
    outputs = [name for name in ("prediction",) if name in old and name in frame]
    if (at := first_difference(old, frame.iloc[position], pool.facts["signals"], outputs)) is not None:
        row = f"row {frame.index[position[at]]} (id {shown(old['id'].iloc[at])})"
        raise changed(f"{row} has another group or signal{', or another prediction' * bool(outputs)}")
    added = np.setdiff1d(np.arange(len(frame)), position)
    if added.size > (0 if pool.on_hand is None else len(pool.on_hand)):
        raise changed(f"row {frame.index[added[-1]]} is new")
