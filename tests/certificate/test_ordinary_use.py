"""Ways in which ordinary use could lead to a false certificate, on populations whose true risk is known."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import harness
from harness.certifying._pipeline import start_run
from harness.certifying._settings import Settings, evidence
from harness.plan._spec import Planner, Target
from harness.trace._rows import CERTIFY, PLAN
from harness.trace._split import rows_to_explore
from harness.trace._validate import as_trace, validate


def users(rng, light_error, heavy_error, count=3000, heavy_rows=30):
    """Half the users have one row, and half have many."""
    sizes = np.where(rng.random(count) < 0.5, 1, heavy_rows)
    cluster = np.repeat(np.arange(count), sizes)
    error = np.where(sizes[cluster] == 1, light_error, heavy_error)
    return pd.DataFrame(
        {"group": "a", "cluster": cluster, "success": 1.0 * (rng.random(cluster.size) > error)}
    )


def certified(frame, **options):
    return harness.certify(frame, **{"signals": []} | options).units[0].certified


def test_labelling_a_random_tenth_of_the_rows_does_not_favour_heavy_users():
    false = 0
    for rng in map(np.random.default_rng, range(20)):
        frame = users(rng, 0.2, 0.03)  # 0.115 for a random row of a random user
        frame["success"] = frame["success"].where(rng.random(len(frame)) < 0.1)
        false += certified(frame, missing_outcome="skip")
    assert false <= 2
    # The same rows are a fine sample of the traffic, whose error is 0.035.
    per_row = harness.certify(frame, signals=[], missing_outcome="skip", sampled="rows")
    assert per_row.units[0].served == frame["success"].count() and "per cluster" not in per_row.guarantee
    assert harness.verify(per_row, frame)


def test_pinning_a_random_tenth_of_the_rows_does_not_favour_light_users():
    for rng in map(np.random.default_rng, range(10)):
        frame = users(rng, 0.03, 0.2)
        assert not certified(frame.assign(role=np.where(rng.random(len(frame)) < 0.1, "deploy", None)))


def test_the_promise_per_cluster_says_that_whole_clusters_must_be_sampled():
    guarantee = harness.certify(users(np.random.default_rng(0), 0.02, 0.02, 500), signals=[]).guarantee
    assert "whole clusters were sampled" in guarantee


@settings(max_examples=40)
@given(
    clustered=st.booleans(),
    pins=st.sampled_from([None, "deploy", "shifted", "plan", "certify"]),
    mix=st.sampled_from([None, "shares", "ratios"]),
    missing=st.sampled_from(["refuse", "skip", "failure"]),
    gaps=st.booleans(),
    names=st.sampled_from(["declared", "undeclared", "parents", "serve"]),
    seed=st.integers(0, 1000),
)
def test_in_every_combination_the_evidence_is_a_sample_of_the_promised_traffic(
    clustered, pins, mix, missing, gaps, names, seed
):
    """The test is exact for independent rows, so a certificate is valid if its rows have the promised error."""
    rng = np.random.default_rng(seed)
    frame = users(rng, 0.5, 0.1, 12_000, 6)
    size, light = len(frame), frame.groupby("cluster")["group"].transform("size").to_numpy() == 1
    frame["region"], frame["confidence"] = rng.choice(["n", "s"], size), rng.random(size)
    frame.loc[(frame["region"] == "s") & (rng.random(size) < 0.2), "success"] = 0
    frame["group"] = np.where(rng.random(size) < 0.1, [f"rare {row}" for row in range(size)], "a")
    frame.loc[frame["group"] != "a", "success"] = 1
    options = {"missing_signal": "abstain", "missing_outcome": missing}
    if gaps:
        frame.loc[rng.random(size) < 0.3 * frame["success"], "confidence"] = np.nan
    truth = frame.copy()
    weight = np.where(light | (not clustered), 1, 1 / 6) * (1 + 3 * (bool(mix) & (frame["region"] == "s")))
    if missing != "refuse":
        frame.loc[rng.random(size) < 0.3, "success"] = np.nan
    if pins:
        frame["role"] = np.where(rng.random(size) < 0.2, pins, None)
    if mix:
        options["mix"] = {"column": "region", mix: {"n": 0.2, "s": 0.8}}
    options |= {
        "declared": {"groups": ["a"]},
        "undeclared": {},
        "parents": {"parents": {"a": "x"}},
        "serve": {"unlisted": "serve"},
    }[names]
    frame = frame if clustered else frame.drop(columns="cluster")
    with warnings.catch_warnings(action="ignore", category=harness.HarnessWarning):
        certificate = harness.certify(frame.sort_values("success"), 0.2, units=1, seed=seed, **options)
    served = certificate.explain(truth)["reason"].isin(["served", "served_unlisted", "below_threshold"])
    # A name seen once in planning has no share of later traffic, since it never comes again.
    served &= (truth["group"] == "a") | (names == "serve")
    error = np.average(1 - truth["success"][served], weights=weight[served])
    rows, errors = (
        int(table[0, -1]) for table in vars(certificate._record.counts).values() if table is not None
    )
    side = "less" if missing == "failure" else "two-sided"
    assert rows > 1000 and stats.binomtest(errors, rows, error, side).pvalue > 1e-4
    assert harness.verify(certificate, frame.sort_values("success"))


@pytest.mark.parametrize("confidence", ["continuous", "constant"])
def test_a_file_sorted_by_outcome_with_the_default_seed_is_split_afresh_each_time(confidence):
    """With one split for all files, its luck among the first 300 rows would be every file's bias."""
    rng, excess = np.random.default_rng(0), []
    for errors in range(240, 360):
        frame = pd.DataFrame({"group": "a", "success": np.arange(3000) >= errors})
        frame["confidence"] = rng.random(3000) if confidence == "continuous" else 0.9
        planning = start_run(validate(as_trace(frame)), Target(), Planner(), 0).split.mask(PLAN)
        law = stats.hypergeom(3000, errors, planning.sum())
        excess.append((planning[:errors].sum() - law.mean()) / law.std())
    assert abs(np.mean(excess)) < 3 / np.sqrt(120) and 0.8 < np.std(excess) < 1.2


def test_only_declared_facts_decide_whether_rows_are_set_aside_to_plan():
    frame = pd.DataFrame({"group": "a", "confidence": 0.9, "success": np.arange(3000) >= 200})
    other = frame.assign(confidence=np.append(frame["confidence"][:-1], 0.95))
    assert [harness.certify(rows).units[0].served for rows in (frame, other)] == [2700, 2700]
    for options in ({}, {"units": 1, "groups": ["a"]}):
        (unit,) = harness.certify(frame, signals=[], **options).units
        assert (unit.served, unit.errors) == (3000, 200)


def test_clusters_sorted_by_outcome_are_drawn_afresh_too():
    drawn = set()
    for errors in range(20):
        frame = pd.DataFrame(
            {"group": "a", "cluster": np.arange(200) // 2, "success": np.arange(200) >= errors}
        )
        data = evidence(as_trace(frame, signals=[]), Settings(Target(), Planner()))[0]
        drawn.add(start_run(data, Target(units="groups"), Planner(), 0).split.mask(CERTIFY).tobytes())
    assert len(drawn) == 20


def test_a_name_that_no_labelled_row_had_abstains_unless_the_user_chose_to_serve_it(make_frame, cli, refused):
    frame, request = make_frame(groups=100), {"group": "delete_all_accounts", "confidence": 0.999}
    assert harness.certify(frame).decide(request).reason == "unknown_group"
    open_gate = harness.certify(frame, unlisted="serve")
    assert open_gate.decide(request).reason == open_gate.explain([request])["reason"][0] == "served_unlisted"
    assert open_gate.decide(request) and open_gate.serve([request])[0]
    assert open_gate.decide(request | {"group": open_gate.units[0].groups[0]}).reason == "served"
    for options in ({"units": "groups"}, {"parents": {f"g{index}": "x" for index in range(100)}}):
        with refused("unlisted_unmerged" if "units" in options else "unlisted_with_parents", "unlisted="):
            harness.certify(frame, unlisted="serve", **options)


def test_a_long_tail_of_perfect_one_off_groups_does_not_carry_an_unsafe_head():
    for rng in map(np.random.default_rng, range(10)):
        tail = rng.random(3000) < 0.4
        group = np.where(tail, [f"once {row}" for row in range(3000)], "head")
        frame = pd.DataFrame({"group": group, "success": tail | (rng.random(3000) > 0.125)})
        assert not certified(frame.assign(confidence=0.9), signals=None, units=1)


def test_exploring_for_groups_reads_no_row_beyond_those_it_takes():
    rng = np.random.default_rng(0)
    groups = rng.integers(300, size=3000)
    taken = rows_to_explore(groups, 300, 3000)
    assert (
        600 < taken <= 2000
        and rows_to_explore(np.append(groups[:taken], np.arange(1000)), 300, 3000) == taken
    )
    assert rows_to_explore(rng.integers(5, size=3000), 300, 3000) == 300


def test_leaving_out_the_list_of_groups_costs_little_on_cifar(shared_data):
    world, costs = pd.read_csv(shared_data / "traces" / "cifar100_resnet110.csv.gz").drop(columns="id"), []
    for seed in range(12):
        rows = world.sample(3000, replace=True, random_state=seed)
        gates = (harness.certify(rows, units=1, groups=groups) for groups in (range(100), None))
        costs.append(-np.diff([gate.serve(world).mean() for gate in gates]))
    assert np.mean(costs) < 0.03


@pytest.mark.parametrize("low", [0.2, 30])
def test_percentages_mean_the_same_through_every_door(low, cli):
    rng = np.random.default_rng(0)
    percent = np.append(low, rng.uniform(30, 100, 2999)).round(1)
    frame = pd.DataFrame(
        {"group": "a", "confidence": percent, "success": rng.random(3000) < (percent / 100) ** 0.3}
    )
    frame.to_csv("t.csv", index=False)
    assert cli("domain=table", "domain.path=t.csv", "tau=0.93", "out=o").status == 0
    assert cli("task=apply", "certificate=o", "domain=table", "domain.path=t.csv", "out=o").status == 0
    gate, wanted = (
        harness.Certificate.load("o/certificate.json"),
        pd.read_csv("o/decisions.csv")["serve"].tolist(),
    )
    assert 0 < sum(wanted) < 3000
    assert gate.serve(frame).tolist() == gate.serve("t.csv").tolist() == wanted
    assert gate.serve(harness.read_trace("t.csv").frame).tolist() == wanted
    assert [gate.decide(row).serve for row in frame.to_dict("records")] == wanted
    assert (
        not gate.decide({"group": "a", "confidence": 1})
        and not gate.serve(frame[:40].assign(confidence=1)).any()
    )
    # Below 1, a lone value is a fraction unless the labelled percentages went that low.
    assert gate.decide({"group": "a", "confidence": 0.99}).serve == (low > 1)
    monitor = harness.Monitor(gate)
    monitor.update(frame)
    assert monitor.table()["outcomes"][0] == sum(wanted)
    assert harness.verify(gate, frame)


def test_a_certificate_on_a_scale_of_its_own_is_not_fed_divided_confidences(make_frame, cli, refused):
    frame = make_frame().assign(confidence=lambda frame: 100 * frame["confidence"])
    gate = harness.certify(frame, 0.93, units=1)
    gate.save("c.json")
    frame.to_csv("t.csv", index=False)
    cli("task=apply", "certificate=c.json", "domain=table", "domain.path=t.csv", "out=o")
    assert (
        pd.read_csv("o/decisions.csv")["serve"].tolist()
        == gate.serve(frame).tolist()
        == gate.serve("t.csv").tolist()
    )
    with refused("divided_confidences", "divided by 100"):
        gate.serve(harness.read_trace("t.csv"))


@pytest.mark.parametrize("how", ["unfinished", "missing_outcome"])
def test_a_failure_with_no_signal_counts_at_every_threshold_and_is_never_served(make_frame, how):
    frame = make_frame(groups=1).assign(role=["plan"] * 300 + ["certify"] * 2700).astype({"success": float})
    lost = np.arange(3000) >= 2900
    frame.loc[lost, ["success", "confidence"]] = 0 if how == "unfinished" else np.nan, np.nan
    trace = harness.Trace(frame.assign(lost=lost), provenance={how: "lost"})
    gate = harness.certify(trace, 0.8, units=1, missing_outcome="failure")
    finished = harness.certify(frame[~lost], 0.8, units=1)._record.counts
    assert (gate._record.counts.errors - finished.errors == 100).all()
    assert not gate.serve(frame[lost]).any() and gate.coverage == gate.serve(frame[300:]).mean() > 0
    assert harness.verify(gate, trace)


def fruit(rows=300):
    truth = np.arange(rows) % 3
    return pd.DataFrame(
        {"label": truth, "prediction": np.where(np.arange(rows) % 10 < 3, (truth + 1) % 3, truth)}
    )


@pytest.mark.parametrize(
    ("columns", "signals"),
    [({}, ["label"]), ({"group": lambda t: t["label"].map(["apple", "pear", "fig"].__getitem__)}, []),
     ({"margin": lambda t: t["label"] / 7}, None)],
)  # fmt: skip
def test_the_label_in_any_spelling_is_refused_as_a_group_or_a_signal(columns, signals, refused):
    with refused("leak"):
        harness.certify(fruit().assign(**columns), signals=signals)


def test_a_group_that_gives_the_label_away_gets_a_warning_and_an_honest_one_does_not(warned):
    frame = fruit().assign(success=lambda t: t["label"] == t["prediction"])
    for leaky in (
        frame.assign(group=frame["label"] > 0),
        frame.assign(group=frame["label"]).drop(columns="label"),
    ):
        with warned("leak", "made from the label"):
            harness.certify(leaky, signals=[])
    with warnings.catch_warnings(action="error"):
        for group in (frame["prediction"], frame["prediction"] > 0, np.arange(300) % 7):
            harness.certify(frame.assign(group=group), signals=[])


def test_a_confidence_that_runs_backwards_in_one_group_gets_a_warning(make_frame, warned):
    frame = make_frame(groups=2)
    frame["confidence"] = frame["confidence"].where(frame["group"] == "g0", 1 - frame["confidence"])
    with warned("backwards_signal", "'g1'"):
        harness.certify(frame)


def test_a_run_that_fails_part_way_leaves_the_earlier_files_whole(cli, monkeypatch):
    def files():
        return {path.name: path.read_bytes() for path in Path("o").iterdir()}

    cli("domain=synthetic", "tau=0.95", "out=o")
    before, replace = files(), Path.replace

    def full(source, target):
        if Path(target) == Path("o/result.json") and source.name == "result.json":
            raise OSError(28, "No space left on device")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full)
        assert cli("domain=synthetic", "tau=0.8", "out=o").status == 2 and files() == before
    with monkeypatch.context() as patch:
        patch.setattr("harness.report._views.page", lambda view: 1 / 0)
        assert cli("domain=synthetic", "tau=0.8", "out=o").status == 3 and files() == before
        assert cli("domain=synthetic", "out=new/o").status == 3 and not Path("new").exists()
    assert cli("domain=synthetic", "tau=0.8", "out=o").status == 0
    assert files().keys() == before.keys() and json.loads(files()["certificate.json"])["tau"] == 0.8


def test_a_second_run_of_a_task_takes_away_the_files_that_it_does_not_replace(cli):
    quick = ("task=shift", "domain=synthetic", "domain.rows=600", "units=1", "task.repeats=1", "out=o")
    cli(*quick, "task.severities=[]", "task.prevalences=[0.3]")
    Path("o/mine.txt").write_text("kept")
    cli(*quick, "task.severities=[0.1]", "task.prevalences=[]")
    assert [path.name for path in Path("o").glob("*.png")] == ["outcome_shift.png"] and Path(
        "o/mine.txt"
    ).exists()


@pytest.mark.parametrize("task", ["apply", "verify", "monitor"])
def test_keys_that_disagree_with_the_certificate_get_a_warning(cli, task):
    cli("domain=synthetic", "tau=0.8", "units=2", "out=o")
    command = (f"task={task}", "certificate=o", "domain=synthetic")
    ran = cli(*command, "tau=0.9", "units=3")
    assert ran.status == 0 and "tau=0.9 is ignored" in ran.out and "units=3 is ignored" in ran.out
    assert "ignored" not in cli(*command).out + cli(*command, "tau=0.8", "units=2").out


def test_a_delta_of_a_half_or_more_gets_a_warning(make_frame, warned):
    with warned("weak_delta", "delta=0.1"):
        harness.certify(make_frame(), delta=0.9)
