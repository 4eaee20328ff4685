"""What a domain emits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from harness._files import StrPath
from harness._keys import public
from harness.trace._multi_label import multi_label_fields
from harness.trace._single_label import single_label_fields
from harness.trace._store import read_trace_file, save_trace

MAX_GROUPS = 100_000
MAX_UNITS = 10_000


@dataclass(frozen=True, eq=False)
class Trace:
    """One row per example, and what is known about the rows without looking at them.

    Attributes:
        frame: Columns `group`, `success` and the signals; optionally `id`, `parent`, `cluster` and
            `role`. Messages name a row by its index label.
        signals: The signal columns. None means those with a recognised name.
        groups: Every group that can occur, from the model or the task and never from these rows.
        parents: The parent of each declared group.
        notes: Sentences for the screen and the report: which model, what was left out, licence terms.
        provenance: Plain JSON values that say how the rows were made.
    """

    frame: pd.DataFrame
    signals: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    parents: Mapping[str, str] | None = None
    notes: Sequence[str] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    @public
    def from_probabilities(
        cls,
        probabilities: Any,
        labels: Any = None,
        classes: Any = None,
        *,
        logits: bool = False,
        multi_label: bool = False,
    ) -> "Trace":
        """A classifier's trace: the likeliest class is the group, with confidence, margin and entropy.

        Args:
            probabilities: Rows x classes, as an array, a list, a frame or a tensor. One number a row is
                the probability of the second of two classes.
            labels: Each row's true class, or its position if no class is named by a number. None marks a
                row with no label. Leave them out for rows that are only to be served.
            classes: The class of each column, such as `model.classes_`. By default they are a frame's
                headers, or else 0, 1, 2 and so on.
            logits: The numbers are logits or log-probabilities.
            multi_label: An item can have several labels or none, and each column is one label's own probability.
                `labels` is then a matrix of 0 and 1, or a list of each item's labels. The trace has a row for
                each item and label, in a group such as "toxic: yes" or "toxic: no".

        >>> trace = Trace.from_probabilities([[0.9, 0.1], [0.4, 0.6]], ["cat", "cat"], ["cat", "dog"])
        >>> trace.frame[["group", "success", "confidence"]].to_numpy().tolist()
        [['cat', 1, 0.9], ['dog', 0, 0.6]]
        """
        fields = multi_label_fields if multi_label else single_label_fields
        return cls(**fields(probabilities, labels, classes, logits))

    def save(self, path: StrPath) -> None:
        """Write the rows and all that is declared about them as one Parquet file, atomically.

        `harness.load_trace` reads it back, and its path works wherever a table's does.
        """
        save_trace(self, path)


def load_trace(path: StrPath) -> Trace:
    """Read a trace that `Trace.save` or `task=trace` wrote."""
    frame, facts = read_trace_file(path)
    return Trace(frame, **facts)
