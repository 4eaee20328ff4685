"""The groups that a plan may name: those declared or, failing that, those in the planning rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harness._errors import InputError, shown
from harness._types import Ints
from harness.trace._rows import Rows

# Below this estimate of the traffic in unseen groups, a new name is more likely a mistake than a group.
_WORTH_ROUTING = 0.005


@dataclass(frozen=True, eq=False)
class Roster:
    """Attributes:
    names: The groups, in the order that breaks ties.
    parent: The code of each group's parent; all zero where there are no parents.
    parents: The parents' names, if any.
    unlisted: The estimated traffic share of other groups, if those may be routed to a unit; else 0.
    complete: Whether `names` was given, not collected from the planning rows.
    """

    names: tuple[str, ...]
    parent: Ints
    parents: tuple[str, ...]
    unlisted: float
    complete: bool

    @property
    def fewest_units(self) -> int:
        return max(len(self.parents), 1)

    def open_units(self, unit: Ints, units: int) -> Ints:
        """The units that share the unlisted groups: the empty ones, or else all, or none."""
        if self.complete or self.parents:
            return np.arange(0)
        empty = np.flatnonzero(np.bincount(unit, minlength=units) == 0)
        return empty if empty.size or not self.unlisted else np.arange(units)


def roster(planning: Rows, declared: Sequence[str] | None, parents: Mapping[str, str] | None) -> Roster:
    names = tuple(planning.present() if declared is None else declared)
    labels: dict[str, int] = {}
    parent = np.zeros(len(names), dtype=np.int64)
    if parents is not None:
        for position, name in enumerate(names):
            if name not in parents:
                raise InputError(
                    f"The group {shown(name)} has no parent. Declare every group's parent with "
                    "parents={group: parent}, or take the group off the list."
                )
            parent[position] = labels.setdefault(parents[name], len(labels))
    # Good-Turing: unseen groups carry about as much traffic as the groups seen once.
    unseen = np.count_nonzero(np.bincount(planning.group) == 1) / (len(planning) + 1)
    routed = declared is None and parents is None and unseen >= _WORTH_ROUTING
    return Roster(names, parent, tuple(labels), float(unseen) if routed else 0.0, declared is not None)
