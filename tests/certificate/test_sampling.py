"""Samples that an honest user takes for random, on populations whose true risk is known."""

import warnings

import numpy as np
import pandas as pd
import pytest

import harness
from harness.trace._clusters import leans_on_size
from harness.trace._rows import Rows
from harness.trace._sampling import unlike


def users(rng, light_error, heavy_error, count=2000):
    sizes = np.where(rng.random(count) < 0.5, 1, 10)
    cluster = np.repeat(np.arange(count), sizes)
    success = rng.random(cluster.size) > np.where(sizes[cluster] == 1, light_error, heavy_error)
    frame = pd.DataFrame({"group": "a", "cluster": cluster, "success": 1.0 * success})
    return frame, sizes[cluster], ~frame["cluster"].duplicated()


@pytest.mark.parametrize("share", [1, 0.5])
def test_labelling_one_row_of_each_cluster_does_not_favour_light_users(share):
    frame, _, first = users(np.random.default_rng(0), 0.02, 0.24)
    chosen = first & (frame["cluster"] < 2000 * share)
    frame["success"] = frame["success"].where(chosen)
    assert not harness.certify(frame, signals=[], missing_outcome="skip").coverage
    gate = harness.certify(frame, signals=[], missing_outcome="skip", picked="by_cluster")
    assert gate._record.rows["certify"] == chosen.sum() and not gate.coverage and harness.verify(gate, frame)


def test_a_pin_on_one_row_of_some_clusters_holds_for_those_clusters():
    frame, _, first = users(np.random.default_rng(0), 0.24, 0.02)
    frame["role"] = np.where(first & (frame["cluster"] % 4 > 0), "deploy", None)
    assert not harness.certify(frame, signals=[]).coverage
    gate = harness.certify(frame, signals=[], picked="by_cluster")
    assert gate._record.rows["certify"] == 500 and not gate.coverage and harness.verify(gate, frame)


def test_labels_that_favour_a_size_of_cluster_in_any_other_way_are_refused(refused):
    frame, size, first = users(np.random.default_rng(0), 0.24, 0.02)
    frame["success"] = frame["success"].where(first & (size > 1))
    with refused("picked_by_size", "depends on the size of their cluster"):
        harness.certify(frame, signals=[], missing_outcome="skip")


@pytest.mark.parametrize("share", [0.002, 0.1, 0.99])
def test_rows_or_whole_clusters_chosen_at_random_raise_no_doubt(share):
    for rng in map(np.random.default_rng, range(40)):
        cluster = np.repeat(np.arange(600), rng.zipf(1.7, 600).clip(max=200))
        chosen = rng.random(cluster.size) < share
        assert not leans_on_size(cluster, chosen)
        assert not leans_on_size(cluster, (rng.random(600) < 0.5)[cluster] & chosen)
        signals = {"confidence": 1.0 * (rng.random(cluster.size) < 0.99), "margin": rng.random(cluster.size)}
        assert not unlike(Rows(range(600), cluster, chosen, signals), chosen)


def test_labels_of_the_confident_rows_alone_are_refused_and_other_selections_get_a_warning(
    make_frame, refused, warned
):
    frame = make_frame()

    def certify(chosen):
        return harness.certify(frame.assign(success=frame["success"].where(chosen)), missing_outcome="skip")

    with refused("not_random", "not a random sample"):
        certify((frame["confidence"] > 0.9) | (frame.index % 3 == 0))
    with warned("not_random", "the signal 'confidence'", "void"):
        certify(frame["confidence"] < 0.97)
    with warned("groups_not_random", "unless each group is its own unit"):
        certify((frame["group"] == "g0") | (frame.index % 2 == 0))
    with warnings.catch_warnings(action="error"):
        certify(frame.index % 2 == 0)


def test_a_list_of_groups_copied_from_a_long_tail_gets_a_warning_and_a_true_list_does_not(make_frame, warned):
    frame, few = make_frame(1000, 600), make_frame()
    with warned("groups_from_rows"):
        harness.certify(frame, units=1, groups=frame["group"].unique())
    with warnings.catch_warnings(action="error"):
        harness.certify(frame, units=1, groups=[f"g{index}" for index in range(600)])
        harness.certify(few, units=1, groups=few["group"].unique())


@pytest.mark.parametrize("form", ["frame", "csv", "text", "skipped"])
def test_unfinished_outputs_still_count_when_a_trace_has_lost_its_provenance(make_frame, form, tmp_path):
    frame = make_frame().assign(unfinished=np.arange(3000) >= 2000).astype({"success": float})
    frame.loc[2000:, ["success", "confidence"]] = np.nan if form == "skipped" else 0, np.nan
    frame.to_csv(tmp_path / "t.csv", index=False)
    given = {
        "frame": frame,
        "csv": tmp_path / "t.csv",
        "text": frame.astype({"unfinished": str}),
        "skipped": harness.Trace(frame, provenance={"unfinished": "unfinished"}),
    }[form]
    gate = harness.certify(given, units=1, missing_signal="abstain", missing_outcome="skip")
    assert gate._record.counts.errors.min() > 800 and not gate.coverage


def test_a_cluster_that_drew_an_unlabelled_row_gets_no_second_draw_in_an_extension(refused):
    rng = np.random.default_rng(0)
    frame = users(rng, 0.05, 0.05, 300)[0]
    audit = frame.assign(success=frame["success"].where(rng.random(len(frame)) < 0.3))
    gate = harness.certify(audit, signals=[], missing_outcome="skip")
    with refused("counted_before", "had its draw"):
        gate.extend(frame[audit.groupby("cluster")["success"].transform("count") == 0])


def test_a_small_sample_with_no_ids_that_comes_again_gets_a_warning(kinds):
    frame = pd.DataFrame({"group": "a", "success": [1] * 20})
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.certify(frame, signals=[]).extend(frame)
    assert kinds(caught) == ["maybe_counted_before"]
    with warnings.catch_warnings(action="error"):
        harness.certify(frame.assign(id=range(20)), signals=[]).extend(frame.assign(id=range(20, 40)))
