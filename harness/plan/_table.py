"""Planning evidence by group, and the paper's estimates from it."""

from dataclasses import dataclass

import numpy as np

from harness._types import Floats, Ints
from harness.stats._counts import Counts, count
from harness.stats._coverage import Test, integrated_value, projected_value, sequence_value
from harness.trace._rows import Rows

OBJECTIVES = {"projected": projected_value, "integrated": integrated_value, "exact": sequence_value}


@dataclass(frozen=True, eq=False)
class GroupTable:
    """Counts by group and threshold out of `rows` rows; or true probabilities, where `rows` is None."""

    counts: Counts
    mean_score: Floats
    rows: int | None

    @property
    def support(self) -> np.ndarray:
        return self.counts.served[:, -1]

    def rates(self, served: np.ndarray, errors: np.ndarray) -> tuple[Floats, Floats]:
        """Traffic share q and error r. From counts: q = m / n and the Jeffreys mean (e + 1/2) / (m + 1)."""
        if self.rows is None:
            return np.clip(served, 0, 1), np.clip(errors / np.maximum(served, 1e-300), 0, 1)
        return served / max(self.rows, 1), (errors + 0.5) / (served + 1)

    def values(self, unit: Ints, units: int, test: Test, objective: str = "projected") -> Floats:
        """The objective for each unit at each start."""
        counts = self.counts.merged(unit, units)
        return OBJECTIVES[objective](*self.rates(counts.served, counts.errors), test)


def tabulate(rows: Rows, scores: Floats, grid: Floats) -> GroupTable:
    groups = len(rows.names)
    support = np.bincount(rows.group, minlength=groups)
    mean_score = np.bincount(rows.group, np.nan_to_num(scores), groups) / np.maximum(support, 1)
    return GroupTable(count(rows.group, scores, rows.success, groups, grid), mean_score, len(rows))


def best_starts(values: Floats) -> Ints:
    """The best start in each row. Ties go to more support, then to the lower threshold: the last index."""
    return values.shape[-1] - 1 - np.argmax(values[..., ::-1], axis=-1)
