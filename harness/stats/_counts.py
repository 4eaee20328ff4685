"""The table of counts that everything after scoring works on."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harness._types import Bools, Floats, Ints

_CELLS = 1 << 16
# Rows are worked on this many at a time, so that what is computed from them stays in the processor's cache.
CHUNK = 1 << 15


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows served, and errors among them, for each unit (or group) at each threshold of a falling grid.

    A population's table holds probabilities in place of integers. `right` counts each unit's rows that are
    or may be right, served or not; only a floor on recall needs it.
    """

    served: np.ndarray
    errors: np.ndarray
    right: np.ndarray | None = None

    def __add__(self, other: "Counts") -> "Counts":
        right = None if self.right is None or other.right is None else self.right + other.right
        return Counts(self.served + other.served, self.errors + other.errors, right)

    def missed(self) -> tuple[np.ndarray, np.ndarray]:
        """The right rows that each threshold does not serve, and all the right rows."""
        kept = self.served - self.errors
        right = kept[..., -1:] if self.right is None else self.right[..., None]
        return right - kept, np.broadcast_to(right, kept.shape)

    def merged(self, unit: Ints, units: int) -> "Counts":
        """The table whose row j is the sum of the rows with `unit` equal to j."""
        served, errors = np.zeros((2, units, self.served.shape[1]), dtype=self.served.dtype)
        np.add.at(served, unit, self.served)
        np.add.at(errors, unit, self.errors)
        return Counts(served, errors)


def count(
    unit: Ints, score: Floats, success: Bools, units: int, grid: Floats, mass: Floats | None = None
) -> Counts:
    """Count the rows with score >= each threshold. A unit of -1 or a NaN score is never served.

    With `mass`, rows count as their probabilities.
    """
    return count_steps(unit, first_served(score, grid), success, units, grid.size, mass)


def count_steps(
    unit: Ints, step: Ints, success: Bools, units: int, thresholds: int, mass: np.ndarray | None = None
) -> Counts:
    """`count`, given the index of the first threshold that serves each row. Whole masses give whole counts."""
    width = thresholds + 1
    table = np.zeros((units + 1, width, 2), dtype=np.int64 if mass is None else mass.dtype)
    np.add.at(
        table.reshape(-1), _cell(unit.astype(np.int64) + 1, step, success, width), 1 if mass is None else mass
    )
    table = table[1:, :-1].cumsum(axis=1)
    return Counts(table.sum(axis=2), table[:, :, 0])


def cells_of(group: Ints, step: Ints, success: Bools, included: Bools, thresholds: int) -> Ints:
    """The included rows, gathered into cells of one group, step and outcome: as (group, step, rows, errors)."""
    width = thresholds + 1
    cells = (int(group.max(initial=0)) + 1) * width * 2
    if cells > group.size:
        key, size = np.unique(
            _cell(group.astype(np.int64), step, ~success, width)[included], return_counts=True
        )
    else:
        table = np.zeros(cells + 1, dtype=np.int64)
        for first in range(0, group.size, CHUNK):
            part = slice(first, first + CHUNK)
            key = _cell(group[part].astype(np.int32, copy=False), step[part], ~success[part], width)
            np.add.at(table, (key + 1) * included[part], 1)
        key = np.flatnonzero(table[1:])
        size = table[key + 1]
    return np.array([key // 2 // width, key // 2 % width, size, size * (key % 2)])


def _cell(line: Ints, step: Ints, side: Bools, width: int) -> Ints:
    return (line * width + step) * 2 + side


def first_served(score: Floats, grid: Floats) -> Ints:
    """For scores in [0, 1], the index of the first threshold that serves each; `grid.size` if none does."""
    if score.size < _CELLS // 8:
        return np.searchsorted(-grid, -score)
    cell = score * _CELLS
    cell[np.isnan(cell)] = _CELLS + 1
    first = _lookup(tuple(grid.tolist())).take(cell.astype(np.intp))
    unsure = np.flatnonzero(first < 0)
    first[unsure] = np.searchsorted(-grid, -score[unsure])
    return first


@lru_cache(maxsize=4)
def _lookup(grid: tuple[float, ...]) -> Ints:
    """`first_served` for each cell of width 2^-16 (-1 if a threshold lies in it), then for NaN.

    Binary search mispredicts its branches, and most scores lie in a cell that holds no threshold.
    """
    edges = np.searchsorted(-np.array(grid), -np.arange(_CELLS + 2) / _CELLS)
    return np.append(np.where(edges[:-1] == edges[1:], edges[:-1], -1), len(grid)).astype(np.int16)


def effective_units(traffic: np.ndarray) -> float:
    """exp(entropy of the units' traffic shares): J for equal units, near 1 for a giant beside crumbs."""
    shares = traffic[traffic > 0] / max(traffic.sum(), 1e-300)
    return float(np.exp(-(shares * np.log(shares)).sum())) if shares.size else 0.0
