"""From a trace to checked arrays. Nothing is dropped or repaired unless the user chose it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._notes import Note
from harness._types import Bools, Floats, Ints
from harness.trace._classes import remembered_classes
from harness.trace._clusters import check_picked
from harness.trace._columns import KNOWN_SIGNALS, RESERVED_COLUMNS, ROLES, column, unfinished_column
from harness.trace._identity import refuse_repeated_ids
from harness.trace._items import MULTI_LABEL, refuse_repeated_fields
from harness.trace._leaks import label_in_disguise, leak_notes
from harness.trace._nested import with_nested
from harness.trace._rows import FREE, Labelled, Rows
from harness.trace._sampling import check_labelled_at_random, list_from_rows
from harness.trace._trace import MAX_GROUPS, Trace
from harness.trace._values import numbers, outcomes, text, texts, undecided

MISSING_OUTCOME = ("refuse", "failure", "skip")
MISSING_SIGNAL = ("refuse", "abstain")
SAMPLED = ("clusters", "rows")


def as_trace(
    data: Trace | pd.DataFrame,
    *,
    signals: Sequence[str] | None = None,
    groups: Iterable[object] | None = None,
    parents: Mapping[str, str] | None = None,
) -> Trace:
    """`data` as a Trace, in which what the user declares replaces what the domain declared."""
    trace = Trace(data) if isinstance(data, pd.DataFrame) else data
    if not isinstance(trace, Trace) or not isinstance(trace.frame, pd.DataFrame):
        raise InputError(
            f"A trace is a pandas DataFrame, not a {type(data).__name__}. "
            "Read a file with pandas first, or use: python -m harness domain=table domain.path=FILE"
        )
    trace = _with_frames_facts(trace)
    if parents is not None and not parents and trace.groups is None and trace.parents:
        trace = replace(trace, groups=list(trace.parents))
    declared: dict[str, Any] = {"signals": signals, "groups": groups, "parents": parents}
    trace = replace(trace, **{name: value for name, value in declared.items() if value is not None})
    if isinstance(trace.signals, Iterator):
        trace = replace(trace, signals=list(trace.signals))
    named = [trace.signals] if isinstance(trace.signals, str) else trace.signals
    return trace if named is None else replace(trace, frame=with_nested(trace.frame, named))


def _with_frames_facts(trace: Trace) -> Trace:
    """A frame that came from class probabilities remembers its classes, and whether it is multi-label."""
    frame, recipe = trace.frame, trace.frame.attrs.get(MULTI_LABEL)
    if trace.groups is not None or (names := remembered_classes(frame)) is None:
        return trace
    items = {MULTI_LABEL: recipe} if recipe and "cluster" in frame.columns else {}
    return replace(trace, groups=names, provenance={**trace.provenance, **items})


def validate(
    trace: Trace,
    missing_outcome: str = "refuse",
    missing_signal: str = "refuse",
    sampled: str = "clusters",
    picked: str | None = "unknown",
    format_1: bool = False,
) -> Labelled:
    """Check a labelled trace and turn it into arrays. `Labelled` explains `picked` and `format_1`."""
    if sampled not in SAMPLED:
        raise unknown("sampled", sampled, SAMPLED)
    if missing_outcome not in MISSING_OUTCOME:
        raise unknown("missing_outcome", missing_outcome, MISSING_OUTCOME)
    if missing_signal not in MISSING_SIGNAL:
        raise unknown("missing_signal", missing_signal, MISSING_SIGNAL)
    frame = trace.frame
    if trace.provenance.get("partial"):
        raise InputError("This trace is one shard of a run. Finish the other shards, then run without one.")
    if not len(frame):
        raise InputError("The trace has no rows. Give it one row for each labelled output.", kind="no_rows")
    group, names = _names(frame, "group")
    if len(names) > MAX_GROUPS:
        raise InputError(
            f"The trace has {len(names):,} groups, and the limit is {MAX_GROUPS:,}. "
            "Check that the group column is not an id.",
            kind="too_many_groups",
        )
    outcome = outcomes(column(frame, "success"))
    if "id" in frame.columns:
        refuse_repeated_ids(column(frame, "id"))
    notes: list[Note] = []
    unjudged = undecided(column(frame, "success"))
    if unjudged.any():
        notes.append(
            Note("undecided", f"{unjudged.sum():,} rows could not be judged, and count as failures.")
        )
    unfinished = _unfinished(trace, outcome) | unjudged
    outcome = np.where(unfinished, 0.0, outcome) if unfinished.any() else outcome
    blank = np.isnan(outcome)
    presumed = unfinished | blank if missing_outcome == "failure" else unfinished
    signals = _signals(trace, missing_signal, presumed, notes)
    clustered = "cluster" in frame.columns and sampled == "clusters"
    if "cluster" in frame.columns and not clustered:
        notes.append(
            Note("rows_sampled", "The rows were sampled one by one, so each counts, whatever its cluster.")
        )
    groups = _declared_groups(trace)
    labelled = Labelled(
        Rows(names, group, outcome == 1, signals, presumed if presumed.any() and not format_1 else None),
        role=_roles(frame),
        cluster=_names(frame, "cluster")[0] if clustered else None,
        groups=groups,
        parents=_parents(trace, group, names),
        notes=(*notes, *label_in_disguise(frame, outcome, signals)),
        picked=picked,
        format_1=format_1,
    )
    copied = list_from_rows(labelled)
    labelled = _without_missing(labelled, blank, frame.index, missing_outcome)
    return replace(
        labelled, notes=(*labelled.notes, *copied, *check_picked(labelled), *leak_notes(labelled.rows))
    )


def validate_items(trace: Trace, missing_outcome: str, missing_signal: str) -> Labelled:
    """`validate`, for a trace whose clusters are items with several outputs."""
    item, names = _names(trace.frame, "cluster")
    group, groups = _names(trace.frame, "group")
    refuse_repeated_fields(groups, group, item, trace.frame.index)
    if (role := _roles(trace.frame)) is not None and pd.unique(item * np.int64(8) + role).size > len(names):
        raise InputError("The outputs of an item have different roles. Give them all one.", kind="pins_clash")
    # Where only some outputs have an outcome, each must have had the same chance.
    data = validate(trace, missing_outcome, missing_signal, picked="by_row")
    return replace(data, item=data.cluster, cluster=None, skipped=None, skipped_role=None)


def validate_pool(trace: Trace, sampled: str = "clusters") -> Labelled:
    """Check outputs that have no outcomes yet. They come back as failures, which nothing may read."""
    frame = trace.frame.drop(columns="success", errors="ignore").assign(success=np.int8(0))
    return validate(replace(trace, frame=frame), missing_signal="abstain", sampled=sampled)


def signal_names(trace: Trace) -> tuple[str, ...]:
    """The signals that were named or, failing that, the columns with a recognised name."""
    if trace.signals is None:
        found = tuple(name for name in KNOWN_SIGNALS if name in trace.frame.columns)
        if not found:
            others = [shown(name, 30) for name in trace.frame.columns if name not in RESERVED_COLUMNS]
            raise InputError(
                f"The trace has no signal such as 'confidence' (other columns: {', '.join(others[:30]) or 'none'}). "
                f"Name the signals with {Key('signals', ['COLUMN'])}, or pass {Key('signals', [])} "
                "to certify each group whole or not at all.",
                kind="no_signal",
            )
        return found
    names = (trace.signals,) if isinstance(trace.signals, str) else tuple(trace.signals)
    for name in names:
        if not isinstance(name, str) or name in RESERVED_COLUMNS:
            raise InputError(
                f"{shown(name)} cannot be a signal. Name numeric columns known when serving.",
                kind="bad_signal",
            )
    return tuple(dict.fromkeys(names))


def _unfinished(trace: Trace, outcome: Floats) -> Bools:
    """The rows whose output never came, by the column that the provenance names.

    A trace's frame or its export has lost the provenance. There, it is the failures marked `unfinished`.
    """
    name = unfinished_column(trace.provenance)
    if name not in trace.frame.columns:
        return np.zeros(len(trace.frame), dtype=bool)
    marked = numbers(column(trace.frame, name)) == 1
    return marked if "unfinished" in trace.provenance else marked & (outcome == 0)


def _signals(trace: Trace, missing: str, presumed: Bools, notes: list[Note]) -> dict[str, Floats]:
    signals = {}
    for name in signal_names(trace):
        cells = column(trace.frame, name)
        values = numbers(cells)
        bad = ~np.isfinite(values)
        if bad.any():
            values, bad = np.where(bad, np.nan, values), bad & ~presumed
        if bad.any():
            row = int(np.argmax(bad))
            if missing == "refuse":
                what = (
                    "empty"
                    if text(cells.iloc[row]) is None
                    else f"{shown(cells.iloc[row])}, not a finite number"
                )
                raise InputError(
                    f"{_where(cells.index, bad)}: the signal {shown(name)} is {what}. "
                    f"Fill it in as serving would, or pass {Key('missing_signal', 'abstain')} so that such rows are "
                    "never served.",
                    kind="missing_signal",
                )
            notes.append(
                Note(
                    "missing_signal",
                    f"{bad.sum():,} rows have no usable {shown(name)}; such rows are never served.",
                )
            )
        signals[name] = values
    if presumed.any() and (unscored := np.sum(np.isnan(list(signals.values())).any(axis=0) & presumed)):
        notes.append(
            Note(
                "unscored_failures",
                f"{unscored:,} rows with no outcome lack a signal too, and count as errors at every threshold.",
            )
        )
    return signals


def _without_missing(labelled: Labelled, missing: Bools, index: pd.Index, meaning: str) -> Labelled:
    if not missing.any():
        return labelled
    if missing.all():
        raise InputError("No row has an outcome. Fill in the success column with 1 or 0.")
    if meaning == "refuse":
        raise InputError(
            f"{_where(index, missing)}: success is empty. Fill it in, with ? where a row cannot be judged, or pass "
            f"{Key('missing_outcome', 'failure')}. If a random draw chose the rows to label, and all of those are "
            f"filled in, pass {Key('missing_outcome', 'skip')}.",
            kind="missing_outcome",
        )
    if meaning == "failure":
        note = Note("blanks_fail", f"{missing.sum():,} rows have no outcome and count as failures.")
        return replace(labelled, notes=(*labelled.notes, note))
    note = Note(
        "blanks_skipped",
        f"{missing.sum():,} rows have no outcome and are skipped. "
        "The guarantee holds only if the labelled rows were chosen at random.",
    )
    kept = np.flatnonzero(~missing)
    selective = () if labelled.format_1 else check_labelled_at_random(labelled, ~missing)
    return replace(
        labelled,
        rows=labelled.rows.take(kept),
        role=None if labelled.role is None else labelled.role[kept],
        cluster=None if labelled.cluster is None else labelled.cluster[kept],
        notes=(*labelled.notes, note, *selective),
        kept=kept,
        skipped=None if labelled.cluster is None else labelled.cluster[missing],
        skipped_role=None if labelled.cluster is None or labelled.role is None else labelled.role[missing],
    )


def _names(frame: pd.DataFrame, name: str) -> tuple[Ints, list[str]]:
    codes, names = texts(column(frame, name))
    if codes.min() < 0:
        raise InputError(
            f"{_where(frame.index, codes < 0)}: {name} is empty. Give every row a {name}.", kind="empty_name"
        )
    return codes, names


def _roles(frame: pd.DataFrame) -> Ints | None:
    return pinned_roles(column(frame, "role")) if "role" in frame.columns else None


def pinned_roles(cells: pd.Series) -> Ints | None:
    """The role that each cell names, or FREE; None if all are empty."""
    codes, names = texts(cells)
    roles = [name.strip().lower() for name in names]
    for code, role in enumerate(roles):
        if role not in ROLES:
            raise InputError(
                f"{_where(cells.index, codes == code)}: role is {shown(names[code])}. Write one of "
                f"{', '.join(ROLES)} or leave it empty. "
                f"If the column means something else, rename it or pass {Key('domain.role', '')}.",
                kind="unknown_role",
            )
    return np.array([*map(ROLES.index, roles), FREE], dtype=np.int8)[codes] if roles else None


def _declared_groups(trace: Trace) -> tuple[str, ...] | None:
    declared = (trace.parents or None) if trace.groups is None else trace.groups
    if declared is None:
        return None
    if isinstance(declared, str) or not isinstance(declared, Iterable):
        raise InputError(
            f"groups must be a list of names, such as [a,b]; got {shown(declared)}.", kind="bad_groups"
        )
    names = [text(name) for name in declared]
    if not names or None in names or len(names) > MAX_GROUPS:
        raise InputError(f"groups must list 1 to {MAX_GROUPS:,} names, none of them empty.")
    # A set's order changes between processes, and the order of the groups breaks ties.
    ordered = sorted(map(str, names)) if isinstance(declared, set | frozenset) else map(str, names)
    return tuple(dict.fromkeys(ordered))


def _parents(trace: Trace, group: Ints, names: list[str]) -> dict[str, str] | None:
    if not isinstance(trace.parents, Mapping | None):
        raise InputError(f"parents must map each group to its parent; got {shown(trace.parents)}.")
    if trace.parents is not None and not trace.parents:
        return None
    parents = {str(text(name)): str(text(parent)) for name, parent in (trace.parents or {}).items()}
    if "parent" in trace.frame.columns:
        parent, labels = _names(trace.frame, "parent")
        first = np.zeros(len(names), dtype=np.int32)
        first[group[::-1]] = parent[::-1]
        for name, code in zip(names, first, strict=True):
            parents.setdefault(name, labels[code])
        position = {label: code for code, label in enumerate(labels)}
        clash = np.array([position.get(parents[name], -1) for name in names])[group] != parent
        if clash.any():
            row = int(np.argmax(clash))
            name = names[group[row]]
            raise InputError(
                f"{_where(trace.frame.index, clash)}: group {shown(name)} has the parent "
                f"{shown(labels[parent[row]])} here and {shown(parents[name])} elsewhere. Give it one parent.",
                kind="two_parents",
            )
    return parents or None


def _where(index: pd.Index, bad: Bools) -> str:
    others = int(bad.sum()) - 1
    return f"Row {index[int(np.argmax(bad))]}" + (f" (and {others:,} more)" if others else "")
