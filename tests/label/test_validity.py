"""Which rows of a campaign may shape its plan, and which its recount reads."""

from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.label._campaign import progress_of
from harness.label._progress import Progress


@pytest.mark.parametrize("on_hand", [0, 20, 1500])
def test_no_row_both_shapes_the_plan_and_is_evidence(world, on_hand):
    labelled = world.frame.sample(on_hand, random_state=0) if on_hand else None
    order = world.start(budget=1500, labelled=labelled)._now.state.pool.order
    assert order.planning and np.array_equal(np.sort(np.append(order.design, order.stream)), np.arange(8000))


def test_other_scores_and_groups_in_the_stream_leave_the_plan_identical(world):
    now = world.start(budget=200)._now
    rows, stream = now.data.rows, now.state.pool.order.stream
    group, confidence = rows.group.copy(), rows.signals["confidence"].copy()
    group[stream], confidence[stream] = len(rows.names), 0.5
    other = replace(rows, names=[*rows.names, "late"], group=group, signals={"confidence": confidence})
    again = Progress(replace(now.state, plan=None), replace(now.data, rows=other)).frozen()
    assert again.state.plan == now.state.plan is not None


def test_a_recount_needs_every_label_that_a_test_read_as_it_was_then(world):
    campaign, behind = (world.start(units=1, budget=200) for _ in range(2))
    labels = world.filled(campaign.ask(200))
    campaign.tell(labels)
    gate, errors = campaign.certificate(), labels["success"] == 0
    assert errors.any() and harness.verify(gate, campaign)
    behind.tell(labels[~errors])
    assert not harness.verify(gate, behind)
    # With more labels than the certificate had, the totals may differ, so only the gaps give it away.
    behind.tell(world.filled(world.pool[:1000]).query("success == 1"))
    assert not harness.verify(gate, behind)
    campaign.correct(labels.assign(success=0))
    assert not harness.verify(gate, campaign)


def test_the_plan_is_identical_however_many_stream_rows_were_told_first(world):
    """These planning labels make the confidence look weak, so the size of the planning sample is at stake too."""
    plans = []
    for told in (0, 450, 5000):
        campaign = world.start(units=1)
        order = progress_of(campaign).state.pool.order
        campaign.tell(world.filled(world.pool.iloc[order.stream[:told]]))
        design = world.pool.iloc[order.design[: order.if_weak]]
        campaign.tell(design.assign(success=np.arange(len(design)) % 3 > 0))
        plans.append((progress_of(campaign).state.plan, progress_of(campaign).state.planning))
    assert plans[0] == plans[1] == plans[2] and plans[0][1] == order.if_weak


def test_only_a_round_that_is_asked_for_before_any_label_shapes_the_plan(world):
    plans = []
    for before, later in ((60, 60), (60, 600), (600, 60)):
        campaign = world.start(units=1)
        campaign.ask(before)
        campaign.tell(world.filled(world.pool[:1]))
        campaign.ask(later)
        campaign.tell(world.filled(world.pool.iloc[progress_of(campaign).state.pool.order.design]))
        plans.append(progress_of(campaign).state.plan)
    assert plans[0] == plans[1] != plans[2]


def test_outputs_that_never_came_are_failures_at_every_threshold_and_are_never_asked_for(world, kinds):
    lost = np.arange(8000) % 50 == 0
    pool = world.pool.assign(unfinished=lost, confidence=world.pool["confidence"].mask(lost))
    campaign = world.play(harness.Campaign(pool, units=1, budget=600), 4, 150)
    gate, labels = campaign.certificate(), campaign.labels()
    assert campaign.spent == 600 and not labels["id"].isin(pool["id"][lost]).any()
    stream = pool.iloc[progress_of(campaign).state.pool.order.stream]
    served = gate.serve(stream)
    read = stream[served | stream["unfinished"]][: gate.units[0].served]
    wrong = read["unfinished"] | (world.frame["success"][read.index] == 0)
    assert read["unfinished"].any() and gate.units[0].errors == wrong.sum()
    assert gate.coverage == pytest.approx(served.mean()) == campaign.history()["coverage"].iloc[-1]
    assert gate.coverage > 0 and "unfinished" in kinds(gate.notes) and harness.verify(gate, campaign)
    # Without the mark they are rows with no signal, which no gate serves and no test reads.
    abstaining = world.play(harness.Campaign(pool.drop(columns="unfinished"), units=1, budget=600), 4, 150)
    assert abstaining.certificate().coverage > gate.coverage


def test_a_few_unanswered_rows_are_named_with_what_marking_them_would_buy(world, kinds):
    campaign, hard = world.start(tau=0.8, units=1, budget=300), world.pool["id"][7::30]
    for _ in range(4):
        rows = world.filled(campaign.ask(75))
        campaign.tell(rows[~rows["id"].isin(hard)])
    (note,) = (note for note in campaign.certificate().notes if note.kind == "held_back")
    named = [each for each in hard if f"'{each}'" in note]
    assert 0 < len(named) <= 10 and set(named) <= set(campaign.ask(10)["id"])
    before = campaign.certificate().coverage
    campaign.tell({"id": named, "success": ["?"] * len(named)})
    after = campaign.certificate()
    assert before < after.coverage and note.endswith(f"they give {after.coverage:.1%}.")
    assert "held_back" not in kinds(after.notes)


def test_a_planning_row_that_is_never_answered_is_named(world):
    campaign = world.start()
    hard = world.pool["id"].iloc[progress_of(campaign).awaited[0]]
    rows = world.filled(campaign.ask(60))
    campaign.tell(rows[rows["id"] != hard])
    assert [f"'{hard}'" in note for note in campaign.certificate().notes if note.kind == "held_back"] == [
        True
    ]
