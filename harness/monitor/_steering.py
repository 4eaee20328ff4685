"""Thresholds that follow the traffic. Nothing here is proved, and nothing here bears on the statement.

Each unit has a balance: the errors that its target has allowed so far, less an estimate of those that it made. It
serves as much of recent traffic as is predicted to meet the target and to repay what that balance is short.

Time goes in *ticks*: one for each feed, and a part of one for a feed of under 100 rows. benchmarks/drift.py
measures the constants, on the traffic that they were chosen with and on other traffic.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness._types import Bools, Floats, Ints
from harness.monitor._error_model import ErrorModel
from harness.monitor._promise import Promise

_TICK_ROWS = 100
# Traffic is recent, and credit is kept, for about so many ticks. A good year must not pay for a bad month.
_RECENT = 10
# A debt is repaid over about so many ticks. Fewer would chase the noise of the audits, and serve less.
_HORIZON = 60
# The balance aims to stay one tick's errors above 0, and this many standard errors more; with more units, more yet.
_MARGIN = 0.85
# Chances are taken this many standard deviations above the likeliest, since rows are served for looking good.
_CAUTION = 0.5
# The caution for a unit with no verdicts and no clear debt that would otherwise close, perhaps for good.
_HOPE = -1.0
# Predictions are corrected by the audits of about _LONG ticks, and start as if borne out on _TRUST errors.
_LONG, _TRUST = 200, 30
# Drift is often a shift between classes, so a group with this share of its unit has a threshold of its own.
_OWN_LANE = 0.1
_LADDER = special.expit(np.arange(-6, 12.1, 0.5))


@dataclass(frozen=True, eq=False)
class Lanes:
    """Where thresholds can stand, fixed when steering starts.

    A *lane* has one threshold. The first lanes are the units, and the rest are large groups taken out of them.

    Attributes:
        unit: Each lane's unit.
        groups: The groups that have lanes of their own.
        edges: The thresholds to choose from, rising from 0. A row's *bin* is the highest that serves it.
        features: What the error model knows of each bin.
    """

    unit: Ints
    groups: tuple[str, ...]
    edges: Floats
    features: Floats

    def of(self, names: list[str], group: Ints, unit: Ints, score: Floats) -> tuple[Ints, Ints]:
        """Each row's lane and bin. The lane is -1 if no gate could serve the row."""
        own = {name: at for at, name in enumerate(self.groups, self.unit.size - len(self.groups))}
        lane = np.array([*(own.get(name, -1) for name in names), -1])[group]
        lane = np.where(np.isnan(score), -1, np.where(lane < 0, unit, lane))
        return lane, np.searchsorted(self.edges, np.nan_to_num(score), side="right") - 1


@dataclass(frozen=True, eq=False)
class Steering:
    """The thresholds in use, and all that moves them.

    Attributes:
        lowest: The lowest bin that each lane serves; past the last if it is closed.
        traffic: Recent rows by lane and bin, from about `span` ticks.
        balance, noise: Each unit's balance, and the variance that drawing the audits gives it.
        allowed, recent_noise: The errors that its target allowed in those recent ticks, and the variance added.
        found, predicted: The errors that its audits have lately found, and those that the model predicted for them.
        heard: Whether any of its audits has been answered since the latest feed.
        reviewed: How many verdicts it has lately had.
    """

    lanes: Lanes
    alphas: Floats
    model: ErrorModel
    lowest: Ints
    traffic: Floats
    span: float
    balance: Floats
    noise: Floats
    allowed: Floats
    recent_noise: Floats
    found: Floats
    predicted: Floats
    reviewed: Floats
    heard: Bools

    @classmethod
    def start(cls, promise: Promise) -> "Steering":
        """At the certificate's thresholds, and knowing what its labelled rows show."""
        record, units = promise.record, len(promise.names)
        grid = np.array(record.plan.grid)
        edges = np.unique(np.concatenate([[0.0], grid, _LADDER]))
        # The rows that a threshold adds lie between it and the one above; the last one's, near the one above.
        between = np.append(
            (grid + np.append(grid[0], grid[:-1]))[:-1] / 2, grid[-2] if grid.size > 1 else 1.0
        )
        bins = np.searchsorted(edges, np.maximum(np.nextafter(between, 0), grid), side="right") - 1
        unit, groups, share = _lanes(promise)
        rows, errors, traffic = np.zeros((3, unit.size, edges.size))
        given = (*promise.labelled(), np.diff(record.traffic, prepend=0))
        for table, counts in zip((rows, errors, traffic), given, strict=True):
            np.add.at(table.T, bins, counts[unit].T * share)
        lanes = Lanes(unit, tuple(groups), edges, _features(edges, traffic.sum(axis=0)))
        model, (lane, at) = ErrorModel.ignorant(unit.size), np.nonzero(rows)
        if lane.size:
            model = model.told(lane, lanes.features[at], rows[lane, at], errors[lane, at])
        lowest = np.where(record.ends >= 0, np.searchsorted(edges, grid[record.ends]), edges.size)[unit]
        traffic *= _TICK_ROWS / max(traffic.sum(), 1)
        balance, noise, allowed, recent_noise, found, predicted, reviewed = np.zeros((7, units))
        accounts = (balance, noise, allowed, recent_noise, found, predicted, reviewed)
        return cls(lanes, promise.alphas, model, lowest, traffic, 1.0, *accounts, np.zeros(units, dtype=bool))

    def thresholds(self) -> Floats:
        """Each lane's; infinite if it is closed."""
        return np.append(self.lanes.edges, np.inf)[self.lowest]

    def fed(self, lane: Ints, bins: Ints, served: Bools, rates: Floats) -> tuple["Steering", Floats]:
        """After a feed whose units are audited at `rates`, and with the chance of an error in each of its rows."""
        ticks, known = min(lane.size / _TICK_ROWS, 1.0), lane >= 0
        recent, lately = (1 - 1 / _RECENT) ** ticks, (1 - 1 / _LONG) ** ticks
        cell = np.where(known, lane * self.traffic.shape[1] + bins, 0)
        arrived = np.bincount(cell[known], minlength=self.traffic.size).reshape(self.traffic.shape)
        chances, (lanes, at) = np.zeros(self.traffic.shape), np.nonzero(arrived)
        chances[lanes, at] = self.model.chances_at(lanes, self.lanes.features[at]) * self._correction[lanes]
        chance = np.where(known, np.minimum(chances.ravel()[cell], 1), 0.0)
        unit, units = self.lanes.unit[lane[known & served]], self.alphas.size
        allowed = np.bincount(unit, minlength=units) * self.alphas
        noise = allowed * (1 - self.alphas) * (1 - rates[:units]) / rates[:units]
        after = replace(
            self,
            model=self.model.later(ticks),
            traffic=self.traffic * recent + arrived,
            span=self.span * recent + ticks,
            balance=self.balance + allowed - np.bincount(unit, chance[known & served], units),
            noise=self.noise + noise,
            allowed=self.allowed * recent + allowed,
            recent_noise=self.recent_noise * recent + noise,
            found=self.found * lately,
            predicted=self.predicted * lately,
            heard=np.zeros(units, dtype=bool),
            reviewed=self.reviewed * lately,
        )
        return after, chance

    def answered(self, lane: Ints, surprise: Floats) -> "Steering":
        """After audits, each with the errors that it stands for beyond those that were counted for it so far."""
        unit, units = self.lanes.unit[lane[lane >= 0]], self.alphas.size
        balance = self.balance - np.bincount(unit, surprise[lane >= 0], units)
        return replace(self, balance=balance, heard=self.heard | (np.bincount(unit, minlength=units) > 0))

    def told(self, lane: Ints, bins: Ints, error: Bools, audited: Bools) -> "Steering":
        """After labels: audits of served rows, and reviewers' verdicts on the others."""
        known = lane >= 0
        lane, bins, error, audited = lane[known], bins[known], error[known], audited[known]
        if not lane.size:
            return self
        width, features = self.traffic.shape[1], self.lanes.features
        cell, which = np.unique(lane * width + bins, return_inverse=True)
        lanes, at = np.divmod(cell, width)
        unit, units = self.lanes.unit[lane[audited]], self.alphas.size
        model = self.model.told(
            lanes, features[at], 1.0 * np.bincount(which), 1.0 * np.bincount(which, error)
        )
        found = np.bincount(unit, error[audited], units)
        before, after = (
            np.bincount(unit, each.chances_at(lanes, features[at])[which[audited]], units)
            for each in (self.model, model)
        )
        # A sudden failure, which the model has now learnt, should not be held against it once the unit is well.
        sudden = found > before + 3 * np.sqrt(before) + 1
        return replace(
            self,
            model=model,
            found=self.found + found,
            predicted=self.predicted + np.where(sudden, after, before),
            reviewed=self.reviewed + np.bincount(self.lanes.unit[lane[~audited]], minlength=units),
        )

    def moved(self, waiting: Bools, delta: float) -> "Steering":
        """With new thresholds. A unit that is `waiting` for audits loosens only if it has been `heard` from."""
        spread = _MARGIN + special.ndtri(delta) - special.ndtri(delta / self.alphas.size)
        allowed, noise = self.allowed / self.span, self.noise + _HORIZON * self.recent_noise / self.span
        wanted = spread * np.sqrt(noise) + allowed
        balance = np.minimum(self.balance, wanted + _RECENT * allowed)
        repayment, unit = np.maximum(wanted - balance, 0) / _HORIZON, self.lanes.unit
        lowest, unreviewed = self._lowest(repayment, _CAUTION), self.reviewed < 1
        # With no verdicts, a closed unit is not heard of again. So caution alone does not close it, and once it
        # has clearly gone bad, good news of the other units does not open it.
        was_serving, in_debt = self._serving(self.lowest), balance < -2 * np.sqrt(self.noise)
        for caution, deserving in (0.0, True), (_HOPE, ~in_debt):
            if (spared := deserving & unreviewed & was_serving & ~self._serving(lowest)).any():
                lowest = np.where(spared[unit], self._lowest(repayment + np.inf, caution), lowest)
        gone_bad = unreviewed & ~was_serving & in_debt
        held = ((waiting | gone_bad) & ~self.heard)[unit]
        return replace(self, balance=balance, lowest=np.where(held, np.maximum(lowest, self.lowest), lowest))

    def _serving(self, lowest: Ints) -> Bools:
        return np.bincount(self.lanes.unit, lowest < self.lanes.edges.size) > 0

    @property
    def _correction(self) -> Floats:
        """A factor on each lane's chances. Verdicts are most of the labels, and none is about a served row."""
        return ((self.found + _TRUST) / (self.predicted + _TRUST))[self.lanes.unit]

    def _lowest(self, repayment: Floats, caution: float) -> Ints:
        """Each unit serves its safest rows first, for as long as it still saves `repayment` errors in a tick.

        If it cannot save so many, it saves all that it can: serving less than that would repay less. If it can
        save none, it closes.
        """
        unit, width = self.lanes.unit, self.traffic.shape[1]
        chances = self.model.chances(self.lanes.features, caution)[:, ::-1] * self._correction[:, None]
        traffic = self.traffic[:, ::-1]
        order = np.lexsort((np.maximum.accumulate(chances, axis=1).ravel(), np.repeat(unit, width)))
        sizes, rows = np.bincount(unit) * width, np.maximum(np.bincount(unit, traffic.sum(axis=1)), 1e-100)
        starts, place = sizes.cumsum() - sizes, np.arange(order.size)
        gain = (traffic / rows[unit, None] * (self.alphas[unit, None] - chances)).ravel()[order]
        saved = gain.cumsum()
        saved -= np.repeat(np.append(0, saved)[starts], sizes)
        most = np.maximum.reduceat(saved, starts)
        enough = (saved >= np.repeat(np.minimum(repayment * self.span / rows, most), sizes)) & (gain != 0)
        last = np.where(most > 0, np.maximum.reduceat(np.where(enough, place, -1), starts), -1)
        return width - np.bincount(order[place <= np.repeat(last, sizes)] // width, minlength=unit.size)


def _lanes(promise: Promise) -> tuple[Ints, list[str], Floats]:
    """Each lane's unit, the groups that have their own, and each lane's share of its unit's labelled rows."""
    census, units = promise.record.census, promise.certificate.units
    rows = dict(zip(census.names, census.rows.tolist(), strict=True)) if census else {}
    owners, groups, shares, rest = [*range(len(units))], list[str](), list[float](), np.ones(len(units))
    for index, unit in enumerate(units):
        sizes = {name: rows.get(name, 0) if census else 1 for name in unit.groups}
        total = sum(sizes.values()) or 1
        # The smallest group always stays, so that the unit is never empty.
        for name in sorted(sizes, key=lambda name: (sizes[name], name))[1:]:
            if (share := sizes[name] / total) >= _OWN_LANE:
                owners, groups, shares = [*owners, index], [*groups, name], [*shares, share]
                rest[index] -= share
    return np.array(owners), groups, np.append(np.maximum(rest, 0), shares)


def _features(edges: Floats, traffic: Floats) -> Floats:
    """1; the log odds of each bin's score, in standard deviations from the traffic's mean; and a bend there."""
    log_odds = special.logit(np.clip((edges + np.append(edges[1:], 1)) / 2, 1e-6, 1 - 1e-6))
    weights = traffic if traffic.any() else None
    centred = log_odds - np.average(log_odds, weights=weights)
    scaled = centred / max(np.sqrt(np.average(centred**2, weights=weights)), 0.25)
    return np.column_stack([np.ones(edges.size), scaled, np.abs(scaled) - np.sqrt(2 / np.pi)])
