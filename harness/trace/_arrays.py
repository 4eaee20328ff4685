"""Arrays as users pass them: lists, frames, dicts of columns and tensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._types import Floats
from harness.trace._values import numbers, text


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
        raise InputError(
            f"The probabilities are not rows of numbers, all of one length. {fix}.",
            kind="ragged_probabilities",
        ) from None
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The probabilities are not numbers. {fix}.", kind="not_numbers")
    if matrix.ndim not in (1, 2) or 0 in matrix.shape[1:]:
        raise InputError(
            f"The probabilities have the shape {matrix.shape}. {fix}.", kind="probabilities_shape"
        )
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _numbers(cells: pd.Series) -> Floats:
    values = numbers(cells)
    for at in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy()):
        if text(cell := cells.iloc[at]) is not None and str(cell).lower() != "nan":
            raise InputError(
                f"Row {cells.index[at]}: {shown(cell)} in {shown(cells.name)} is not a probability. "
                "Correct it, or leave that column out of the probabilities.",
                kind="not_a_number",
            )
    return values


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
            f"The dict is not a table ({error}). Give each column a list, with one value for each row.",
            kind="dict_not_a_table",
        ) from None


def refuse_other_order(labels: Any, index: pd.Index) -> None:
    """Rows are matched by position, which is surely wrong if the labels have the same index in another order."""
    own = getattr(labels, "index", None)
    indexed = isinstance(own, pd.Index) and not index.equals(pd.RangeIndex(len(index)))
    if indexed and len(labels) == len(index) and not index.equals(own) and index.isin(own).all():
        raise InputError(
            "The labels and the probabilities have the same index in different orders. "
            "Pass labels.loc[probabilities.index], or labels.to_numpy() if the rows line up as they are.",
            kind="other_order",
        )
