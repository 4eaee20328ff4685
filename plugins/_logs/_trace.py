"""From an evaluation log's items to a trace."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import pandas as pd

from harness.plugin import (
    InputError,
    Note,
    Severity,
    Trace,
    copy_of_label,
    encodable,
    identifier,
    joined,
    shown,
    verdict,
)
from harness_plugins._keys import domain_key
from harness_plugins._logs._attempts import kept_attempts
from harness_plugins._logs._items import UNFINISHED, Item, Log, LogConfig, is_blank, number
from harness_plugins._logs._repeats import possible_repeats, same_questions


def build_trace(logs: Sequence[Log], config: LogConfig, provenance: Mapping[str, Any]) -> Trace:
    _check_one_run_a_task(logs)
    items = [item for log in logs for item in log.items]
    notes = _missing_notes(items, config.missing)
    _refuse_copied_labels(logs, config)
    clusters, repeats = _clusters(logs, config)
    if config.missing == "drop":
        kept, lost = kept_attempts([x.id for x in items], clusters, [not x.problem for x in items])
        items, clusters, notes = [*compress(items, kept)], [*compress(clusters, kept)], [*notes, *lost]
        if not items:
            raise InputError("No question's drawn attempt has an outcome. Finish the run first.")
    frame, names = _frame(items, config)
    if UNFINISHED in frame:
        provenance = {**provenance, "unfinished": UNFINISHED}
    if len(set(clusters)) < len(items):
        frame["cluster"] = list(map(encodable, clusters))
    metrics = sorted({log.metric for log in logs})
    mark = "" if config.pass_mark is None else f" of at least {config.pass_mark:g}"
    opening = f"Success is {' or '.join(metrics)}{mark}, and the group is {config.group or 'the task'}."
    return Trace(
        frame,
        signals=tuple(names),
        # The tasks were fixed before anything ran; the values of a field are known only from the rows.
        groups=sorted({encodable(log.task) for log in logs}) if config.group is None else None,
        notes=[
            Note("success_is", encodable(opening)),
            *dict.fromkeys(note for log in logs for note in log.notes),
            *notes,
            *repeats,
            *_row_notes(items, clusters, names, config),
        ],
        provenance={"logs": [log.path.name for log in logs], "metrics": metrics, **provenance},
    )


def _frame(items: list[Item], config: LogConfig) -> tuple[pd.DataFrame, list[str]]:
    """The rows, and the names of their signals."""
    fields = config.signal_fields()
    logged = (name for item in items if not item.problem for name in item.signals)
    names = list(dict.fromkeys(logged) if fields is None else fields)
    frame = pd.DataFrame(
        {
            "id": [encodable(item.id) for item in items],
            "group": [_group(item, config) for item in items],
            "success": [_success(item, config.pass_mark) for item in items],
            **{name: [_signal(item, name) for item in items] for name in names},
        }
    )
    if any(unfinished := [item.problem is not None for item in items]):
        frame[UNFINISHED] = unfinished
    return frame, names


def _row_notes(
    items: list[Item], clusters: list[str], signals: list[str], config: LogConfig
) -> Iterator[Note]:
    if (distinct := len(set(clusters))) < len(items):
        yield Note(
            "attempts_count_once",
            f"The {len(items):,} rows are repeated attempts at {distinct:,} items. "
            "Each item counts once, by a seeded draw that does not look at the outcome.",
        )
    if config.pass_mark is None and (partial := sum(item.outcome == "P" for item in items)):
        yield Note("partial_credit", f"Partial credit (P) counts as failure: {partial:,} rows.")
    if not signals:
        yield Note("no_signal", "There is no confidence signal, so each group is served whole or not at all.")


def _check_one_run_a_task(logs: Sequence[Log]) -> None:
    first: dict[str, tuple[Log, Item]] = {}
    for log in logs:
        for item in log.items:
            earlier, same = first.setdefault(item.id, (log, item))
            if earlier is not log:
                one, other = (
                    f"{x.path}" + ("" if x.status is None else f" (status {shown(x.status)})")
                    for x in (earlier, log)
                )
                raise InputError(
                    f"{one} and {other} are both runs of the task {shown(log.task)}, and would count its "
                    "items twice. Set domain.path to one run's logs; a pattern with * works.",
                    kind="two_runs",
                )
            if same is not item:
                raise InputError(
                    f"{item.place} repeats the item at {same.place}. Keep one.", kind="repeated_item"
                )


def _clusters(logs: Sequence[Log], config: LogConfig) -> tuple[list[str], list[Note]]:
    """Each item's cluster, and notes on the repeats that were found by their wording."""
    items = [item for log in logs for item in log.items]
    tasks = [{item.question: item.wording for item in log.items if item.wording} for log in logs]
    pairs: list[tuple[str, Hashable]] = [(item.question, item.question) for item in items]
    if config.cluster_field is not None:
        pairs += _named_clusters(items, config)
    before, after = joined(pairs), joined([*pairs, *same_questions(tasks)])
    notes = []
    if merged := len({*before.values()}) - len({*after.values()}):
        repeat = next(item for item in items if before[item.question] != after[item.question])
        original = next(item for item in items if item.question == after[repeat.question])
        found = (
            f"{merged:,} items repeat the question of another, as {shown(repeat.id)} does that of "
            f"{shown(original.id)}"
        )
        if config.cluster is False:
            key, why = domain_key("cluster", False), ". A repeat is no new evidence: leave that key out."
            notes += [
                Note("repeats_kept", f"{found}, and count apart under ", key, why, severity=Severity.VOID)
            ]
        else:
            notes += [Note("repeats_merged", f"{found}, and count once with it.")]
    if config.cluster in (None, True) and (alike := possible_repeats(tasks, after)):
        first = next(item for item in items if after[item.question] in alike)
        notes.append(
            Note(
                "possible_repeats",
                f"{len(alike):,} items share their question's text or values with another, but are not clearly "
                f"the same, and count apart. The first is {shown(first.id)}. If they are repeats, the guarantee "
                "does not hold until you name the field that says so with ",
                domain_key("cluster"),
                ".",
                severity=Severity.WARNING,
            )
        )
    return [(before if config.cluster is False else after)[item.question] for item in items], notes


def _named_clusters(items: Sequence[Item], config: LogConfig) -> list[tuple[str, Hashable]]:
    """An attempt that was never logged takes the cluster of its question's other attempts."""
    values = ((item.question, item.cluster) for item in items if not is_blank(item.cluster))
    pairs = [(key, identifier(x) or str(x)) for key, x in values if isinstance(x, str | int | float)]
    known = {key for key, _ in pairs}
    for item in items:
        # Alone in its cluster, a failure only weighs more.
        if item.question not in known and not (item.problem and config.missing == "fail"):
            raise InputError(
                f"{item.place} has no single value for domain.cluster={shown(config.cluster)}. Name a field "
                f"that every item has{', or pass domain.missing=fail' if item.problem else ''}.",
                kind="no_cluster_value",
            )
    return [(key, ("named", value)) for key, value in pairs]


def _refuse_copied_labels(logs: Sequence[Log], config: LogConfig) -> None:
    """Each task alone, since tasks spell their answers differently, and then all together."""
    rows: dict[tuple[str | None, str], list[tuple[object, bool, tuple[str, ...]]]] = defaultdict(list)
    for log in logs:
        for item in log.items:
            for name, value in () if item.problem else item.named:
                for task in (log.task, None):
                    rows[task, name].append((value, bool(_success(item, config.pass_mark)), item.answers))
    for (_, name), found in rows.items():
        if what := copy_of_label(name, *zip(*found, strict=True)):
            raise InputError(
                f"The field {shown(name)} holds {what}, which is not known when serving. "
                f"Choose another for {'domain.group' if name == config.group else 'domain.signals'}.",
                kind="leak",
            )


def _missing_notes(items: list[Item], missing: str) -> list[Note]:
    lacking = [item for item in items if item.problem]
    if not lacking:
        return []
    what = f"{len(lacking):,} of {len(items):,} rows have no outcome"
    example = f"{lacking[0].place} {lacking[0].problem}"
    # What a stopped run never reached will be answered when serving, so dropping it is not advised.
    stopped = any(item.wording is None for item in lacking)
    if len(lacking) == len(items):
        raise InputError(f"{what}: {example}. Score the log, or choose another domain.metric.")
    if missing == "refuse":
        other = (
            "finish the run"
            if stopped
            else "domain.missing=drop if such items get no answer when serving too"
        )
        raise InputError(
            f"{what}: {example}. Pass domain.missing=fail to count them as failures, or {other}.",
            kind="run_stopped" if stopped else "no_outcome",
        )
    if missing == "fail":
        return [Note("unfinished_fail", f"{what}, and count as failures at every threshold.")]
    dropped = f"{what} and are left out. The guarantee covers only items that finish and get an outcome"
    if not stopped:
        return [Note("unfinished_dropped", f"{dropped}.")]
    fix = ", and a run that stops early lacks its slow items. Finish it, or set "
    return [
        Note("stopped_run_dropped", dropped, fix, domain_key("missing", "fail"), ".", severity=Severity.VOID)
    ]


def _group(item: Item, config: LogConfig) -> str:
    if isinstance(item.group, str | int | float) and not is_blank(item.group):
        return encodable(item.group)
    fix = ", or finish the run" if item.problem else ""
    raise InputError(
        f"{item.place} has no single value for domain.group={shown(config.group)}. "
        f"Name a field that every item has, with dots between its levels{fix}.",
        kind="no_group_value",
    )


def _success(item: Item, pass_mark: float | None) -> int:
    if item.problem:
        return 0
    if item.outcome == "P":
        return int(pass_mark is not None and pass_mark <= 0.5)
    value = number(item.outcome) if (said := verdict(item.outcome)) is None else said
    if not math.isfinite(value):
        raise InputError(
            f"{item.place}: the outcome {shown(item.outcome)} is not a number or a verdict. "
            "Set domain.metric to one that says whether each item was right."
        )
    if pass_mark is not None:
        return int(value >= pass_mark)
    if value not in (0, 1):
        raise InputError(
            f"{item.place}: the outcome {shown(item.outcome)} is neither 0 nor 1. "
            "Set domain.pass_mark to the least value that is a success, or choose another domain.metric.",
            kind="needs_pass_mark",
        )
    return int(value)


def _signal(item: Item, name: str) -> float:
    if item.problem:
        # Even a logged one may not be what the finished item would have had.
        return math.nan
    logged = item.signals.get(name)
    if math.isfinite(value := number(logged)):
        return value
    found = "is missing" if logged is None else f"is {shown(logged)}, not a finite number"
    raise InputError(
        f"{item.place}: the signal {shown(name)} {found}. Set domain.signals to fields that every item "
        "has, or pass 'domain.signals=[]' to certify each group whole.",
        kind="missing_signal",
    )
