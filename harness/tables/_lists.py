"""A column with all of a row's probabilities in each cell."""

import ast
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from harness._errors import InputError, shown
from harness._pandas import TEXT
from harness.tables._columns import is_number_list
from harness.trace._arrays import as_array
from harness.trace._values import number, text

# What Python, NumPy and torch print around the numbers.
_WRAPPING = r"np\.float\d+|tensor|array|, (?:dtype|device|grad_fn)=[^)]*|[\[\]()\"']"
_STEP = 16_384


def holds_lists(cells: pd.Series) -> bool:
    if cells.dtype.kind in "biuf":
        return False
    first = cells.iloc[np.flatnonzero(cells.notna())[:1]].tolist()
    if first and isinstance(first[0], str):
        return np.isnan(number(first[0])) and (
            "[" in first[0] or len(_words(pa.array(first))[0].as_py() or ()) > 1
        )
    return bool(first) and hasattr(first[0], "__len__")


def unpacked(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Rows x classes, with NaN for an empty cell, and the classes if the cells name them."""
    filled = cells.notna().to_numpy()
    if isinstance(cells.dtype, pd.ArrowDtype) and is_number_list(cells.dtype.pyarrow_dtype):
        lists = pa.table({"cells": cells})["cells"]
        lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
        return _stacked(cells, lengths, pc.list_flatten(lists).to_numpy()), []
    first = cells.iloc[int(filled.argmax())]
    if isinstance(first, str) and "{" not in first:
        parts = [_from_text(cells.iloc[at : at + _STEP]) for at in range(0, len(cells), _STEP)]
        return _stacked(
            cells, np.concatenate([n for n, _ in parts]), np.concatenate([v for _, v in parts])
        ), []
    classes: list[str] = []
    rows = []
    for row, cell in cells[filled].items():
        try:
            cell = by_class(_parsed(cell) if isinstance(cell, str) else cell)
            if isinstance(cell, Mapping):
                classes = classes or sorted(cell)
                if cell.keys() != set(classes):
                    raise InputError(
                        f"Row {row}: {shown(cells.name)} names other classes than the rows before it. "
                        "Give the probability of every class in every row.",
                        kind="classes_differ",
                    )
                cell = [cell[name] for name in classes]
            rows.append(as_array(cell).astype(np.float64).ravel())
        except InputError:
            raise
        except (TypeError, ValueError, SyntaxError, RecursionError, OverflowError):
            raise _unreadable(cells, row, cell) from None
    lengths = np.zeros(len(cells), dtype=np.int64)
    lengths[filled] = list(map(len, rows))
    return _stacked(cells, lengths, np.concatenate(rows)), classes


def by_class(cell: Any) -> Any:
    """A dict by class for a dict, or for the [{"label": ..., "score": ...}] of a Hugging Face pipeline."""
    if isinstance(cell, Mapping):
        return {str(text(name)): value for name, value in cell.items()}
    listed = isinstance(cell, list | np.ndarray) and len(cell)
    if listed and all(isinstance(each, Mapping) and {"label", "score"} <= each.keys() for each in cell):
        return {str(text(each["label"])): each["score"] for each in cell}
    return cell


def _parsed(cell: str) -> Any:
    try:
        return json.loads(cell)
    except ValueError:
        # As pandas writes a dict to CSV. Only literals are read.
        return ast.literal_eval(cell[:1_000_000])


def _words(cells: pa.Array) -> pa.Array:
    bare = pc.replace_substring_regex(cells.cast(pa.large_string()), _WRAPPING, " ")
    for mark in ",;|":
        bare = pc.replace_substring(bare, mark, " ")
    bare = pc.utf8_trim_whitespace(bare)
    return pc.utf8_split_whitespace(pc.if_else(pc.equal(bare, ""), None, bare))


def _from_text(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """How many numbers each cell has, and all the numbers."""
    words = _words(pa.table({"cells": cells.astype(TEXT)})["cells"].combine_chunks())
    flat = words.flatten()
    try:
        flat = pc.if_else(pc.is_in(flat, pa.array(["null", "None"], flat.type)), None, flat)
        values = flat.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        plain = pc.match_substring_regex(flat, r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:nan|inf))$")
        at = pc.list_parent_indices(words)[max(0, pc.index(plain, False).as_py())].as_py()
        raise _unreadable(cells, cells.index[at], cells.iloc[at]) from None
    return pc.list_value_length(words).fill_null(0).to_numpy(), values


def _stacked(cells: pd.Series, lengths: np.ndarray, values: np.ndarray) -> np.ndarray:
    filled = lengths > 0
    width = max(1, int(lengths[filled.argmax()]))
    if (odd := filled & (lengths != width)).any():
        raise InputError(
            f"Row {cells.index[odd.argmax()]}: {shown(cells.name)} has {lengths[odd.argmax()]:,} numbers, "
            f"and the rows before it have {width:,}. Give the probability of every class in every row.",
            kind="lengths_differ",
        )
    if filled.all():
        return values.reshape(-1, width)
    matrix = np.full((len(cells), width), np.nan)
    matrix[filled] = values.reshape(-1, width)
    return matrix


def _unreadable(cells: pd.Series, row: object, cell: object) -> InputError:
    return InputError(
        f"Row {row}: {shown(cell)} in {shown(cells.name)} is not a list of probabilities. "
        "Write it in full, as [0.1, 0.9].",
        kind="not_a_list",
    )
