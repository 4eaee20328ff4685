"""An anytime-valid test that served error has risen above alpha, at some unknown time.

With L_b(t) the likelihood ratio of the first t outcomes under bet b's error rate against alpha,

    E(t) = T(t) + sum_b weight_b * sum_{k <= t} (T(k - 1) - T(k)) * L_b(t) / L_b(k - 1),

where T(k) is the stake not yet placed after k outcomes: T(0) = 1. If each outcome is an error with chance at
most alpha given the past, each ratio is a supermartingale and so is E, from E(0) = 1. By Ville's inequality
P(E ever reaches 1 / level) <= level. T falls slowly, so a start at outcome k costs only 1.5 log k.
"""

from dataclasses import dataclass

import numpy as np

from harness._types import Bools, Floats, Ints

# Changing any of these changes what a saved state means, and needs a new state format.
# A bet is a rise in the log-odds of an error. Steps of two lose at most a ninth of the best growth rate.
BETS = 0.025 * 2.0 ** np.arange(8)
WEIGHTS = np.array([0.01, 0.02, 0.07, 0.3, 0.3, 0.2, 0.07, 0.03])
_FIRST_STAKE = 0.5
_SCALE = 500
_CHUNK = 1 << 14


@dataclass(frozen=True)
class Tally:
    """One test so far. `sums` is log sum_k (T(k - 1) - T(k)) / L_b(k - 1) for each bet; empty at first."""

    served: int = 0
    errors: int = 0
    sums: tuple[float, ...] = ()


def unplaced(outcomes: Ints) -> Floats:
    """T(k): half is staked on the first outcome, and the rest falls as 1 / sqrt(k)."""
    return np.where(outcomes > 0, (1 - _FIRST_STAKE) / np.sqrt(1 + outcomes / _SCALE), 1.0)


def bet(tally: Tally, error: Bools, alpha: float) -> tuple[Tally, Floats]:
    """The tally after these outcomes, and log E after each of them."""
    path = np.empty(error.size)
    for first in range(0, error.size, _CHUNK):
        chunk = error[first : first + _CHUNK]
        served = tally.served + np.arange(chunk.size + 1)
        errors = tally.errors + np.append(0, chunk.cumsum())
        # From whole counts and not a running sum, so that any cut of the traffic gives the same numbers.
        ratio = _log_ratio(served, errors, alpha)
        placed = np.log(-np.diff(unplaced(served))) - ratio[:, :-1]
        earlier = np.array(tally.sums) if tally.sums else np.full(BETS.size, -np.inf)
        sums = np.logaddexp.accumulate(np.column_stack([earlier, placed]), axis=1)[:, 1:]
        path[first : first + _CHUNK] = _log_wealth(sums + ratio[:, 1:], served[1:])
        tally = Tally(int(served[-1]), int(errors[-1]), tuple(sums[:, -1].tolist()))
    return tally, path


def bet_on_clusters(
    tally: Tally, excess: Floats, counted: Bools, error: Bools, alpha: float
) -> tuple[Tally, Floats]:
    """As `bet`, on clusters whose `excess` of errors is at least -alpha, and has a mean of at most 0.

    A likelihood ratio is linear in its outcome, 1 + slope * (error - alpha), so it stays fair with any such excess
    in the brackets. Only the clusters that are `counted` add to the tally, and each stakes more once it is seen.
    """
    slopes = np.expm1(BETS) / (1 + alpha * np.expm1(BETS))
    path = np.empty(excess.size)
    for first in range(0, excess.size, _CHUNK):
        part = slice(first, first + _CHUNK)
        served = tally.served + np.append(0, counted[part].cumsum())
        errors = np.array([tally.errors, tally.errors + (counted & error)[part].sum()])
        before, after = _log_ratio(served[[0, -1]], errors, alpha).T
        growth = np.log1p(np.outer(slopes, excess[part])).cumsum(axis=1)
        with np.errstate(divide="ignore"):
            placed = np.log(unplaced(served[:-1]) - unplaced(served[1:])) - growth
        earlier = np.array(tally.sums) + before if tally.sums else np.full(BETS.size, -np.inf)
        wealth = np.logaddexp.accumulate(np.column_stack([earlier, placed]), axis=1)[:, 1:] + growth
        path[part] = _log_wealth(wealth, served[1:])
        sums = tuple((wealth[:, -1] - after).tolist()) if served[-1] else ()
        tally = Tally(int(served[-1]), int(errors[-1]), sums)
    return tally, path


def log_evidence(tally: Tally, alpha: float) -> float:
    """log E now."""
    if not tally.sums:
        return 0.0
    served, errors = np.array([tally.served]), np.array([tally.errors])
    return float(_log_wealth(np.array(tally.sums)[:, None] + _log_ratio(served, errors, alpha), served)[0])


def shared_levels(level: float, units: int) -> tuple[float, float]:
    """The level of each unit's test, and of the test of all units together, which one unit does not need."""
    return (level, 0.0) if units <= 1 else (level / 2 / units, level / 2)


def _log_ratio(served: Ints, errors: Ints, alpha: float) -> Floats:
    return np.outer(BETS, errors) - np.outer(np.log1p(alpha * np.expm1(BETS)), served)


def _log_wealth(by_bet: Floats, served: Ints) -> Floats:
    return np.logaddexp.reduce(
        np.vstack([by_bet + np.log(WEIGHTS)[:, None], np.log(unplaced(served))]), axis=0
    )
