import json
import pickle

import numpy as np
import pytest

import harness
from harness.gate._gate import Gate, rule_of, standing_of, steered


@pytest.fixture(scope="module")
def frame(make_frame):
    frame = make_frame()
    return frame.assign(entropy=-np.log(frame["confidence"]))


@pytest.fixture(scope="module")
def certificate(frame):
    return harness.certify(frame, units=3, unlisted="serve")


def test_a_saved_gate_loads_equal_and_decides_as_its_certificate(certificate, frame, tmp_path):
    certificate.gate().save(tmp_path / "gate.json")
    gate = Gate.load(tmp_path / "gate.json")
    assert gate == certificate.gate() == pickle.loads(pickle.dumps(gate))  # noqa: S301
    traffic = frame.assign(group=frame["group"].where(frame.index % 9 > 0, "new"))
    assert gate.explain(traffic).equals(certificate.explain(traffic))
    assert gate.serve(traffic).any() and gate.guarantee == certificate.guarantee
    assert "errors" not in (tmp_path / "gate.json").read_text()


def test_a_steered_gate_has_its_own_thresholds_and_no_guarantee(certificate, frame):
    closed = [None] * (len(certificate.units) - 1)
    gate = steered(certificate.gate(), [0.0, *closed])
    assert gate.serve(frame).tolist() == frame["group"].isin(certificate.units[0].groups).tolist()
    assert standing_of(gate).kind == "steered" and "confidence" not in gate.guarantee
    assert rule_of(certificate.gate()).units[0].threshold == certificate.units[0].threshold


def test_a_steered_group_may_have_a_threshold_of_its_own_in_its_unit(certificate, frame, tmp_path):
    unit = max(certificate.units, key=lambda unit: len(unit.groups))
    gate = steered(certificate.gate(), [None] * len(certificate.units), own={unit.groups[0]: 0.0})
    gate.save(tmp_path / "gate.json")
    explained = Gate.load(tmp_path / "gate.json").explain(frame)
    assert explained["serve"].tolist() == (frame["group"] == unit.groups[0]).tolist()
    assert explained[["unit", "score"]].equals(certificate.explain(frame)[["unit", "score"]])


def test_a_requests_key_may_be_spelt_as_a_header_may(make_frame):
    frame = make_frame().rename(columns={"confidence": "my_score"})
    certificate = harness.certify(frame, signals=["my_score"], units=1)
    later = frame[:50].rename(columns={"my_score": "My Score"})
    served = [certificate.decide(row).serve for row in later.to_dict("records")]
    assert any(served) and served == certificate.serve(later).tolist()


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    yield path


def test_a_change_to_any_field_is_refused_and_reformatting_is_not(certificate, tmp_path):
    path = tmp_path / "gate.json"
    certificate.gate().save(path)
    text = path.read_text()
    whole = json.loads(text, parse_float=lambda x: int(float(x)) if x.endswith(".0") else float(x))
    path.write_text(json.dumps(whole, sort_keys=True), encoding="utf-16")
    assert Gate.load(path) == certificate.gate()
    for *way, last in filter(None, leaves(whole)):
        for other in (0.123, "x", [[]]):
            place = edited = json.loads(text)
            for key in way:
                place = place[key]
            place[last] = other
            path.write_text(json.dumps(edited))
            with pytest.raises(harness.InputError):
                Gate.load(path)


def test_a_file_that_is_no_gate_is_refused(certificate, tmp_path, refused):
    path = tmp_path / "file.json"
    with refused("unreadable_file"):
        Gate.load(path)
    certificate.save(path)
    with refused("not_a_gate"):
        Gate.load(path)
    path.write_text('{"kind": "gate", "format": 4}')
    with refused("newer_format"):
        Gate.load(path)
    path.write_text('{"kind": "ga')
    with refused("damaged_gate"):
        Gate.load(path)
