"""Moved to harness.gate._scale."""

from harness.gate._scale import scale_facts

__all__ = ["scale_facts"]
