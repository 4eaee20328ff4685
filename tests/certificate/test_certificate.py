import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jsonschema
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harness
from harness.certificate._format import digest, to_document
from harness.certificate._recheck import lower_tail
from harness.certificate._schema import _schema_of, first_misfit, schema
from harness.certificate._verify import problems


@pytest.fixture(scope="module")
def frame(make_frame):
    frame = make_frame()
    return frame.assign(
        entropy=-np.log(frame["confidence"]),
        output_length=np.arange(3000) % 7 * (np.arange(3000) % 97 == 0) * 500,
    )


@pytest.fixture(scope="module", params=["fitted", "raw", "paper"])
def certificate(request, frame):
    score = {"fitted": "shrunk", "raw": "confidence", "paper": "paper"}[request.param]
    groups = [*sorted(set(frame["group"])), "ghost"]
    return harness.certify(frame, units="groups", groups=groups, planner=harness.Planner(score=score))


@pytest.fixture(scope="module")
def document(frame):
    return to_document(harness.certify(frame, 0.93, units=2, planner=harness.Planner(start="walk"))._record)


def test_single_and_batch_decisions_agree_exactly_on_odd_values_too(certificate, frame):
    odd = [None, np.nan, np.inf, -np.inf, "high", "0.99", 87, -1, True, pd.NA, 1.0000001]
    traffic = frame.drop(columns="success").astype(object)
    for offset, name in enumerate(["confidence", "entropy", "output_length", "group"]):
        traffic.loc[offset * 20 : offset * 20 + len(odd) - 1, name] = odd
    traffic.loc[100, "group"] = "ghost"
    batch = certificate.explain(traffic)
    with ThreadPoolExecutor(4) as pool:
        single = list(pool.map(certificate.decide, traffic.to_dict("records")))
    assert [bool(each) for each in single] == certificate.serve(traffic).tolist() == batch["serve"].tolist()
    assert [each.reason for each in single] == batch["reason"].tolist()
    assert [each.unit for each in single] == certificate.unit_of(traffic).tolist()
    assert np.array_equal([each.score for each in single], batch["score"], equal_nan=True)
    assert batch["reason"].nunique() == 5
    assert batch["reason"][:8].eq("unusable_signal").tolist() == [True] * 5 + [False, True, True]


def test_a_score_equal_to_the_threshold_is_served_and_the_float_below_is_not(frame):
    certificate = harness.certify(
        frame, units=1, signals=["confidence"], planner=harness.Planner(score="confidence")
    )
    edge = certificate.units[0].threshold
    traffic = pd.DataFrame({"group": "g0", "confidence": [edge, np.nextafter(edge, 0)]})
    assert certificate.serve(traffic).tolist() == [True, False]
    assert [certificate.decide(row).serve for row in traffic.to_dict("records")] == [True, False]


def test_a_saved_certificate_loads_equal_and_serves_the_same(certificate, frame, tmp_path):
    certificate.save(tmp_path / "new folder" / "c.json")
    loaded = harness.Certificate.load(tmp_path / "new folder" / "c.json")
    assert loaded == certificate == pickle.loads(pickle.dumps(certificate))  # noqa: S301
    assert loaded.explain(frame).equals(certificate.explain(frame))
    jsonschema.validate(json.loads((tmp_path / "new folder" / "c.json").read_text()), schema())


def test_the_same_seed_gives_the_same_certificate_whatever_the_dtypes(frame):
    first = harness.certify(frame, seed=4)
    retyped = frame.astype({"group": "category", "id": object}).assign(
        success=frame["success"].map({1: "yes", 0: "no"})
    )
    assert first == harness.certify(retyped, seed=4)
    assert first != harness.certify(frame, seed=5)


def test_serving_needs_the_signals_but_takes_no_rows(certificate, frame, refused):
    assert certificate.serve(frame[:0]).shape == (0,)
    with refused("no_column", "'entropy'"):
        certificate.serve(frame.drop(columns="entropy"))


def test_format_1_files_open_and_serve_as_when_they_were_written(root, cli):
    folder = root / "tests" / "fixtures"
    certificate, trace = (
        harness.Certificate.load(folder / "certificate-1.json"),
        harness.load_trace(folder / "trace-1.parquet"),
    )
    decisions = certificate.explain(trace)
    assert decisions["serve"].tolist() == trace.frame["was_served"].tolist()
    assert decisions["score"].to_numpy() == pytest.approx(trace.frame["had_score"], abs=1e-12)
    assert trace.signals and trace.notes and trace.provenance
    ran = cli(
        "task=verify",
        f"certificate={folder}/certificate-1.json",
        "domain=table",
        f"domain.path={folder}/trace-1.parquet",
    )
    assert ran.status == 0 and "same counts" in ran.out


@given(st.integers(0, 10**7), st.floats(-9, 9), st.floats(0.001, 0.9))
def test_the_verifiers_own_tail_equals_scipys(served, z, alpha):
    errors = int(np.clip(served * alpha + z * np.sqrt(served * alpha * (1 - alpha)), 0, served))
    assert lower_tail(errors, served, alpha) == pytest.approx(
        stats.binom.cdf(errors, served, alpha), rel=1e-6
    )


def lower_threshold(document, unit):
    end = document["grid"].index(unit["threshold"]) + 1
    unit.update(
        threshold=document["grid"][end], **{key: column[end] for key, column in unit["counts"].items()}
    )


EDITS = {
    "contradicts": lambda document, unit: unit.update(errors=unit["errors"] - 1),
    "not one that it planned": lambda document, unit: unit.update(threshold=unit["threshold"] - 1e-4),
    "had to stop": lower_threshold,
    "more than delta": lambda document, unit: unit.update(level=0.099),
    "fails at level": lambda document, unit: document.update(tau=0.99),
    "the walk had to stop": lambda document, unit: unit.update(start=0),
    "yet the walk stops": lambda document, unit: unit.update(
        certified=False, threshold=None, served=0, errors=0
    ),
    "nested": lambda document, unit: unit["counts"]["errors"].__setitem__(-1, 0),
    "do not fit": lambda document, unit: unit["counts"]["served"].pop(),
    "in 2 units": lambda document, unit: unit["groups"].extend(document["units"][1]["groups"]),
    "do not fall": lambda document, unit: document["grid"].__setitem__(0, 0.0),
}


@pytest.mark.parametrize("message", EDITS)
def test_an_edit_is_caught_even_with_the_digest_recomputed(document, message, tmp_path, refused):
    assert problems(document) == []
    edited = json.loads(json.dumps(document))
    EDITS[message](edited, edited["units"][0])
    edited["digest"] = digest(edited)
    assert any(message in problem for problem in problems(edited))
    (tmp_path / "c.json").write_text(json.dumps(edited))
    with refused("edited_certificate"):
        harness.Certificate.load(tmp_path / "c.json")


def test_reformatting_the_json_keeps_it_valid_and_changing_the_score_does_not(document, tmp_path):
    rewritten = json.loads(
        json.dumps(document), parse_float=lambda x: int(float(x)) if x.endswith(".0") else float(x)
    )
    (tmp_path / "c.json").write_text(
        json.dumps(rewritten | {"approved": "yes"}, sort_keys=True), encoding="utf-16"
    )
    assert harness.Certificate.load(tmp_path / "c.json").tau == 0.93
    rewritten["score"]["intercept"] += 1
    assert "digest" in problems(rewritten)[0]


@given(st.data())
def test_our_schema_check_agrees_with_jsonschema(document, data):
    edited = place = json.loads(json.dumps(document))
    while True:
        key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else [0]))
        if not (isinstance(place[key], dict | list) and place[key] and data.draw(st.booleans())):
            break
        place = place[key]
    place[key] = data.draw(st.sampled_from([None, True, -1, 0.5, 7, "row", [], {}, [1], "delete"]))
    if place[key] == "delete":
        del place[key]
    fits = jsonschema.Draft202012Validator(_schema_of(document["format"])).is_valid(edited)
    assert (first_misfit(edited) is None) == fits
    if fits:
        assert isinstance(problems(edited), list)


def test_a_failed_save_leaves_the_old_file(certificate, tmp_path, monkeypatch, refused):
    certificate.save(tmp_path / "c.json")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with refused("cannot_write", "No space"):
        harness.Certificate(replace(certificate._record, tau=0.5)).save(tmp_path / "c.json")
    assert harness.Certificate.load(tmp_path / "c.json") == certificate
    assert len(list(tmp_path.iterdir())) == 1


def test_the_library_loads_no_hydra_and_the_main_job_no_heavy_library(tmp_path):
    script = """
import sys, harness
assert not {"hydra", "torch"} & set(sys.modules)
from harness.tasks._main import main
assert main(["domain=bfcl"]) == 0
heavy = {"torch", "transformers", "datasets", "sklearn", "matplotlib", "scipy.stats"} & set(sys.modules)
assert not heavy, heavy
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
