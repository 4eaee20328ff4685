"""Partitions of K groups into J units that need no search. Each is an array: the unit of each group."""

import heapq
from collections.abc import Callable

import numpy as np

from harness._types import Floats, Ints
from harness.plan._table import GroupTable

# Takes weights in some order and a number of units; gives the unit at each position.
Rule = Callable[[Floats, int], Ints]
BASELINES = ("support", "equal", "random")


def reliability_order(table: GroupTable) -> Ints:
    """By rising error, falling mean score, then index. An empty group has error 1 and mean score 0."""
    seen = table.support > 0
    error = np.where(seen, table.counts.errors[:, -1] / np.where(seen, table.support, 1), 1.0)
    return np.lexsort((-np.where(seen, table.mean_score, 0.0), error))


def equal_count(weights: Floats, units: int) -> Ints:
    """Rank k goes to floor(k J / K)."""
    return np.arange(weights.size) * units // weights.size


def support_balanced(weights: Floats, units: int) -> Ints:
    """A group goes to min(J - 1, floor(J c / S)), c being the support before it; equal counts if that leaves
    a unit empty."""
    if weights.sum() > 0:
        unit = np.minimum(units * (np.cumsum(weights) - weights) // weights.sum(), units - 1).astype(np.int64)
        if np.unique(unit).size == units:
            return unit
    return equal_count(weights, units)


def heaviest_first(weights: Floats, units: int) -> Ints:
    """Each group, from the heaviest down, joins the lightest unit."""
    unit = np.empty(weights.size, dtype=np.int64)
    loads, listed = [(0.0, index) for index in range(units)], weights.tolist()
    for position in np.argsort(-weights, kind="stable").tolist():
        load, unit[position] = loads[0]
        heapq.heapreplace(loads, (load + listed[position], loads[0][1]))
    return unit


def even_runs(weights: Floats, units: int) -> Ints:
    """Contiguous runs, each as near as can be to an equal part of the weight that is left."""
    total = np.append(0.0, np.cumsum(weights))
    middles = (total[:-1] + total[1:]) / 2
    ends = [0]
    for left in range(units, 0, -1):
        aim = total[ends[-1]] + (total[-1] - total[ends[-1]]) / left
        ends.append(
            min(max(int(np.searchsorted(middles, aim, "right")), ends[-1] + 1), weights.size - left + 1)
        )
    return np.repeat(np.arange(units), np.diff(ends))


def partition(rule: Rule, order: Ints, weights: Floats, parent: Ints, units: int) -> Ints:
    """Apply `rule` to the groups in `order`, inside each parent."""
    by_parent = order[np.argsort(parent[order], kind="stable")]
    sizes = np.bincount(parent)
    shares = _units_per_parent(np.bincount(parent, weights), sizes, units)
    unit = np.empty(order.size, dtype=np.int64)
    first = 0
    for members, share in zip(np.split(by_parent, np.cumsum(sizes)[:-1]), shares, strict=True):
        unit[members] = first + rule(weights[members], share)
        first += share
    return unit


def baseline(name: str, table: GroupTable, parent: Ints, units: int, rng: np.random.Generator) -> Ints:
    """The paper's `support`, `equal` or `random` partition."""
    order = rng.permutation(parent.size) if name == "random" else reliability_order(table)
    if name == "equal":
        return partition(equal_count, order, np.ones(parent.size), parent, units)
    return partition(support_balanced, order, table.support, parent, units)


def _units_per_parent(weights: np.ndarray, sizes: Ints, units: int) -> list[int]:
    """One unit each; then the next goes to the parent with most weight a unit that has groups to spare."""
    shares = [1] * sizes.size
    queue = [(-weights[parent], parent) for parent in range(sizes.size) if sizes[parent] > 1]
    heapq.heapify(queue)
    for _ in range(units - sizes.size):
        _, parent = heapq.heappop(queue)
        shares[parent] += 1
        if shares[parent] < sizes[parent]:
            heapq.heappush(queue, (-weights[parent] / shares[parent], parent))
    return shares
