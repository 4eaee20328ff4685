"""Drift: reweighting, controlled shifts and monitors. Private: import from `harness`."""
