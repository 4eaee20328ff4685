"""Items with several outputs: the labels of a multi-label model, or the fields of a document.

The trace has a row for each output, and its `cluster` column names the item. An item has at most one output for
each *field*. A group is a field, except that "toxic: yes" and "toxic: no" are two groups of the field "toxic".

Items are independent and their outputs are not, so an item may count only once in a unit. One of the unit's fields
is drawn for it, evenly and whether or not the item has an output there. Given that the output exists and is served,
its chance of error is then the share of errors among all the outputs that the unit serves.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._types import Bools, Floats, Ints
from harness.trace._rows import Rows

# The key of a trace's provenance, and of a certificate's settings, that says so.
MULTI_LABEL = "multi_label"
NO, YES = ": no", ": yes"


def field_of(group: str) -> str:
    """
    >>> field_of("toxic: yes"), field_of("total")
    ('toxic', 'total')
    """
    return group.removesuffix(YES) if group.endswith(YES) else group.removesuffix(NO)


def fields_of(groups: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(map(field_of, groups)))


def refuse_repeated_fields(names: Sequence[str], group: Ints, item: Ints, index: pd.Index) -> None:
    field = pd.factorize(np.array([*map(field_of, names)], dtype=object))[0][group]
    again = pd.Index(item.astype(np.int64) * len(names) + field).duplicated()
    if again.any():
        at = int(again.argmax())
        raise InputError(
            f"Row {index[at]}: its item already has an output for {shown(field_of(names[group[at]]))}. "
            "Keep one. If an item can have any number of them, it is a cluster, and not multi-label.",
            kind="repeated_field",
        )


def drawn_outputs(rows: Rows, turn: Floats, units: Iterable[Sequence[str]]) -> Bools:
    """The rows that count: in each unit, the item's output for the field that its `turn`, from 0 to 1, falls on."""
    slots: dict[str, tuple[int, int]] = {}
    for groups in units:
        place = {field: at for at, field in enumerate(fields_of(groups))}
        slots |= {group: (place[field_of(group)], len(place)) for group in groups}
    slot, count = np.array([slots.get(name, (0, 1)) for name in rows.names]).T[:, rows.group]
    return np.floor(turn * count) == slot


def given_the_other_answer(rows: Rows, included: Bools, units: Sequence[Sequence[str]]) -> Ints:
    """For each unit that is one label's yes or no, the included items that deserved it and got the other answer.

    Recall counts them as missed, so that it is the share of all the items with the label that are served as such.
    """
    wrong = np.bincount(rows.group[included & ~rows.success], minlength=len(rows.names)).tolist()
    deserved = {_other_answer(name): count for name, count in zip(rows.names, wrong, strict=True)}
    return np.array([sum(deserved.get(group, 0) for group in groups) for groups in units], dtype=np.int64)


def _other_answer(group: str) -> str | None:
    field = field_of(group)
    return None if field == group else field + (NO if group.endswith(YES) else YES)


def by_label(targets: Mapping[str, float], groups: Iterable[str]) -> dict[str, float]:
    """`targets`, where a label stands for both its yes and its no unless one has a target of its own."""
    spread = {name: targets[field] for name in groups if (field := field_of(name)) in targets}
    labels = set(map(field_of, spread))
    return spread | {name: tau for name, tau in targets.items() if name not in labels}
