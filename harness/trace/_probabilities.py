"""From class probabilities to a prediction and its signals. No signal depends on a label or on another row."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Floats, Ints
from harness.trace._arrays import as_matrix
from harness.trace._classes import MISSING

SIGNALS = ("confidence", "margin", "entropy")
_BLOCK_CELLS = 1 << 20
# Half precision leaves a row's sum this far from 1.
_SLACK = 0.02
_ENOUGH_NUMBERS = 20


@dataclass(frozen=True)
class Recipe:
    """How a trace's signals came from probabilities. It is kept in the provenance, for later rows.

    Attributes:
        columns: The headers that held the probabilities; none for an array.
        classes: The class of each probability.
        declared: Whether the user named the classes.
        prediction: "largest" if the likeliest class was taken. Otherwise the table had a prediction, which
            was always the likeliest class ("same"), sometimes another ("own"), or no class's name ("unnamed").
    """

    columns: Sequence[str]
    classes: Sequence[str]
    logits: bool = False
    declared: bool = False
    prediction: str = "largest"

    @staticmethod
    def of(provenance: Mapping[str, Any], key: str = "probabilities") -> "Recipe | None":
        kept = provenance.get(key)
        if not isinstance(kept, dict) or kept.keys() != Recipe.__annotations__.keys():
            return None
        lists = kept["columns"], kept["classes"]
        sound = all(isinstance(names, list) and set(map(type, names)) <= {str} for names in lists)
        return Recipe(**kept) if sound else None

    def provenance(self, key: str = "probabilities") -> dict[str, Any]:
        return {key: asdict(self) | {"columns": [*self.columns], "classes": [*self.classes]}}


def probability_signals(probabilities: Any, *, logits: bool = False) -> pd.DataFrame:
    """The `predicted` class number, `confidence`, `margin` and `entropy` of each row of rows x classes.

    A single number a row is for the second of two classes.

    >>> probability_signals([[0.25, 0.75]]).round(2).to_dict("records")
    [{'predicted': 1, 'confidence': 0.75, 'margin': 0.5, 'entropy': 0.56}]
    """
    predicted, signals = signals_of(as_matrix(probabilities), logits)
    return pd.DataFrame({"predicted": predicted, **signals})


def signals_of(
    matrix: np.ndarray, logits: bool, rows: Any = None, *, gaps: bool = False, chosen: Ints | None = None
) -> tuple[Ints, dict[str, Floats]]:
    """The likeliest class of each row, and the signals.

    Args:
        rows: What messages call each row.
        gaps: A row that lacks a number gets the class MISSING and no signals, and is not refused.
        chosen: The class that was predicted, where it is not negative. Confidence and margin are then its own.
    """
    from scipy.special import entr, softmax

    rows = range(len(matrix)) if rows is None else rows
    likeliest = np.empty(len(matrix), dtype=np.int64)
    signals: dict[str, Floats] = {name: np.empty(len(matrix)) for name in SIGNALS}
    step = _BLOCK_CELLS // matrix.shape[1] + 1
    for start in range(0, len(matrix), step):
        part = slice(start, start + step)
        # In rows, so that a sum is rounded the same way whatever the layout and however many rows there are.
        block: Floats = np.array(matrix[part], dtype=np.float64, order="C")
        if block.shape[1] == 1:
            block = block if logits else within_bounds(block, rows[part])
            block = np.hstack([np.zeros_like(block) if logits else 1 - block, block])
        absent = ~np.isfinite(block.max(axis=1))
        if absent.any():
            if not gaps:
                raise InputError(
                    f"Row {rows[part][absent.argmax()]}: a {'logit' if logits else 'probability'} is missing "
                    "or not finite. Give every row a number for each class.",
                    kind="probability_missing",
                )
            block[absent] = 1 / block.shape[1]
        block = softmax(block, axis=1) if logits else _summing_to_one(block, rows[part])
        each, best = np.arange(len(block)), block.argmax(axis=1)
        likeliest[part] = np.where(absent, MISSING, best)
        taken = best if chosen is None else np.where(chosen[part] >= 0, chosen[part], best)
        confidence, entropy = block[each, taken], entr(block).sum(axis=1)
        block[each, taken] = 0
        for name, values in zip(SIGNALS, (confidence, confidence - block.max(axis=1), entropy), strict=True):
            signals[name][part] = np.where(absent, np.nan, values)
    return likeliest, signals


def within_bounds(block: Floats, rows: Any) -> Floats:
    outside = (block < -1e-6) | (block > 1 + 1e-4)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"Row {rows[row]}: {block[row, column]:g} is not a probability from 0 to 1. For logits or "
            f"log-probabilities, set {Key('domain.logits', True)}. Divide percentages by 100.",
            kind="out_of_bounds",
        )
    return block.clip(0, 1)


def _summing_to_one(block: Floats, rows: Any) -> Floats:
    block = within_bounds(block, rows)
    total = block.sum(axis=1)
    doubtful = np.flatnonzero(np.abs(total - 1) > _SLACK)
    for decimals in (2, 3, 4) if doubtful.size else ():
        rounded = (np.abs(block[doubtful] - block[doubtful].round(decimals)) < 1e-7).all(axis=1)
        lost = min(0.25, block.shape[1] * 0.5 * 10.0**-decimals)
        doubtful = doubtful[~(rounded & (np.abs(total[doubtful] - 1) <= lost + 1e-9))]
    if doubtful.size:
        raise InputError(
            f"Row {rows[doubtful[0]]}: the {block.shape[1]:,} probabilities add up to {total[doubtful[0]]:.4g}, "
            "not 1. Give one for every class, and nothing else. If the model is multi-label, so that an item can have "
            f"several labels or none, set {Key('domain.multi_label', True)}.",
            kind="sum_not_one",
        )
    return block


def doubt_logits(matrix: np.ndarray) -> tuple[Note, ...]:
    """A warning if numbers that were called logits all lie from 0 to 1, as probabilities do."""
    if matrix.size < _ENOUGH_NUMBERS or ((matrix < 0) | (matrix > 1)).any():
        return ()
    return (
        Note(
            "logits_are_probabilities",
            "These logits all lie from 0 to 1, so they are probably probabilities, and a softmax gives each row "
            "exactly one class. Leave out ",
            Key("domain.logits", True),
            ". If an item can have several labels or none, set ",
            Key("domain.multi_label", True),
            ".",
            severity=Severity.FOREMOST,
        ),
    )
