"""Labels on hand: rows that were sampled at random and labelled before the campaign began."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._pandas import TEXT
from harness._types import Ints
from harness.sheets._answers import read_answers
from harness.sheets._items import KEY, OUTPUT_KEY, Items, spelt
from harness.sheets._returned import read_returned
from harness.sheets._values import NO_LABEL, RIGHT, label_values
from harness.tables._sources import as_traffic
from harness.trace._columns import column, unfinished_column
from harness.trace._identity import Marks, find_ids, paired, refuse_repeated_ids, value_marks
from harness.trace._leaks import label_in_disguise
from harness.trace._nested import with_nested
from harness.trace._probabilities import Recipe
from harness.trace._rows import Rows
from harness.trace._sampling import CHOSEN, DOUBT, SURE, unlike
from harness.trace._values import as_text, header_key, numbers, texts

_TELL = Key("task.labels", "FILE", "tell()")


def split_off(items: Items, given: Any, sampled: str) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """The pool without the rows that are on hand, those rows with their `success`, and notes on them."""
    pool, signals = items.frame, list(items.signals)
    labelled = _read(items, given)
    values = label_values(column(labelled, "success"))
    if (values == NO_LABEL).any() or not values.size:
        raise _blank(f"Row {labelled.index[values.argmin()]}" if values.size else "The table")
    repeats = "cluster" in labelled and labelled["cluster"].astype(TEXT).duplicated().any()
    if ("cluster" in pool or repeats) and sampled != "rows":
        raise InputError(
            "Labels on hand cannot be used with clusters, since a cluster must count through a row drawn without "
            "regard to its label. Leave them out. Only if every row, of the pool and of these, was sampled from "
            f"the traffic one by one, say {Key('sampled', 'rows')}.",
            kind="on_hand_clusters",
        )
    notes = list(label_in_disguise(labelled, (values == RIGHT).astype(float), signals))
    if "id" in labelled:
        refuse_repeated_ids(column(labelled, "id"))
        position = find_ids(items.ids, labelled["id"])
    else:
        position = _same_rows(items, labelled, notes)
    compared = [name for name in items.outputs if name in labelled]
    if (
        first_difference(labelled[position >= 0], pool.iloc[position[position >= 0]], signals, compared)
        is not None
    ):
        raise InputError(
            f"The labels on hand share ids with the pool, such as {shown(pool['id'].iloc[position.max()])}, but not "
            "their groups, outputs and signals. A label of another model's output cannot be used. If they are other "
            "outputs of this model, give them ids that are not in the pool.",
            kind="other_outputs",
        )
    # Their ids, inputs and outputs are kept for the campaign of a later model.
    more = [name for name in ("id", *items.inputs, *items.outputs) if name in labelled and name != "group"]
    on_hand = _described(labelled, signals).assign(**{str(name): labelled[name].to_numpy() for name in more})
    for name in ("parent", unfinished_column(items.provenance)):
        if name in pool and (name in labelled or name == "parent"):
            on_hand[name] = as_text(column(labelled, name)).to_numpy()
    return pool.iloc[np.setdiff1d(np.arange(len(pool)), position)], on_hand.assign(success=values), notes


def check_random(rows: Rows, pool_size: int) -> list[Note]:
    """Refuse labels on hand that are plainly no random sample. They are the rows after the first `pool_size`."""
    found = unlike(rows, np.arange(len(rows)) >= pool_size, doubts=True)
    if found is None:
        return []
    if found.chance < SURE:
        raise _not_random(f"differ from the pool in {found.what}")
    words = (
        f"Few of the labels on hand have a low confidence: a random sample is as short of those less than once in "
        f"{1 / DOUBT:,.0f} times. If hard rows were left out, the certificate is void."
    )
    return [Note("maybe_not_random", words, severity=Severity.WARNING)]


def _not_random(why: str) -> InputError:
    return InputError(
        f"The labels on hand {why}, so they are not a random sample of the traffic. Start without them. Labels of "
        f"the pool's own rows are safe however they were chosen, if they are then given to {_TELL}.",
        kind="not_random",
    )


def _blank(where: str) -> InputError:
    return InputError(
        f"{where} of the labels on hand has no outcome. Give every row that was drawn for labelling, and write ? "
        "where one was left blank: it counts as a failure. Leaving out the hard rows would flatter the model.",
        kind="missing_outcome",
    )


def _read(items: Items, given: Any) -> pd.DataFrame:
    """The labelled rows in the pool's form. A table that has only their ids is read as a round's answers are."""
    lines = pd.DataFrame()
    # It may be a Trace, or a file that can be read only with the keys that the pool was read with.
    with suppress(InputError):
        lines = read_returned(given, items).lines
    if CHOSEN in lines.attrs or {KEY, OUTPUT_KEY, "cannot_label"} & ({*lines} - {*items.frame}):
        raise _not_random("were chosen by a campaign")
    recipe, scored = Recipe.of(items.provenance), items.signals or ["group", "prediction"]
    headers = [*scored, *(header for header, name in items.columns.items() if name in scored)]
    headers += [*(recipe.columns or recipe.classes), "probabilities"] if recipe else []
    described = {header_key(str(x).partition(".")[0]) for x in headers} & {
        header_key(str(x).partition(".")[0]) for x in lines
    }
    if "id" not in lines or described:
        return with_nested(as_traffic(given, items.provenance).frame, items.signals)
    answers = read_answers(given, items)
    if answers.number.size < len(lines) and answers.weight is None:
        raise _blank(f"Row {next(iter(lines.index.difference(answers.row)), lines.index[0])}")
    words = np.array(["0", "1", "?", "?"])[answers.value]
    return items.frame.iloc[answers.number].assign(success=words)


def _same_rows(items: Items, labelled: pd.DataFrame, notes: list[Note]) -> Ints:
    """Where rows with no id are in the pool, or -1: by their index labels, or else by their values.

    A row that stayed in the pool could be asked for, and would count twice.
    """
    pool, signals = items.frame, list(items.signals)
    inputs = [name for name in items.inputs if name in labelled]
    if pool.index.is_unique and labelled.index.is_unique:
        position = pool.index.get_indexer(labelled.index)
        if position.min() >= 0 and first_difference(labelled, pool.iloc[position], signals, inputs) is None:
            return position
    own, other = (_marks(frame, signals, inputs) for frame in (pool, labelled))
    position = paired(own, other)
    unsure = np.isin(other, np.delete(own, position[position >= 0]))
    if unsure.any():
        problem = (
            f"Row {labelled.index[unsure.argmax()]} of the labels on hand has no id, and looks like several rows "
            "of the pool. If it is one of them, it could count twice. Give the labelled rows their ids in the pool "
            "or, if they are other rows, ids that are not in it."
        )
        if position.min() >= 0:
            raise InputError(problem, kind="could_count_twice")
        notes.append(Note("could_count_twice", problem, severity=Severity.WARNING))
    return np.where(unsure, -1, position)


def _marks(frame: pd.DataFrame, signals: list[str], inputs: list[str]) -> Marks:
    group, names = texts(column(frame, "group"))
    marks = value_marks(names, group, (numbers(column(frame, name)) for name in signals))
    for name in inputs:
        marks = marks * np.uint64(31) + pd.util.hash_array(spelt(frame[name]))
    return marks


def _described(frame: pd.DataFrame, signals: list[str]) -> pd.DataFrame:
    columns = {name: numbers(column(frame, name)) for name in signals}
    return pd.DataFrame({"group": as_text(column(frame, "group")).to_numpy(), **columns})


def first_difference(
    one: pd.DataFrame, other: pd.DataFrame, signals: list[str], words: list[str]
) -> int | None:
    """The first row whose group, signals or columns of `words` differ by more than a change of file format does."""
    first, second = _described(one, signals), _described(other, signals)
    differs = (first["group"] != second["group"]).to_numpy()
    for name in signals:
        differs = differs | ~np.isclose(first[name], second[name], rtol=1e-6, atol=1e-9, equal_nan=True)
    for name in words:
        differs = differs | (spelt(one[name]) != spelt(other[name]))
    return int(differs.argmax()) if differs.any() else None
