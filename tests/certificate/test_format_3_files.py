"""Files of format 3, written by the release that introduced it."""

import json
import runpy
import shutil

import numpy as np
import pandas as pd
import pytest

import harness


@pytest.fixture(scope="module")
def folder(root):
    return root / "tests" / "fixtures" / "format-3"


@pytest.fixture(scope="module")
def made(folder):
    return runpy.run_path(str(folder.parent / "make_format_3.py"))


@pytest.fixture(scope="module")
def stored(folder):
    """The rows, and what each file served of them."""
    table = pd.read_csv(folder / "rows.csv")
    served = table.filter(like="served_by_").rename(columns=lambda name: name.removeprefix("served_by_"))
    assert served.any().all() and not served.all().any()
    return table[["id", "group", "confidence", "success"]], served == 1


@pytest.mark.parametrize("name", ["ranked", "extended", "campaign", "gate"])
def test_they_decide_as_they_did_and_save_unchanged(folder, stored, name, tmp_path):
    rows, served = stored
    gate = (harness.Gate if name == "gate" else harness.Certificate).load(folder / f"{name}.json")
    assert gate.serve(rows).tolist() == served[name].tolist()
    gate.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(
        (folder / f"{name}.json").read_text()
    )


def test_they_verify_with_their_rows_and_extend_as_they_did(folder, stored):
    rows, served = stored
    assert harness.verify(folder / "ranked.json", rows[:300])
    assert harness.verify(folder / "extended.json", [rows[:300], rows[300:]])
    extended = harness.Certificate.load(folder / "ranked.json").extend(rows[300:])
    assert extended.serve(rows).tolist() == served["extended"].tolist()


def test_a_campaign_with_labels_carried_over_resumes(folder, stored, tmp_path):
    campaign = harness.Campaign.load(shutil.copy(folder / "campaign.zip", tmp_path))
    assert campaign.certificate().serve(stored[0]).tolist() == stored[1]["campaign"].tolist()
    assert (campaign.labels()["round"] == 0).any() and harness.verify(folder / "campaign.json", campaign)


def test_a_cascade_decides_as_it_did(folder, stored, made):
    decided = harness.Cascade.load(folder / "cascade.json").explain(made["models"](stored[0]))
    assert decided["serve"].tolist() == stored[1]["cascade"].tolist()


def test_an_audited_and_steered_monitor_goes_on_as_it_would_have(folder, stored, made, tmp_path):
    certificate = harness.Certificate.load(folder / "ranked.json")
    monitor = harness.Monitor.load(shutil.copy(folder / "monitor-state.json", tmp_path), certificate)
    later, expected = stored[0][made["FIRST"] :], json.loads((folder / "monitor-resumed.json").read_text())
    served = monitor.gate().serve(later)
    assert np.flatnonzero(served).tolist() == expected["served"]
    assert made["fed"](monitor, later, served) == expected["statement"]
