"""Where each unit's two walks should start, by simulating a campaign on error rates drawn from the posterior.

A strict start is sure to be safe, but every threshold on the way down takes labels. A loose one saves them, and may
be unsafe. Two starts that share the level let the labels to come choose between them.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from harness._types import Floats, Ints
from harness.label._effort import labels_to_reach, price, rows_to_pass
from harness.plan._curves import evenly_normal
from harness.trace._split import random_for

# The simulation keeps only the thresholds that serve these shares of a unit's rows. A walk may start at any.
_SHARES = np.array([0.02, 0.04, 0.07, *np.linspace(0.1, 1, 19)])
_FINE_SHARES = np.linspace(0.01, 1, 100)
# The shares of a unit's level that are tried for its looser start. The stricter start gets the rest.
_SPLITS = (0.97, 0.5, 0.03)
# Labels go to both walks until one shows itself the better. That costs this part of what having two would gain.
_WASTE = 0.4
# A stricter start that has little of the level is a fallback, for a user who goes on past the budget. It is put
# where it serves this share of the rows that the looser start serves.
_INSURANCE = 0.35


@dataclass(frozen=True, eq=False)
class Trial:
    """A simulated campaign on one partition. Arrays of the simulation are (start, draw, unit, threshold).

    Attributes:
        bands: The share of all traffic that each of a unit's thresholds is the first to serve: that threshold's band.
        rate: The error among what is served, as (draw, unit, threshold).
        most: The labels that each unit could be given, of `labels` in all from a stream of `depth` rows.
        starts: If they are settled, the indices of each unit's main start and of its fallback, as (2, unit). With so
            few to choose from, the simulation can take finer steps.
    """

    bands: Floats
    rate: Floats
    alphas: Floats
    levels: Floats
    planned: Ints
    most: Floats
    labels: int
    depth: int
    seed: int
    starts: Ints | None = None

    @cached_property
    def coverage(self) -> float:
        """What to expect with each unit at its best single start, or at the better of its `starts`."""
        return float(self._outcome(self._price)[1].sum())

    def two_starts(self, bolder: int, least: float) -> tuple[Ints, Ints, Floats]:
        """For each unit: the grid indices of its looser and its stricter start, and the looser one's share.

        The simulation leans strict, as it gives a test one look where a real one has many. So the starts are moved
        `bolder` places along `_SHARES`. Before that, a start with half the level or more serves at least the share
        `least` of its unit's rows.
        """
        tables = self._usual, *map(self._table, _SPLITS[1:])
        nets = [np.maximum(_best(gain - self._price * cost), 0) for cost, gain in tables]
        units, offered = np.arange(self.levels.size), _SHARES.size
        worth = np.full((len(_SPLITS), offered, offered, units.size), -np.inf)
        for which, (loose, strict) in enumerate(zip(nets, nets[::-1], strict=True)):
            for at in range(offered):
                either = np.maximum(loose[at], strict[: at + 1]).mean(axis=1)
                alone = np.maximum(loose[at].mean(axis=0), strict[: at + 1].mean(axis=1))
                worth[which, at, : at + 1] = either - _WASTE * (either - alone)
        too_strict = least - 1e-9 > _SHARES
        worth[0, too_strict] = worth[1:, :, too_strict] = -np.inf
        flat = worth.reshape(-1, units.size)
        split, start, second = np.unravel_index(flat.argmax(axis=0), (len(_SPLITS), offered, offered))
        # Where no draw certifies the unit within the budget, start where more labels would do so soonest.
        hope = np.log(self._depths(_SPLITS[0]) * self._served + 1).mean(axis=0).argmin(axis=1)
        lost = flat.max(axis=0) <= 0
        start, split = np.where(lost, hope, start), np.where(lost, 0, split)
        start, second = (np.minimum(each + bolder, offered - 1) for each in (start, second))
        second = np.where(split == 0, np.searchsorted(_SHARES, _INSURANCE * _SHARES[start]), second)
        start, second = self._stops[units, start], self._stops[units, second]
        return start, second, np.where(second < start, np.array(_SPLITS)[split], 1.0)

    @cached_property
    def _stops(self) -> Ints:
        """For each unit, the index in the grid of the threshold that serves each of `_SHARES`."""
        served = self.bands.cumsum(axis=1) / self.bands.sum(axis=1, keepdims=True)
        shares = _SHARES if self.starts is None else _FINE_SHARES
        stops = (served[:, None] < shares[:, None] - 1e-6).sum(axis=2)
        stops[:, -1] = served.shape[1] - 1
        return stops

    @cached_property
    def _served(self) -> Floats:
        """The share of its own rows that each unit serves at each stop."""
        return np.take_along_axis(self.bands.cumsum(axis=1), self._stops, 1) / self.bands.sum(
            axis=1, keepdims=True
        )

    @cached_property
    def _luck(self) -> Floats:
        """How far each test's errors lie above their mean, in standard deviations.

        Neighbouring thresholds have much the same luck, since the looser one's test reads the stricter one's rows too.
        """
        luck = evenly_normal((*self.rate.shape[:2], self._stops.shape[1]), random_for(self.seed, "luck"))
        for at in range(1, luck.shape[-1]):
            shared = np.minimum(self._served[:, at - 1] / self._served[:, at], 1)
            luck[..., at] = shared * luck[..., at - 1] + np.sqrt(1 - shared**2) * luck[..., at]
        return luck

    def _depths(self, split: float) -> Floats:
        """How far down its unit's stream each test must have labels to pass, with this share of the unit's level."""
        tests = list(
            zip(self.alphas.tolist(), (split * self.levels).tolist(), self.planned.tolist(), strict=True)
        )
        rate, none = np.take_along_axis(self.rate, self._stops[None], 2), np.zeros_like(self._stops)
        depth = rows_to_pass(tests, none, none, rate, self._luck, int(self.most.max())) / self._served
        return np.where(depth > self.depth * self.bands.sum(axis=1, keepdims=True), 1e12, depth)

    def _table(self, split: float, start: Ints | None = None) -> tuple[Floats, Floats]:
        """The labels that it takes to end at each threshold, and the coverage then, at this share of the level.

        Each unit walks from its `start`, or with none given, from every start in turn.
        """
        if start is None:
            begun = np.arange(_SHARES.size) >= np.arange(_SHARES.size)[:, None, None, None]
        else:
            begun = (self._stops >= start[:, None])[None, None]
        cost = labels_to_reach(
            self._depths(split) * begun, np.diff(self._served, prepend=0), 0 * self._served
        )
        gain = (self._served * self.bands.sum(axis=1, keepdims=True)).astype(np.float32)
        return cost, gain * (begun & (cost <= self.most[:, None]))

    @cached_property
    def _usual(self) -> tuple[Floats, Floats]:
        if self.starts is None:
            return self._table(_SPLITS[0])
        main, fallback = self._table(_SPLITS[0], self.starts[0]), self._table(_SPLITS[-1], self.starts[1])
        cost, gain = map(np.concatenate, zip(main, fallback, strict=True))
        return cost, gain

    @cached_property
    def _price(self) -> Floats:
        """The coverage that a label must buy, for the units together to spend no more than the budget."""
        return price(lambda each: self._outcome(each)[0].sum(keepdims=True), np.array([self.labels]))

    def _outcome(self, each: Floats) -> tuple[Floats, Floats]:
        """Each unit's expected labels and coverage from its best start, at this price of a label."""
        cost, gain = self._usual
        start = np.maximum(_best(gain - each * cost), 0).mean(axis=1).argmax(axis=0)
        cost, gain = (table[start, :, np.arange(start.size)] for table in (cost, gain))
        net: Floats = gain - each * cost
        end, worthwhile = net.argmax(axis=-1)[..., None], net.max(axis=-1) > 0
        spent, served = (
            (np.take_along_axis(x, end, -1)[..., 0] * worthwhile).mean(axis=1) for x in (cost, gain)
        )
        return spent, served


def _best(table: Floats) -> Floats:
    """The largest along the last axis. NumPy's own `max` is several times slower on so short an axis."""
    return reduce(np.maximum, np.moveaxis(table, -1, 0))
