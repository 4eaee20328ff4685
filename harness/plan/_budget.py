"""Sharing delta among the units. Any frozen levels that sum to at most delta keep the guarantee."""

import math
from collections.abc import Callable

import numpy as np

from harness._errors import InputError
from harness._types import Floats, Ints
from harness.stats._binomial import pass_chance, predictive_pass_chance
from harness.stats._coverage import projected_support

# Steps in one equal share of delta. Every unit keeps at least one.
_TICKS = 10
_MOST_CONTENDERS = 300


def max_plus(values: Floats, costs: Ints, total: int) -> Ints:
    """Choose an option a unit to maximise sum_j values[j, option], with the costs summing to at most `total`.

    B_j(t) = max_option B_{j-1}(t - cost) + values[j, option]. Ties go to the earlier option.
    """
    left = np.arange(total + 1) - costs[:, None]
    best, choices = np.zeros(total + 1), []
    for row in values:
        options = np.where(left >= 0, best[np.maximum(left, 0)] + row[:, None], -np.inf)
        choices.append(options.argmax(axis=0).astype(np.int16))
        best = options.max(axis=0)
    chosen = np.empty(len(choices), dtype=np.int64)
    for unit in reversed(range(len(choices))):
        chosen[unit] = choices[unit][total]
        total -= int(costs[chosen[unit]])
    return chosen


def allocate(value: Callable[[Floats], Floats], delta: float, floors: Floats, options: int) -> Floats:
    """The levels that maximise the summed value.

    Args:
        value: Takes L levels; gives each unit's value at each, as a J x L array.
        floors: The least level of each unit.
        options: About how many levels to try, on a geometric ladder.
    """
    units, even = floors.size, equal_levels(delta, floors)
    total = _TICKS * units
    tick = delta / total
    least = np.maximum(np.ceil(floors / tick - 1e-9), 1).astype(np.int64)
    if units == 1 or least.sum() > total:
        return even
    ladder = np.geomspace(1, total - units + 1, options).round()
    costs = np.unique(np.concatenate([ladder, least, _TICKS * np.array([0.7, 1, 1.3, 2])]).astype(np.int64))
    costs = costs[costs <= total - units + 1]
    values = value(costs * tick)
    # What a unit could gain from the whole budget. Those with least at stake stay at their minimum or,
    # if they have anything to lose, at the equal share.
    stake = values[:, -1] - values[np.arange(units), np.searchsorted(costs, least)]
    contenders = np.sort(np.argsort(-stake, kind="stable")[:_MOST_CONTENDERS])
    contenders = contenders[stake[contenders] > 0]
    ticks = np.where(stake > 0, np.maximum(least, even / tick).astype(np.int64), least)
    ticks[contenders] = 0
    if not contenders.size or ticks.sum() + least[contenders].sum() > total:
        return even
    allowed = np.where(costs >= least[contenders, None], values[contenders], -np.inf)
    ticks[contenders] = costs[max_plus(allowed, costs, total - int(ticks.sum()))]
    # A forecast can be wrong, so ticks that seem to buy nothing are handed out too.
    return _within(np.maximum((ticks + (total - ticks.sum()) / units) * tick, floors), delta, floors)


def equal_levels(delta: float, floors: Floats) -> Floats:
    """delta / J each; a unit with a higher floor gets its floor, and the others share the rest."""
    needed = math.fsum(floors)
    if needed > delta * (1 + 1e-12) or (needed >= delta * (1 - 1e-12) and not floors.all()):
        raise InputError(
            f"The floors take {needed:g} of delta={delta:g}, which leaves too little for all the units. "
            "Lower them.",
            kind="floors_too_high",
        )
    falling = np.sort(floors)[::-1]
    rest = (delta - (np.cumsum(falling) - falling)) / np.arange(floors.size, 0, -1)
    return _within(np.maximum(floors, rest.min()), delta, floors)


def plugin_values(q: Floats, r: Floats, rows: int, alpha: float, levels: Floats) -> Floats:
    """q pi(floor(N q), r) for each unit at each level."""
    return q[:, None] * pass_chance(projected_support(q, rows)[:, None], r[:, None], alpha, levels)


def predictive_values(
    q: Floats, served: Ints, errors: Ints, rows: int, alpha: float, levels: Floats
) -> Floats:
    """`plugin_values` averaged over the Jeffreys posterior of each unit's error."""
    chances = [
        predictive_pass_chance(int(n), e + 0.5, m - e + 0.5, alpha, levels)
        for n, m, e in zip(projected_support(q, rows), served, errors, strict=True)
    ]
    return q[:, None] * np.array(chances)


def _within(levels: Floats, delta: float, floors: Floats) -> Floats:
    """Shave off the rounding that would take the sum over delta, sparing the floors if that is possible."""
    free = levels > floors
    shave = 1e-16
    while max(math.fsum(levels), sum(levels.tolist())) > delta:
        levels = np.where(free | (shave > 1e-12), levels * (1 - shave), levels)
        shave *= 2
    return levels
