import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import transformers
from scipy.stats import entropy

import harness
from harness import InputError
from harness.testing import check_domain
from harness_plugins.classifier import _trace, classifier_signals, harness_domains
from harness_plugins.classifier._head import find_classifier, read_head

SIGNALS = ["confidence", "margin", "entropy"]


def scores(model, inputs, **options):
    """Each input alone through transformers' own pipeline."""
    classify = transformers.pipeline("text-classification", model=model, device="cpu", top_k=None)
    return pd.DataFrame([{one["label"]: one["score"] for one in row} for row in classify(inputs, **options)])


@pytest.mark.parametrize(
    ("kind", "settings"), [("bert", {}), ("deberta-v2", {}), ("gpt2", {}), ("gpt2", {"pad_token_id": None})]
)
def test_the_rows_are_what_the_pipeline_predicts(rows, trace_of, save_model, kind, settings):
    model = save_model(kind, **settings)
    trace, expected = trace_of(rows, model=model), scores(model, rows["text"].tolist())
    frame, ranked = trace.frame, np.sort(expected, axis=1)
    assert frame["group"].tolist() == expected.idxmax(axis=1).tolist()
    assert frame["success"].tolist() == (expected.idxmax(axis=1) == rows["label"]).tolist()
    wanted = [ranked[:, -1], ranked[:, -1] - ranked[:, -2], entropy(ranked, axis=1)]
    np.testing.assert_allclose(frame[SIGNALS].T, wanted, atol=1e-5)
    assert list(trace.groups) == ["spam", "ham", "eggs"]


def test_the_domain_conforms_and_runs_from_the_command_line(rows, model, cli):
    rows.rename(columns={"text": "Query", "label": "gold"}).to_json(
        "rows.jsonl", orient="records", lines=True
    )
    (domain,) = harness_domains()
    trace = check_domain(domain, domain.config("rows.jsonl", model, input="Query", label="gold"))
    keys = ["domain.path=rows.jsonl", f"domain.model={model}", "domain.input=Query", "domain.label=gold"]
    ran = cli("task=trace", "domain=classifier", *keys, "out=out")
    assert ran.status == 0 and "ran on cpu in fp32" in ran.out + ran.err
    assert (
        harness.load_trace("out/trace.parquet").frame["success"].tolist() == trace.frame["success"].tolist()
    )


def test_a_live_request_gets_the_signals_and_the_decision_of_its_row(rows, trace_of, model, refused):
    trace = trace_of(rows)
    gate = harness.certify(trace, tau=0.1)
    together = classifier_signals(model, rows["text"])
    alone = [classifier_signals(Path(model), text) for text in rows["text"]]
    for live in (together, pd.DataFrame(alone)):
        pd.testing.assert_frame_equal(live, trace.frame[list(live)].reset_index(drop=True), atol=1e-5)
    assert [gate.decide(one).serve for one in alone] == list(gate.serve(together))
    assert classifier_signals(model, []).empty
    with refused("not_text", "input 1 is a NoneType"):
        classifier_signals(model, ["a", None])
    with pytest.raises(InputError, match=r"^classes must list 3 names"):
        classifier_signals(model, "a", classes=["x"])


def test_unlabelled_traffic_is_decided_as_live_requests_are(rows, model, cli):
    rows.to_csv("labelled.csv", index=False)
    rows[["text"]].to_csv("today.csv", index=False)
    domain = ["domain=classifier", f"domain.model={model}"]
    assert cli(*domain, "domain.path=labelled.csv", "tau=0.1", "out=gate").status == 0
    ran = cli(
        "task=apply", "certificate=gate/certificate.json", *domain, "domain.path=today.csv", "out=today"
    )
    assert ran.status == 0, ran.err
    live = harness.Certificate.load("gate/certificate.json").explain(classifier_signals(model, rows["text"]))
    decided = pd.read_csv("today/decisions.csv")
    np.testing.assert_allclose(decided["score"], live["score"], atol=1e-5)


def test_a_pool_keeps_its_own_columns_and_has_no_outcome(rows, trace_of):
    pool = rows[["text"]].assign(customer="Zoë", group="theirs", confidence="high", success="maybe")
    pool.loc[:3, "text"] = ["007", "7", "NA", ""]
    trace = trace_of(pool)
    frame = trace.frame
    assert "success" not in frame and frame["id"].tolist() == [str(row) for row in range(2, 42)]
    assert frame["text"].fillna("").tolist() == pool["text"].tolist()
    theirs = frame[["customer", "group_in_file", "confidence_in_file", "success_in_file"]]
    assert (theirs == ["Zoë", "theirs", "high", "maybe"]).all(axis=None)
    assert frame["confidence"].iloc[0] != frame["confidence"].iloc[1]
    assert "1 rows have an empty text" in " ".join(trace.notes)


def test_ids_clusters_and_missing_labels_reach_the_trace(rows, trace_of):
    rows = rows.assign(ticket=[f"0{at}" for at in range(40)], user=["u", "v"] * 20)
    rows.loc[5, "label"] = None
    frame = trace_of(rows, id="ticket", cluster="user").frame
    assert frame["id"].tolist() == rows["ticket"].tolist() and frame["cluster"].tolist() == ["u", "v"] * 20
    assert frame["success"].isna().tolist() == rows["label"].isna().tolist()
    assert "success" not in trace_of(rows, label="").frame


@pytest.mark.parametrize(
    ("labels", "refusal"),
    [
        ({"spam": 0, "ham": 1, "eggs": 2}, ["labels_differ", "'0', '1', '2'.", "'spam', 'ham', 'eggs'"]),
        (
            {"spam": "spam", "ham": "ham", "eggs": "other"},
            ["labels_differ", "'other', 'ham', 'spam'", "unknown_labels=fail"],
        ),
    ],
)
def test_labels_that_do_not_match_are_refused_before_the_model_runs(
    rows, trace_of, monkeypatch, labels, refusal, refused
):
    monkeypatch.setattr(_trace, "Model", lambda *_: pytest.fail("loaded the model"))
    with refused(*refusal):
        trace_of(rows.assign(label=rows["label"].map(labels)))


def test_labels_can_be_matched_in_other_ways_without_changing_an_outcome(rows, trace_of, save_model):
    right = trace_of(rows).frame["success"].tolist()
    numbers = rows.assign(label=rows["label"].map({"spam": 0.0, "ham": 1.0, "eggs": 2.0}))
    unnamed = save_model(labels=["LABEL_0", "LABEL_1", "LABEL_2"])
    for trace in (
        trace_of(rows.assign(label=" " + rows["label"].str.upper())),
        trace_of(numbers, classes=[0, 1, 2]),
        trace_of(numbers, model=unnamed),
        trace_of(rows, model=unnamed, classes=["spam", "ham", "eggs"]),
    ):
        assert trace.frame["success"].tolist() == right and 0 < sum(right) < 40
    strays = trace_of(rows.replace({"label": {"eggs": "other"}}), unknown_labels="fail").frame
    assert strays["success"].tolist() == (np.array(right, bool) & (rows["label"] != "eggs")).tolist()


@pytest.mark.parametrize("form", ["saved", "parquet", "hub"])
def test_a_data_sets_class_numbers_are_matched_by_their_names(
    rows, trace_of, tmp_path, monkeypatch, form, refused
):
    datasets = pytest.importorskip("datasets")
    names = ["eggs", "ham", "spam"]
    features = datasets.Features(
        {"text": datasets.Value("string"), "label": datasets.ClassLabel(names=names)}
    )
    columns = {"text": rows["text"].tolist(), "label": [-1, *map(names.index, rows["label"][1:])]}
    test = datasets.Dataset.from_dict(columns, features)
    splits = datasets.DatasetDict(train=test.select([0]), test=test.select(range(39, -1, -1)))
    path, settings = {"saved": tmp_path / "set", "parquet": tmp_path / "t.parquet"}.get(form, "hf://a/b"), {}
    if form == "parquet":
        splits["test"].to_parquet(path)
    else:
        splits.save_to_disk(tmp_path / "set")
        monkeypatch.setattr(datasets, "load_dataset", lambda name, subset: splits)
        with refused("which_split", "'train', 'test'", "domain.split"):
            trace_of(path)
        settings = {"split": "test"}
    outcomes = trace_of(path, **settings).frame["success"][::-1]
    np.testing.assert_array_equal(outcomes, [np.nan, *trace_of(rows).frame["success"][1:]])


def test_pairs_are_read_as_the_pipeline_reads_them(rows, trace_of, model):
    rows["second"] = rows["text"][::-1].tolist()
    expected = scores(
        model, [{"text": a, "text_pair": b} for a, b in zip(rows["text"], rows["second"], strict=True)]
    )
    np.testing.assert_allclose(
        trace_of(rows, pair="second").frame["confidence"], expected.max(axis=1), atol=1e-5
    )
    live = classifier_signals(model, rows["text"][0], pair=rows["second"][0])
    assert live["confidence"] == pytest.approx(expected.max(axis=1)[0], abs=1e-5)


@pytest.mark.parametrize(("kind", "room"), [("bert", 12), ("roberta", 11)])
def test_a_long_text_is_cut_to_the_models_positions_and_counted(trace_of, save_model, kind, room):
    model, texts = save_model(kind, max_position_embeddings=12), ["a b c " * 30, "a"]
    trace = trace_of(pd.DataFrame({"text": texts}), model=model)
    expected = scores(model, texts, truncation=True, max_length=room)
    np.testing.assert_allclose(trace.frame["confidence"], expected.max(axis=1), atol=1e-5)
    assert "1 texts reach the limit" in " ".join(trace.notes)


def test_one_output_several_labels_and_repeated_names_follow_the_pipelines_scores(
    rows, trace_of, save_model, model
):
    texts, pool = rows["text"].tolist(), rows[["text"]]
    single = save_model(labels=["toxic"])
    frame, toxic = trace_of(pool, model=single).frame, scores(single, texts)["toxic"]
    assert frame["group"].tolist() == np.where(toxic > 0.5, "toxic", "not toxic").tolist()
    np.testing.assert_allclose(frame["confidence"], np.maximum(toxic, 1 - toxic), atol=1e-5)
    several = save_model(problem_type="multi_label_classification")
    confidence = trace_of(pool, model=several).frame["confidence"]
    np.testing.assert_allclose(confidence, scores(several, texts).max(axis=1), atol=1e-5)
    merged, ham = trace_of(pool, classes=["rest", "ham", "rest"]), scores(model, texts)["ham"]
    assert merged.frame["group"].tolist() == np.where(ham > 0.5, "ham", "rest").tolist()
    np.testing.assert_allclose(merged.frame["confidence"], np.maximum(ham, 1 - ham), atol=1e-5)


def test_shards_merge_and_new_labels_do_not_run_the_model_again(rows, trace_of, tmp_path, monkeypatch):
    whole = trace_of(rows, batch_size=1).frame
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    part = trace_of(rows, batch_size=1, shards=2, shard=1)
    assert part.provenance["partial"] and part.frame.equals(whole.loc[part.frame.index])
    assert trace_of(rows, batch_size=1, shards=2, shard=0).frame.equals(whole)
    monkeypatch.setattr(_trace, "Model", lambda *_: pytest.fail("loaded the model"))
    assert trace_of(rows.assign(label=whole["group"].tolist()), batch_size=1).frame["success"].all()


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [
        ({"model": None}, ["needs_model_and_data", "domain.model"]),
        ({"input": "txet"}, ["unknown_name", "domain.input", "Did you mean text"]),
        ({"pair": "other"}, ["unknown_name", "domain.pair"]),
        ({"label": "gold"}, ["unknown_name", "domain.label", "'gold'"]),
        ({"label": "text"}, ["label_is_input"]),
        ({"split": "test"}, ["not_a_dataset"]),
        ({"device_map": "all"}, ["unknown_name", "Choose from: auto"]),
    ],
)
def test_a_wrong_setting_is_refused_by_name(rows, trace_of, settings, refusal, refused):
    with refused(*refusal):
        trace_of(rows, **settings)


def test_a_model_that_is_no_trained_classifier_is_refused(rows, trace_of, save_model, model, refused):
    encoder = save_model(auto=transformers.AutoModel)
    with refused("not_a_classifier", "'BertModel'"):
        trace_of(rows, model=encoder)
    shutil.copy(Path(model, "config.json"), encoder)
    with refused("missing_weights", "classifier.bias"):
        trace_of(rows, model=encoder)
    with refused("regression_model"):
        trace_of(rows, model=save_model(labels=["score"], problem_type="regression"))


def test_a_labeller_sees_the_text_and_then_the_models_answer(cli, model, rows):
    rows[["text"]].to_csv("pool.csv", index=False)
    keys = "domain=classifier", f"domain.model={model}", "domain.path=pool.csv"
    assert cli("task=label", *keys, "task.budget=30", "tau=0.5", "out=c").status == 0
    sheet = pd.read_csv("c/to_label.csv")
    assert list(sheet)[:4] == ["id", "success", "text", "prediction"]
    assert sheet["prediction"].isin(["spam", "ham", "eggs"]).all()


OWN_CODE = """
import torch
from transformers import BertForSequenceClassification


class Shifted(BertForSequenceClassification):
    def __init__(self, config):
        super().__init__(config)
        self.shift = torch.nn.Parameter(torch.zeros(3))

    def forward(self, **inputs):
        return {"logits": super().forward(**inputs).logits + self.shift}
"""


def test_a_model_with_its_own_code_runs_only_if_trusted(
    rows, trace_of, model, tmp_path, refused, monkeypatch
):
    import torch
    from safetensors.torch import load_file, save_file

    monkeypatch.setattr("transformers.dynamic_module_utils.HF_MODULES_CACHE", str(tmp_path / "modules"))
    monkeypatch.syspath_prepend(tmp_path / "modules")
    own = shutil.copytree(model, tmp_path / "own")
    (own / "shifted.py").write_text(OWN_CODE)
    weights = load_file(own / "model.safetensors") | {"shift": torch.tensor([0.0, 0.0, 50.0])}
    save_file(weights, own / "model.safetensors", {"format": "pt"})
    config = json.loads((own / "config.json").read_text()) | {"architectures": ["Shifted"]}
    code = {"auto_map": {"AutoModelForSequenceClassification": "shifted.Shifted"}}
    (own / "config.json").write_text(json.dumps(config | code))
    assert set(trace_of(rows, model=str(own), trust_remote_code=True).frame["group"]) == {"eggs"}
    with refused("custom_code"):
        trace_of(rows, model=str(own))
    with refused("custom_code", "trust_remote_code=True"):
        classifier_signals(own, "a b")
    assert classifier_signals(own, "a b", trust_remote_code=True)["group"] == "eggs"

    (own / "config.json").write_text(
        json.dumps(config | {"architectures": ["ShiftedSequenceClassification"]})
    )
    with refused("weights_unused"):
        trace_of(rows, model=str(own))


def test_a_timm_checkpoint_is_an_image_model(tmp_path, refused, monkeypatch):
    config = {"architecture": "resnet18", "num_classes": 3, "pretrained_cfg": {}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with refused("needs_timm"):
        classifier_signals(tmp_path, "a.png")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: True)
    head = read_head(find_classifier(str(tmp_path), False), None)
    assert (head.reads, len(head.classes)) == ("image", 3)
