import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import harness
from harness.design._population import as_frame
from harness.design._size import Assumed, Pilot
from harness.label._first_thresholds import Trial
from harness.monitor._bound import Stake, most_errors
from harness.plan._spec import Planner, Target, planning_rows
from harness.studies._generator import Generator
from harness.trace._rows import Labelled


@pytest.mark.parametrize(
    ("q", "r"), [([0.6, 0.3, 0.1], [0.06, 0.04, 0.01]), ([0.2, 0.2, 0.3], [0.04, 0.04, 0.05])]
)
def test_assumed_rates_forecast_all_three_availabilities(q, r):
    q, r, rng = np.array(q), np.array(r), np.random.default_rng(0)
    assumed = Assumed(q, r, Target(0.9, 0.1), Planner())
    labels = assumed.size("abc", 0.8).labels_all
    served = rng.multinomial(labels - planning_rows(Planner(), labels), [*q, 0], 100_000)[:, :3]
    passed = stats.binom.cdf(rng.binomial(served, r), served, 0.1) <= 0.1 / 3
    outlook = assumed.outlook(labels)
    assert outlook.each == pytest.approx(passed.mean(axis=0), abs=0.005)
    assert outlook.coverage == pytest.approx((passed @ q).mean(), abs=0.005)
    assert outlook.every == pytest.approx(passed.all(axis=1).mean(), abs=0.005)
    assert outlook.every == pytest.approx(0.8, abs=0.005)


def test_a_pilot_forecasts_what_real_runs_on_the_population_find():
    world, target = Generator(groups=4, heterogeneity=0.5).population(), Target(0.9, 0.1, "groups")
    pilot = Pilot(Labelled(world.draw(4000, np.random.default_rng(99))), target, Planner(), 0, 20).outlook(
        1200
    )
    runs = [
        harness.certify(as_frame(world.draw(1200, np.random.default_rng(seed))), units="groups")
        for seed in range(60)
    ]
    assert pilot.coverage == pytest.approx(np.mean([world.judge(run)[0] for run in runs]), abs=0.05)
    assert pilot.every == pytest.approx(
        np.mean([all(unit.certified for unit in run.units) for run in runs]), abs=0.15
    )


def test_the_task_gives_the_papers_support_and_says_when_no_number_will_do(cli):
    assert cli("task=size", "task.errors=0.05", "units=50", "delta=0.05", "out=a").status == 0
    result = json.loads(Path("a/result.json").read_text())
    assert result["units"][0]["served_rows"] == 450
    assert result["labels"] > result["units"][0]["labels_overall"] > 450 * 50
    assert "no number of labels will do" in cli("task=size", "task.errors=[0.02,0.1]", "out=b").out
    assert all(Path("b", name).exists() for name in ("size.png", "size.csv", "units.csv", "report.html"))


def test_the_task_takes_a_pilot(cli):
    ran = cli("task=size", "domain=bfcl", "units=2", "task.labels=[100,4000]", "task.repeats=2", "out=o")
    assert ran.status == 0
    assert 100 < json.loads(Path("o/result.json").read_text())["labels"] <= 4000


@pytest.mark.parametrize(
    "keys", ["", "task.errors=5", "task.errors=[0.1,x]", "task.errors=[0.01,0.02] units=3"]
)
def test_the_task_refuses_what_it_cannot_size(cli, keys):
    assert cli("task=size", *keys.split()).status == 2


def test_the_audit_rate_brings_the_weakest_units_bound_to_its_target_and_half_of_it_does_not():
    rate = harness.size(errors=[0.03, 0.05], shares=[0.8, 0.2], traffic=100_000).audit_rate
    rng, reached = np.random.default_rng(0), []
    for each in rate, rate / 2:
        counts = ((rng.binomial(1000, each), rng.binomial(19_000, each)) for _ in range(100))
        bounds = [
            most_errors(Stake(each), 0.05, *map(np.atleast_1d, (each, 20_000, wrong + right, wrong)))
            for wrong, right in counts
        ]
        reached.append(np.mean(np.array(bounds) <= 2000))
    assert 0.35 < reached[0] < 0.7 and reached[1] < reached[0] - 0.15


def test_the_audit_rate_needs_traffic_and_room(make_frame, refused):
    assert harness.size(errors=0.05).audit_rate is harness.size(errors=0.1, traffic=1000).audit_rate is None
    wide, narrow = (
        harness.size(
            make_frame(600), units=1, labels=[2000], repeats=2, traffic=10**6, margin=margin
        ).audit_rate
        for margin in (None, 0.01)
    )
    assert 3 < narrow / wide < 5
    with refused("needs_traffic", "traffic"):
        harness.size(errors=0.05, margin=0.01)


def test_a_pilot_forecasts_what_a_campaign_then_serves(make_frame):
    pilot, groups = make_frame(6000), [f"g{index}" for index in range(6)]
    curve = harness.size(pilot, 0.95, units=2, groups=groups, labels=[600, 30_000], repeats=10).curve
    served = []
    for seed in range(4):
        pool = pilot.sample(8000, replace=True, random_state=seed, ignore_index=True).drop(columns="id")
        campaign = harness.Campaign(pool.drop(columns="success"), 0.95, 0.1, 2, 600, groups, seed)
        gate = campaign.run(lambda rows, pool=pool: pool["success"][rows.index], rounds=5)
        served.append(gate.serve(pilot).mean())
    assert curve["campaign_coverage"][0] == pytest.approx(np.mean(served), abs=0.1)
    assert curve["campaign_coverage"][0] > curve["expected_coverage"][0] + 0.1
    assert np.isnan(curve["campaign_coverage"][1])


def test_no_campaign_is_forecast_for_a_promise_that_campaigns_refuse(make_frame):
    assert "campaign_coverage" not in harness.size(make_frame(), recall=0.5, labels=[500], repeats=1).curve
    assert "campaign_coverage" not in harness.size(errors=0.05).curve


@pytest.mark.parametrize("error", [0.099, 0.2])
def test_a_campaign_is_forecast_to_fall_back_from_a_start_that_cannot_pass(error):
    rate = np.tile(np.float32([0.01, 0.01, 0.01, error]), (200, 1, 1))
    tests = np.array([0.1]), np.array([0.1]), np.array([300]), np.array([600])
    trial = Trial(np.full((1, 4), 0.25), rate, *tests, labels=600, depth=12_000, seed=0)
    assert replace(trial, starts=np.array([[3], [3]])).coverage < 0.2
    assert replace(trial, starts=np.array([[3], [1]])).coverage == pytest.approx(0.75, abs=0.05)
