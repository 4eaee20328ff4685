"""What was served and how it went, over time and by group. It explains an alarm, and no test reads it."""

from dataclasses import dataclass

import numpy as np

from harness._types import Bools, Floats, Ints

_MOST_STRETCHES = 64
LATEST = 500
ROWS, SERVED, OUTCOMES, ERRORS = range(4)


@dataclass(frozen=True, eq=False)
class History:
    """Counts of the traffic so far, in bounded memory.

    Attributes:
        stride: The rows in one stretch of the traffic. It doubles to keep the stretches few.
        counts: By stretch and unit: ROWS, those SERVED, the OUTCOMES of served rows and the ERRORS among them. The
            last unit is for rows in none. An outcome that comes late counts in its row's own stretch.
        by_group: Those outcomes and errors by group. The last group is for all that the certificate does not list.
        latest: For each of the latest outcomes, twice its group, plus 1 for an error.
    """

    stride: int
    counts: Ints
    by_group: Ints
    latest: Ints

    @classmethod
    def empty(cls, units: int, groups: int) -> "History":
        return cls(1, *(np.zeros(shape, dtype=np.int64) for shape in ((0, units + 1, 4), (groups + 1, 2), 0)))

    def after(
        self, position: Ints, unit: Ints, group: Ints, new: Bools, served: Bools, outcome: Floats
    ) -> "History":
        stride, counts, last = self.stride, self.counts, int(position.max(initial=0))
        while last // stride >= _MOST_STRETCHES:
            counts = np.add.reduceat(counts, np.arange(0, len(counts), 2))
            stride *= 2
        stretches, units = max(len(counts), last // stride + 1), counts.shape[1]
        cell, known = position // stride * units + unit % units, served & ~np.isnan(outcome)
        added = np.column_stack(
            [
                np.bincount(cell[which], minlength=stretches * units)
                for which in (new, new & served, known, known & (outcome == 0))
            ]
        ).reshape(stretches, units, 4)
        added[: len(counts)] += counts
        coded = 2 * (group[known] % len(self.by_group)) + (outcome[known] == 0)
        return History(
            stride, added, self.by_group + self._tallied(coded), np.append(self.latest, coded)[-LATEST:]
        )

    @property
    def latest_by_group(self) -> Ints:
        return self._tallied(self.latest)

    def _tallied(self, coded: Ints) -> Ints:
        right, wrong = np.bincount(coded, minlength=self.by_group.size).reshape(-1, 2).T
        return np.column_stack([right + wrong, wrong])
