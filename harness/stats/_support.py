"""Availability and the support that it needs, as users call them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from harness._checks import probability, whole
from harness._errors import InputError, shown
from harness.stats._binomial import binomial_cdf, max_errors, pass_chance

_MOST_ROWS = 10**10
_BLOCK = 2048


def availability(n: ArrayLike, error: ArrayLike, tau: float = 0.9, level: float = 0.05) -> Any:
    """The chance that `n` served rows with true error rate `error` pass the test at `level`.

    Gives a float for numbers and an array for arrays.

    >>> round(availability(179, 0.05, tau=0.9, level=0.05), 3)
    0.813
    """
    alpha, level = 1 - probability("tau", tau), probability("level", level)
    sizes = np.asarray(n)
    if sizes.dtype.kind not in "iuf" or not np.all((sizes >= 0) & (sizes < 2**53) & (sizes == sizes.round())):
        raise InputError(
            f"n must be a whole number of rows, 0 or more; got {shown(n)}.", kind="not_a_whole_number"
        )
    chance = pass_chance(sizes, _rates(error), alpha, level)
    return chance if chance.ndim else float(chance)


def required_support(
    error: float,
    tau: float = 0.9,
    delta: float = 0.05,
    units: int = 1,
    availability: float = 0.8,
    *,
    stable: bool = False,
) -> int:
    """Served rows that each of `units` units needs in order to pass with probability `availability`.

    Availability is a sawtooth in n. The result is the first n that reaches it or, with `stable`, the n
    from which it never falls below again. Raises `InputError` when no number of rows will do.

    >>> required_support(0.05), required_support(0.05, stable=True), required_support(0.05, units=50)
    (179, 203, 450)
    """
    alpha = 1 - probability("tau", tau)
    level = probability("delta", delta) / whole("units", units, 1)
    rate = float(_rates(error))
    rows = support(rate, alpha, level, probability("availability", availability), stable=stable)
    if rows is None:
        raise InputError(
            f"No number of rows will do: an error of {rate:g} is above, at or too near the {alpha:g} that "
            f"tau={tau:g} allows. Lower tau, or serve only rows with a lower error.",
            kind="error_above_target",
        )
    return rows


def support(error: float, alpha: float, level: float, chance: float, *, stable: bool = False) -> int | None:
    """`required_support` for one test; None if the error is not below alpha or over 10^10 rows are needed."""
    if error >= alpha - 1e-12 or level <= 0:
        return None

    def randomised_power(n: int) -> float:
        # The randomised test is most powerful, so its power grows with n and caps the sawtooth.
        edge = max_errors(n, alpha, level) + np.arange(2)
        (size, next_size), (power, next_power) = binomial_cdf(edge, n, alpha), binomial_cdf(edge, n, error)
        return float(power + (next_power - power) * (level - size) / (next_size - size))

    def tallest_tooth(n: int) -> float:
        mode = math.floor((n + 1) * error)
        return float(binomial_cdf(mode, n, error) - binomial_cdf(mode - 1, n, error))

    # By Chernoff's bound, from `sure` rows on a cutoff midway between the two rates is enough.
    middle = (error + alpha) / 2
    sure = max(
        -math.log(level) / _divergence(middle, alpha), -math.log1p(-chance) / _divergence(middle, error)
    )
    limit = math.ceil(min(sure, _MOST_ROWS))
    start = _first(lambda n: randomised_power(n) >= chance - 1e-12, limit)
    if start >= _MOST_ROWS:
        return None
    if stable:
        start = _first(lambda n: randomised_power(n) - tallest_tooth(n) >= chance, limit)
    while True:
        sizes = np.maximum(start + np.arange(_BLOCK) * (-1 if stable else 1), 0)
        enough = pass_chance(sizes, error, alpha, level) >= chance
        if stable and not enough.all():
            return int(sizes[np.argmin(enough)]) + 1
        if not stable and enough.any():
            return int(sizes[np.argmax(enough)])
        start = int(sizes[-1])


def _first(holds: Callable[[int], bool], limit: int) -> int:
    """The first n in 1..limit at which a monotone condition holds; `limit` if there is none."""
    low, high = 0, limit
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _divergence(p: float, q: float) -> float:
    return max(float(special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)), 1e-30)


def _rates(error: ArrayLike) -> np.ndarray:
    rates = np.asarray(error)
    if rates.dtype.kind not in "iuf" or not np.all((rates >= 0) & (rates <= 1)):
        raise InputError(
            f"error must be a rate from 0 to 1, such as 0.05; got {shown(error)}.", kind="not_a_rate"
        )
    return rates
