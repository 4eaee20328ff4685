"""The decision rule. It sees a group and numbers, and knows nothing of tables, files or evidence."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness._types import Floats, Ints
from harness.plan._plan import Plan, PlannedUnit
from harness.score._model import ScoreModel

REASONS = (
    "served",
    "below_threshold",
    "unit_not_certified",
    "unusable_signal",
    "unknown_group",
    "served_unlisted",
)
SERVED, BELOW_THRESHOLD, NOT_CERTIFIED, UNUSABLE_SIGNAL, UNKNOWN_GROUP, SERVED_UNLISTED = range(len(REASONS))


@dataclass(frozen=True, slots=True)
class Decision:
    """The gate's answer to one request. It is true only if the request is served."""

    serve: bool
    unit: str | None
    reason: str
    score: float

    def __bool__(self) -> bool:
        return self.serve


@dataclass(frozen=True)
class GateUnit:
    """A unit serves scores at or above its threshold, and nobody if it has none."""

    name: str
    groups: tuple[str, ...]
    takes_unlisted: bool
    threshold: float | None


@dataclass(frozen=True)
class Rule:
    """A score, and a threshold for each unit.

    Attributes:
        marks_unlisted: Whether a served row of a group that no unit lists has a reason of its own. Certificates
            of format 1 call it `served`.
    """

    score: ScoreModel
    units: tuple[GateUnit, ...]
    marks_unlisted: bool = True

    @cached_property
    def routing(self) -> Plan:
        """Which unit a group goes to: `lists`, `unit_of` and `units_of`."""
        units = (PlannedUnit(u.name, u.groups, None, u.takes_unlisted, 0, 0.0) for u in self.units)
        return Plan(self.score, (), tuple(units))

    @cached_property
    def thresholds(self) -> Floats:
        """NaN for a unit that serves nobody."""
        return np.array([unit.threshold for unit in self.units], dtype=float)

    def with_thresholds(self, thresholds: Sequence[float | None] | Floats) -> "Rule":
        """The same score and units. None, NaN or infinity closes a unit."""
        kept = (None if each is None or not each < math.inf else max(float(each), 0.0) for each in thresholds)
        units = (replace(unit, threshold=each) for unit, each in zip(self.units, kept, strict=True))
        return replace(self, units=tuple(units))

    def one(self, group: str | None, values: Sequence[float]) -> Decision:
        """Decide a request that has a value for each of the score's terms, exactly as `batch` would."""
        score = self.score.one(values, group or "")
        index = -1 if group is None else self.routing.unit_of(group)
        if group is None or index < 0:
            return Decision(False, None, REASONS[UNKNOWN_GROUP], score)
        unit = self.units[index]
        if math.isnan(score):
            return Decision(False, unit.name, REASONS[UNUSABLE_SIGNAL], score)
        if unit.threshold is None:
            return Decision(False, unit.name, REASONS[NOT_CERTIFIED], score)
        if score < unit.threshold:
            return Decision(False, unit.name, REASONS[BELOW_THRESHOLD], score)
        return Decision(True, unit.name, REASONS[self.served_as(group)], score)

    def batch(
        self, names: Sequence[str], group: Ints, signals: Mapping[str, Floats]
    ) -> tuple[Ints, Ints, Floats]:
        """The unit, reason and score of rows whose groups are `names[group]`. Each served row has SERVED."""
        unit, score = self.routing.units_of(names)[group], self.score.batch(signals, group, [*names, ""])
        threshold = np.append(self.thresholds, np.nan)[unit]
        reason = np.where(score >= threshold, SERVED, BELOW_THRESHOLD).astype(np.int8)
        reason[np.isnan(threshold)] = NOT_CERTIFIED
        reason[np.isnan(score)] = UNUSABLE_SIGNAL
        reason[unit < 0] = UNKNOWN_GROUP
        return unit, reason, score

    def served_as(self, group: str) -> int:
        """The reason that a served row of this group is given."""
        return SERVED_UNLISTED if self.marks_unlisted and not self.routing.lists(group) else SERVED
