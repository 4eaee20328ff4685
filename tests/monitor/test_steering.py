from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import harness
from harness import HarnessWarning, Monitor
from harness.monitor._error_model import SPEEDS, ErrorModel


def step(monitor, rows, audits=True, verdicts=True):
    """Serve a feed and send its labels back. Gives the share served of each group."""
    served = monitor.gate().serve(rows)
    monitor.update(rows.drop(columns="success"))
    wanted = (rows["id"].isin(monitor.ask()["id"]) & audits) | (~served & verdicts)
    monitor.tell(rows.loc[wanted, ["id", "success"]])
    return pd.Series(served).groupby(rows["group"].to_numpy()).mean()


def test_it_closes_a_unit_that_has_gone_bad_and_verdicts_open_it_again(certificate, live):
    monitor = Monitor(certificate, audit=0.2, steer=True)
    worse = [0] * 3 + [5] * 6 + [0] * 12
    shares = pd.DataFrame(step(monitor, live(500 * k, 500, each)) for k, each in enumerate(worse))
    assert shares["a"][2] > 0.4 and shares["a"][8] == 0 and shares["a"].iloc[-1] > 0.2
    assert shares["b"].min() > 0.3


def test_it_starts_as_the_certificates_gate_and_says_that_it_is_steered(certificate, live):
    rows, gate = live(0, 1000, groups="abz"), Monitor(certificate, audit=0.1, steer=True).gate()
    assert gate.explain(rows).equals(certificate.explain(rows))
    assert "steered" in repr(gate) and "not certified" in gate.guarantee


def test_it_opens_from_a_certificate_that_served_nothing_and_never_for_an_unknown_group(live):
    empty, rows = harness.certify(live(10**6, 30), tau=0.9, units="groups"), live(0, 12_000, groups="abz")
    found = harness.replay(empty, rows)
    assert not found.fixed.any() and not found.steered[rows["group"] == "z"].any()
    lines = found.table().query("gate == 'steered'")
    assert (lines["share"] > 0.4).all() and lines["kept"].all()


def test_each_unit_follows_its_own_target(live):
    strict = harness.certify(live(10**6, 2000), tau=0.85, units="groups", targets={"a": 0.96})
    lines = harness.replay(strict, live(0, 30_000), audit=0.3, feed=300).table().query("gate == 'steered'")
    assert (lines["precision"] - lines["target"]).between(0, 0.025).all()


def test_a_large_group_that_goes_bad_does_not_close_the_rest_of_its_unit(live):
    rows = live(0, 10_000, worse=3)
    found = harness.replay(harness.certify(live(10**6, 2000), tau=0.9, units=1), rows)
    shares = pd.Series(found.steered[5000:]).groupby(rows["group"][5000:].to_numpy()).mean()
    assert shares["a"] < 0.15 and shares["b"] > 0.4


def test_a_good_year_does_not_pay_for_a_bad_month(certificate, live):
    """The year leaves more credit than the month costs, and the gate makes up for the month all the same."""
    good, bad = live(0, 60_000).assign(success=1), live(60_000, 2400).assign(success=0)
    rows = pd.concat([good, bad, live(70_000, 24_000)], ignore_index=True)
    served = harness.replay(certificate, rows, audit=0.5, feed=400, late=5).steered
    assert served[-8000:].any() and rows["success"][-8000:][served[-8000:]].mean() > 0.935


def test_without_audits_it_stops_loosening_then_closes_and_opens_when_they_come(certificate, live, kinds):
    monitor, probe = Monitor(certificate, audit=0.2, steer=True, patience=5), live(10**7, 2000)
    feeds = [live(300 * k, 300).assign(success=1) for k in range(6)]
    for rows in feeds[:5]:
        before = monitor.gate().serve(probe)
        step(monitor, rows, audits=False)
        assert monitor.gate().serve(probe).any() and not (monitor.gate().serve(probe) & ~before).any()
    with pytest.warns(HarnessWarning) as caught:
        step(monitor, feeds[5], audits=False)
    assert kinds(caught) == ["closed_unaudited"] and not monitor.gate().serve(probe).any()
    trickle = monitor.ask().groupby("group").tail(1)
    monitor.tell(trickle.assign(success=1))
    assert not monitor.gate().serve(probe).any()
    monitor.tell(monitor.ask().assign(success=1))
    assert monitor.gate().serve(probe).mean() > certificate.serve(probe).mean()


def test_a_feed_went_through_the_gate_that_was_given_out_and_not_a_later_one(certificate, live, kinds):
    monitor, first, second = (
        Monitor(certificate, audit=0.3, steer=True),
        live(0, 2000, worse=3),
        live(2000, 2000),
    )
    monitor.update(first.drop(columns="success"))
    served = monitor.gate().serve(second).sum()
    monitor.tell(first[["id", "success"]])
    assert "gate_assumed" not in kinds(monitor.update(second))
    assert monitor.statement()["served"].sum() == certificate.serve(first).sum() + served
    assert "gate_assumed" in kinds(monitor.update(live(4000, 100)))


@pytest.mark.parametrize("late, audit, verdicts", [(0, 0.1, True), (2, 30, False)])
def test_a_replay_serves_and_states_exactly_what_a_monitor_would(live, late, audit, verdicts):
    certificate = harness.certify(live(10**6, 1500, groups="abc"), tau=0.9, units=2)
    rows = live(0, 3000, worse=1, groups="abcz")
    monitor, served, due = Monitor(certificate, audit=audit, steer=True, seed=3), [], []
    for feed in (rows[first : first + 250] for first in range(0, len(rows), 250)):
        served.append(monitor.gate().serve(feed))
        monitor.update(feed.drop(columns="success"))
        due.append(
            feed.loc[feed["id"].isin(monitor.ask()["id"]) | (~served[-1] & verdicts), ["id", "success"]]
        )
        if len(due) > late:
            monitor.tell(due.pop(0))
    for labels in due:
        monitor.tell(labels)
    found = harness.replay(certificate, rows, audit=audit, feed=250, late=late, verdicts=verdicts, seed=3)
    assert np.array_equal(found.steered, np.concatenate(served)) and (found.steered != found.fixed).any()
    stated = found.table().query("gate == 'steered'")["precision_bound"]
    assert stated.tolist() == pytest.approx(monitor.statement()["precision_bound"].tolist())


def test_a_campaigns_certificate_and_one_with_no_signal_can_be_steered(live):
    pool, rows = live(10**6, 4000), live(0, 4000)
    campaign = harness.Campaign(pool.drop(columns="success"), 0.9, budget=300)
    labelled = campaign.run(lambda asked: pool.set_index("id")["success"][asked["id"]].tolist())
    assert 0.4 < harness.replay(labelled, rows).steered.mean() < 0.8
    whole = harness.replay(
        harness.certify(pool, tau=0.75, units="groups", signals=[]), live(0, 4000, worse=3)
    )
    assert whole.table().query("gate == 'steered'")["share"].round().tolist() == [0, 1]


def test_a_replay_needs_every_outcome(certificate, live, refused):
    with refused("history_unlabelled"):
        harness.replay(certificate, live(0, 200).assign(success=[1, None] * 100))


def test_without_verdicts_mild_drift_seldom_closes_a_unit_and_clear_harm_does(certificate, live):
    def ends_open(worse, seed):
        rows = live(20_000 * seed, 12_000, worse)
        served = harness.replay(certificate, rows, audit=0.05, verdicts=False, seed=seed).steered
        return served[-1000:][rows["group"][-1000:] == "a"].any()

    assert sum(ends_open(0.6, seed) for seed in range(10)) >= 9
    assert not any(ends_open(6, seed) for seed in range(3))


def test_a_unit_whose_confidence_stops_meaning_anything_does_not_hold_back_the_other(certificate, live):
    rows = live(0, 30_000)
    rows.loc[(rows["group"] == "a") & (rows.index >= 10_000) & (rows.index % 5 < 2), "success"] = 0
    served = pd.Series(harness.replay(certificate, rows, feed=500).steered)
    shares = served.groupby([rows["group"], rows.index // 10_000]).mean()
    assert shares["a", 2] == 0 and min(shares["b", 1], shares["b", 2]) > 0.85 * shares["b", 0]


def test_the_error_model_is_the_laplace_approximation_that_a_dense_filter_gives():
    rng, lanes, walked = np.random.default_rng(0), 3, 5 * SPEEDS[-1]
    lane, features = np.repeat(np.arange(lanes), 5), np.column_stack([np.ones(15), rng.normal(size=(15, 2))])
    rows, errors = np.full(15, 40.0), 1.0 * rng.binomial(40, 0.3, 15)
    design = np.hstack([features, *(features * (lane == each)[:, None] for each in range(lanes))])
    prior = np.array([9, 2, 0.25, *[0.5, 0.1, 0.05] * lanes])

    def loss(x):
        return (rows * np.logaddexp(0, design @ x) - errors * (design @ x)).sum() + (x**2 / prior).sum() / 2

    best = optimize.minimize(loss, np.zeros(prior.size)).x
    chance = special.expit(design @ best)
    covariance = np.linalg.inv(np.diag(1 / prior) + design.T * (rows * chance * (1 - chance)) @ design)
    covariance += walked * np.diag([1, 1, 1, *prior[3:]])
    higher = special.expit(design @ best + np.sqrt((design @ covariance * design).sum(axis=1)))
    model = ErrorModel.ignorant(lanes).told(lane, features, rows, errors).later(5)
    fastest = replace(model, fit=np.array([-np.inf] * (SPEEDS.size - 1) + [0]))
    assert fastest.chances_at(lane, features) == pytest.approx(chance, abs=2e-3)
    assert fastest.chances(features, 1.0)[lane, np.arange(15)] == pytest.approx(higher, abs=2e-3)
