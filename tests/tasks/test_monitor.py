import json
import runpy
import shutil
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from filelock import FileLock

import harness


@pytest.fixture(autouse=True)
def no_drawing(request, monkeypatch):
    """Plots are most of a run's time, so only the tests that look for them draw them."""
    if "plots" not in request.node.name:
        monkeypatch.setattr("harness.report._plots._draw", lambda panels: b"")


@pytest.fixture
def watch(cli, make_frame):
    harness.certify(make_frame(6000, groups=2), tau=0.8, units="groups").save("certificate.json")

    def run(frame, *options):
        frame.to_csv("new.csv", index=False)
        fixed = ("task=monitor", "certificate=certificate.json", "domain=table", "domain.path=new.csv")
        return cli(*fixed, "out=out", *options)

    return run


@pytest.fixture
def healthy(make_frame):
    frame = make_frame(4000, groups=2, seed=1)
    return frame.assign(success=frame["success"].where(frame.index % 5 == 0))


@pytest.fixture
def drifted(healthy):
    broken = (healthy["group"] == "g1") & (healthy.index >= 2000) & (healthy.index % 10 == 0)
    return healthy.assign(success=healthy["success"].mask(broken, 0))


def result():
    return json.loads(Path("out/result.json").read_text())


def test_healthy_traffic_exits_0_with_its_counts(watch, healthy):
    done = watch(healthy)
    assert done.status == 0 and "No alarm in 4,000 rows" in done.out
    served = healthy[harness.Certificate.load("certificate.json").serve(healthy)]
    counted = pd.read_csv("out/units.csv", index_col="unit")
    assert counted["outcomes"].to_dict() == served.groupby("group")["success"].count().to_dict()


def test_an_alarm_exits_1_naming_the_unit_and_the_line_and_plots_its_history(watch, drifted):
    done = watch(drifted)
    (alarm,) = [alarm for alarm in result()["alarms"] if alarm["test"] == "unit"]
    assert done.status == 1 and f"row {alarm['row']} (id '{alarm['id']}'): unit 'g1'" in done.err
    assert Path("new.csv").read_text().splitlines()[int(alarm["row"]) - 1].startswith(f"{alarm['id']},g1")
    assert Path("out/history.png").read_bytes().startswith(b"\x89PNG")
    assert alarm["position"] > 2000 and alarm["id"] in Path("out/report.html").read_text()


def test_a_state_resumes_notices_repeats_and_keeps_its_alarm(watch, drifted):
    watch(drifted)
    whole = Path("out/state.json").read_text()
    assert watch(drifted[:2000], "task.state=kept/state.json").status == 0
    assert watch(drifted, "task.state=kept/state.json").status == 1
    assert (result()["new_rows"], result()["repeated_rows"]) == (2000, 2000)
    again = watch(drifted[:100], "task.state=kept/state.json")
    assert again.status == 1 and "100 rows were fed before" in again.out and "earlier feed" in again.err
    assert Path("kept/state.json").read_text() == whole


def test_warnings_alone_exit_0(watch, healthy):
    done = watch(healthy.drop(columns="success").replace({"group": {"g1": "<i>new"}}))
    assert done.status == 0 and "nothing is known about precision" in done.out
    assert "<i>new" in result()["warnings"]["unseen_groups"] and not result()["alarms"]
    assert "<i>" not in Path("out/report.html").read_text()


def test_a_gate_that_serves_nothing_says_so(watch, healthy):
    harness.certify(healthy.dropna(), tau=0.9999).save("certificate.json")
    done = watch(healthy)
    assert done.status == 0 and "no alarm can fire" in done.out


def test_the_papers_monitor_is_an_option(watch, healthy):
    done = watch(healthy.assign(success=0), "task.method=paper")
    assert done.status == 1 and "row 51" in done.err and result()["method"] == "paper"


@pytest.mark.parametrize(
    "option, message",
    [
        ("task.level=0.2", "started with task.level=0.05"),
        ("task.method=paper", "started with task.method=anytime"),
        ("task.state=out", "is a folder"),
        ("task.state=certificate.json", "not a whole monitor state"),
        ("task.state=new.csv/state.json", "Cannot write"),
    ],
)
def test_a_state_that_does_not_fit_exits_2_and_is_untouched(watch, healthy, option, message):
    watch(healthy[:100], "task.state=state.json")
    before = [Path(name).read_text() for name in ("state.json", "certificate.json")]
    done = watch(healthy, "task.state=state.json", option)
    assert done.status == 2 and message in done.err
    assert [Path(name).read_text() for name in ("state.json", "certificate.json")] == before


def test_two_runs_cannot_share_a_state_at_once(watch, healthy, monkeypatch):
    monkeypatch.setattr("harness._files._WAIT_SECONDS", 0)
    with FileLock("state.json.lock"):
        done = watch(healthy, "task.state=state.json")
    assert done.status == 2 and "Another run" in done.err


def test_an_alarm_is_printed_once_with_where_the_errors_are_and_rows_only_if_asked(watch, drifted):
    done = watch(drifted.assign(text="private words"))
    first = result()["alarms"][0]
    assert (done.out + done.err).count(f"(id '{first['id']}')") == 1
    assert f"after {first['position']:,} rows" in done.out + done.err
    assert done.out.partition("Where the errors are")[2].splitlines()[3].startswith("g1")
    assert "private words" not in Path("out/report.html").read_text()
    watch(drifted.assign(text="private words"), "task.show_errors=2")
    assert Path("out/report.html").read_text().count("private words") == 2


@pytest.fixture
def live(cli, make_frame):
    """Runs a steered monitor in the folder `out`, on the first or second thousand rows or on none."""
    harness.certify(make_frame(3000, groups=2), tau=0.85, units="groups", model="v1").save("certificate.json")
    rows = make_frame(2000, groups=2, seed=1).assign(date=["2026-01-31"] * 1000 + ["2026-02-01"] * 1000)
    for feed in (0, 1):
        rows[1000 * feed :][:1000].drop(columns="success").to_csv(f"{feed}.csv", index=False)

    def run(feed, *options):
        data = () if feed is None else ("domain=table", f"domain.path={feed}.csv")
        return cli("task=monitor", "certificate=certificate.json", "out=out", *data, *options)

    def fill():
        sheet = pd.read_csv("out/to_label.csv")
        sheet.assign(success=sheet["id"].map(rows.set_index("id")["success"])).to_csv(
            "out/to_label.csv", index=False
        )
        return len(sheet)

    run.rows, run.fill = rows, fill
    assert run(0, "task.audit=0.2", "task.steer=true").status == 0
    return run


def test_audits_go_out_and_come_back_and_the_next_gate_and_the_statement_are_written(live, cli):
    asked, first = live.fill(), live.rows[:1000]
    unserved = first[~harness.Gate.load("out/gate.json").serve(first)]
    unserved[["id", "success"]].to_csv("reviews.csv", index=False)
    done = live(None, "task.labels=reviews.csv", "task.export=gate.py")
    assert (
        f"{asked} audits and {len(unserved)} verdicts" in done.out and not Path("out/to_label.csv").exists()
    )
    gate, second = harness.Gate.load("out/gate.json"), live.rows[1000:]
    decide = runpy.run_path("out/gate.py")["decide"]
    assert [decide(row)["serve"] for row in second.to_dict("records")] == gate.serve(second).tolist()
    assert live(1, "task.audit=50").status == 0 and 30 < live.fill() < 70 and live(None).status == 0
    served = pd.read_csv("out/periods.csv").groupby("period")["served"].sum()
    assert served.to_dict() == {"2026-01": 1000 - len(unserved), "2026-02": gate.serve(second).sum()}
    assert cli("task=verify", "certificate=out/statement.json").status == 0
    text = Path("out/statement.json").read_text()
    Path("out/statement.json").write_text(text.replace('"shown": false', '"shown": true'))
    assert cli("task=verify", "certificate=out/statement.json").status == 1


def test_a_kill_at_any_write_loses_no_label_and_draws_nothing_again(live, monkeypatch):
    names = ("state.json", "statement.json", "to_label.csv", "gate.json")
    live.fill()
    shutil.copytree("out", "unbroken")
    for place in (
        "_monitor.Monitor.save",
        "_monitor.Folder.send",
        "_monitor.Folder._create",
        "_folder._publish",
    ):
        with monkeypatch.context() as patched:
            patched.setattr(f"harness.tasks.{place}", Mock(side_effect=KeyboardInterrupt))
            assert live(1).status == 130
    assert live(1).status == 0
    resumed = [Path("out", name).read_text() for name in names]
    shutil.rmtree("out")
    Path("unbroken").rename("out")
    live(1)
    assert resumed == [Path("out", name).read_text() for name in names]


def test_a_steered_unit_that_closes_for_want_of_audits_exits_1_until_they_are_given_up(live):
    done = live(1, "task.patience=1")
    assert done.status == 1 and not harness.Gate.load("out/gate.json").serve(live.rows).any()
    pd.read_csv("out/to_label.csv").assign(success="?").to_csv("out/to_label.csv", index=False)
    assert live(None).status == 0 and result()["open_audits"] == 0


def test_what_an_audited_state_cannot_change_exits_2_and_leaves_it_and_its_sheet_alone(live):
    live.fill()
    before = [Path("out", name).read_text() for name in ("state.json", "to_label.csv")]
    for option in ("seed=1", "task.steer=false", "task.period=day", "model=v2", "task.export=gate.exe"):
        assert live(1, option).status == 2
    assert [Path("out", name).read_text() for name in ("state.json", "to_label.csv")] == before


def test_a_replay_sets_steering_beside_the_fixed_gate(cli, make_frame):
    harness.certify(make_frame(2000, groups=2), tau=0.85, units=1).save("certificate.json")
    history = make_frame(6000, groups=2, seed=1)
    history.loc[(history["group"] == "g1") & (history.index % 3 == 0), "success"] = 0
    history.to_csv("old.csv", index=False)
    done = cli(
        "task=replay", "certificate=certificate.json", "domain=table", "domain.path=old.csv", "out=out"
    )
    assert done.status == 0 and result()["fixed"]["precision"] < 0.8 < 0.84 < result()["steered"]["precision"]
    assert set(pd.read_csv("out/timeline.csv")["gate"]) == {"fixed", "steered"}
