"""Matching a table's labels to the model's classes. It goes by name, never by position."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

import pandas as pd

from harness.plugin import TEXT, InputError, Note, shown
from harness_plugins.classifier._head import Head, listed


def true_classes(
    labels: pd.Series, declared: Sequence[str], head: Head, unknown_labels: str, note: Callable[[Note], None]
) -> pd.Series:
    """Each row's label as the model spells it. A label that it lacks stays as it is; an empty one is missing.

    Args:
        declared: The classes that the data set itself lists, in its order.
    """
    labels = labels.astype(TEXT).str.strip()
    labels = labels.mask(labels == "")
    found = sorted(labels.dropna().unique())
    matched = _matches(found, head)
    strays = [label for label in found if label not in matched]
    if strays and (unknown_labels == "refuse" or not matched):
        if several := next((label for label in strays if _lists_classes(label, head)), None):
            raise InputError(
                f"The label {shown(several)} is a list. If an item can have several labels or none, set "
                "domain.multi_label=true. Otherwise give one class a row.",
                kind="several_labels",
            )
        row = labels.index[labels == strays[0]][0]
        raise InputError(
            f"The labels do not match the model's: row {row} has {shown(strays[0])}, which it never predicts. "
            f"The data has {listed([*strays, *matched])}. The model has {listed(head.classes)}. "
            + _fix(declared, head, bool(matched)),
            kind="labels_differ",
        )
    if respelt := [label for label, name in matched.items() if label != name]:
        text = f"Labels such as {shown(respelt[0])} were read as the model's {shown(matched[respelt[0]])}."
        note(Note("labels_respelt", text))
    if strays:
        text = (
            f"{labels.isin(strays).sum():,} rows count as errors, since the model lacks {listed(strays, 5)}."
        )
        note(Note("unknown_labels", text))
    return labels.map(lambda label: matched.get(label, label), na_action="ignore")


def _lists_classes(label: str, head: Head) -> bool:
    parts = {part.strip() for part in re.split("[,;|]", label)}
    return (label[0], label[-1]) == ("[", "]") or parts <= set(head.outputs)


def _matches(labels: Sequence[str], head: Head) -> dict[str, str]:
    """An exact match, or else the one class that differs only in case or in how a number is written."""
    keys = {name: _key(name) for name in head.classes}
    counts = Counter(keys.values())
    near = {key: name for name, key in keys.items() if counts[key] == 1}
    if head.unnamed:
        near |= {str(at): name for at, name in enumerate(head.outputs)}
    matches = {label: label if label in keys else near.get(_key(label)) for label in labels}
    return {label: name for label, name in matches.items() if name is not None}


def _key(name: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", unicodedata.normalize("NFC", name).casefold())


def _fix(declared: Sequence[str], head: Head, some_match: bool) -> str:
    plain = len(declared) == len(head.outputs) <= 20 and all(re.fullmatch(r"\w+", name) for name in declared)
    fix = f"Name the model's outputs, in its order, with domain.classes=[{','.join(declared) if plain else '...'}]"
    if plain:
        fix += " (if it was trained in the data set's order)"
    if some_match:
        return f"{fix}, or count such rows as errors with domain.unknown_labels=fail."
    return f"{fix}. If the column holds something else, set domain.label to another or to ''."
