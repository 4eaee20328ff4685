"""From a classifier and a table to a trace."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import TEXT, InputError, Note, Trace, shown
from harness_plugins._keys import domain_key
from harness_plugins.classifier._config import ClassifierConfig
from harness_plugins.classifier._data import Data, Say, read_data
from harness_plugins.classifier._head import Head, find_classifier, read_head
from harness_plugins.classifier._images import Images
from harness_plugins.classifier._labels import true_classes
from harness_plugins.classifier._model import Model
from harness_plugins.classifier._multi_label import output_trace, with_labels
from harness_plugins.inference import Checkpoint, Rows, cached_rows, fingerprint

SIGNALS = ["confidence", "margin", "entropy"]
# A chunk's images are all decoded at once.
_BATCHES_IN_A_CHUNK = {"text": 16, "image": 1}


def make_trace(config: ClassifierConfig) -> Trace:
    config.check()
    if config.model is None or config.path is None:
        raise InputError(
            "The classifier domain needs a model and data: add domain.model=FOLDER_OR_HUB_NAME and "
            "domain.path=FILE, with domain.input=COLUMN and domain.label=COLUMN.",
            kind="needs_model_and_data",
        )
    checkpoint = find_classifier(config.model, config.trust_remote_code)
    head = read_head(checkpoint, config.classes, config.multi_label)
    notes: list[Note] = []
    data = read_data(config, head.reads, notes.append)
    frame = data.frame if "id" in data.frame else data.frame.assign(id=data.frame.index.astype(TEXT))
    frame = with_labels(frame, head) if config.multi_label else frame
    labelled = "label" in frame and frame["label"].astype(TEXT).str.strip().str.len().gt(0).any()
    if not labelled:
        frame = frame.drop(columns="label", errors="ignore")
        how = "The rows have no labels. If a column holds them, name it with "
        notes.append(Note("no_labels", how, domain_key("label"), "."))
    # Bad labels are refused before the model runs.
    truth = None
    if config.multi_label:
        output_trace(frame, np.zeros((len(frame), len(head.outputs))), head)
    elif labelled:
        truth = true_classes(frame["label"], data.classes, head, config.unknown_labels, notes.append)

    done = _run(checkpoint, head, data, config, notes.append)
    positions = done.frame.index
    own = frame.iloc[positions]
    made = done.frame.set_axis(own.index)
    if data.embedded is not None:
        # Only a person who has to label an image needs it as a file.
        files = None if labelled else list(map(Images(data).file, positions))
        own = own.assign(**{data.inputs[0]: files}) if files else own.drop(columns=data.inputs[0])
    if cut := int(made.pop("cut").sum()):
        text = f"{cut:,} texts reach the limit on tokens, and the model read them only that far."
        notes.append(Note("texts_cut", text))
    if config.multi_label:
        trace = output_trace(own, made.to_numpy(), head)
    else:
        trace = _class_trace(own, made, None if truth is None else truth.iloc[positions], head)
    fair = " A certificate holds only if it was neither trained nor chosen on these rows." if labelled else ""
    opening = Note("model", f"Model: {checkpoint.name}, with {len(head.classes):,} classes.{fair}")
    named = {"model": checkpoint.name, "model_identity": checkpoint.identity}
    return replace(
        trace,
        notes=(opening, *notes, *trace.notes, *done.notes),
        provenance={**trace.provenance, **named, **done.provenance},
    )


def _class_trace(own: pd.DataFrame, made: pd.DataFrame, truth: pd.Series | None, head: Head) -> Trace:
    columns = {"id": own["id"], "group": made["group"]}
    if truth is not None:
        columns["success"] = (made["group"] == truth).astype(int).where(truth.notna())
    frame = pd.concat([pd.DataFrame(columns), made[SIGNALS], own.drop(columns="id")], axis=1)
    # So that the frame alone, given to `certify`, still declares the model's classes.
    frame.attrs["classes"] = head.classes
    alone = "The model can give several labels, and the gate is on its likeliest alone. To certify each, set "
    notes = [Note("likeliest_label", alone, domain_key("multi_label", True), ".")] if head.multi_label else []
    return Trace(frame, signals=SIGNALS, groups=head.classes, notes=notes)


def _run(checkpoint: Checkpoint, head: Head, data: Data, config: ClassifierConfig, note: Say) -> Rows:
    item: Callable[[int], Any]
    if head.reads == "image":
        images = Images(data)
        content: Sequence[Any] = images.digests()
        item, lengths = images.picture, None
    else:
        content = _texts(data, note)
        item, lengths = content.__getitem__, [sum(map(len, one)) for one in content]
    model = cache(partial(Model, checkpoint, head, config))

    def infer(positions: np.ndarray) -> pd.DataFrame:
        signals = model().signals([item(at) for at in positions])
        signals.attrs = dict(model().device.recorded())
        return signals

    settings = config.max_length, config.precision, config.batch_size
    name = "classifier logits" if config.multi_label else "classifier"
    key = fingerprint(name, 1, content, checkpoint.identity, head, settings)
    chunk_size = _BATCHES_IN_A_CHUNK[head.reads] * config.batch_size
    return cached_rows(key, len(content), infer, config, chunk_size=chunk_size, lengths=lengths)


def _texts(data: Data, note: Say) -> list[tuple[str, ...]]:
    if data.embedded is not None:
        raise InputError(
            f"The model reads text, and {shown(data.inputs[0])} holds images. Change domain.input."
        )
    texts = data.frame[data.inputs].astype(TEXT)
    empty = texts.iloc[:, 0].isna()
    if len(empty) and empty.all():
        raise InputError(
            f"The column {shown(data.inputs[0])} is empty. Set domain.input to the texts' column."
        )
    if empty.any():
        text = f"{empty.sum():,} rows have an empty text, which the model read as such; see row {empty.idxmax()}."
        note(Note("texts_empty", text))
    return list(texts.fillna("").itertuples(index=False, name=None))
