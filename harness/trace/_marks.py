"""The old home of names that are now in `_identity`."""

from harness.trace._identity import Marks, encoded, hashes, name_hashes, scrambled, single_precision

__all__ = ["Marks", "encoded", "hashes", "name_hashes", "scrambled", "single_precision"]
