"""Counts by group. They describe the evidence, and no threshold depends on them."""

from dataclasses import dataclass

import numpy as np

from harness._types import Bools, Ints
from harness.plan._plan import Plan
from harness.trace._rows import Rows


@dataclass(frozen=True, eq=False)
class Census:
    """A certificate's rows and errors, group by group.

    Attributes:
        rows: Each group's rows of traffic, served or not.
        unscored: Those of them that count as served errors for want of an outcome and a score.
        cells: Four arrays, (group, step, rows, errors): labelled rows by the first threshold that serves them.
    """

    names: tuple[str, ...]
    rows: Ints
    unscored: Ints
    cells: Ints

    @classmethod
    def of(cls, plan: Plan, rows: Rows, included: Bools, cells: Ints) -> "Census":
        """`cells` are those of the included rows."""
        groups = len(rows.names)
        unscored = np.zeros(groups, dtype=np.int64)
        if rows.presumed is not None:
            presumed = rows.take(rows.presumed & included)
            lacking = np.isnan(plan.score.batch(presumed.signals, presumed.group, presumed.names))
            unscored = np.bincount(presumed.group[lacking], minlength=groups)
        return cls(tuple(rows.names), _summed(cells[0], cells[2], groups), unscored, cells)

    def __add__(self, other: "Census") -> "Census":
        position = {name: at for at, name in enumerate(dict.fromkeys([*self.names, *other.names]))}
        moved = np.array([position[name] for name in other.names], dtype=np.int64)
        group = np.append(np.arange(len(self.names)), moved)
        return Census(
            tuple(position),
            _summed(group, np.append(self.rows, other.rows), len(position)),
            _summed(group, np.append(self.unscored, other.unscored), len(position)),
            np.hstack([self.cells, np.vstack([moved[other.cells[0]], other.cells[1:]])]),
        )

    def served(self, plan: Plan, ends: Ints) -> tuple[Ints, Ints]:
        """Each group's served rows and errors, with each unit at the threshold of index `ends`."""
        group, _, rows, errors = self.cells[:, self._is_served(plan, ends)]
        return _summed(group, rows, len(self.names)), _summed(group, errors, len(self.names))

    def compact(self, plan: Plan, ends: Ints) -> "Census":
        """The same, in few cells. Thresholds only ever fall, and without a reserve they never move."""
        served, width = self._is_served(plan, ends), len(plan.grid)
        group, step, rows, errors = self.cells
        kept = served | ((step < width) & (plan.reserve > 0) & (plan.units_of(self.names)[group] >= 0))
        key, cell = np.unique((group * width + np.where(served, 0, step))[kept], return_inverse=True)
        totals = (_summed(cell, values[kept], key.size) for values in (rows, errors))
        return Census(self.names, self.rows, self.unscored, np.array([key // width, key % width, *totals]))

    def _is_served(self, plan: Plan, ends: Ints) -> Bools:
        return self.cells[1] <= np.append(ends, -1)[plan.units_of(self.names)][self.cells[0]]


def _summed(index: Ints, values: Ints, size: int) -> Ints:
    return np.bincount(index, values, size).astype(np.int64)
