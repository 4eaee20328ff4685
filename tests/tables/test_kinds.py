"""Each kind of awkward table, in the other forms in which it turns up. Hints are tested by typing them."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness._notes import Severity
from harness.tables import _limits
from harness.tables._sources import as_traffic
from harness.trace._values import outcomes

ROWS = 40
CLASSES = np.array(["ant", "bee", "cow"])
AT = np.arange(ROWS) % 3
RIGHT = np.arange(ROWS) % 4 > 0
TRUE = np.where(RIGHT, AT, (AT + 1) % 3)
CONFIDENCE = np.linspace(0.51, 0.99, ROWS).round(3)
P = np.where(np.eye(3)[AT] == 1, CONFIDENCE[:, None], (1 - CONFIDENCE[:, None]) / 2)
HOT = np.eye(3, dtype=int)[TRUE]
PLAIN = pd.DataFrame({"prediction": CLASSES[AT], "label": CLASSES[TRUE], "confidence": CONFIDENCE})
WIDE = pd.DataFrame(P, columns=[f"p_{name}" for name in CLASSES])
VERDICTS = np.where(RIGHT, "PASS", "FAIL")


def doors(frame, folder):
    frame.to_csv(folder / "t.csv", index=False)
    frame.to_json(folder / "t.jsonl", orient="records", lines=True)
    frame.to_parquet(folder / "t.parquet")
    return frame, *(folder / f"t.{form}" for form in ("csv", "jsonl", "parquet"))


def right(trace):
    return (outcomes(trace.frame["success"]) == 1).tolist()


def followed(cli, name):
    """The trace that comes of typing what the bare command suggests."""
    command = "task=trace", "domain=table", f"domain.path={name}"
    first = cli(*command, "out=first")
    advice = " ".join((first.err + first.out).split()).partition("Try ")[2]
    assert cli(*command, *shlex.split(advice.partition(". ")[0].partition(" for ")[0]), "out=o").status == 0
    return harness.load_trace("o/trace.parquet")


LABELS = {
    "one-hot lists": (WIDE.assign(label=HOT.tolist()), {"probabilities": "p_*"}),
    "one-hot arrays": (WIDE.assign(label=list(HOT.astype(float))), {"probabilities": "p_*"}),
    "one-hot truths": (WIDE.assign(label=(HOT == 1).tolist()), {"probabilities": "p_*"}),
    "one-hot tensors": (
        WIDE.assign(label=[f"tensor({row})" for row in HOT.tolist()]),
        {"probabilities": "p_*"},
    ),
    "one-hot columns": (
        WIDE.assign(**{f"is_{name}": HOT[:, at] for at, name in enumerate(CLASSES)}),
        {"probabilities": "p_*", "label": "is_*"},
    ),
    "one-hot beside a number": (PLAIN.assign(prediction=AT, label=HOT.tolist()), {}),
    "accepted names": (PLAIN.assign(label=[["elk", name] for name in CLASSES[TRUE].tolist()]), {}),
    "accepted arrays": (PLAIN.assign(label=[np.array(["elk", name]) for name in CLASSES[TRUE]]), {}),
    "accepted numbers": (PLAIN.assign(prediction=AT, label=[[at, 7] for at in TRUE.tolist()]), {}),
    "accepted classes": (
        WIDE.assign(label=[[name.upper()] for name in CLASSES[TRUE]]),
        {"probabilities": "p_*"},
    ),
    "capitals": (WIDE.rename(columns=str.upper).assign(label=CLASSES[TRUE]), {"probabilities": "P_*"}),
}


@pytest.mark.parametrize("name", LABELS)
def test_a_label_in_any_form_gives_the_same_outcomes_through_every_door(tmp_path, name):
    frame, keys = LABELS[name]
    for data in doors(frame, tmp_path):
        assert right(harness.read_trace(data, **keys)) == RIGHT.tolist()


def test_one_hot_labels_in_a_second_file(tmp_path):
    np.save(tmp_path / "p.npy", P)
    np.save(tmp_path / "y.npy", HOT == 1)
    assert right(harness.read_trace(tmp_path / "p.npy", labels_path=tmp_path / "y.npy")) == RIGHT.tolist()


@pytest.mark.parametrize("label", [[1, 1, 0], [0, 0, 0], [0, 3, 0], [0.25, 0.75, 0]])
def test_a_number_for_each_class_is_never_a_list_of_accepted_labels(refused, label):
    with refused("not_one_hot"):
        harness.read_trace({"prediction": [0, 1], "label": [label] * 2})


@pytest.mark.parametrize("orient", ["split", "columns", "index", "table", "list"])
def test_json_in_each_of_pandas_layouts(cli, orient):
    Path("t.json").write_text(
        json.dumps(PLAIN.to_dict("list")) if orient == "list" else PLAIN.to_json(orient=orient)
    )
    trace = followed(cli, "t.json") if orient == "table" else harness.read_trace("t.json")
    assert right(trace) == RIGHT.tolist()


@pytest.mark.parametrize("whole", [PLAIN.to_dict("split"), PLAIN.to_dict("list")])
def test_json_by_columns_may_be_larger_than_a_record(tmp_path, monkeypatch, whole):
    monkeypatch.setattr(_limits, "MAX_RECORD", 300)
    (tmp_path / "t.json").write_text(json.dumps(whole))
    assert right(harness.read_trace(tmp_path / "t.json")) == RIGHT.tolist()


@pytest.mark.parametrize(
    "texts", [['"So" it goes'], ['"never closed'], ['"from here', 'to here"'], ['5" nail']]
)
def test_no_quote_in_a_tsv_file_costs_a_row(tmp_path, texts):
    cells = ["plain", *texts, *["plain"] * (ROWS - 1 - len(texts))]
    lines = [f'{text}\t"a"\t{int(ok)}' for text, ok in zip(cells, RIGHT, strict=True)]
    (tmp_path / "t.tsv").write_text("\n".join(['"text"\t"group"\t"success"', *lines]))
    trace = harness.read_trace(tmp_path / "t.tsv")
    assert right(trace) == RIGHT.tolist() and trace.frame["text"].tolist() == cells
    assert set(trace.frame["group"]) == {"a"}


def test_a_quoted_line_end_in_a_tsv_file_is_still_one_cell(tmp_path):
    (tmp_path / "t.tsv").write_text('text\tgroup\tsuccess\n"a\nb"\tg\t1\n')
    assert harness.read_trace(tmp_path / "t.tsv").frame["text"].tolist() == ["a\nb"]


def test_a_path_enters_lists_through_every_door_and_from_the_end(tmp_path):
    frame = PLAIN.drop(columns="confidence").assign(
        checks=[[{"p": 0.0}, {"p": p}] for p in CONFIDENCE.tolist()]
    )
    as_text = frame.assign(checks=frame["checks"].map(json.dumps))
    for data in (frame, *doors(frame, tmp_path)[2:], as_text):
        for path in ("checks.1.p", "checks.-1.p"):
            assert (
                harness.read_trace(data, confidence=path).frame["confidence"].tolist() == CONFIDENCE.tolist()
            )


def choice(name):
    return [{"id": f"x{name}", "from_name": "intent", "value": {"choices": [name]}}]


STUDIO = [
    {
        "id": at,
        "annotations": [{"result": choice(label), "prediction": {"result": choice(prediction), "score": p}}],
        "drafts": [],
        "total_predictions": 1,
    }
    for at, (prediction, label, p) in enumerate(PLAIN.to_numpy().tolist())
]
HINTED = {
    "studio.json": json.dumps(STUDIO),
    "nested.jsonl": "\n".join(
        json.dumps({"gold": label, "outputs": [{"prediction": prediction, "score": p}]})
        for prediction, label, p in PLAIN.to_numpy().tolist()
    ),
    "accepted.csv": PLAIN.assign(label=[["elk", name] for name in PLAIN["label"]])
    .set_axis(["pred", "gold", "p_max_conf"], axis=1)
    .to_csv(index=False),
    "one-hot.json": json.dumps({"y_prob": P.tolist(), "y_true": HOT.tolist()}),
    "trainer.json": json.dumps(
        {"predictions": np.log(P).tolist(), "label_ids": TRUE.tolist(), "metrics": {"a": 1}}
    ),
    "capitals.csv": WIDE.rename(columns=str.upper).assign(answer=CLASSES[TRUE]).to_csv(index=False),
    "words.csv": pd.DataFrame({"tool": "a", "correct": RIGHT, "conf": ["low", "high"] * 20}).to_csv(
        index=False
    ),
}


@pytest.mark.parametrize("name", HINTED)
def test_following_the_hint_gives_the_outcomes_and_a_confidence(cli, name):
    Path(name).write_text(HINTED[name])
    trace = followed(cli, name)
    assert right(trace) == RIGHT.tolist()
    np.testing.assert_allclose(
        trace.frame["confidence"], [0.3, 0.7] * 20 if name == "words.csv" else CONFIDENCE
    )


@pytest.mark.parametrize("columns", [["prediction", "label", "confidence"], ["prediction", "label"]])
def test_a_first_row_of_values_is_never_taken_for_the_header(tmp_path, refused, columns):
    PLAIN[columns].to_csv(tmp_path / "t.csv", header=False, index=False)
    with refused("no_header"):
        harness.read_trace(tmp_path / "t.csv")
    assert right(harness.read_trace(tmp_path / "t.csv", header=columns)) == RIGHT.tolist()


def test_a_first_row_of_fractions_never_names_the_classes(tmp_path, refused):
    np.savetxt(tmp_path / "t.tsv", P, fmt="%.4f", delimiter="\t")
    with refused("no_header"):
        harness.read_trace(tmp_path / "t.tsv", probabilities="0.*")


@pytest.mark.parametrize("blank", [None, "", " "])
def test_blank_predictions_are_served_as_they_were_counted(tmp_path, blank):
    rows = pd.concat([PLAIN] * 10, ignore_index=True)
    rows.loc[::20, "prediction"] = blank
    for data in doors(rows, tmp_path)[:2]:
        gate = harness.certify(data, tau=0.5, units=1)
        alone = [bool(gate.decide(row)) for row in rows[:21].to_dict("records")]
        assert gate.serve(data)[:21].tolist() == alone and gate.explain(data)["unit"].notna().all()


RIVALS = {
    "a verdict": ({"correct": RIGHT}, {"success": "correct"}),
    "a nested verdict": ({"eval.passed": RIGHT}, {"success": "eval.passed"}),
    "a grade": ({"score": RIGHT.astype(float)}, {"success": "score"}),
    "a label of 0 and 1": ({"label": RIGHT.astype(int)}, {"success": "label"}),
    "a true class": (PLAIN[["prediction", "label"]], {"label": "label"}),
    "some requests failed": ({"label": VERDICTS, "success": np.arange(ROWS) > 0}, {"success": "label"}),
}


@pytest.mark.parametrize("name", RIVALS)
def test_a_success_that_another_column_contradicts_is_refused_or_void_until_the_user_chooses(tmp_path, name):
    columns, keys = RIVALS[name]
    for data in doors(pd.DataFrame({"group": "a", "success": True, **columns}), tmp_path)[:3]:
        try:
            (note,) = (each for each in harness.read_trace(data).notes if each.kind == "doubtful_success")
            assert note.severity == Severity.VOID
        except harness.InputError as error:
            note = str(error)
        ((key, header),) = keys.items()
        assert f'{key}="{header}"' in note
        assert right(harness.read_trace(data, **keys)) == RIGHT.tolist()
        chosen = harness.read_trace(data, success="success")
        assert all(each.severity < Severity.WARNING for each in chosen.notes)


def test_a_judge_that_accepts_other_answers_and_a_perfect_model_raise_no_doubt():
    for rows in (PLAIN.assign(success=RIGHT | (AT == 0)), PLAIN.assign(label=CLASSES[AT], success=1)):
        assert not harness.read_trace(rows).notes


def test_later_rows_with_such_a_success_are_served_with_a_warning(kinds):
    rows = pd.DataFrame({"group": "a", "success": True, "label": VERDICTS})
    assert kinds(as_traffic(rows, {}).notes) == ["doubtful_success"]
    assert right(as_traffic(rows, harness.read_trace(rows, success="label").provenance)) == RIGHT.tolist()
