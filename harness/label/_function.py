"""A function as the labeller."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._types import Ints
from harness.sheets._answers import Answers, read_answers
from harness.sheets._items import Items
from harness.sheets._values import CANNOT


def answers_of(
    labeller: Callable[[pd.DataFrame], Any], rows: pd.DataFrame, position: Ints, items: Items
) -> Answers:
    """An answer for each of `rows`, which are at `position` in the pool. One that is left out cannot be labelled."""
    answers = read_answers(_as_table(labeller(rows.copy()), rows), items)
    given = dict(zip(answers.number.tolist(), answers.value.tolist(), strict=True))
    values = np.array([given.get(at, CANNOT) for at in position.tolist()])
    return Answers(position, values, rows.index, answers.true_class)


def _as_table(given: Any, rows: pd.DataFrame) -> pd.DataFrame:
    """What a labeller returned for `rows`, as `tell` takes it."""
    if isinstance(given, pd.DataFrame):
        return given
    if (
        isinstance(given, pd.Series)
        and rows.index.is_unique
        and given.index.sort_values().equals(rows.index.sort_values())
    ):
        given = given.loc[rows.index]
    answers = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else None
    if answers is None or len(answers) != len(rows):
        raise InputError(
            f"The labeller was given {len(rows):,} rows, and must return an answer for each; got {shown(given)}. "
            "For a function f of one row, pass lambda rows: rows.apply(f, axis=1).",
            kind="labeller_result",
        )
    return rows[["id"]].assign(success=pd.array(answers, dtype=object))
