"""Cells as people type them, read as text, outcomes and numbers."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from numbers import Real

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._pandas import TEXT
from harness._types import Bools, Floats, Ints

# The words that a signal may be spelt with. Stored gates decide by them, so the list never grows.
TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "pass", "passed", "correct"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "fail", "failed", "incorrect"), 0.0),
}
# The words for an outcome, wherever one is read. C and I are Inspect's, and spreadsheets translate TRUE and FALSE.
_VERDICTS = {
    **TRUTHS,
    **dict.fromkeys(("right", "ok", "c", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), 1.0),
    **dict.fromkeys(("wrong", "i", "falsch", "faux", "falso", "onwaar"), 0.0),
}
# Somebody looked at the row and could not tell. Such a row counts as a failure.
_UNDECIDED = frozenset(("?", "skip", "skipped", "unsure", "unknown", "cannot tell", "cannot be labelled"))
# What programs write for an empty cell.
_BLANKS = frozenset(("", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"))


def text(value: object) -> str | None:
    """A name as text, or None if it is missing. 3.0 is "3": one gap turns a column of integers to floats."""
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if _is_missing(value):
        return None
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


@lru_cache(maxsize=1 << 14)
def header_key(header: str) -> str:
    """Equal for headers that a person would call the same: `Mean Logprob` and `mean_logprob`."""
    text = re.sub(r"\(%\)|\[%\]|(?<=.)%$", "", "".join(header.split()).casefold())
    # An underscore at the edge does tell columns apart, as in `_id` beside `id`.
    return re.sub(r"(?<=[^_-])[_-](?=[^_-])", "", text)


def number(value: object) -> float:
    """A signal as a float; NaN if it is missing or not a number."""
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return TRUTHS.get(value.strip().lower(), math.nan) if isinstance(value, str) else math.nan


def texts(column: pd.Series) -> tuple[Ints, list[str]]:
    """Codes into the distinct names, which come in order of first appearance. A missing name is -1."""
    codes, distinct = _factorize(column)
    position: dict[str, int] = {}
    recode = [
        -1 if (name := text(value)) is None else position.setdefault(name, len(position))
        for value in distinct
    ]
    if len(position) < len(distinct):
        codes = np.array([*recode, -1])[codes]
    return codes.astype(np.int32, copy=False), list(position)


def as_text(column: pd.Series) -> pd.Series:
    codes, names = texts(column)
    return pd.Series(pd.Categorical.from_codes(codes, names), index=column.index).astype(TEXT)


def numbers(column: pd.Series) -> Floats:
    """A column as float64, with NaN for what is missing or not a number."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return _mapped(column, number)


def verdict(value: object) -> bool | None:
    """Whether a cell says that an output was right; None if it says neither that nor the opposite.

    >>> [verdict(cell) for cell in ("PASS", "ok", "C", 1.0, "wrong", "0", "?", "", 0.5)]
    [True, True, True, True, False, False, None, None, None]
    """
    parsed = _VERDICTS.get(value.strip().lower(), number(value)) if isinstance(value, str) else number(value)
    return bool(parsed) if parsed in (0, 1) else None


def undecided(column: pd.Series, *, by_hand: bool = False) -> Bools:
    """The cells that say that the row could not be judged. Typed `by_hand`, n/a says so too."""
    if column.dtype.kind in "biuf":
        return np.zeros(len(column), dtype=bool)
    words = _UNDECIDED | {"n/a"} if by_hand else _UNDECIDED
    return _mapped(column, lambda cell: isinstance(cell, str) and cell.strip().lower() in words) == 1


def outcomes(column: pd.Series) -> Floats:
    """1 for a success, 0 for a failure or an undecided row, and NaN for a blank. Anything else is refused."""
    values = numbers(column) if column.dtype.kind in "biuf" else _mapped(column, _outcome)
    if column.dtype.kind != "b" and (odd := (values != 0) & (values != 1) & (values == values)).any():
        row = int(np.argmax(odd))
        raise InputError(
            f"Row {column.index[row]}: success is {shown(column.iloc[row])}, which is not an outcome. "
            "Write 1 or 0 (or true/false, yes/no, pass/fail), or ? for a row that cannot be judged. "
            "For a graded score, choose a pass mark first.",
            kind="not_an_outcome",
        )
    return values


def _outcome(value: object) -> float:
    word = value.strip().lower() if isinstance(value, str) else None
    if _is_missing(value) or word in _BLANKS:
        return math.nan
    said = False if word in _UNDECIDED else verdict(value)
    return math.inf if said is None else float(said)


def _is_missing(value: object) -> bool:
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, Real) and value != value)


def _mapped(column: pd.Series, read: Callable[[object], float]) -> Floats:
    codes, distinct = _factorize(column)
    return np.array([*map(read, distinct), math.nan])[codes]


def _factorize(column: pd.Series) -> tuple[Ints, list[object]]:
    try:
        if isinstance(column.array, pd.arrays.ArrowStringArray):
            # pandas would do the same, and then widen and copy the codes.
            coded = column.array.__arrow_array__().dictionary_encode().combine_chunks()
            codes = coded.indices.fill_null(-1) if coded.null_count else coded.indices
            return codes.to_numpy(), coded.dictionary.to_pylist()
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"Column {shown(column.name)} holds lists or objects. Give it one plain value a row.",
            kind="not_plain_values",
        ) from None
    return codes, distinct.tolist()
