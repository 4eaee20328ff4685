"""From a table to a trace. Every file and every table in memory goes through `trace_of`."""

import os
import unicodedata
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness.tables import _hints
from harness.tables._classes import add_signals
from harness.tables._confidence import in_words, ranks
from harness.tables._config import Later, TableConfig, columns_of, spec_of
from harness.tables._frame import Table
from harness.tables._join import join_labels, predictions_spec
from harness.tables._labels import as_text, from_one_hot, holds_members
from harness.tables._limits import within_memory
from harness.tables._mapping import mapped
from harness.tables._memory import IN_MEMORY
from harness.tables._multi_label import multi_label_trace
from harness.tables._names import listed, spare
from harness.tables._numpy import ARRAY
from harness.tables._outcomes import doubt_success, outcomes
from harness.tables._read import locate, pandas_classes, read_facts, read_file, read_saved
from harness.tables._reading import NO_PREDICTION, ONE_GROUP, Reading
from harness.tables._spec import NAMES, Say, TableSpec
from harness.trace._classes import named
from harness.trace._columns import KNOWN_SIGNALS
from harness.trace._probabilities import Recipe
from harness.trace._trace import MAX_GROUPS, Trace
from harness.trace._values import header_key, text, texts


def table_trace(config: TableConfig) -> Trace:
    """The trace in the file that `config` names, as `domain=table` reads it."""
    if not config.path:
        raise InputError(f"The table domain needs a file: add {Key('domain.path', 'FILE')}.", kind="no_path")
    with within_memory(config.path):
        return _file_trace(config.path, config)


def _file_trace(path: str, config: TableConfig) -> Trace:
    spec, source = spec_of(config), locate(path)
    facts = read_facts(source)
    made = Reading.of(facts.get("provenance", {}))
    # A saved trace is in trace form already, unless its signals are to come from probabilities that it carries.
    derive = config.probabilities is not None or (
        spec.probabilities and not (made.probabilities or made.multi_label)
    )
    derive = derive or (config.multi_label and not made.multi_label)
    if facts and not (
        columns_of(config) or derive or config.labels_path or spec.confidence_scale == "percent"
    ):
        return Trace(read_saved(source), **facts)
    if facts and config.confidence_scale == "auto":
        config = replace(config, confidence_scale="as_is")
    notes = list(facts.get("notes", ()))
    if source != os.path.expanduser(path):
        notes.append(
            Note("only_table", f"Read {shown(os.path.basename(source))}, the only table in the folder.")
        )
    trace = trace_of(
        read_file(source, predictions_spec(spec) if config.labels_path else spec, notes.append), config
    )
    if not facts and "classes" not in trace.frame.attrs and (classes := pandas_classes(source)):
        trace.frame.attrs["classes"] = classes
    provenance = {"file": os.path.basename(source), **trace.provenance}
    kept = _still_true(facts, spec, trace.frame)
    if Recipe.of(provenance):
        kept = {"provenance": {**facts.get("provenance", {}), **provenance}}
    return replace(trace, **{"provenance": provenance, **kept, "notes": (*notes, *trace.notes)})


def trace_of(table: Table, config: TableConfig) -> Trace:
    """The trace in a table, which is left as it was. Its provenance holds the `Reading`."""
    if config.multi_label or (isinstance(config, Later) and config.reading.multi_label):
        with _adding_columns(table.frame):
            return multi_label_trace(table, config, _plain_trace)
    return _plain_trace(table, config)


def _plain_trace(table: Table, config: TableConfig) -> Trace:
    notes: list[Note] = []
    with _adding_columns(table.frame):
        making = _Making(table, config, notes.append)
        reading, groups = making.run()
    labels = {"labels_file": os.path.basename(config.labels_path)} if config.labels_path else {}
    if groups:
        making.frame.attrs["classes"] = list(groups)
    return Trace(making.frame, groups=groups, notes=tuple(notes), provenance=reading.provenance() | labels)


def _adding_columns(frame: pd.DataFrame) -> AbstractContextManager[object]:
    """pandas advises copying a frame of a hundred separate columns, which would double its memory."""
    if len(frame.columns) < 80:
        return nullcontext()
    return warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning)


class _Trial(TableConfig):
    """Keys that a hint is about to suggest."""


def _works(head: pd.DataFrame, keys: _hints.Keys) -> bool:
    try:
        frame = trace_of(Table(head, IN_MEMORY), _Trial(**keys)).frame
    except InputError:
        return False
    scored = "confidence" not in frame or frame["confidence"].notna().any()
    return scored and ("success" in frame or "label" not in frame)


class _Making:
    """One table on its way to a trace. `kept` is the certificate's reading, if these are later rows."""

    def __init__(self, table: Table, config: TableConfig, say: Say) -> None:
        self.config, self.say, self.source = config, say, table.source
        self.kept = config.reading if isinstance(config, Later) else None
        self.works: _hints.Works = (lambda *_: False) if isinstance(config, _Trial) else _works
        self.spec = spec = spec_of(config)
        if not self.kept and not len(table.frame.columns):
            raise InputError(f"{table.source} is empty. It needs one row for each example.", kind="empty")
        if table.signed is not None and spec.header is True and _hints.all_values(table.frame):
            raise _hints.no_header(table.frame, table.source, self.works)
        if list(table.frame) == [ARRAY] and (not spec.probabilities or self.kept):
            # One bare array holds probabilities, and is refused if it does not.
            table = table._replace(frame=table.frame.set_axis(["probabilities"], axis=1))
            self.spec = spec = replace(spec, probabilities=("probabilities",))
        _refuse_idle_keys(config, spec)
        if self.kept:
            here = self.kept.among(table.frame.columns, from_file=table.signed is not None)
            derive = config.probabilities is not None or here.probabilities or not self.kept.probabilities
            columns = {**here.columns, **columns_of(config)}
            self.spec = spec = replace(
                spec, columns=columns, probabilities=spec.probabilities if derive else ()
            )
        self.frame, self.percent = mapped(table, predictions_spec(spec) if config.labels_path else spec, say)
        self.headers = list(map(str, table.frame))
        if config.labels_path:
            self.headers += join_labels(self.frame, self.headers, config, spec, say)

    def run(self) -> tuple[Reading, tuple[str, ...] | None]:
        """Add the signals, the outcome and the group. Gives how that was done, and the declared groups."""
        frame, spec = self.frame, self.spec
        words = self._read_words()
        if "prediction" in frame and (spec.probabilities or self._compares() or "group" not in frame):
            frame["prediction"] = as_text(frame["prediction"])
        if self._compares():
            frame["label"] = as_text(frame["label"])
        recipe, zeroed = None, False
        if spec.probabilities:
            recipe, zeroed = add_signals(frame, self.config, spec, self.kept, self._compares(), self.say)
        replaced = self._add_success()
        displaced = tuple(name for name in NAMES if spare(name) in frame or (name == "success" and replaced))
        if not self.kept and {"group", "prediction", "success"} & {*frame}:
            for hint in _hints.what_is_missing(frame, self.works):
                self.say(hint)
        reading = Reading(
            dict(spec.columns),
            recipe,
            self._scale(recipe),
            displaced=displaced if displaced or spec.columns else None,
            rows=spec.rows,
            words=words,
            blanks=zeroed,
        )
        reading = self._add_group(reading)
        for name in ("group", "parent", "cluster"):
            if name in frame:
                _note_lookalikes(frame[name], self.say)
        return reading, self._classes(reading)

    def _scale(self, recipe: Recipe | None) -> str:
        if self.percent:
            return "percent"
        derived = recipe and not self.spec.columns.get("confidence")
        return "as_is" if derived or self.spec.confidence_scale == "as_is" else "auto"

    def _read_words(self) -> bool:
        frame = self.frame
        if "confidence" not in frame or not (self.kept.words if self.kept else in_words(frame["confidence"])):
            return False
        frame["confidence"] = ranks(frame["confidence"])
        if not self.kept:
            said = "The confidences are words, and were read as ranks: low is 0.3, medium 0.5 and high 0.7."
            self.say(Note("confidence_words", said))
        return True

    def _compares(self) -> bool:
        """Whether success is to come from the label."""
        return "label" in self.frame and ("success" not in self.frame or bool(self.spec.columns.get("label")))

    def _add_success(self) -> bool:
        """Whether that replaced a success column."""
        frame = self.frame
        asked = bool(self.config.label) or (self.config.labels_path and "success" not in frame)
        if asked and "prediction" not in frame:
            advice = _hints.suggestion(frame, "prediction", self.works)
            raise InputError(
                f"{Key('domain.label')} needs a prediction to compare with. {advice}", kind="no_prediction"
            )
        compared = "prediction" in frame and self._compares()
        if "prediction" in frame and "label" in frame:
            self._refuse_label_elsewhere()
        if not compared:
            if "success" in frame and not self._success_was_chosen():
                doubt_success(frame, self.source, self.say, later=bool(self.kept))
            return False
        if replaced := "success" in frame:
            said = "The table's success column was replaced by comparing the prediction with the label."
            self.say(Note("success_replaced", said))
            del frame["success"]
        try:
            if not holds_members(frame["prediction"]):
                frame["label"] = from_one_hot(frame["label"], None)
            frame["success"] = outcomes(frame["prediction"], frame["label"], self.source, self.say)
        except InputError as error:
            # Rows can be served whatever their labels are.
            if not self.kept or asked:
                raise
            self.say(Note("no_outcomes", str(error), severity=Severity.WARNING))
        return replaced

    def _success_was_chosen(self) -> bool:
        """Whether the user named the column that holds success, now or for the certificate."""
        header = self.spec.columns.get("success") or (self.kept.columns.get("success") if self.kept else None)
        return bool(header) and header_key(header or "") in map(header_key, self.headers)

    def _refuse_label_elsewhere(self) -> None:
        columns = self.spec.columns
        # Two files may use one header for the prediction and the label.
        for name in ("group", "parent", *(() if self.config.labels_path else ("prediction", "confidence"))):
            same = header_key(columns.get(name, name)) == header_key(columns.get("label", "label"))
            if same and name not in self.spec.optional:
                key = Key(f"domain.{name}")
                raise InputError(
                    f"{key} and {Key('domain.label')} name the same column, but the {name} must be known when "
                    f"serving, and the label is not. Give {key} another column.",
                    kind="label_leak",
                )

    def _add_group(self, reading: Reading) -> Reading:
        frame, kept = self.frame, self.kept
        if "group" in frame:
            return replace(reading, grouping="own") if reading.probabilities else reading
        if "prediction" in frame and (not kept or kept.grouping == "prediction"):
            group = frame["prediction"].astype("category")
            blank = group.isna() | group.isin([name for name in group.cat.categories if text(name) is None])
            if blank.any() and (not kept or kept.blanks):
                codes, names = texts(group)
                names += [NO_PREDICTION] * (NO_PREDICTION not in names)
                group = named(np.where(codes < 0, names.index(NO_PREDICTION), codes), names)
                reading = replace(reading, blanks=True)
                said = f"Rows with no prediction are in the group {shown(NO_PREDICTION)}: {blank.sum():,}."
                self.say(Note("blank_predictions", said))
            frame["group"] = group
            return replace(reading, predicted_group=True)
        self._allow_one_group()
        frame["group"] = named(np.zeros(len(frame), dtype=np.int8), [ONE_GROUP])
        return replace(reading, grouping="one")

    def _allow_one_group(self) -> None:
        frame, kept = self.frame, self.kept
        if not kept:
            outcome_nearby = "label" in frame or _hints.likely_columns(frame).keys() & {"label", "success"}
            if "success" not in frame and (
                outcome_nearby or not any(name in frame for name in KNOWN_SIGNALS)
            ):
                raise _hints.no_group(frame, self.source, self.works)
            self.say(_hints.one_group(frame))
        elif kept.grouping != "one":
            header = kept.columns.get("group") or kept.columns.get("prediction") or "group"
            raise InputError(
                f"{self.source} has no column {shown(header)}, which holds the certificate's groups. Its columns "
                f"are {listed(frame) or 'none'}. Add it, or name it with {Key('domain.group', 'HEADER')}.",
                kind="no_group",
            )

    def _classes(self, reading: Reading) -> tuple[str, ...] | None:
        """The classes of the probabilities, where they are the groups."""
        recipe = reading.probabilities
        if not recipe or recipe.prediction == "unnamed" or reading.grouping == "one":
            return None
        if reading.grouping == "own":
            codes, names = texts(self.frame["group"])
            predicted = self.frame["prediction"].astype(object).to_numpy()
            if not set(names) <= set(recipe.classes) or (np.array([*names, None])[codes] != predicted).any():
                return None
        return tuple(recipe.classes)


def _refuse_idle_keys(config: TableConfig, spec: TableSpec) -> None:
    if not spec.probabilities and (config.classes is not None or config.logits):
        raise InputError(
            f"{Key('domain.logits' if config.logits else 'domain.classes')} describes the probabilities. "
            f"Name their columns with {Key('domain.probabilities')}.",
            kind="no_probabilities",
        )


def _note_lookalikes(column: pd.Series, say: Say) -> None:
    """Names stay as typed, so say when two of them are probably one."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) <= MAX_GROUPS:
        seen: dict[str, str] = {}
        for name in map(str, column.cat.categories.tolist()):
            other = seen.setdefault(" ".join(unicodedata.normalize("NFKC", name).casefold().split()), name)
            if other != name:
                said = f"{shown(other)} and {shown(name)} look alike, but are two values of {column.name}."
                return say(Note("names_alike", said))
    return None


def _still_true(facts: dict[str, Any], spec: TableSpec, frame: pd.DataFrame) -> dict[str, Any]:
    """A saved trace's facts, less those about columns that the user has replaced."""
    moved = {name for name, header in spec.columns.items() if header_key(header) != name}
    stale = {"groups", "parents"} if "group" in moved else {"parents"} if "parent" in moved else set()
    kept = {name: value for name, value in facts.items() if name not in stale}
    if "signals" in kept:
        names = ((spec.names_of(str(name)) or (name,), name) for name in kept["signals"])
        kept["signals"] = list(dict.fromkeys(name if name in frame else new[0] for new, name in names))
    return kept
