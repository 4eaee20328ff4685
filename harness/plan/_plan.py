"""What a planner returns. All of it is frozen before a certification row is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._types import Floats, Ints
from harness.plan._routing import Routing
from harness.score._model import ScoreModel


@dataclass(frozen=True)
class PlannedUnit:
    """A unit tests `grid[start]`, then each lower threshold, at `level`.

    A unit that `takes_unlisted` also gets a share of the groups that no unit lists.

    Attributes:
        tau: Its own target, if that is not the certificate's.
        recall_level: The level of the test of its recall, if there is a floor.
        second_start, second_level: Another walk, from a stricter threshold, in case the first start is unsafe.
        first_share: If not 0, the walk goes down the ranks of the unit's tested rows, from about this share of
            them. `start` then serves only if the rows are too few for any test to pass.
        planned: In a campaign, the number of labels by which its tests have spent most of their level.
    """

    name: str
    groups: tuple[str, ...]
    parent: str | None
    takes_unlisted: bool
    start: int
    level: float
    tau: float | None = None
    recall_level: float = 0.0
    second_start: int = 0
    second_level: float = 0.0
    planned: int = 0
    first_share: float = 0.0


@dataclass(frozen=True)
class Plan:
    """The score, the falling grid of thresholds, and the units.

    Attributes:
        recall: The floor on each unit's recall, if any.
        reserve: For labels added later, a test at some level has this many times that level in reserve.
    """

    score: ScoreModel
    grid: tuple[float, ...]
    units: tuple[PlannedUnit, ...]
    recall: float | None = None
    reserve: float = 0.0

    def column(self, field: str) -> np.ndarray:
        """One field of every unit."""
        return np.array([getattr(unit, field) for unit in self.units])

    @property
    def ranked(self) -> bool:
        return any(unit.first_share for unit in self.units)

    def alphas(self, tau: float) -> Floats:
        """The error that each unit is allowed, under a certificate at `tau`."""
        return np.array([1 - (unit.tau or tau) for unit in self.units])

    @cached_property
    def routing(self) -> Routing:
        takers = (index for index, unit in enumerate(self.units) if unit.takes_unlisted)
        return Routing(tuple(unit.groups for unit in self.units), tuple(takers))

    def lists(self, group: str) -> bool:
        return self.routing.lists(group)

    def unit_of(self, group: str) -> int:
        return self.routing.unit_of(group)

    def units_of(self, names: Sequence[str]) -> Ints:
        return self.routing.units_of(names)

    def place(self, names: Sequence[str], group: Ints, signals: Mapping[str, Floats]) -> tuple[Ints, Floats]:
        """The unit and the score of rows whose groups are `names[group]`; a group of -1 has no unit."""
        return self.units_of(names)[group], self.score.batch(signals, group, [*names, ""])
