"""Planners: from planning rows to a frozen plan. Private: import from `harness`."""
