"""How many labels a guarantee needs: exactly from assumed rates, or by simulation from a pilot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from harness._types import Floats, Ints
from harness.certificate._certifier import walk_plan
from harness.certifying._arguments import Progress, ticker
from harness.design._population import Population, draw_counts, outcome
from harness.label._planner import CampaignPlanning
from harness.label._planning_size import planning_labels
from harness.plan._curves import looks_weak
from harness.plan._planner import learn, make_plan
from harness.plan._planning_rows import rows_to_plan
from harness.plan._roster import roster
from harness.plan._spec import Planner, Target, planning_rows
from harness.stats._binomial import pass_chance
from harness.stats._coverage import count_window, poisson
from harness.stats._support import support
from harness.trace._rows import Labelled, Rows
from harness.trace._split import random_for

MOST_LABELS = 10**8
_DRAWS_A_PLAN = 20
# A campaign's plan is slow, so one is made for every so many plans of `certify`.
_PLANS_A_CAMPAIGN = 4
# Larger budgets are slow to forecast, and random labels do as well there.
_MOST_BUDGET = 20_000
# The rows that such a plan is made from, and the size of the pool in budgets.
_DESIGN_ROWS, _POOL = 4000, 20


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a number of labels buys.

    Attributes:
        coverage: Traffic availability: the expected share of traffic served.
        each: Unit availability: the chance that each unit (from a pilot: each group's unit) certifies.
        every: The chance that all units certify at once.
        chosen: The expected coverage if a campaign chooses the labels; None where that is not forecast.
    """

    labels: int
    coverage: float
    each: Floats
    every: float
    chosen: float | None = None


@dataclass(frozen=True, eq=False)
class Needs:
    """The outlook over a range of labels, and the labels that reach the chance asked for (None: no number)."""

    names: Sequence[str]
    units: int
    curve: Sequence[Outlook]
    labels_each: Sequence[int | None]
    labels_all: int | None


@dataclass(frozen=True, eq=False)
class Assumed:
    """Each unit serves a share `q` of all traffic at error `r`, and is tested once at delta / J.

    `alphas` is the error that each is allowed, if not that of the target.
    """

    q: Floats
    r: Floats
    target: Target
    planner: Planner
    alphas: Floats | None = None

    @property
    def level(self) -> float:
        return self.target.delta / self.q.size

    @property
    def units(self) -> list[tuple[float, float, float]]:
        """Each unit's q, r and alpha."""
        alphas = np.full(self.q.size, self.target.alpha) if self.alphas is None else self.alphas
        return list(zip(self.q.tolist(), self.r.tolist(), alphas.tolist(), strict=True))

    def served_needed(self, chance: float, stable: bool = False) -> list[int | None]:
        rates = [unit[1:] for unit in self.units]
        needs = {pair: support(*pair, self.level, chance, stable=stable) for pair in set(rates)}
        return [needs[pair] for pair in rates]

    def outlook(self, labels: int) -> Outlook:
        """Exact, over the multinomial counts of the rows that are left to certify.

        Those counts are independent Poisson counts given their total, so the chance that all units pass is
        one coefficient of a convolution.
        """
        rows = labels - planning_rows(self.planner, labels)
        pairs, position, repeats = np.unique(
            np.array(self.units), axis=0, return_inverse=True, return_counts=True
        )
        period = 1 << int(40 + 10 * math.sqrt(rows)).bit_length()

        def spectrum(m: Ints, mass: Floats) -> np.ndarray:
            return np.fft.rfft(np.bincount(m % period, mass, period))

        others = rows * max(1 - self.q.sum(), 0)
        m = _likely(others, rows)
        joint, each = spectrum(m, poisson(m, others)), []
        scale = float(poisson(np.array(rows), rows))
        for (q, r, alpha), times in zip(pairs.tolist(), repeats.tolist(), strict=True):
            m, passing = self._passing(rows, q, r, alpha)
            each.append(passing @ poisson(rows - m, rows * (1 - q)) / scale)
            joint *= spectrum(m, passing) ** times
        chances = np.clip(each, 0, 1)[position]
        every = np.clip(np.fft.irfft(joint, period)[rows % period] / scale, 0, chances.min())
        return Outlook(labels, float(self.q @ chances), chances, float(every) if every > 1e-9 else 0.0)

    def size(self, names: Sequence[str], chance: float) -> Needs:
        needs: dict[tuple[float, float, float], int | None] = {}
        for unit, served in zip(self.units, self.served_needed(chance), strict=True):
            if unit not in needs:
                q, r, alpha = np.array(unit)[:, None]
                alone = Assumed(q, r, replace(self.target, delta=self.level), self.planner, alpha)
                needs[unit] = (
                    None if served is None else _first_reaching(alone.outlook, chance, served / q[0] / 2)
                )
        each = [needs[unit] for unit in self.units]
        finite = [labels for labels in each if labels is not None]
        every = _first_reaching(self.outlook, chance, max(finite) - 1) if len(finite) == len(each) else None
        low, high = min(finite, default=1000) / 8, 2.5 * (every or max(finite, default=4000))
        ladder = np.unique(np.geomspace(max(low, 10), min(high, MOST_LABELS), 16).round().astype(int))
        return Needs(names, self.q.size, [self.outlook(labels) for labels in ladder.tolist()], each, every)

    def _passing(self, rows: int, q: float, r: float, alpha: float) -> tuple[Ints, Floats]:
        m = _likely(rows * q, rows)
        return m, poisson(m, rows * q) * pass_chance(m, r, alpha, self.level)


@dataclass(frozen=True, eq=False)
class Pilot:
    """Takes the pilot as the population, and runs the real planner and certifier on samples from it."""

    data: Labelled
    target: Target
    planner: Planner
    seed: int
    repeats: int

    @property
    def names(self) -> tuple[str, ...]:
        return self.data.groups or tuple(self.data.rows.present())

    def outlook(self, labels: int, tick: Callable[[], object] = lambda: None) -> Outlook:
        population, names = Population.of(self.data.rows), self.names
        plans = bool(self.data.rows.signals) or self.target.units != "groups"
        most = planning_rows(self.planner, labels) if plans else 0
        coverage, each, every = [], [], []
        for repeat in range(self.repeats):
            rng = random_for(self.seed, f"pilot {labels} {repeat}")
            rows = population.draw(most, rng)
            planning = most and rows_to_plan(
                self.planner, self.target, len(names), labels, partial(_first, rows)
            )
            rows = _first(rows, planning)
            known = learn(rows, roster(rows, names, self.data.parents, self.target), self.planner)
            plan = make_plan(known, self.target, labels - planning, self.seed + repeat)
            truth = population.counts(plan)
            ends = walk_plan(plan, draw_counts(truth, labels - planning, _DRAWS_A_PLAN, rng), self.target.tau)
            coverage.append(outcome(truth, ends, plan.alphas(self.target.tau))[0].mean())
            each.append((ends >= 0).mean(axis=0)[[plan.unit_of(name) for name in names]])
            every.append((ends >= 0).all(axis=1).mean())
            tick()
        return Outlook(labels, float(np.mean(coverage)), np.mean(each, axis=0), float(np.mean(every)))

    def campaign(self, labels: int) -> float:
        """The coverage of a campaign of this budget on a large pool. Its plans are real, and its rounds modelled."""
        population, found = Population.of(self.data.rows), []
        few, more = planning_labels(labels, self.data.rows.signals, 0)
        for repeat in range(-(-self.repeats // _PLANS_A_CAMPAIGN)):
            design = population.draw(
                max(_DESIGN_ROWS, more), random_for(self.seed, f"campaign {labels} {repeat}")
            )
            weak = more > few and looks_weak(design, _first(design, few), self.target.tau)
            planning = more if weak else few
            listed = roster(design, self.names, self.data.parents, self.target)
            design, labelled = design.among(listed.names), _first(design, planning).among(listed.names)
            planner = CampaignPlanning(
                listed, self.target, labels - planning, self.seed + repeat, design, labelled, _POOL * labels
            )
            plan = planner.plan()
            found.append(planner.coverage_on(plan, population.counts(plan)))
        return float(np.mean(found))

    def size(
        self, ladder: Sequence[int], chance: float, progress: Progress | None = None, campaign: bool = False
    ) -> Needs:
        tick = ticker(progress, len(ladder) * self.repeats)
        curve = [self.outlook(labels, tick) for labels in ladder]
        if campaign:
            curve = [
                replace(x, chosen=self.campaign(x.labels)) if x.labels <= _MOST_BUDGET else x for x in curve
            ]
        each = [_crossing(ladder, row, chance) for row in np.array([point.each for point in curve]).T]
        units = self.target.units if isinstance(self.target.units, int) else len(self.names)
        return Needs(
            self.names, units, curve, each, _crossing(ladder, np.array([p.every for p in curve]), chance)
        )


def _first(rows: Rows, count: int) -> Rows:
    return rows.take(slice(count))


def _likely(mean: float, most: int) -> Ints:
    low, high = count_window(np.array(mean), np.array(mean), most)
    return np.arange(int(low), int(high) + 1)


def _first_reaching(outlook: Callable[[int], Outlook], chance: float, too_few: float) -> int | None:
    """Bisect, to a thousandth, for the labels at which all units certify with that chance."""
    low, high = int(too_few), int(too_few * 1.3) + 2
    while high <= MOST_LABELS and outlook(high).every < chance:
        low, high = high, int(high * 1.5)
    if high > MOST_LABELS:
        return None
    while high - low > max(1, high // 1000):
        middle = (low + high) // 2
        low, high = (low, middle) if outlook(middle).every >= chance else (middle, high)
    return high


def _crossing(ladder: Sequence[int], chances: Floats, chance: float) -> int | None:
    """Where a simulated curve first reaches `chance`, interpolated in log labels."""
    if chances.max() < chance:
        return None
    after = int(np.argmax(chances >= chance))
    span = slice(max(after - 1, 0), after + 1)
    return round(math.exp(np.interp(chance, chances[span], np.log(ladder[span]))))
