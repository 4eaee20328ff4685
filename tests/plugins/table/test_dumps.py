"""The files that people dump predictions in, and the hints that get them read."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from harness import InputError, Trace, read_trace
from harness._keys import command_line
from harness.plugin import TableConfig, table_trace
from harness.tables import _limits
from harness.tables._reading import Reading
from harness.tables._sources import as_traffic

RNG = np.random.default_rng(0)
P = RNG.dirichlet([0.4] * 3, 60).round(6)
Y = np.array([RNG.choice(3, p=row / row.sum()) for row in P])
NAMES = np.array(["bird", "cat", "dog"])
TOP, PRED = P.max(axis=1), P.argmax(axis=1)
ONE, Y2 = P[:, 0], (Y == 0).astype(int)
PRED2, TOP2 = (ONE > 0.5).astype(int), np.maximum(ONE, 1 - ONE)


def as_request(request, provenance):
    return Reading.of(provenance).request(request)


def wide(pattern, names=range(3), values=P):
    return {pattern.format(name): values[:, at] for at, name in enumerate(names)}


def followed(path):
    """The trace that comes of typing the keys that the bare command suggests."""
    try:
        with command_line():
            message = " ".join(table_trace(TableConfig(str(path))).notes)
    except InputError as error:
        message = str(error)
    typed = shlex.split(re.search(r"Try (domain.*?)(\.( |$)| for )", message)[1])
    keys = {each.key_or_group[7:]: each.value() for each in OverridesParser.create().parse_overrides(typed)}
    config = OmegaConf.merge(OmegaConf.structured(TableConfig(str(path))), keys)
    return table_trace(OmegaConf.to_object(config))


MANY = {
    "numbered": {"true_label": Y, "predicted_label": PRED, **wide("prob_{}")},
    "named": {"True Label": NAMES[Y], **wide("p {}", NAMES)},
    "suffix": {"y": NAMES[Y], **wide("{}_score", NAMES)},
    "bare names": {"target": NAMES[Y], **wide("{}", NAMES)},
    "called pred": {"label": Y, **wide("pred{}")},
    "from one": {"label": Y + 1, **wide("prob_{}")},
    "names beside numbers": {"y_true": NAMES[Y], **wide("prob_{}")},
    "own prediction": {"prediction": NAMES[PRED], "label": NAMES[Y], **wide("prob_{}")},
    "logits": {"gold": Y, **wide("logit_{}", values=np.log(P + 1e-12) + 3)},
    "lists": {"label": Y, "probs": P.tolist()},
    "printed arrays": {"label": Y, "probs": list(map(str, P))},
    "dicts": {
        "label": NAMES[Y],
        "probs": [dict(zip(NAMES.tolist(), row, strict=True)) for row in P.tolist()],
    },
    "pipeline": {
        "gold": NAMES[Y],
        "output": [
            [{"label": str(NAMES[at]), "score": float(row[at])} for at in np.argsort(-row)] for row in P
        ],
    },
    "confidence": {"y_true": Y, "y_pred": PRED, "y_prob": TOP},
    "label is the prediction": {"gold": Y, "label": PRED, "score": TOP},
}
TWO = {
    "positive": {"y_true": Y2, "y_pred": PRED2, "y_prob": ONE},
    "negative": {"y_true": Y2, "y_pred": PRED2, "y_prob": 1 - ONE},
    "of the prediction": {"y_true": Y2, "y_pred": PRED2, "y_prob": TOP2},
    "words": {"y_true": NAMES[1 - Y2], "y_pred": NAMES[1 - PRED2], "y_prob": ONE},
    "no prediction": {"y_true": Y2 == 1, "y_prob": ONE},
}


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@pytest.mark.parametrize("name", [*MANY, *TWO])
def test_following_the_hint_gives_the_outcome_and_the_largest_probability(tmp_path, name, form):
    frame, path = pd.DataFrame((MANY | TWO)[name]), tmp_path / f"t.{form}"
    path.write_text(
        frame.to_csv(index=False) if form == "csv" else frame.to_json(orient="records", lines=True)
    )
    trace = followed(path)
    np.testing.assert_allclose(trace.frame.confidence, TOP if name in MANY else TOP2, atol=1e-5)
    assert list(trace.frame.success) == list(PRED == Y if name in MANY else PRED2 == Y2)


def test_one_classs_score_is_never_offered_as_the_confidence(refused):
    with refused("no_group", 'Try prediction="y_pred", label="y_true".'):
        read_trace({"y_true": Y, "y_pred": PRED, **wide("prob_{}", values=P / 2)})


def test_a_file_gives_what_from_probabilities_does_and_declares_the_classes():
    trace = read_trace({"label": Y, **wide("p{}", [10, 2, 1], P[:, ::-1])}, probabilities="p*", classes=NAMES)
    expected = Trace.from_probabilities(P, Y, NAMES)
    for name in ("group", "label", "success", "confidence", "margin"):
        assert list(trace.frame[name]) == list(expected.frame[name])
    assert sorted(trace.groups) == list(NAMES)


def test_a_prediction_at_another_threshold_keeps_its_own_probability_and_is_needed_later(refused):
    rows = {"prediction": [0, 1, 1], "label": [0, 1, 0], "p": [0.125, 0.25, 0.75]}
    trace = read_trace(rows, probabilities="p")
    assert list(trace.frame.confidence) == [0.875, 0.25, 0.75] and "not the likeliest" in trace.notes[0]
    assert as_request({"prediction": 1, "p": 0.25}, trace.provenance)["confidence"] == 0.25
    for traffic in ({"p": [0.25]}, np.array([0.25])):
        with refused("no_prediction", "does not follow from the probabilities"):
            as_traffic(traffic, trace.provenance)


@pytest.mark.parametrize(
    ("columns", "keys", "refusal"),
    [
        (
            MANY["from one"],
            {"probabilities": "prob_*"},
            ["not_a_class", "label '3' is not one of the classes"],
        ),
        (MANY["numbered"], {"probabilities": "proba_*"}, ["unknown_name", "prob_0, prob_1"]),
        (MANY["numbered"], {"probabilities": ["prob_0", "prob_1"]}, ["sum_not_one"]),
        (MANY["numbered"], {"classes": [0, 1]}, ["no_probabilities", "describes the probabilities"]),
        (
            MANY["own prediction"],
            {"probabilities": "prob_*", "classes": NAMES[[1, 2, 0]]},
            ["not_likeliest"],
        ),
        (
            TWO["of the prediction"],
            {"probabilities": "y_prob", "prediction": "y_pred"},
            ["not_probabilities", "never below 0.5"],
        ),
        (
            {"p": ["[0.5, 0.5]", "[1]"]},
            {"probabilities": "p"},
            ["lengths_differ", "Row 1: 'p' has 1 numbers"],
        ),
        ({"p": ["[0.5 0.5]", "[0.1 ... 0.2]"]}, {"probabilities": "p"}, ["not_a_list", "Row 1", "in full"]),
        ({"p": [{"a": 1}, {"b": 1}]}, {"probabilities": "p"}, ["classes_differ"]),
        ({"p": ["0.5", "high"]}, {"probabilities": "p"}, ["not_a_number", "Row 1: 'high'"]),
    ],
)
def test_probabilities_that_cannot_be_right_are_refused(columns, keys, refusal, refused):
    with refused(*refusal):
        read_trace(columns, **keys)


NESTED = [
    {
        "model": {"choice": at % 2, "scores": {"0": 0.75 - at % 2 / 2, "1": 0.25 + at % 2 / 2}},
        "votes": {"a.b": 1},
    }
    for at in range(4)
]


@pytest.mark.parametrize("keys", [{"probabilities": "model.scores.*"}, {"probabilities": "model.scores"}])
def test_dotted_paths_reach_into_rows(tmp_path, keys, refused):
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, NESTED)))
    pq.write_table(pa.Table.from_pylist(NESTED), tmp_path / "t.parquet")
    for source in (tmp_path / "t.jsonl", tmp_path / "t.parquet", NESTED):
        trace = read_trace(source, prediction="model.choice", label="votes.a.b", **keys)
        assert (list(trace.frame.success), set(trace.frame.confidence)) == ([0, 1, 0, 1], {0.75})
        assert as_request(NESTED[1], trace.provenance)["confidence"] == 0.75
        assert list(as_traffic(NESTED, trace.provenance).frame.group) == list("0101")
        with refused("unknown_name", "column"):
            read_trace(source, prediction="model.chioce")


@pytest.mark.parametrize("limit", [_limits.MAX_RECORD, 200])
def test_rows_inside_one_object_are_pointed_at_read_and_remembered(tmp_path, monkeypatch, limit, refused):
    monkeypatch.setattr(_limits, "MAX_RECORD", limit)
    rows = [{"group": "a", "success": at > 0, "confidence": at / 8} for at in range(6)]
    run = {
        "id": "r",
        "n": 1.5,
        "config": {"tests": [{"x": 1}] * 9},
        "results": {"results": rows},
        "url": None,
    }
    path = tmp_path / "t.json"
    path.write_text(json.dumps(run))
    trace = followed(path)
    assert list(trace.frame.confidence) == [at / 8 for at in range(6)]
    with refused("no_rows", "no list at", 'rows="results.results"'):
        read_trace(path, rows="results")
    assert len(as_traffic(path, trace.provenance).frame) == 6
    path.write_text(json.dumps(rows[:2]))
    assert len(as_traffic(path, trace.provenance).frame) == 2
    path.write_text(json.dumps(run)[:-5])
    with refused("invalid_json"):
        read_trace(path, rows="results.results")


def test_a_json_object_of_columns_is_a_table(tmp_path):
    (tmp_path / "t.json").write_text(json.dumps({"label": Y.tolist(), "probs": P.tolist()}))
    assert list(followed(tmp_path / "t.json").frame.confidence) == list(TOP)


@pytest.fixture
def joined(tmp_path):
    def joined(predictions, labels, **keys):
        (tmp_path / "p.csv").write_text(predictions)
        (tmp_path / "l.csv").write_text(labels)
        return read_trace(tmp_path / "p.csv", labels_path=tmp_path / "l.csv", **keys)

    return joined


def test_labels_join_by_id_and_the_gaps_are_counted(joined):
    predictions = "key,target,confidence\n1,a,0.5\n2,b,0.6\n3,b,0.7\n"
    labels = "image,target,user,margin\n9,a,u,1\n2.0,a,v,1\n1,a,w,1\n8,a,x,1\n"
    trace = joined(
        predictions, labels, id="key", labels_id="image", prediction="target", label="target", cluster="user"
    )
    np.testing.assert_equal(trace.frame.success.to_numpy(), [1, 0, np.nan])
    assert list(trace.frame.cluster[:2]) == ["w", "v"] and "margin" not in trace.frame
    assert "no label: 1 of 3" in trace.notes[0] and "no prediction were left out: 2 of 4" in trace.notes[1]


@pytest.mark.parametrize(
    ("predictions", "labels", "refusal"),
    [
        ("id,prediction\n1,a\n", "id,label\n1,a\n1,b\n", ["label_id", "row 3", "'1' comes twice"]),
        ("id,prediction\n1,a\n", "id,label\n001,a\n", ["no_shared_id"]),
        ("id,prediction\n1,a\n", "id,species\n1,a\n", ["no_label", 'label="species"']),
        ("id,prediction\n1,a\n", "image,label\n2,a\n", ["unjoined", "labels_id"]),
        ("file,prediction\nx,a\n", "file,label\ny,a\n", ["unjoined", 'id="file"']),
        ("prediction\na\n", "label\na\nb\n", ["unjoined", "2 rows of", "the 1 predictions"]),
        ("id,y_pred\n1,a\n", "id,label\n1,a\n", ["no_prediction", 'prediction="y_pred"']),
    ],
)
def test_files_that_do_not_join_are_refused(joined, predictions, labels, refusal, refused):
    with refused(*refusal):
        joined(predictions, labels)


@pytest.mark.parametrize("text", ["1,1,0.5\n0,1,0.25\n", "1 1 0.5\n0 1 0.25\n", "1;1;0,5\r\n0;1;0,25"])
def test_a_file_with_no_header_keeps_its_first_row(tmp_path, text, refused):
    (tmp_path / "t").write_text(text)
    numbered = {"header": False, "label": "column_1", "prediction": "column_2", "confidence": "column_3"}
    for keys in ({"header": ["label", "prediction", "confidence"]}, numbered):
        frame = read_trace(tmp_path / "t", **keys).frame
        assert frame[["success", "confidence"]].to_dict("index") == {
            1: {"success": 1, "confidence": 0.5},
            2: {"success": 0, "confidence": 0.25},
        }
    with refused("no_header", "header=False"):
        read_trace(tmp_path / "t")
    with refused("ragged", "header"):
        read_trace(tmp_path / "t", header=["label", "prediction"])


def test_numpy_arrays_are_read(tmp_path):
    np.save(tmp_path / "p.npy", np.asfortranarray(P.astype(">f8")))
    np.save(tmp_path / "y.npy", Y)
    np.savez_compressed(tmp_path / "both.npz", probs=P, labels=NAMES[Y], classes=NAMES, config={"a": 1})
    np.save(tmp_path / "records.npy", np.rec.fromarrays([PRED, Y, TOP], names="prediction,label,confidence"))
    apart = read_trace(tmp_path / "p.npy", labels_path=tmp_path / "y.npy")
    both = followed(tmp_path / "both.npz")
    for trace in (apart, both, read_trace(tmp_path / "records.npy")):
        assert (list(trace.frame.success), list(trace.frame.confidence)) == (list(PRED == Y), list(TOP))
    assert "'classes', 'config'" in both.notes[0]
    assert list(as_traffic(tmp_path / "p.npy", both.provenance).frame.group) == list(NAMES[PRED])


class Loud:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


def test_pickled_and_short_arrays_are_refused(tmp_path, refused):
    np.save(tmp_path / "t.npy", np.array([Loud()]))
    with refused("pickled"):
        read_trace(tmp_path / "t.npy")
    np.save(tmp_path / "t.npy", P)
    (tmp_path / "t.npy").write_bytes((tmp_path / "t.npy").read_bytes()[:-8])
    with refused("damaged_numpy"):
        read_trace(tmp_path / "t.npy")
    np.savez(tmp_path / "t.npz", probs=P, label=Y[:50])
    with refused("array_shape", "'label'", "(50,)"):
        read_trace(tmp_path / "t.npz", probabilities="probs")


def test_an_evaluations_score_is_not_offered_as_a_signal():
    def notes(score):
        return " ".join(read_trace({"group": ["a"] * 60, "success": Y2, "score": score}).notes)

    assert 'confidence="score"' in notes(ONE) and not notes(Y2 * 0.75 + ONE / 8)


def test_names_with_spaces_are_suggested_too(refused):
    names = pd.Categorical(np.array(["lost card", "top up"])[Y2])
    with refused("no_group", 'Try prediction="pred", label="gold"'):
        read_trace({"gold": names, "pred": names})


def test_a_group_beside_the_labels_is_used_only_when_it_is_named(joined, refused):
    predictions, labels = "id,prediction\n1,a\n", "id,label,group,site\n1,b,b,x\n"
    assert list(joined(predictions, labels).frame.group) == ["a"]
    assert list(joined("id,prediction,group\n1,a,g\n", labels, group="site").frame.group) == ["x"]
    with refused("unknown_name", "Did you mean site"):
        joined(predictions, labels, group="sit")


def test_a_later_label_beside_a_prediction_is_never_the_group():
    made_from = read_trace({"label": ["a"], "gold": ["a"]}, prediction="label", label="gold").provenance
    for row in ({"label": "a"}, {"prediction": "a", "label": "b"}):
        assert [*as_traffic([row], made_from).frame.group, as_request(row, made_from)["group"]] == ["a", "a"]


@pytest.mark.filterwarnings("error")
def test_a_file_of_many_classes_that_are_mostly_zero_is_read_without_warnings(tmp_path):
    matrix = np.hstack([P, np.zeros((len(P), 120))])
    pd.DataFrame({"label": Y, **wide("prob_{}", range(123), matrix)}).to_csv(tmp_path / "t.csv", index=False)
    assert list(followed(tmp_path / "t.csv").frame.confidence) == list(TOP)
