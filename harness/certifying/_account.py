"""The notes of a new certificate: what became of each row that is not evidence, and what a second run would cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harness._errors import InputError
from harness._keys import Key
from harness._notes import Note, Severity
from harness.certificate._evidence import BothDraws
from harness.certificate._record import Record
from harness.trace._items import field_of
from harness.trace._rows import CERTIFY, PLAN, Labelled
from harness.trace._split import Split

ONE_TRY = Note(
    "one_try",
    "This is one try. Any edit to the rows, like another seed, draws a new split, so do not run it again and keep "
    "the better result.",
)
_BY_ROW, _BY_CLUSTER = Key("picked", "by_row"), Key("picked", "by_cluster")


def account(record: Record, data: Labelled, split: Split) -> Iterator[Note]:
    """The notes on the data, as they bear on this plan, and then those on the split."""
    plan = record.plan
    merged = any(len(unit.groups) > 1 or unit.takes_unlisted for unit in plan.units)
    for note in data.notes:
        yield note if merged or note.kind != "groups_not_random" else _groups_weighted()
    if data.cluster is not None:
        unused = f" ({record.rows['spare']:,} other rows are unused)" if record.rows["spare"] else ""
        yield Note(
            "per_cluster",
            f"Each cluster counts once, through one seeded draw{unused}, so the guarantee is per cluster: a large "
            "cluster weighs no more than a small one. It needs whole clusters to have been sampled. If rows were "
            "sampled one by one, the setting is ",
            Key("sampled", "rows"),
            ".",
        )
    if data.item is not None:
        yield from _of_items(record, data, split)
    if isinstance(record.evidence, BothDraws):
        yield _both_draws(record, record.evidence)
    for role in ("deploy", "shifted"):
        if size := record.rows[role]:
            yield Note(
                "set_aside", f"{size:,} rows have the role '{role}' and take no part in the certificate."
            )
    if any(unit.takes_unlisted for unit in plan.units):
        yield Note(
            "unlisted_served",
            "With ",
            Key("unlisted", "serve"),
            ", a group that no unit lists goes to a unit by a hash of its name, when certifying and when serving. "
            "A group that appears only later is served too, and the guarantee does not cover it.",
        )
    yield from _outside(record, data, split)
    pinned = 0 if data.role is None else np.count_nonzero(data.role == PLAN)
    if record.rows["plan"] > pinned or record.rows["spare"]:
        yield ONE_TRY


def _of_items(record: Record, data: Labelled, split: Split) -> Iterator[Note]:
    assert data.item is not None
    items, left = (
        np.unique(data.item[split.mask(CERTIFY)]).size,
        record.rows["certify"] - int(split.draws()[0].sum()),
    )
    yield Note(
        "per_output",
        f"The evidence is {items:,} items, each counted at most once in a unit"
        + f", through a seeded draw that leaves {left:,} outputs unused" * bool(left)
        + ". The guarantee is about single outputs, and not about getting all of an item right.",
    )
    if record.plan.recall and any(field_of(name) != name for name in data.rows.names):
        yield Note(
            "recall_by_label",
            "The recall of a label's yes is the share of all the items with that label that are served as yes, "
            "those that the model called no included. The same goes for its no.",
        )


def _groups_weighted() -> Note:
    return Note(
        "groups_weighted",
        "Some groups were labelled more than others. Each group is its own unit, so the guarantee holds, but the "
        "coverage is that of the labelled rows, and not of the traffic.",
        severity=Severity.WARNING,
    )


def _both_draws(record: Record, evidence: BothDraws) -> Note:
    """What each value of `picked` would serve. The plan would be the same, so naming the true one is no second try."""
    by_row, by_cluster = (
        record.traffic[np.arange(ends.size), ends] @ (ends >= 0) / record.traffic_rows
        for ends in (replace(record, evidence=alone).ends for alone in (evidence.first, evidence.second))
    )
    return Note(
        "both_draws",
        "Only part of some clusters has an outcome or a role, and how that part was picked is not stated, so each "
        "threshold had to pass both ways. If every row had the same chance, say ",
        _BY_ROW,
        f" (coverage about {by_row:.0%}). If every cluster had, as when one turn of each is labelled, say ",
        _BY_CLUSTER,
        f" (about {by_cluster:.0%}). Only the true one keeps the guarantee.",
    )


def _outside(record: Record, data: Labelled, split: Split) -> Iterator[Note]:
    outside = int(split.draws()[0].sum() - record.counts.served[:, -1].sum())
    if not outside:
        return
    uncovered = record.plan.units_of(data.rows.names) < 0
    if strays := int(np.count_nonzero(uncovered[data.rows.group] & split.draws()[0])):
        yield Note(
            "uncovered_groups",
            f"{strays:,} certification rows are in groups that no unit covers. They are not evidence, and the "
            "gate abstains on those groups. To cover them, list every group that can occur in ",
            Key("groups"),
            ", from knowledge and not from the rows, when you next certify on fresh labels.",
        )
    if outside > strays:
        yield Note(
            "unusable_signals",
            f"{outside - strays:,} certification rows have a missing signal or a confidence outside 0 to 1. The "
            "gate abstains on such rows.",
        )


def nothing_to_certify(split: Split) -> InputError:
    if split.other is not None and split.other.any():
        return InputError(
            "No cluster's drawn row has an outcome. If every cluster had the same chance of a label, say "
            f"{_BY_CLUSTER}. Otherwise label more rows.",
            kind="no_evidence",
        )
    return InputError(
        "No row is left to certify on. Leave role empty for the rows that were drawn at random and that did not "
        "train or tune the model.",
        kind="no_evidence",
    )
