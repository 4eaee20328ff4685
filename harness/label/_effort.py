"""Forecasts of the labels that a campaign needs for a unit's walk to reach each threshold.

A *draw* is one guess at the true error rates, and at how lucky the labels to come will be. A test's *depth* is how
far down its unit's stream every row that its threshold serves has a label. Arrays are (draw, unit, threshold)
unless they say otherwise.
"""

from collections.abc import Callable, Sequence

import numpy as np

from harness._types import Floats, Ints
from harness.stats._sequential import boundary

# How many sizes of sample are tried for each test. More would be finer, and slower.
_RUNGS = 28
# The rows needed by a test that no size passes.
_NEVER = np.float32(1e12)


def allowed_errors(alpha: float, level: float, planned: int, most: int) -> Ints:
    """For each number of rows from 0 to `most`, the most errors with which a campaign's test passes, or -1."""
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
    """For each threshold, the new labels that bring its test and those of all stricter ones to their `depth`.

    Tests share rows, so a row is counted once, if any test that serves it goes deep enough.

    Args:
        density: As (unit, threshold), the share of the unit's rows that are in that threshold's band.
        reached: As (unit, threshold), the depth to which that band has labels already.
    """
    depth = np.moveaxis(depth, -1, 0).astype(np.float32, order="C")
    flat = depth.reshape(depth.shape[0], -1, depth.shape[-1])
    density, reached = (np.ascontiguousarray(table.T, dtype=np.float32) for table in (density, reached))
    deepest, cost = np.broadcast_to(reached[:, None], flat.shape).copy(), np.zeros_like(flat)
    labelled = (density * reached).cumsum(axis=0)
    for at in np.flatnonzero(flat.any(axis=(1, 2))).tolist():
        above = np.maximum(deepest[: at + 1], flat[at], out=deepest[: at + 1])
        cost[at] = np.einsum("tdu,tu->du", above, density[: at + 1]) - labelled[at]
    return np.moveaxis(np.maximum.accumulate(cost.clip(min=0), axis=0).reshape(depth.shape), 0, -1)


def price(spend: Callable[[Floats], Floats], budget: Floats) -> Floats:
    """The least coverage that a label must buy for spending to stay within each `budget`, found by bisection.

    `spend` gives the labels that are worth buying at such a price. One price for all units shares the budget out so
    that the last label of each adds the same coverage.
    """
    low, high = np.full(budget.shape, -21.0), np.zeros(budget.shape)
    for _ in range(11):
        middle = (low + high) / 2
        fits = spend(np.exp(middle).astype(np.float32)) <= budget
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    return np.exp(high).astype(np.float32)
