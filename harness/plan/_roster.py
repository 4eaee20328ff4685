"""The groups that a plan may name: those declared or, failing that, those in the planning rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._types import Ints
from harness.plan._spec import Target, refuse_too_many_units
from harness.trace._rows import Labelled, Rows


@dataclass(frozen=True)
class Family:
    """What groups must have in common to share a unit.

    A `tau` of None is the certificate's own. `key` is the name in `targets` that gave it.
    """

    parent: str | None = None
    tau: float | None = None
    key: str | None = None


@dataclass(frozen=True, eq=False)
class Roster:
    """The groups that a plan may name, and which of them may share a unit.

    Attributes:
        names: The groups, in the order that breaks ties.
        family: The position of each group's family in `families`.
        unlisted: The estimated traffic share of other groups, if those are routed to a unit; else 0.
        complete: Whether `names` was given, not collected from the planning rows.
    """

    names: tuple[str, ...]
    family: Ints
    families: tuple[Family, ...]
    unlisted: float
    complete: bool

    @property
    def fewest_units(self) -> int:
        return max(len(self.families), 1)

    def unit_families(self, unit: Ints, units: int) -> list[Family]:
        code = np.full(units, -1)
        code[unit] = self.family
        return [(*self.families, Family())[each] for each in code.tolist()]

    def open_units(self, unit: Ints, units: int) -> Ints:
        """The units that share the unlisted groups: the empty ones, or else all with no target of their own."""
        if not self.unlisted:
            return np.arange(0)
        empty = np.flatnonzero(np.bincount(unit, minlength=units) == 0)
        return (
            empty if empty.size else np.flatnonzero([x == Family() for x in self.unit_families(unit, units)])
        )


def roster(
    planning: Rows,
    declared: Sequence[str] | None,
    parents: Mapping[str, str] | None,
    target: Target | None = None,
) -> Roster:
    target = target or Target()
    own = target.targets or {}
    if declared is None:
        # To give a group a target is to declare it.
        named = {name for name in own if parents is None or name in parents}
        names = tuple(sorted({*planning.present(), *named}))
    else:
        names = tuple(declared)
    families, family = _families(names, parents, target)
    unlisted = _unlisted_share(planning, names, declared is not None) if target.unlisted == "serve" else 0.0
    return Roster(names, family, families, unlisted, declared is not None)


def _families(
    names: Sequence[str], parents: Mapping[str, str] | None, target: Target
) -> tuple[tuple[Family, ...], Ints]:
    """Each name in `targets` is kept apart, unless so few units were asked for that equal targets must share."""
    own, each = target.targets or {}, []
    if parents is None and not own:
        return (), np.zeros(len(names), dtype=np.int64)
    for name in names:
        if parents is not None and name not in parents:
            raise InputError(
                f"The group {shown(name)} has no parent. Declare every group's parent with "
                "parents={group: parent}, or take the group off the list.",
                kind="no_parent",
            )
        parent = None if parents is None else parents[name]
        key = name if name in own else parent if parent in own else None
        each.append(Family(parent, None if key is None or own[key] == target.tau else own[key], key))
    if isinstance(target.units, int) and len(set(each)) > target.units:
        each = [Family(family.parent, family.tau) for family in each]
    position = {family: code for code, family in enumerate(dict.fromkeys(each))}
    return tuple(position), np.array([position[family] for family in each], dtype=np.int64)


def fewest_units(data: Labelled, target: Target) -> int:
    """The fewest units that these groups allow."""
    return max(len(_families(data.groups or data.rows.names, data.parents, replace(target, units=1))[0]), 1)


def check_target(target: Target, listed: Roster, data: Labelled) -> None:
    """Refuse what cannot be planned. This may read any row: a refusal is never a false certificate."""
    groups = data.groups or data.rows.names
    _check_names(target.targets or {}, {*groups, *(data.parents or {}).values()})
    if target.unlisted == "serve" and data.parents:
        raise InputError(
            f"{Key('unlisted', 'serve')} cannot place an unknown group, since its parent is unknown too. "
            "Drop it, or pass parents={} to ignore the parents.",
            kind="unlisted_with_parents",
        )
    if target.units == "groups":
        refuse_too_many_units(len(listed.names))
    elif isinstance(target.units, int):
        if target.units > len(groups):
            raise InputError(
                f"units={target.units} is more than the {len(groups):,} groups. "
                f"Pass units={len(groups)} or fewer, or {Key('units', 'groups')}.",
                kind="more_units_than_groups",
            )
        if target.units < (fewest := listed.fewest_units):
            apart = ["parents"] * bool(data.parents) + ["targets"] * bool(target.targets)
            raise InputError(
                f"units={target.units} is fewer than the {fewest} {' and '.join(apart)}, which are never merged. "
                f"Pass units={fewest} or more{', or parents={} to ignore them' * bool(data.parents)}.",
                kind="too_few_units",
            )


def _check_names(named: Collection[str], known: set[str]) -> None:
    for name in named:
        if name not in known:
            raise unknown("group or parent in targets:", name, known)


def _unlisted_share(planning: Rows, names: Sequence[str], declared: bool) -> float:
    """By Good and Turing, unseen groups carry about as much traffic as the groups seen once."""
    once = np.count_nonzero(np.bincount(planning.group) == 1)
    rows = len(planning) - len(planning.among(names)) if declared else once
    return max(float(rows / (len(planning) + 1)), 1e-6)
