"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
import re

import pandas as pd

from harness._files import StrPath, atomic_path
from harness._pandas import TEXT

_CHUNK = 250_000
_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[+-]?\d+(?:\.\d+)?"
# A spreadsheet that separates by semicolons or tabs takes no notice of quotes in the middle of what it sees as a
# cell. So it starts a new cell inside ours, at each of these marks and at each line break.
_BREAK = r'[;\t\r\n][ "]*[=+\-@]'
_HARMLESS = rf"{_NUMBER}(?:[;\t\r\n]|$)|(?<=\n)[ ]*[+\-] [^|(!\r\n]*(?:[\r\n]|$)"
_INNER_FORMULA = re.compile(rf'(?<=[;\t\r\n])(?=[ "]*[=+\-@])(?!{_HARMLESS})')


def write_csv(path: StrPath, frame: pd.DataFrame) -> None:
    """Write `frame` without its index. Text that would run as a formula gets an apostrophe before it."""
    header = list(_inert(pd.Series(frame.columns)))
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        frame[:0].to_csv(file, index=False, header=header)
        for first in range(0, len(frame), _CHUNK):
            rows = frame.iloc[first : first + _CHUNK].apply(_inert)
            # A spreadsheet that separates by both commas and semicolons keeps a quoted cell whole.
            split = any(_holds(column, ";") for _, column in rows.items())
            rows.to_csv(file, index=False, header=False, quoting=csv.QUOTE_NONNUMERIC if split else None)


def _holds(column: pd.Series, mark: str) -> bool:
    return column.dtype.kind not in "biuf" and column.astype(TEXT).str.contains(mark, regex=False).any()


def _inert(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    text = column.astype(TEXT)
    risky = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False)
    inside = text.str.contains(_BREAK, na=False).to_numpy()
    if inside.any():
        text = text.copy()
        text[inside] = [_INNER_FORMULA.sub("'", cell) for cell in text[inside]]
    return text.mask(risky, "'" + text) if risky.any() or inside.any() else column
