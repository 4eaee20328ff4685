"""Where later rows have a certificate's class probabilities, and the signals of a single request."""

from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, first_few, shown
from harness._keys import Key
from harness._types import Floats
from harness.tables._lists import by_class, holds_lists, unpacked
from harness.tables._names import spare
from harness.tables._spec import NAMES
from harness.trace._arrays import as_matrix
from harness.trace._classes import positions
from harness.trace._probabilities import SIGNALS, Recipe, signals_of
from harness.trace._values import header_key, number, text

# Probabilities that add up to 1 within this much leave nothing for a blank.
NOTHING_LEFT = 0.02


def recalled_headers(headers: Sequence[Any], recipe: Recipe) -> list[Any]:
    """The columns of later rows that hold a certificate's probabilities, in its order; or none."""
    by_key = {header_key(str(header)): header for header in headers} | {str(h): h for h in headers}
    # A frame made from an array has its positions for headers.
    numbered = [str(at) for at in range(len(headers))] if list(headers) == list(range(len(headers))) else []
    for wanted in (recipe.columns, recipe.classes, ["probabilities"], numbered):
        names = [spare(name) if name in NAMES and spare(name) in by_key else name for name in wanted]
        found = [by_key.get(name, by_key.get(header_key(name))) for name in names]
        if found and None not in found:
            return found
    return []


def in_order(recipe: Recipe, columns: Sequence[str], names: Sequence[str], width: int) -> slice | list[int]:
    """Where each of the certificate's classes is among `width` probabilities, which may have `names`."""
    if max(2, width) != len(recipe.classes):
        have = "one probability" if width == 1 else f"{width:,} probabilities"
        raise InputError(
            f"The certificate was made for {len(recipe.classes):,} classes, and these rows have {have} each. "
            "Give a row for each example and a column for each class.",
            kind="other_classes",
        )
    for own, kept in ((columns, recipe.columns), (names, recipe.classes)):
        if width > 1 and len(own) == width and set(own) == set(kept):
            position = {name: at for at, name in enumerate(own)}
            return [position[name] for name in kept]
    if not names:
        return slice(None)
    if all(name.isdecimal() for name in names):
        return sorted(range(width), key=lambda at: int(names[at]))
    folded = {name.casefold(): at for at, name in enumerate(names)}
    if len(folded) == width and folded.keys() == {name.casefold() for name in recipe.classes}:
        return [folded[name.casefold()] for name in recipe.classes]
    if recipe.declared and not set(names) & set(recipe.classes):
        return slice(None)
    raise InputError(
        f"These rows name other classes than the certificate's, such as {shown(names[0])}. {name_classes()}",
        kind="other_classes",
    )


def blanks_as_zero(matrix: np.ndarray) -> np.ndarray:
    """0 for each blank in a row whose other probabilities add up to 1. `matrix` itself if there is none."""
    if matrix.dtype.kind != "f" or matrix.shape[1] < 2 or not (blank := np.isnan(matrix)).any():
        return matrix
    total = np.where(blank, 0, np.ascontiguousarray(matrix, dtype=np.float64)).sum(axis=1)
    blank &= (np.abs(total - 1) <= NOTHING_LEFT)[:, None]
    return np.where(blank, 0, matrix) if blank.any() else matrix


def name_classes() -> str:
    return f"Name the classes in the order of the probabilities, with {Key('domain.classes', ['A', 'B'])}."


def lacking(recipe: Recipe) -> InputError:
    wanted = recipe.columns or recipe.classes
    some = first_few([*map(shown, wanted)], 8)
    return InputError(
        f"The certificate was made from the probabilities in {some}, and these rows do not have them all. "
        f"Add them, or name their columns with {Key('domain.probabilities')}.",
        kind="no_probabilities",
    )


def no_prediction() -> InputError:
    return InputError(
        "The certificate is for a prediction column that does not follow from the probabilities, and these "
        f"rows have none. Add it, or name it with {Key('domain.prediction', 'HEADER')}.",
        kind="no_prediction",
    )


class OneRow:
    """`signals_of` for one request, to the last bit, without the cost of preparing for many."""

    def __init__(self, recipe: Recipe, signals: Collection[str], blanks: bool) -> None:
        from scipy.special import entr

        self._recipe, self._signals, self._blanks, self._entr = recipe, signals, blanks, entr
        self._position = {name: at for at, name in enumerate(recipe.classes)}
        # Takes a dict's values in the order of the classes, if its keys are their names.
        self._by_name: Callable[[Any], Any] = itemgetter(*recipe.classes)

    def add_signals(self, row: dict[Any, Any], cells: Any) -> None:
        """Give `row` the prediction and the signals of the probabilities in `cells`."""
        recipe, prediction, chosen = self._recipe, None, -1
        own = recipe.prediction != "largest" and "prediction" in row
        if own:
            prediction = text(row["prediction"])
            if prediction is not None and recipe.prediction != "unnamed":
                chosen = self._position.get(prediction, -1)
                chosen = chosen if chosen >= 0 else positions([prediction], recipe.classes)[0]
        elif recipe.prediction in ("own", "unnamed"):
            raise no_prediction()
        values = self._values(cells)
        likeliest, *signals = self._usual(values, chosen) or self._any(values, chosen)
        at = chosen if own else likeliest
        row["prediction"] = recipe.classes[at] if at >= 0 else prediction
        for name, value in zip(SIGNALS, signals, strict=True):
            if name in self._signals:
                row[name] = value

    def _values(self, cells: Any) -> Floats:
        """A new array with a number for each class, or one for the second of two."""
        width = len(self._recipe.classes)
        try:
            if type(cells) is dict and len(cells) == width:
                cells = self._by_name(cells)
            if type(cells) is np.ndarray and cells.shape == (width,) and cells.dtype.kind == "f":
                return cells.astype(np.float64)
            if type(cells) in (list, tuple) and len(cells) == width:
                return np.fromiter(cells, np.float64, width)
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        names: list[str] = []
        cells = by_class(cells)
        if isinstance(cells, str | Mapping) and holds_lists(
            column := pd.Series([cells], name="probabilities")
        ):
            matrix, names = unpacked(column)
        elif isinstance(cells, list | tuple) and all(np.ndim(cell) == 0 for cell in cells):
            matrix = np.array([list(map(number, cells)) or [np.nan]])
        else:
            matrix = as_matrix([cells]).reshape(1, -1) if np.ndim(cells) else np.array([[number(cells)]])
        if np.isnan(matrix).all():
            return np.full(width, np.nan)
        return matrix[0, in_order(self._recipe, (), names, matrix.shape[1])].astype(np.float64)

    def _usual(self, values: Floats, chosen: int) -> tuple[int, float, float, float] | None:
        """The likeliest class and the signals; None for a row that has anything to be checked or mended."""
        if len(values) == 1:
            values = np.array([0.0 if self._recipe.logits else 1 - values[0], values[0]])
        top = values.item(values.argmax())
        if self._recipe.logits:
            if not -np.inf < top < np.inf:
                return None
            values = np.exp(values - top)
            values /= np.add.reduce(values)
        elif not (top <= 1 and values.item(values.argmin()) >= 0 and abs(np.add.reduce(values) - 1) < 0.01):
            return None
        likeliest = int(values.argmax())
        taken = chosen if chosen >= 0 else likeliest
        confidence, entropy = values.item(taken), float(np.add.reduce(self._entr(values)))
        values[taken] = 0
        return likeliest, confidence, confidence - values.item(values.argmax()), entropy

    def _any(self, values: Floats, chosen: int) -> tuple[int, float, float, float]:
        logits = self._recipe.logits
        matrix = blanks_as_zero(values[None]) if self._blanks and not logits else values[None]
        likeliest, signals = signals_of(matrix, logits, gaps=True, chosen=np.array([chosen]))
        confidence, margin, entropy = (signals[name].item() for name in SIGNALS)
        return likeliest.item(), confidence, margin, entropy
