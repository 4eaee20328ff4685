"""Which row each returned line is about, and whether the line still shows that row."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._pandas import TEXT
from harness._types import Bools, Ints
from harness.sheets._cells import same_cell
from harness.sheets._items import KEY, OUTPUT_KEY, Items
from harness.sheets._returned import Returned
from harness.trace._identity import find_ids
from harness.trace._values import as_text, header_key, number, text

UNKNOWN, CLOSED = -1, -2


@dataclass(frozen=True, eq=False)
class Matched:
    """Which row each line of a returned file is about.

    Attributes:
        position: Each line's place among the items. CLOSED if it was one of them and no longer is, or else UNKNOWN.
        settling: Whether the line went out to settle a disagreement.
    """

    position: Ints
    settling: Bools


def match(returned: Returned, items: Items) -> Matched:
    """By its key, where a line has one, and else by its id."""
    lines = returned.lines
    position, settling = np.full(len(lines), UNKNOWN), np.zeros(len(lines), dtype=bool)
    keys = list(map(text, lines[KEY].tolist())) if KEY in lines else []
    keyed = [at for at, key in enumerate(keys) if key is not None]
    if len(keyed) < len(lines):
        position = _without_keys(returned, items) if "id" in lines or not keyed else position
    if keyed:
        read = [_read_key(str(keys[at]), lines.index[at], items) for at in keyed]
        found = items.positions_of([number for number, _ in read])
        position[keyed], settling[keyed] = np.where(found < 0, CLOSED, found), [again for _, again in read]
        if "id" in lines and not returned.export:
            _check_ids(returned, items, np.array(keyed)[found >= 0], found[found >= 0])
    if OUTPUT_KEY in lines and OUTPUT_KEY not in items.frame:
        _check_outputs(lines[OUTPUT_KEY][position >= 0], items, position[position >= 0])
    return Matched(position, settling)


def _check_outputs(keys: pd.Series, items: Items, position: Ints) -> None:
    for (row, key), own in zip(keys.items(), items.output_keys(position), strict=True):
        if text(key) not in (None, own):
            raise InputError(
                f"Row {row}: by its {OUTPUT_KEY}, this label is about another model's output.{_carrying(items)} "
                "Nothing was recorded.",
                kind="other_outputs",
            )


def _read_key(key: str, row: object, items: Items) -> tuple[int, bool]:
    if (read := items.read_key(key)) is None:
        raise InputError(
            f"Row {row}: {KEY} is {shown(key)}, which is not from this {items.kind}. A label is about one output "
            f"of one model, so give a file that this {items.kind} wrote.{_carrying(items)} Nothing was recorded.",
            kind="foreign_sheet",
        )
    return read


def _carrying(items: Items) -> str:
    if items.kind != "campaign":
        return ""
    how = Key("task.previous", "FOLDER", "Campaign(pool, previous=old)")
    return f" To keep those of an earlier model's labels that still hold, start its successor's campaign with {how}."


def _without_keys(returned: Returned, items: Items) -> Ints:
    """A Label Studio project that was filled from elsewhere has ids of its own, but shows the same input."""
    lines = returned.lines
    shared = [header for header, name in items.columns.items() if name in items.inputs and header in lines]
    by_id = find_ids(items.ids, lines["id"]) if [*lines.columns].count("id") == 1 else None
    if returned.export and shared and (by_id is None or "annotation_id" in lines):
        own = items.frame[[items.columns[header] for header in shared]].reset_index(drop=True)
        ours, theirs = (
            pd.util.hash_pandas_object(rows.astype(TEXT), index=False) for rows in (own, lines[shared])
        )
        single = ours.drop_duplicates(keep=False)
        by_input = np.append(single.index, UNKNOWN)[pd.Index(single).get_indexer(theirs)]
        return by_input if by_id is None else np.where(by_input >= 0, by_input, by_id)
    if by_id is None:
        raise needs_column("id", lines)
    return by_id


def needs_column(name: str, lines: pd.DataFrame) -> InputError:
    return InputError(
        f"The labels need one column {shown(name)}; they have {', '.join(map(shown, lines.columns[:20]))}. "
        "Give the rows that were asked for, with success as 1 or 0.",
        kind="missing_column",
    )


def _check_ids(returned: Returned, items: Items, line: Ints, position: Ints) -> None:
    pairs = zip(items.ids.take(position).to_pylist(), returned.lines["id"].iloc[line].items(), strict=True)
    for sent, (row, back) in pairs:
        # An id's own spelling does not matter, since the key has found the row.
        spoilt = str(back).casefold() == sent.casefold() or not (returned.legible or str(back).isascii())
        if not (spoilt or same_cell(sent, back)):
            raise InputError(
                f"Row {row}: the id {shown(back)} does not go with this {KEY}, which is that of {shown(sent)}. "
                "If only some columns were sorted, undo that. If the spreadsheet rewrote the ids, delete the id "
                "column. Nothing was recorded.",
                kind="id_and_key_differ",
            )


def compare(returned: Returned, items: Items, line: Ints, position: Ints) -> list[Note]:
    """Refuse these lines, which are marked right, if one shows another output than the model gave.

    A labeller who mends an output and then marks it right has judged their own work. Where no column is declared
    as the prediction, any column of text could be the output.
    """
    notes = []
    vital = {*items.outputs, *([] if items.predicted else items.inputs), "group", *items.signals}
    for header, names in _shown_again(returned.lines, items):
        back = returned.lines[header].iloc[line]
        sent = [items.frame[name].iloc[position] for name in names]
        at = _first_change(sent, back, returned, names[0] in items.outputs, names[0] in items.signals)
        if at is None:
            continue
        change = (
            f"Row {back.index[at]} is marked right, but its {shown(header)} is {shown(back.iloc[at])} where this "
            f"{items.kind} has {shown(sent[0].iloc[at])}."
        )
        if names[0] in items.signals:
            raise InputError(
                f"{change} So these labels are about another model's outputs, or other rows.{_carrying(items)} "
                "Nothing was recorded.",
                kind="other_outputs",
            )
        # A CSV export's `id` may be Label Studio's own, and then only the input shows that the row is another.
        if names[0] in vital or (returned.export and KEY not in returned.lines):
            raise InputError(
                f"{change} The question is whether the model's own output was right. Mark every row 0 in which "
                "that output was mended, and undo any other change. Labels of another model's outputs do not count "
                f"here.{_carrying(items)} Nothing was recorded.",
                kind="other_outputs",
            )
        advice = "If a labeller mended the model's output there, correct the label to 0."
        notes.append(Note("cell_changed", f"{change} {advice}", severity=Severity.WARNING))
    return notes


def _shown_again(lines: pd.DataFrame, items: Items) -> Iterator[tuple[Any, list[Any]]]:
    """Each returned header that is ours, with the columns that it may show: the sheet's, or that of `ask`."""
    watched = {*items.inputs, *items.outputs, "group", *items.signals}
    by_key = {header_key(str(header)): name for header, name in items.columns.items()}
    for header in lines.columns[~lines.columns.duplicated(keep=False)]:
        names = [items.columns.get(header, by_key.get(header_key(str(header)))), header]
        names = [name for name in dict.fromkeys(names) if name in items.frame.columns]
        if watched.intersection(names):
            yield header, sorted(names, key=lambda name: name not in watched)


def _first_change(
    sent: list[pd.Series], back: pd.Series, returned: Returned, output: bool, signal: bool
) -> int | None:
    if any(column.array.equals(back.array) for column in sent):
        return None
    for at, (cell, *forms) in enumerate(zip(back.tolist(), *(x.tolist() for x in sent), strict=True)):
        if not output and (text(forms[0]) is None or not (returned.legible or str(cell).isascii())):
            continue
        if signal:
            # The user's own file may have the signal in words or as a percentage.
            if math.isnan(number(str(cell).replace(",", "."))):
                continue
            forms.append(100 * number(forms[0]))
        if not any(same_cell(form, cell) for form in forms):
            return at
    return None


def typed_elsewhere(returned: Returned, items: Items, line: Ints, position: Ints) -> Iterator[pd.Series]:
    """The cells of these lines that were typed into a column which went out empty, or not at all."""
    lines = returned.lines
    for header in lines.columns[~lines.columns.duplicated(keep=False)].drop(KEY, errors="ignore"):
        name = items.columns.get(header, header)
        cells = lines[header].iloc[line]
        if name in items.frame.columns:
            cells = cells[as_text(items.frame[name].iloc[position].astype(TEXT)).isna().to_numpy()]
        if len(cells := cells[as_text(cells.astype(TEXT)).notna().to_numpy()]):
            yield cells
