"""The steps that every plan takes: how many units, which groups each holds, and how each is tested.

`certify` and campaigns differ in what they expect the labels to show. Each has a forecaster, which is a subclass.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from harness._types import Floats, Ints
from harness.plan._partitions import even_runs, heaviest_first, partition
from harness.plan._plan import PlannedUnit
from harness.plan._roster import Roster
from harness.plan._spec import Target
from harness.stats._binomial import fewest_served
from harness.stats._counts import effective_units
from harness.trace._split import random_for
from harness.trace._trace import MAX_UNITS

# `units=auto` keeps this share of the coverage that the fewest units would have.
_KEEP = 0.9
# A forecast below this is too small to be worth splitting, or to take nine tenths of.
_HOPELESS = 0.01
# Up to this many numbers of units are all tried.
_SCAN = 8
# Labels are ample if each unit has this many times the fewest that could pass.
_AMPLE = 80
# Graded units must have this share of the effective units of mixed ones.
_AS_BALANCED = 0.95


@dataclass(frozen=True, eq=False)
class Skeleton(ABC):
    """A partition is an array, `unit`, that has the unit of each group of the roster.

    Attributes:
        labels: The labels that the tests can expect. That is all that a planner knows of them.
    """

    roster: Roster
    target: Target
    labels: int
    seed: int

    @abstractmethod
    def shares(self) -> Floats:
        """Each group's expected share of the traffic."""

    @abstractmethod
    def easiest_first(self) -> Ints:
        """The groups, from those whose rows score best to those whose rows score worst."""

    @abstractmethod
    def coverage(self, unit: Ints, units: int) -> float:
        """The coverage to expect of a partition."""

    @abstractmethod
    def rough_coverage(self, units: int) -> float:
        """The coverage to expect of so many mixed units, where many numbers are compared."""

    @abstractmethod
    def tests(self, unit: Ints, units: int) -> Mapping[str, np.ndarray]:
        """For each field of `PlannedUnit` that says how a unit is tested, its value in every unit."""

    def planned_units(self) -> tuple[PlannedUnit, ...]:
        units = self.how_many()
        unit = self.partition(units)
        tests = {field: values.tolist() for field, values in self.tests(unit, units).items()}
        takers, taken = set(self.roster.open_units(unit, units).tolist()), set(self.roster.names)
        members: list[list[str]] = [[] for _ in range(units)]
        for group, index in zip(self.roster.names, unit.tolist(), strict=True):
            members[index].append(group)
        planned = []
        for index, family in enumerate(self.roster.unit_families(unit, units)):
            groups = tuple(members[index])
            if len(groups) == 1 and index not in takers:
                name = groups[0]
            else:
                name = "all" if units == 1 else f"{family.parent or 'unit'} {index + 1}"
                while name in taken:
                    name += "'"
                taken.add(name)
            own = {field: values[index] for field, values in tests.items()}
            planned.append(PlannedUnit(name, groups, family.parent, index in takers, tau=family.tau, **own))
        return tuple(planned)

    def how_many(self) -> int:
        groups, target = len(self.roster.names), self.target
        if target.units != "auto":
            return groups if target.units == "groups" else int(target.units)
        enough = self.labels // fewest_served(target.alpha, target.delta)
        most = min(groups, MAX_UNITS, enough)
        return finest(self.rough_coverage, self.roster.fewest_units, most, enough >= _AMPLE * most)

    def partition(self, units: int) -> Ints:
        only = self.only_partition(units)
        return self.merge(units) if only is None else only

    def only_partition(self, units: int) -> Ints | None:
        """The partition, if so many units leave no choice."""
        if units >= len(self.roster.names):
            return np.arange(len(self.roster.names))
        return self.roster.family if units == self.roster.fewest_units else None

    def merge(self, units: int) -> Ints:
        """Mixed units; or, if they should serve more, units of equal traffic graded from easy to hard.

        Some of those certify when the labels are too few for all.
        """
        mixed, shares = self.mixed(units), self.shares()
        if self.even_will_do(mixed, units):
            return mixed
        graded = partition(even_runs, self.easiest_first(), shares, self.roster.family, units)
        even, usual = (effective_units(np.bincount(unit, shares)) for unit in (graded, mixed))
        if even < _AS_BALANCED * usual:
            return mixed
        return max(mixed, graded, key=lambda unit: self.coverage(unit, units))

    def mixed(self, units: int) -> Ints:
        """Units of equal traffic, blind to reliability, so that easy groups carry hard ones."""
        order = random_for(self.seed, "mixing").permutation(len(self.roster.names))
        return partition(heaviest_first, order, self.shares(), self.roster.family, units)

    def even_will_do(self, unit: Ints, units: int) -> bool:
        """Whether mixed units with equal levels are as good as any that could be found: labels are ample."""
        return self.ample(unit, units)

    def ample(self, unit: Ints, units: int) -> bool:
        """Whether even the smallest unit has so many labels that the finer choices of a plan gain nothing."""
        fewest = fewest_served(self.alphas(unit, units).min(), self.target.delta / units)
        return bool(self.labels * np.bincount(unit, self.shares(), units).min() >= _AMPLE * fewest)

    def alphas(self, unit: Ints, units: int) -> Floats:
        """The error that each unit is allowed."""
        return np.array([1 - (x.tau or self.target.tau) for x in self.roster.unit_families(unit, units)])


def finest(coverage: Callable[[int], float], fewest: int, most: int, ample: bool = False) -> int:
    """The largest J whose expected coverage is nine tenths of that of the fewest units allowed.

    A few candidates are all tried. Among many, coverage is taken to fall with J, and J is found to 10%. Where labels
    are `ample`, the most units are tried first, which usually saves the search.
    """
    if most <= fewest or (coarsest := coverage(fewest)) < _HOPELESS:
        return fewest
    if most - fewest <= _SCAN:
        return next(
            (units for units in range(most, fewest, -1) if coverage(units) >= _KEEP * coarsest), fewest
        )
    if ample and coverage(most) >= _KEEP * coarsest:
        return most
    low, high = fewest, most + 1
    while high - low > max(1, low // 10):
        middle = min(max(round(math.sqrt(low * high)), low + 1), high - 1)
        low, high = (middle, high) if coverage(middle) >= _KEEP * coarsest else (low, middle)
    return most if high > most > low and coverage(most) >= _KEEP * coarsest else low
