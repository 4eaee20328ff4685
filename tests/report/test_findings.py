"""The functions behind size, frontier and shift: what they return, and what their reports conclude."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.report._views import view_of

TABLE = "domain=table", "domain.path=t.parquet", "out=o"


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr("harness.report._plots._draw", lambda panels: b"")


@pytest.mark.parametrize(
    ("function", "task", "arguments", "file"),
    [
        (harness.size, "size", {"labels": [500, 4000], "repeats": 2}, "units.csv"),
        (harness.frontier, "frontier", {"taus": [0.85], "repeats": 2}, "frontier.csv"),
        (harness.shift_study, "shift", {"prevalences": [0.5], "severities": [], "repeats": 1}, "shift.csv"),
    ],
)
def test_a_function_gives_its_tasks_table_and_one_file(cli, make_frame, function, task, arguments, file):
    frame, steps = make_frame(1500, 2), []
    frame.to_parquet("t.parquet")
    keys = [f"task.{key}={value}".replace(" ", "") for key, value in arguments.items()]
    assert cli(f"task={task}", *TABLE, "tau=0.85", "units=2", "seed=3", *keys).status == 0
    found = function(
        "t.parquet", 0.85, units=2, seed=3, progress=lambda *step: steps.append(step), **arguments
    )
    assert found.table().to_csv(index=False) == Path("o", file).read_text()
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))] != []
    Path("alone").mkdir()
    assert [found.report("alone")] == list(Path("alone").iterdir())
    assert "t.parquet, 1,500 rows" in Path("alone/report.html").read_text()
    assert view_of(found).lead[:20] in found._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda frame: harness.size(), "either assumed rates"),
        (lambda frame: harness.size(errors=5), "^errors must"),
        (lambda frame: harness.size(errors={"a": 0.01}, shares={"b": 1}), "^shares must name the same"),
        (lambda frame: harness.frontier(frame, repeats=0), "^repeats must"),
        (lambda frame: harness.frontier(frame, taus=["high"]), "tau must"),
        (lambda frame: harness.frontier(frame, review_cost=1), "go together"),
        (lambda frame: harness.shift_study(frame, value="a"), "^value needs column"),
        (lambda frame: harness.shift_study(frame, mix={"traffic": frame}), "does nothing"),
    ],
)
def test_refusals_speak_of_arguments(make_frame, call, message):
    with pytest.raises(harness.InputError, match=message):
        call(make_frame(200))


def test_a_misspelt_argument_is_refused_and_a_leak_is_warned_of(make_frame):
    frame = make_frame(300)
    with pytest.raises(TypeError, match="Did you mean signals"):
        harness.frontier(frame, signal=[])
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.frontier(frame.assign(margin=frame["success"]), taus=0.9, units=[1], repeats=1)
    assert caught[0].filename == __file__


def test_rates_come_as_lists_arrays_or_by_name():
    listed = harness.size(errors=[0.03, 0.05], shares=np.array([8, 2]))
    named = harness.size(errors=pd.Series({"a": 0.03, "b": 0.05}), shares={"b": 0.2, "a": 0.8})
    assert listed.labels == named.labels and named.table()["unit"].tolist() == ["a", "b"]


def test_size_marks_its_answer_and_says_200_equal_units_once(cli):
    ran = cli("task=size", "task.errors=0.05", "units=200", "out=o")
    labels = json.loads(Path("o/result.json").read_text())["labels"]
    assert f"{labels:,} labels" in ran.out.splitlines()[0] and len(ran.out.splitlines()) < 40
    assert len(pd.read_csv("o/units.csv")) == 200
    view = view_of(found := harness.size(errors=[0.01] * 20 + [0.5]))
    assert found.labels is None and "for unit 21" in view.advice[0]
    assert next((row[0], row[-1]) for row in view.brief.cells()) == ("unit 21", "-")
    found = harness.size(errors=0.01)
    assert view_of(found).sections[0].blocks[0].panels[0].mark[0] == found.labels


def test_the_frontiers_cost_is_the_bill_for_its_held_out_rows(make_frame):
    def found(error_cost):
        arguments = {"taus": [0.6, 0.9, 0.9999], "units": [1], "repeats": 2}
        return harness.frontier(make_frame(2500), review_cost=2, error_cost=error_cost, **arguments)

    cheap = found(15)
    served = (cheap.runs["coverage"] * 500).round()
    wrong = (served * (1 - cheap.runs["precision"])).fillna(0).round()
    bills = ((500 - served) * 2 + wrong * 15).groupby(cheap.runs["tau"]).mean() * 2
    assert cheap.table()["cost_per_1000"].tolist() == pytest.approx(bills.tolist())
    assert bills[0.9999] == 2000 and cheap.table()["saving_per_1000"].tolist() == pytest.approx(
        list(2000 - bills)
    )
    assert f"cheapest design is tau={bills.idxmin():g} " in view_of(cheap).lead
    assert view_of(found(1000)).lead.startswith("No design tried is cheaper")


def test_the_shift_report_says_how_often_the_stale_gate_failed(make_frame):
    def study(tau):
        return harness.shift_study(
            make_frame(2000), tau, units=1, prevalences=[], severities=[0.3], repeats=3
        )

    view = view_of(found := study(0.85))
    stale = found.runs.query("arm == 'stale' and severity == 0.3")["false_certificate"]
    assert stale.any() and f"stale gate failed in {stale.mean():.0%} of runs" in view.lead
    assert view.mood == "alarm" and "fresh labels" in view.advice[0]
    assert view_of(study(0.9999)).lead.startswith("No run certified")


def test_a_sweep_links_to_each_job(cli):
    cli("-m", "domain=bfcl", "units=2,9", "out=s")
    links = re.findall(r'href="([^"]+)"', Path("s/report.html").read_text())
    assert (
        len(links) == 2 and links[0].endswith("0/report.html") and all(Path("s", x).is_file() for x in links)
    )
