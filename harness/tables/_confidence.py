"""Confidences as people write them: fractions, percentages and words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import Key
from harness._notes import Note
from harness._types import Bools, Floats
from harness.tables._numbers import hundredths, parse_numbers
from harness.tables._spec import Say
from harness.trace._values import number, numbers, texts

# Only the order matters to a threshold. The table is fixed, so that no row is read by the rows beside it.
CONFIDENCE_WORDS = {
    "very low": 0.1,
    "low": 0.3,
    "medium": 0.5,
    "moderate": 0.5,
    "high": 0.7,
    "very high": 0.9,
}
# A confidence above this is no fraction. Probabilities summed in single precision can pass 1 by a little.
ONE = 1 + 1e-4
_STEP = 1_000_000


def word_rank(cell: str) -> float:
    """The number for a word, whatever its case and whichever of space, `_` and `-` it has; else NaN."""
    return CONFIDENCE_WORDS.get(" ".join(cell.lower().replace("_", " ").replace("-", " ").split()), np.nan)


def one_confidence(cell: str, scale: str, words: bool) -> float:
    """A request's confidence that came as text, for a certificate whose rows had this `scale`."""
    if words and not np.isnan(rank := word_rank(cell)):
        return rank
    if "%" not in cell and "," not in cell:
        return number(cell)
    parsed = parse_numbers(pa.array([cell]), None, commas_seen=False)
    # A gate that was made from percentages takes a number above 1 for one, and is sure of nothing else.
    if parsed.percent is not None and scale == "percent" and parsed.values[0] * 100 > ONE:
        return round(parsed.values.item() * 100, 12)
    return float(parsed.values.item())


def in_words(cells: pd.Series) -> bool:
    """Whether a column has some of the words, and no numbers."""
    if cells.dtype.kind in "biuf":
        return False
    names = texts(cells)[1]
    return not np.isfinite(numbers(cells)).any() and any(word_rank(name) > 0 for name in names)


def ranks(cells: pd.Series) -> pd.Series:
    """`cells` with each word as its number."""
    if cells.dtype.kind in "biuf":
        return cells
    codes, names = texts(cells)
    values = np.array([*map(word_rank, names), np.nan])[codes]
    return _beside_unread(cells, values, np.isnan(values) & (codes >= 0))


def from_text(cells: pd.Series, decimal: str) -> tuple[pd.Series, np.ndarray]:
    """A column of text in memory, read as a file's would be, and the positions that had a percent sign."""
    codes, names = texts(cells)
    parsed = parse_numbers(
        pa.array(names, pa.string()), None if decimal == "auto" else decimal, commas_seen=False
    )
    unread, signed = (
        np.append(np.zeros(len(names), bool) if mask is None else mask, False)[codes]
        for mask in (parsed.unread, parsed.percent)
    )
    return _beside_unread(cells, np.append(parsed.values, np.nan)[codes], unread), np.flatnonzero(signed)


def _beside_unread(cells: pd.Series, values: Floats, unread: Bools) -> pd.Series:
    """Cells that are no numbers stay as they are, for a message to name."""
    mixed = np.where(unread, cells.to_numpy(object), values) if unread.any() else values
    return pd.Series(mixed, index=cells.index, dtype=mixed.dtype)


@dataclass(frozen=True)
class Confidences:
    """A column of confidences. `signed` holds the positions that had a percent sign, and are fractions by now."""

    cells: pd.Series
    signed: np.ndarray
    header: str
    source: StrPath

    def as_fractions(self, scale: str, say: Say, *, guess: bool, later: bool) -> pd.Series:
        """The cells with bare percentages divided by 100; the very same cells if there are none.

        Args:
            guess: Whether the values alone may show that they are percentages.
            later: The rows are for a gate, so a value that could be either is never read by its neighbours.
        """
        marked = "%" in self.header or (later and len(self.signed) > 0)
        if scale == "as_is" or not (scale == "percent" or guess or marked):
            return self.cells
        values = numbers(self.cells)
        if scale == "auto" and not marked and not (values > ONE).any():
            return self.cells
        bare = np.isfinite(values)
        bare[self.signed] = False
        if not bare.any() or (scale == "auto" and not self._are_percentages(values, bare, say, later)):
            return self.cells
        if (outside := bare & ((values < 0) | (values > 100))).any():
            raise self._refusal(
                values, outside, "which is not a percentage from 0 to 100. Correct it, or set"
            )
        # By way of its own type's text, so that a single-precision 57.7 is 0.577 too.
        exact = self.cells.to_numpy() if self.cells.dtype == np.float32 else values
        scaled = values.copy()
        for start in range(0, len(values), _STEP):
            at = start + np.flatnonzero(bare[start : start + _STEP])
            scaled[at] = hundredths(pa.array(exact[at]).cast(pa.string()))
        return _beside_unread(self.cells, scaled, np.isnan(values) & self.cells.notna().to_numpy())

    def _are_percentages(self, values: Floats, bare: Bools, say: Say, later: bool) -> bool:
        above, positive = bare & (values > ONE), bare & (values > 0)
        headed = "%" in self.header and not len(self.signed)
        beside_signs = later and len(self.signed) > 0
        # Logits and log-probabilities are plainly not percentages.
        if not (above.any() or headed or beside_signs) or (bare & (values < 0)).any():
            return False
        # A few values above 1 are typing errors or mixed scales; none above 10 may be a rating scale.
        clear = above.sum() >= 0.9 * positive.sum() and (headed or beside_signs or (values[bare] > 10).any())
        doubts = [bare & (values > 100), positive & ~above & (later and not headed)]
        for doubt in doubts if clear else [doubts[0], above, bare]:
            if doubt.any():
                raise self._refusal(
                    values,
                    doubt,
                    "and the column is neither clearly fractions nor clearly percentages. Correct or delete "
                    f"the row, or set {Key('domain.confidence_scale', 'percent')}, or",
                )
        said = f"{shown(self.header)} was read as percentages and divided by 100. Set "
        say(Note("percentages", said, Key("domain.confidence_scale", "as_is"), " if it is not."))
        return True

    def _refusal(self, values: Floats, rows: Bools, words: str) -> InputError:
        at = rows.argmax()
        return InputError(
            f"{self.source}, row {self.cells.index[at]}: the confidence is {values[at]:g}, {words} "
            f"{Key('domain.confidence_scale', 'as_is')} for any other scale.",
            kind="confidence_scale",
        )
