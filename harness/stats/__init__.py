"""Exact binomial arithmetic. Private: import from `harness`."""
