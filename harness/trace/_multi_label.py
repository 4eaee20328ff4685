"""From a multi-label model's probabilities, items by labels, to a trace with a row for each item and label."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, first_few, shown
from harness._keys import Key
from harness._pandas import TEXT
from harness._types import Floats
from harness.trace._arrays import as_array, as_columns, as_matrix, refuse_other_order
from harness.trace._classes import STRANGER, class_names, named, positions, without_affixes
from harness.trace._identity import hashes, refuse_repeated_ids, single_precision
from harness.trace._items import MULTI_LABEL, NO, YES
from harness.trace._probabilities import Recipe, within_bounds
from harness.trace._values import outcomes, text, texts, undecided

# In a matrix of the truth, beside 1 and 0 and NaN for no label: somebody looked, and could not tell.
_UNDECIDED = 0.5
_SEPARATORS = re.compile(r"[,;|]")


def multi_label_fields(probabilities: Any, labels: Any, classes: Any, logits: bool) -> dict[str, Any]:
    """The fields of `Trace.from_probabilities(..., multi_label=True)`."""
    probabilities = _as_frame(probabilities)
    if _by_label(probabilities):
        probabilities = np.column_stack([as_array(each)[:, 1] for each in probabilities])
    matrix = as_matrix(probabilities)
    labelled = isinstance(probabilities, pd.DataFrame | pd.Series)
    index = probabilities.index if labelled else pd.RangeIndex(len(matrix))
    headers = [str(text(name)) for name in getattr(probabilities, "columns", ())]
    recipe, order = recipe_of(
        headers, without_affixes(headers) if len(headers) > 1 else headers, classes, matrix, logits
    )
    refuse_other_order(labels, index)
    truth = None if labels is None else truth_of(labels, recipe.classes, index)
    return outputs(pd.DataFrame(index=index), matrix[:, order], truth, recipe)


def _as_frame(values: Any) -> Any:
    if isinstance(values, Mapping):
        return as_columns(values)
    if hasattr(values, "toarray"):
        return values.toarray()
    return values.to_pandas() if hasattr(values, "to_pandas") else values


def _by_label(values: Any) -> bool:
    """Whether this is a list with an array of (no, yes) for each label, as scikit-learn's forests give."""
    return (
        isinstance(values, list) and bool(values) and all(getattr(x, "shape", ())[1:] == (2,) for x in values)
    )


def recipe_of(
    headers: Sequence[str], names: Sequence[str], classes: Any, matrix: np.ndarray, logits: bool
) -> tuple[Recipe, list[int]]:
    """The recipe, and where each of its labels is in `matrix`. `names` are those that the headers give, if any."""
    order = list(range(matrix.shape[1]))
    if names and all(name.isdecimal() for name in names):
        order.sort(key=lambda at: int(names[at]))
    if classes is None:
        labels = [names[at] for at in order] if names else list(map(str, order))
    else:
        labels = class_names(classes, len(order), multi_label=True)
        for own in (headers, names):
            order = [*map(own.index, labels)] if sorted(own) == sorted(labels) else order
    if len(set(labels)) < len(labels):
        raise InputError("Two columns of the probabilities have one name. Give each label one column.")
    columns = [headers[at] for at in order] if len(headers) == len(order) else list(headers)
    return Recipe(columns, labels, bool(logits), declared=classes is not None), order


def outputs(items: pd.DataFrame, matrix: np.ndarray, truth: Floats | None, recipe: Recipe) -> dict[str, Any]:
    """The fields of the trace. `items` has the columns that each output takes from its item."""
    from scipy.special import expit

    (count, width), values = matrix.shape, np.asarray(matrix, dtype=np.float64)
    chance = (expit(values) if recipe.logits else within_bounds(values, items.index)).ravel()
    item, label = np.divmod(np.arange(count * width), width)
    yes = chance >= 0.5
    groups = [name + answer for name in recipe.classes for answer in (YES, NO)]
    made: dict[str, Any] = {
        "field": named(label, recipe.classes),
        "prediction": named(yes.astype(np.int8), ["no", "yes"]),
        "group": named(2 * label + ~yes, groups),
        "confidence": np.maximum(chance, 1 - chance),
        "cluster": named(item, _item_names(items, values)),
    }
    if truth is not None:
        made["success"] = _success(truth.ravel(), yes)
    frame = items.iloc[item].reset_index(drop=True).assign(**made)
    if "id" in items.columns:
        frame["id"] = output_ids(frame["cluster"], frame["field"])
    frame.index = items.index[item]
    provenance = recipe.provenance(MULTI_LABEL)
    frame.attrs = {"classes": groups, **provenance}
    return {
        "frame": frame,
        "signals": None,
        "groups": tuple(groups),
        "provenance": provenance | {"confidence_scale": "as_is"},
    }


def output_ids(item: pd.Series, field: pd.Series) -> pd.Series:
    return item.astype(TEXT) + "/" + field.astype(TEXT)


def _item_names(items: pd.DataFrame, values: Floats) -> list[str]:
    """The items' ids or, failing that, their positions behind a mark of this table, so that two tables share none."""
    if "id" in items.columns:
        refuse_repeated_ids(items["id"])
        return texts(items["id"])[1]
    table = int(hashes([single_precision(values).tobytes()])[0]) >> 32
    return [f"{table:08x}-{at}" for at in range(len(items))]


def _success(truth: Floats, yes: np.ndarray) -> np.ndarray:
    right = (truth == yes).astype(np.int8)
    success = np.where(np.isnan(truth), np.nan, right) if np.isnan(truth).any() else right
    unsure = truth == _UNDECIDED
    return np.where(unsure, "?", success.astype(object)) if unsure.any() else success


def truth_of(labels: Any, classes: Sequence[str], index: pd.Index) -> Floats:
    """Items by labels, from a matrix or a frame of 0 and 1, or from the labels that each item has."""
    labels = _as_frame(labels)
    if not isinstance(labels, pd.DataFrame):
        cells = as_array(labels) if hasattr(labels, "shape") and not isinstance(labels, pd.Series) else labels
        if isinstance(cells, str) or not hasattr(cells, "__len__"):
            raise InputError(f"The labels are {shown(labels)}. Give a row for each item.", kind="not_labels")
        if getattr(cells, "ndim", 1) == 2 and cells.shape[1] == len(classes):
            labels = pd.DataFrame(cells)
        else:
            labels = [as_array(cell).tolist() if hasattr(cell, "shape") else cell for cell in cells]
    if len(labels) != len(index):
        raise InputError(
            f"There are {len(index):,} rows of probabilities and {len(labels):,} of labels. Give one row of labels "
            "for each item, with None where it has not been labelled.",
            kind="not_labels",
        )
    if isinstance(labels, pd.DataFrame):
        return _from_flags(_in_order(labels, classes).set_axis(index))
    if _are_flags(labels, len(classes)):
        rows = [each if isinstance(each, list | tuple) else [each] * len(classes) for each in labels]
        return _from_flags(pd.DataFrame(rows, index, columns=list(classes)))
    return _from_names(labels, classes, index)


def _are_flags(cells: Sequence[Any], width: int) -> bool:
    """Whether each item has a place for every label. Lists of names or of positions are seldom all that long."""
    lists = [cell for cell in cells if isinstance(cell, list | tuple)]
    if not lists:
        return width == 1 and not any(isinstance(cell, str | set | frozenset) for cell in cells)
    plain = all(isinstance(cell, list | tuple) or text(cell) in (None, "?") for cell in cells)
    return plain and all(
        len(cell) == width and not any(isinstance(flag, str) and flag != "?" for flag in cell)
        for cell in lists
    )


def _in_order(flags: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """The column of each label: by its header, or by its place where the headers name no label."""
    headers = [str(text(header)) for header in flags.columns]
    wanted, names = [name.casefold() for name in classes], [headers, without_affixes(headers)]
    for own in ([name.casefold() for name in each] for each in names):
        if set(wanted) <= set(own) and len(set(wanted)) == len(wanted):
            return flags.iloc[:, [*map(own.index, wanted)]].set_axis(list(classes), axis=1)
    numbered = any(all(name.isdecimal() for name in each) for each in (classes, names[1]))
    if len(headers) != len(classes) or not numbered:
        lacking = next((name for name in classes if name not in (*headers, *names[1])), classes[0])
        raise InputError(
            f"The labels have no column for {shown(lacking)}. Give them a column for each label, under its name.",
            kind="not_labels",
        )
    return flags.set_axis(list(classes), axis=1)


def _from_flags(flags: pd.DataFrame) -> Floats:
    columns = []
    for name, cells in flags.items():
        try:
            columns.append(np.where(undecided(cells), _UNDECIDED, outcomes(cells)))
        except InputError:
            odd = next(row for row in cells.items() if _is_odd(row[1]))
            raise InputError(
                f"Row {odd[0]}: the label {shown(name)} is {shown(odd[1])}. Write 1 if the item has it and 0 if not, "
                "or ? if that cannot be judged. Choose a cut-off for shares of votes first.",
                kind="not_labels",
            ) from None
    return np.column_stack(columns)


def _is_odd(cell: object) -> bool:
    try:
        outcomes(pd.Series([cell], dtype=object))
    except InputError:
        return True
    return False


def _from_names(cells: Sequence[Any], classes: Sequence[str], index: pd.Index) -> Floats:
    truth, item, given = np.zeros((len(cells), len(classes))), [], []
    known, listed = set(classes), any(isinstance(cell, list | tuple | set | frozenset) for cell in cells)
    for at, cell in enumerate(cells):
        if isinstance(cell, list | tuple | set | frozenset):
            own = [str(text(name)) for name in cell]
        elif (word := text(cell)) in (None, "?"):
            if word is None and not listed:
                raise InputError(
                    f"Row {index[at]} has a blank for its labels, which could mean that it has none or that nobody "
                    "looked. Write [] for an item that has none. Among such lists, a blank means that nobody looked.",
                    kind="blank_labels",
                )
            truth[at], own = np.nan if word is None else _UNDECIDED, []
        else:
            own = [str(word)] if word in known else [name.strip() for name in _SEPARATORS.split(str(word))]
        item += [at] * len(own)
        given += own
    codes, names = pd.factorize(np.array(given, dtype=object))
    folded = {name.casefold(): name for name in classes}
    spelt = [name if name in known else folded.get(name.casefold(), name) for name in names]
    label = np.array(positions(spelt, classes), dtype=np.int64)[codes]
    if (label == STRANGER).any():
        at = int((label == STRANGER).argmax())
        some = first_few([*map(shown, classes)], 8)
        raise InputError(
            f"Row {index[item[at]]}: {shown(given[at])} is not one of the labels ({some}). Correct it, or name the "
            f"labels in the order of the probabilities with {Key('domain.classes')}.",
            kind="not_a_class",
        )
    truth[item, label] = 1
    return truth
