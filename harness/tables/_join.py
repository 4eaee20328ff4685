"""Predictions in one file and their labels in another."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._notes import Note
from harness.tables._config import TableConfig
from harness.tables._hints import likely_columns
from harness.tables._mapping import mapped
from harness.tables._names import listed, printable, set_aside
from harness.tables._numpy import ARRAY
from harness.tables._outcomes import spellings
from harness.tables._read import locate, read_file
from harness.tables._spec import Say, TableSpec
from harness.trace._columns import KNOWN_SIGNALS
from harness.trace._values import header_key

_TRUTH = ("label", "success")
_IN_EITHER = ("group", "parent", "cluster", "role")


def predictions_spec(spec: TableSpec) -> TableSpec:
    """How to read the first file. The outcome's keys are for the second."""
    columns = {name: header for name, header in spec.columns.items() if name not in _TRUTH}
    return replace(spec, columns=columns, optional=spec.optional | (columns.keys() & _IN_EITHER))


def join_labels(
    frame: pd.DataFrame, own: Sequence[str], config: TableConfig, spec: TableSpec, say: Say
) -> Sequence[str]:
    """Add the second file's columns to `frame`, whose headers were `own`. Gives the second file's headers."""
    source = locate(config.labels_path or "")
    name = shown(os.path.basename(source))
    labels, headers = _labels(source, config, spec, lambda note: say(note.after(f"In {name}: ")))
    if "id" in frame and "id" in labels:
        at = _by_id(frame["id"], labels["id"], source, say)
    else:
        _check_order(frame, labels, source)
        said = f"The rows have no id in both files, so those of {name} were taken to be in the same order."
        say(Note("joined_by_position", said))
        at = np.arange(len(frame))
    for truth in _TRUTH:
        if truth in frame:
            say(Note("set_aside", f"The {truth} column beside the predictions was set aside for {name}."))
            set_aside(frame, truth)
    for key in _IN_EITHER:
        wanted = header_key(spec.columns.get(key, ""))
        if not wanted or wanted in map(header_key, own):
            # Unasked for, a group beside the labels may well be the true class.
            labels = labels.drop(columns=[key] if key in ("group", "parent") else [], errors="ignore")
        elif wanted in map(header_key, headers):
            set_aside(frame, key)
        elif key not in spec.optional:
            raise unknown(
                f"column for {Key(f'domain.{key}')}:", spec.columns[key], map(printable, [*own, *headers])
            )
    # What stands beside the labels is not the model's output, whatever it is called.
    for header in labels.columns.difference([*frame, *KNOWN_SIGNALS, "prediction", "id"], sort=False):
        frame[header] = labels[header].array.take(at, allow_fill=True)
    return headers


def _labels(
    source: str, config: TableConfig, spec: TableSpec, say: Say
) -> tuple[pd.DataFrame, Sequence[str]]:
    columns = {key: header for key, header in spec.columns.items() if key in (*_TRUTH, *_IN_EITHER, "id")}
    optional = frozenset(columns) - {*_TRUTH} | spec.optional
    if config.labels_id:
        columns["id"], optional = config.labels_id, optional - {"id"}
    own = TableSpec(columns, spec.encoding, spec.decimal, "as_is", optional=optional)
    table = read_file(source, own, say)
    labels, headers = mapped(table, own, say).frame, list(table.frame)
    if list(labels) == [ARRAY]:
        return labels.set_axis(["label"], axis=1), headers
    if not any(truth in labels for truth in _TRUTH):
        likely = likely_columns(labels)
        key = "success" if "success" in likely else "label"
        others = [header for header in labels if header != "id"]
        header = likely.get(key, others[0] if len(others) == 1 and others[0].isidentifier() else "HEADER")
        raise InputError(
            f"{source} has no label column. Its columns are {listed(labels)}. Add {Key(f'domain.{key}', header)}.",
            kind="no_label",
        )
    if spec.columns.get("label") and "success" in labels:
        set_aside(labels, "success")
    return labels, headers


def _check_order(frame: pd.DataFrame, labels: pd.DataFrame, source: str) -> None:
    """Rows are matched by position only where nothing suggests that there is an id to match them by."""
    keys = {header_key(str(header)) for header in frame} - {*_TRUTH, *_IN_EITHER}
    shared = [header for header in labels if header_key(header) in keys and labels[header].is_unique]
    if shared:
        raise InputError(
            f"Both files have {shown(shared[0])}. To join them by it, add {Key('domain.id', shared[0])}.",
            kind="unjoined",
        )
    others = labels.columns.difference(_TRUTH)
    if len(labels) != len(frame) or (len(others) and ("id" in frame or "id" in labels)):
        raise InputError(
            f"The {len(labels):,} rows of {source} cannot be matched to the {len(frame):,} predictions without "
            f"an id in both files. Name it with {Key('domain.id', 'HEADER')}, and with "
            f"{Key('domain.labels_id', 'HEADER')} if the labels have another header for it. "
            f"Their columns are {listed(labels)}.",
            kind="unjoined",
        )


def _by_id(ids: pd.Series, label_ids: pd.Series, source: str, say: Say) -> np.ndarray:
    """The position of each prediction's label, or -1."""
    own, other = (names[at] for at, names in map(spellings, (ids, label_ids)))
    unusable = other.duplicated() | (other == "")
    if unusable.any():
        row = int(unusable.argmax())
        problem = f"{shown(other[row])} comes twice" if other[row] else "is empty"
        raise InputError(
            f"{source}, row {label_ids.index[row]}: the id {problem}. Give each id one label.",
            kind="label_id",
        )
    at = other.get_indexer(own)
    if len(own) and len(other) and (at < 0).all():
        raise InputError(
            f"No id of the predictions is in {source}: the first are {shown(own[0])} and {shown(other[0])}. "
            "Write the ids the same way in both files.",
            kind="no_shared_id",
        )
    if (bare := at < 0).any():
        said = (
            f"Predictions with no label: {bare.sum():,} of {len(own):,}, the first being row "
            f"{ids.index[bare.argmax()]} (id {shown(own[bare.argmax()])}). Their outcome is missing."
        )
        say(Note("predictions_without_labels", said))
    if (unused := ~other.isin(own)).any():
        said = (
            f"Labels with no prediction were left out: {unused.sum():,} of {len(other):,}, the first being id "
            f"{shown(other[unused.argmax()])}. If the model failed on them, the guarantee covers only its answers."
        )
        say(Note("labels_without_predictions", said))
    return at
