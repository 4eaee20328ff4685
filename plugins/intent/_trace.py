"""From a corpus and a model to a trace."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from harness.plugin import InputError, Note, Trace
from harness_plugins._recipes import Recipe, TfidfRecipe, bundled_trace, fit_tfidf, wants_bundled
from harness_plugins.inference import (
    Checkpoint,
    cached_rows,
    class_signals,
    content_digest,
    find_checkpoint,
    fingerprint,
    seed_torch,
)
from harness_plugins.intent._classifier import Classifier, head_labels
from harness_plugins.intent._config import DEFAULT_EPOCHS, DEFAULT_MODEL, TFIDF, IntentConfig
from harness_plugins.intent._corpora import OUT_OF_SCOPE, Corpus
from harness_plugins.intent._split import Split, split_for_ready_made, split_for_training

_AUXILIARY = TfidfRecipe(characters=True, max_features=8000, inverse_penalty=30.0)
_BATCHES_IN_A_CHUNK = 8


@dataclass(frozen=True, eq=False)
class _Predictor:
    description: str
    identity: str
    labels: Sequence[str]
    predict: Callable[..., np.ndarray]


def make_trace(corpus: Corpus, config: IntentConfig) -> Trace:
    config.check()
    if wants_bundled(config, DEFAULT_MODEL):
        return bundled_trace(
            Path(__file__).with_name(f"{corpus.name}.parquet"),
            f"paper_{corpus.name}_deberta",
            Path(DEFAULT_MODEL).name,
        )
    rows = corpus.read(config.path)
    rows["out_of_scope"] = corpus.has_out_of_scope & (rows["intent"] == OUT_OF_SCOPE)
    intents = sorted(set(rows["intent"][~rows["out_of_scope"] & (rows["split"] != "test")]))
    checkpoints = [find_checkpoint(config.model or DEFAULT_MODEL)]
    if config.aux_model and config.aux_model != TFIDF:
        checkpoints.append(find_checkpoint(config.aux_model, "domain.aux_model"))
    split = _choose_split(rows, intents, checkpoints, config)
    main, *auxiliaries = (_transformer(one, intents, split.train, config) for one in checkpoints)
    if config.aux_model == TFIDF:
        auxiliaries.append(_tfidf(split.train))

    texts = split.traced["text"].tolist()

    def infer(positions: np.ndarray) -> pd.DataFrame:
        chunk = [texts[at] for at in positions]
        plain = main.predict(chunk)
        others = [
            pd.DataFrame(one.predict(chunk), columns=one.labels).reindex(columns=main.labels, fill_value=0.0)
            for one in auxiliaries
        ]
        seed_torch(config.seed, positions[0])
        passes = [main.predict(chunk, dropout=True) for _ in range(config.dropout_passes)]
        return class_signals(plain, passes, [one.to_numpy() for one in others])

    settings = config.max_length, config.dropout_passes, config.precision, config.batch_size, config.seed
    key = fingerprint("intent", 1, texts, [one.identity for one in (main, *auxiliaries)], settings)
    chunk_size = _BATCHES_IN_A_CHUNK * config.batch_size
    done = cached_rows(key, len(texts), infer, config, chunk_size=chunk_size, lengths=list(map(len, texts)))

    signals = done.frame.drop(columns="predicted")
    traced = split.traced.iloc[done.frame.index].reset_index(names="id").set_axis(done.frame.index)
    group = pd.Series(np.array(main.labels)[done.frame["predicted"]], done.frame.index, dtype=str)
    frame = pd.DataFrame(
        {"id": traced["id"].astype(str), "group": group, "success": (group == traced["intent"]).astype(int)}
    ).join([signals, traced["role"]])
    parents = {label: label.partition("_")[0] for label in main.labels} if corpus.has_scenarios else None
    if parents:
        frame["parent"] = group.map(parents)
    if corpus.has_out_of_scope:
        frame["out_of_scope"] = traced["out_of_scope"].astype(int)
    models = [f"Model: {main.description}.", *(f"Auxiliary model: {one.description}." for one in auxiliaries)]
    return Trace(
        frame.reset_index(drop=True),
        signals=list(signals),
        groups=list(main.labels),
        parents=parents,
        notes=(Note("model", " ".join(models)), *split.notes, *done.notes, Note("credit", corpus.credit)),
        provenance={"model": Path(checkpoints[0].name).name, **done.provenance},
    )


def _is_ready_made(checkpoint: Checkpoint, intents: Sequence[str]) -> bool:
    labels = head_labels(checkpoint)
    if set(intents) <= set(labels):
        if checkpoint.config.get("auto_map"):
            raise InputError(f"{checkpoint.name} ships code of its own. Certify it with domain=classifier.")
        return True
    # A head of this size, or with these names, was probably trained on the rows that would make the pool.
    if len(labels) - len(intents) in (0, 1) or 2 * len(set(labels) & set(intents)) > len(intents):
        raise InputError(
            f"{checkpoint.name} looks trained on this data set, but its {len(labels)} labels do not include "
            f"the intent {min(set(intents) - set(labels))!r}. Put the intents' names in id2label in its "
            "config.json, or give an encoder that has not seen the data.",
            kind="other_intents",
        )
    return False


def _choose_split(
    rows: pd.DataFrame, intents: Sequence[str], checkpoints: Sequence[Checkpoint], config: IntentConfig
) -> Split:
    ready = [_is_ready_made(one, intents) for one in checkpoints]
    if config.epochs == 0 and not all(ready):
        raise InputError(
            f"domain.epochs=0 uses a model as it is, but {checkpoints[ready.index(False)].name} does not "
            "have these intents as its labels. Leave domain.epochs out to fine-tune it.",
            kind="not_trained",
        )
    if not any(ready):
        return split_for_training(rows, config.eval_share, config.seed)
    trains = bool(config.epochs) or not all(ready)
    idle = ["eval_share"] if trains else ["eval_share", "learning_rate", "train_batch_size"]
    for key in idle:
        if getattr(config, key) != getattr(IntentConfig, key):
            raise InputError(
                f"domain.{key} would have no effect, because {checkpoints[ready.index(True)].name} is "
                "already trained on these intents. Leave it out.",
                kind="idle_key",
            )
    return split_for_ready_made(rows)


def _transformer(
    checkpoint: Checkpoint, intents: Sequence[str], train: pd.DataFrame, config: IntentConfig
) -> _Predictor:
    ready = _is_ready_made(checkpoint, intents)
    labels = head_labels(checkpoint) if ready else intents
    model = Classifier(checkpoint, labels, config)
    description = f"{checkpoint.name}, as given"
    if epochs := config.epochs or (0 if ready else DEFAULT_EPOCHS):
        recipe = Recipe(epochs, config.learning_rate, config.train_batch_size, 0.01, 0.06, config.seed)
        targets = pd.Index(labels).get_indexer(train["intent"]).astype(np.int64)
        model = model.fine_tuned(train["text"].tolist(), targets, recipe)
        length = f"{epochs} epoch{'s' * (epochs != 1)}"
        description = f"{checkpoint.name}, fine-tuned for {length} on {len(train):,} rows"
    return _Predictor(description, model.identity, labels, model.predict)


def _tfidf(train: pd.DataFrame) -> _Predictor:
    labels, targets = np.unique(train["intent"].to_numpy(), return_inverse=True)
    model = fit_tfidf(_AUXILIARY, train["text"].tolist(), targets)
    identity = fingerprint(content_digest(model.path), labels)
    return _Predictor("character TF-IDF logistic regression", identity, labels.tolist(), model.predict)
