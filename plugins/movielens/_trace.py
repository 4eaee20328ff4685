"""From ratings to a trace of the held-out pairs that the model would recommend."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, Note, Trace, require
from harness_plugins._keys import domain_key
from harness_plugins._recipes import (
    Learner,
    Recipe,
    bundled_trace,
    read_weights,
    trained_weights,
    wants_bundled,
)
from harness_plugins.inference import (
    Batcher,
    Device,
    cached_rows,
    choose_device,
    class_signals,
    content_digest,
    fingerprint,
    probabilities,
    seed_torch,
)
from harness_plugins.movielens._config import MODEL, MovieLensConfig
from harness_plugins.movielens._neighbours import ItemNeighbours
from harness_plugins.movielens._ratings import Ratings, read_ratings

_TRAINING_SHARE = 0.8
_BATCHES_IN_A_CHUNK = 4
_NOTES = (
    Note(
        "population",
        "Only films that a user chose to rate are traced, and users also appear in training: this says nothing "
        "about unrated films or new users. With ",
        domain_key("cluster", True),
        " a user counts once.",
    ),
    Note(
        "credit",
        "Data: MovieLens (Harper and Konstan, 2015), under GroupLens's terms, which cover this trace too: "
        "non-commercial research use only, with acknowledgement.",
    ),
)


def make_trace(config: MovieLensConfig) -> Trace:
    config.check()
    if wants_bundled(config, MODEL, free=["cluster"]):
        return bundled_trace(
            Path(__file__).with_name("movielens.parquet"), "paper_movielens", MODEL, config.cluster
        )
    ratings = read_ratings(config.path, config.release or "ml-1m")
    shuffled = ratings.pairs.sample(frac=1, random_state=np.random.default_rng(config.seed))
    cut = round(_TRAINING_SHARE * len(shuffled))
    train, held_out = shuffled[:cut], shuffled[cut:].reset_index(drop=True)
    pairs = held_out[["user", "film"]].to_numpy()
    identity, infer = _recommender(ratings, train, config)

    settings = config.dropout_passes, config.precision, config.batch_size, config.seed
    done = cached_rows(
        fingerprint("movielens", 1, train, pairs, identity, settings),
        len(pairs),
        lambda positions: infer(pairs[positions], positions[0]),
        config,
        chunk_size=_BATCHES_IN_A_CHUNK * config.batch_size,
        # Sorted by film, the pairs of a chunk share most of their similarities.
        lengths=pairs[:, 1],
    )
    candidates = done.frame[done.frame["recommended"]]
    if candidates.empty and not done.partial:
        raise InputError(
            f"None of the {len(pairs):,} held-out pairs is predicted to be liked. Give more data.",
            kind="nothing_predicted",
        )
    # The pairs are shuffled, so the first are a random sample.
    kept = candidates if done.partial else candidates.iloc[: config.max_rows]
    source, signals = held_out.iloc[kept.index], kept.drop(columns="recommended")
    frame = pd.DataFrame(
        {
            "id": kept.index.astype(str),
            "group": ratings.genres[source["film"]],
            "success": source["liked"].astype(int),
        }
    ).join(signals)
    if config.cluster:
        frame["cluster"] = pd.factorize(held_out["user"])[0][kept.index].astype(str)
    notes = (
        Note(
            "model",
            f"Model: matrix factorisation with {config.dimensions} dimensions, trained for {config.epochs} "
            f"epochs on {len(train):,} ratings by {ratings.users:,} users. Auxiliary model: item-kNN.",
        ),
        Note(
            "candidates",
            f"Of {len(done.frame):,} held-out ratings, the {len(candidates):,} with predicted liking from 0.5 up "
            "are candidates"
            + (f"; {len(kept):,} of them were sampled." if len(kept) < len(candidates) else "."),
        ),
    )
    return Trace(
        frame.reset_index(drop=True),
        signals=list(signals),
        groups=np.unique(ratings.genres).tolist(),
        notes=(*notes, *done.notes, *_NOTES),
        provenance={"model": MODEL, **done.provenance},
    )


def _recommender(
    ratings: Ratings, train: pd.DataFrame, config: MovieLensConfig
) -> tuple[str, Callable[[np.ndarray, int], pd.DataFrame]]:
    """The trained model's hash, and a function from pairs and a chunk's number to their signals."""
    shape = ratings.users, len(ratings.genres)

    def build() -> tuple[Any, Device]:
        device = choose_device(config.device, config.precision)
        from harness_plugins.movielens._factors import Factorisation

        return device.place(Factorisation(*shape, config.dimensions)), device

    def start() -> Learner:
        model, device = build()
        pairs, liked = train[["user", "film"]].to_numpy(), train["liked"].to_numpy()

        def loss(rows: np.ndarray) -> Any:
            return model.loss(pairs[rows], liked[rows], config.penalty)

        return Learner("matrix factorisation", model, device, loss, len(train))

    require("torch")
    recipe = Recipe(config.epochs, config.learning_rate, config.train_batch_size, 0.0, None, config.seed)
    key = fingerprint("factors", 1, train, shape, recipe, config.dimensions, config.penalty, config.precision)
    weights = trained_weights(key, recipe, start)
    batcher = Batcher(config.batch_size)

    @cache
    def trained() -> tuple[Any, Device, ItemNeighbours]:
        model, device = build()
        model.load_state_dict(read_weights(weights))
        return model, device, ItemNeighbours(train, *shape)

    def infer(pairs: np.ndarray, chunk: int) -> pd.DataFrame:
        import torch

        model, device, neighbours = trained()

        def run(rows: list[int]) -> np.ndarray:
            logits = [model.logits(pairs[rows], dropout=at > 0) for at in range(1 + config.dropout_passes)]
            return torch.stack(logits, dim=1).float().cpu().numpy()

        seed_torch(config.seed, chunk)
        with torch.no_grad(), device.autocast():
            logits = np.stack(batcher.map(run, range(len(pairs))), axis=1)
        # Liking is class 0, so that a probability of exactly 0.5 counts as liking.
        plain, *passes = probabilities(np.stack([logits, np.zeros_like(logits)], axis=-1))
        near = neighbours.liking(*pairs.T)
        signals = class_signals(plain, passes, [np.stack([near, 1 - near], axis=-1)])
        return signals.assign(recommended=signals.pop("predicted") == 0)

    return content_digest(weights), infer
