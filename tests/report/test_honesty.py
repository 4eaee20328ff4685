"""A report never says more than its result supports. In some of these tests the wording is the point."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.report._plots import Picture
from harness.report._views import view_of


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr("harness.report._plots._draw", lambda panels: b"")


def panels(view):
    pictures = (block for section in view.sections for block in section.blocks if isinstance(block, Picture))
    return next(pictures).panels


def test_a_void_certificate_never_states_its_guarantee_without_saying_so(cli, make_frame):
    frame = make_frame(600, 1)
    frame.assign(margin=frame["success"]).to_csv("t.csv", index=False)
    rows = "domain=table", "domain.path=t.csv"
    for arguments in (
        [*rows, "out=c"],
        ["task=apply", "certificate=c", *rows],
        ["task=export", "certificate=c", "out=e"],
    ):
        lead, warning, *_, step, _ = cli(*arguments).out.splitlines()
        assert "void" in lead and "'margin'" in warning and step.startswith("Next: Do not act")
    assert "void" in cli("task=verify", "certificate=c").out.splitlines()[0]
    assert "void" in Path("e/gate.py").read_text() and "void" in harness.Gate.load("e/gate.json").guarantee
    assert "void" not in harness.certify(frame).guarantee


def test_a_sweep_that_may_be_picked_from_does_not_also_forbid_it(cli, make_frame):
    make_frame(600).to_csv("t.csv", index=False)
    cli("-m", "domain=table", "domain.path=t.csv", "units=1,2", "delta=0.05", "out=s")
    (one_try,) = [
        note for note in harness.Certificate.load("s/0/certificate.json").notes if note.kind == "one_try"
    ]
    assert one_try not in json.loads(Path("s/result.json").read_text())["notes"]


@pytest.fixture
def campaign(make_frame):
    pool = make_frame(6000, 2)
    truth = pool.pop("success")
    made = harness.Campaign(pool, units="groups", budget=600)
    for _ in range(2):
        rows = made.ask(150)
        made.tell(rows.assign(success=truth[rows.index]))
    return made


def test_a_campaigns_forecast_is_drawn_to_the_end_of_its_budget(campaign):
    certified, forecast = panels(view_of(campaign))[0].lines
    assert forecast.dashed and forecast.x[-1] == 600
    assert forecast.y[-1] == pytest.approx(certified.y[-1] + campaign.forecast(300))


def test_each_unit_of_a_campaign_has_its_own_band_of_uncertainty(campaign):
    chart = view_of(campaign).values["chart"]
    assert len(chart["bands"]) == 2 and all(band.strip() for band in chart["bands"]) and not chart["pooled"]


def test_a_frontier_marks_one_answer_in_its_table_and_on_at_most_two_panels(make_frame):
    found = harness.frontier(
        make_frame(1000, 2), taus=[0.8, 0.9], units=[1, 2], planners=["sequence", "equal"], repeats=1
    )
    view = view_of(found)
    (marked,) = [row for row in view.brief.rows if row[-1]]
    assert [panel.ring for panel in panels(view)] == [(marked[2], marked[3])] * 2


def test_a_replay_draws_precision_since_the_start_and_does_not_advise_steering_that_failed(make_frame):
    certificate = harness.certify(make_frame(1000, 1), units=1)
    history = make_frame(3000, 1, seed=1)
    history.loc[1500:, "success"] = 0
    found = harness.replay(certificate, history, feed=1500)
    view = view_of(found)
    ends = [np.asarray(line.y)[-1] for line in panels(view)[0].lines]
    assert ends == pytest.approx(
        [history["success"][served].mean() for served in (found.fixed, found.steered)]
    )
    assert view.mood != "good" and "steer=True" not in view.advice[0]


def test_a_monitors_banner_follows_its_warnings(make_frame):
    monitor = harness.Monitor(harness.certify(make_frame(1000, 1), units=1))
    monitor.update(pd.DataFrame({"group": ["unheard of"] * 500, "confidence": 0.9}))
    assert monitor.warnings and view_of(monitor).colour == "caution"


@pytest.mark.parametrize(("lead", "pays"), [(0.02, False), (0.2, True)])
def test_size_advises_a_campaign_only_for_a_lead_beyond_the_forecasts_error(lead, pays):
    found = harness.size(errors=0.03, labels=[100, 1000])
    found.curve["campaign_coverage"] = found.curve["expected_coverage"] + [lead, np.nan]
    view = view_of(found)
    assert ("harness.Campaign" in view.advice[1]) == pays and panels(view)[0].lines[-1].dashed


def test_the_advice_for_more_labels_is_the_cheapest_way_and_it_works(make_frame):
    # With no reserve, only a fresh sample can help.
    first = harness.certify(make_frame(150, 1), tau=0.95, units=1, planner=harness.Planner(reserve=0))
    (step,) = view_of(first).advice
    labels = int(re.search(r"about ([\d,]+) new rows", step)[1].replace(",", ""))
    assert not first.coverage and "certify on those alone" in step and labels > 150
    again = [
        harness.certify(make_frame(labels, 1, seed), tau=0.95, units=1).coverage for seed in range(1, 11)
    ]
    assert np.count_nonzero(again) >= 5
