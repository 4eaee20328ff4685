"""Scores that rank rows by reliability. Private: import from `harness`."""
