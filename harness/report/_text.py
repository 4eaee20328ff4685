"""Numbers and users' names as text."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from numbers import Integral
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Control and direction characters, which could redraw a terminal or reorder a line.
_HIDDEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
_JOINERS = "\u200c\u200d"
# Anything smaller is shown as zero.
_NOISE = 1e-7
_SMALL = 0.001
_LONGEST_CELL = 300


@dataclass(frozen=True)
class Table:
    """Rows of cells under headings, for the screen or a page. Columns that hold no text align right.

    The first `keys` columns say which row it is, and are repeated when a narrow screen splits the table.
    A `ranked` table has its most telling lines first, so that a terminal can leave out the rest.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    keys: int = 1
    ranked: bool = False

    @classmethod
    def of(cls, frame: "pd.DataFrame", title: str = "", keys: int = 1) -> "Table":
        columns = [str(name).replace("_", " ") for name in frame.columns]
        return cls(columns, frame.astype(object).where(frame.notna(), None).to_numpy().tolist(), title, keys)

    def cells(self) -> list[list[str]]:
        """A tiny number has more than three places only where its whole column is small."""
        coarse = [
            any(isinstance(value, float) and abs(value) >= _SMALL for value in column)
            for column in zip(*self.rows, strict=True)
        ]
        return [
            [
                cell(round(x, 3) if short and isinstance(x, float) else x)
                for x, short in zip(row, coarse, strict=True)
            ]
            for row in self.rows
        ]

    def numeric(self) -> list[bool]:
        return [
            not any(
                isinstance(row[index], str | Link) and not isinstance(row[index], Figure) for row in self.rows
            )
            for index in range(len(self.columns))
        ]


class Figure(str):
    """A number that is already formatted."""


@dataclass(frozen=True)
class Link:
    """A cell that a page shows as a link to a file beside it."""

    text: str
    href: str

    def __str__(self) -> str:
        return self.text


def natural(text: str) -> list[str | int]:
    """A key that sorts the digits in names as numbers.

    >>> sorted(["unit 10", "Unit 2", "unit 1"], key=natural)
    ['unit 1', 'Unit 2', 'unit 10']
    """
    return [
        int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d{1,99})", text.casefold()))
    ]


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
        return f"{value:.{_decimals(value)}f}" if abs(value) >= _NOISE else "0.000"
    return f"{int(value):,}" if isinstance(value, Integral) else visible(value)


def shortened(value: object) -> object:
    """A cell of the user's own, cut if it is long."""
    return f"{str(value)[:_LONGEST_CELL]}..." if len(str(value)) > _LONGEST_CELL else value


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def amount(value: float) -> str:
    """A sum of money, to about three digits or to the whole unit."""
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}" if abs(value) >= _NOISE else "0"


def _decimals(value: float) -> int:
    """Three, or as many as show two digits."""
    return 3 if abs(value) >= _SMALL else 1 - math.floor(math.log10(abs(value)))


def threshold_text(threshold: float | None) -> Figure | None:
    """A threshold with enough digits to tell it from 1."""
    if threshold is None:
        return None
    digits = next((digits for digits in range(3, 12) if 1 - threshold >= 10.0 ** (1 - digits)), 12)
    return Figure(f"{threshold:.{digits}f}")


def promise_text(tau: float, targets: Mapping[str, float] | None, recall: float | None) -> str:
    """A target as its settings.

    >>> promise_text(0.9, {"refund": 0.99}, 0.8)
    'tau=0.9 (refund: 0.99) with recall=0.8'
    """
    own = listing([f"{name}: {value:g}" for name, value in (targets or {}).items()], 80)
    return f"tau={tau:g}" + (f" ({own})" if own else "") + (f" with recall={recall:g}" if recall else "")


def listing(names: Sequence[str], width: int = 44) -> str:
    """As many names as fit in about `width` characters, and how many follow."""
    fitting = max(sum(used <= width + 2 for used in accumulate(len(name) + 2 for name in names)), 1)
    text = ", ".join(names[:fitting])
    text = text if len(text) <= width else text[: width - 3] + "..."
    return text + (f" and {len(names) - fitting:,} more" if len(names) > fitting else "")
