from pathlib import Path

import pandas as pd
import pytest

from harness_plugins.intent._corpora import CORPORA
from harness_plugins.intent._split import split_for_ready_made, split_for_training

CORPUS = {corpus.name: corpus for corpus in CORPORA}


@pytest.mark.parametrize(
    ("name", "sizes", "intents"),
    [
        ("banking77", {"train": 10003, "test": 3080}, 77),
        ("clinc150", {"train": 15250, "validation": 3100, "test": 5500}, 151),
        ("hwu64", {"train": 8954, "validation": 1076, "test": 1076}, 64),
    ],
)
def test_the_published_files_are_read_whole_and_split_without_a_shared_text(
    shared_data, name, sizes, intents
):
    rows = CORPUS[name].read(str(shared_data / name))
    assert rows["split"].value_counts().to_dict() == sizes and rows["intent"].nunique() == intents
    rows["out_of_scope"] = rows["intent"] == "oos"
    for split in (split_for_training(rows, 0.4, seed=0), split_for_ready_made(rows)):
        train, traced = (
            {" ".join(t.lower().split()) for t in side["text"]} for side in (split.train, split.traced)
        )
        assert not train & traced
        assert not split.train["out_of_scope"].any()


def test_a_respelt_copy_of_a_traced_text_does_not_train(rows):
    copies = rows[rows["split"] == "test"].assign(split="train", text=lambda f: " " + f["text"].str.upper())
    both = pd.concat([rows, copies], ignore_index=True).assign(out_of_scope=False)
    split = split_for_training(both, 0.2, seed=0)
    assert split.train.index.max() < len(rows)
    assert "kept out of training" in split.notes[1]


@pytest.mark.parametrize("name", CORPUS)
def test_the_hub_layout_gives_the_same_rows_and_is_fetched_once(name, rows, monkeypatch):
    datasets = pytest.importorskip("datasets")
    names = sorted(set(rows["intent"]), reverse=True)
    text, label = {
        "banking77": ("text", "label"),
        "clinc150": ("text", "intent"),
        "hwu64": ("utterance", "label"),
    }[name]

    def load_dataset(path, subset):
        if subset == "intents":
            return {"intents": datasets.Dataset.from_dict({"id": [3, 2, 1, 0], "name": names[::-1]})}
        kind = datasets.Value("int64") if name == "hwu64" else datasets.ClassLabel(names=names)
        features = datasets.Features({text: datasets.Value("string"), label: kind})
        return {
            split: datasets.Dataset.from_dict(
                {text: part["text"].tolist(), label: list(map(names.index, part["intent"]))}, features
            )
            for split, part in rows.groupby("split", sort=False)
        }

    monkeypatch.setattr(datasets, "load_dataset", load_dataset)
    monkeypatch.setattr("harness_plugins.inference._hub.why_offline", lambda url: None)
    pd.testing.assert_frame_equal(CORPUS[name].read(None), rows)
    monkeypatch.setattr(datasets, "load_dataset", None)
    pd.testing.assert_frame_equal(CORPUS[name].read(None), rows)


@pytest.mark.parametrize(
    ("name", "file", "content", "refusal"),
    [
        ("banking77", "test.csv", b"text;category\na;b\n", ["no_column", "text, category"]),
        ("banking77", "test.csv", b"text,category\na,b\nc,\n", ["empty_cell", "Row 2", "test", "intent"]),
        ("banking77", "test.csv", b"text,category\nhello, there,b\n", ["unreadable_table"]),
        ("banking77", "test.csv", b"text,category\ncaf\xe9,b\n", ["wrong_encoding", "UTF-8"]),
        ("banking77", "test.csv", b"text,category\n", ["no_rows"]),
        ("banking77", "test.csv", None, ["unreadable_table", "test.csv"]),
        ("clinc150", "data_full.json", b"[1]", ["other_layout", "CLINC150's"]),
        ("clinc150", "data_full.json", b'{"train": [["a"]]}', ["other_layout", "CLINC150's"]),
        ("clinc150", "data_full.json", None, ["unreadable_table"]),
        ("hwu64", "valid/label", b"alarm_set\n", ["lines_differ", "30 lines and label has 1"]),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(rows, write, name, file, content, refusal, refused):
    folder = write(name, rows)
    Path(folder, file).unlink()
    if content is not None:
        Path(folder, file).write_bytes(content)
    with refused(*refusal):
        CORPUS[name].read(folder)
