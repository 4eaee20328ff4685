"""Each study's measurements, against a slower or independent route to the same number."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from harness.certifying._pipeline import Run
from harness.design._frontier import DEPLOY_SHARE
from harness.design._population import as_frame
from harness.plan._heldout import candidates, select
from harness.plan._spec import Planner, Target
from harness.stats._coverage import Test, sequence_value
from harness.studies import _budget, _exact, _identity, _mechanism, _regret, _replay, _synthetic
from harness.studies._enumeration import enumerated_values, set_partitions, states
from harness.studies._generator import Generator
from harness.studies._runner import Inputs, Source, cell_seed
from harness.studies._simulation import Simulation, Trial
from harness.trace._rows import DEPLOY, Labelled


def table(cell, name):
    return pd.DataFrame(row for kind, row in cell.measure() if kind == name)


def test_enumeration_has_the_papers_numbers_of_states():
    assert [states(rows)[1].size for rows in (20, 30, 40)] == [10_626, 46_376, 135_751]
    assert [sum(len(each) == units for each in set_partitions(range(4))) for units in (1, 2, 3)] == [1, 7, 6]


def test_enumeration_matches_a_walk_over_every_ordered_sample():
    # Wrong and right at the high score, wrong and right at the low one, and outside the unit.
    shares, expected = np.array([0.05, 0.45, 0.1, 0.2, 0.2]), np.zeros((2, 2))
    passing = stats.binom.cdf(np.arange(6)[:, None], np.arange(6), 0.45) <= 0.3
    for sample in product(range(5), repeat=5):
        a, b, c, d, _ = np.bincount(sample, minlength=5)
        high, low = passing[a, a + b], passing[a + c, a + b + c + d]
        walked = (0.8 if low else 0.5) * high
        expected += shares[list(sample)].prod() * np.array([[0.5 * high, 0.8 * low], [walked, 0.8 * low]])
    found = enumerated_values(np.array([0.5, 0.8]), np.array([0.05, 0.15]), 5, 0.45, 0.3)
    assert found == pytest.approx(expected, abs=1e-13)
    assert expected[1, 0] > expected[0, 0] > 0


@pytest.mark.parametrize("units", [1, 2, 3])
def test_a_wider_search_is_never_worse_in_an_enumerable_cell(units):
    row = table(_exact.Enumerable(30, 0.8, "zipf", units, 0), "exact").iloc[0]
    assert row["disagreement"] < 1e-12
    assert row["unrestricted"] + 1e-12 >= row["exact"] >= max(row["integrated"], row["projected"]) - 1e-12 > 0


def test_the_identity_claim_fails_when_the_prediction_is_wrong():
    rows = table(_identity.Cell(0.9, 5, 10_000, 0), "identity")
    assert _identity.findings({"identity": rows}).claims[0].verdict == "agrees"
    wrong = rows.assign(predicted=rows["predicted"] * 0.98)
    assert _identity.findings({"identity": wrong}).claims[0].verdict == "differs"


def test_simulated_coverage_is_the_exact_value_of_the_walk():
    simulation = Simulation(Generator(12, "zipf"), 1500)
    trial, test = Trial(simulation, 0, 3000), Test(simulation.certification_rows, 0.1, 0.1 / 3)
    for candidate in candidates(trial.planning, simulation.parent, 3, test, trial.rng, randoms=1):
        truth = simulation.truth.counts.merged(candidate.unit, 3)
        exact = sequence_value(*simulation.truth.rates(truth.served, truth.errors), test)[
            range(3), candidate.starts
        ]
        assert trial.certify(candidate, test).coverage == pytest.approx(exact.sum(), abs=0.02)
        starting, deployed = _regret._true_coverage(candidate, simulation.truth, test)
        assert starting <= deployed == pytest.approx(exact.sum())


def test_the_mechanism_studys_selectors_are_the_planners_own():
    simulation, test = Simulation(Generator(12), 3200), Test(2560, 0.1, 0.1 / 3)
    for plan in range(3):
        trial = Trial(simulation, plan, 20)
        pool = candidates(trial.construction, simulation.parent, 3, test, trial.rng, randoms=100)
        rows = _mechanism._selectors(trial, pool, test)
        for method, slate, evidence in (
            ("full_5", pool[:8], trial.selection),
            ("random_25", pool[3:28], trial.selection),
            ("construction", pool[:8], trial.construction),
        ):
            assert rows[method]["coverage"] == trial.certify(select(slate, evidence, test), test).coverage


def test_the_synthetic_sample_grows_into_the_whole_factorial():
    few, every = (_synthetic.cells(_synthetic.Size(cells, 1, 1), Inputs(0)) for cells in (32, 3456))
    assert few == every[:32]
    assert len({cell.factors for cell in every}) == 3456
    assert len({(cell.factors.groups, cell.factors.score) for cell in few}) == 16


def test_the_papers_planners_tie_where_there_is_no_partition_to_choose():
    factors = _synthetic.Factors(10, "strong", 3200, "zipf", "heterogeneous", 0.9, 0.1)
    rows = table(_synthetic.Cell(0, factors, 2, 10, 0), "synthetic")
    coverage = rows.pivot(index="units", columns="planner", values="coverage")
    spread = np.ptp(coverage[["heldout", "direct", "support", "equal", "random"]].to_numpy(), axis=1)
    assert spread[[0, -1]].max() < 1e-12 < spread[1:-1].min()


def test_the_default_planner_leaves_the_papers_planners_figures_alone():
    factors = _synthetic.Factors(10, "strong", 800, "zipf", "heterogeneous", 0.8, 0.1)
    one, both = (table(_synthetic.Cell(0, factors, 2, 10, 0, plans), "synthetic") for plans in (1, 2))
    ours = one["planner"] == "sequence"
    pd.testing.assert_frame_equal(one[~ours], both[~ours], check_exact=True)
    assert (set(one["certificates"][ours]), set(both["certificates"])) == ({10}, {20})


def test_exact_pass_chances_match_simulated_certification():
    cell = _budget.Cell(_budget.Size(1, 1, 1), 0, 3, 800, "zipf", "heterogeneous", 0.9)
    r, levels, rng = np.array([0.07, 0.05, 0.1]), np.array([0.01, 0.03, 0.06]), np.random.default_rng(0)
    served = rng.multinomial(800, cell.shares, 20_000)
    passed = stats.binom.cdf(rng.binomial(served, r), served, 0.1) <= levels
    assert cell.chances(r, levels) == pytest.approx(passed.mean(axis=0), abs=0.012)


def test_the_budget_audit_notices_levels_that_overspend(monkeypatch):
    cell = _budget.Cell(_budget.Size(5, 1, 5), 0, 5, 800, "zipf", "heterogeneous", 0.9)
    known = table(cell, "population")
    assert (known["allocated"] >= known["equal"]).all()
    assert table(cell, "audit")["at_the_target"].max() <= 0.1
    monkeypatch.setattr(_budget.Cell, "_allocate", lambda self, value: np.full(5, 0.04))
    assert table(cell, "audit")["at_the_target"].min() > 0.1


@pytest.fixture(scope="module")
def data():
    rows = Generator(12).population().draw(3000, np.random.default_rng(0))
    return Labelled(rows, groups=rows.names, parents={name: str(i % 3) for i, name in enumerate(rows.names)})


@pytest.mark.parametrize("seed", range(6))
def test_random_selection_shares_the_heldout_planners_slate_and_refit(data, seed):
    run, target = Run(data, Planner("heldout"), seed, DEPLOY_SHARE), Target(0.9, 0.1, 5)
    chosen, among_random = _replay.selections(run, target)

    def units(plan):
        return {(unit.groups, unit.start, unit.level) for unit in plan.units}

    assert units(_replay._with_partition(run, chosen).plan(target)) == units(run.plan(target))
    assert among_random.kind == "random"


def test_a_replay_measures_what_the_gate_serves_of_the_deploy_rows(data):
    rows = table(_replay.Replay(Source.of("mine", "one", data), ((0.9, 5),), (), True, 2, 0), "runs")
    for row in rows.itertuples():
        run = Run(data, Planner(row.planner), cell_seed(0, 2), DEPLOY_SHARE)
        certificate, traffic = (
            run.certify(Target(0.9, 0.1, 5)),
            as_frame(data.rows.take(run.split.mask(DEPLOY))),
        )
        served = certificate.serve(traffic)
        assert row.coverage == pytest.approx(served.mean())
        assert row.parents_served == traffic["group"][served].map(data.parents).nunique()
    assert rows["coverage"].max() > 0
