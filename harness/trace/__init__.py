"""The trace: reading, checking, storing and splitting it. Private: import from `harness`."""
