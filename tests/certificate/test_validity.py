"""The rules that keep a certificate valid, numbered as in docs/guarantee.md."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Planner
from harness.certifying._pipeline import Run
from harness.design._population import Population, as_frame
from harness.plan._spec import PLANNERS, Target
from harness.trace._rows import CERTIFY, PLAN, SPARE, Rows
from harness.trace._split import split
from harness.trace._validate import as_trace, validate

ALL_PLANNERS = [*map(Planner, PLANNERS), Planner(budget="plugin"), Planner("heldout", budget="predictive")]


def roles(frame, seed=0):
    return split(validate(as_trace(frame)), seed, lambda labels: labels // 4).role


@pytest.mark.parametrize("planner", ALL_PLANNERS)
@pytest.mark.parametrize(("units", "declared"), [(4, False), ("auto", False), (4, True), ("groups", True)])
def test_1_changing_certification_rows_leaves_the_plan_identical(make_frame, planner, units, declared):
    frame = make_frame(1600, 60).assign(margin=lambda frame: frame["confidence"] ** 2)
    groups = [f"g{index}" for index in range(60)] if declared else None
    before = Run(validate(as_trace(frame, groups=groups)), planner, seed=3)
    hidden, rng = before.split.mask(CERTIFY), np.random.default_rng(1)
    frame["role"] = np.where(hidden, "certify", "plan")
    frame.loc[hidden, "success"] = rng.integers(2, size=hidden.sum())
    frame.loc[hidden, ["confidence", "margin"]] = rng.normal(size=(hidden.sum(), 2))
    frame.loc[hidden, "group"] = rng.choice(["a", "g1", "g59", "zz"], hidden.sum())
    after = Run(validate(as_trace(frame, groups=groups)), planner, seed=3)
    assert after.plan(Target(units=units)) == before.plan(Target(units=units))


def test_1_one_unit_a_group_may_list_the_groups_of_the_whole_table(make_frame):
    frame = make_frame(1000).assign(role=["plan"] * 300 + ["certify"] * 700)
    frame.loc[990:, "group"] = "late"
    assert ("late",) in [unit.groups for unit in harness.certify(frame, units="groups").units]
    assert not any("late" in unit.groups for unit in harness.certify(frame, units=3).units)


def test_2_the_split_is_seeded_spread_over_the_file_and_moved_by_no_rounding(make_frame):
    frame = make_frame(4000)
    role = roles(frame)
    assert np.array_equal(role, roles(frame.assign(confidence=frame["confidence"].round(13), margin=0.5)))
    assert not np.array_equal(role, roles(frame, seed=1))
    assert stats.kstest(np.flatnonzero(role == PLAN) / 4000, "uniform").pvalue > 0.001


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(
    ("rare_in_planning", "choice"), [(0, "abstain"), (30, "abstain"), (0, "serve"), (30, "serve")]
)
def test_3_an_unlisted_group_is_evidence_exactly_when_it_is_served(planner, rare_in_planning, choice):
    """Perfect unlisted rows must not carry a listed group whose own error is 20%."""
    listed = pd.DataFrame({"group": "a", "success": np.arange(1000) % 5 > 0})
    rare = pd.DataFrame({"group": [f"rare{index}" for index in range(rare_in_planning)], "success": True})
    unlisted = pd.DataFrame({"group": [f"new{index % 50}" for index in range(4000)], "success": True})
    rows = pd.concat([listed, unlisted]).assign(role="certify", confidence=0.9)
    frame = pd.concat([pd.concat([listed, rare]).assign(role="plan", confidence=0.9), rows]).astype(
        {"success": int}
    )
    certificate = harness.certify(frame, units=1, planner=planner, unlisted=choice)
    covered = pd.notna(certificate.unit_of(rows))
    assert certificate._record.counts.served[0, -1] == covered.sum() == (5000 if choice == "serve" else 1000)
    served = rows[certificate.serve(rows)]
    assert len(served) == certificate.units[0].served
    assert served.empty or served["success"].mean() >= 0.9


def test_3_a_group_outside_the_declared_list_is_left_out_of_both(make_frame, kinds):
    frame = make_frame()
    certificate = harness.certify(frame, units=1, groups=["g0", "g1"])
    outside = ~frame["group"].isin(["g0", "g1"])
    assert certificate.units[0].certified and certificate.units[0].served <= (~outside).sum()
    assert not certificate.serve(frame[outside]).any()
    assert "uncovered_groups" in kinds(certificate.notes)


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(("units", "count"), [(5, 5), (6, 6), ("groups", 6)])
def test_4_a_declared_group_with_no_rows_has_a_unit_and_j_stays(make_frame, planner, units, count):
    groups = ["g0", "ghost", "g1", "phantom", "spectre", "g2"]
    certificate = harness.certify(make_frame(900, 3), units=units, planner=planner, groups=groups)
    assert len(certificate.units) == count
    assert None not in certificate.unit_of(pd.DataFrame({"group": groups})).tolist()
    assert all(unit.level > 0 for unit in certificate.units)


def test_4_j_stays_when_the_planning_rows_miss_groups(make_frame):
    frame = make_frame(2000).assign(role="certify")
    frame.loc[frame.index[frame["group"] == "g0"][:100], "role"] = "plan"
    certificate = harness.certify(frame, units=4, unlisted="serve")
    assert len(certificate.units) == len(harness.certify(frame, units=4).units) == 4
    assert None not in certificate.unit_of(frame).tolist()


def test_5_a_cluster_counts_once_through_a_uniform_draw(make_frame):
    frame = make_frame(3000).assign(cluster=np.arange(3000) // 3)
    kept = np.flatnonzero(roles(frame) != SPARE)
    assert np.array_equal(kept // 3, np.arange(1000))
    assert stats.chisquare(np.bincount(kept % 3)).pvalue > 0.001
    certificate = harness.certify(frame, 0.8, units=1)
    assert 0 < certificate.units[0].served <= 900
    assert "per cluster" in certificate.guarantee


def test_5_copies_of_twenty_rows_certify_nothing_and_pins_cannot_part_a_cluster(refused):
    frame = pd.DataFrame({"group": "a", "success": 1, "cluster": np.arange(2000) % 20})
    assert not harness.certify(frame, signals=[]).units[0].certified
    with refused("pins_clash", "one cluster"):
        harness.certify(frame.assign(role=["plan"] * 1000 + ["certify"] * 1000), signals=[])


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(("rows", "certified"), [(28, False), (29, True)])
def test_6_with_no_errors_28_rows_fail_and_29_pass(planner, rows, certified):
    frame = pd.DataFrame({"group": "a", "success": 1, "role": ["plan"] * 100 + ["certify"] * rows})
    frame["confidence"] = np.random.default_rng(0).uniform(0.5, 1, len(frame))
    (unit,) = harness.certify(frame, 0.9, 0.05, units=1, planner=planner).units
    assert (unit.certified, unit.served, type(unit.errors)) == (certified, rows * certified, int)


def test_6_a_unit_that_serves_nobody_fails(make_frame):
    certificate = harness.certify(make_frame(), 0.5, 0.49, units="groups", groups=["g0", "ghost"])
    assert [unit.certified for unit in certificate.units] == [True, False]


@pytest.mark.parametrize("column", ["success", "confidence"])
def test_7_a_missing_value_is_refused_with_its_row_unless_the_user_chose(make_frame, column, refused):
    frame = make_frame().astype({"success": float})
    frame.loc[1234, column] = np.nan
    with refused("missing_outcome" if column == "success" else "missing_signal", "Row 1234"):
        harness.certify(frame)
    certificate = harness.certify(frame, missing_outcome="failure", missing_signal="abstain")
    assert any(note.startswith("1 rows have no") for note in certificate.notes)


def test_7_missing_outcomes_mean_what_was_chosen():
    frame = pd.DataFrame({"group": "a", "success": [1] * 400 + [None] * 9})
    units = [
        harness.certify(frame, signals=[], missing_outcome=choice).units[0] for choice in ("failure", "skip")
    ]
    assert [(unit.served, unit.errors) for unit in units] == [(409, 9), (400, 0)]


@pytest.mark.parametrize("sign", [1, -1])
def test_8_a_perfect_signal_gets_a_warning(make_frame, kinds, sign):
    frame = make_frame()
    with pytest.warns(harness.HarnessWarning) as caught:
        certificate = harness.certify(
            frame.assign(margin=sign * (frame["success"] + frame["confidence"] / 2))
        )
    assert kinds(caught) == ["leak"] and kinds(certificate.notes) == ["leak", "one_try"]


def test_9_sweeps_and_frontiers_say_that_each_try_spends_delta(cli):
    assert "spends delta again" in cli("-m", "domain=synthetic", "seed=0,1", "units=1").out
    assert "several tries" in cli("task=frontier", "domain=synthetic", "task.units=[1]", "task.repeats=1").out


def just_unsafe(kind):
    """Error 0.101 at every threshold; or a safe top half, and 0.101 or more from there down."""
    levels = np.linspace(0.5, 1, 20)
    error = np.full(20, 0.101) if kind == "flat" else np.array([0.101] * 9 + [0.811] + [0.03] * 10)
    success, group, level = np.indices((2, 4, 20)).reshape(3, -1)
    mass = np.where(success, 1 - error[level], error[level])
    return Population(
        Rows(list("abcd"), group, success == 1, {"confidence": levels[level]}), mass / mass.sum()
    )


@pytest.mark.parametrize("planner", ALL_PLANNERS)
@pytest.mark.parametrize(("kind", "units"), [("flat", 2), ("cliff", "groups")])
def test_the_false_certificate_rate_is_within_delta_on_just_unsafe_populations(planner, kind, units):
    world, delta, runs = just_unsafe(kind), 0.2, 150
    false = 0
    for seed in range(runs):
        frame = as_frame(world.draw(2000, np.random.default_rng(seed)))
        false += world.judge(harness.certify(frame, 0.9, delta, units, planner, seed=seed))[1]
    # Some false certificates must occur, or the simulation could not have shown too many.
    assert 0 < false <= stats.binom.ppf(0.99, runs, delta)
