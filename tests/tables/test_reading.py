"""One recipe: a file, a frame and a request of the same rows agree, and no row is read by its neighbours."""

import json
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import Campaign, Trace, cascade, certify, read_trace, verify
from harness.plugin import TableSpec, read_table
from harness.tables._reading import Reading
from harness.tables._sources import as_table, as_traffic
from harness.trace._probabilities import SIGNALS, Recipe, signals_of
from harness.trace._values import number, numbers, text

CLASSES = ["ant", "bee", "cow"]
WRITE = {
    "csv": lambda rows, path: pd.DataFrame(rows).map(as_json).to_csv(path, index=False),
    "jsonl": lambda rows, path: path.write_text("\n".join(map(json.dumps, rows))),
    "parquet": lambda rows, path: pd.DataFrame(rows).to_parquet(path),
}
# How a row shows the prediction, the confidence and the outcome, with the keys that say so.
PREDICTIONS = [
    (lambda name: {"prediction": name}, {}),
    (lambda name: {"Prediction": name}, {}),
    (lambda name: {"y_pred": name}, {"prediction": "y_pred"}),
    (lambda name: {"y_pred": name, "prediction": "no"}, {"prediction": "Y Pred"}),
    (lambda name: {"out": [{"name": name}]}, {"prediction": "out.0.name"}),
]
CONFIDENCES = [
    (lambda p: {"confidence": max(p)}, {}),
    (lambda p: {"Confidence": max(p), "Margin": p[0]}, {}),
    (lambda p: {"p": max(p), "confidence": 0.125}, {"confidence": "p"}),
    (lambda p: {"confidence": f"{100 * max(p)}%"}, {}),
    (lambda p: {"confidence": "HIGH" if max(p) > 0.6 else "low"}, {}),
    (lambda p: {"meta": {"p": max(p)}}, {"confidence": "meta.p"}),
    (lambda p: {f"p_{name}": each for name, each in zip(CLASSES, p, strict=True)}, {"probabilities": "p_*"}),
    (lambda p: {"ps": p, "margin": 7}, {"probabilities": "ps", "classes": CLASSES}),
    (lambda p: {"ps": dict(zip(CLASSES, p, strict=True))}, {"probabilities": "ps"}),
]
OUTCOMES = [
    (lambda name, truth: {"success": int(name == truth)}, {}),
    (lambda name, truth: {"label": truth}, {}),
    (lambda name, truth: {"gold": [truth, "elk"]}, {"label": "gold"}),
    (lambda name, truth: {"ok": int(name == truth), "success": 1}, {"success": "ok"}),
    (lambda name, truth: {"gold": truth, "success": 1}, {"label": "gold"}),
]
GROUPS = [
    (lambda site: {}, {}),
    (lambda site: {"group": site}, {}),
    (lambda site: {"site": site, "group": "no"}, {"group": "site"}),
    (lambda site: {"group": site}, {"group": ""}),
]
ROWS = st.lists(
    st.tuples(
        st.sampled_from([[0.75, 0.25, 0.0], [0.25, 0.5, 0.25], [0.0625, 0.0625, 0.875]]),
        st.sampled_from(CLASSES),
        st.sampled_from(["north", "south"]),
    ),
    min_size=2,
    max_size=4,
)


def as_json(cell):
    return json.dumps(cell) if isinstance(cell, dict | list) else cell


def outputs(frame):
    signals = [numbers(frame[name]).tolist() for name in SIGNALS if name in frame]
    return list(zip(map(text, frame["group"]), *signals, strict=True))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reading")


@settings(max_examples=70)
@given(ROWS, *map(st.sampled_from, (PREDICTIONS, CONFIDENCES, OUTCOMES, GROUPS, list(WRITE))))
def test_every_door_gives_the_same_rows(folder, drawn, prediction, confidence, outcome, group, form):
    rows, right = [], []
    for p, truth, site in drawn:
        name = CLASSES[np.argmax(p)]
        rows.append(prediction[0](name) | confidence[0](p) | outcome[0](name, truth) | group[0](site))
        right.append(int(name == truth))
    keys = prediction[1] | confidence[1] | outcome[1] | group[1]
    WRITE[form](rows, path := folder / "rows")
    first, frame = read_trace(path, **keys), pd.DataFrame(rows)
    reading = Reading.of(json.loads(json.dumps(first.provenance)))
    assert Reading.of(reading.provenance()) == reading == Reading.of(read_trace(frame, **keys).provenance)
    labelled = [first, read_trace(frame, **keys), *([] if keys else [as_table(frame)])]
    later = [as_traffic(data, reading) for data in (path, frame, rows, first, first.frame)]
    for trace in labelled + later:
        assert outputs(trace.frame) == outputs(first.frame) and list(trace.frame.success) == right
    assert all(trace.groups == first.groups for trace in labelled)
    for row, expected in zip(rows, outputs(first.frame), strict=True):
        assert outputs(as_traffic([row], reading).frame) == [expected]
        request = reading.request(row)
        if reading.scale == "percent":
            request["confidence"] /= 100
        assert (request["group"], *(number(request[name]) for name in SIGNALS if name in request)) == expected


@pytest.mark.parametrize("logits", [False, True])
@pytest.mark.parametrize("width", [1, 2, 7, 150])
def test_one_requests_signals_are_a_batchs_to_the_last_bit(width, logits):
    rng = np.random.default_rng(width)
    matrix = rng.normal(0, 5, (40, width)) if logits else rng.dirichlet([0.1] * max(2, width), 40)[:, :width]
    matrix[::4], matrix[1, 0] = matrix[::4].round(4), np.nan
    classes = [f"c{at}" for at in range(max(2, width))]
    reading = Reading(probabilities=Recipe([], classes, logits))
    likeliest, signals = signals_of(matrix, logits, gaps=True)
    for at, row in enumerate(matrix):
        named = dict(zip(classes, row.tolist(), strict=False))
        for request in (row, row.tolist(), *([named, {"probabilities": named}] if width > 1 else [row[0]])):
            made = reading.request(request)
            assert made["group"] == (classes[likeliest[at]] if at != 1 else None)
            np.testing.assert_equal([made[name] for name in SIGNALS], [signals[name][at] for name in SIGNALS])
    assert pickle.dumps(reading)


def test_a_released_certificate_that_recorded_nothing_displaced_reads_a_file_by_its_headers(tmp_path):
    (path := tmp_path / "t.csv").write_text("group,confidence,calibrated\na,0.9,0.5\n")
    stored = {"columns": {"confidence": "calibrated"}}
    assert list(as_traffic(path, stored).frame.confidence) == [0.5]
    for data in (path, pd.read_csv(path)):
        assert list(as_traffic(data, stored | {"displaced": []}).frame.confidence) == [0.9]


@pytest.mark.parametrize(
    ("column", "cells", "kind", "key", "values"),
    [
        (
            "confidence",
            ["60"] * 10 + ["0.99"],
            "confidence_scale",
            {"confidence_scale": "percent"},
            [0.6, 0.0099],
        ),
        ("confidence", ["60%", "0.99"], "confidence_scale", {"confidence_scale": "as_is"}, [0.6, 0.99]),
        ("entropy", ["0,5", "1.234"], "decimal_mark", {"decimal": "comma"}, [0.5, 1234]),
    ],
)
def test_a_later_number_that_its_neighbours_would_change_is_refused(
    tmp_path, refused, column, cells, kind, key, values
):
    (path := tmp_path / "t.csv").write_text(f"group;{column}\n" + "".join(f"a;{cell}\n" for cell in cells))
    with refused(kind):
        as_traffic(path, Reading())
    assert list(as_traffic(read_trace(path, **key), Reading()).frame[column])[-2:] == values


def test_words_are_ranks_only_for_a_certificate_that_was_made_from_words(refused):
    rows = {"group": ["a"] * 3, "confidence": ["Very_High", "low", "unsure"]}
    trace = read_trace(rows)
    assert list(trace.frame.confidence) == [0.9, 0.3, "unsure"]
    assert np.isnan(numbers(as_traffic(rows, Reading()).frame.confidence)).all()
    assert np.isnan(Reading().request({"group": "a", "confidence": "high"})["confidence"])
    with refused("confidence_scale"):
        as_traffic(trace, Reading())


@pytest.mark.parametrize("form", WRITE)
def test_raw_columns_keep_their_headers_and_their_text(tmp_path, form):
    rows = [{"Prediction": "007", "confidence": "95", "label": [{"z": 1, "a": 0.5}], "margin": 0.25}]
    WRITE[form](rows, path := tmp_path / "t")
    typed = {"Prediction": "007", "confidence": "95", "label": '[{"z": 1, "a": 0.5}]'}
    assert read_table(path, TableSpec(raw=True)).to_dict("records") == [typed | {"margin": "0.25"}]
    assert read_table(path, TableSpec(raw=list(typed))).to_dict("records") == [typed | {"margin": 0.25}]


def test_no_route_from_probabilities_loses_the_classes(tmp_path):
    wide = {"label": ["ant", "bee"], "P_ANT": [0.75, 0.25], "P_BEE": [0.25, 0.75], "P_COW": [0, 0]}
    for more, keys in (
        ({"prediction": ["ant", "bee"]}, {}),
        ({"pred": ["ant", "bee"]}, {"prediction": "pred", "group": "pred"}),
    ):
        trace = read_trace(wide | more, probabilities="P_*", **keys)
        assert list(trace.groups) == CLASSES and list(trace.frame.success) == [1, 1]
    trace = Trace.from_probabilities([[0.75, 0.25, 0]], classes=CLASSES)
    trace.save(path := tmp_path / "t.parquet")
    for again in (as_table(trace), as_table(path), read_trace(path, confidence="margin")):
        assert list(again.groups) == CLASSES
    assert read_trace(wide | {"group": ["x", "y"]}, probabilities="P_*").groups is None


def test_a_request_is_never_changed_and_its_label_cannot_have_it_refused(refused):
    request = {"Label": "a", "label": "b", "pred": "a", "confidence": "50%"}
    assert Reading({"prediction": "pred"}).request(request)["group"] == "a" and len(request) == 4
    with refused("no_probabilities", "do not have them all"):
        Reading(probabilities=Recipe([], CLASSES)).request({"ant": 1.0})


@pytest.mark.parametrize("columns", [{"label": "gold"}, {"success": "ok"}])
def test_the_outcome_that_the_user_chose_outranks_a_later_column_called_success(tmp_path, columns):
    rows = pd.DataFrame({"group": ["a"], "prediction": "x", "gold": "y", "ok": 0, "success": 1})
    rows.to_csv(tmp_path / "t.csv", index=False)
    for stored in ({"columns": columns}, {"columns": columns, "displaced": []}):
        for data in (rows, tmp_path / "t.csv"):
            assert list(as_traffic(data, stored).frame.success) == [0]


@pytest.fixture(scope="module")
def nested(make_frame):
    rows = make_frame(500, groups=2).to_dict("records")
    return [{"model": {"top": {"margin": row.pop("confidence")}, "name": "m"}, **row} for row in rows]


def thresholds(certificate):
    return [(unit.threshold, unit.served, unit.errors) for unit in certificate.units]


@pytest.mark.parametrize("form", WRITE)
def test_a_nested_signal_is_the_same_through_every_door(nested, tmp_path, form):
    WRITE[form](nested, path := tmp_path / "rows")
    flat, asked = pd.json_normalize(nested), {"tau": 0.92, "units": 1, "signals": ["model.top.margin"]}
    certificate = certify(flat, **asked)
    served = certificate.serve(flat).tolist()
    assert any(served) and not all(served)
    for rows in (path, pd.DataFrame(nested), nested):
        assert thresholds(certify(rows, **asked)) == thresholds(certificate)
        assert certificate.serve(rows).tolist() == served and verify(certificate, rows).recounted
    exported = runpy.run_path(certificate.export(tmp_path / "gate.py"))["decide"]
    assert (
        [certificate.decide(row).serve for row in nested]
        == served
        == [exported(row)["serve"] for row in nested]
    )
    lacking = {"group": "g0", "model": {"name": "m"}}
    assert certificate.decide(lacking).reason == certificate.explain([lacking]).reason[0] == "unusable_signal"


def test_campaigns_and_cascades_read_a_nested_signal_too(nested):
    flat, signals = pd.json_normalize(nested), ["model.top.margin"]
    asked = [Campaign(rows, budget=100, signals=signals).ask()["id"].tolist() for rows in (nested, flat)]
    chains = [cascade({"m": rows}, tau=0.92, signals=signals) for rows in (nested, flat)]
    assert asked[0] == asked[1] and thresholds(chains[0].certificate) == thresholds(chains[1].certificate)
    assert chains[0].explain({"m": nested}).equals(chains[1].explain({"m": flat}))


def test_percentages_agree_once_the_scale_is_said_and_always_under_one_certificate(make_frame, tmp_path):
    frame = make_frame(600, groups=2)
    frame["confidence"] = (100 * frame["confidence"]).round(1)
    frame.to_csv(path := tmp_path / "rows.csv", index=False)
    for scale in ("percent", "as_is"):
        one, other = (
            certify(read_trace(x, confidence_scale=scale), tau=0.88, units=1) for x in (path, frame)
        )
        assert thresholds(one) == thresholds(other)
    for certificate in (certify(rows, tau=0.88, units=1) for rows in (path, frame)):
        served = certificate.serve(frame)
        assert served.any() and not served.all() and (certificate.serve(path) == served).all()
        assert verify(certificate, path) and verify(certificate, frame)


def test_a_record_of_one_number_is_not_taken_for_class_probabilities(refused):
    rows = [{"success": 1, "group": "a", "model": {"spam": value}} for value in (0.25, 0.75)]
    assert "confidence" not in read_trace(rows).frame
    with refused("one_class", "'spam'", 'classes=["OTHER", "spam"]'):
        read_trace(rows, probabilities="model")
    trace = read_trace(rows, probabilities="model", classes=["ham", "spam"])
    assert list(trace.frame.prediction) == ["ham", "spam"]
