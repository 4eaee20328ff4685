import numpy as np
import pandas as pd
import pytest

from harness.plan._spec import Planner, Target
from harness.shift._stratum import choose_stratum
from harness.shift._study import Repeat, Scenario, Study, confident_successes, summary
from harness.trace._rows import Labelled, Rows
from harness.trace._trace import Trace
from harness.trace._validate import validate


@pytest.fixture(scope="module")
def study():
    """A twentieth of the rows always fails, and the signal tells them apart only in part."""
    rng, size = np.random.default_rng(0), 8000
    outside = np.arange(size) < size // 20
    confidence = np.where(outside, rng.beta(3, 2, size), rng.beta(8, 1, size))
    rows = Rows(["a"], np.zeros(size, int), ~outside & (rng.random(size) > 0.02), {"confidence": confidence})
    return Study(Labelled(rows, groups=("a",)), outside, Target(units=1), Planner(), 3000)


@pytest.fixture(scope="module")
def cells(study):
    return summary(study.runs(study.scenarios([0.3], [0.2]), 12, 0)).set_index(["shift", "arm"])


def test_known_ratios_and_fresh_labels_repair_a_prior_shift(cells):
    prior = cells.loc["prior"]
    assert prior.loc["stale", "precision"] < 0.8 and prior.loc["stale", "false_certificates"] == 1
    for arm in ("exact", "fresh"):
        assert prior.loc[arm, "precision"] > 0.9 and prior.loc[arm, "false_certificates"] <= 0.25
        assert 0 < prior.loc[arm, "coverage"] < prior.loc["stale", "coverage"]
    assert prior.loc["estimated", "precision"] > prior.loc["stale", "precision"]


def test_rejection_keeps_one_row_in_the_largest_ratio(cells):
    support = cells.loc["prior", "effective_support"]
    assert support["exact"] / support["stale"] == pytest.approx(0.05 / 0.3, rel=0.1)


def test_only_fresh_labels_see_an_outcome_shift(cells):
    outcome = cells.loc["outcome"]
    assert (outcome.loc[["stale", "exact", "estimated"], "precision"] < 0.85).all()
    assert outcome.loc["stale", "coverage"] == cells.loc[("none", "stale"), "coverage"]
    assert outcome.loc["fresh", "feasibility"] == 0 and np.isnan(outcome.loc["fresh", "precision"])


def test_labels_never_come_from_the_deployment_pool(study):
    repeat = Repeat(study, study.data.rows.success, 0)
    drawn = repeat._draw(0.3, "labels")
    assert not repeat.deployment[drawn].any()
    assert study.stratum[drawn].mean() == pytest.approx(0.3, abs=0.03)
    assert repeat.deployment[study.stratum].mean() == repeat.deployment[~study.stratum].mean() == 0.2


def test_severities_turn_nested_shares_of_the_confident_successes(study):
    rows = study.data.rows
    confident = confident_successes(rows)
    repeat = Repeat(study, confident, 0)
    mild, severe = (rows.success & ~repeat.shifted(Scenario("outcome", 0.05, s)).success for s in (0.05, 0.1))
    assert severe[mild].all() and confident[severe].all()
    assert severe.sum() == pytest.approx(0.1 * 0.75 * rows.success.sum(), abs=3)
    assert (
        rows.signals["confidence"][confident].min()
        > rows.signals["confidence"][rows.success & ~confident].max()
    )


def test_runs_that_abstain_count_in_coverage_and_not_in_precision():
    runs = pd.DataFrame({"precision": [0.9, np.nan], "coverage": [0.8, 0], "feasible": [True, False]})
    fixed = {"shift": "none", "prevalence": 0.1, "severity": 0, "arm": "stale"}
    (cell,) = summary(runs.assign(**fixed, effective_support=[10, 20], false_certificate=False)).itertuples()
    assert (cell.precision, cell.coverage, cell.feasibility, cell.effective_support) == (0.9, 0.4, 0.5, 15)


@pytest.mark.parametrize(
    "change, words",
    [
        ({}, "rows of the group with most errors (b)"),
        ({"group": "a"}, "failures"),
        ({"out_of_scope": [0] * 80 + [1] * 20}, "rows with out_of_scope = 1"),
    ],
)
def test_the_default_stratum_is_the_one_that_hurts(change, words):
    frame = pd.DataFrame({"group": ["a"] * 80 + ["b"] * 20, "success": [1] * 80 + [0] * 20}).assign(**change)
    marked, said = choose_stratum(frame, validate(Trace(frame, signals=[])), np.ones(100, bool), None, None)
    assert said == words and marked.tolist() == [False] * 80 + [True] * 20
