"""Certificates, a campaign and a monitor's state of format 2, as first written."""

import json
import runpy
from types import SimpleNamespace

import jsonschema
import pandas as pd
import pytest

import harness
from harness.certificate._certifier import last_true, proved_by_samples
from harness.certificate._schema import schema


@pytest.fixture(scope="module")
def made(root):
    script = runpy.run_path(str(root / "tests" / "fixtures" / "make_format_2.py"))
    return SimpleNamespace(**script, rows=pd.read_csv(script["HERE"] / "rows.csv"))


@pytest.mark.parametrize("name", ["promises", "extended", "campaign", "clusters"])
def test_they_decide_as_they_did_verify_with_their_data_and_save_unchanged(made, name, tmp_path):
    path, rows = made.HERE / f"{name}.json", made.rows
    gate, served = harness.Certificate.load(path), (rows[f"served_by_{name}"] == 1).tolist()
    assert 0 < sum(served) < len(rows) and gate.serve(rows).tolist() == served
    assert [gate.decide(row).serve for row in rows.to_dict("records")] == served
    data = {"campaign": made.HERE / "campaign.zip", "clusters": rows.assign(cluster=rows["id"] // 3)}
    found = harness.verify(path, data.get(name, rows))
    assert found.verified and found.recounted and not found.notes
    gate.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    jsonschema.validate(json.loads(path.read_text()), schema())
    assert gate.group_table()["served"].sum() == sum(unit.served for unit in gate.units)


def test_one_still_states_its_targets_and_its_floor_on_recall(made):
    gate = harness.Certificate.load(made.HERE / "promises.json")
    assert gate.recall == 0.4 and [(unit.tau, unit.certified) for unit in gate.units] == [
        (0.9, True),
        (0.85, True),
    ]


def test_an_extended_one_knows_its_rows_and_takes_more(made, refused):
    gate, rows = harness.Certificate.load(made.HERE / "extended.json"), made.rows
    record = gate._record
    assert (record.ends > last_true(proved_by_samples(record.plan, record.evidence.earlier, 0.85))).any()
    for again in (rows[:1], rows[-1:]):
        with refused("counted_before", "counted before"):
            gate.extend(again)
    assert harness.verify(gate.extend(rows[:50].assign(id=range(-50, 0))))


def test_the_campaign_proves_what_it_did_and_goes_on(made):
    campaign = harness.Campaign.load(made.HERE / "campaign.zip")
    gate, spent = harness.Certificate.load(made.HERE / "campaign.json"), campaign.spent
    assert campaign.certificate().units == gate.units and len(campaign.labels()) == spent > 0
    campaign.tell(made.rows.loc[campaign.ask(50).index, ["id", "success"]])
    assert campaign.spent > spent and harness.verify(gate, campaign)


def test_the_monitor_resumes_with_its_open_clusters(made):
    gate = harness.Certificate.load(made.HERE / "clusters.json")
    monitor = harness.Monitor.load(made.HERE / "monitor-state.json", gate)
    assert monitor._state.waiting.open.size and not monitor.alarms
    monitor.update(made.watched(made.rows)[made.FIRST - 20 :])
    assert monitor.alarms and made.seen(monitor) == json.loads(
        (made.HERE / "monitor-resumed.json").read_text()
    )
