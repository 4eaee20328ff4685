"""Which rows to label next, and what they should buy. Any choice here leaves the certificate valid.

It draws error rates from what the labels so far say, finds in each draw the best use of the labels to come, and asks
for the rows that most draws need. The *depth* of a test is how far down its unit's stream it has labels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.label._effort import allowed_errors, labels_to_reach, price, rows_to_pass
from harness.label._stream import StreamLabels
from harness.plan._curves import Curves, Prior, evenly_normal
from harness.sheets._values import NO_LABEL
from harness.trace._split import random_for

# A threshold's error is estimated from its own labels and from a curve through all labels, which counts as so many.
_TRUST = 150
# A draw wants the rows above the depth that it needs. The higher this power, the less it wants those just below.
_SHARPNESS = 12
# A unit is given up once no more than this share of the draws let it gain.
_UNLIKELY = 0.05
_DRAWS = 24
# Of a unit's two walks, one with under half the other's level has its gains multiplied by this.
_WEAKER = 0.7


@dataclass(frozen=True, eq=False)
class Policy:
    """The choice of rows, as a campaign stands.

    Attributes:
        ends: The index of each unit's certified threshold so far, or -1.
        other: The unit, step and outcome of each labelled row that is outside the stream.
        rows: How many rows the whole stream has.
    """

    evidence: StreamLabels
    ends: Ints
    tau: float
    prior: Prior
    other: tuple[Ints, Ints, Bools]
    rows: int
    seed: int

    def choose(self, size: int, budget: int) -> Ints:
        """Up to `size` unlabelled rows, as positions in the queues, given that `budget` more labels may come."""
        queues = self.evidence.queues
        for stretch in (1, 4, 32):
            depth = self._depths(np.geomspace(size, max(budget, size), self._draws) * stretch)
            if depth.any():
                break
        free = np.flatnonzero(self.evidence.label == NO_LABEL)
        unit, step, place = queues.unit[free], queues.step[free], queues.place[free] + 0.5
        # Rows that no draw needs come last, those of each unit's next test first.
        wanted = (
            np.where(step <= self._next_tests[unit], 1e-30, 1e-60) / place * (self.status[unit] != "complete")
        )
        near = np.flatnonzero(place < 3 * depth.max(axis=0)[unit, step])
        for draw in depth:
            reach = draw[unit[near], step[near]].astype(float) / place[near]
            wanted[near] += 1 - 1 / (1 + np.minimum(reach, 50) ** _SHARPNESS)
        best = np.argpartition(-wanted, size)[:size] if size < free.size else np.arange(free.size)
        return free[best[wanted[best] > 0]]

    def gain(self, size: int, budget: int) -> float:
        """The coverage that the next `size` labels should add."""
        label = self.evidence.label.copy()
        label[self.choose(size, budget)] = 1
        after = StreamLabels(self.evidence.queues, label).gaps
        reached = np.maximum.accumulate(self._needed(size) > after, axis=-1)
        return float(np.where(reached, 0, self._gains[:, None]).max(axis=(0, 3)).sum(axis=1).mean())

    @cached_property
    def status(self) -> np.ndarray:
        """Each unit is "complete" (it serves all), "done" or "hopeless" (more labels should not help), or "open"."""
        queues, plan = self.evidence.queues, self.evidence.queues.plan
        safe = self._rates < plan.alphas(self.tau)[:, None]
        spent = self.evidence.gaps >= np.diff(queues.bounds)[:, None]
        blocked = ~self._passed[:, None] & (~safe | spent)
        hope = (
            (~np.maximum.accumulate(blocked, axis=-1) & (self._gains[:, None] > 0))
            .any(axis=(0, 3))
            .mean(axis=0)
        )
        stuck = np.where(self.ends >= 0, "done", "hopeless")
        complete = ~(self._gains > 0).any(axis=(0, 2)) & (self.ends >= 0)
        return np.where(complete, "complete", np.where(hope <= _UNLIKELY, stuck, "open"))

    @property
    def _draws(self) -> int:
        return int(np.clip(4000 // self.ends.size, 6, _DRAWS))

    @cached_property
    def _walks(self) -> list[tuple[Ints, list[tuple[float, float, int]]]]:
        """For the first walks and then the second: their starts, and their alpha, level and planned size."""
        plan = self.evidence.queues.plan
        alphas, planned = plan.alphas(self.tau).tolist(), plan.column("planned").tolist()
        return [
            (plan.column(start), list(zip(alphas, plan.column(level).tolist(), planned, strict=True)))
            for start, level in (("start", "level"), ("second_start", "second_level"))
        ]

    @cached_property
    def _passed(self) -> Bools:
        """As (walk, unit, threshold): what needs no more rows, because it has passed or precedes the start."""
        evidence = self.evidence
        passed = np.array([np.arange(evidence.gaps.shape[1]) < starts[:, None] for starts, _ in self._walks])
        for unit, own in enumerate(evidence.by_unit):
            reads = evidence.reads(unit)
            served = reads.cumsum(axis=0, dtype=np.int32)
            errors = (reads & (evidence.label[own] == 0)[:, None]).cumsum(axis=0, dtype=np.int32)
            for walk, (_, tests) in enumerate(self._walks):
                if own.size and self._runs[walk, unit]:
                    passed[walk, unit] |= (errors <= allowed_errors(*tests[unit], own.size)[served]).any(
                        axis=0
                    )
        return passed

    @cached_property
    def _runs(self) -> Bools:
        """As (walk, unit): whether it needs labels. A second does not, once a first of higher level has passed."""
        plan = self.evidence.queues.plan
        second = (plan.column("second_level") > 0) & (
            (self.ends < plan.column("start")) | (plan.column("second_level") > plan.column("level"))
        )
        return np.array([np.ones(second.size, dtype=bool), second])

    @cached_property
    def _next_tests(self) -> Ints:
        """For each unit, the threshold whose test must pass next."""
        return np.where(self.ends < 0, self._walks[0][0], self.ends + 1)

    @cached_property
    def _gains(self) -> Floats:
        """As (walk, unit, threshold): the coverage added by ending there."""
        served = self.evidence.queues.bands.cumsum(axis=1) / max(self.rows, 1)
        now = np.where(self.ends >= 0, served[np.arange(self.ends.size), self.ends], 0)
        begun = np.array([np.arange(served.shape[1]) >= starts[:, None] for starts, _ in self._walks])
        return (np.maximum(served - now[:, None], 0) * begun * self._runs[:, :, None]).astype(np.float32)

    @cached_property
    def _rates(self) -> Floats:
        """As (draw, unit, threshold): a guess at the true error among the rows served."""
        queues, label, counts = self.evidence.queues, self.evidence.label, self.evidence.counts
        known, rng = label != NO_LABEL, random_for(self.seed, "worlds")
        unit, step = (
            np.append(queues.unit[known], self.other[0]),
            np.append(queues.step[known], self.other[1]),
        )
        success = np.append(label[known] == 1, self.other[2])
        modelled = Curves(queues.bands, self.prior).draw(unit, step, success, self._draws, rng)
        rate = (counts.errors + _TRUST * modelled) / (counts.served + _TRUST)
        spread = np.sqrt(rate * (1 - rate) * counts.served) / (counts.served + _TRUST)
        return (
            (rate + spread * evenly_normal(rate.shape[:2], rng)[..., None])
            .clip(1e-5, 1 - 1e-5)
            .astype(np.float32)
        )

    def _needed(self, most: int) -> Floats:
        """As (walk, draw, unit, threshold): the depth at which each test passes, within `most` more rows."""
        queues, counts, rates = self.evidence.queues, self.evidence.counts, self._rates
        luck, sizes = (
            evenly_normal((*rates.shape[:2], 1), random_for(self.seed, "luck")),
            np.diff(queues.bounds)[:, None],
        )
        served = np.maximum(queues.bands.cumsum(axis=1), 1e-9)
        depth = np.full((2, *rates.shape), 1e12, dtype=np.float32)
        for walk, (_, tests) in enumerate(self._walks):
            own = np.flatnonzero(self._runs[walk] & (self._gains[walk] > 0).any(axis=1))
            if own.size:
                ahead = int(min(2 * most, served.max())) + 1
                tested = [tests[unit] for unit in own.tolist()]
                rows = rows_to_pass(
                    tested, counts.served[own], counts.errors[own], rates[:, own], luck[:, own], ahead
                )
                deep = self.evidence.gaps[own] + rows * (sizes / served)[own]
                left = (served - counts.served)[own]
                depth[walk][:, own] = np.where(rows > left, 1e12, np.minimum(deep, sizes[own]))
        return np.where(self._passed[:, None], 0, depth)

    def _depths(self, budgets: Floats) -> Floats:
        """As (draw, unit, threshold): how far down the stream to label each band, given a budget for each draw."""
        queues, draws = self.evidence.queues, np.arange(budgets.size)[:, None]
        depth = self._needed(int(budgets.max()))
        density = queues.bands / np.maximum(np.diff(queues.bounds), 1)[:, None]
        cost = np.full(depth.shape, 1e12, dtype=np.float32)
        for walk, runs in enumerate(self._runs & (self._gains > 0).any(axis=2)):
            if runs.any():
                cost[walk][:, runs] = labels_to_reach(
                    depth[walk][:, runs], density[runs], self.evidence.gaps[runs]
                )
        cost[np.maximum.accumulate(depth, axis=-1) >= 1e11] = 1e12
        levels = np.array([[test[1] for test in tests] for _, tests in self._walks])
        worth = np.where(levels < levels[::-1] / 2, _WEAKER, 1).astype(np.float32)[..., None]
        # The two walks' thresholds side by side, after the choice to label nothing.
        idle = np.zeros((*depth.shape[1:3], 1), dtype=np.float32)
        cost = np.concatenate([idle, *cost], axis=-1)
        gain = np.where(
            cost <= budgets[:, None, None], np.concatenate([idle[0], *(self._gains * worth)], axis=-1), -1
        )

        def choice(each: Floats) -> Ints:
            return (gain - each[:, None, None] * cost).argmax(axis=-1)

        units = np.arange(self.ends.size)
        chosen = choice(price(lambda each: cost[draws, units, choice(each)].sum(axis=1), budgets))
        which, end = np.divmod(np.maximum(chosen - 1, 0), depth.shape[-1])
        taken = depth[which, draws, units] * (
            np.arange(depth.shape[-1]) <= np.where(chosen, end, -1)[..., None]
        )
        return np.maximum.accumulate(taken[..., ::-1], axis=-1)[..., ::-1]
