from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from harness.testing import check_domain
from harness_plugins.intent import harness_domains
from harness_plugins.intent._classifier import Classifier
from harness_plugins.intent._config import IntentConfig

DOMAINS = {domain.name: domain for domain in harness_domains()}
INTENTS = ["music_play", "alarm_set", "alarm_query"]
QUICK = {"epochs": 1, "dropout_passes": 2, "batch_size": 4}


def trace_of(name, **settings):
    return DOMAINS[name].make_trace(IntentConfig(**settings))


@pytest.fixture(scope="module")
def encoder(tiny_model):
    return tiny_model()


@pytest.fixture(scope="module")
def classifier(tiny_model):
    return tiny_model(labels=INTENTS)


@pytest.mark.parametrize("name", DOMAINS)
def test_fine_tuning_learns_and_the_trace_conforms(name, rows, write, encoder):
    config = IntentConfig(
        write(name, rows), encoder, epochs=6, learning_rate=0.01, train_batch_size=8, dropout_passes=2
    )
    trace = check_domain(DOMAINS[name], config)
    frame = trace.frame
    assert frame["success"].mean() > 0.65  # Telling only two of the intents apart gives under 0.6.
    assert list(trace.signals) == [
        "confidence",
        "margin",
        "entropy",
        "disagreement",
        "aux_agreement",
        "aux_confidence",
    ]
    assert frame["aux_agreement"].mean() > 0.5
    assert (frame["role"] == "shifted").sum() == (36 if name == "clinc150" else 30)
    if name == "hwu64":
        assert trace.parents == {"alarm_query": "alarm", "alarm_set": "alarm", "music_play": "music"}
    if name == "clinc150":
        assert frame["out_of_scope"][frame["role"] != "shifted"].mean() == 1 / 16


def test_a_ready_made_classifier_predicts_what_the_pipeline_does_on_test_rows_only(rows, write, classifier):
    from transformers import pipeline

    frame = trace_of("banking77", path=write("banking77", rows), model=classifier, batch_size=4).frame
    test = rows[(rows["split"] == "test") & (rows["intent"] != "oos")]
    expected = pd.DataFrame(pipeline("text-classification", classifier, device="cpu")(test["text"].tolist()))
    assert frame["group"].tolist() == expected["label"].tolist() and frame["group"].nunique() > 1
    assert frame["success"].tolist() == (expected["label"] == test["intent"].to_numpy()).tolist()
    np.testing.assert_allclose(frame["confidence"], expected["score"], atol=1e-5)
    assert set(frame["role"]) == {""} and frame["disagreement"].max() > 0


def test_a_ready_made_auxiliary_also_keeps_training_rows_out(rows, write, encoder, classifier):
    frame = trace_of("hwu64", path=write("hwu64", rows), model=encoder, aux_model=classifier, **QUICK).frame
    assert frame["id"].astype(int).tolist() == list(range(150, 210))


def test_an_auxiliarys_classes_are_matched_by_name(rows, write, classifier):
    settings = {"path": write("hwu64", rows), "model": classifier, "dropout_passes": 0}
    frame = trace_of("hwu64", **settings).frame
    keyed = rows["text"][(rows["split"] != "train") & (rows["intent"] != "oos")].str[3].astype(int)
    right = frame["group"] == np.array(sorted(INTENTS))[keyed]
    assert (frame["aux_agreement"] == right).mean() > 0.6
    twin = trace_of("hwu64", **settings, aux_model=classifier).frame
    np.testing.assert_allclose(twin["aux_confidence"], twin["confidence"])


def test_the_labels_of_traced_rows_change_success_and_nothing_else(
    rows, write, encoder, tmp_path, monkeypatch
):
    rows = rows[rows["intent"] != "oos"].reset_index(drop=True)
    before = trace_of("hwu64", path=write("hwu64", rows), model=encoder, **QUICK).frame
    rows.loc[before["id"].astype(int), "intent"] = before["group"].to_numpy()
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    after = trace_of("hwu64", path=write("hwu64", rows), model=encoder, **QUICK).frame
    assert after["success"].all() and not before["success"].all()
    assert after.drop(columns="success").equals(before.drop(columns="success"))


def test_shards_merge_into_the_rows_of_one_run(rows, write, classifier, tmp_path, monkeypatch):
    settings = {"path": write("clinc150", rows), "model": classifier, "batch_size": 2, "dropout_passes": 2}
    whole = trace_of("clinc150", **settings).frame
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    first, last = (trace_of("clinc150", **settings, shard=shard, shards=2) for shard in (1, 0))
    assert first.provenance["partial"]
    assert first.frame.equals(whole[whole["id"].isin(first.frame["id"])].reset_index(drop=True))
    assert last.frame.equals(whole) and whole["disagreement"].any()


def test_the_model_runs_again_only_when_data_model_or_settings_change(
    rows, write, encoder, tiny_model, monkeypatch
):
    settings = {"path": write("banking77", rows), "model": encoder, "aux_model": None, **QUICK}
    first = trace_of("banking77", **settings)
    monkeypatch.setattr(Classifier, "_load", lambda self: pytest.fail("loaded"))
    assert trace_of("banking77", **settings).frame.equals(first.frame)
    changes = {
        "model": tiny_model(seed=1),
        "epochs": 2,
        "learning_rate": 0.1,
        "train_batch_size": 5,
        "seed": 1,
    }
    changes |= {
        "max_length": 5,
        "dropout_passes": 1,
        "precision": "bf16",
        "eval_share": 0.5,
        "aux_model": "tfidf",
    }
    for key, value in changes.items():
        with pytest.raises(pytest.fail.Exception, match="loaded"):
            trace_of("banking77", **settings | {key: value})
    write("banking77", rows.assign(text=rows["text"].where(rows["split"] != "test", "w1")))
    with pytest.raises(pytest.fail.Exception, match="loaded"):
        trace_of("banking77", **settings)


@pytest.mark.parametrize("kind", ["deberta-v2", "roberta", "gpt2"])
def test_other_architectures_train_in_mixed_precision(kind, rows, write, tiny_model):
    settings = {"path": write("banking77", rows), "model": tiny_model(kind), "aux_model": None}
    frame = trace_of("banking77", **settings, precision="bf16", epochs=1, dropout_passes=1).frame
    assert len(frame) == 90 and frame["confidence"].between(1 / 3, 1).all()


def test_models_that_would_mislead_are_refused(rows, write, encoder, classifier, tiny_model, refused):
    untokenized = tiny_model()
    for file in Path(untokenized).glob("tokenizer*"):
        file.unlink()
    cases = [
        ({"model": encoder, "epochs": 0}, ["not_trained"]),
        ({"model": tiny_model(labels=["LABEL_0", "LABEL_1", "LABEL_2"])}, ["other_intents"]),
        ({"model": classifier, "learning_rate": 0.1}, ["idle_key", "learning_rate"]),
        ({"model": untokenized}, ["no_tokenizer"]),
        ({"model": write("hwu64", rows)}, ["cannot_load"]),
    ]
    for settings, refusal in cases:
        with refused(*refusal):
            trace_of("banking77", path=write("banking77", rows), **settings)
