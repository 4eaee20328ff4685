"""A multi-label head's logits as a trace, with a row for each item and label."""

import json

import numpy as np
import pandas as pd

from harness import read_trace
from harness.plugin import Trace
from harness_plugins.classifier._head import Head

_LOGITS = "model_logits"


def with_labels(items: pd.DataFrame, head: Head) -> pd.DataFrame:
    """`items`, whose `label` is made from a column for each label if they have those in its place."""
    marks = [name if name in items else f"{name}_in_file" for name in head.outputs]
    if "label" in items or not set(marks) <= set(items):
        return items
    cells = items[marks].astype(object).where(items[marks].notna(), None).to_numpy().tolist()
    return items.drop(columns=marks).assign(label=[json.dumps(row) for row in cells])


def output_trace(items: pd.DataFrame, logits: np.ndarray, head: Head) -> Trace:
    """Each output keeps its item's columns. It is made as a table's is, so that a gate reads both alike."""
    table = items.assign(**{_LOGITS: list(logits.astype(float))})
    return read_trace(table, probabilities=_LOGITS, classes=head.outputs, logits=True, multi_label=True)
