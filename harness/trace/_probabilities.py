"""From class probabilities to a prediction and its signals. No signal depends on a label or on another row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, first_few, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._pandas import TEXT
from harness._types import Floats, Ints
from harness.trace._values import number, numbers, text, texts

SIGNALS = ("confidence", "margin", "entropy")
MISSING, STRANGER = -1, -2
_BLOCK_CELLS = 1 << 20
# Half precision leaves a row's sum this far from 1.
_SLACK = 0.02
_ENOUGH_NUMBERS = 20
_WHOLE = re.compile(r"(-?\d{1,18})(?:[.,]0+)?")
_TRUTH = {"false": "0", "true": "1"}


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
                    "or not finite. Give every row a number for each class."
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
            f"log-probabilities, set {Key('domain.logits', True)}. Divide percentages by 100."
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


def as_array(values: Any) -> np.ndarray:
    """An array from whatever holds one, such as a tensor that is on a GPU or tracks gradients."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        # NumPy has no bfloat16.
        return np.asarray((values.float() if "bfloat16" in str(values.dtype) else values).numpy())
    if isinstance(values, list | tuple) and values and hasattr(values[0], "detach"):
        values = [as_array(value) for value in values]
    return np.asarray(values)


def as_matrix(values: Any) -> np.ndarray:
    """Rows x classes, or rows x 1."""
    fix = "Give a row for each example and a column for each class, as predict_proba does"
    if isinstance(values, pd.DataFrame) and len(values.columns):
        return np.column_stack([_numbers(cells) for _, cells in values.items()])
    try:
        matrix = as_array(values)
        if matrix.dtype.kind == "O" and matrix.ndim == 1:
            matrix = as_array(matrix.tolist())
        if matrix.dtype.kind in "OV":
            matrix = matrix.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The probabilities are not rows of numbers, all of one length. {fix}.") from None
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The probabilities are not numbers. {fix}.")
    if matrix.ndim not in (1, 2) or 0 in matrix.shape[1:]:
        raise InputError(f"The probabilities have the shape {matrix.shape}. {fix}.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _numbers(cells: pd.Series) -> Floats:
    values = numbers(cells)
    for at in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy()):
        if text(cell := cells.iloc[at]) is not None and str(cell).lower() != "nan":
            raise InputError(
                f"Row {cells.index[at]}: {shown(cell)} in {shown(cells.name)} is not a probability. "
                "Correct it, or leave that column out of the probabilities."
            )
    return values


def class_names(classes: Any, width: int, *, multi_label: bool = False) -> list[str]:
    """The user's classes as text, checked against `width` probabilities a row."""
    ordered = hasattr(classes, "__iter__") and not isinstance(classes, str | bytes | set | frozenset)
    if isinstance(classes, Mapping):
        # As in a Hugging Face model's id2label.
        by_position = {text(key): name for key, name in classes.items()}
        classes = [by_position.get(str(at)) for at in range(len(classes))]
    elif hasattr(classes, "detach"):
        classes = as_array(classes)
    names = [text(name) for name in classes] if ordered else [None]
    if None in names or len(set(names)) < len(names):
        raise InputError(
            f"{Key('domain.classes')} must list distinct names, in the order of the probabilities; "
            f"got {shown(classes)}."
        )
    if len(names) != (width if multi_label else max(2, width)):
        binary = width == 1 and not multi_label
        have = "one number a row stands for two" if binary else f"a row has {width:,} probabilities"
        raise InputError(
            f"{Key('domain.classes')} names {len(names):,} classes, but {have}. Name each class once."
        )
    return list(map(str, names))


def without_affixes(headers: Sequence[str]) -> list[str]:
    """What tells the headers apart: cat and cow, for prob_cat and prob_cow."""
    stems = [header.rstrip("0123456789") for header in headers]
    if len(set(stems)) == 1 and stems[0] not in headers:
        return [header[len(stems[0]) :] for header in headers]
    rest = _after_shared_words(headers)
    names = [name[::-1] for name in _after_shared_words([header[::-1] for header in rest])]
    return names if all(names) else list(headers)


def _after_shared_words(headers: Sequence[str]) -> list[str]:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*headers, strict=False))
    cut = max((at for at, letters in enumerate(shared, 1) if not letters[0].isalnum()), default=0)
    return [header[cut:] for header in headers]


def class_codes(values: pd.Series, classes: Sequence[str]) -> Ints:
    """Each value's position among `classes`, or MISSING, or STRANGER."""
    codes, names = texts(values)
    return np.array([*positions(names, classes), MISSING])[codes]


def positions(names: Sequence[str], classes: Sequence[str]) -> list[int]:
    """A name is a class as it is spelt or as the same whole number. If no class is a number, 0 is the first."""
    exact = {name: at for at, name in enumerate(classes)}
    if all(name in exact for name in names):
        return [exact[name] for name in names]
    alike = {_spelling(name): at for at, name in enumerate(classes)}
    if not any(number(name) == number(name) for name in classes if name[-1:].isdigit()):
        alike = {str(at): at for at in range(len(classes))} | alike
    return [exact.get(name, alike.get(_spelling(name), STRANGER)) for name in names]


def _spelling(name: str) -> str:
    name = name.strip()
    whole = _WHOLE.fullmatch(name)
    return whole[1] if whole else _TRUTH.get(name.lower(), name)


def stranger(values: pd.Series, codes: Ints, classes: Sequence[str]) -> str:
    """The start of a message about the first value that is no class."""
    at = int(np.argmax(codes == STRANGER))
    some = first_few([*map(shown, classes)], 8)
    return f"Row {values.index[at]}: the {values.name} {shown(values.iloc[at])} is not one of the classes ({some})."


def named(codes: Ints, classes: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(classes, dtype=TEXT))


def probability_trace(probabilities: Any, labels: Any, classes: Any, logits: bool) -> dict[str, Any]:
    """The fields of `Trace.from_probabilities`."""
    if isinstance(probabilities, Mapping):
        probabilities = as_columns(probabilities)
    elif hasattr(probabilities, "to_pandas"):
        probabilities = probabilities.to_pandas()
    matrix = as_matrix(probabilities)
    count, width = matrix.shape
    index = (
        probabilities.index if isinstance(probabilities, pd.DataFrame | pd.Series) else pd.RangeIndex(count)
    )
    headers = [str(text(name)) for name in getattr(probabilities, "columns", ())]
    truth = None if labels is None else _labels(labels, index, width)
    names = _classes(classes, headers, width, truth)
    for own in (headers, without_affixes(headers)):
        if own != names and sorted(own) == sorted(names):
            order = [*map(own.index, names)]
            matrix, headers = matrix[:, order], [headers[at] for at in order]
            break
    predicted, signals = signals_of(matrix, logits, index)
    columns: dict[str, Any] = {"group": named(predicted, names), "prediction": named(predicted, names)}
    if truth is not None:
        codes = class_codes(truth, names)
        if (codes == STRANGER).any():
            raise InputError(
                f"{stranger(truth, codes, names)} Pass classes, in the order of the probabilities, such as "
                "model.classes_. A class that the model never gives needs a column of zeros."
            )
        right = (codes == predicted).astype(np.int8)
        columns["label"] = named(codes, names)
        columns["success"] = np.where(codes == MISSING, np.nan, right) if (codes == MISSING).any() else right
    recipe = Recipe(headers, names, bool(logits), declared=classes is not None)
    frame = pd.DataFrame(columns | signals, index=index, copy=False)
    frame.attrs["classes"] = names
    return {
        "frame": frame,
        "notes": doubt_logits(matrix) if logits else (),
        "signals": SIGNALS,
        "groups": tuple(names),
        "provenance": recipe.provenance() | {"confidence_scale": "as_is"},
    }


def as_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A dict of columns as a frame. A column may be a tensor, or a matrix with a row in each cell."""
    try:
        arrays = {
            key: as_array(cells) if hasattr(cells, "detach") else cells for key, cells in columns.items()
        }
        return pd.DataFrame(
            {key: list(cells) if getattr(cells, "ndim", 1) == 2 else cells for key, cells in arrays.items()}
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The dict is not a table ({error}). Give each column a list, with one value for each row."
        ) from None


def _classes(classes: Any, headers: list[str], width: int, truth: pd.Series | None) -> list[str]:
    if classes is not None:
        return class_names(classes, width)
    if width == 1 or not headers:
        return [str(at) for at in range(max(2, width))]
    if len(set(headers)) < width:
        raise InputError("Two columns of the probabilities have one name. Give each class one column.")
    short = without_affixes(headers)
    seen = set() if truth is None else set(map(_spelling, texts(truth)[1]))
    return short if seen & set(short) and not seen & set(headers) else headers


def refuse_other_order(labels: Any, index: pd.Index) -> None:
    own = getattr(labels, "index", None)
    indexed = isinstance(own, pd.Index) and not index.equals(pd.RangeIndex(len(index)))
    if indexed and len(labels) == len(index) and not index.equals(own) and index.isin(own).all():
        raise InputError(
            "The labels and the probabilities have the same index in different orders. "
            "Pass labels.loc[probabilities.index], or labels.to_numpy() if the rows line up as they are."
        )


def _labels(labels: Any, index: pd.Index, width: int) -> pd.Series:
    refuse_other_order(labels, index)
    try:
        plain = isinstance(labels, list | tuple) and not (labels and hasattr(labels[0], "detach"))
        values = np.array(labels, dtype=object) if plain else as_array(labels)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    elif values.shape[1:] == (max(2, width),) and ((values == 0) | (values == 1)).all():
        hot = values == 1
        values = hot.argmax(axis=1) if (hot.sum(axis=1) == 1).all() else values
    if values.ndim != 1:
        raise InputError(
            f"The labels have the shape {values.shape}. Give a list with one label for each row. If an item can have "
            f"several labels or none, set {Key('domain.multi_label', True)}.",
            kind="not_one_hot",
        )
    if len(values) != len(index):
        raise InputError(
            f"There are {len(index):,} rows of probabilities and {len(values):,} labels. Give one label for "
            "each row, with None where it is unknown."
        )
    return pd.Series(values, index=index, name="label")
