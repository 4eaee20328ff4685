"""Clusters that are labelled or pinned in part, on populations whose true risk is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness._notes import Severity, worst
from harness.certificate._certificate import record_of
from harness.certifying import _pipeline
from harness.trace._rows import CERTIFY
from harness.trace._split import split
from harness.trace._validate import validate

WHOLE = {"signals": [], "missing_outcome": "skip"}


def clusters(rng, count, long_share, length, short_error, long_error):
    sizes = np.where(rng.random(count) < long_share, length, 1)
    cluster = np.repeat(np.arange(count), sizes)
    success = rng.random(cluster.size) > np.where(sizes[cluster] == 1, short_error, long_error)
    return pd.DataFrame({"group": "a", "cluster": cluster, "success": 1.0 * success})


def one_of_each(frame, rng, share=1.0):
    """The first row of a random share of the clusters."""
    return ~frame["cluster"].duplicated() & (rng.random(len(frame)) < share)


def only(frame, chosen):
    return frame.assign(success=frame["success"].where(chosen))


@pytest.mark.parametrize(
    ("world", "share"),
    [((250, 0.08, 20, 0.06, 0.6), 1), ((500, 0.5, 10, 0.0, 0.21), 0.1)],
    ids=["turns", "users"],
)
def test_one_label_a_cluster_is_not_taken_for_labels_by_row(world, share):
    false = 0
    for rng in map(np.random.default_rng, range(80)):
        frame = clusters(rng, *world)
        false += harness.certify(only(frame, one_of_each(frame, rng, share)), **WHOLE).units[0].certified
    assert false <= stats.binom.ppf(0.95, 80, 0.1)


@pytest.mark.parametrize("what", ["labels", "pins"])
@pytest.mark.parametrize("picked", ["by_row", "by_cluster"])
def test_each_draw_stands_for_a_random_row_of_a_random_cluster_if_rows_were_picked_its_way(what, picked):
    rng = np.random.default_rng(0)
    frame = clusters(rng, 20_000, 0.5, 6, 0.1, 0.5).assign(confidence=0.5)
    chosen = rng.random(len(frame)) < 0.3 if picked == "by_row" else one_of_each(frame, rng, 0.6)
    frame = only(frame, chosen) if what == "labels" else frame.assign(role=np.where(chosen, "deploy", None))
    said, unsaid = (validate(harness.Trace(frame), "skip", picked=way) for way in (picked, "unknown"))
    both, own = (split(data, 0, lambda labels: labels // 4) for data in (unsaid, said))
    right, wrong = both.draws()[:: 1 if picked == "by_row" else -1]
    assert (own.mask(CERTIFY) == right).all() and own.other is None and worst(said.notes) < Severity.WARNING
    fits = [
        stats.binomtest(int((~said.rows.success[each]).sum()), each.sum(), 0.3) for each in (right, wrong)
    ]
    assert fits[0].pvalue > 0.01 and fits[1].pvalue < 1e-6


def test_saying_how_rows_were_picked_keeps_the_plan_so_it_is_no_second_try(kinds, tmp_path, monkeypatch):
    told, make_plan = set(), _pipeline.make_plan
    monkeypatch.setattr(_pipeline, "make_plan", lambda *given: told.add(given[2:]) or make_plan(*given))
    rng = np.random.default_rng(0)
    frame = clusters(rng, 1500, 0.9, 12, 0.0, 0.0)
    frame["confidence"] = rng.random(len(frame))
    frame["success"] = 1.0 * (rng.random(len(frame)) > 0.3 * (1 - frame["confidence"]))
    frame = only(frame, one_of_each(frame, rng))
    unsaid, said = (
        harness.certify(frame, missing_outcome="skip", picked=way) for way in ("unknown", "by_cluster")
    )
    assert record_of(unsaid).plan == record_of(said).plan and len(told) == 1
    assert (said.serve(frame) >= unsaid.serve(frame)).all() and said.coverage > unsaid.coverage
    assert "both_draws" in kinds(unsaid.notes) and "both_draws" not in kinds(said.notes)
    unsaid.save(tmp_path / "c.json")
    assert harness.Certificate.load(tmp_path / "c.json") == unsaid
    assert harness.verify(unsaid, frame) and harness.verify(said, frame)


def test_added_clusters_that_are_labelled_in_part_pass_both_draws_too():
    rng = np.random.default_rng(0)
    first, more = (clusters(rng, count, 0.08, 20, 0.04, 0.95) for count in (20, 3000))
    more = only(more, one_of_each(more, rng)).assign(cluster=more["cluster"] + 20)
    grown = harness.certify(first, **WHOLE).extend(more)
    assert not grown.coverage and harness.verify(grown, [first, more])


@pytest.mark.parametrize("kind", ["shares", "ratios"])
def test_a_mix_thins_both_draws(kind):
    rng = np.random.default_rng(0)
    frame = clusters(rng, 6000, 0.08, 20, 0.04, 0.95)
    frame = only(frame, one_of_each(frame, rng)).assign(region=rng.choice(["n", "s"], len(frame)))
    gate = harness.certify(frame, mix={"column": "region", kind: {"n": 0.4, "s": 0.6}}, **WHOLE)
    assert not gate.coverage and harness.verify(gate, frame)


def test_a_way_of_picking_that_the_sizes_speak_against_voids_the_certificate(kinds):
    rng = np.random.default_rng(0)
    frame = clusters(rng, 2000, 0.5, 10, 0.02, 0.24)
    sizes = frame.groupby("cluster")["group"].transform("size")
    for chosen, picked in (one_of_each(frame, rng), "by_row"), (sizes == 1, "unknown"):
        with pytest.warns(harness.HarnessWarning) as caught:
            gate = harness.certify(only(frame, chosen), picked=picked, **WHOLE)
        assert kinds(caught) == ["picked_otherwise"] and worst(gate.notes) == Severity.VOID


def test_an_unknown_way_of_picking_is_refused(make_frame, refused):
    for picked in ("rows", None):
        with refused("unknown_name", "by_row"):
            harness.certify(make_frame(50), picked=picked)
