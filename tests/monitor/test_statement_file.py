import copy
import json

import pytest

import harness
from harness._files import json_digest
from harness.verifying._statement import problems


@pytest.fixture(scope="module")
def monitor(certificate, live):
    made = harness.Monitor(certificate, audit=0.3)
    for k in range(4):
        made.update(live(3000 * k, 3000).assign(date=f"2026-0{k + 1}-01"))
        made.audit = 0.3 / (k + 2)
    return made


@pytest.fixture(scope="module")
def document(monitor, tmp_path_factory):
    path = tmp_path_factory.mktemp("statement") / "statement.json"
    monitor.save_statement(path)
    return json.loads(path.read_text())


def signed(document):
    body = {key: value for key, value in document.items() if key != "digest"}
    return body | {"digest": json_digest(body)}


def test_the_verifier_agrees_with_every_bound_and_with_none_that_is_one_error_better(document):
    assert not list(problems(document)) and any(line["aimed_bet"] for line in document["lines"])
    for at in range(len(document["lines"])):
        forged = copy.deepcopy(document)
        line = forged["lines"][at]
        line["most_errors"] -= 1
        line["precision_bound"] = (line["served"] - line["most_errors"]) / line["served"]
        line["shown"] = line["precision_bound"] >= line["target"]
        assert len(list(problems(signed(forged)))) == 1


@pytest.mark.parametrize("at", [0, -1])
@pytest.mark.parametrize(
    "name, change",
    [
        *((name, lambda x: x - 1) for name in ("served", "audited", "errors", "given_up", "most_errors")),
        *((name, lambda x: x + 0.001) for name in ("precision", "precision_bound", "level")),
        ("target", lambda x: 0.5),
        ("shown", lambda x: not x),
        ("unit", lambda x: "c"),
        ("by_rate", lambda cells: [cells[0] | {"rate": 0.9}, *cells[1:]]),
        ("by_rate", lambda cells: cells[1:]),
        ("served", str),
        ("level", lambda x: float("nan")),
    ],
)
def test_a_changed_field_is_found_even_with_a_new_digest(document, tmp_path, at, name, change):
    forged = copy.deepcopy(document)
    forged["lines"][at][name] = change(forged["lines"][at][name])
    (tmp_path / "statement.json").write_text(json.dumps(signed(forged)))
    assert not harness.verify(tmp_path / "statement.json")


def test_a_smaller_delta_a_dropped_period_and_a_stale_digest_are_found(document):
    assert list(problems(signed(document | {"delta": 0.05})))
    assert list(problems(signed(document | {"lines": document["lines"][:-2]})))
    assert list(problems(document | {"model": "another"}))


def test_the_page_has_the_digest_and_a_place_to_sign_and_keeps_names_as_text(live, tmp_path):
    rows = live(0, 2000).replace({"group": {"a": "<i>a"}})
    made = harness.Monitor(harness.certify(rows, units="groups"), audit=0.2)
    made.update(rows)
    for name in ("statement.html", "statement.json"):
        made.save_statement(tmp_path / name)
    page, digest = (
        (tmp_path / "statement.html").read_text(),
        json.loads((tmp_path / name).read_text())["digest"],
    )
    assert digest in page and "Signature" in page and "&lt;i&gt;a" in page and "<i>" not in page
