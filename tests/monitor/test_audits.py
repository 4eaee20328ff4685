"""What is drawn, what comes back, and what the statement makes of it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import HarnessWarning, Monitor
from harness.monitor import _audits, _feeding, _ledger, _production, _repeats
from harness.monitor._answering import items
from harness.monitor._periods import NO_PERIOD, period_name, periods
from harness.sheets._folder import Folder
from harness.trace._identity import id_marks


def blind(rows):
    return rows.drop(columns="success")


def answers(monitor, rows):
    return rows.loc[rows["id"].isin(monitor.ask()["id"]), ["id", "success"]]


def audited(certificate, *feeds, **options):
    monitor = Monitor(certificate, **{"audit": 0.2} | options)
    for rows in feeds:
        monitor.update(blind(rows))
        monitor.tell(answers(monitor, rows))
    return monitor


@pytest.fixture
def saved(tmp_path):
    def text(monitor):
        monitor.save(tmp_path / "state.json")
        return (tmp_path / "state.json").read_text()

    return text


@pytest.fixture
def short_memory(monkeypatch):
    for module in (_repeats, _production, _feeding):
        monkeypatch.setattr(module, "RECENT", 300)
    monkeypatch.setattr(_repeats, "LANDMARKS", 100)


def test_the_statement_counts_what_was_served_and_bounds_its_precision(certificate, live):
    rows = live(0, 20_000)
    lines = audited(certificate, rows[:9000], rows[9000:]).statement().set_index("unit")
    served = rows[certificate.serve(rows)].groupby("group")["success"]
    assert lines["served"].to_dict() == served.size().to_dict()
    assert (lines["precision"] == 1 - lines["errors"] / lines["audited"]).all()
    assert (served.mean() - lines["precision_bound"]).between(0, 0.04).all()
    assert stats.binomtest(lines["audited"].sum(), lines["served"].sum(), 0.2).pvalue > 0.001


def test_coins_are_even_and_unrelated_for_ids_that_count_up_and_for_seeds_that_do():
    marks = id_marks(pd.Series(range(200_000)))
    one, other = (_audits.coins(marks, seed, "digest") for seed in (0, 1))
    assert stats.kstest(one, "uniform").pvalue > 0.001
    for pair in (
        (one, other),
        (one[1:], one[:-1]),
        (one[10:], one[:-10]),
        (one, _audits.coins(marks, 0, "another")),
    ):
        assert abs(np.corrcoef(*pair)[0, 1]) < 0.01


def test_ids_have_the_marks_that_states_hold_however_they_were_typed():
    assert (
        len({id_marks(pd.Series(ids)).tobytes() for ids in ([7, 8], [7.0, 8.0], ["7", "8"], ["7", 8])}) == 1
    )
    marks = id_marks(pd.Series(["7", "request-0123456789"]))
    assert marks.tolist() == [7415455699457463782, 17843353796806622073]
    assert _audits.coins(marks, 0, "digest").round(6).tolist() == [0.56451, 0.86009]


def test_no_order_cut_or_outcome_draws_other_rows_and_another_seed_does(certificate, live):
    rows = live(0, 3000)

    def drawn(*feeds, seed=0):
        monitor = Monitor(certificate, audit=0.1, seed=seed)
        for feed in feeds:
            monitor.update(feed)
        return set(monitor._state.production.audits.rows["id"])

    once = drawn(blind(rows))
    assert once == drawn(blind(rows)[::-1]) == drawn(blind(rows)[:700], blind(rows)[500:], blind(rows))
    assert once == drawn(rows) == drawn(rows.assign(success=0)) != drawn(rows, seed=1)
    assert certificate.serve(rows[rows["id"].isin(once)]).all()


def test_rows_fed_again_change_nothing(certificate, live, saved, kinds):
    rows = live(0, 1000)
    monitor = audited(certificate, rows, steer=True)
    before = saved(monitor)
    assert kinds(monitor.update(blind(rows))) == ["fed_before"] and saved(monitor) == before


def test_the_statement_ends_before_the_first_feed_with_an_open_audit(certificate, live):
    feeds, monitor = [live(1000 * k, 1000) for k in range(4)], Monitor(certificate, audit=0.2)
    for rows in feeds:
        monitor.update(blind(rows))
    due = [answers(monitor, rows) for rows in feeds]
    sizes = np.cumsum([0, *(certificate.serve(rows).sum() for rows in feeds)])
    for labels, covered in (due[3], 0), (due[1][1:], 0), (due[0], 1), (due[2], 1), (due[1], 4):
        monitor.tell(labels.sample(frac=1, random_state=0))
        assert monitor.statement()["served"].sum() == sizes[covered]
    pd.testing.assert_frame_equal(monitor.statement(), audited(certificate, *feeds).statement())
    assert monitor.ask().empty


def test_labels_of_rows_that_were_not_drawn_never_reach_the_statement_or_the_alarms(certificate, live, kinds):
    rows = live(0, 3000)
    monitor = Monitor(certificate, audit=0.2)
    monitor.update(blind(rows))
    others = rows[~rows["id"].isin(monitor.ask()["id"])].assign(success=0)
    assert kinds(monitor.tell(others[["id", "success"]])) == ["not_drawn"]
    monitor.update(others)
    monitor.tell(answers(monitor, rows))
    pd.testing.assert_frame_equal(monitor.statement(), audited(certificate, rows).statement())
    assert not monitor.alarms


def test_an_audit_that_is_given_up_is_an_error_until_it_is_answered_and_no_alarm(certificate, live):
    rows, monitor = live(0, 2000), Monitor(certificate, audit=0.2)
    monitor.update(blind(rows))
    due = answers(monitor, rows)
    monitor.tell(due.assign(success="?"))
    lines = monitor.statement()
    assert lines["errors"].equals(lines["audited"]) and lines["given_up"].sum() == len(due)
    assert monitor.ask().empty and not monitor.alarms
    monitor.tell(due)
    pd.testing.assert_frame_equal(monitor.statement(), audited(certificate, rows).statement())


def test_a_contradiction_is_refused_and_a_correction_is_counted(certificate, live, refused, saved, tmp_path):
    rows, monitor = live(0, 2000), Monitor(certificate, audit=0.2)
    monitor.update(blind(rows))
    due = answers(monitor, rows)
    monitor.tell(due.assign(success=1))
    before = saved(monitor)
    with refused("contradiction"):
        monitor.tell(due)
    assert saved(monitor) == before
    monitor.correct(due)
    pd.testing.assert_frame_equal(monitor.statement(), audited(certificate, rows).statement())
    monitor.save_statement(tmp_path / "statement.json")
    assert json.loads((tmp_path / "statement.json").read_text())["corrections"] == (due["success"] == 0).sum()


def test_mondays_audits_count_however_many_rows_have_come_since(certificate, live, short_memory, refused):
    feeds = [live(1000 * k, 1000) for k in range(3)]
    for by_feed in (False, True):
        monitor = Monitor(certificate, audit=0.2)
        for rows in feeds:
            monitor.update(blind(rows))
        for rows in feeds:
            drawn = rows[rows["id"].isin(monitor.ask()["id"])]
            monitor.update(drawn) if by_feed else monitor.tell(drawn)
        pd.testing.assert_frame_equal(monitor.statement(), audited(certificate, *feeds).statement())
    with refused("fed_long_ago"):
        monitor.update(feeds[0])


def test_new_rows_that_come_before_a_repeated_one_are_not_taken_for_old(
    certificate, live, short_memory, refused
):
    old, new = live(0, 1000), live(1000, 500)
    monitor = audited(certificate, old, pd.concat([new, old[-5:]]), pd.concat([old, new]))
    assert monitor.statement()["served"].sum() == certificate.serve(pd.concat([old, new])).sum()
    with refused("fed_long_ago"):
        monitor.update(pd.concat([live(2000, 1000), old, new]))


def test_the_log_says_what_was_served_even_in_no_unit(certificate, live, kinds, refused):
    rows = live(0, 3000, groups="abz").assign(served=lambda rows: rows["confidence"] > 0.6)
    monitor = Monitor(certificate, audit=0.2)
    with pytest.warns(HarnessWarning) as caught:
        monitor.update(blind(rows))
    assert "served_in_no_unit" in kinds(caught)
    monitor.tell(answers(monitor, rows))
    lines = monitor.statement()
    assert lines["served"].tolist() == rows.groupby("group")["served"].sum().tolist()
    stray = lines.iloc[-1]
    assert stray["precision_bound"] == (stray["audited"] - stray["errors"]) / stray["served"]
    with refused("served_unclear"):
        monitor.update(live(5000, 10).assign(serve=[None, *[True] * 9]))


@pytest.mark.parametrize(
    "change, kind",
    [
        (lambda rows: rows.drop(columns="id"), "audits_need_ids"),
        (lambda rows: rows.assign(id=[f"r{k}" for k in range(100)]), "id_reused"),
    ],
)
def test_rows_that_an_answer_could_not_find_are_refused(certificate, live, refused, saved, change, kind):
    monitor = audited(certificate, live(0, 100))
    before = saved(monitor)
    with refused(kind):
        monitor.update(change(live(100, 100)))
    with refused("unknown_id"):
        monitor.tell({"id": ["r100"], "success": [1]})
    assert saved(monitor) == before


def test_a_number_of_audits_is_about_met_and_favours_small_units(certificate, live):
    lines = audited(certificate, *(live(k * 5000, 5000, groups="a" * 24 + "b") for k in range(4)), audit=200)
    lines = lines.statement()
    large, small = lines["audited"] / lines["served"]
    assert 680 < lines["audited"].sum() < 920 and small > 3 * large


def test_a_rate_that_changes_weighs_each_audit_by_its_own(certificate, live):
    good, bad = live(0, 8000), live(8000, 8000, worse=2.5)
    monitor = audited(certificate, good, audit=0.5)
    monitor.audit = 0.04
    monitor.update(blind(bad))
    monitor.tell(answers(monitor, bad))
    rows = pd.concat([good, bad]).query("group == 'a'")
    truth, line = rows["success"][certificate.serve(rows)].mean(), monitor.statement().iloc[0]
    assert truth - 0.15 < line["precision_bound"] < truth and abs(line["precision"] - truth) < 0.05


def test_the_units_share_delta_in_each_statement(certificate, live, tmp_path):
    rows = live(0, 2000).assign(date=["2026-01-05", "2026-02-05"] * 1000)
    audited(certificate, rows).save_statement(tmp_path / "statement.json")
    lines = pd.DataFrame(json.loads((tmp_path / "statement.json").read_text())["lines"])
    assert lines.groupby("period", dropna=False)["level"].sum().tolist() == [certificate.delta] * 3


def test_periods_take_late_rows_and_a_later_one_bets_on_the_size_of_the_last(certificate, live, kinds):
    months = [live(2000 * k, 2000).assign(time=f"2026-0{k + 1}-15T10:00:00Z") for k in range(3)]
    late = live(9000, 500).assign(time="2026-02-01T00:30:00+01:00")
    monitor = audited(certificate, *months, late)
    served = monitor.statement(by_period=True).groupby("period")["served"].sum()
    expected = (certificate.serve(rows).sum() for rows in (pd.concat([months[0], late]), *months[1:]))
    assert served.to_dict() == dict(zip(["2026-01", "2026-02", "2026-03"], expected, strict=True))
    stakes = monitor._state.production.ledger.stakes
    assert [period_name(period, "month") for (period, _), x in stakes.items() if x.aimed] == ["2026-03"] * 2
    with pytest.warns(HarnessWarning) as caught:
        monitor.update(live(10_000, 100).assign(time="03/04/2026"))
    assert kinds(caught) == ["undated"]
    assert (
        monitor.statement(by_period=True)["served"].sum()
        == served.sum()
        < monitor.statement()["served"].sum()
    )


def test_a_late_row_leaves_the_bets_of_its_period_alone(certificate, live):
    monitor = audited(certificate, *(live(500 * k, 500).assign(date=f"2026-0{k + 1}-15") for k in range(3)))
    stakes = dict(monitor._state.production.ledger.stakes)
    monitor.audit = 0.5
    monitor.update(live(5000, 3000).assign(date="2026-03-01"))
    assert monitor._state.production.ledger.stakes == stakes


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-03-31"],
        ["2026-03-31 23:59:59 UTC"],
        ["2026/03/31"],
        [20260331],
        [1774958400.5],
        [1774958400000],
        pd.to_datetime(["2026-04-01 01:00+02:00"]),
        [pd.Timestamp("2026-03-31").date()],
    ],
)
def test_times_are_read_in_the_usual_forms(cells):
    assert period_name(periods(pd.Series(cells), "day")[0], "day") == "2026-03-31"


def test_dates_that_cannot_be_read_are_reported_and_durations_are_passed_over(certificate, live, kinds):
    assert not Monitor(certificate, audit=0.2).update(blind(live(0, 50)).assign(time=0.25))
    with pytest.warns(HarnessWarning) as caught:
        Monitor(certificate, audit=0.2).update(blind(live(0, 50)).assign(time=0.25, date="13.01.2026"))
    assert kinds(caught) == ["undated"]


def test_durations_and_blanks_are_no_times():
    assert (periods(pd.Series([0.25, 1200, None, "soon", "2026", 99999999]), "day") == NO_PERIOD).all()


def test_the_state_is_bounded_apart_from_open_audits(
    certificate, live, short_memory, monkeypatch, saved, tmp_path
):
    monkeypatch.setattr(_audits, "MOST_ANSWERED", 100)
    monkeypatch.setattr(_production, "MOST_UNSERVED", 200)
    monkeypatch.setattr(_ledger, "MOST_PERIODS", 3)
    monitor, sizes = Monitor(certificate, audit=0.2, steer=True, period="day", patience=3), []
    for day in range(15, 29):
        rows = live(1000 * day, 1000).assign(date=f"2026-02-{day:02}")
        monitor.update(blind(rows.assign(served=monitor.gate().serve(rows))))
        monitor.tell(answers(monitor, rows))
        sizes.append(len(saved(monitor)))
    assert sizes[-1] < 1.1 * sizes[5]
    with pytest.warns(HarnessWarning):
        monitor.update(live(50_000, 100).assign(date=["2026-02-01", None] * 50))
    assert monitor.statement(by_period=True)["period"].unique().tolist() == [
        f"2026-02-{x}" for x in (26, 27, 28)
    ]
    monitor.save_statement(tmp_path / "statement.json")
    assert harness.verify(tmp_path / "statement.json")


def test_errors_that_come_back_first_raise_no_alarm_and_a_drift_does(certificate, live):
    rows, monitor = live(0, 6000), Monitor(certificate, audit=0.3)
    monitor.update(blind(rows))
    monitor.tell(answers(monitor, rows).query("success == 0"))
    monitor.tell(answers(monitor, rows))
    assert not monitor.alarms and monitor.table()["outcomes"].equals(monitor.statement()["audited"])
    bad = live(6000, 3000, worse=2)
    monitor.update(blind(bad))
    monitor.tell(answers(monitor, bad))
    alarm = next(alarm for alarm in monitor.alarms if alarm.test == "unit")
    assert (alarm.unit, alarm.position) == ("a", 9000) and bad["id"][int(alarm.row)] == alarm.id


def test_saving_and_loading_between_any_two_steps_changes_nothing(certificate, live, saved, tmp_path):
    def steps(monitor):
        for k in range(3):
            rows = live(500 * k, 500).assign(
                text="é", at=pd.Timestamp(2026, 1, 1), cluster=lambda x: x["id"].str[:-1]
            )
            monitor = yield monitor.gate()
            monitor = yield monitor.update(blind(rows))
            monitor = yield monitor.tell(rows[100:][["id", "success"]], "Kim")

    def run(resumed):
        monitor = Monitor(certificate, audit=40, steer=True, time="at")
        work = steps(monitor)
        next(work)
        for _ in range(8):
            if resumed:
                saved(monitor)
                monitor = Monitor.load(tmp_path / "state.json", certificate)
            work.send(monitor)
        return saved(monitor)

    assert run(True) == run(False)


@pytest.mark.parametrize(
    "options, kind",
    [
        ({"audit": 0}, "audit_size"),
        ({"audit": 2.5}, "audit_size"),
        ({"audit": True}, "audit_size"),
        ({"steer": True}, "needs_audit"),
        ({"audit": 0.1, "steer": "no"}, "steer_unclear"),
    ],
)
def test_settings_that_cannot_work_are_refused(certificate, refused, options, kind):
    with refused(kind):
        Monitor(certificate, **options)


def test_a_monitor_is_for_one_model(live, refused):
    named = harness.certify(live(0, 500), model="v1")
    assert Monitor(named, model="v1").gate() == named.gate()
    with refused("other_model"):
        Monitor(named, model="v2")


def test_label_studio_answers_audits_and_a_disputed_one_is_an_error_that_goes_out_again(
    certificate, live, tmp_path
):
    monitor = Monitor(certificate, audit=0.2)
    monitor.update(blind(live(0, 200)))
    production = monitor._state.production
    Folder(tmp_path).send(items(production, monitor._promise), production.audits.numbers)

    def opinion(word):
        return {"result": [{"from_name": "success", "value": {"choices": [word]}}]}

    tasks = [
        task | {"annotations": [opinion("correct")]}
        for task in json.loads((tmp_path / "to_label.json").read_text())
    ]
    tasks[0]["annotations"].append(opinion("incorrect"))
    (tmp_path / "export.json").write_text(json.dumps(tasks))
    for _ in range(2):
        monitor.tell(tmp_path / "export.json")
        assert monitor.statement()[["audited", "errors"]].sum().tolist() == [len(tasks), 1]
    assert monitor.ask()["id"].tolist() == [tasks[0]["data"]["id"]]
    monitor.tell(monitor.ask().assign(success=1))
    assert monitor.ask().empty and not monitor.statement()["errors"].any()


def test_one_users_errors_all_count_in_the_statement_and_as_one_outcome_for_the_alarms(certificate, live):
    rows = live(0, 600).assign(cluster="one user", success=0)
    monitor = audited(certificate, rows)
    assert monitor.statement()["errors"].sum() > 50 and monitor.table()["errors"].sum() == 1
    assert not monitor.alarms


def test_a_success_that_never_fails_answers_no_audit_until_the_user_vouches_for_it(certificate, live, kinds):
    monitor, rows = Monitor(certificate, audit=0.2), live(0, 3000).assign(success=1)
    with pytest.warns(HarnessWarning) as caught:
        monitor.update(rows)
    assert "doubtful_success" in kinds(caught) and not monitor.statement()["audited"].any()
    asked = len(monitor.ask())
    monitor.tell(rows[["id", "success"]])
    assert monitor.statement()["audited"].sum() == asked > 0


def test_errors_that_a_log_admits_later_count_in_the_statement(certificate, live):
    rows, monitor = live(0, 3000), Monitor(certificate, audit=0.2)
    monitor.update(rows.assign(success=rows["success"].where(np.arange(3000) < 100, 1)))
    monitor.update(rows)
    pd.testing.assert_frame_equal(monitor.statement(), audited(certificate, rows).statement())
    assert monitor.statement()["errors"].sum() > 10
