"""What a domain emits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# Adding a name here would change the certificates of users who already have such a column.
# A new domain declares its signals in `Trace.signals` instead.
KNOWN_SIGNALS = (
    "confidence",
    "margin",
    "entropy",
    "disagreement",
    "aux_agreement",
    "aux_confidence",
    "agreement",
    "parse_valid",
    "schema_valid",
    "output_length",
    "mean_logprob",
    "min_logprob",
    "sample_agreement",
)
TEXT_COLUMNS = ("id", "group", "parent", "cluster", "role")
RESERVED_COLUMNS = (*TEXT_COLUMNS, "success")
ROLES = ("plan", "certify", "deploy", "shifted")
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
