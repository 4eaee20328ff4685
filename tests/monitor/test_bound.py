"""The bound on wrong outputs, against exact enumeration and against traffic that is built to beat it."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import stats

from harness.monitor._bound import Stake, audit_rate, charges, most_errors

STAKES = {"since the start": lambda rate: Stake(rate), "aimed": lambda rate: Stake.for_errors(rate, 60, 0.1)}


def bound(stake, level, rates, errors):
    """With so many right outputs served that they cap nothing."""
    plenty = np.full(len(rates), 10**6)
    return most_errors(stake, level, np.array(rates), plenty, np.array(errors), np.array(errors))


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.5, 0.95])
@pytest.mark.parametrize("stake", STAKES)
def test_the_exact_chance_of_ever_being_false_is_within_the_level_and_not_far_within(rate, stake):
    """Right outputs change nothing, so all traffic is a run of wrong ones, which may stop when it is ahead."""
    level, wrong = 0.1, int(150 / rate)
    limit = np.array([bound(STAKES[stake](rate), level, [rate], [found]) for found in range(260)])
    alive, beaten = np.append(1.0, np.zeros(limit.size - 1)), 0.0
    for served in range(1, wrong + 1):
        alive = alive * (1 - rate) + np.append(0, alive[:-1]) * rate
        beaten += alive[limit < served].sum()
        alive[limit < served] = 0
    assert level / 5 < beaten <= level


def test_traffic_that_picks_each_rate_after_seeing_the_earlier_audits_cannot_beat_it():
    """The best strategy, by backward induction. The lowest rate is too small for the largest bets."""
    rates, stake, level = (0.7, 0.3, 0.1), Stake(0.7), 0.25

    @cache
    def best(served, found):
        counts = np.array(served), np.array(found), np.array(found)
        if sum(served) > most_errors(stake, level, np.array(rates), *counts):
            return 1.0
        if sum(served) == 11:
            return 0.0

        def one_more(counts, at):
            return (*counts[:at], counts[at] + 1, *counts[at + 1 :])

        return max(
            rate * best(one_more(served, at), one_more(found, at))
            + (1 - rate) * best(one_more(served, at), found)
            for at, rate in enumerate(rates)
        )

    assert level / 5 < best((0, 0, 0), (0, 0, 0)) <= level


def test_each_bet_is_exactly_fair_whatever_the_rates():
    rates, bets = np.array([0.9, 0.4, 0.4, 0.05, 1.0]), Stake(0.9).mixture()[0]
    mean = np.zeros(bets.size)
    for drawn in map(np.array, itertools.product([0, 1], repeat=rates.size)):
        chance = np.where(drawn, rates, 1 - rates).prod()
        mean += chance * np.exp(bets * rates.size - charges(bets, rates, np.ones(rates.size), drawn))
    assert mean == pytest.approx(1)
    assert [each(0.1).mixture()[1].sum() for each in STAKES.values()] == pytest.approx([1, 1])


def test_it_is_near_the_fixed_size_bound_and_a_period_is_nearer():
    exact = max(wrong for wrong in range(2000) if stats.binom.cdf(56, wrong, 0.1) > 0.1)
    aimed, mixed = (bound(stake, 0.1, [0.1], [56]) for stake in (Stake.for_errors(0.1, 560, 0.1), Stake(0.1)))
    assert exact < aimed < mixed < 560 + 2.5 * (exact - 560)


def test_auditing_everything_gives_the_count_itself_and_a_level_of_0_only_what_was_seen():
    counts = np.array([80]), np.array([80]), np.array([5])
    assert most_errors(Stake(1.0), 0.1, np.array([1.0]), *counts) == 5
    assert most_errors(Stake(0.5), 0.0, np.array([0.5]), np.array([160]), *counts[1:]) == 85


def test_the_rate_that_is_advised_gives_the_margin_asked_for():
    served, rate = 200_000, audit_rate(200_000, 0.05, 0.01, 0.025)
    margin = bound(Stake(rate), 0.025, [rate], [round(served * 0.05 * rate)]) / served - 0.05
    assert margin == pytest.approx(0.01, abs=2e-4)
    assert audit_rate(0, 0.05, 0.01, 0.1) is None and audit_rate(served, 0.05, 0, 0.1) is None
