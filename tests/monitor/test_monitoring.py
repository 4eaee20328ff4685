import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import Certificate, Monitor, certify, verify
from harness.monitor import _repeats

# Units a, b and c, certified at tau=0.9 on a third of the rows each; it serves a confidence of 0.3 or more.
GATE = Certificate.load(Path(__file__).with_name("monitored-certificate-1.json"))


def traffic(rows=3000, errors=(0.05, 0.05, 0.05), labelled=0.5, seed=0):
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=rows)
    success = (rng.random(rows) >= np.array(errors)[group]).astype(float)
    return pd.DataFrame(
        {
            "id": [f"{seed}-{row}" for row in range(rows)],
            "group": np.array(list("abc"))[group],
            "confidence": np.where(rng.random(rows) < 0.8, 0.9, 0.1) + rng.uniform(0, 0.09, rows),
            "success": np.where(rng.random(rows) < labelled, success, np.nan),
        }
    )


def stored_traffic():
    """The fixture holds the state after the first 300 of these rows."""
    row = np.arange(900)
    frame = pd.DataFrame({"id": row, "group": np.array(list("abc"))[row % 3], "confidence": 0.95})
    return frame.assign(success=np.where(row % 2, np.nan, (row % 12 != 0) & ((row < 400) | (row % 12 != 4))))


def fed(*frames, method="anytime"):
    monitor = Monitor(GATE, method=method)
    for frame in frames:
        monitor.update(frame)
    return monitor


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("state") / "state.json"

    def text(monitor):
        monitor.save(path)
        return path.read_text()

    return text


@pytest.fixture
def short_memory(monkeypatch):
    monkeypatch.setattr(_repeats, "RECENT", 200)
    monkeypatch.setattr(_repeats, "LANDMARKS", 40)


def test_an_alarm_names_the_unit_and_the_row_at_which_it_fired():
    frame = traffic(errors=(0.03, 0.3, 0.03))
    (alarm,) = [alarm for alarm in fed(frame).alarms if alarm.test == "unit"]
    row = int(alarm.row)
    assert (alarm.unit, alarm.id, alarm.position) == ("b", frame["id"][row], row + 1)
    assert alarm in fed(frame[: row + 1]).alarms and alarm not in fed(frame[:row]).alarms


def test_errors_that_the_gate_does_not_serve_raise_nothing():
    frame = traffic()
    frame.loc[~GATE.serve(frame), "success"] = 0
    monitor = fed(frame)
    assert not monitor.alarms and not monitor.warnings


def test_familywise_false_alarms_stay_within_the_level_and_drift_is_found_sooner_than_the_papers():
    def first(frame, method):
        return min((alarm.position for alarm in fed(frame, method=method).alarms), default=2000)

    healthy = [first(traffic(2000, (0.1,) * 3, 1, seed), "anytime") for seed in range(150)]
    assert np.mean(np.array(healthy) < 2000) <= 0.05
    drifted = [traffic(2000, (0.145,) * 3, 1, seed) for seed in range(60)]
    ours, papers = (np.mean([first(frame, method) for frame in drifted]) for method in ("anytime", "paper"))
    assert ours < papers < 1000


def test_the_papers_monitor_looks_only_at_its_checkpoints():
    bad = traffic(500, (0.5,) * 3, 1, seed=1)
    assert [(alarm.test, alarm.position) for alarm in fed(bad, method="paper").alarms] == [("pooled", 50)]
    assert fed(traffic().assign(confidence=0.95), method="paper").alarms[0].test == "serve_rate"
    monitor = fed(traffic(2000, labelled=1), method="paper")
    assert monitor.update(bad)[0].kind == "last_checkpoint" and not monitor.alarms


@settings(max_examples=25)
@given(
    st.sets(st.integers(1, 599), max_size=4),
    st.sampled_from([0, 2, 30, 600]),
    st.booleans(),
    st.sampled_from(["anytime", "paper"]),
)
def test_pieces_that_overlap_or_grow_equal_the_whole(saved, cuts, overlap, ids, method):
    frame = traffic(600, (0.1, 0.4, 0.1)).drop(columns=[] if ids else ["id"])
    edges = [0, *sorted(2 + cut for cut in cuts), 602]
    pieces = [frame[max(first - overlap, 0) : last] for first, last in pairwise(edges)]
    assert saved(fed(*pieces, method=method)) == saved(fed(frame, method=method))


@pytest.mark.parametrize("dropped", [[], ["id"]])
def test_rows_fed_again_are_noticed_and_change_nothing(saved, dropped):
    frame = traffic().drop(columns=dropped)
    monitor = fed(frame[:1000], frame[1000:])
    before = saved(monitor)
    for again in (frame, frame[:1000], frame[1500:1510]):
        assert monitor.update(again) == [f"{len(again):,} rows were fed before, and are not counted again."]
    assert saved(monitor) == before


@pytest.mark.parametrize("dropped", [[], ["id"]])
def test_outcomes_that_come_in_late_count_once(dropped):
    frame = traffic().drop(columns=dropped)
    monitor = fed(frame.assign(success=frame["success"].where(frame.index < 1000))[:2000])
    assert monitor.update(frame)[1].kind == "late_outcomes"
    assert monitor.update(frame.assign(success=1 - frame["success"]))[1].kind == "outcome_changed"
    assert monitor._state.units == fed(frame)._state.units


def test_new_rows_that_reuse_ids_are_not_lost():
    first, second = (traffic(seed=seed).assign(id=range(3000)) for seed in (0, 1))
    assert fed(first, second)._state.rows == 6000


def test_rows_that_are_alike_by_chance_are_not_lost():
    frame = traffic(2000, labelled=1).drop(columns="id").assign(group="a", confidence=0.95)
    monitor = fed(*(frame[first : first + 50] for first in range(0, 2000, 50)))
    assert monitor._state.units == fed(frame)._state.units
    assert "2,000 rows were fed before" in monitor.update(frame)[0]


@pytest.mark.parametrize("dropped", [[], ["id"]])
def test_a_log_that_outgrows_the_memory_is_still_counted_once(saved, short_memory, dropped, refused):
    frame = traffic().drop(columns=dropped)
    monitor = fed(frame[:700], frame[:1500], frame[1400:2100], frame)
    before = saved(monitor)
    assert before == saved(fed(frame))
    memory = monitor._state.memory
    assert memory.recent.size == 200 and memory.landmarks.size <= 40
    with refused("fed_long_ago"):
        monitor.update(frame[500:1000])
    assert saved(monitor) == before


def test_a_cluster_gives_one_outcome_across_feeds():
    frame = traffic(300, labelled=1).assign(cluster="one user", success=0, confidence=0.95)
    monitor = fed(frame[:100])
    assert monitor.update(frame[100:])[0].kind == "one_a_cluster"
    assert monitor._state.pooled.served == 1 and not monitor.alarms


@pytest.mark.parametrize(
    "change, kinds",
    [
        (lambda frame: frame, set()),
        (
            lambda frame: frame.assign(confidence=frame["confidence"].where(frame.index % 4 > 0, 0.1)),
            {"serve_rate"},
        ),
        (lambda frame: frame.replace({"group": {"c": "a"}}), {"unit_mix", "group_mix"}),
        (
            lambda frame: frame.assign(group=frame["group"].where(frame.index != 2999, "new")),
            {"unseen_groups"},
        ),
        (
            lambda frame: frame.assign(confidence=frame["confidence"].where(frame.index != 2999)),
            {"unusable_signals"},
        ),
    ],
)
def test_warnings_need_no_outcomes_and_are_not_alarms(change, kinds):
    monitor = fed(traffic(20_000, labelled=0), change(traffic(seed=1)).drop(columns="success"))
    assert set(monitor.warnings) == kinds and not monitor.alarms


def test_a_format_1_state_resumes(root):
    frame = stored_traffic()
    monitor = Monitor.load(root / "tests" / "fixtures" / "monitor-state-1.json", GATE)
    assert [alarm.unit for alarm in monitor.alarms if alarm.test == "unit"] == ["a"]
    assert "300 rows were fed before" in monitor.update(frame)[0]
    whole = fed(frame)
    assert monitor.alarms == whole.alarms and monitor.alarms[-1].unit == "b"
    assert monitor._state.pooled.sums == pytest.approx(whole._state.pooled.sums)


@pytest.mark.parametrize(
    "damage, kind",
    [
        (lambda text: text[:-50], "damaged_state"),
        (lambda text: "[]", "damaged_state"),
        (lambda text: text.replace('"level": 0.05', '"level": 0.5'), "damaged_state"),
        (lambda text: json.dumps(json.loads(text) | {"format": 4}), "newer_format"),
    ],
)
def test_a_damaged_state_is_refused(saved, tmp_path, damage, kind, refused):
    (tmp_path / "state.json").write_text(damage(saved(fed(traffic(100)))))
    with refused(kind):
        Monitor.load(tmp_path / "state.json", GATE)


def test_a_state_belongs_to_one_certificate(root, refused):
    other = certify(traffic(labelled=1), signals=[])
    with refused("other_certificate"):
        Monitor.load(root / "tests" / "fixtures" / "monitor-state-1.json", other)


@pytest.mark.parametrize(
    "change, refusal",
    [
        (lambda frame: frame.assign(success=0.5), ["not_an_outcome"]),
        (lambda frame: frame.drop(columns="confidence"), ["no_column", "'confidence'"]),
        (lambda frame: frame.drop(columns="id"), ["ids_differ", "Add the id column"]),
        (lambda frame: pd.concat([frame, frame]), ["repeated_id", "repeats row"]),
        (lambda frame: frame.assign(cluster=None), ["empty_cluster"]),
    ],
)
def test_bad_traffic_is_refused_and_leaves_the_state_alone(saved, change, refusal, refused):
    monitor = fed(traffic(100))
    before = saved(monitor)
    with refused(*refusal):
        monitor.update(change(traffic(100, seed=1)))
    assert saved(monitor) == before


def test_a_steered_state_and_a_statement_of_format_3_open_as_they_were_written(tmp_path):
    """Both were saved after the first 200 rows and their outcomes, and the next 100 without."""
    here, rows = (
        Path(__file__).parent,
        stored_traffic().assign(date="2026-01-01", success=lambda x: x["id"] % 12 > 0),
    )
    monitor = Monitor.load(here / "steered-state-3.json", GATE)
    monitor.save_statement(tmp_path / "statement.json")
    then, now = (
        json.loads(path.read_text()) for path in (here / "statement-3.json", tmp_path / "statement.json")
    )
    assert verify(here / "statement-3.json") and then["lines"] == now["lines"]
    asked = monitor.ask()["id"]
    assert len(asked) == then["open_audits"] > 0 and monitor.update(rows[:300])[0].kind == "fed_before"
    assert monitor.ask().empty and monitor.statement()["served"].sum() == 300
    assert monitor.gate().serve(rows).any()
