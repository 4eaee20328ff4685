"""Each unit's rows in the order in which a walk by rank tests them."""

import hashlib
from collections.abc import Sequence

import numpy as np

from harness._types import Ints
from harness.stats._counts import Counts


def in_rank_order(
    added: Counts, looks: Sequence[Counts] = (), ranks: Sequence[Ints] = ()
) -> tuple[Ints, ...]:
    """Each unit's rows from the best down, as twice the index of the row's sample plus 1 for an error.

    A row's rank goes by the first threshold that serves it, and ties are broken at random. So the order follows
    from the counts, and the order of a file cannot matter. The draw is seeded by the counts: one draw for
    everybody would be everybody's bias.

    Args:
        looks, ranks: The running totals of earlier samples, and their rows, which keep their order.
    """
    tables = np.array([(x.served, x.errors) for x in (*looks[-1:], added)], dtype="<i8")
    rng = np.random.default_rng(list(hashlib.sha256(tables.tobytes()).digest()))
    steps, ordered = np.arange(added.served.shape[1]), []
    bands = np.diff([added.served - added.errors, added.errors], prepend=0)
    for unit, (right, wrong) in enumerate(bands.swapaxes(0, 1)):
        rows = np.repeat([0, 1], [right.sum(), wrong.sum()]) + 2 * len(looks)
        place = np.append(steps.repeat(right), steps.repeat(wrong)) + rng.random(rows.size)
        if looks:
            old = steps.repeat(np.diff(looks[-1].served[unit], prepend=0)) + rng.random(ranks[unit].size)
            rows, place = np.append(ranks[unit], rows), np.append(np.sort(old), place)
        ordered.append(rows[np.argsort(place)])
    return tuple(ordered)
