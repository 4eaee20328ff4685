"""The monitor tests the quantity that the certificate promises, whatever the clusters."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Monitor
from harness.monitor._betting import Tally, bet_on_clusters, log_evidence


def conversations(rng, count, later=0.04, first=0):
    turn = np.tile(np.arange(5), count)
    frame = pd.DataFrame({"id": 5 * first + np.arange(5 * count), "group": "a", "turn": turn})
    success = rng.random(turn.size) > np.where(turn == 0, 0.15, later)
    return frame.assign(cluster=frame["id"] // 5, success=1.0 * success)


@pytest.fixture(scope="module")
def gate():
    return harness.certify(conversations(np.random.default_rng(0), 2000), signals=[])


def fed(gate, frame, size=None, **options):
    monitor, size = Monitor(gate, **options), size or len(frame)
    for first in range(0, len(frame), size):
        monitor.update(frame[first : first + size])
    return monitor


ORDERS = {
    "one after another": lambda frame: frame,
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "turn by turn": lambda frame: frame.sort_values("turn", kind="stable"),
}


@pytest.mark.parametrize("order", ORDERS)
def test_a_hard_first_turn_is_no_alarm_and_bad_later_turns_are(gate, order):
    for rng in map(np.random.default_rng, range(5)):
        healthy = fed(gate, ORDERS[order](conversations(rng, 3000)))
        (line,) = healthy.table().itertuples()
        assert not healthy.alarms and line.outcomes > 2900
        assert stats.binomtest(line.errors, line.outcomes, 0.062).pvalue > 1e-3
        assert fed(gate, ORDERS[order](conversations(rng, 200, later=0.6))).alarms


@pytest.mark.parametrize("size", [3, 47])
def test_cutting_conversations_across_feeds_and_restarts_changes_nothing(gate, size, tmp_path):
    frame = conversations(np.random.default_rng(1), 100, later=0.6)
    whole, pieces = fed(gate, frame), fed(gate, frame[:250], size)
    pieces.save(tmp_path / "state.json")
    pieces = Monitor.load(tmp_path / "state.json", gate)
    pieces.update(frame[200:])
    assert pieces.alarms == whole.alarms != () and pieces._state.trails == whole._state.trails
    pd.testing.assert_frame_equal(pieces.table(), whole.table())


def test_an_outcome_that_comes_late_counts_only_if_its_row_was_the_one_drawn(gate):
    frame = conversations(np.random.default_rng(2), 400)
    late = fed(gate, frame.assign(success=np.nan))
    for _ in range(2):
        late.update(frame)
        assert late.table()[["outcomes", "errors"]].equals(fed(gate, frame).table()[["outcomes", "errors"]])


def test_rows_that_come_after_their_cluster_was_counted_are_reported_and_a_longer_wait_takes_them(gate):
    frame = ORDERS["turn by turn"](conversations(np.random.default_rng(3), 300))
    assert any(note.kind == "after_cluster" for note in fed(gate, frame[:300]).update(frame[300:]))
    assert not any(
        note.kind == "after_cluster" for note in fed(gate, frame[:300], wait=1500).update(frame[300:])
    )


def users(rng, light_error, heavy_error):
    sizes = np.where(rng.random(4000) < 0.5, 1, 20)
    cluster = rng.permutation(np.repeat(np.arange(4000), sizes))
    error = np.where(sizes[cluster] == 1, light_error, heavy_error)
    return pd.DataFrame(
        {"group": "a", "cluster": cluster, "success": 1.0 * (rng.random(cluster.size) > error)}
    )


def test_light_users_weigh_as_much_as_heavy_ones_only_under_a_promise_per_cluster(gate):
    per_row = harness.certify(pd.DataFrame({"group": ["a"] * 500, "success": 1}), signals=[])
    rng = np.random.default_rng(4)
    light_fail, heavy_fail = users(rng, 0.3, 0.03), users(rng, 0.0, 0.16)
    light_fail["success"] = light_fail["success"].where(rng.random(len(light_fail)) < 0.3)
    assert fed(gate, light_fail).alarms and not fed(per_row, light_fail).alarms
    assert fed(per_row, heavy_fail).alarms and not fed(gate, heavy_fail).alarms


def test_the_tests_of_the_units_and_of_their_pool_share_one_level():
    """A stream of errors alone fires each test at the row where its own bar is first reached."""
    names = list("abcd")
    gate = harness.certify(pd.DataFrame({"group": names * 300, "success": 1}), signals=[])
    alone = harness.certify(pd.DataFrame({"group": ["a"] * 300, "success": 1}), signals=[])
    stream = pd.DataFrame({"id": range(4000), "group": "a", "success": 1.0 * (np.arange(4000) % 7 > 0)})
    fired = {alarm.test: alarm.position for alarm in fed(gate, stream, level=0.04).alarms}
    for test, level in ("pooled", 0.02), ("unit", 0.005):
        assert fired[test] == fed(alone, stream, level=level).alarms[0].position
    assert fired["pooled"] > fed(alone, stream, level=0.04).alarms[0].position


def test_under_a_promise_per_row_heavy_users_keep_their_weight_when_each_feed_is_one_user(tmp_path):
    per_row = harness.certify(pd.DataFrame({"group": ["a"] * 500, "success": 1}), signals=[])
    frame, monitor = users(np.random.default_rng(5), 0.6, 0.03).query("cluster < 100"), Monitor(per_row)
    for _, rows in frame.assign(id=frame.index).groupby("cluster"):
        monitor.update(rows)
        monitor.save(tmp_path / "state.json")
        monitor = Monitor.load(tmp_path / "state.json", per_row)
    assert not monitor.alarms and 40 < monitor.table()["outcomes"][0] < 70


def test_a_draw_that_leans_towards_some_rows_is_reported(gate):
    frame = users(np.random.default_rng(6), 0.05, 0.05)
    one_each = frame.assign(success=frame["success"].where(~frame["cluster"].duplicated()))
    assert any(note.kind == "leans_on_size" for note in Monitor(gate).update(one_each))
    assert not any(note.kind == "leans_on_size" for note in Monitor(gate).update(frame))
    per_row = harness.certify(pd.DataFrame({"group": ["a"] * 500, "success": 1}), signals=[])
    turns = ORDERS["turn by turn"](conversations(np.random.default_rng(3), 50))
    assert any(note.kind == "after_cluster" for note in fed(per_row, turns[:50]).update(turns[50:]))


def test_a_lenient_unit_that_keeps_its_own_target_raises_no_pooled_alarm():
    clean = pd.DataFrame({"group": ["refund", "search"] * 1000, "success": 1})
    monitor = Monitor(harness.certify(clean, 0.8, signals=[], targets={"refund": 0.99}))
    monitor.update(clean.assign(success=np.arange(2000) % 20 != 1, id=range(2000)))
    assert monitor.table()["errors"].tolist() == [0, 100] and not monitor.alarms


def a_few_heavy_users(rng, heavy_error, light_error, heavy=20):
    """Half of the rows come from users of 500 rows, and half from users of one."""
    sizes = rng.permutation(np.append(np.full(heavy, 500), np.ones(500 * heavy, dtype=int)))
    cluster = np.repeat(np.arange(sizes.size), sizes)
    error = np.where(sizes[cluster] == 1, light_error, heavy_error)
    return pd.DataFrame(
        {"group": "a", "cluster": cluster, "success": 1.0 * (rng.random(cluster.size) > error)}
    )


def test_under_a_promise_per_row_a_user_of_500_rows_weighs_500_rows():
    per_row = harness.certify(pd.DataFrame({"group": ["a"] * 500, "success": 1}), signals=[])
    for rng in map(np.random.default_rng, range(3)):
        assert not fed(per_row, a_few_heavy_users(rng, 0.0, 0.19)).alarms
        assert fed(per_row, a_few_heavy_users(rng, 0.33, 0.02)).alarms


def test_bets_on_clusters_are_fair():
    """Every run of four clusters, each a large one that is all right or all wrong, or a small one."""
    kinds = [(0.1, -0.1, True), (0.01, 0.9, True), (0.09, 0.1 * 0.9, False), (0.8, -0.0071 / 0.8, False)]
    assert sum(chance * excess for chance, excess, _ in kinds) == pytest.approx(0)
    mean = 0.0
    for run in itertools.product(kinds, repeat=4):
        chance, excess, counted = map(np.array, zip(*run, strict=True))
        tally, _ = bet_on_clusters(Tally(), excess[:2], counted[:2], excess[:2] > 0, 0.1)
        tally, path = bet_on_clusters(tally, excess[2:], counted[2:], excess[2:] > 0, 0.1)
        assert log_evidence(tally, 0.1) == pytest.approx(path[-1], abs=1e-12)
        mean += chance.prod() * np.exp(path[-1])
    assert mean == pytest.approx(1, abs=1e-12)


def test_a_campaigns_certificate_waits_for_a_whole_conversation_too():
    rng = np.random.default_rng(7)
    pool = conversations(rng, 1500, later=0.02)
    campaign = harness.Campaign(
        pool.drop(columns=["success", "turn"]).assign(confidence=0.9), 0.85, budget=300
    )
    certificate = campaign.run(lambda rows: pool.set_index("id")["success"][rows["id"]].tolist())
    live = conversations(rng, 120, later=0.0).assign(confidence=0.9)
    live["success"] = live["success"].mask(live["turn"] == 0, 1.0 * (rng.random(len(live)) > 0.6))
    # Ten conversations are under way at once, and each feed has one turn of each.
    live = live.sort_values("turn", kind="stable").sort_values(
        "cluster", kind="stable", key=lambda x: x // 10
    )
    monitor = fed(certificate, live, 10)
    assert not monitor.alarms and monitor.table()["outcomes"][0] > 90
