"""A campaign's certificate: its evidence, and all that a person who signs off needs beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness._files import plain
from harness._notes import Note
from harness._types import Bools
from harness._version import __version__
from harness.certificate._census import Census
from harness.certificate._certifier import gathered
from harness.certificate._evidence import Stream, Traffic
from harness.certificate._record import Record
from harness.gate._scale import scale_facts
from harness.label._progress import Progress
from harness.plan._plan import Plan
from harness.sheets._values import CANNOT, DISPUTED, NO_LABEL, RIGHT
from harness.trace._leaks import leak_notes
from harness.trace._rows import Rows


def record(now: Progress, more_notes: Sequence[Note] = ()) -> Record:
    order, tested, source = now.state.pool.order, now.tested, _source(now)
    given = (now.label != NO_LABEL) & ~now.unfinished
    in_design, in_stream = (int(np.count_nonzero(given[rows])) for rows in (order.design, order.stream))
    spare = int(np.count_nonzero(given)) - in_design - in_stream
    return Record(
        now.target.tau,
        now.target.delta,
        now.queues.plan,
        Stream(tested.counts, tested.labels, Traffic(now.queues.bands.cumsum(axis=1), order.stream.size)),
        {"plan": in_design, "certify": in_stream, "deploy": 0, "shifted": 0, "spare": spare},
        "row" if now.data.cluster is None else "cluster",
        "traffic drawn like the pool",
        True,
        (*_notes(now, source, spare), *more_notes),
        plain(source),
        _census(now),
    )


def _source(now: Progress) -> dict[str, Any]:
    pool, entries = now.state.pool, now.state.log.entries
    facts, settings = pool.facts, dict(pool.settings)
    source: dict[str, Any] = {
        "version": __version__,
        "data_hash": facts["data_hash"],
        "seed": settings.pop("seed"),
        "config": settings | {"signals": facts["signals"], "declared_groups": facts["groups"] is not None},
        "campaign": pool.name,
        "corrections": sum(len(entry.numbers) for entry in entries if entry.correction),
        **scale_facts(facts["provenance"], now.data.rows.signals),
    }
    if "previous" in facts:
        source["previous"] = facts["previous"] | {"labels": now.carried}
    labellers = dict.fromkeys(entry.labeller for entry in entries)
    if named := [name for name in labellers if name]:
        source["labellers"] = named + ["other labellers"] * (None in labellers or pool.on_hand is not None)
    return source


def _notes(now: Progress, source: dict[str, Any], spare: int) -> list[Note]:
    pool = now.state.pool
    counted = {
        "still_planning": (
            now.awaited.size,
            "planning rows still need labels, and nothing is certified until they have them.",
        ),
        "undecided": (
            np.count_nonzero(now.label == CANNOT),
            "rows could not be labelled, and count as failures.",
        ),
        "disputed": (
            np.count_nonzero(now.label == DISPUTED),
            "rows have answers that disagree. They are asked for again, and count as failures until that is settled.",
        ),
        "unfinished": (
            np.count_nonzero(now.unfinished),
            "outputs of the pool never came. They need no label, and count as failures.",
        ),
        "corrected": (
            source["corrections"],
            "labels were corrected. Rechecking only the errors would flatter the model.",
        ),
        "spare_labels": (spare, "labels are on rows that their role or cluster keeps out of the campaign."),
    }
    # Only these labelled rows are a random sample, which the check for leaks needs.
    at_random = np.union1d(now.planning_rows, np.arange(len(pool.frame), len(now.data.rows)))
    sample = now.labelled(at_random)
    notes = [
        *pool.notes,
        *(note for note in map(Note.of, now.data.notes) if note.kind != "unscored_failures"),
        *(Note(kind, f"{count:,} {words}") for kind, (count, words) in counted.items() if count),
        *(leak_notes(sample) if len(sample) else ()),
        *map(Note.of, now.target.cautions()),
    ]
    if now.data.cluster is not None:
        notes.append(Note("one_row_a_cluster", "Each cluster counts once, through one seeded draw."))
    if "labellers" in source:
        words = "The guarantee is about agreement with those labels, and is only as good as they are."
        notes.append(Note("as_good_as_labels", words))
    return notes


def _census(now: Progress) -> Census:
    """Each group's traffic, from the whole stream, and its outcomes, from the rows that its certified test read."""
    queues, rows, evidence = now.queues, now.data.rows, now.evidence
    unit, step, place = (each[evidence.read] for each in (queues.unit, queues.step, queues.place))
    read = evidence.read[(step <= now.ends[unit]) & (place < evidence.gaps[unit, now.ends[unit]])]
    labelled, every = now.labelled(queues.row[read]), np.ones(read.size, bool)
    tested = Census.of(
        queues.plan, labelled, every, gathered(queues.plan, labelled, every, queues.step[read])
    )
    traffic, unscored = (
        np.bincount(rows.group[positions], minlength=len(rows.names))
        for positions in (now.state.pool.order.stream, queues.row[now.unscored])
    )
    return replace(tested, rows=traffic, unscored=unscored).compact(queues.plan, now.ends)


@dataclass(frozen=True, eq=False)
class StreamRows:
    """What a verifier needs to count a campaign's evidence again for itself.

    Attributes:
        campaign: The name that its certificates give it.
        plan: None until it is fixed.
        rows: The stream, in order. `success` is true where a row is labelled right, and `presumed` where its
            output never came.
        labelled: Which of them have a label, or need none.
    """

    campaign: str
    plan: Plan | None
    rows: Rows
    labelled: Bools


def stream_rows(now: Progress) -> StreamRows:
    stream = now.state.pool.order.stream
    rows = replace(now.data.rows.take(stream), success=now.label[stream] == RIGHT)
    return StreamRows(now.state.pool.name, now.state.plan, rows, now.label[stream] != NO_LABEL)
