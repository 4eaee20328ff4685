"""Which rows a label-prior shift makes more common."""

import numpy as np
import pandas as pd

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._types import Bools, Floats, Ints
from harness.certifying._mix import column_values
from harness.trace._rows import Labelled

_HARD_SHARE = 0.1
_FEWEST = 2


def choose_stratum(
    frame: pd.DataFrame, data: Labelled, pool: Bools, column: str | None, value: str | None
) -> tuple[Bools, str]:
    """A mark for each row of the pool, and the stratum in words.

    With no column: out-of-scope rows if the trace marks them, or else the groups with most errors, or else
    the failures. With no value: the one with most errors.
    """
    failed = ~data.rows.success[pool]
    if column is None and value is not None:
        raise InputError(
            f"{Key('task.value')} needs {Key('task.column')}, the column that holds it.",
            kind="value_needs_column",
        )
    if column is None and "out_of_scope" in frame.columns:
        column = "out_of_scope"
    if column is not None:
        codes, names = column_values(frame, data, column, pool)
        if value is not None and value not in names:
            raise unknown(f"value of {shown(column)}:", value, names)
        code = _worst_first(codes[pool], failed)[0] if value is None else names.index(value)
        marked, words = codes[pool] == code, f"rows with {column} = {names[code]}"
    else:
        group = data.rows.group[pool]
        order = _worst_first(group, failed)
        hard = order[: np.searchsorted(np.bincount(group)[order].cumsum(), _HARD_SHARE * group.size) + 1]
        marked = np.isin(group, hard)
        words = (
            f"rows of the group with most errors ({data.rows.names[hard[0]]})"
            if hard.size == 1
            else f"rows of the {hard.size:,} groups with most errors"
        )
        if marked.all():
            marked, words = failed, "failures"
    if min(marked.sum(), (~marked).sum()) < _FEWEST:
        raise InputError(
            f"The {words} are {marked.sum():,} of {marked.size:,} rows, and a shift needs {_FEWEST} or more "
            f"on each side. Choose another stratum with {Key('task.column')}= and {Key('task.value')}=."
        )
    return marked, words


def _worst_first(codes: Ints, failed: Bools) -> Ints:
    """The codes that occur, by falling error. Ten average rows are added, or the tiniest would lead."""
    rows = np.bincount(codes)
    error: Floats = (np.bincount(codes, failed) + 10 * failed.mean()) / (rows + 10)
    order = np.argsort(-error, kind="stable")
    return order[rows[order] > 0]
