"""Answers as labellers give them, checked and matched to their rows."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._notes import Note, Severity
from harness._types import Ints
from harness.sheets._items import KEY, Items, spelt
from harness.sheets._match import CLOSED, UNKNOWN, Matched, compare, match, needs_column, typed_elsewhere
from harness.sheets._returned import Returned, read_returned
from harness.sheets._studio import TRUE_CLASS
from harness.sheets._values import CANNOT, DISPUTED, NO_LABEL, RIGHT, WRONG, label_value, label_values
from harness.trace._values import header_key, text

# How much stands behind an answer. A Label Studio project keeps every opinion that was ever given, so only the
# last two can end a disagreement: everyone there now agrees, or the answer was given by hand or to settle it.
ONE_OPINION, AGREED, FINAL = 1, 2, 3


@dataclass(frozen=True, eq=False)
class Answers:
    """One answer for each row that has any.

    Attributes:
        number: The row, as `Items` numbers it.
        value: RIGHT, WRONG, CANNOT or DISPUTED.
        row: Where the answer stands in the table that it came from.
        true_class: By number, for the rows where the labeller named it.
        weight: ONE_OPINION, AGREED or FINAL for each answer of a Label Studio export; None for any other table.
        keys: Those of all the tasks in an export, answered or not.
        closed: How many lines were about rows that are no longer among the items.
        others: The answered lines whose ids are unknown, with their `value`, if those were allowed.
        source: The file, if there was one.
    """

    number: Ints
    value: Ints
    row: pd.Index
    true_class: dict[int, str] = field(default_factory=dict)
    weight: Ints | None = None
    keys: frozenset[str] = frozenset()
    closed: int = 0
    others: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()
    source: str | None = None

    def place(self, at: int) -> str:
        """Where an answer stands, to open a message."""
        return f"{f'{self.source}: ' if self.source else ''}Row {self.row[at]}"


def read_answers(given: Any, items: Items, others: bool = False) -> Answers:
    """The answers in a table, a filled sheet or a Label Studio export.

    Args:
        others: Keep the lines whose ids are not among the items, in place of refusing them.
    """
    source = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    try:
        return replace(_answers(read_returned(given, items), items, others), source=source)
    except InputError as error:
        if source is not None and source not in str(error):
            error.args = (f"{source}: {error}",)
        raise


def _answers(returned: Returned, items: Items, others: bool) -> Answers:
    lines, class_column = returned.lines, _class_column(returned.lines, items)
    if [*lines.columns].count("success") != 1 and (class_column is None or "success" in lines):
        raise needs_column("success", lines)
    matched = match(returned, items)
    position = matched.position
    value, true_class = _values(returned, items, class_column)
    if not others:
        _refuse_unknown(lines, items, position == UNKNOWN, (value != NO_LABEL) | (true_class != ""))
    if not returned.export:
        _refuse_repeats(lines, items, position)
    marked_right = np.flatnonzero((position >= 0) & (value == RIGHT))
    notes = compare(returned, items, marked_right, position[marked_right])
    value, true_class = _judged(lines, items, position, value, true_class)
    notes += _strange_classes(true_class, items)
    if not returned.export:
        _refuse_stray(returned, items, position, value, class_column)
    strangers = (position == UNKNOWN) & (value != NO_LABEL)
    return replace(
        _one_a_row(returned, items, matched, value, true_class),
        keys=frozenset(map(str, lines[KEY].dropna()) if returned.export and KEY in lines else ()),
        closed=int(np.count_nonzero(position == CLOSED)),
        others=lines[strangers].assign(value=value[strangers]) if others else None,
        notes=tuple(notes),
    )


def _class_column(lines: pd.DataFrame, items: Items) -> Any:
    """The column with the true class. One that we sent out, already filled, is not the labeller's answer."""
    if items.predicted is None:
        return None
    for wanted in (TRUE_CLASS, "label"):
        for header in lines.columns[~lines.columns.duplicated(keep=False)]:
            sent = items.columns.get(header)
            if header_key(str(header)) == header_key(wanted) and (
                sent is None
                or items.frame[sent].isna().all()
                or (sent == header and "success" not in lines.columns)
            ):
                return header
    return None


def _values(returned: Returned, items: Items, class_column: Any) -> tuple[Ints, np.ndarray]:
    """Each line's verdict, and the class that it names. A class may also stand in `success`, in place of a verdict."""
    lines = returned.lines
    true_class = np.full(len(lines), "", dtype=object) if class_column is None else spelt(lines[class_column])
    gave_up = true_class == "?"
    true_class[gave_up] = ""
    cells = lines["success"] if "success" in lines else pd.Series(None, lines.index, dtype=object)
    if items.predicted is not None and not cells.dropna().isin([0, 1]).all():
        typed = spelt(cells)
        words = {word for word in set(typed) if label_value(word) is None}
        if words & {*items.classes}:
            _refuse_ambiguous(items, set(typed) - words - {"", "?"})
            # Label Studio's choices come from a list, and a word typed into a sheet may be a slip.
            named = np.isin(typed, list(words if returned.export else words & {*items.classes}))
            true_class, cells = np.where(named, typed, true_class), cells.mask(named)
    value = label_values(cells)
    return np.where(gave_up & (value == NO_LABEL), CANNOT, value).astype(np.int8), true_class


def _refuse_ambiguous(items: Items, verdicts: set[str]) -> None:
    if both := sorted(verdicts & {*items.classes}):
        raise InputError(
            f"The success column names classes, and {shown(both[0])} could be a class or a verdict. Put the classes "
            f"in a column called {TRUE_CLASS}. Nothing was recorded.",
            kind="class_or_verdict",
        )


def _judged(
    lines: pd.DataFrame, items: Items, position: Ints, value: Ints, true_class: np.ndarray
) -> tuple[Ints, np.ndarray]:
    """With a verdict for each line that only names a class. A class that goes against its verdict is dropped."""
    named = (true_class != "") & (position >= 0)
    if not named.any():
        return value, true_class
    predicted = np.full(len(lines), "", dtype=object)
    predicted[named] = spelt(items.frame[items.predicted].iloc[position[named]])
    implied = np.where(true_class == predicted, RIGHT, WRONG)
    if (clash := named & (value == RIGHT) & (implied == WRONG) & np.isin(true_class, items.classes)).any():
        at = int(clash.argmax())
        raise InputError(
            f"Row {lines.index[at]} is marked right, but its true class is {shown(true_class[at])} and the model "
            f"gave {shown(predicted[at])}. Correct one of the two. Nothing was recorded.",
            kind="class_against_verdict",
        )
    alone = named & (value == NO_LABEL)
    if alone.sum() >= 20 and not np.isin(true_class[alone], items.classes).any():
        at = int(alone.argmax())
        raise InputError(
            f"No true class is one that the model predicts: row {lines.index[at]} has {shown(true_class[at])}, and "
            f"the model gave {shown(predicted[at])}. Write them as the model does. Nothing was recorded.",
            kind="unknown_classes",
        )
    value = np.where(alone, implied, value).astype(np.int8)
    return value, np.where(named & (value == implied), true_class, "")


def _strange_classes(true_class: np.ndarray, items: Items) -> list[Note]:
    if not (named := set(true_class) - {""}) or not (strange := sorted(named - {*items.classes})):
        return []
    words = (
        f"The model never predicts {', '.join(map(shown, strange[:5]))}, so rows of that true class count as errors. "
        "If it is a slip of the pen, correct the label."
    )
    return [Note("unknown_class", words, severity=Severity.WARNING)]


def _refuse_unknown(lines: pd.DataFrame, items: Items, unknown: np.ndarray, answered: np.ndarray) -> None:
    ids = lines["id"] if "id" in lines else pd.Series(None, lines.index, dtype=object)
    for at in np.flatnonzero(unknown):
        if answered[at] or text(ids.iloc[at]) is not None:
            what = (
                f"the id {shown(ids.iloc[at])}" if "id" in lines else f"this line has no {KEY}, and its input"
            )
            where = "in the pool" if items.kind == "campaign" else f"one that this {items.kind} asked for"
            raise InputError(
                f"Row {lines.index[at]}: {what} is not {where}. Correct it. Nothing was recorded.",
                kind="unknown_id",
            )


def _refuse_repeats(lines: pd.DataFrame, items: Items, position: Ints) -> None:
    if (again := pd.Index(position).duplicated() & (position >= 0)).any():
        at = int(again.argmax())
        raise InputError(
            f"Row {lines.index[at]}: the id {shown(items.ids[int(position[at])].as_py())} repeats row "
            f"{lines.index[np.argmax(position == position[at])]}. Keep one. Nothing was recorded.",
            kind="repeated_id",
        )


def _refuse_stray(returned: Returned, items: Items, position: Ints, value: Ints, class_column: Any) -> None:
    """A sheet whose answers went into a column of the labeller's own would otherwise read as an empty one."""
    blank = np.flatnonzero((position >= 0) & (value == NO_LABEL))
    if KEY not in returned.lines or not blank.size:
        return
    for cells in typed_elsewhere(returned, items, blank, position[blank]):
        words = set(spelt(cells)[:100])
        verdicts = all(label_value(word) is not None for word in words)
        if cells.name != class_column and (
            verdicts or words <= {*items.classes} or (value == NO_LABEL).all()
        ):
            into = (
                "success"
                if verdicts or items.predicted is None
                else f"success, or call the column {TRUE_CLASS}"
            )
            raise InputError(
                f"Row {cells.index[0]} has nothing in success, and {shown(cells.iloc[0])} in {shown(cells.name)}. If "
                f"those are the answers, move them into {into}. If not, fill in success or delete that column. "
                "Nothing was recorded.",
                kind="answers_elsewhere",
            )


def _one_a_row(
    returned: Returned, items: Items, matched: Matched, value: Ints, true_class: np.ndarray
) -> Answers:
    """Answers that agree count once, an answer wins over a skip, and one given to settle wins over the rest."""
    filled = np.flatnonzero((matched.position >= 0) & (value != NO_LABEL))
    number, weight = items.numbers_at(matched.position[filled]), None
    if returned.export:
        lines_of: dict[int, list[int]] = {}
        for each, at in zip(number.tolist(), filled.tolist(), strict=True):
            lines_of.setdefault(each, []).append(at)
        value, true_class, first, weights = value.copy(), true_class.copy(), [], []
        for own in lines_of.values():
            own = [at for at in own if matched.settling[at]] or own
            own = [at for at in own if value[at] != CANNOT] or own
            verdicts, classes = set(value[own].tolist()), set(true_class[own]) - {""}
            value[own[0]] = verdicts.pop() if len(verdicts) == 1 else DISPUTED
            true_class[own[0]] = classes.pop() if len(classes) == 1 and value[own[0]] != DISPUTED else ""
            first.append(own[0])
            weights.append(FINAL if matched.settling[own[0]] else AGREED if len(own) > 1 else ONE_OPINION)
        number, filled, weight = (np.array(each, dtype=np.int64) for each in (list(lines_of), first, weights))
    classes_of = {each: name for each, name in zip(number.tolist(), true_class[filled], strict=True) if name}
    return Answers(number, value[filled], returned.lines.index[filled], classes_of, weight)
