"""An upper bound on the wrong outputs among those served, from audits that were drawn by coins.

Each served row is drawn with a chance p that was set before its coin was tossed. For a bet b, an audited error is
charged c = -log(1 + (exp(-b) - 1) / p). With N the wrong outputs so far, audited or not, a wrong output multiplies
exp(b N - charges) by exp(b) (1 - p + p exp(-c)) = 1 on average, and a right one leaves it alone. A mixture of
such martingales, fixed before the first coin, ever reaches 1 / level with a chance of at most `level` (Ville's
inequality). So at all times N is less than the number at which the mixture would get there.

Where p is too small for a bet, so that c does not exist, that bet charges b for every served row in its place.
Nothing is assumed of the rows: the coins are the only randomness.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness._types import Floats, Ints

# A statement's file holds `Stake`, from which the bets follow. Changing any of these needs a new format.
# Bets fall by halves, which loses at most 6% of the best margin. The first few suit up to some thousands of
# audited errors and take most of the weight; the rest are for later years, and for a rate that is cut.
_STEPS = np.arange(24)
_WEIGHTS = 1 / (1 + (_STEPS / 3) ** 2) / (1 / (1 + (_STEPS / 3) ** 2)).sum()
_LARGEST = 0.8
_FULL_RATE = 0.99
# What goes on the one bet that suits a forecast. The rest insures against a forecast that is far off.
_AIMED_WEIGHT = 0.75


@dataclass(frozen=True)
class Stake:
    """What one bound bets, fixed before its first coin.

    Attributes:
        first_rate: The audit rate of its first rows, which sets the largest bet.
        aimed: The bet that suits the number of errors forecast; 0 if there is no forecast.
    """

    first_rate: float
    aimed: float = 0.0

    @classmethod
    def for_errors(cls, rate: float, errors: float, level: float) -> "Stake":
        """For about so many wrong outputs. The margin, b errors (1 - p) / 2p + log(1 / level) / b, is least here."""
        spread = errors * (1 - rate) / rate
        best = math.sqrt(-2 * math.log(level) / spread) if spread else math.inf
        return cls(rate, min(best, _largest_bet(rate)))

    def mixture(self) -> tuple[Floats, Floats]:
        """The bets, and their weights, which add up to 1."""
        bets = _largest_bet(self.first_rate) * 0.5**_STEPS
        if not self.aimed:
            return bets, _WEIGHTS
        return np.append(bets, self.aimed), np.append(_WEIGHTS * (1 - _AIMED_WEIGHT), _AIMED_WEIGHT)


def most_errors(stake: Stake, level: float, rate: Floats, served: Ints, audited: Ints, errors: Ints) -> int:
    """The most wrong outputs that there can be among the served. The counts are by audit rate.

    Rows that were audited and right are not among them, which is all that is known at a level of 0.
    """
    low, high = int(errors.sum()), int((served - audited + errors).sum())
    if not level:
        return high
    bets, weights = stake.mixture()
    start = np.log(weights) - charges(bets, rate, served, errors)
    # No one bet may pass the bar, so the answer lies at or below where the first of them would.
    high = min(high, max(math.floor(((-math.log(level) - start) / bets).min()), low))
    while low < high:
        middle = (low + high + 1) // 2
        possible = np.logaddexp.reduce(start + bets * middle) < -math.log(level)
        low, high = (middle, high) if possible else (low, middle - 1)
    return low


def charges(bets: Floats, rate: Floats, served: Ints, errors: Floats | Ints) -> Floats:
    """Each bet's charges in all."""
    shortfall = np.expm1(-bets)[:, None] / rate
    suits = shortfall > -1
    each = np.where(suits, -special.log1p(np.where(suits, shortfall, 0)) * errors, bets[:, None] * served)
    return each.sum(axis=1)


def audit_rate(served: float, error: float, margin: float, level: float) -> float | None:
    """The least audit rate at which a unit's bound should come within `margin` of its precision.

    The bound is that of a statement since the start, after `served` outputs with this share of errors, and with
    the expected number of them audited. None if nothing is served, or there is no margin to spare.

    >>> round(audit_rate(100_000, 0.05, 0.01, 0.1), 3)
    0.043
    """

    def enough(rate: float) -> bool:
        bets, weights = Stake(rate).mixture()
        charged = charges(bets, np.array([rate]), np.array([served]), np.array([served * error * rate]))
        wealth = np.logaddexp.reduce(np.log(weights) + bets * served * (error + margin) - charged)
        return bool(wealth >= -math.log(level))

    if served <= 0 or margin <= 0:
        return None
    low, high = 1e-9, 1.0
    for _ in range(30):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _largest_bet(rate: float) -> float:
    return -_LARGEST * math.log1p(-min(rate, _FULL_RATE))
