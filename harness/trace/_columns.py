"""The columns of a trace, and finding one by its name."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness.trace._values import header_key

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


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column of that name. A signal's header may differ in case and spaces."""
    found = list(frame.columns).count(name)
    if not found and name not in RESERVED_COLUMNS:
        alike = [other for other in frame.columns if header_key(str(other)) == header_key(name)]
        if len(alike) == 1 and alike[0] not in RESERVED_COLUMNS:
            return frame[alike[0]]
    if found > 1:
        raise InputError(f"The trace has {found} columns named {shown(name)}. Keep one.")
    if not found:
        listed = ", ".join(shown(other, 30) for other in frame.columns[:30])
        hint = (
            f", or map one with {Key(f'domain.{name}', 'COLUMN')}"
            if name in (*RESERVED_COLUMNS, "confidence")
            else ""
        )
        raise InputError(
            f"The trace has no column {shown(name)}; it has {listed}. Add or rename one{hint}.",
            kind="no_column",
        )
    return frame[name]


def unfinished_column(provenance: Mapping[str, Any]) -> str:
    """The column that marks the outputs that never came."""
    name = provenance.get("unfinished", "unfinished")
    return name if isinstance(name, str) else ""
