"""The pool in its one random order, fixed before any label is asked for."""

from dataclasses import dataclass

import numpy as np

from harness._errors import InputError
from harness._types import Ints
from harness.label._planning_size import planning_labels
from harness.trace._identity import Marks, hashes, scrambled
from harness.trace._rows import CERTIFY, FREE, PLAN, Labelled

_MOST_DESIGN_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Order:
    """Positions in the pool. Rows with labels on hand lead both lists, as they were sampled at random.

    Attributes:
        design: The rows that are set aside to make the plan, and are never evidence.
        stream: The rows that can be evidence, in the order in which the tests read them.
        planning: How many design rows, from the first on, must be labelled before the plan is made.
        if_weak: How many must be, if those labels suggest that the confidence ranks the rows poorly.
    """

    design: Ints
    stream: Ints
    planning: int
    if_weak: int


def shuffle_keys(size: int, salt: str) -> Marks:
    """A random number for each of `size` rows. Sorting by them shuffles the rows."""
    return scrambled(scrambled(np.arange(size)) ^ hashes([salt.encode()]))


def arrange(data: Labelled, outcomes: Ints, budget: int, seed: int) -> Order:
    """Shuffle the pool, whose last rows are on hand and have these `outcomes`.

    The outcomes seed the shuffle too. Files sorted by outcome would otherwise share one shuffle, and its luck.
    """
    size, on_hand = len(data.rows), outcomes.size
    key = shuffle_keys(size, f"{seed} {data.salt}{outcomes.astype(np.int8).tobytes().hex()}")
    order = np.argsort(key)
    if data.cluster is not None:
        # The first of a cluster in one shuffle stands for it. Large clusters come early there, so shuffle again.
        order = order[np.unique(data.cluster[order], return_index=True)[1]]
        order = order[np.argsort(scrambled(key[order]))]
    role = np.full(order.size, FREE) if data.role is None else data.role[order]
    pinned, order = order[role == PLAN], order[(role == FREE) | (role == CERTIFY)]
    if not order.size:
        raise InputError(
            "No row of the pool can be evidence. Leave role empty, or pin some rows to 'certify'."
        )
    known, fresh = order[order >= size - on_hand], order[order < size - on_hand]
    labels = min(budget + known.size, order.size)
    planning, if_weak = planning_labels(labels, data.rows.signals, known.size)
    given = min(planning, known.size)
    # In a small pool, the rows that are set aside are labels that the stream cannot have.
    spare = int(np.clip(fresh.size - 3 * budget, fresh.size // 12, fresh.size // 5))
    aside = max(min(spare, _MOST_DESIGN_ROWS) - pinned.size, if_weak - given - pinned.size, 0)
    return Order(
        np.concatenate([known[:given], fresh[:aside], pinned]),
        np.append(known[given:], fresh[aside:]),
        planning,
        if_weak,
    )
