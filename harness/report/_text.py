"""Numbers and users' names as text."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import pandas as pd

# Control and direction characters, which could redraw a terminal or reorder a line.
_HIDDEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
_JOINERS = "\u200c\u200d"


@dataclass(frozen=True)
class Table:
    """Rows of cells under headings, for the screen or a page. Columns that hold no text align right."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str = "") -> "Table":
        columns = [str(name).replace("_", " ") for name in frame.columns]
        return cls(columns, frame.astype(object).to_numpy().tolist(), title)

    def cells(self) -> list[list[str]]:
        return [[cell(value) for value in row] for row in self.rows]

    def numeric(self) -> list[bool]:
        return [
            not any(isinstance(row[index], str) and not isinstance(row[index], Figure) for row in self.rows)
            for index in range(len(self.columns))
        ]


class Figure(str):
    """A number that is already formatted."""


def visible(text: object) -> str:
    """`text` with each invisible character written as an escape."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _HIDDEN and char not in _JOINERS else char
        for char in text
    )


def cell(value: object) -> str:
    if value is None or (isinstance(value, float) and value != value):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.2g}"
    return f"{value:,}" if isinstance(value, int) else visible(value)


def threshold_text(threshold: float | None) -> Figure | None:
    """A threshold with enough digits to tell it from 1."""
    if threshold is None:
        return None
    digits = next((digits for digits in range(3, 12) if 1 - threshold >= 10.0 ** (1 - digits)), 12)
    return Figure(f"{threshold:.{digits}f}")


def listing(names: Sequence[str], width: int = 44) -> str:
    """As many names as fit in about `width` characters, and how many follow."""
    fitting = max(sum(used <= width + 2 for used in accumulate(len(name) + 2 for name in names)), 1)
    text = ", ".join(names[:fitting])
    text = text if len(text) <= width else text[: width - 3] + "..."
    return text + (f" and {len(names) - fitting:,} more" if len(names) > fitting else "")
