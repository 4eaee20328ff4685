"""The three data sets, each as a frame of `text`, `intent` and `split` (train, validation or test)."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from harness.plugin import InputError
from harness_plugins._recipes import existing, hub_table, read_table

OUT_OF_SCOPE = "oos"
_COLUMNS = ["text", "intent", "split"]


@dataclass(frozen=True)
class Corpus:
    """A data set: where it comes from, and what is special about it."""

    name: str
    summary: str
    credit: str
    layout: str
    from_files: Callable[[Path], pd.DataFrame]
    from_hub: Callable[[str], pd.DataFrame]
    has_scenarios: bool = False
    has_out_of_scope: bool = False

    def read(self, path: str | None) -> pd.DataFrame:
        if path is None:
            frame = self.from_hub(f"Pass domain.path=DATA, {self.layout}.")
        else:
            frame = self.from_files(existing(path, self.layout))
        frame = frame[_COLUMNS].reset_index(drop=True)
        for column in ("text", "intent"):
            if len(blank := frame.index[frame[column].fillna("").str.strip() == ""]):
                split = frame["split"][blank[0]]
                row = (frame["split"][: blank[0] + 1] == split).sum()
                raise InputError(
                    f"Row {row} of the {split} split of {self.name} has no {column}. Fill it in.",
                    kind="empty_cell",
                )
        return frame.assign(intent=frame["intent"].str.strip())


def _banking_files(folder: Path) -> pd.DataFrame:
    files = {split: folder / f"{split}.csv" for split in ("train", "test")}
    frames = [read_table(f, f, ["text", "category"], dtype=str).assign(split=s) for s, f in files.items()]
    return pd.concat(frames).rename(columns={"category": "intent"})


def _banking_hub(instead: str) -> pd.DataFrame:
    return hub_table("legacy-datasets/banking77", None, instead).rename(columns={"label": "intent"})


def _clinc_files(path: Path) -> pd.DataFrame:
    if path.is_dir():
        plus = path / "data_oos_plus.json"
        path = plus if plus.exists() else path / "data_full.json"
    splits = {"train": "train", "val": "validation", "test": "test"}
    try:
        data = json.loads(_read_text(path))
        rows = [
            (text.strip(), intent.strip(), split)
            for key, split in splits.items()
            for text, intent in data[key] + data.get(f"oos_{key}", [])
        ]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is not in CLINC150's layout. It must be JSON with lists of [text, intent] under "
            "train, val and test, and under oos_train, oos_val and oos_test.",
            kind="other_layout",
        ) from None
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=str)


def _clinc_hub(instead: str) -> pd.DataFrame:
    return hub_table("clinc/clinc_oos", "plus", instead)


def _hwu_files(folder: Path) -> pd.DataFrame:
    frames = []
    for name, split in (("train", "train"), ("valid", "validation"), ("test", "test")):
        texts, intents = (
            _read_text(folder / name / file).rstrip().split("\n") for file in ("seq.in", "label")
        )
        if len(texts) != len(intents):
            raise InputError(
                f"In {folder / name}, seq.in has {len(texts)} lines and label has {len(intents)}. "
                "They must match line for line.",
                kind="lines_differ",
            )
        frames.append(pd.DataFrame({"text": texts, "intent": intents, "split": split}))
    return pd.concat(frames)


def _hwu_hub(instead: str) -> pd.DataFrame:
    """The hub's copy has no validation split, so its pool is smaller than that of the published files."""
    rows, intents = (hub_table("DeepPavlov/hwu64", subset, instead) for subset in (None, "intents"))
    return rows.assign(text=rows["utterance"], intent=rows["label"].map(intents.set_index("id")["name"]))


def _read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the data set as published.", kind="unreadable_table"
        ) from None


CORPORA = (
    Corpus(
        "banking77",
        "Banking queries routed to 77 intents by a transformers classifier",
        "Data: BANKING77 (Casanueva et al., 2020), CC BY 4.0.",
        "a folder with train.csv and test.csv (columns text and category)",
        _banking_files,
        _banking_hub,
    ),
    Corpus(
        "clinc150",
        "Assistant queries, some out of scope, routed to 150 intents by a transformers classifier",
        "Data: CLINC150 (Larson et al., 2019), CC BY 3.0.",
        "data_oos_plus.json or data_full.json, or the folder that holds it",
        _clinc_files,
        _clinc_hub,
        has_out_of_scope=True,
    ),
    Corpus(
        "hwu64",
        "Home assistant commands routed to 64 intents in 18 scenarios by a transformers classifier",
        "Data: HWU64 (Liu et al., 2019), CC BY 4.0.",
        "a folder with train, valid and test folders, each holding seq.in and label",
        _hwu_files,
        _hwu_hub,
        has_scenarios=True,
    ),
)
