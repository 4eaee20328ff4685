"""Reports write CSV files as sheets do."""

from harness.sheets._csv import write_csv

__all__ = ["write_csv"]
