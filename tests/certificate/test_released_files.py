"""Certificates of format 1, written by the release that introduced it."""

import json
import runpy

import jsonschema
import pandas as pd
import pytest

import harness
from harness.certificate._schema import schema

NAMES = ("percent", "clusters", "mix", "failures")


@pytest.fixture(scope="module")
def folder(root):
    return root / "tests" / "fixtures" / "format-1"


@pytest.mark.parametrize("name", NAMES)
def test_they_decide_as_they_did_verify_with_their_trace_and_save_unchanged(folder, name, cli, tmp_path):
    path, rows = folder / f"{name}.json", pd.read_csv(folder / "rows.csv")
    gate, served = harness.Certificate.load(path), rows[f"served_by_{name}"] == 1
    fractions = harness.read_trace(rows[["group", "confidence"]], confidence_scale="as_is")
    assert served.any() and gate.serve(fractions).tolist() == served.tolist()
    assert gate.serve(rows).tolist() == served.tolist()
    keys = runpy.run_path(str(folder.parent / "make_format_1_cases.py"))["CASES"][name]
    columns = [key for key in keys if key.startswith("domain.")]
    for given in (columns, []):
        ran = cli(
            "task=verify", f"certificate={path}", "domain=table", f"domain.path={folder}/rows.csv", *given
        )
        assert ran.status == 0 and "same counts" in ran.out
        assert ("can make it false" in ran.out) == (name == "clusters")
    gate.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    jsonschema.validate(json.loads(path.read_text()), schema())
    assert len(gate.table()) == len(gate.units) and set(gate.group_table()["group"]) == {"a", "b"}
    assert "Gate certificate" in gate.report(tmp_path).read_text()


def test_one_made_from_percentages_takes_either_scale_and_never_serves_one_percent(folder):
    gate = harness.Certificate.load(folder / "percent.json")
    served = [gate.decide({"group": "a", "confidence": value}).serve for value in (0.99, 99, 100, 1, 2, 0.02)]
    assert served == [True, True, True, False, False, False]
    assert gate.serve({"group": ["a"] * 3, "confidence": [99, 1, 0.99]}).tolist() == [True, False, True]
    with pytest.warns(harness.HarnessWarning):
        served = gate.serve({"group": ["a"] * 3, "confidence": [1.0, 0.99, 0.02]})
    assert served.tolist() == [False, True, False]


def test_they_route_unlisted_groups_as_they_did_and_say_why_they_cannot_be_extended(
    folder, make_frame, refused
):
    gate = harness.Certificate.load(folder.parent / "certificate-1.json")
    request = {"confidence": 0.9999, "margin": 0.9, "output_length": 1}
    reasons = {gate.decide(request | {"group": f"new {index}"}).reason for index in range(20)}
    assert "served" in reasons and not reasons & {"unknown_group", "served_unlisted"}
    with refused("cannot_extend", "earlier release", "no reserve"):
        gate.extend(make_frame())


def test_a_field_of_format_2_slipped_into_one_is_not_read(folder, tmp_path):
    document = json.loads((folder / "percent.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(document | {"recall": 0.99, "reserve": 5}))
    assert harness.Certificate.load(tmp_path / "c.json") == harness.Certificate.load(folder / "percent.json")
