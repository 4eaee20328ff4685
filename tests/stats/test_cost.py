import numpy as np
import pytest

from harness.stats._cost import Costs


def test_the_cost_is_the_sum_over_a_thousand_outputs():
    rng = np.random.default_rng(0)
    served, wrong = rng.random(1000) < 0.7, rng.random(1000) < 0.1
    bill = sum(20 * bad if serve else 0.5 for serve, bad in zip(served, wrong, strict=True))
    costs = Costs.of(0.5, 20)
    assert costs.per_thousand(served.mean(), (served & wrong).mean()) == pytest.approx(bill)
    assert costs.per_thousand(0, 0) == costs.review_all == 500


@pytest.mark.parametrize(
    "pair", [(1, None), (None, 1), (-1, 1), (1, np.inf), (np.nan, 1), ("1", 1), (True, 1)]
)
def test_costs_come_as_two_finite_numbers(pair, refused):
    with refused("one_cost" if None in pair else "bad_cost", "_cost"):
        Costs.of(*pair)
