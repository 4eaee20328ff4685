"""Labels on hand, and the advice that their refusals give."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Campaign
from harness.label._campaign import progress_of

RUNS = 12


def unsafe(rng, rows):
    """Just over a fifth is wrong at any confidence, so every certificate at 0.8 is false."""
    return pd.DataFrame(
        {"id": range(rows), "group": "a", "confidence": rng.choice([0.7, 0.9], rows)}
        | {"success": (rng.random(rows) > 0.202).astype(int)}
    )


def start(frame, **more):
    return Campaign(frame.drop(columns="success"), 0.8, 0.2, units=1, budget=50, **more)


def few(false):
    return false <= stats.binom.ppf(0.99, RUNS, 0.2)


def test_the_advice_for_blanks_is_safe_where_leaving_them_out_is_not(refused):
    false = np.zeros(2)
    for rng in map(np.random.default_rng, range(RUNS)):
        frame = unsafe(rng, 800)
        drawn = frame[["id", "success"]][:200]
        hard = (drawn["success"] == 0) & (rng.random(200) < 0.6)
        with refused("missing_outcome") as caught:
            start(frame, labelled=drawn.assign(success=drawn["success"].mask(hard)))
        marked = drawn.assign(success=drawn["success"].astype(str).mask(hard, "?"))
        false += [progress_of(start(frame, labelled=each)).coverage > 0 for each in (marked, drawn[~hard])]
    assert "write ?" in str(caught.value) and few(false[0]) and not few(false[1])


def test_the_advice_to_tell_labels_that_are_not_random_is_safe():
    false = 0
    for rng in map(np.random.default_rng, range(RUNS)):
        frame = unsafe(rng, 600)
        campaign = start(frame)
        campaign.tell(frame[frame["success"] == 1])
        rows = campaign.ask(40)
        campaign.tell(frame.loc[rows.index])
        false += progress_of(campaign).coverage > 0
    assert few(false)


def test_labels_that_miss_the_lowest_tenth_or_that_a_campaign_chose_are_refused(refused):
    rng = np.random.default_rng(0)
    frame = unsafe(rng, 5000).assign(confidence=rng.random(5000))
    campaign = start(frame)
    asked = campaign.ask(5).assign(success=1)
    campaign.tell(asked)
    for labelled in (frame[frame["confidence"] > 0.1][:300], asked, campaign.labels()):
        with refused("not_random"):
            start(frame, labelled=labelled)


def test_labels_sorted_by_outcome_do_not_share_one_shuffle():
    pool = pd.DataFrame({"group": "a", "confidence": np.full(500, 0.9), "success": 0})
    heads = []
    for errors in (38, 39, 40):
        labelled = pool[:200].assign(id=range(1000, 1200), success=np.arange(200) >= errors)
        heads.append(set(progress_of(start(pool, labelled=labelled)).state.pool.order.stream[:10]))
    assert not set.intersection(*heads)


def test_tied_rows_with_no_ids_are_refused_until_something_tells_them_apart(refused):
    frame = unsafe(np.random.default_rng(0), 400).assign(text=[f"t{row}" for row in range(400)])
    sample = frame.sample(100, random_state=0).reset_index(drop=True)
    with refused("could_count_twice"):
        start(frame, labelled=sample.drop(columns=["id", "text"]))
    for labelled in (sample.drop(columns="id"), sample.drop(columns="text")):
        left = progress_of(start(frame, labelled=labelled)).state.pool.frame["id"]
        assert len(left) == 300 and not left.isin(sample["id"]).any()


def test_labels_that_share_clusters_need_the_user_to_say_how_rows_were_sampled(refused):
    frame = unsafe(np.random.default_rng(0), 400)
    clustered = frame.assign(cluster=frame["id"] // 4)
    for pool in (frame, clustered):
        with refused("on_hand_clusters"):
            start(pool, labelled=clustered[:100])
        assert (
            len(progress_of(start(pool, labelled=clustered[:100], sampled="rows")).state.pool.on_hand) == 100
        )


@pytest.mark.parametrize("columns", [["id", "success"], ["Sample", "success"], ["id", "label"]])
def test_a_file_of_ids_and_outcomes_agrees_with_the_frame(cli, make_frame, columns):
    frame = make_frame(1500).rename(columns={"group": "prediction"})
    frame = frame.assign(Sample=frame["id"], label=frame["prediction"].where(frame["success"] == 1, "g9"))
    frame[["Sample", "prediction", "confidence"]].to_csv("pool.csv", index=False)
    frame[columns][:400].to_csv("done.csv", index=False)
    keys = (
        "domain=table",
        "domain.path=pool.csv",
        "domain.id=Sample",
        "task.budget=100",
        "units=1",
        "tau=0.8",
    )
    assert cli("task=label", *keys, "task.labelled=done.csv", "out=c").status == 0
    pool = harness.read_trace("pool.csv", id="Sample")
    same = Campaign(pool, 0.8, units=1, budget=100, labelled=frame[["id", "success"]][:400]).certificate()
    assert harness.Certificate.load("c/certificate.json").units == same.units and same.coverage


def test_certify_refuses_the_rows_that_a_campaign_chose(world, refused):
    campaign, rounds = world.start(), []
    for _ in range(2):
        rows = campaign.ask(100)
        rounds.append(rows.assign(success=world.filled(rows)["success"]))
        campaign.tell(rounds[-1])
    joined = world.pool.merge(campaign.labels(), on="id")
    for rows in (pd.concat(rounds), joined):
        with refused("campaign_rows"):
            harness.certify(rows)
