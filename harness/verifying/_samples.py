"""Counting a certificate's random samples again, from the rows themselves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from harness._errors import InputError
from harness._notes import Note, Severity
from harness._types import Bools
from harness._version import __version__
from harness.cascades._cascade import as_rows, is_cascades_gate
from harness.certificate._census import Census
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._evidence import BothDraws, Fixed, Ranked, sample
from harness.certificate._problem import Problem, differing
from harness.certificate._record import FORMAT, Record
from harness.certificate._sample import census_of
from harness.certifying._certify import certify_trace
from harness.certifying._pipeline import Origin
from harness.certifying._recount import redrawn
from harness.certifying._settings import stored_settings
from harness.gate._gate import read
from harness.plan._plan import Plan
from harness.stats._counts import Counts
from harness.trace._items import given_the_other_answer
from harness.trace._repeats import MOST, packed, row_marks, same_values
from harness.trace._rows import Labelled, Rows
from harness.trace._split import Split
from harness.trace._trace import Trace

_Sample = tuple[Labelled, Split, Origin]


def recount_samples(certificate: Certificate, data: Any) -> tuple[list[Problem], list[Note]]:
    """What the rows contradict, and what else they show."""
    record = record_of(certificate)
    added = record.source.get("extensions", [])
    traces = _traces(certificate, data, [each["length"] for each in added])
    first_rows = {
        role: size - sum(each["rows"][role] for each in added) for role, size in record.rows.items()
    }
    stored, samples = [{**record.source, "rows": first_rows}, *added], list(redrawn(record, traces))
    for facts, trace, (rows, roles, _) in zip(stored, traces, samples, strict=False):
        if rows.digest() != facts["data_hash"] or len(traces) > len(stored):
            return [
                Problem("This is not the trace that the certificate was made from: its hash differs.")
            ], []
        sizes = {"rows": roles.sizes(), "length": len(trace.frame), "labelled": len(rows.rows)}
        if wrong := differing(
            "the trace", {key: (facts.get(key, size), size) for key, size in sizes.items()}
        ):
            return wrong, []
    whole = len(samples) == len(stored)
    found = [*_other_counts(record, samples, whole), *_other_facts(record, traces[0], samples, whole)]
    kinds = {note.kind for note in record.notes}
    notes = [x for x in samples[0][0].notes if x.severity == Severity.VOID and x.kind not in kinds]
    if not whole:
        said = (
            f"Only the first {len(samples)} of its {len(stored)} samples were given, and the first recounted."
        )
        notes.append(Note("partly_recounted", said, severity=Severity.WARNING))
    return found, [*notes, *([] if found else _other_plan(record, traces[0], samples[0][0]))]


def counted(plan: Plan, rows: Rows) -> Counts:
    """The table of counts, by sorting, so that it shares no code with the certifier's."""
    unit, score = plan.place(rows.names, rows.group, rows.signals)
    presumed = np.zeros(len(rows), dtype=bool) if rows.presumed is None else rows.presumed
    score = np.where(presumed & np.isnan(score), np.inf, score)
    order = np.lexsort((-score, unit))
    served, errors, right = [], [], []
    for first, last in pairwise(np.searchsorted(unit[order], np.arange(len(plan.units) + 1))):
        best_first = order[first:last]
        served.append(np.searchsorted(-score[best_first], -np.array(plan.grid), side="right"))
        errors.append(np.append(0, np.cumsum(~rows.success[best_first]))[served[-1]])
        right.append((rows.success | presumed)[best_first].sum())
    return Counts(np.array(served), np.array(errors), np.array(right) if plan.recall else None)


def _traces(certificate: Certificate, data: Any, added: Sequence[int]) -> list[Trace]:
    """The traces of the first sample and of those added to it, which may have come as one table."""
    several = isinstance(data, list | tuple) and data and not _is_row(data[0], certificate)
    given = enumerate(data if several else [data])
    traces = [read(certificate.gate(), as_rows(certificate, each, first=not at)) for at, each in given]
    first = record_of(certificate).source.get("length", 0)
    if len(traces) > 1 or not added or len(traces[0].frame) != first + sum(added):
        return traces
    edges = np.cumsum([0, first, *added]).tolist()
    return [replace(traces[0], frame=traces[0].frame.iloc[start:stop]) for start, stop in pairwise(edges)]


def _is_row(entry: object, certificate: Certificate) -> bool:
    """Whether an entry of a list is one row. A sample may be a dict too: of columns, or of each model's table."""
    if not isinstance(entry, Mapping):
        return isinstance(entry, list | tuple | float | int)
    cells = [entry.get("model")] if is_cascades_gate(certificate.gate()) else entry.values()
    return any(isinstance(cell, str | float | int) for cell in cells)


def _other_counts(record: Record, samples: Sequence[_Sample], whole: bool) -> Iterator[Problem]:
    plan = record.plan
    first, *later = (
        [_of_draw(plan, data, included) for included in roles.draws()] for data, roles, _ in samples
    )
    again = sample(first[0], first[1] if first[1:] else None, plan)
    for draws in later:
        again = again.plus(*draws)
    assert isinstance(record.evidence, Fixed)
    pairs = list(zip(_draws(record.evidence), _draws(again), strict=True))
    for index, unit in enumerate(plan.units):
        if not all(_agree(claimed, found, index, whole) for claimed, found in pairs):
            yield Problem("the trace gives other counts.", unit.name)


def _of_draw(plan: Plan, data: Labelled, included: Bools) -> Counts:
    counts = counted(plan, data.rows.take(included))
    if data.item is None or counts.right is None:
        return counts
    missed = given_the_other_answer(data.rows, included, [unit.groups for unit in plan.units])
    return replace(counts, right=counts.right + missed)


def _draws(evidence: Fixed) -> tuple[Fixed, Fixed]:
    return (evidence.first, evidence.second) if isinstance(evidence, BothDraws) else (evidence, evidence)


def _agree(stored: Fixed, again: Fixed, unit: int, whole: bool) -> bool:
    """Whether one unit's looks are among those of the recount. A certificate leaves out those that it does not need."""
    claimed, found = (
        [
            [table[unit].tolist() for table in (x.served, x.errors, x.right) if table is not None]
            for x in each.looks
        ]
        for each in (stored, again)
    )
    if not whole:
        return claimed[0] == found[0]
    errors = [
        (each.ranks[unit] % 2).tolist() if isinstance(each, Ranked) else None for each in (stored, again)
    ]
    ends = claimed[0] == found[0] and claimed[-1] == found[-1]
    return ends and all(look in found for look in claimed) and errors[0] == errors[1]


def _other_facts(record: Record, trace: Trace, samples: Sequence[_Sample], whole: bool) -> list[Problem]:
    data, _, origin = samples[0]
    per = "row" if data.cluster is None else "cluster"
    found = differing(
        "the trace", {"per": (record.per, per), "population": (record.population, origin.population)}
    )
    if (
        whole
        and record.census is not None
        and not _close(astuple(record.census), astuple(_census(record, samples)))
    ):
        found.append(Problem("The trace gives other counts by group."))
    all_marked = record.plan.reserve and "extensions" not in record.source
    if all_marked and not same_values(record.marks, packed(row_marks(trace.frame, data, MOST))):
        found.append(Problem("The marks by which it recognises counted rows are not those of the trace."))
    return found


def _census(record: Record, samples: Sequence[_Sample]) -> Census:
    each = []
    sources: list[dict[str, Any]] = [{}, *record.source.get("extensions", [])]
    for facts, (data, roles, _) in zip(sources, samples, strict=True):
        own = census_of(record.plan, data, roles)
        each.append(
            replace(own, rows=0 * own.rows, unscored=0 * own.unscored) if facts.get("uneven") else own
        )
    return reduce(add, each).compact(record.plan, record.ends)


def _other_plan(record: Record, trace: Trace, data: Labelled) -> list[Note]:
    """A plan that was chosen after a look at the evidence would pass every other check.

    Only the release that made a plan can make it again, and only from the same declared groups and parents. Even
    then another machine may round differently, so a difference is a warning.
    """
    units = record.plan.units
    listed = {group for unit in units for group in unit.groups}
    declared = listed if record.source["config"].get("declared_groups") else None
    alike = declared == (data.groups and set(data.groups)) and any(x.parent for x in units) == bool(
        data.parents
    )
    if not alike or (record.format, record.source["version"]) != (FORMAT, __version__):
        return []
    try:
        trace = replace(trace, signals=list(record.plan.score.signals))
        if _close(
            astuple(record.plan),
            astuple(record_of(certify_trace(trace, stored_settings(record.source))).plan),
        ):
            return []
    except InputError:
        pass
    said = (
        "These rows and the stored settings give another plan here. Another machine's rounding, or another order of "
        "the declared groups, can do that. If the plan was changed by hand, the certificate is void."
    )
    return [Note("other_plan", said, severity=Severity.WARNING)]


def _close(one: Any, other: Any) -> bool:
    """Whether two nests of values are equal, but for rounding in their floats."""
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, dict) and isinstance(other, dict):
        return _close(sorted(one.items()), sorted(other.items()))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_close, one, other))
    numbers = isinstance(one, int | float) and isinstance(other, int | float)
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-12) if numbers else bool(one == other)
