from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from harness.plan._grid import quantile_grid
from harness.plan._heldout import Candidate, candidates, select
from harness.plan._partitions import (
    baseline,
    equal_count,
    even_runs,
    heaviest_first,
    partition,
    reliability_order,
    support_balanced,
)
from harness.plan._program import best_cuts, direct, segment_values
from harness.plan._table import GroupTable, best_starts, tabulate
from harness.stats._counts import Counts
from harness.stats._coverage import Test
from harness.trace._rows import Rows

GRID = np.array([0.9, 0.7, 0.4, 0.0])
TEST = Test(400, 0.2, 0.03)


def random_table(seed, groups, rows=120):
    rng = np.random.default_rng(seed)
    score = rng.beta(3, 1, rows)
    names = [str(index) for index in range(groups)]
    return tabulate(
        Rows(names, rng.integers(groups, size=rows), rng.random(rows) < score**0.5, {}), score, GRID
    )


def slow_projected(table, members):
    values = []
    for m, e in zip(
        table.counts.served[members].sum(axis=0), table.counts.errors[members].sum(axis=0), strict=True
    ):
        n = TEST.rows * m // table.rows
        cutoff = np.sum(stats.binom.cdf(np.arange(n + 1), n, TEST.alpha) <= TEST.level) - 1
        values.append(m / table.rows * stats.binom.cdf(cutoff, n, (e + 0.5) / (m + 1)))
    return max(values)


@pytest.mark.parametrize("objective", ["projected", "integrated", "exact"])
@pytest.mark.parametrize(
    ("seed", "units", "parents"), [(0, 2, 1), (1, 3, 1), (2, 5, 1), (3, 3, 2), (4, 4, 3)]
)
def test_the_dynamic_program_equals_brute_force(seed, units, parents, objective):
    table, parent = random_table(seed, 7), np.arange(7) % parents
    order = sorted(reliability_order(table), key=lambda group: parent[group])

    def value(members):
        if objective == "projected":
            return slow_projected(table, members)
        return table.values(np.isin(np.arange(7), members).astype(int), 2, TEST, objective)[1].max()

    runs = {
        (a, b): value(order[a:b]) for a, b in combinations(range(8), 2) if len(set(parent[order[a:b]])) == 1
    }
    cuts = combinations(range(1, 7), units - 1)
    best = max(sum(runs.get(run, -np.inf) for run in pairwise((0, *cut, 7))) for cut in cuts)
    unit = direct(table, parent, units, TEST, objective)
    assert best > 0.05
    assert sum(value(np.flatnonzero(unit == j)) for j in range(units)) == pytest.approx(best, abs=1e-12)
    assert len(set(zip(unit, parent, strict=True))) == units


def test_pruning_loses_no_integrated_segment_value():
    table, order = random_table(5, 12, rows=600), np.arange(12)
    values = segment_values(table, order, np.zeros(12, dtype=int), TEST, "integrated")
    for a, b in combinations(range(12), 2):
        inside = ((order >= a) & (order <= b)).astype(int)
        assert values[b, a] == pytest.approx(table.values(inside, 2, TEST, "integrated")[1].max(), abs=1e-12)


def test_ties_go_to_the_first_split_and_the_lowest_threshold():
    assert best_cuts(np.where(np.tri(5), 0.0, -np.inf), 3).tolist() == [0, 1, 2, 2, 2]
    assert best_starts(np.array([[0.2, 0.5, 0.5, 0.1], [0, 0, 0, 0]])).tolist() == [2, 3]


def test_reliability_order_is_error_then_score_then_index_with_empty_groups_last():
    served, errors = np.array([[0], [10], [10], [10], [10], [4]]), np.array([[0], [1], [1], [0], [1], [4]])
    table = GroupTable(Counts(served, errors), np.array([0, 0.5, 0.8, 0.1, 0.5, 0.3]), 44)
    assert reliability_order(table).tolist() == [3, 2, 1, 4, 5, 0]


def test_the_balancing_rules_follow_the_papers_formulas():
    assert equal_count(np.ones(7), 3).tolist() == [0, 0, 0, 1, 1, 2, 2]
    assert support_balanced(np.array([4, 1, 1, 3, 3, 0]), 3).tolist() == [0, 1, 1, 1, 2, 2]
    assert support_balanced(np.array([90, 4, 3, 3]), 3).tolist() == equal_count(np.ones(4), 3).tolist()


def test_spare_units_go_to_the_parent_with_most_support_a_unit():
    parent, weights = np.array([0, 0, 0, 1, 1, 2]), np.array([10, 10, 10, 9, 9, 100])
    unit = partition(support_balanced, np.arange(6), weights, parent, 5)
    assert [len(set(unit[parent == code])) for code in range(3)] == [2, 2, 1]


@given(st.integers(0, 999), st.integers(1, 3), st.integers(3, 9))
def test_every_rule_makes_exactly_j_units_inside_parents(seed, parents, units):
    table, parent, rng = random_table(seed, 9, rows=15), np.arange(9) % parents, np.random.default_rng(seed)
    found = [baseline(name, table, parent, units, rng) for name in ("support", "equal", "random")]
    weights = rng.pareto(0.7, 9) + 1e-9
    found += [
        partition(rule, rng.permutation(9), weights, parent, units) for rule in (heaviest_first, even_runs)
    ]
    for unit in found:
        assert set(unit) == set(range(units))
        assert len(set(zip(unit, parent, strict=True))) == units


def test_the_slate_has_eight_candidates_and_a_tie_goes_to_support_balancing():
    table = random_table(0, 7)
    slate = candidates(table, np.zeros(7, dtype=int), 3, TEST, np.random.default_rng(0))
    assert [each.kind for each in slate] == ["support", "equal", "direct", *["random"] * 5]
    assert select(slate, table, Test(1, 0.2, 0.03)).kind == "support"


def test_selection_scores_frozen_starts_on_the_other_rows():
    table = GroupTable(Counts(np.array([[50, 100]]), np.array([[0, 45]])), np.ones(1), 100)
    greedy, careful = (
        Candidate(kind, np.zeros(1, dtype=int), np.array([start])) for kind, start in (("a", 1), ("b", 0))
    )
    assert select([greedy, careful], table, TEST) is careful


def test_the_quantile_grid_parts_tied_levels_and_follows_bunched_scores():
    levels = np.repeat([0.0, 0.25, 0.5, 0.75, 1.0], [3, 10, 20, 30, 400])
    assert quantile_grid(levels).tolist() == [0.875, 0.625, 0.375, 0.125, 0.0]
    assert quantile_grid(np.ones(9)).tolist() == [0.0]
    bunched = 1 - np.random.default_rng(0).random(1000) ** 6
    assert np.diff((bunched[:, None] >= quantile_grid(bunched)).mean(axis=0), prepend=0).max() < 0.01
