import json

import numpy as np
import pandas as pd
import pytest

INTENTS = ["alarm_query", "alarm_set", "music_play"]
FILLERS = [f"w{at}" for at in range(40)]


@pytest.fixture(scope="session")
def rows():
    """Each text repeats a word that gives its intent away, but one label in five is drawn afresh."""
    rng = np.random.default_rng(0)
    made = []
    for split, inside, outside in (("train", 150, 3), ("validation", 30, 1), ("test", 30, 6)):
        for at in range(inside + outside):
            words = " ".join(rng.choice(FILLERS, rng.integers(4, 9)))
            intent = INTENTS[at % 3 if rng.random() < 0.8 else rng.integers(3)]
            made.append(
                (f"key{at % 3} " * 4 + words, intent, split) if at < inside else (words, "oos", split)
            )
    return pd.DataFrame(made, columns=["text", "intent", "split"])


@pytest.fixture
def write(tmp_path):
    """Writes rows in a data set's published layout and returns the folder."""

    def write(name, rows):
        folder = tmp_path / name
        folder.mkdir(exist_ok=True)
        inside, outside = rows[rows["intent"] != "oos"], rows[rows["intent"] == "oos"]
        if name == "banking77":
            for split in ("train", "test"):
                part = inside[inside["split"] == split].rename(columns={"intent": "category"})
                part[["text", "category"]].to_csv(folder / f"{split}.csv", index=False)
        elif name == "hwu64":
            for split, part in inside.replace({"split": {"validation": "valid"}}).groupby("split"):
                (folder / split).mkdir(exist_ok=True)
                (folder / split / "seq.in").write_text("\n".join(part["text"]) + "\n")
                (folder / split / "label").write_text("\n".join(part["intent"]) + "\n")
        else:
            data = {
                prefix + split: part[["text", "intent"]].to_numpy().tolist()
                for prefix, side in (("", inside), ("oos_", outside))
                for split, part in side.replace({"split": {"validation": "val"}}).groupby("split")
            }
            (folder / "data_full.json").write_text(json.dumps(data))
        return str(folder)

    return write


@pytest.fixture(scope="session")
def tiny_model(tmp_path_factory):
    """Saves a one-layer model: an encoder, or with `labels` a classifier."""
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "key0", "key1", "key2", *FILLERS]

    def save(kind="bert", labels=None, seed=0):
        folder = tmp_path_factory.mktemp(kind)
        sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
        config = transformers.AutoConfig.for_model(
            kind, vocab_size=len(words), pad_token_id=0, bos_token_id=2, eos_token_id=3, **sizes
        )
        # With the usual small weights, so narrow a model gives every text almost the same output.
        config.initializer_range = 0.3
        torch.manual_seed(seed)
        if labels:
            config.id2label = dict(enumerate(labels))
        auto = transformers.AutoModelForSequenceClassification if labels else transformers.AutoModel
        auto.from_config(config).save_pretrained(folder)
        transformers.BertTokenizer(vocab={word: at for at, word in enumerate(words)}).save_pretrained(folder)
        return str(folder)

    return save
