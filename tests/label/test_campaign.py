import io
import json
import shutil
import subprocess
import sys
import time
import zipfile

import jsonschema
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats

import harness
from harness import Campaign
from harness.certificate._certificate import record_of
from harness.certificate._format import digest, to_document
from harness.certificate._schema import schema
from harness.certificate._verify import problems


def test_a_campaign_ends_in_a_certificate_that_serves_verifies_and_is_monitored(world, tmp_path, refused):
    campaign = world.play(world.start(), 6, 100)
    campaign.certificate().save(tmp_path / "c.json")
    gate = harness.Certificate.load(tmp_path / "c.json")
    jsonschema.validate(json.loads((tmp_path / "c.json").read_text()), schema())
    served = world.frame[gate.serve(world.pool)]
    assert gate == campaign.certificate() and gate.coverage == pytest.approx(len(served) / 8000, abs=0.02)
    assert gate.coverage > 0.5 and served["success"].mean() > 0.9 and "drawn like the pool" in gate.guarantee
    assert gate.group_table().groupby("unit")["served"].sum().tolist() == [unit.served for unit in gate.units]
    history = campaign.history()
    assert (
        history["labels"].tolist() == list(range(100, 700, 100))
        and history["coverage"].is_monotonic_increasing
    )
    assert harness.verify(gate, world.play(campaign, 1, 50)).recounted and harness.verify(gate, campaign)
    assert not harness.verify(gate, world.start(seed=1))
    monitor = harness.Monitor(gate)
    monitor.update(world.frame)
    assert not monitor.alarms and not monitor.warnings
    assert (
        "Coverage against labels" in campaign.report(tmp_path).read_text()
        and "open" in campaign._repr_html_()
    )
    with refused("cannot_extend", "campaign, which takes more labels"):
        gate.extend(world.frame)


EDITS = {
    "had to stop": lambda unit: unit.update(planned=10**6),
    "do not come from its labels": lambda unit: unit["stream"].update(
        labels=[x | 1 for x in unit["stream"]["labels"]]
    ),
    "more than delta": lambda unit: unit.update(second_level=0.05),
}


def test_the_verifier_catches_edits_to_a_campaigns_certificate(world):
    text = json.dumps(to_document(world.play(world.start(), 3, 200).certificate()._record))
    for message, edit in EDITS.items():
        document = json.loads(text)
        edit(document["units"][0])
        assert message in " ".join(problems(document | {"digest": digest(document)}))


def test_a_test_reads_the_streams_rows_up_to_its_first_gap_whatever_was_labelled(world):
    """Labels for the successes alone, told unasked, are the worst selection there is."""
    campaign = world.play(world.start(), 2, 100)
    known = campaign.labels()["id"]
    campaign.tell(
        world.frame.loc[(world.frame["success"] == 1) & ~world.frame["id"].isin(known), ["id", "success"]]
    )
    gate = campaign.certificate()
    stream = world.frame.iloc[campaign._now.state.pool.order.stream]
    decided, labelled = gate.explain(stream), stream["id"].isin(campaign.labels()["id"])
    for index, unit in enumerate(gate.units):
        for at, threshold in list(enumerate(record_of(gate).plan.grid))[::9]:
            own = (decided["unit"] == unit.name) & (decided["score"] >= threshold)
            read = stream["success"][own][labelled[own].cummin()]
            counts = gate._record.counts
            assert (counts.served[index, at], counts.errors[index, at]) == (len(read), (read == 0).sum())


def test_the_plan_rests_on_the_design_rows_alone_and_nothing_is_certified_before_it(world, kinds):
    plans = []
    for flip in (False, True):
        campaign = world.start(budget=2000)
        order = campaign._now.state.pool.order
        stream = world.filled(world.pool.iloc[order.stream[:3000]])
        campaign.tell(stream.assign(success=1) if flip else stream)
        assert campaign.certificate().coverage == 0 and "still_planning" in kinds(
            campaign.certificate().notes
        )
        assert not set(order.design) & set(order.stream)
        campaign.tell(world.filled(world.pool.iloc[order.design]))
        plans.append(record_of(campaign.certificate()).plan)
    assert plans[0] == plans[1] and campaign.certificate().coverage == 1
    campaign.correct(world.pool.iloc[order.design][["id"]].assign(success=0))
    assert record_of(campaign.certificate()).plan == plans[0]


def test_a_pool_sorted_by_its_hidden_outcome_is_shuffled_afresh_each_time(world):
    heads = []
    for first in range(4):
        campaign = Campaign(world.frame[first : first + 2000].sort_values("success"), units=1, budget=100)
        heads.append(set(campaign._now.state.pool.order.stream[:100]))
        assert "success" not in campaign.ask(5) and campaign.certificate().notes[0].kind == "outcomes_unused"
    assert not set.intersection(*heads) and 800 < np.mean([*set.union(*heads)]) < 1200


def test_stopping_at_the_first_success_within_three_times_the_budget_stays_within_delta():
    false, runs = 0, 100
    for rng in map(np.random.default_rng, range(runs)):
        pool = pd.DataFrame({"group": "a", "confidence": rng.choice([0.6, 0.7, 0.8, 0.9], 900)})
        campaign = Campaign(pool, 0.8, 0.2, units=1, budget=60)
        while campaign.spent < 180 and not campaign._now.coverage:
            rows = campaign.ask(20)
            campaign.tell(rows.assign(success=rng.random(len(rows)) > 0.202))
        false += campaign._now.coverage > 0
    assert runs / 25 < false <= stats.binom.ppf(0.99, runs, 0.2)


def test_it_serves_more_than_as_many_random_labels_where_most_traffic_is_unsafe(make_frame):
    gains = []
    for seed in range(3):
        frame = make_frame(30_000, seed=seed)
        chosen = Campaign(frame, 0.97, units=2, budget=1000).run(
            lambda rows, frame=frame: frame["success"][rows.index]
        )
        gains.append(
            chosen.serve(frame).mean() - harness.certify(frame[:1000], 0.97, units=2).serve(frame).mean()
        )
    assert np.mean(gains) > 0.05


def test_a_single_round_asks_for_rows_at_random_and_certifies_on_them(world):
    campaign = world.start(budget=1500)
    rows = campaign.ask(1500)
    assert stats.ks_2samp(rows["confidence"], world.pool["confidence"]).pvalue > 0.01
    campaign.tell(world.filled(rows))
    assert campaign.certificate().coverage > 0.5


def test_asking_changes_nothing_hides_the_score_and_never_repeats_a_labelled_row(world):
    campaign = world.play(world.start(), 1, 100)
    rows = campaign.ask(300)
    assert (
        rows.equals(campaign.ask(300)) and list(rows.columns) == list(world.pool.columns) and len(rows) == 300
    )
    assert abs(stats.spearmanr(rows["confidence"], range(300))[0]) < 0.2
    assert not rows["id"].isin(campaign.labels()["id"]).any() and len(campaign.ask()) == 60
    answers = world.filled(rows)
    campaign.tell(answers.assign(success=answers["success"].where(np.arange(300) < 120)))
    assert campaign.spent == 220
    campaign.tell(answers)
    assert campaign.spent == 400 and len(campaign.ask(10**6)) <= 7600


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (
            lambda rows: rows.assign(id=[*rows["id"][:-1], "nobody"]),
            ["unknown_id", "Row 9: the id 'nobody' is not in the pool"],
        ),
        (
            lambda rows: pd.concat([rows, rows[3:4]], ignore_index=True),
            ["repeated_id", "Row 10", "repeats row 3"],
        ),
        (lambda rows: rows.assign(success=1 - rows["success"]), ["contradiction", "Row 0", "was labelled"]),
        (lambda rows: rows[:5], ["nothing_new", "Row 0"]),
        (lambda rows: rows.assign(success=0.5), ["not_an_outcome", "Row 0", "'0.5'"]),
        (lambda rows: rows.drop(columns="success"), ["missing_column", "'success'"]),
    ],
)
def test_bad_labels_are_refused_with_their_row_and_none_is_recorded(world, change, refusal, refused):
    campaign = world.start()
    rows = world.filled(campaign.ask(10)).reset_index(drop=True)
    campaign.tell(rows[:5])
    with refused(*refusal):
        campaign.tell(change(rows))
    assert campaign.spent == 5


def test_a_row_that_cannot_be_labelled_is_a_failure_and_a_correction_is_recorded(world):
    unsure, wrong = (world.play(world.start(), 2, 100) for _ in range(2))
    rows = unsure.ask(200)
    unsure.tell(rows.assign(success="?"))
    wrong.tell(rows.assign(success=0))
    assert unsure.certificate().units == wrong.certificate().units
    assert np.array_equal(
        unsure.certificate()._record.counts.errors, wrong.certificate()._record.counts.errors
    )
    assert "200 rows could not be labelled" in " ".join(unsure.certificate().notes)
    unsure.correct(world.filled(rows))
    assert unsure.labels()["correction"].sum() == 200 and unsure.spent == 400
    assert unsure.certificate().coverage > 0 and "200 labels were corrected" in " ".join(
        unsure.certificate().notes
    )


def test_run_drives_a_function_saves_each_round_and_says_whose_labels_they_are(world, tmp_path, refused):
    calls = []

    def test_suite(rows):
        calls.append(len(rows))
        if len(calls) == 3:
            raise ConnectionError
        return world.frame["success"][rows.index].sort_index()

    with pytest.raises(ConnectionError):
        world.start().run(test_suite, path=tmp_path / "c.zip")
    campaign = Campaign.load(tmp_path / "c.zip")
    assert campaign.spent == 120
    gate = campaign.run(test_suite, rounds=2)
    assert campaign.spent == 600 and "as judged by 'test_suite'" in gate.guarantee
    assert campaign.labels()["success"].tolist() == world.filled(campaign.labels())["success"].tolist()
    with refused("labeller_result"):
        world.start().run(lambda row: True)


def test_units_end_as_done_or_hopeless_and_a_hopeless_one_gets_few_labels():
    rng = np.random.default_rng(0)
    pool = pd.DataFrame({"group": rng.choice(["good", "bad"], 20_000), "confidence": rng.random(20_000)})
    campaign = Campaign(pool, units="groups", budget=3000)
    campaign.run(lambda rows: rng.random(len(rows)) > np.where(rows["group"] == "good", 0.02, 0.5), rounds=20)
    assert dict(campaign.table()[["unit", "status"]].to_numpy()) == {"bad": "hopeless", "good": "done"}
    assert campaign.finished and campaign.spent < 1500 and campaign.forecast() < 0.01


def test_labels_on_hand_lead_the_stream_whether_given_by_id_or_as_rows_of_their_own(
    world, make_frame, tmp_path, refused
):
    sample = world.frame.sample(1500, random_state=0)
    for labelled in (sample[["id", "success"]], sample, make_frame(1500, seed=1).drop(columns="id")):
        world.start(labelled=labelled).save(tmp_path / str(labelled.shape[1]))
        campaign = Campaign.load(tmp_path / str(labelled.shape[1]))
        before = campaign.certificate().coverage
        assert before > 0 and campaign.spent == 0
        assert "id" not in labelled or not campaign.ask(500)["id"].isin(sample["id"]).any()
        assert world.play(campaign, 1, 400).certificate().coverage >= before
        assert harness.verify(campaign.certificate(), campaign)
    # One shuffle in four is unlucky.
    assert (
        np.mean([world.start(labelled=sample, seed=seed).certificate().coverage for seed in range(5)]) > 0.6
    )
    with refused("other_outputs", "share ids with the pool"):
        world.start(labelled=make_frame(100, seed=1))


def test_labels_on_hand_must_look_random_and_count_once_without_ids_too(world, refused):
    chosen = world.play(world.start(tau=0.97), 6, 100).labels()[["id", "success"]]
    with refused("not_random", "not a random sample"):
        world.start(labelled=chosen)
    rows = world.frame.drop(columns="id")
    sample = rows.sample(200, random_state=0)
    for labelled in (sample, sample.reset_index(drop=True)):
        campaign = Campaign(rows.drop(columns="success"), labelled=labelled)
        assert not campaign.ask(8000).index.isin(sample.index).any()


def test_it_fits_a_score_to_several_signals_and_chooses_its_units(world):
    frame = world.frame.assign(
        margin=world.frame["confidence"], confidence=0.5, agreement=np.arange(8000) % 3
    )
    campaign = Campaign(frame.drop(columns="success"), budget=2000)
    gate = campaign.run(lambda rows: frame["success"][rows.index], rounds=5)
    weights = {term.signal: term.weight for term in record_of(gate).plan.score.terms}
    assert weights["margin"] > 5 * abs(weights["agreement"]) and len(gate.units) > 1 and gate.coverage > 0.6


def test_a_weak_confidence_gets_more_planning_labels_and_one_on_its_own_scale_needs_none(world):
    rng = np.random.default_rng(0)
    weak = Campaign(world.pool, units=1, budget=2000)
    weak.tell(weak.ask(60).assign(success=rng.random(60) > 0.3))
    strong = world.play(Campaign(world.pool, units=1, budget=2000), 1, 60)
    assert (weak._now.awaited.size, strong._now.awaited.size) == (240, 0)
    logits = Campaign(world.pool.assign(confidence=np.log(world.pool["confidence"])), units=1, budget=200)
    assert 0.3 < world.play(logits, 5, 40).certificate().coverage < 1


def test_parents_targets_clusters_and_no_signals_work(world):
    parents = {f"g{index}": "xy"[index % 2] for index in range(6)}
    gate = world.play(world.start(parents=parents, targets={"y": 0.7}), 3, 200).certificate()
    assert [(unit.groups, unit.tau) for unit in gate.units] == [
        (("g0", "g2", "g4"), 0.9),
        (("g1", "g3", "g5"), 0.7),
    ]
    assert gate.units[1].certified and harness.verify(gate)
    light = np.arange(8000) < 2000
    campaign = Campaign(
        world.pool.assign(cluster=np.where(light, np.arange(8000), 8000 + np.arange(8000) // 3)),
        0.5,
        signals=[],
    )
    rows = campaign.ask(600)
    assert rows["cluster"].is_unique and stats.binomtest(int(light[rows.index].sum()), 600).pvalue > 0.001
    assert "per cluster" in world.play(campaign, 1, 600).certificate().guarantee


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"recall": 0.8}, ["campaign_recall"]),
        ({"mix": {"column": "group"}}, ["campaign_mix"]),
        ({"budget": 0}, ["not_a_whole_number", "budget"]),
        ({"units": 7}, ["more_units_than_groups", "6 groups"]),
        ({"targets": {"nobody": 0.5}}, ["unknown_name", "group", "'nobody'"]),
    ],
)
def test_what_a_campaign_cannot_do_is_refused_before_any_label(world, options, refusal, refused):
    with refused(*refusal) as caught:
        world.start(**options)
    assert "task." not in str(caught.value)


def test_a_saved_campaign_goes_on_as_if_it_had_never_stopped(world, tmp_path):
    odd = world.pool.assign(mixed=[1, "a", None, [2]] * 2000, tokens=[[1, 2]] * 8000).drop(columns="id")
    path, labeller = tmp_path / "c.zip", lambda rows: rows.assign(success=world.frame["success"][rows.index])
    straight, stopped = (Campaign(odd, units=2, budget=1000) for _ in range(2))
    for size in (7, 100, 200):
        stopped.save(path)
        stopped = Campaign.load(path)
        for campaign in (straight, stopped):
            campaign.tell(labeller(campaign.ask(size)))
    assert stopped.certificate() == straight.certificate() and stopped.history().equals(straight.history())


def test_saving_takes_in_another_processs_labels_and_never_overwrites_any(world, tmp_path, refused):
    path = tmp_path / "c.zip"
    world.start().save(path)
    one, other, rows = Campaign.load(path), Campaign.load(path), world.filled(world.start().ask(100))
    one.tell(rows[:60])
    other.tell(rows[40:])
    for campaign in (one, other, one):
        campaign.save(path)
    assert Campaign.load(path).spent == one.spent == 100
    other.correct(rows[:1].assign(success="?"))
    for campaign in (other, one, other):
        campaign.save(path)
        assert Campaign.load(path).labels()["correction"].sum() == 1
    contrary = world.start()
    contrary.tell(rows.assign(success=1 - rows["success"]))
    for campaign, refusal in (
        (contrary, ["contradiction", "contradict"]),
        (world.start(seed=1), ["other_campaign"]),
    ):
        with refused(*refusal):
            campaign.save(path)


def test_a_stale_copy_drops_no_correction_and_replaces_no_plan(world, tmp_path, kinds):
    one, stale = world.start(), world.start()
    rows = world.filled(one.ask(200))
    one.tell(rows)
    for success in ("?", rows["success"].iloc[0]):
        one.correct(rows[:1].assign(success=success))
    one.save(tmp_path)
    behind = Campaign.load(tmp_path)
    one.correct(rows[:1].assign(success="?"))
    for campaign in (one, behind):
        campaign.save(tmp_path)
    assert Campaign.load(tmp_path).labels()["correction"].sum() == 3

    gate = one.certificate()
    stale.ask(600)
    stale.tell(rows[1:])
    stale.tell(world.filled(stale.ask(20)))
    with pytest.warns(harness.HarnessWarning) as caught:
        stale.save(tmp_path)
    saved = Campaign.load(tmp_path)
    assert kinds(caught) == ["other_plan"] and harness.verify(gate, saved) and saved.spent >= 219


def test_a_file_that_claims_more_rows_than_it_can_hold_or_repeats_one_is_refused_unread(
    world, tmp_path, refused, monkeypatch
):
    world.start(budget=100).save(tmp_path / "c.zip")
    with zipfile.ZipFile(tmp_path / "c.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    vast, sizes, read = io.BytesIO(), [], pd.read_parquet
    pq.write_table(pa.table({"id": pa.nulls(2_000_000, pa.int8())}), vast)
    monkeypatch.setattr(pd, "read_parquet", lambda file: sizes.append(len(found := read(file))) or found)
    changes = {"pool.parquet": vast.getvalue(), "on_hand.parquet": vast.getvalue()}
    for name, content in (changes | {"stream.bin": members["stream.bin"] * 2}).items():
        with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
            for each in (members | {name: content}).items():
                archive.writestr(*each)
        with refused("damaged_campaign"):
            Campaign.load(tmp_path / "bad.zip")
    assert set(sizes) == {8000}


def test_a_damaged_or_newer_file_is_refused(world, tmp_path, refused):
    world.play(world.start(), 1, 50).save(tmp_path / "c.zip")
    whole = (tmp_path / "c.zip").read_bytes()
    for content in (whole[:-40], whole.replace(b'"budget": 600', b'"budget": 700'), b"{}"):
        (tmp_path / "bad.zip").write_bytes(content)
        with refused("damaged_campaign"):
            Campaign.load(tmp_path / "bad.zip")
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as archive:
        archive.writestr("state.json", '{"format": 4}')
    with refused("newer_format", "Upgrade"):
        Campaign.load(tmp_path / "new.zip")


def test_a_kill_at_any_moment_leaves_every_saved_label(world, tmp_path):
    world.start(units=1, budget=100).save(tmp_path / "c.zip")
    script = """
import harness
from harness.certificate._certificate import record_of
campaign = harness.Campaign.load("c.zip")
for row in range(8000):
    campaign.tell({"id": [f"r{row}"], "success": [1]})
    campaign.save("c.zip")
    print(campaign.spent, flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE) as child:
        for moment in range(12):
            saved = int(child.stdout.readline())
            # A copy taken at some moment is what a kill at that moment would leave.
            time.sleep(moment / 2000)
            assert Campaign.load(shutil.copy(tmp_path / "c.zip", tmp_path / "copy.zip")).spent >= saved
        child.kill()
    survivor = Campaign.load(tmp_path / "c.zip")
    survivor.save(tmp_path / "c.zip")
    assert survivor.spent >= saved


def test_a_small_campaign_serves_most_of_a_model_that_is_better_than_it_says():
    served = []
    for rng in map(np.random.default_rng, range(3)):
        pool = pd.DataFrame({"group": rng.choice(["a", "b"], 4000), "confidence": rng.uniform(0.3, 1, 4000)})
        right = pd.Series(rng.random(4000) > 0.4 * (1 - pool["confidence"]) ** 3)
        campaign = Campaign(pool, units=2, budget=200)
        served.append(campaign.run(lambda rows, right=right: right[rows.index], rounds=5).coverage)
    assert np.mean(served) > 0.75
