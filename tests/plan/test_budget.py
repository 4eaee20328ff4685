import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness import Planner
from harness.plan._budget import allocate, equal_levels, max_plus, plugin_values


@given(st.integers(0, 10**6), st.integers(3, 14))
def test_max_plus_equals_brute_force(seed, total):
    values, costs = np.random.default_rng(seed).random((3, 4)), np.array([1, 2, 4, 7])
    feasible = [list(choice) for choice in product(range(4), repeat=3) if costs[list(choice)].sum() <= total]
    chosen = max_plus(values, costs, total)
    assert costs[chosen].sum() <= total
    assert values[range(3), chosen].sum() == pytest.approx(
        max(values[range(3), each].sum() for each in feasible)
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 3, 7, 11, 49, 400]),
    st.floats(0.001, 0.5),
    st.floats(0, 0.99),
)
def test_levels_are_positive_respect_floors_and_never_exceed_delta(seed, units, delta, reserved):
    rng = np.random.default_rng(seed)
    floors = rng.dirichlet(np.ones(units)) * delta * reserved * (rng.random(units) < 0.5)
    slopes = rng.random((units, 1)) * (rng.random((units, 1)) < 0.9)
    for levels in (equal_levels(delta, floors), allocate(lambda x: slopes * np.sqrt(x), delta, floors, 8)):
        assert np.all((levels > 0) & (levels >= floors))
        assert delta * (1 - 1e-9) <= math.fsum(levels) <= delta


def test_the_budget_leaves_hopeless_and_safe_units_for_the_pressed_one():
    q, r = np.full(3, 0.3), np.array([0.4, 0.07, 0.0])
    levels = allocate(lambda x: plugin_values(q, r, 1500, 0.1, x), 0.1, np.zeros(3), 100)
    assert levels[1] > 0.08


@pytest.mark.parametrize("planner", ["sequence", "heldout"])
@pytest.mark.parametrize("budget", ["walk", "plugin", "predictive"])
def test_a_floor_or_a_weight_keeps_a_rare_group_from_starving(make_frame, planner, budget):
    frame = make_frame(2000, 4)
    frame.loc[:149, ["group", "success", "confidence"]] = "rare", 1, 0.97

    def level(**parts):
        certificate = harness.certify(frame, units="groups", planner=Planner(planner, budget=budget, **parts))
        return next(unit.level for unit in certificate.units if unit.name == "rare")

    assert level(floors={"rare": 0.07}) >= 0.07 > level()
    assert level(weights={"rare": 1000}) > level(weights={"rare": 0})


@pytest.mark.parametrize(
    ("parts", "refusal"),
    [
        ({"floors": {"g0": 0.06, "g1": 0.06}}, ["floors_too_high"]),
        ({"floors": {"g00": 0.01}}, ["cannot_plan", "Did you mean g0"]),
        ({"weights": {"g0": -1}}, ["negative_weight", "0 or more"]),
        ({"weights": {"g0": 2}, "budget": "equal"}, ["idle_weights"]),
    ],
)
def test_impossible_budgets_are_refused(make_frame, parts, refusal, refused):
    with refused(*refusal):
        harness.certify(make_frame(), units="groups", planner=Planner(**parts))
