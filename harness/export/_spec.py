"""A gate as plain tables, from which each language's file is written."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.export._bars import Level
from harness.gate._format import Parts
from harness.gate._rule import REASONS, SERVED, Rule
from harness.gate._scale import Scale
from harness.score._model import ScoreModel
from harness.tables._reading import Reading
from harness.trace._classes import positions
from harness.trace._probabilities import SIGNALS
from harness.trace._values import header_key


class Entry(NamedTuple):
    """How one group is decided.

    Attributes:
        start: The intercept plus the group's offset.
        bar: The least level that is served; None if the unit serves nobody.
        reason: What a served request is told.
    """

    unit: str | None
    start: float
    bar: float | None
    reason: str


@dataclass(frozen=True)
class Spec:
    """A gate as the writers of source code need it.

    Attributes:
        groups: Each group that a unit lists or that has an offset.
        unlisted: The entries that share all other groups, by a hash of the name.
    """

    score: ScoreModel
    level: Level
    groups: dict[str, Entry]
    unlisted: list[Entry]
    reading: Reading
    scale: Scale

    @classmethod
    def of(cls, parts: Parts) -> "Spec":
        rule, intake, _ = parts
        level, routing = Level.of(rule.score), rule.routing
        named = list(dict.fromkeys([*(g for unit in rule.units for g in unit.groups), *rule.score.offsets]))
        # No group has a blank name, so it stands for any that is unlisted.
        names = [*named, *[""] * len(routing.open)]
        units = np.array([*map(routing.unit_of, named), *routing.open], dtype=int)
        thresholds = np.append(rule.thresholds, np.nan)[units]
        bars = np.where(np.isnan(thresholds), np.nan, level.bars(rule.score, names, thresholds))
        entries = [_entry(rule, *each) for each in zip(names, units.tolist(), bars.tolist(), strict=True)]
        groups = dict(zip(named, entries, strict=False))
        reading = intake.reading
        if reading.multi_label and reading.multi_label.classes:
            # A request is one output of an item, with its group and confidence.
            reading = Reading(grouping="own", multi_label=reading.multi_label)
        return cls(rule.score, level, groups, entries[len(named) :], reading, intake.scale)

    @property
    def unknown(self) -> Entry:
        """For a request that no unit covers."""
        return Entry(None, self.score.intercept, None, REASONS[SERVED])

    @property
    def about_groups(self) -> str:
        """The comment over the table of groups."""
        level = {"score": "score", "total": "sum (the score's log odds)"}.get(self.level.kind)
        level = (
            level
            or f"{'negative ' * (self.level.sign < 0)}value of {self.score.terms[self.level.term].signal!r}"
        )
        return (
            f"Each group's unit, the constant that its sum starts from, the least {level} that is served (none if the "
            "unit serves nobody), and the reason that is given then."
        )

    @property
    def keys(self) -> dict[str, tuple[list[str], list[str]]]:
        """For each name that came from another header, the keys to try in a raw request and in a ready one.

        A request is ready if it is in the trace's form already. This is `Reading.among` as a table.
        """
        keys = {}
        for name in dict.fromkeys(["group", "prediction", *self.score.signals]):
            header = self.reading.columns.get(name, name)
            if header == name:
                continue
            raw = [header, name] if header else []
            if name == "prediction" and header_key(header) == "label":
                raw.reverse()
            displaced = name == "prediction" and name in (self.reading.displaced or ())
            keys[name] = raw, raw if displaced else [name, header] if header else [name]
        return keys

    @property
    def doubts(self) -> list[tuple[str, bool, list[str]]]:
        """A request with a group is still raw if it has or lacks a name, as the flag says, and has one of the keys."""
        reading = self.reading
        made = (
            SIGNALS if reading.probabilities else ("confidence",) if reading.columns.get("confidence") else ()
        )
        displaced = [name for name in reading.displaced or () if name in ("group", "success", *SIGNALS)]
        doubts = [*((name, False) for name in made), *((name, True) for name in displaced)]
        return [(name, has, keys) for name, has in doubts if (keys := reading.sources(name))]

    @property
    def positions(self) -> dict[str, int]:
        """Each class's position, under its name and under the other ways in which a prediction may name it."""
        if self.reading.probabilities is None:
            return {}
        classes = list(self.reading.probabilities.classes)
        spellings = [*classes, *map(str, range(len(classes))), "True", "False", "true", "false"]
        return {
            name: at for name, at in zip(spellings, positions(spellings, classes), strict=True) if at >= 0
        }


def _entry(rule: Rule, name: str, unit: int, bar: float) -> Entry:
    return Entry(
        rule.units[unit].name if unit >= 0 else None,
        rule.score.intercept + rule.score.offsets.get(name, 0.0),
        None if math.isnan(bar) else bar,
        REASONS[rule.served_as(name) if unit >= 0 else SERVED],
    )
