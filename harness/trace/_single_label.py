"""From a classifier's probabilities, rows by classes, to a trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._keys import Key
from harness.trace._arrays import as_array, as_columns, as_matrix, refuse_other_order
from harness.trace._classes import (
    MISSING,
    STRANGER,
    class_codes,
    class_names,
    class_spelling,
    named,
    predicted_classes,
    stranger,
    without_affixes,
)
from harness.trace._probabilities import SIGNALS, Recipe, doubt_logits, signals_of
from harness.trace._values import text, texts


def single_label_fields(probabilities: Any, labels: Any, classes: Any, logits: bool) -> dict[str, Any]:
    """The fields of `Trace.from_probabilities`."""
    if isinstance(probabilities, Mapping):
        probabilities = as_columns(probabilities)
    elif hasattr(probabilities, "to_pandas"):
        probabilities = probabilities.to_pandas()
    matrix = as_matrix(probabilities)
    count, width = matrix.shape
    index = (
        probabilities.index if isinstance(probabilities, pd.DataFrame | pd.Series) else pd.RangeIndex(count)
    )
    headers = [str(text(name)) for name in getattr(probabilities, "columns", ())]
    truth = None if labels is None else _labels(labels, index, width)
    names = _classes(classes, headers, width, truth)
    for own in (headers, without_affixes(headers)):
        if own != names and sorted(own) == sorted(names):
            order = [*map(own.index, names)]
            matrix, headers = matrix[:, order], [headers[at] for at in order]
            break
    predicted, signals = signals_of(matrix, logits, index)
    columns: dict[str, Any] = {
        "group": predicted_classes(predicted, names),
        "prediction": named(predicted, names),
    }
    if truth is not None:
        codes = class_codes(truth, names)
        if (codes == STRANGER).any():
            raise InputError(
                f"{stranger(truth, codes, names)} Pass classes, in the order of the probabilities, such as "
                "model.classes_. A class that the model never gives needs a column of zeros.",
                kind="not_a_class",
            )
        right = (codes == predicted).astype(np.int8)
        columns["label"] = named(codes, names)
        columns["success"] = np.where(codes == MISSING, np.nan, right) if (codes == MISSING).any() else right
    recipe = Recipe(headers, names, bool(logits), declared=classes is not None)
    frame = pd.DataFrame(columns | signals, index=index, copy=False)
    frame.attrs["classes"] = names
    return {
        "frame": frame,
        "notes": doubt_logits(matrix) if logits else (),
        "signals": SIGNALS,
        "groups": tuple(names),
        "provenance": recipe.provenance() | {"confidence_scale": "as_is"},
    }


def _classes(classes: Any, headers: list[str], width: int, truth: pd.Series | None) -> list[str]:
    if classes is not None:
        return class_names(classes, width)
    if width == 1 or not headers:
        return [str(at) for at in range(max(2, width))]
    if len(set(headers)) < width:
        raise InputError("Two columns of the probabilities have one name. Give each class one column.")
    short = without_affixes(headers)
    seen = set() if truth is None else set(map(class_spelling, texts(truth)[1]))
    return short if seen & set(short) and not seen & set(headers) else headers


def _labels(labels: Any, index: pd.Index, width: int) -> pd.Series:
    refuse_other_order(labels, index)
    try:
        plain = isinstance(labels, list | tuple) and not (labels and hasattr(labels[0], "detach"))
        values = np.array(labels, dtype=object) if plain else as_array(labels)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    elif values.shape[1:] == (max(2, width),) and ((values == 0) | (values == 1)).all():
        hot = values == 1
        values = hot.argmax(axis=1) if (hot.sum(axis=1) == 1).all() else values
    if values.ndim != 1:
        raise InputError(
            f"The labels have the shape {values.shape}. Give a list with one label for each row. If an item can have "
            f"several labels or none, set {Key('domain.multi_label', True)}.",
            kind="not_one_hot",
        )
    if len(values) != len(index):
        raise InputError(
            f"There are {len(index):,} rows of probabilities and {len(values):,} labels. Give one label for "
            "each row, with None where it is unknown.",
            kind="label_count",
        )
    return pd.Series(values, index=index, name="label")
