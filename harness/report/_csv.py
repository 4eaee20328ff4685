"""CSV files in which text stays text when a spreadsheet opens them."""

import pandas as pd

from harness._files import StrPath, atomic_path

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[+-]?\d+(?:\.\d+)?"


def write_csv(path: StrPath, frame: pd.DataFrame) -> None:
    """Write `frame` without its index. Text that would run as a formula gets a leading apostrophe."""
    safe = frame.apply(_inert) if len(frame) else frame
    with atomic_path(path) as temporary:
        safe.to_csv(
            temporary, index=False, header=list(_inert(pd.Series(frame.columns))), errors="backslashreplace"
        )


def _inert(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    text = column.astype("str")
    risky = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False)
    return text.mask(risky, "'" + text) if risky.any() else column
