"""The plan of `certify`, and the parts that a `Planner` names.

Nothing here can see a certification row. It is told only how many there are.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from harness._errors import InputError, unknown
from harness._keys import Key
from harness._types import Floats, Ints
from harness.plan import _budget, _heldout
from harness.plan._forecast import SHARES, Walks
from harness.plan._grid import filled_in
from harness.plan._knowledge import Knowledge, learn, mostly_tied
from harness.plan._partitions import BASELINES, baseline, equal_count, partition
from harness.plan._plan import Plan
from harness.plan._program import direct
from harness.plan._skeleton import Skeleton
from harness.plan._spec import Target, held_back
from harness.plan._table import OBJECTIVES, best_starts, tabulate
from harness.stats._coverage import Test
from harness.trace._split import random_for
from harness.trace._values import text

__all__ = ["Knowledge", "learn", "make_plan"]

# The share of a unit's level that goes to its test of recall, if there is a floor.
_RECALL_SHARE = 0.3
# The share of the reserve that goes to a second start, and the share of the first start's rows that it serves.
_SECOND_SHARE, _SECOND_START = 0.3, 0.5
# With more rows than these, ranks serve no more than the grid does, and a certificate would store every row.
_MOST_RANKED_IN_A_UNIT, _MOST_RANKED = 2000, 100_000
_FEWEST_TO_COMPARE = 40


def make_plan(known: Knowledge, target: Target, certification_rows: int, seed: int) -> Plan:
    """The plan for a certification sample of `certification_rows` rows.

    Of delta, the reserve is held back for later labels, and recall takes a fixed part of the rest. The planner
    shares out what is left as the levels of the precision tests.
    """
    recall = _RECALL_SHARE / (1 - _RECALL_SHARE) if target.recall else 0.0
    # Groups that are units differ in size, and the small ones are those that will need more labels.
    held = held_back(known.planner, certification_rows / target.least_units(groups=1))
    if math.fsum((known.planner.floors or {}).values()) >= 0.99 * (1 - held) * target.delta / (1 + recall):
        held = 0.0
    later = held / (1 - held)
    # The margin keeps the sum of all the parts from rounding to above delta.
    first = replace(
        target, delta=target.delta * (1 - held) / (1 + recall) * (1 - 1e-14 * bool(held or recall))
    )
    kind, second = (Planning, _SECOND_SHARE) if len(known.rows) else (_Blind, 0.0)
    planning = kind(
        known.roster, first, round(certification_rows * known.usable), seed, known, recall, second * later
    )
    units = planning.planned_units()
    grid = known.grid
    if units and units[0].first_share and known.planner.part("grid") == "quantile":
        grid = filled_in(grid, known.scores)
        moved = np.searchsorted(-grid, -known.grid).tolist()
        units = tuple(replace(x, start=moved[x.start], second_start=moved[x.second_start]) for x in units)
    return Plan(known.score, tuple(grid.tolist()), units, target.recall, later * (1 - second))


@dataclass(frozen=True, eq=False)
class Planning(Skeleton):
    """Forecasts a sample of random labels.

    `recall` and `second` are the levels of a unit's test of recall and of its second walk, as multiples of its own.
    """

    known: Knowledge
    recall: float
    second: float
    _simulated: dict[tuple[int, bytes], Walks] = field(default_factory=dict)

    def shares(self) -> Floats:
        return self.known.forecast.shares

    def easiest_first(self) -> Ints:
        rank = self.known.forecast.rank
        return np.lexsort((random_for(self.seed, "partition").random(rank.size), rank))

    def coverage(self, unit: Ints, units: int) -> float:
        return self.walks(unit, units).coverage(self.target.delta / units)

    def rough_coverage(self, units: int) -> float:
        return self.coverage(self.mixed(units), units)

    def even_will_do(self, unit: Ints, units: int) -> bool:
        """Or the planning rows are too few to tell merged units apart, and a forecast of that would be noise."""
        merged = units < len(self.roster.names) and self.roster.fewest_units == 1
        return self.ample(unit, units) or (merged and len(self.known.rows) < _FEWEST_TO_COMPARE)

    def merge(self, units: int) -> Ints:
        return PARTITIONS[self.known.planner.part("partition")](self, units)

    def tests(self, unit: Ints, units: int) -> dict[str, np.ndarray]:
        levels, starts = BUDGETS[self.known.planner.part("budget")](self, unit, self.floors(unit, units))
        tests = {"start": starts, "level": levels, "recall_level": self.recall * levels}
        if self.ranked(units):
            tests["first_share"] = SHARES[self.walks(unit, units).best_starts(levels)]
        if self.second:
            stricter = self.walks(unit, units).stricter(starts, _SECOND_START)
            tests |= {"second_start": stricter, "second_level": self.second * levels}
        return tests

    @property
    def start(self) -> "Start":
        return STARTS[self.known.planner.part("start")]

    def walks(self, unit: Ints, units: int) -> Walks:
        key = units, unit.tobytes()
        if key not in self._simulated:
            rng = random_for(self.seed, "forecast")
            how = {"ranked": self.ranked(units), "rough": self.ample(unit, units)}
            walks = self.known.forecast.walks(unit, units, self.labels, self.alphas(unit, units), rng, **how)
            floor = self.target.recall
            self._simulated[key] = replace(walks, recall=(floor, self.recall) if floor else None)
        return self._simulated[key]

    def ranked(self, units: int) -> bool:
        """Whether so many units walk by rank. The forecast of a floor on recall knows only the grid."""
        scarce = self.labels <= min(_MOST_RANKED_IN_A_UNIT * units, _MOST_RANKED)
        wanted = self.start.by_rank and scarce and not self.target.recall
        return wanted and self.known.has_signal and not mostly_tied(self.known.scores)

    def equal_test(self, units: int) -> Test:
        return Test(self.labels, self.target.alpha, self.target.delta / units)

    def floors(self, unit: Ints, units: int) -> Floats:
        floors = np.zeros(units)
        np.maximum.at(floors, unit, self._by_group("floors", 0.0))
        return floors

    def worth(self, unit: Ints, units: int) -> Floats:
        """A column of each unit's weight: the mean of its groups' weights, by traffic."""
        traffic = np.bincount(self.known.rows.group, minlength=unit.size) + 0.5
        extra = np.bincount(unit, traffic * (self._by_group("weights", 1.0) - 1), units)
        return 1 + (extra / np.maximum(np.bincount(unit, traffic, units), 0.5))[:, None]

    def _by_group(self, setting: str, default: float) -> Floats:
        given: Mapping[str, float] = getattr(self.known.planner, setting) or {}
        named = {str(text(name)): value for name, value in given.items()}
        for name in sorted(named.keys() - set(self.roster.names)):
            error = unknown(f"group in {Key(f'planner.{setting}')}:", name, self.roster.names)
            hint = f" If it is too rare for the planning rows, list it in {Key('groups')}."
            raise InputError(f"{error}{'' if self.roster.complete else hint}", kind="cannot_plan")
        return np.array([named.get(name, default) for name in self.roster.names], dtype=float)


class _Blind(Planning):
    """With no planning rows: equal numbers of groups, equal levels and one threshold."""

    def rough_coverage(self, units: int) -> float:
        return 0.0

    def merge(self, units: int) -> Ints:
        family = self.roster.family
        return partition(equal_count, np.arange(family.size), np.ones(family.size), family, units)

    def tests(self, unit: Ints, units: int) -> dict[str, np.ndarray]:
        levels = _budget.equal_levels(self.target.delta, self.floors(unit, units))
        return {
            "start": np.zeros(units, dtype=np.int64),
            "level": levels,
            "recall_level": self.recall * levels,
        }


@dataclass(frozen=True)
class Start:
    """Chooses each unit's first threshold by one of the paper's objectives, which its partitions maximise too."""

    objective: str = "projected"
    by_rank: bool = False

    def choose(self, planning: Planning, unit: Ints, levels: Floats) -> Ints:
        starts, alphas = np.empty(levels.size, dtype=np.int64), planning.alphas(unit, levels.size)
        for level, alpha in set(zip(levels.tolist(), alphas.tolist(), strict=True)):
            test, alike = Test(planning.labels, alpha, level), (levels == level) & (alphas == alpha)
            starts[alike] = best_starts(planning.known.table.values(unit, levels.size, test, self.objective))[
                alike
            ]
        return starts


class _SimulatedStart(Start):
    def choose(self, planning: Planning, unit: Ints, levels: Floats) -> Ints:
        walks = planning.walks(unit, levels.size)
        return walks.stops[walks.best_starts(levels)]


def _direct(planning: Planning, units: int) -> Ints:
    test = planning.equal_test(units)
    return direct(planning.known.table, planning.roster.family, units, test, planning.start.objective)


def _held_out(planning: Planning, units: int) -> Ints:
    known, test, rng = planning.known, planning.equal_test(units), random_for(planning.seed, "partition")
    first, second = map(known.rows.take, np.array_split(rng.permutation(len(known.rows)), 2))
    built = replace(known, rows=first)
    scores = built.score.batch(second.signals, second.group, second.names)
    slate = _heldout.candidates(built.table, known.roster.family, units, test, rng, planning.start.objective)
    return _heldout.select(slate, tabulate(second, scores, built.grid), test).unit


def _baseline(name: str, planning: Planning, units: int) -> Ints:
    return baseline(
        name, planning.known.table, planning.roster.family, units, random_for(planning.seed, "partition")
    )


def _equal_budget(planning: Planning, unit: Ints, floors: Floats) -> tuple[Floats, Ints]:
    levels = _budget.equal_levels(planning.target.delta, floors)
    return levels, planning.start.choose(planning, unit, levels)


def _simulated_budget(planning: Planning, unit: Ints, floors: Floats) -> tuple[Floats, Ints]:
    if planning.even_will_do(unit, floors.size) and not planning.known.planner.weights:
        return _equal_budget(planning, unit, floors)
    walks, worth = planning.walks(unit, floors.size), planning.worth(unit, floors.size)

    def value(levels: Floats) -> Floats:
        return worth * np.column_stack([walks.values(level).max(axis=0) for level in levels.tolist()])

    levels = _budget.allocate(value, planning.target.delta, floors, options=8)
    return levels, planning.start.choose(planning, unit, levels)


def _paper_budget(predictive: bool, planning: Planning, unit: Ints, floors: Floats) -> tuple[Floats, Ints]:
    """The paper's allocation, from each unit's planning counts at the start that it has under equal levels."""
    table, starts = planning.known.table, _equal_budget(planning, unit, floors)[1]
    counts, cells = table.counts.merged(unit, starts.size), (np.arange(starts.size), starts)
    served, errors, worth = counts.served[cells], counts.errors[cells], planning.worth(unit, starts.size)
    (q, r), alphas = table.rates(served, errors), planning.alphas(unit, starts.size)

    def value(levels: Floats) -> Floats:
        values = np.empty((starts.size, levels.size))
        for alpha in np.unique(alphas).tolist():
            own, test = alphas == alpha, (planning.labels, alpha, levels)
            values[own] = (
                _budget.predictive_values(q[own], served[own], errors[own], *test)
                if predictive
                else _budget.plugin_values(q[own], r[own], *test)
            )
        return worth * values

    return _budget.allocate(value, planning.target.delta, floors, options=100), starts


STARTS = {
    "rank": _SimulatedStart(by_rank=True),
    "walk": _SimulatedStart(),
    **{x: Start(x) for x in OBJECTIVES},
}
PARTITIONS: dict[str, Callable[[Planning, int], Ints]] = {
    "balanced": Skeleton.merge,
    "mixed": Skeleton.mixed,
    "heldout": _held_out,
    "direct": _direct,
    **{name: partial(_baseline, name) for name in BASELINES},
}
# Each gives the levels and the starts, since it decides which of them is chosen first.
BUDGETS: dict[str, Callable[[Planning, Ints, Floats], tuple[Floats, Ints]]] = {
    "walk": _simulated_budget,
    "equal": _equal_budget,
    "plugin": partial(_paper_budget, False),
    "predictive": partial(_paper_budget, True),
}
