import json

import numpy as np
import pandas as pd
import pytest

import harness
from harness_plugins.classifier import classifier_signals

torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")

LABELS = np.array(["spam", "ham", "eggs"])


@pytest.fixture(scope="module")
def tagger(save_model):
    return save_model(problem_type="multi_label_classification")


def sigmoids(model, texts):
    pipe = transformers.pipeline("text-classification", model, top_k=None, function_to_apply="sigmoid")
    return pd.DataFrame([{x["label"]: x["score"] for x in row} for row in pipe(list(texts))])[
        LABELS
    ].to_numpy()


FORMS = {
    "names": lambda truth: {"label": [json.dumps(LABELS[row].tolist()) for row in truth]},
    "marks": lambda truth: {"label": [json.dumps(row) for row in truth.astype(int).tolist()]},
    "columns": lambda truth: dict(zip(LABELS[::-1], truth.T[::-1].astype(int), strict=True)),
}


@pytest.mark.parametrize("form", [*FORMS, "dataset"])
def test_each_label_is_an_output_with_its_own_sigmoid(rows, trace_of, tagger, tmp_path, form):
    truth = np.random.default_rng(0).random((40, 3)) < 0.4
    if form == "dataset":
        datasets = pytest.importorskip("datasets")
        # In another order than the model's, so that matching by position would show.
        kinds = {
            "text": datasets.Value("string"),
            "label": [datasets.ClassLabel(names=[*map(str, LABELS[::-1])])],
        }
        cells = {
            "text": rows["text"].tolist(),
            "label": [np.flatnonzero(row[::-1]).tolist() for row in truth],
        }
        datasets.Dataset.from_dict(cells, datasets.Features(kinds)).save_to_disk(data := tmp_path / "set")
    else:
        data = rows[["text"]].assign(**FORMS[form](truth))
    frame, chance = (
        trace_of(data, model=tagger, multi_label=True).frame,
        sigmoids(tagger, rows["text"]).ravel(),
    )
    np.testing.assert_allclose(frame["confidence"], np.maximum(chance, 1 - chance), atol=1e-5)
    assert frame["success"].tolist() == ((chance >= 0.5) == truth.ravel()).tolist()
    assert frame["text"].tolist() == rows["text"].repeat(3).tolist() and frame["cluster"].nunique() == 40


def test_a_head_that_does_not_say_what_it_is_gets_no_softmax_and_serves_live(rows, trace_of, model, refused):
    tagged = rows.assign(**FORMS["names"](sigmoids(model, rows["text"]) >= 0.5))
    with refused("several_labels"):
        trace_of(tagged)
    trace = trace_of(tagged, multi_label=True)
    certificate = harness.certify(trace, tau=0.6)
    live = classifier_signals(model, rows["text"], multi_label=True)
    np.testing.assert_allclose(live["confidence"], trace.frame["confidence"], atol=1e-6)
    served = certificate.serve(trace_of(rows[["text"]], multi_label=True))
    assert (
        trace.frame["success"].all() and served.any() and certificate.serve(live).tolist() == served.tolist()
    )


def test_a_head_with_one_class_an_item_is_not_multi_label(rows, trace_of, save_model, refused):
    with refused("not_multi_label"):
        trace_of(rows, model=save_model(problem_type="single_label_classification"), multi_label=True)


def test_a_frame_keeps_the_heads_classes(rows, trace_of, model):
    trace = trace_of(rows)
    one = trace.frame["group"] == trace.frame["group"].iloc[0]
    live = classifier_signals(model, rows["text"]).assign(success=trace.frame["success"].to_numpy())
    for frame in (trace.frame[one], live[one.to_numpy()]):
        assert len(harness.certify(frame, tau=0.6, units="groups").table()) == 3
