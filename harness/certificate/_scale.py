"""Moved to harness.gate._scale."""

from harness.gate._scale import scale_facts

__all__ = ["ROWS_TO_TELL_SCALE", "scale_facts"]
ROWS_TO_TELL_SCALE = 30
