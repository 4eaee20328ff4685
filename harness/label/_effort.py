"""What it would take for a walk to reach each threshold, in each draw of the error rates and of luck.

A unit's rows stand in stream order. To give a test more rows is to label, down to some depth in that order, every
row that its threshold serves. Arrays are (draw, unit, threshold) unless they say otherwise.
"""

from collections.abc import Callable, Sequence

import numpy as np

from harness._types import Floats, Ints
from harness.stats._sequential import boundary

_RUNGS = 28
_NEVER = np.float32(1e12)


def allowed_errors(alpha: float, level: float, planned: int, most: int) -> Ints:
    """b(0), ..., b(most): the errors with which so many rows pass, or -1."""
    return np.searchsorted(boundary(alpha, level, planned, most), np.arange(most + 1), "right") - 1


def rows_to_pass(
    tests: Sequence[tuple[float, float, int]],
    served: Ints,
    errors: Ints,
    rate: Floats,
    luck: Floats,
    most: int,
) -> Floats:
    """The further rows with which each test passes, up to `most`; a vast number if it does not.

    Args:
        tests: Each unit's alpha, level and planned size.
        served, errors: The counts so far, as (unit, threshold).
        rate: The true error.
        luck: How many standard deviations above their mean the errors to come lie.
    """
    needed = np.full(rate.shape, _NEVER, dtype=np.float32)
    ladder = np.unique(np.geomspace(max(most / 300, 1), max(most, 1), _RUNGS).round().astype(np.int64))
    middles = (ladder + np.append(0, ladder[:-1]) + 1) / 2
    for test in set(tests):
        own = np.flatnonzero([each == test for each in tests])
        allowed = allowed_errors(*test, int(served[own].max() + ladder[-1]))
        r, z, found = rate[:, own], luck[:, own].astype(np.float32), needed[:, own]
        # The count of errors at that quantile, by Cornish and Fisher, rounds to at most the room left.
        spread, skew = z * np.sqrt(r * (1 - r)), np.minimum((z * z - 1) / 6, 0.4)
        for rows, between in zip(ladder[::-1].tolist(), middles[::-1].tolist(), strict=True):
            room = (allowed[served[own] + rows] - errors[own]).astype(np.float32)
            fits = r * rows + spread * np.float32(np.sqrt(rows)) + skew < np.where(
                room < 0, -_NEVER, room + 0.5
            )
            found[fits] = between
        needed[:, own] = found
    return needed


def labels_to_reach(depth: Floats, density: Floats, reached: np.ndarray) -> Floats:
    """The new labels that take every test up to each threshold to its `depth`.

    `density` is the share of the unit's rows that each threshold is the first to serve, and `reached` the depth
    to which those are labelled. A row is needed if any test that serves it goes deep enough.
    """
    depth = np.moveaxis(depth, -1, 0).astype(np.float32, order="C")
    shape = (depth.shape[0], *[1] * (depth.ndim - 2), -1)
    density, reached = (table.T.astype(np.float32).reshape(shape) for table in (density, reached))
    deepest, cost = np.zeros_like(depth), np.zeros_like(depth)
    for at in np.flatnonzero(depth.reshape(depth.shape[0], -1).any(axis=1)).tolist():
        np.maximum(deepest[: at + 1], depth[at], out=deepest[: at + 1])
        cost[at] = (np.maximum(deepest[: at + 1] - reached[: at + 1], 0) * density[: at + 1]).sum(axis=0)
    return np.moveaxis(np.maximum.accumulate(cost, axis=0), 0, -1)


def price(spend: Callable[[Floats], Floats], budget: Floats) -> Floats:
    """The least price of a label, in coverage, at which no more than each `budget` is spent."""
    low, high = np.full(budget.shape, -21.0), np.zeros(budget.shape)
    for _ in range(11):
        middle = (low + high) / 2
        fits = spend(np.exp(middle).astype(np.float32)) <= budget
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    return np.exp(high).astype(np.float32)
