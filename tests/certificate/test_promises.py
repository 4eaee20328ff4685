"""A target for each group, a floor on recall, and what is said about each group."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness.certificate._format import digest, to_document
from harness.certificate._verify import problems
from harness.plan._spec import PLANNERS


def edited(certificate, change):
    document = json.loads(json.dumps(to_document(certificate._record)))
    change(document)
    return " ".join(problems(document | {"digest": digest(document)}))


@pytest.mark.parametrize("planner", [*PLANNERS, harness.Planner(budget="predictive")])
@pytest.mark.parametrize("units", [3, 5, "auto", "groups"])
def test_groups_with_different_targets_are_never_merged_and_each_is_tested_at_its_own(
    make_frame, planner, units
):
    frame, targets = make_frame(4000), {"g0": 0.95, "g1": 0.95, "g5": 0.7}
    gate = harness.certify(frame, 0.85, units=units, planner=planner, targets=targets)
    for unit in gate.units:
        assert {targets.get(group, 0.85) for group in unit.groups} == {unit.tau}
        assert not unit.certified or stats.binom.cdf(unit.errors, unit.served, 1 - unit.tau) <= unit.level
    assert (("g0", "g1") in [unit.groups for unit in gate.units]) == (units == 3)
    assert "85% (95% for 'g0', 'g1'; 70% for 'g5')" in gate.guarantee and harness.verify(gate, frame)
    assert gate.serve(frame[frame["group"] == "g5"]).mean() > 0.9


def test_a_parents_target_covers_its_groups_but_for_those_with_their_own(make_frame):
    parents = {f"g{index}": "xy"[index // 3] for index in range(6)}
    gate = harness.certify(make_frame(), parents=parents, targets={"x": 0.8, "g0": 0.95})
    assert dict(gate.group_table()[["group", "tau"]].to_numpy()) == dict(
        zip(parents, [0.95, 0.8, 0.8, 0.9, 0.9, 0.9], strict=True)
    )
    assert "tested at 0.8" in edited(
        gate, lambda document: document["source"]["config"]["targets"].update(x=0.99)
    )


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"targets": {"g00": 0.9}}, ["unknown_name", "Did you mean g0"]),
        ({"targets": {"g0": 99}}, ["not_a_probability", "write 0.99"]),
        ({"targets": [0.9]}, ["bad_targets"]),
        ({"targets": {"g0": 0.95}, "units": 1}, ["too_few_units", "2 targets, which are never merged"]),
        ({"recall": 80}, ["not_a_probability", "recall=0.8"]),
    ],
)
def test_a_bad_promise_is_refused(make_frame, options, refusal, refused):
    with refused(*refusal):
        harness.certify(make_frame(300), **options)


def test_false_certificates_stay_within_delta_where_each_group_just_misses_its_own_target():
    false = 0
    for rng in map(np.random.default_rng, range(150)):
        strict = rng.random(3000) < 0.5
        frame = pd.DataFrame({"group": np.where(strict, "refund", "search"), "confidence": rng.random(3000)})
        frame["success"] = rng.random(3000) > np.where(strict, 0.0202, 0.202)
        false += harness.certify(frame, 0.8, 0.2, targets={"refund": 0.98}).coverage > 0
    assert 0 < false <= stats.binom.ppf(0.99, 150, 0.2)


def test_precision_and_recall_together_stay_within_delta_where_no_threshold_quite_has_both():
    """The top level has recall 0.795; with the next, precision is 0.899; the third is worse."""
    false, share, error = 0, np.array([0.62, 0.1, 0.28]), np.array([0.05, 0.4172, 0.6657])
    right = np.cumsum(share * (1 - error))
    assert 0.79 < right[0] / right[2] < 0.8 < right[1] / right[2] and 0.898 < right[1] / 0.72 < 0.9
    for rng in map(np.random.default_rng, range(200)):
        level = rng.choice(3, 1500, p=share)
        frame = pd.DataFrame(
            {"group": "a", "confidence": 0.9 - 0.3 * level, "success": rng.random(1500) > error[level]}
        )
        false += harness.certify(frame, 0.9, 0.2, recall=0.8).units[0].certified
    assert 0 < false <= stats.binom.ppf(0.99, 200, 0.2)


def test_a_unit_that_cannot_have_both_abstains_and_says_which_failed(make_frame):
    frame = make_frame(9000, 3)
    frame["success"] = np.random.default_rng(1).random(9000) > np.where(frame["group"] == "g2", 0.5, 0.03)
    frame.loc[(frame["group"] == "g1") & (frame.index % 3 == 0), "confidence"] = np.nan
    gate = harness.certify(frame, units="groups", recall=0.8, missing_signal="abstain")
    table = gate.table()
    assert table["reason"].fillna("").tolist() == ["", "recall_below_floor", "error_above_target"]
    assert "at least 80% of the right outputs" in gate.guarantee and table["recall"][0] > 0.8
    assert set(frame["group"][gate.serve(frame)]) == {"g0"} and harness.verify(gate, frame)
    assert "recall at" in edited(gate, lambda document: document.update(recall=0.999))
    assert "yet the walk stops" in edited(gate, lambda document: document.update(recall=0.1))
    assert "more than delta" in edited(gate, lambda document: document["units"][0].update(recall_level=0.1))


def test_rows_with_no_outcome_count_against_recall_too():
    frame = pd.DataFrame({"group": "a", "success": [1] * 900 + [None] * 100})
    gates = [
        harness.certify(frame, 0.8, signals=[], recall=r, missing_outcome="failure") for r in (0.85, 0.9)
    ]
    assert [gate.units[0].certified for gate in gates] == [True, False]


def test_size_and_the_monitor_follow_each_units_target(make_frame):
    sizing = harness.size(errors={"refund": 0.004, "search": 0.05}, targets={"refund": 0.99})
    wanted = [harness.required_support(error, tau, 0.1, 2) for error, tau in ((0.004, 0.99), (0.05, 0.9))]
    assert sizing.table()["served_rows"].tolist() == wanted
    pilots = [
        harness.size(make_frame(), units="groups", labels=[4000], repeats=2, targets=t)
        for t in (None, {"g0": 0.995})
    ]
    assert pilots[1].curve["expected_coverage"][0] < pilots[0].curve["expected_coverage"][0] - 0.05
    clean = pd.DataFrame({"group": ["refund", "search"] * 2000, "success": 1})
    monitor = harness.Monitor(harness.certify(clean, 0.8, signals=[], targets={"refund": 0.99}))
    monitor.update(clean.assign(success=np.arange(4000) // 2 % 8 > 0, id=range(4000)))
    assert [(alarm.test, alarm.unit) for alarm in monitor.alarms] == [("unit", "refund")]
    assert "below 99% precision" in monitor._repr_html_()


@pytest.fixture
def hidden():
    rng = np.random.default_rng(0)
    group = rng.choice([*"abcdefghi", "café, 1e3"], 4000)
    frame = pd.DataFrame({"group": group, "confidence": rng.random(4000), "text": "<b>=private"})
    return frame.assign(success=rng.random(4000) > np.where(group == "café, 1e3", 0.35, 0.02))


def test_the_group_table_is_what_serving_the_certification_rows_gives(hidden):
    gate = harness.certify(
        hidden.assign(role=["plan"] * 20 + ["certify"] * 3980), 0.92, units=1, groups=set(hidden["group"])
    )
    rows, table = hidden[20:], gate.group_table().set_index("group")
    served = rows[gate.serve(rows)].groupby("group")["success"]
    assert table["served"].equals(served.size()) and table["errors"].equals(served.size() - served.sum())
    assert table["traffic"].to_dict() == pytest.approx(rows["group"].value_counts(normalize=True).to_dict())
    line = table.loc["café, 1e3"]
    exact = stats.binomtest(line["served"] - line["errors"], line["served"]).proportion_ci()
    assert (line["precision_low"], line["precision_high"]) == pytest.approx(exact)
    assert table.index[table["below_target"]].tolist() == ["café, 1e3"]
    assert gate.coverage_interval == pytest.approx(
        stats.binomtest(int(served.size().sum()), 3980).proportion_ci()
    )


def test_the_terminal_names_a_weak_group_with_a_command_that_gives_it_a_unit(hidden, cli):
    hidden.to_csv("FRESH.csv", index=False)
    ran = cli("domain=table", "domain.path=FRESH.csv", "units=1", "planner.score=confidence", "out=o")
    assert "Significantly below target" in ran.out and "not a promise" in Path("o/report.html").read_text()
    assert len(pd.read_csv("o/groups.csv")) == 10 and "private" not in Path("o/report.html").read_text()
    command = shlex.split(ran.out.split("fresh labels: python -m harness ")[1].splitlines()[0])
    assert cli(*command, "out=p", "task.show_errors=3").status == 0
    units = {unit.name: unit for unit in harness.Certificate.load("p/certificate.json").units}
    assert not units["café, 1e3"].certified
    assert Path("p/report.html").read_text().count("&lt;b&gt;=private") == 3


def test_the_report_gives_the_cost_of_a_thousand_outputs(make_frame, cli):
    make_frame().to_csv("t.csv", index=False)
    cli("domain=table", "domain.path=t.csv", "review_cost=2", "error_cost=10", "out=o")
    result = json.loads(Path("o/result.json").read_text())
    served, errors = (
        sum(unit[key] for unit in result["units"]) / result["rows"]["certify"] for key in ("served", "errors")
    )
    assert result["cost_per_1000"] == pytest.approx(1000 * (2 * (1 - served) + 10 * errors))
    page = harness.Certificate.load("o/certificate.json").report("r.html", review_cost=2, error_cost=10)
    assert f"{result['cost_per_1000']:,.2f}, against 2,000.00" in page.read_text()
