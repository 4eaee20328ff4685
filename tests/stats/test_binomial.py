from fractions import Fraction
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harness
from harness.stats._binomial import error_bound, fewest_served, max_errors, passes, predictive_pass_chance


def exact_tail(errors, n, alpha):
    alpha = Fraction(alpha)
    return sum(comb(n, k) * alpha**k * (1 - alpha) ** (n - k) for k in range(errors + 1))


@given(st.integers(0, 120), st.floats(0.011, 0.6), st.floats(1e-6, 0.49))
def test_cutoff_is_the_last_count_that_passes_in_rational_arithmetic(n, alpha, level):
    cutoff = int(max_errors(n, alpha, level))
    assert exact_tail(cutoff, n, alpha) <= level < exact_tail(cutoff + 1, n, alpha)


@pytest.mark.parametrize("n", [10**4, 2**24 + 1, 10**9])
def test_cutoff_agrees_with_scipy_at_large_n(n):
    cutoff = max_errors(n, 0.1, 0.003)
    assert stats.binom.cdf(cutoff, n, 0.1) <= 0.003 < stats.binom.cdf(cutoff + 1, n, 0.1)


@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0.001, 0.2))
def test_bound_is_clopper_pearson_and_inverts_the_test(n, share, level):
    errors = round(n * share)
    interval = stats.binomtest(errors, n, alternative="less").proportion_ci(1 - level, "exact")
    assert error_bound(errors, n, level) == pytest.approx(interval.high, abs=1e-9)
    assert (error_bound(errors, n, level) <= 0.11) == passes(errors, n, 0.11, level)


def test_a_level_of_zero_never_passes():
    assert not passes(0, 10**6, 0.1, 0.0)
    assert max_errors(10**6, 0.1, 0.0) == -1


def test_predictive_chance_is_the_beta_binomial_tail():
    levels = np.array([1e-12, 0.01, 0.1])
    expected = stats.betabinom.cdf(max_errors(200, 0.1, levels), 200, 2.5, 60.5)
    assert predictive_pass_chance(200, 2.5, 60.5, 0.1, levels) == pytest.approx(expected, abs=1e-12)


def test_the_papers_required_supports():
    assert [harness.required_support(0.05, 0.9, 0.05, units) for units in (1, 5, 50, 500)] == [
        179,
        287,
        450,
        600,
    ]
    assert harness.required_support(0.09, tau=0.9, delta=0.05, units=50, availability=0.8) == 13_407
    assert harness.required_support(0.05, stable=True) == 203
    assert harness.required_support(0.0) == fewest_served(0.1, 0.05) == 29


@given(st.floats(0, 0.6), st.floats(0.5, 0.95), st.floats(0.005, 0.3), st.floats(0.05, 0.99))
def test_required_support_equals_a_scan(ratio, tau, delta, chance):
    error, n = ratio * (1 - tau), np.arange(1, 8000)
    cutoff = stats.binom.ppf(delta, n, 1 - tau)
    cutoff -= stats.binom.cdf(cutoff, n, 1 - tau) > delta
    enough = np.append(False, stats.binom.cdf(cutoff, n, error) >= chance)
    assert harness.required_support(error, tau, delta, 1, chance) == np.argmax(enough)
    assert (
        harness.required_support(error, tau, delta, 1, chance, stable=True) == np.flatnonzero(~enough)[-1] + 1
    )


def test_availability_is_the_frequency_of_passing():
    errors = np.random.default_rng(0).binomial(300, 0.06, 200_000)
    frequency = np.mean(stats.binom.cdf(errors, 300, 0.1) <= 0.05)
    assert harness.availability(300, 0.06, tau=0.9, level=0.05) == pytest.approx(frequency, abs=0.004)
    assert harness.availability([0, 28, 29], 0.0).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("call", "refusal"),
    [
        (lambda: harness.required_support(0.3, tau=0.7), ["error_above_target"]),
        (lambda: harness.required_support(0.0999999), ["error_above_target"]),
        (lambda: harness.required_support(5), ["not_a_rate"]),
        (lambda: harness.availability(-1, 0.1), ["not_a_whole_number", "n must be"]),
        (lambda: harness.availability(10, 0.1, tau=90), ["not_a_probability", "tau=0.9"]),
    ],
)
def test_impossible_questions_are_refused(call, refusal, refused):
    with refused(*refusal):
        call()
