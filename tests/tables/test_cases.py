"""Tables as real tools write them: our own small ones, and the shared miniatures where those are at hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.trace._values import outcomes

ROWS = 40
RIGHT = np.arange(ROWS) % 4 > 0
PREDICTION = np.array(["cat", "dog"] * (ROWS // 2))
LABEL = np.where(RIGHT, PREDICTION, "cow")
CONFIDENCE = np.linspace(0.51, 0.99, ROWS).round(3)
PLAIN = pd.DataFrame({"prediction": PREDICTION, "label": LABEL, "confidence": CONFIDENCE})


def nested(row):
    return {"checks": [{"score": row["confidence"]}], "said": [[row["prediction"]]], "label": row["label"]}


FILES = {
    "split.json": (PLAIN.to_json(orient="split"), {}),
    "columns.json": (PLAIN.to_json(orient="columns"), {}),
    "beside.json": (json.dumps(PLAIN.to_dict("list") | {"metrics": {"loss": 0.3}}), {}),
    "lists.jsonl": (
        PLAIN.assign(label=[["bird", x] for x in LABEL]).to_json(orient="records", lines=True),
        {},
    ),
    "paths.json": (
        json.dumps([nested(row) for row in PLAIN.to_dict("records")]),
        {"confidence": "checks.0.score", "prediction": "said.0.0"},
    ),
    "quotes.tsv": (
        "text\tprediction\tlabel\tconfidence\n"
        + "".join(f'"So" it goes\t{p}\t{t}\t{c}\n' for p, t, c in PLAIN.to_numpy()),
        {},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_same_rows(tmp_path, name):
    content, keys = FILES[name]
    (tmp_path / name).write_text(content)
    frame = harness.read_trace(tmp_path / name, **keys).frame
    assert frame["success"].tolist() == RIGHT.tolist() and frame["group"].tolist() == PREDICTION.tolist()
    assert frame["confidence"].tolist() == CONFIDENCE.tolist()


def test_a_blank_prediction_is_an_error_in_a_group_of_its_own(kinds):
    trace = harness.read_trace(PLAIN.assign(prediction=np.where(np.arange(ROWS) == 1, None, PREDICTION)))
    assert trace.frame["success"].sum() == RIGHT.sum() - 1 and "blank_predictions" in kinds(trace.notes)
    assert not harness.certify(trace, tau=0.5, units="groups").decide({"prediction": "", "confidence": 0.99})


def test_class_columns_in_capitals_and_one_hot_labels_name_the_same_classes():
    scores = pd.DataFrame({"CAT": [0.9, 0.2, 0.6], "DOG": [0.1, 0.8, 0.4]})
    for label in (["cat", "cat", "dog"], [[1, 0], [1, 0], [0, 1]]):
        trace = harness.read_trace(scores.assign(label=label), probabilities=["CAT", "DOG"])
        assert trace.frame["success"].tolist() == [1, 0, 0]


def test_the_hint_for_a_file_with_no_header_keeps_its_first_row(cli):
    np.savetxt("t.tsv", np.c_[CONFIDENCE, 1 - CONFIDENCE], fmt="%.3f", delimiter="\t")
    table = "task=trace", "domain=table", "domain.path=t.tsv", "out=o"
    advised = cli(*table).err.partition("Try ")[2].partition(". ")[0].split()
    assert cli(*table, *advised).status == 0
    assert json.loads(Path("o/result.json").read_text())["rows"] == ROWS


@pytest.mark.parametrize("from_file", [False, True])
def test_a_success_that_only_says_the_request_returned_is_not_taken_for_the_outcome(
    tmp_path, refused, from_file
):
    rows = pd.DataFrame({"group": "a", "success": True, "label": np.where(np.tile(RIGHT, 3), "PASS", "FAIL")})
    if from_file:
        rows.to_json(rows := tmp_path / "t.jsonl", orient="records", lines=True)
    with refused("doubtful_success"):
        harness.certify(rows, signals=[])
    assert harness.certify(harness.read_trace(rows, success="label"), signals=[]).coverage == 0


STUDIO = "annotations.0.prediction"
SHARED = [
    ("blank-prediction/t.csv", {"prediction": "prediction", "label": "label"}, 30, 25),
    ("blank-prediction/top_tokens.csv", {"label": "answer", "probabilities": ["a", "b", "c"]}, 30, 27),
    ("json-by-columns/split.json", {}, 20, 15),
    (
        "json-by-columns/trainer.json",
        {"probabilities": "predictions", "label": "label_ids", "logits": True},
        20,
        16,
    ),
    ("list-of-accepted-labels/t.jsonl", {"label": "answer", "group": ""}, 20, 15),
    ("paths-into-lists/run.json", {"rows": "run.cases", "confidence": "checks.0.score"}, 20, 15),
    (
        "paths-into-lists/label_studio.json",
        {
            "label": "annotations.0.result.0.value.choices.0",
            "prediction": f"{STUDIO}.result.0.value.choices.0",
            "confidence": f"{STUDIO}.score",
        },
        20,
        16,
    ),
    ("tsv-with-bare-quotes/t.tsv", {}, 20, 15),
    ("success-means-request-ok/t.jsonl", {"success": "label"}, 120, 90),
]


@pytest.mark.parametrize(("file", "keys", "rows", "right"), SHARED, ids=[case[0] for case in SHARED])
def test_the_shared_miniatures_give_their_stated_counts(shared_data, file, keys, rows, right):
    outcome = outcomes(harness.read_trace(shared_data.parent / "cases" / file, **keys).frame["success"])
    assert (outcome.size, outcome.sum()) == (rows, right)
