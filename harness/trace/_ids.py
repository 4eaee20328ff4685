"""The old home of a name that is now in `_identity`."""

from harness.trace._identity import refuse_repeated_ids

__all__ = ["refuse_repeated_ids"]
