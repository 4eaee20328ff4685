"""The campaign of a retrained model, which starts from the earlier model's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Campaign
from harness.label._campaign import progress_of

pytestmark = pytest.mark.filterwarnings("ignore::harness.HarnessWarning")
SIZE = 3000
RNG = np.random.default_rng(0)
TRUTH, CONFIDENCE = RNG.integers(4, size=SIZE), RNG.beta(5, 0.8, SIZE)
OLD = pd.DataFrame(
    {
        "id": range(SIZE),
        "text": [f"ticket {row}" for row in range(SIZE)],
        "prediction": np.where(RNG.random(SIZE) < CONFIDENCE, TRUTH, (TRUTH + 1) % 4),
        "group": "all",
        "confidence": CONFIDENCE,
    }
)
CHANGED = RNG.random(SIZE) < 0.05
NEW = OLD.assign(
    prediction=np.where(
        CHANGED, np.where(OLD["prediction"] == TRUTH, (TRUTH + 2) % 4, TRUTH), OLD["prediction"]
    ),
    confidence=np.where(CHANGED, CONFIDENCE**8, CONFIDENCE**1.1),
)


def verdicts(rows):
    return rows.assign(success=rows["prediction"] == TRUTH[rows["id"]])


def played(answer=verdicts, pool=OLD):
    campaign = Campaign(pool, units=1, budget=400)
    for _ in range(3):
        campaign.tell(answer(campaign.ask(133)), "the team")
    return campaign


@pytest.fixture(scope="module")
def old():
    return played()


def after(old, pool=NEW, **more):
    return Campaign(pool, **{"units": 1, "budget": 400} | more, previous=old)


def ids(campaign, part):
    pool = progress_of(campaign).state.pool
    return pool.frame["id"].to_numpy()[getattr(pool.order, part)]


def test_a_verdict_carries_over_only_where_input_and_output_are_unchanged(old, kinds, tmp_path):
    edited = np.arange(SIZE) % 50 == 0
    pool = NEW.assign(text=NEW["text"].mask(edited, "another ticket")).sample(frac=1, random_state=0)
    with pytest.warns(harness.HarnessWarning) as caught:
        after(old, pool, model="v2").save(tmp_path)
    new = Campaign.load(tmp_path)
    labels, before = new.labels(), old.labels()["id"]
    assert kinds(caught) == ["rows_reused"] and new.spent == 0 and set(labels["round"]) == {0}
    assert set(labels["id"]) == set(before[~(CHANGED | edited)[before]]) != set(before)
    assert labels["success"].tolist() == verdicts(NEW.loc[labels["id"]])["success"].tolist()
    for part in ("design", "stream"):
        assert np.array_equal(ids(new, part), ids(old, part))
    for _ in range(2):
        new.tell(verdicts(new.ask(66)))
    gate = new.certificate()
    assert gate.coverage > old.certificate().coverage - 0.05 and harness.verify(gate, new)
    assert gate.model == "v2" and "the team" in gate.guarantee and "rows_reused" in kinds(gate.notes)
    assert "with 3 so far" in " ".join(after(new).certificate().notes)


def test_a_true_class_judges_the_new_output_and_the_one_after_it():
    old = played(lambda rows: rows.assign(label=TRUTH[rows["id"]]))
    new = after(old)
    for campaign, pool in ((new, NEW), (after(new, OLD), OLD)):
        labels = campaign.labels()
        assert len(labels) == 399 and CHANGED[labels["id"]].any()
        assert labels["success"].tolist() == verdicts(pool.loc[labels["id"]])["success"].tolist()


def test_nothing_carries_over_unless_the_pool_shows_the_output():
    def judge(rows):
        return rows.assign(success=1)

    unseen = played(judge, OLD.drop(columns="prediction"))
    assert not len(after(unseen, NEW.drop(columns="prediction")).labels())
    # Here `answer` is the reference, and the model's own output has a name that means nothing to us.
    old, new = (pool.rename(columns={"prediction": "y"}).assign(answer=TRUTH) for pool in (OLD, NEW))
    carried = after(played(judge, old), new).labels()["id"]
    assert len(carried) and not CHANGED[carried].any()


def test_the_new_plan_is_the_same_however_many_stream_labels_carry_over():
    plans = []
    for depth in (50, 1500):
        old = Campaign(OLD, units=1, budget=200)
        old.tell(verdicts(OLD.loc[ids(old, "stream")[:depth]]))
        plans.append(progress_of(after(old, budget=200)).state.plan)
    assert plans[0] == plans[1] is not None


def test_rows_that_are_new_to_the_pool_fall_at_random_places_in_the_old_order(old, kinds):
    fresh = NEW[:1500].assign(id=range(SIZE, SIZE + 1500))
    new = after(old, pd.concat([NEW.sample(frac=0.9, random_state=0), fresh]))
    stream, before = ids(new, "stream"), ids(old, "stream")
    assert np.array_equal(stream[stream < SIZE], before[np.isin(before, stream)])
    assert stats.kstest(np.flatnonzero(stream >= SIZE) / stream.size, "uniform").pvalue > 0.01
    assert "rows_gone" in kinds(new.certificate().notes)


def test_a_pool_without_the_rows_that_were_trained_on_or_with_other_ids_is_refused(old, refused):
    labels = old.labels()
    errors, others = labels["id"][labels["success"] == 0], OLD["id"][~OLD["id"].isin(labels["id"])]
    some = others.sample(frac=len(errors) / len(labels), random_state=0)
    for gone in (labels["id"], errors, [*errors, *some], others[CONFIDENCE[others] < 0.6]):
        with refused("rows_picked"):
            after(old, NEW.drop(index=gone))
    bare = NEW.drop(columns="text")
    for pool in (bare.assign(id=bare["id"][::-1].to_numpy()), bare.drop(columns="id"), NEW.assign(cluster=0)):
        with refused("other_rows"):
            after(old, pool)
    with refused("two_sources"):
        after(old, labelled=verdicts(NEW[:50]))


def test_labels_on_hand_carry_over_too():
    old = Campaign(OLD, units=1, labelled=verdicts(OLD.sample(300, random_state=0))[["id", "success"]])
    labels = after(old).labels()
    assert 270 < len(labels) < 300 and not CHANGED[labels["id"]].any()


def test_the_old_models_labels_cannot_be_told_to_the_new_one(old, refused):
    new = Campaign(NEW, units=1, budget=400)
    for labels in (old.labels(), verdicts(OLD[:100])):
        with refused("other_outputs"):
            new.tell(labels)
    same_model = Campaign(OLD, tau=0.8, units=1, budget=400)
    same_model.tell(old.labels())
    assert (new.spent, same_model.spent) == (0, 399)


def test_a_just_unsafe_model_is_seldom_certified_though_only_successes_carry_over():
    """The new model has other outputs wherever the old one was wrong, and is wrong there too."""
    false, runs = 0, 12
    for rng in map(np.random.default_rng, range(runs)):
        right = rng.random(600) > 0.202
        pool = pd.DataFrame({"id": range(600), "group": "a", "confidence": rng.choice([0.7, 0.9], 600)})
        old = Campaign(pool.assign(prediction=pool["id"]), 0.8, 0.2, units=1, budget=100)
        old.tell(pool[["id"]].assign(success=right))
        pool["prediction"] = np.where(right, pool["id"], -1)
        new = Campaign(pool, 0.8, 0.2, units=1, budget=100, previous=old)
        best = progress_of(new).coverage
        rows = new.ask(40)
        new.tell(rows.assign(success=right[rows["id"]]))
        false += max(best, progress_of(new).coverage) > 0
    assert false <= stats.binom.ppf(0.99, runs, 0.2)


def test_on_the_command_line_the_old_sheet_is_refused_and_the_advice_works(old, cli):
    Path("v1").mkdir()
    old.save("v1")
    NEW.to_csv("new.csv", index=False)
    old.labels().to_csv("labels.csv", index=False)
    start = ("task=label", "domain=table", "domain.path=new.csv", "units=1", "task.budget=400")
    ran = cli(*start, "task.labels=labels.csv", "out=v2")
    assert ran.status == 2 and "task.previous=" in ran.err
    assert cli(*start, "task.previous=v1", "out=v1").status == 2
    ran = cli(*start, "task.previous=v1", "model=v2", "out=v2")
    assert ran.status == 0 and "carried over" in ran.out and "train" in ran.out
    assert not pd.read_csv("v2/to_label.csv")["id"].isin(pd.read_csv("v2/labels.csv")["id"]).any()
    assert harness.Certificate.load("v2/certificate.json").model == "v2"
