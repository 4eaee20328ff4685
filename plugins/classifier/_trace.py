"""From a classifier and a table to a trace."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, Trace, shown
from harness_plugins.classifier._config import ClassifierConfig
from harness_plugins.classifier._data import Data, Note, read_data
from harness_plugins.classifier._head import find_classifier, read_head
from harness_plugins.classifier._images import Images
from harness_plugins.classifier._labels import true_classes
from harness_plugins.classifier._model import Model
from harness_plugins.inference import cached_rows, fingerprint

SIGNALS = ["confidence", "margin", "entropy"]
# A chunk's images are all decoded at once.
_BATCHES_IN_A_CHUNK = {"text": 16, "image": 1}


def make_trace(config: ClassifierConfig) -> Trace:
    config.check()
    if config.model is None or config.path is None:
        raise InputError(
            "The classifier domain needs a model and data: add domain.model=FOLDER_OR_HUB_NAME and "
            "domain.path=FILE, with domain.input=COLUMN and domain.label=COLUMN."
        )
    checkpoint = find_classifier(config.model, config.trust_remote_code)
    head = read_head(checkpoint, config.classes)
    notes: list[str] = []
    data = read_data(config, head.reads, notes.append)
    frame, truth = data.frame, None
    if "label" in frame:
        truth = true_classes(frame["label"], data.classes, head, config.unknown_labels, notes.append)
    labelled = truth is not None and truth.notna().any()

    item: Callable[[int], Any]
    if head.reads == "image":
        images = Images(data)
        content: Sequence[Any] = images.digests()
        item, lengths = images.picture, None
    else:
        content = _texts(data, notes.append)
        item, lengths = content.__getitem__, [sum(map(len, one)) for one in content]
    model = cache(partial(Model, checkpoint, head, config))

    def infer(positions: np.ndarray) -> pd.DataFrame:
        signals = model().signals([item(at) for at in positions])
        signals.attrs = dict(model().device.recorded())
        return signals

    settings = config.max_length, config.precision, config.batch_size
    key = fingerprint("classifier", 1, content, checkpoint.identity, head, settings)
    chunk_size = _BATCHES_IN_A_CHUNK[head.reads] * config.batch_size
    done = cached_rows(key, len(frame), infer, config, chunk_size=chunk_size, lengths=lengths)

    positions = done.frame.index
    own = frame.iloc[positions]
    made = done.frame.set_axis(own.index)
    columns = {"id": own["id"] if "id" in own else own.index.astype(str), "group": made["group"]}
    if truth is not None and labelled:
        truth = truth.iloc[positions]
        columns["success"] = (made["group"] == truth).astype(int).where(truth.notna())
    else:
        own = own.drop(columns="label", errors="ignore")
        notes.append("The rows have no labels. If a column holds them, name it with domain.label.")
    if data.embedded is not None:
        # Only a person who has to label an image needs it as a file.
        files = None if labelled else [images.file(at) for at in positions]
        own = own.assign(**{data.inputs[0]: files}) if files else own.drop(columns=data.inputs[0])
    if cut := int(made["cut"].sum()):
        notes.append(f"{cut:,} texts reach the limit on tokens, and the model read them only that far.")
    if head.multi_label:
        notes.append("The model can give several labels. The gate is on its likeliest one alone.")
    opening = f"Model: {checkpoint.name}, with {len(head.classes):,} classes."
    if labelled:
        opening += " A certificate holds only if it was neither trained nor chosen on these rows."
    return Trace(
        pd.concat([pd.DataFrame(columns), made[SIGNALS], own.drop(columns="id", errors="ignore")], axis=1),
        signals=SIGNALS,
        groups=head.classes,
        notes=(opening, *notes, *done.notes),
        provenance={"model": checkpoint.name, "model_identity": checkpoint.identity, **done.provenance},
    )


def _texts(data: Data, note: Note) -> list[tuple[str, ...]]:
    if data.embedded is not None:
        raise InputError(
            f"The model reads text, and {shown(data.inputs[0])} holds images. Change domain.input."
        )
    texts = data.frame[data.inputs].astype("str")
    empty = texts.iloc[:, 0].isna()
    if len(empty) and empty.all():
        raise InputError(
            f"The column {shown(data.inputs[0])} is empty. Set domain.input to the texts' column."
        )
    if empty.any():
        note(
            f"{empty.sum():,} rows have an empty text, which the model read as such; see row {empty.idxmax()}."
        )
    return list(texts.fillna("").itertuples(index=False, name=None))
