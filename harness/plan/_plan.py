"""What a planner returns. All of it is frozen before a certification row is read."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._types import Floats, Ints
from harness.score._model import ScoreModel


@dataclass(frozen=True)
class PlannedUnit:
    """A unit tests `grid[start]`, then each lower threshold, at `level`.

    A unit that `takes_unlisted` also gets a share of the groups that no unit lists.
    """

    name: str
    groups: tuple[str, ...]
    parent: str | None
    takes_unlisted: bool
    start: int
    level: float


@dataclass(frozen=True)
class Plan:
    """The score, the falling grid of thresholds, and the units."""

    score: ScoreModel
    grid: tuple[float, ...]
    units: tuple[PlannedUnit, ...]

    def unit_of(self, group: str) -> int:
        """The index of the group's unit, or -1. Certifying and serving both route with this."""
        unit = self._listed.get(group)
        if unit is not None:
            return unit
        if not self._open:
            return -1
        return self._open[zlib.crc32(group.encode(errors="surrogatepass")) % len(self._open)]

    def place(self, names: Sequence[str], group: Ints, signals: Mapping[str, Floats]) -> tuple[Ints, Floats]:
        """The unit and the score of rows whose groups are `names[group]`; a group of -1 has no unit."""
        unit = np.array([*map(self.unit_of, names), -1], dtype=np.int32)[group]
        return unit, self.score.batch(signals, group, [*names, ""])

    @cached_property
    def _listed(self) -> dict[str, int]:
        return {group: index for index, unit in enumerate(self.units) for group in unit.groups}

    @cached_property
    def _open(self) -> list[int]:
        return [index for index, unit in enumerate(self.units) if unit.takes_unlisted]
