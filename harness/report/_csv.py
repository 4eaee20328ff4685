"""CSV files in which text stays text when a spreadsheet opens them."""

import pandas as pd

from harness._files import StrPath, atomic_path

_CHUNK = 250_000
_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[+-]?\d+(?:\.\d+)?"


def write_csv(path: StrPath, frame: pd.DataFrame) -> None:
    """Write `frame` without its index. Text that would run as a formula gets a leading apostrophe."""
    header = list(_inert(pd.Series(frame.columns)))
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        frame[:0].to_csv(file, index=False, header=header)
        for first in range(0, len(frame), _CHUNK):
            frame.iloc[first : first + _CHUNK].apply(_inert).to_csv(file, index=False, header=False)


def _inert(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    text = column.astype("str")
    risky = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False)
    return text.mask(risky, "'" + text) if risky.any() else column
