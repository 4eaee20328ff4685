"""Expected coverage of one unit: three values, from the cheapest to the exact one.

A threshold serves a share q of all traffic at error r, and N certification rows are drawn.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from harness._types import Floats, Ints
from harness.stats._binomial import binomial_cdf, max_errors

_TABLE_ROWS = 1 << 16
_BLOCK = 48
# Stands in for log(0), so that 0 * log(0) is 0 inside a matrix product.
_LOG_ZERO = -1e4


@dataclass(frozen=True)
class Test:
    """One unit's test: N rows in the whole certification sample, the error allowed, and the level."""

    __test__ = False

    rows: int
    alpha: float
    level: float

    def cutoff(self, served: Ints) -> Ints:
        """e*(served), for counts up to N."""
        if self.rows < _TABLE_ROWS:
            return cutoff_table(self.rows, self.alpha, self.level)[served]
        distinct, position = np.unique(served, return_inverse=True)
        return max_errors(distinct, self.alpha, self.level)[position]


def cutoff_table(rows: int, alpha: float, level: float) -> Ints:
    """e*(n) for n = 0..rows at least. Cached, and read-only."""
    return _cutoff_table(1 << int(rows).bit_length(), alpha, level)


@lru_cache(maxsize=256)
def _cutoff_table(size: int, alpha: float, level: float) -> Ints:
    table = max_errors(np.arange(size + 1), alpha, level)
    table.flags.writeable = False
    return table


def projected_support(q: Floats, rows: int) -> Ints:
    """floor(N q), unharmed by rounding in q."""
    return np.minimum(np.floor(rows * np.asarray(q) + 1e-9), rows).astype(np.int64)


def projected_value(q: Floats, r: Floats, test: Test) -> Floats:
    """v = q pi(floor(N q), r): the first test alone, at its mean support."""
    served = projected_support(q, test.rows)
    return q * binomial_cdf(test.cutoff(served), served, r)


def integrated_value(q: Floats, r: Floats, test: Test) -> Floats:
    """v_start = q sum_m P(M = m) pi(m, r), M ~ Bin(N, q): the first test alone, at random support.

    pi(m + 1) - pi(m) is a single binomial term, so a row of pi costs one distribution function and a
    running sum. Rows with similar q share a window of m, which makes their logarithms matrix products.
    """
    q, r = np.broadcast_arrays(np.clip(q, 0.0, 1.0), np.clip(r, 0.0, 1.0))
    shares, rates, total = q.ravel(), r.ravel(), test.rows
    chance = np.zeros(shares.size)
    order = np.argsort(shares)
    if not order.size:
        return chance.reshape(q.shape)
    low, high = count_window(total * shares[order], total * (shares * (1 - shares))[order], total)
    bounds = (0, total) if total < _TABLE_ROWS else (int(low.min()), int(high.max()))
    m, cutoff, sign, step_terms, mass_terms = _support_terms(test, *bounds)
    distinct, which = np.unique(shares[order], return_inverse=True)
    log_q, log_r = _log_pair(distinct), _log_pair(rates[order])
    for first in range(0, order.size, _BLOCK):
        block = slice(first, first + _BLOCK)
        span = slice(low[block].min() - m[0], high[block].max() - m[0] + 1)
        own = which[block]
        below = _exp(log_q[own[0] : own[-1] + 1] @ mass_terms[:, span]).cumsum(axis=1)
        # P(M > m), which is the chance that the step from m to m + 1 is taken.
        above = np.subtract(1, np.divide(below, below[:, -1:].copy(), out=below), out=below)
        steps = _exp(log_r[block] @ step_terms[:, span])
        steps *= above[own - own[0]]
        chance[order[block]] = (
            binomial_cdf(cutoff[span.start], m[span.start], rates[order[block]]) + steps @ sign[span]
        )
    return q * np.clip(chance, 0, 1).reshape(q.shape)


@lru_cache(maxsize=8)
def _support_terms(test: Test, low: int, high: int) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """For m = low..high: m, e*(m), the sign of pi(m + 1) - pi(m), and the coefficients on
    (1, log p, log(1 - p)) of the logarithms of that step and of P(M = m)."""
    m = np.arange(low, high + 1)
    cutoff = test.cutoff(m)
    rises = np.diff(cutoff, append=cutoff[-1])
    # Where e* rises, pi gains (1 - r) P(E = e* + 1); elsewhere it loses r P(E = e*).
    sign = np.where(rises > 0, 1.0, np.where(cutoff >= 0, -1.0, 0.0))
    k = np.maximum(cutoff + rises, 0)
    step_terms = np.stack([_log_choose(m, k), k + 1 - rises, m - k + rises])
    return m, cutoff, sign, step_terms, np.stack([_log_choose(test.rows, m), m, test.rows - m])


def integrated_ceiling(q: Floats, r: Floats, test: Test) -> Floats:
    """A cheap upper bound on `integrated_value`.

    Passing needs an error share of at most rho, the largest e*(m) / m at any likely m. For r above rho,
    Chernoff bounds the chance of that by (1 - q + q exp(-KL(rho, r)))^N.
    """
    most = count_window(test.rows * q, test.rows * q * (1 - q), test.rows)[1]
    m = np.arange(most.max(initial=0) + 1)
    rho = np.minimum(np.maximum.accumulate(np.maximum(test.cutoff(m), 0) / np.maximum(m, 1))[most], r)
    divergence = special.rel_entr(rho, r) + special.rel_entr(1 - rho, 1 - r)
    return q * ((1 + q * np.expm1(-divergence)) ** test.rows + 1e-13)


def sequence_value(q: Floats, r: Floats, test: Test) -> Floats:
    """v_seq for every start: the exact expected coverage of the walk that stops at its first failure.

    `q` and `r` describe nested thresholds along their last axis, in test order. Entry s of the result is
    q_s P(B_s) + sum_{l > s} (q_l - q_{l-1}) P(B_s and ... and B_l), where B_l says that test l passes.
    """
    q, r = np.broadcast_arrays(np.clip(q, 0.0, 1.0), np.clip(r, 0.0, 1.0))
    walks = zip(q.reshape(-1, q.shape[-1]), r.reshape(-1, q.shape[-1]), strict=True)
    return np.array([_walk_value(*walk, test) for walk in walks]).reshape(q.shape)


def _walk_value(q: Floats, r: Floats, test: Test) -> Floats:
    """A backward pass over the counts (errors, successes).

    Multinomial counts are independent Poisson counts conditioned on their total, so a step between
    thresholds is one Poisson convolution along each axis, and the conditioning is a weight.
    """
    total = test.rows
    wrong, right = np.maximum.accumulate(total * q * r), np.maximum.accumulate(total * q * (1 - r))
    most_errors = int(test.cutoff(np.array(total)))
    values = np.zeros(q.size)
    later: tuple[Ints, Ints, Floats] | None = None
    for step in reversed(range(q.size)):
        means = np.array([wrong[step], right[step]])
        (e_low, c_low), (e_high, c_high) = count_window(means, means, total)
        e, c = np.arange(e_low, min(e_high, most_errors) + 1), np.arange(c_low, c_high + 1)
        if not e.size:
            later = None
            continue
        counts = np.arange(e[0] + c[0], e[-1] + c[-1] + 1)
        index = e[:, None] + c - counts[0]
        passed = e[:, None] <= np.where(counts <= total, test.cutoff(np.minimum(counts, total)), -1)[index]
        weight = (poisson(total - counts, total * (1 - q[step])) / poisson(np.array(total), total))[index]
        onward = np.zeros(passed.shape)
        if later is not None:
            more_errors = _poisson_steps(e, later[0], wrong[step + 1] - wrong[step])
            more_successes = _poisson_steps(c, later[1], right[step + 1] - right[step])
            onward = more_errors @ later[2] @ more_successes.T
        values[step] = (
            poisson(e, wrong[step]) @ (passed * (q[step] * weight + onward)) @ poisson(c, right[step])
        )
        later = e, c, passed * ((q[step] - q[max(step - 1, 0)]) * weight + onward)
    return values


def count_window(mean: Floats, variance: Floats, most: int) -> tuple[Ints, Ints]:
    """Counts outside of which a binomial or Poisson variable has under 1e-14 of its mass (Bernstein)."""
    reach = 11 + np.sqrt(121 + 66 * variance)
    return np.maximum(mean - reach, 0).astype(np.int64), np.minimum(mean + reach + 1, most).astype(np.int64)


def poisson(k: Ints, mean: float) -> Floats:
    count = np.maximum(k, 0)
    return np.where(k < 0, 0.0, np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1)))


def _poisson_steps(before: Ints, after: Ints, mean: float) -> Floats:
    """The chance of going from each count in `before` to each in `after`."""
    gaps = np.arange(after[0] - before[-1], after[-1] - before[0] + 1)
    chance = poisson(gaps, mean)
    # Subnormal numbers slow a matrix product a hundredfold.
    return np.where(chance < 1e-40, 0.0, chance)[after - before[:, None] - gaps[0]]


def _log_choose(n: Ints | int, k: Ints) -> Floats:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _log_pair(p: Floats) -> Floats:
    """Rows of (1, log p, log(1 - p))."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.stack([np.ones(p.size), np.log(p), np.log1p(-p)], axis=1), _LOG_ZERO)


def _exp(logs: Floats) -> Floats:
    """exp in place, held clear of the slow subnormal range."""
    return np.exp(np.maximum(logs, -300.0, out=logs), out=logs)
