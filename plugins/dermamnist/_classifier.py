"""Training an image classifier once, and running it in batches."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from harness.plugin import InputError, require
from harness_plugins._recipes import Learner, Recipe, read_weights, trained_weights
from harness_plugins.dermamnist._config import RESNET, SMALL_VIT, DermaConfig
from harness_plugins.dermamnist._images import CLASSES, Images
from harness_plugins.inference import (
    Batcher,
    Checkpoint,
    Device,
    choose_device,
    content_digest,
    find_checkpoint,
    fingerprint,
    probabilities,
)

_FROM_SCRATCH = {RESNET: "ResNet-18", SMALL_VIT: "a four-layer ViT"}


@dataclass(frozen=True, eq=False)
class Classifier:
    """`predict(pixels, passes)` gives probabilities of (1 + passes) x images x classes, plain pass first."""

    description: str
    identity: str
    predict: Callable[[np.ndarray, int], np.ndarray]


def find_source(name: str, key: str) -> Checkpoint | str:
    """A built-in architecture's name, or the checkpoint that `name` stands for."""
    if name in _FROM_SCRATCH:
        return name
    checkpoint = find_checkpoint(name, key)
    if len(checkpoint.config.get("id2label") or ()) == len(CLASSES):
        raise InputError(
            f"{checkpoint.name} has seven classes, so it may have trained on the images that make the trace. "
            f"Set {key} to a general backbone, or trace your own model's outputs with domain=table.",
            kind="maybe_trained_on",
        )
    return checkpoint


def train_classifier(source: Checkpoint | str, train: Images, config: DermaConfig) -> Classifier:
    side = train.pixels.shape[1]
    if isinstance(source, str):
        name, identity, how = _FROM_SCRATCH[source], source, "trained from scratch"
    else:
        name, identity, how = source.name, source.identity, "fine-tuned"

    def build() -> tuple[Any, Device]:
        device = choose_device(config.device, config.precision)
        from harness_plugins.dermamnist._network import Network

        return device.place(Network(source, side)), device

    def start() -> Learner:
        network, device = build()

        def loss(rows: np.ndarray) -> Any:
            return network.loss(train.pixels[rows], train.labels[rows], config.augment)

        return Learner(name, network, device, loss, len(train.labels))

    require("torch", "transformers")
    recipe = Recipe(config.epochs, config.learning_rate, config.train_batch_size, 0.01, 0.06, config.seed)
    key = fingerprint(
        "lesion model", 1, identity, train.pixels, train.labels, recipe, config.augment, config.precision
    )
    weights = trained_weights(key, recipe, start)
    batcher = Batcher(config.batch_size)

    @cache
    def trained() -> tuple[Any, Device]:
        import torch

        # Building draws random weights, which must not move the generator that the dropout passes use.
        with torch.random.fork_rng(devices=[]):
            network, device = build()
        network.load_state_dict(read_weights(weights))
        return network.eval(), device

    def predict(pixels: np.ndarray, passes: int) -> np.ndarray:
        import torch

        network, device = trained()

        def run(rows: list[int]) -> np.ndarray:
            # Dropout is in the head alone, so all passes share one run of the backbone.
            features = network.features(pixels[rows])
            logits = [network.logits(features, dropout=at > 0) for at in range(1 + passes)]
            return torch.stack(logits, dim=1).cpu().numpy()

        with torch.no_grad(), device.autocast():
            return probabilities(np.stack(batcher.map(run, range(len(pixels))), axis=1))

    length = f"{config.epochs} epoch{'s' * (config.epochs != 1)}"
    description = f"{name}, {how} for {length} on {len(train.labels):,} images of {side} px"
    return Classifier(description, content_digest(weights), predict)
