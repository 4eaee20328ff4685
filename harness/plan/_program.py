"""The paper's dynamic program: the best contiguous cut of the reliability order."""

from collections.abc import Callable

import numpy as np
from scipy import special

from harness._errors import InputError
from harness._keys import Key
from harness._types import Floats, Ints
from harness.plan._partitions import reliability_order
from harness.plan._table import OBJECTIVES, GroupTable
from harness.stats._coverage import Test, integrated_ceiling

_MOST_GROUPS = {"projected": 5_000, "integrated": 2_000, "exact": 200}
_BLOCK_CELLS = 1 << 18
_MEMO_CELLS = 1 << 25
_OfCounts = Callable[[np.ndarray, np.ndarray], Floats]


def direct(table: GroupTable, parent: Ints, units: int, test: Test, objective: str = "projected") -> Ints:
    """The partition that maximises the summed objective, among cuts of the order within each parent."""
    if units == 1:
        return np.zeros(parent.size, dtype=np.int64)
    if units < parent.size and parent.size > _MOST_GROUPS[objective]:
        raise InputError(
            f"The dynamic program with the {objective} objective takes up to {_MOST_GROUPS[objective]:,} "
            f"groups, and there are {parent.size:,}. Use {Key('planner', 'sequence')}."
        )
    order = reliability_order(table)
    order = order[np.argsort(parent[order], kind="stable")]
    unit = np.empty(order.size, dtype=np.int64)
    if units == order.size:
        unit[order] = np.arange(units)
    else:
        unit[order] = best_cuts(segment_values(table, order, parent, test, objective), units)
    return unit


def segment_values(table: GroupTable, order: Ints, parent: Ints, test: Test, objective: str) -> Floats:
    """w[b, a]: the best value over thresholds of positions a..b; minus infinity if that is no legal run."""
    served, errors = (
        np.concatenate([np.zeros_like(column[:1]), column[order].cumsum(axis=0)])
        for column in (table.counts.served, table.counts.errors)
    )
    last, first = np.nonzero(np.tril(parent[order][:, None] == parent[order]))
    value = _best_value(table, test, objective)
    best = np.full((order.size, order.size), -np.inf)
    block = max(_BLOCK_CELLS // served.shape[1], 1)
    for offset in range(0, first.size, block):
        a, b = first[offset : offset + block], last[offset : offset + block]
        best[b, a] = value(served[b + 1] - served[a], errors[b + 1] - errors[a])
    return best


def best_cuts(values: Floats, units: int) -> Ints:
    """D(j, b) = max_a D(j - 1, a) + w(a, b - 1), taking the first best split. Gives each position's unit."""
    size = values.shape[0]
    best = np.append(0.0, np.full(size, -np.inf))
    splits = []
    for _ in range(units):
        totals = values + best[:-1]
        splits.append(totals.argmax(axis=1))
        best = np.append(-np.inf, totals[np.arange(size), splits[-1]])
    unit = np.empty(size, dtype=np.int64)
    end = size
    for index in reversed(range(units)):
        start = splits[index][end - 1]
        unit[start:end], end = index, start
    return unit


def _best_value(table: GroupTable, test: Test, objective: str) -> _OfCounts:
    """Takes counts as (segment, threshold); gives each segment's best value."""
    value = _of_counts(table, test, OBJECTIVES[objective], remember=objective != "exact")
    if objective != "integrated":
        return lambda served, errors: value(served, errors).max(axis=1)
    ceiling = _of_counts(table, test, integrated_ceiling, remember=True)

    def pruned(served: np.ndarray, errors: np.ndarray) -> Floats:
        # Integrate where a threshold looks best, and then only where a ceiling leaves room to beat that.
        q, r = table.rates(served, errors)
        margin = (test.alpha - r) * np.sqrt(test.rows * q / (test.alpha * (1 - test.alpha)))
        guess = (
            np.arange(len(q)),
            np.argmax(q * (margin + special.ndtri(test.level) > 0) + 1e-6 * margin, axis=1),
        )
        best = value(served[guess], errors[guess])
        open_cells = np.nonzero(ceiling(served, errors) > best[:, None])
        np.maximum.at(best, open_cells[0], value(served[open_cells], errors[open_cells]))
        return best

    return pruned


def _of_counts(
    table: GroupTable, test: Test, of_rates: Callable[[Floats, Floats, Test], Floats], remember: bool
) -> _OfCounts:
    """`of_rates` as a function of counts. K^2 segments share few distinct counts, so it may remember them."""

    def evaluate(served: np.ndarray, errors: np.ndarray) -> Floats:
        return of_rates(*table.rates(served, errors), test)

    wrong = int(table.counts.errors[:, -1].sum())
    width = int(table.support.sum()) - wrong + 1
    if table.rows is None or not remember or (wrong + 1) * width > _MEMO_CELLS:
        return evaluate
    memo, known = np.zeros((wrong + 1) * width), np.zeros((wrong + 1) * width, dtype=bool)

    def recall(served: np.ndarray, errors: np.ndarray) -> Floats:
        key = errors * (width - 1) + served
        # Sorting is several times faster here than the hash table in np.unique.
        new = np.sort(key[~known[key]])
        new = new[np.diff(new, prepend=-1) > 0]
        memo[new], known[new] = evaluate(new // width + new % width, new // width), True
        return memo[key]

    return recall
