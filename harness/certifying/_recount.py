"""A certificate's samples, read and split again as they were when it was made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from harness.certificate._extend import added_rows
from harness.certificate._record import Record
from harness.certificate._sample import for_plan
from harness.certifying._pipeline import Origin
from harness.certifying._settings import evidence, item_evidence, stored_settings
from harness.trace._items import MULTI_LABEL
from harness.trace._rows import Labelled
from harness.trace._split import Split, planning_items, split
from harness.trace._trace import Trace


def redrawn(record: Record, traces: Sequence[Trace]) -> Iterator[tuple[Labelled, Split, Origin]]:
    """For each of the first so many samples: its checked rows, their roles, and the traffic that they stand for.

    The number of planning rows is taken from the record, since a later planner may choose another.
    """
    signals, added = list(record.plan.score.signals), record.source.get("extensions", [])
    settings = stored_settings(record.source)
    planning = record.rows["plan"] - sum(each["rows"]["plan"] for each in added)
    first = replace(traces[0], signals=signals)
    if record.source["config"].get(MULTI_LABEL):
        data, origin = item_evidence(first, settings)
        planning = planning_items(data, settings.seed, planning)
    else:
        data, origin = evidence(first, settings, format_1=record.format == 1)
    yield data, for_plan(split(data, settings.seed, lambda _: planning), record.plan, data), origin
    for trace, sample in zip(traces[1:], added, strict=False):
        yield *added_rows(trace, record, sample), origin
