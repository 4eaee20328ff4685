"""The evidence of a campaign: its stream of rows under a frozen plan.

The test of a threshold reads the rows that it serves, in stream order, as far as they are labelled without a gap.
That order was fixed before any label, so those rows are independent draws from what the threshold serves,
whoever chose to label them and why.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._types import Bools, Ints
from harness.certificate._certifier import steps
from harness.plan._plan import Plan
from harness.sheets._values import NO_LABEL
from harness.stats._counts import Counts
from harness.trace._rows import Rows


@dataclass(frozen=True, eq=False)
class Queues:
    """The stream's rows that some threshold serves, sorted by unit and then in stream order.

    Attributes:
        row: Each one's position in the pool.
        step: The index of the first threshold that serves it. Thresholds run from strict to loose.
        place: How many rows of its unit come before it.
        bounds: Where each unit's rows begin, and where the last unit's end.
    """

    plan: Plan
    row: Ints
    unit: Ints
    step: Ints
    place: Ints
    bounds: Ints

    @classmethod
    def of(cls, plan: Plan, rows: Rows, order: Ints) -> "Queues":
        unit, step = plan.units_of(rows.names)[rows.group[order]].astype(np.int16), steps(plan, rows)[order]
        kept = np.flatnonzero((unit >= 0) & (step < len(plan.grid)))
        kept = kept[np.argsort(unit[kept], kind="stable")]
        bounds = np.searchsorted(unit[kept], np.arange(len(plan.units) + 1))
        return cls(
            plan, order[kept], unit[kept], step[kept], np.arange(kept.size) - bounds[unit[kept]], bounds
        )

    @cached_property
    def bands(self) -> Ints:
        """For each unit and threshold, the size of its band: the rows that this threshold is the first to serve."""
        units, width = len(self.plan.units), len(self.plan.grid)
        cell = self.unit.astype(np.int64) * width + self.step
        return np.bincount(cell, minlength=units * width).reshape(units, width)


@dataclass(frozen=True, eq=False)
class StreamLabels:
    """The queues with a label for each of their rows, which is 1, 0 or NO_LABEL, and what the tests read of them."""

    queues: Queues
    label: Ints

    @cached_property
    def gaps(self) -> Ints:
        """For each unit and threshold, the place of the first unlabelled row that it serves."""
        queues, missing = self.queues, self.label == NO_LABEL
        first = np.repeat(np.diff(queues.bounds)[:, None], len(queues.plan.grid), axis=1)
        cell = queues.unit[missing].astype(np.int64) * first.shape[1] + queues.step[missing]
        np.minimum.at(first.reshape(-1), cell, queues.place[missing])
        return np.minimum.accumulate(first, axis=1)

    @cached_property
    def read(self) -> Ints:
        """The rows that some test reads. The strictest threshold that serves a row has the latest gap."""
        known = np.flatnonzero(self.label != NO_LABEL)
        return known[self.queues.place[known] < self.gaps[self.queues.unit[known], self.queues.step[known]]]

    @cached_property
    def by_unit(self) -> list[Ints]:
        """`read`, split by unit."""
        return np.split(self.read, np.searchsorted(self.read, self.queues.bounds[1:-1]))

    def reads(self, unit: int) -> Bools:
        """Which of the unit's rows in `by_unit` each test reads, as (row, threshold)."""
        own, queues = self.by_unit[unit], self.queues
        serves = queues.step[own, None] <= np.arange(len(queues.plan.grid))
        return serves & (queues.place[own, None] < self.gaps[unit])

    @cached_property
    def counts(self) -> Counts:
        served, errors = np.zeros((2, *self.gaps.shape), dtype=np.int64)
        for unit, own in enumerate(self.by_unit):
            reads = self.reads(unit)
            served[unit], errors[unit] = reads.sum(axis=0), reads[self.label[own] == 0].sum(axis=0)
        return Counts(served, errors)

    @cached_property
    def labels(self) -> tuple[Ints, ...]:
        """Each unit's rows in `by_unit` as a certificate stores them: twice the step, plus 1 for an error."""
        return tuple(
            2 * self.queues.step[own].astype(np.int64) + (self.label[own] == 0) for own in self.by_unit
        )
