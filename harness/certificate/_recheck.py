"""The three tests again, slowly and plainly, in arithmetic that shares no code with the certifier.

Each gives a ratio that is at most 1 where the test passes.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

# Of an extension's test: each bet's fall in the log-odds of an error, relative to the usual one, and its weight.
_BETS = ((1.6, 0.2), (0.8, 0.35), (0.4, 0.25), (0.2, 0.1), (0.1, 0.06), (0.05, 0.04))


def lower_tail(errors: int, served: int, alpha: float) -> float:
    """P(Bin(served, alpha) <= errors), summed term by term."""
    if errors >= served:
        return 1.0
    if errors > served * alpha + 1:
        return 1 - lower_tail(served - errors - 1, served, 1 - alpha)
    log_last = math.lgamma(served + 1) - math.lgamma(errors + 1) - math.lgamma(served - errors + 1)
    log_last += errors * math.log(alpha) + (served - errors) * math.log1p(-alpha)
    # Terms further than this from the last are below rounding.
    k = np.arange(errors, max(errors - 50 - 6 * math.isqrt(served), 0), -1)
    ratios = k / (served - k + 1) * ((1 - alpha) / alpha)
    return math.exp(log_last) * (1 + float(np.cumprod(ratios).sum()))


def fixed_ratio(errors: int, served: int, alpha: float, level: float) -> float:
    return lower_tail(errors, served, alpha) / level if level else math.inf


def later_ratio(errors: int, served: int, first: int, alpha: float, level: float, reserve: float) -> float:
    """For rows added to a first sample in which `first` were served."""
    if served <= first or not reserve:
        return math.inf
    needed, bets = _after_first(first, alpha, level, reserve)
    wealth = 0.0
    for rate, weight in bets:
        ratio = errors * math.log(rate / alpha) + (served - errors) * (math.log1p(-rate) - math.log1p(-alpha))
        wealth += weight * math.exp(min(ratio, 700))
    return needed / wealth if wealth else math.inf


@lru_cache(maxsize=4096)
def _after_first(
    first: int, alpha: float, level: float, reserve: float
) -> tuple[float, list[tuple[float, float]]]:
    """The wealth that added rows must reach, and the error rate and weight of each bet."""
    passing = most_errors(first, alpha, level)
    left = level + reserve - (lower_tail(passing, first, alpha) if passing >= 0 else 0.0)
    if not 0 < left < 1:
        return math.inf, []
    usual = math.sqrt(-2 * math.log(left) / (alpha * (1 - alpha) * max(first, -math.log(left) / alpha)))
    bets, fails_first = [], 0.0
    for size, weight in _BETS:
        odds = alpha / (1 - alpha) * math.exp(-size * usual)
        rate = max(odds / (1 + odds), 1e-300)
        bets.append((rate, weight))
        fails_first += weight * (1 - lower_tail(passing, first, rate) if passing >= 0 else 1.0)
    return fails_first / left, bets


def most_errors(served: int, alpha: float, level: float) -> int:
    """The most errors with which so many rows pass, or -1."""
    return (
        bisect(range(served), level, key=lambda errors: lower_tail(errors, served, alpha)) - 1
        if level
        else -1
    )


def first_rank(rows: int, share: float, alpha: float, level: float) -> int:
    """The fewest rows that pass with the errors that `share` of them may have, or with none; 0 if over `rows`."""
    errors = max(most_errors(math.ceil(share * rows), alpha, level), 0)
    rank = bisect(range(rows + 1), False, key=lambda top: lower_tail(errors, top, alpha) <= level)
    return rank if share and rank <= rows else 0


def campaign_ratio(
    wrong: Sequence[int] | np.ndarray, alpha: float, level: float, planned: int, most: int
) -> float:
    """0 if the errors among some first rows of `wrong`, a 0 or 1 a row, ever met the boundary."""
    allowed = _allowed_errors(alpha, level, planned, most)
    return 0.0 if (np.cumsum(wrong) <= allowed[: len(wrong)]).any() else math.inf


@lru_cache(maxsize=64)
def _allowed_errors(alpha: float, level: float, planned: int, most: int) -> np.ndarray:
    """b(1), ..., b(most), a row at a time. `chance[i]` is that of b + 1 + i errors and no pass so far."""
    chance, passed, bound, bounds = np.ones(1), 0.0, -1, []
    for rows in range(1, most + 1):
        chance = np.convolve(chance, (1 - alpha, alpha))
        share = 0.9 * (rows / planned) ** 2 if rows <= planned else 1 - 0.1 * planned / rows
        if passed + chance[0] <= level * share:
            passed, bound, chance = passed + chance[0], bound + 1, chance[1:]
        chance = chance[:-1] if chance[-1] < 1e-30 * level and chance.size > 1 else chance
        bounds.append(bound)
    return np.array(bounds, dtype=np.int64)
