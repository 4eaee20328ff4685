"""Evaluation logs, for `lm_eval`, `inspect` and `bfcl`: from logged attempts to a trace."""

from harness_plugins._logs._attempts import kept_attempts
from harness_plugins._logs._items import (
    Item,
    Log,
    LogConfig,
    answer_spellings,
    find_logs,
    is_blank,
    number,
    served_field,
)
from harness_plugins._logs._repeats import wording
from harness_plugins._logs._trace import build_trace

__all__ = [
    "Item",
    "Log",
    "LogConfig",
    "answer_spellings",
    "build_trace",
    "find_logs",
    "is_blank",
    "kept_attempts",
    "number",
    "served_field",
    "wording",
]
