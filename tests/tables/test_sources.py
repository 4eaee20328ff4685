"""Every way in gives the same trace, and later rows are read as the certificate's were."""

import inspect
import json
from dataclasses import fields

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from harness import Trace, certify, read_trace
from harness._keys import command_line
from harness.plugin import TableConfig, table_trace
from harness.tables._reading import Reading
from harness.tables._sources import as_table, as_traffic, remembered

COLUMNS = {"prediction": ["a", "b", "a"], "label": ["a", "a", None], "confidence": [0.9, 0.6, 0.7]}
SERVED = ["group", "confidence", "margin", "entropy"]


def as_request(request, provenance):
    return Reading.of(provenance).request(request)


def kept(trace):
    return json.loads(json.dumps(trace.provenance))


def rows(trace, names):
    return trace.frame[names].astype(object).to_numpy().tolist()


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return file


def test_read_trace_has_every_key_with_its_default():
    arguments = {name: each.default for name, each in inspect.signature(read_trace).parameters.items()}
    assert arguments | {"path": None} == {key.name: key.default for key in fields(TableConfig)}


def test_python_is_spoken_to_in_arguments_and_the_command_line_in_keys(file, refused):
    path = file("y_true,y_pred\na,b\n")
    with refused("no_group", 'prediction="y_pred"'):
        read_trace(path)
    with refused("no_group", 'harness.read_trace(..., prediction="y_pred", label="y_true")'):
        certify(path, tau=0.9)
    with command_line(), refused("no_group", "domain.prediction=y_pred"):
        table_trace(TableConfig(str(path)))
    assert 'confidence_scale="as_is"' in read_trace(file("group,confidence\na,95\n")).notes[0]


def polars(lazy):
    frame = pytest.importorskip("polars").DataFrame(COLUMNS)
    return frame.lazy() if lazy else frame


def dataset():
    datasets = pytest.importorskip("datasets")
    names = datasets.ClassLabel(names=["a", "b"])
    features = datasets.Features(prediction=names, label=names, confidence=datasets.Value("float64"))
    columns = {"prediction": [0, 1, 0], "label": [-1, 0, 0], "confidence": [0.7, 0.6, 0.9]}
    return datasets.Dataset.from_dict(columns, features).select([2, 1, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: COLUMNS,
        lambda: pd.DataFrame(COLUMNS),
        lambda: pd.DataFrame(COLUMNS).rename(columns=str.title),
        lambda: pd.DataFrame(COLUMNS).to_dict("records"),
        lambda: Trace(pd.DataFrame(COLUMNS)),
        lambda: pa.table(COLUMNS),
        lambda: pa.record_batch(COLUMNS),
        lambda: pa.table(COLUMNS).to_reader(),
        lambda: polars(lazy=False),
        lambda: polars(lazy=True),
        dataset,
    ],
)
def test_every_kind_of_table_gives_the_same_rows(make):
    for trace in (as_table(make()), as_traffic(make(), {})):
        assert rows(trace, ["group", "confidence"]) == [["a", 0.9], ["b", 0.6], ["a", 0.7]]
        np.testing.assert_equal(trace.frame.success.to_numpy(), [1, 0, np.nan])


def test_a_frame_is_neither_copied_nor_changed():
    ready = pd.DataFrame({"group": ["a"], "success": [1], "confidence": [95.0]})
    for trace in (as_table(ready), as_traffic(ready, {"confidence_scale": "percent"})):
        assert trace.frame.equals(ready)
        assert np.shares_memory(trace.frame.confidence.to_numpy(), ready.confidence.to_numpy())
    raw = pd.DataFrame(COLUMNS)
    assert np.shares_memory(as_table(raw).frame.confidence.to_numpy(), raw.confidence.to_numpy())
    assert list(raw) == list(COLUMNS)


@pytest.mark.parametrize("data", [np.ones((2, 2)), 7, {"group": ["a"], "success": [1, 0]}])
def test_what_is_no_table_is_refused(data, refused):
    with refused("dict_not_a_table" if isinstance(data, dict) else "not_a_table"):
        as_table(data)


def test_a_table_with_no_group_is_one_group_and_so_is_only_its_own_traffic(file, refused):
    path = file("intent,success,confidence\nx,1,0.9\ny,0,0.5\nx,1,0.8\n")
    for data in (path, pd.read_csv(path)):
        trace = as_table(data)
        assert set(trace.frame.group) == {"all"} and 'group="intent"' in trace.notes[0]
        assert set(as_traffic(data, kept(trace)).frame.group) == {"all"}
        assert as_request({"confidence": 0.5}, kept(trace))["group"] == "all"
        for other in (data, trace):
            with refused("no_group", "group"):
                as_traffic(other, {})


def test_a_released_certificates_columns_are_used_where_the_rows_have_them(file):
    columns = {"prediction": "y_pred", "label": "y_true", "confidence": "p", "id": "key"}
    made_from = {"file": "old.csv", "columns": columns, "confidence_scale": "auto"}
    for text in ("y_pred,p\na,0.5\n", "Y Pred,P\na,0.5\n", "group,confidence\na,0.5\n"):
        frame = pd.read_csv(file(text))
        for data in (file(text), frame):
            assert rows(as_traffic(data, made_from), ["group", "confidence"]) == [["a", 0.5]]
        request = as_request(frame.iloc[0].to_dict(), made_from)
        assert (request["group"], request["confidence"]) == ("a", 0.5)
    assert list(as_traffic(file("y_pred,y_true,p\na,b,0.5\n"), made_from).frame.success) == [0]
    shaped = pd.DataFrame({"group": ["a"], "confidence": [0.5], "p": [50]})
    assert as_traffic(shaped, made_from).frame.equals(shaped)
    config = remembered(
        TableConfig(str(file("y_pred,p,q,ok\na,0.5,0.25,1\n")), confidence="q", success="ok"), made_from
    )
    assert rows(table_trace(config), ["group", "confidence", "success"]) == [["a", 0.25, 1]]


def test_a_displaced_column_is_displaced_again_and_only_once():
    raw = pd.DataFrame(
        {"group": ["x"], "tool": ["a"], "confidence": [0.1], "calibrated": [0.8], "success": [1]}
    )
    trace = read_trace(raw, group="tool", confidence="calibrated")
    for data in (raw, trace, trace.frame, trace.frame[["group", "confidence"]]):
        assert rows(as_traffic(data, kept(trace)), ["group", "confidence"]) == [["a", 0.8]]
    request = as_request(raw.iloc[0].to_dict(), kept(trace))
    assert (request["group"], request["confidence"]) == ("a", 0.8)


@pytest.mark.parametrize(
    ("made", "cells", "values", "scale"),
    [
        ("auto", "95 80", [0.95, 0.8], "percent"),
        ("auto", "95% 1%", [0.95, 0.01], "percent"),
        ("auto", "0.5 1", [0.5, 1], "auto"),
        ("percent", "0.5 2", [0.5, 2], "auto"),
        ("percent", "0.5% 2", [0.005, 0.02], "percent"),
        ("percent", "0.5 1", [0.5, 1], "auto"),
        ("as_is", "95 80", [95, 80], "as_is"),
    ],
)
def test_the_scale_of_a_traffic_file_follows_the_certificates(file, made, cells, values, scale):
    path = file("group,confidence\n" + "".join(f"a,{cell}\n" for cell in cells.split()))
    trace = as_traffic(path, {"columns": {}, "confidence_scale": made})
    assert (list(trace.frame.confidence), trace.provenance["confidence_scale"]) == (values, scale)


@pytest.mark.parametrize("logits", [False, True])
def test_probabilities_give_the_same_signals_through_every_door(tmp_path, logits, refused):
    matrix = np.random.default_rng(0).dirichlet(np.ones(12), 30)
    matrix = np.log(matrix) if logits else matrix
    classes = [str(at + 1) for at in range(12)]
    expected = Trace.from_probabilities(matrix, classes=classes, logits=logits)
    wide = pd.DataFrame(matrix, columns=[f"p_{name}" for name in classes])
    lists = pd.DataFrame({"scores": matrix.tolist()})
    for frame, keys in (
        (wide, {"probabilities": "p_*"}),
        (lists, {"probabilities": "scores", "classes": classes}),
    ):
        made_from = kept(read_trace(frame, logits=logits, **keys))
        frame = frame[sorted(frame)]
        frame.to_csv(tmp_path / "t.csv", index=False)
        frame.to_parquet(tmp_path / "t.parquet")
        unnamed = Trace.from_probabilities(matrix, logits=logits)
        for data in (frame, tmp_path / "t.csv", tmp_path / "t.parquet", matrix, unnamed, expected.frame):
            assert rows(as_traffic(data, made_from), SERVED) == rows(expected, SERVED)
        for requests in (frame.to_dict("records"), matrix):
            decided = [as_request(request, made_from) for request in requests]
            assert [[each[name] for name in SERVED] for each in decided] == rows(expected, SERVED)
    for data in (
        matrix,
        matrix.tolist(),
        pd.DataFrame(matrix, columns=classes).iloc[:, ::-1],
        pd.DataFrame(matrix),
    ):
        assert rows(as_traffic(data, kept(expected)), SERVED) == rows(expected, SERVED)
    with refused("other_classes", "made for 12 classes"):
        as_traffic(matrix[:, :5], kept(expected))


def test_traffic_that_lacks_a_probability_gets_no_signal():
    made_from = kept(Trace.from_probabilities([[0.2, 0.8]]))
    frame = as_traffic([[np.nan, 0.8], [0.3, 0.7]], made_from).frame
    assert frame.isna().all(axis=1).tolist() == [True, False]
    assert as_request({"probabilities": None}, made_from)["group"] is None


def test_a_request_with_nothing_to_map_is_passed_on():
    request = {"group": "a", "confidence": 0.5}
    assert as_request(request, {}) is request
    assert as_request(request, {"columns": {"confidence": "p"}}) is request
