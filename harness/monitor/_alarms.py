"""Each monitor's tests, run over the outcomes of one feed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.monitor._betting import Tally, bet, bet_on_clusters, log_evidence, shared_levels
from harness.monitor._checkpoints import checkpoint_level, is_checkpoint, rates_differ, too_many_errors
from harness.monitor._promise import Promise
from harness.monitor._state import State, Trail

# The test, the index of the unit (if any), and the line of the `Feed`.
Firing = tuple[str, int | None, int]
_TRAIL_POINTS = 64


@dataclass(frozen=True, eq=False)
class Feed:
    """A line for each row fed, and for each cluster that falls due.

    Attributes:
        new: It is a row that was not fed before.
        labelled: It has an outcome to count, which `failed` gives.
        row: The position, among the rows fed, of the one that brought it.
        weight, error_share: Under a promise per row, a cluster's size as a share of the largest, and the share of
            its outcomes that are errors. The bets are on these. Both are empty for any other feed.
    """

    unit: Ints
    served: Bools
    new: Bools
    labelled: Bools
    failed: Bools
    row: Ints
    weight: Floats = field(default_factory=lambda: np.zeros(0))
    error_share: Floats = field(default_factory=lambda: np.zeros(0))


def anytime(state: State, feed: Feed, promise: Promise) -> tuple[State, list[Firing]]:
    """A betting test for each unit, and one for all together, which sees a drift common to them sooner.

    Where targets differ, the test of all together is against the most lenient one.
    """
    alphas = promise.alphas
    rows = np.flatnonzero((feed.weight > 0 if feed.weight.size else feed.labelled) & feed.served)
    each, together = shared_levels(state.level, int(promise.watched.sum()))
    fired: list[Firing] = []
    pooled, seen = _counted(state.pooled, feed, rows), state.rows + feed.new.cumsum()
    trails = dict(state.trails)
    if together:
        pooled, path = _bet(state.pooled, feed, rows, alphas[promise.watched].max())
        trails[-1] = _trailed(trails.get(-1, Trail()), pooled, path, seen[rows], feed.labelled[rows])
        for row in rows[path >= -math.log(together)][:1].tolist():
            fired.append(("pooled", _suspect(state, feed, rows[rows <= row], alphas), row))
    tallies = list(state.units)
    for unit, own in _by_unit(feed, rows).items():
        tallies[unit], path = _bet(tallies[unit], feed, own, alphas[unit])
        trails[unit] = _trailed(trails.get(unit, Trail()), tallies[unit], path, seen[own], feed.labelled[own])
        fired += [("unit", unit, row) for row in own[path >= -math.log(each)][:1].tolist()]
    return replace(state, units=tuple(tallies), pooled=pooled, trails=trails), fired


def paper(state: State, feed: Feed, promise: Promise) -> tuple[State, list[Firing]]:
    """Both signals, at each checkpoint that this feed passes."""
    alpha = max(promise.alphas[promise.watched].tolist(), default=1.0)
    level, counted = checkpoint_level(state.level), feed.labelled & feed.served
    rows, fired = np.flatnonzero(counted), list[Firing]()
    at = np.flatnonzero(feed.labelled & is_checkpoint(state.labelled + feed.labelled.cumsum()))
    if at.size:
        errors, judged, served, seen = (
            before + marks.cumsum()[at]
            for before, marks in (
                (state.pooled.errors, counted & feed.failed),
                (state.pooled.served, counted),
                (state.served, feed.new & feed.served),
                (state.rows, feed.new),
            )
        )
        for row in at[too_many_errors(errors, judged, alpha, level)][:1].tolist():
            then = _all_counted(state, feed, rows[rows <= row])
            excess = [(t.errors - alpha * t.served) / t.served**0.5 if t.served else -math.inf for t in then]
            fired.append(("pooled", int(np.argmax(excess)), row))
        moved = at[rates_differ(served, seen, (promise.standing.served, promise.standing.rows), level)]
        fired += [("serve_rate", None, row) for row in moved[:1].tolist()]
    pooled = _counted(state.pooled, feed, rows)
    return replace(state, units=_all_counted(state, feed, rows), pooled=pooled), fired


METHODS = {"anytime": anytime, "paper": paper}


def _bet(tally: Tally, feed: Feed, rows: Ints, alpha: float) -> tuple[Tally, Floats]:
    if not feed.weight.size:
        return bet(tally, feed.failed[rows], alpha)
    excess = feed.weight[rows] * (feed.error_share[rows] - alpha)
    return bet_on_clusters(tally, excess, feed.labelled[rows], feed.failed[rows], alpha)


def _trailed(trail: Trail, tally: Tally, path: Floats, seen: Ints, counted: Bools) -> Trail:
    """`trail` after the lines whose log evidence is `path`, and which brought the test to `tally`."""
    if not path.size:
        return trail
    outcomes = tally.served - counted.sum() + counted.cumsum()
    stride, highest = 1 << (tally.served // _TRAIL_POINTS).bit_length(), int(path.argmax())

    def point(at: int) -> tuple[int, int, float]:
        return int(outcomes[at]), int(seen[at]), round(float(path[at]), 3)

    points = (*trail.points, *map(point, np.flatnonzero(counted & (outcomes % stride == 0)).tolist()))
    peak = point(highest) if point(highest)[2] > trail.peak[2] else trail.peak
    return Trail(tuple(each for each in points if each[0] % stride == 0), peak)


def _by_unit(feed: Feed, rows: Ints) -> dict[int, Ints]:
    rows = rows[np.argsort(feed.unit[rows], kind="stable")]
    units, starts = np.unique(feed.unit[rows], return_index=True)
    return dict(zip(units.tolist(), np.split(rows, starts[1:]), strict=False))


def _counted(tally: Tally, feed: Feed, rows: Ints) -> Tally:
    failed = feed.failed[rows][feed.labelled[rows]]
    return Tally(tally.served + failed.size, tally.errors + int(failed.sum()))


def _all_counted(state: State, feed: Feed, rows: Ints) -> tuple[Tally, ...]:
    own = _by_unit(feed, rows)
    return tuple(_counted(tally, feed, own.get(unit, rows[:0])) for unit, tally in enumerate(state.units))


def _suspect(state: State, feed: Feed, rows: Ints, alphas: Floats) -> int:
    """The unit with most evidence against it once `rows` are counted."""
    tallies = list(state.units)
    for unit, own in _by_unit(feed, rows).items():
        tallies[unit] = _bet(tallies[unit], feed, own, alphas[unit])[0]
    evidence = [log_evidence(t, a) if t.served else -math.inf for t, a in zip(tallies, alphas, strict=True)]
    return int(np.argmax(evidence))
