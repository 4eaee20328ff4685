"""The decision rule. It sees a group and numbers, and knows nothing of tables, files or evidence."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness._types import Floats, Ints
from harness.plan._routing import Routing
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
    """The gate's answer to one request. It is true only if the request is served.

    Attributes:
        serve: Whether to act on the output without review.
        unit: The name of the request's unit; None if no unit covers its group.
        reason: "served", "served_unlisted", "below_threshold", "unit_not_certified", "unusable_signal" or
            "unknown_group".
        score: From 0 to 1, or NaN if a signal is unusable.
    """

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
    def routing(self) -> Routing:
        taking = tuple(at for at, unit in enumerate(self.units) if unit.takes_unlisted)
        return Routing(tuple(unit.groups for unit in self.units), taking)

    @cached_property
    def thresholds(self) -> Floats:
        """NaN for a unit that serves nobody."""
        return np.array([unit.threshold for unit in self.units], dtype=float)

    def with_thresholds(
        self, thresholds: Sequence[float | None] | Floats, own: Mapping[str, float | None]
    ) -> "Rule":
        """The same score and units, with a threshold for each unit and for each listed group in `own`.

        Such a group becomes a further entry of `units` under its unit's name, so that routing stays as it is.
        """
        units = [
            replace(unit, groups=tuple(g for g in unit.groups if g not in own), threshold=_threshold(each))
            for unit, each in zip(self.units, thresholds, strict=True)
        ]
        units += [
            GateUnit(unit.name, (group,), False, _threshold(own[group]))
            for unit in self.units
            for group in unit.groups
            if group in own
        ]
        return replace(self, units=tuple(units))

    def one(self, group: str | None, values: Sequence[float]) -> Decision:
        """Decide a request that has a value for each of the score's terms, exactly as `batch` would."""
        score = self.score.one(values, group or "")
        unit, reason = self._listed.get(group) or self._unlisted(group)
        if unit is None:
            return Decision(False, None, REASONS[UNKNOWN_GROUP], score)
        if score != score:
            return Decision(False, unit.name, REASONS[UNUSABLE_SIGNAL], score)
        if unit.threshold is None:
            return Decision(False, unit.name, REASONS[NOT_CERTIFIED], score)
        if score < unit.threshold:
            return Decision(False, unit.name, REASONS[BELOW_THRESHOLD], score)
        return Decision(True, unit.name, REASONS[reason], score)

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

    @cached_property
    def _listed(self) -> dict[str | None, tuple[GateUnit, int]]:
        return {group: (unit, SERVED) for unit in self.units for group in unit.groups}

    def _unlisted(self, group: str | None) -> tuple[GateUnit | None, int]:
        if group is None or (index := self.routing.unit_of(group)) < 0:
            return None, UNKNOWN_GROUP
        return self.units[index], self.served_as(group)


def _threshold(value: float | None) -> float | None:
    return None if value is None or not value < math.inf else max(float(value), 0.0)
