"""One training loop for every torch model: seeded, cached, and resumed from its last finished epoch."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harness.plugin import InputError, atomic_path
from harness_plugins.inference import (
    Batcher,
    Device,
    cache_folder,
    cached_file,
    damaged,
    enough_memory,
    progress,
    say,
    seed_torch,
)

_BATCHES_SORTED_TOGETHER = 16


@dataclass(frozen=True)
class Recipe:
    """AdamW's settings. With `warmup` None the rate is constant; else it rises for that share, then falls."""

    epochs: int
    learning_rate: float
    batch_size: int
    weight_decay: float
    warmup: float | None
    seed: int


@dataclass(frozen=True, eq=False)
class Learner:
    """A model that is ready to train.

    Attributes:
        name: For the progress bar.
        model: A torch module, already on `device`.
        device: Where it runs.
        loss: The mean loss of the training rows at the given positions.
        count: The number of training rows.
        lengths: Their lengths, if batches need padding.
    """

    name: str
    model: Any
    device: Device
    loss: Callable[[np.ndarray], Any]
    count: int
    lengths: np.ndarray | None = None


def trained_weights(key: str, recipe: Recipe, start: Callable[[], Learner]) -> Path:
    """The file of weights for `key`. Only if it is not cached is `start` called and its model trained."""
    state = cache_folder() / f"models/{key}.unfinished.pt"

    def train(path: Path) -> None:
        seed_torch(recipe.seed)
        learner = start()
        fix = (
            "The weights, their gradients and AdamW's state need four times the model's size, whatever the "
            "batch. Use a smaller domain.model or another domain.device. Finished epochs are cached."
        )
        with enough_memory(f"training {learner.name}", fix):
            _Training(learner, recipe).run(state)
        _save(learner.model.state_dict(), path)

    weights = cached_file(f"models/{key}.pt", train)
    state.unlink(missing_ok=True)
    return weights


def read_weights(path: Path) -> Any:
    import torch

    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        raise damaged(path) from None


def _save(state: Any, path: Path) -> None:
    import torch

    # Given a path, torch stores its name in the file, and equal weights would get different digests.
    with path.open("wb") as file:
        torch.save(state, file)


class _Training:
    def __init__(self, learner: Learner, recipe: Recipe) -> None:
        import torch

        self.learner, self.recipe, self.device = learner, recipe, learner.device
        # fp16 gradients vanish unless the loss is scaled, which torch 2.6 cannot do on MPS.
        if (self.device.kind, self.device.precision) == ("mps", "fp16"):
            self.device = replace(self.device, precision="fp32")
        self.batcher = Batcher(recipe.batch_size)
        self.steps_an_epoch = math.ceil(learner.count / recipe.batch_size)
        self.optimizer = torch.optim.AdamW(
            learner.model.parameters(), weight_decay=recipe.weight_decay, fused=learner.device.kind != "mps"
        )
        scaled = self.device.precision == "fp16"
        self.scaler = torch.amp.GradScaler(self.device.kind if scaled else "cpu", enabled=scaled)

    def run(self, state: Path) -> None:
        parts = {"model": self.learner.model, "optimizer": self.optimizer, "scaler": self.scaler}
        first = 0
        if state.exists():
            saved = read_weights(state)
            first = saved["epochs"]
            for name, part in parts.items():
                if saved[name]:
                    part.load_state_dict(saved[name])
        say(f"Training {self.learner.name} on {self.device}.")
        self.learner.model.train()
        steps = self.recipe.epochs * self.steps_an_epoch
        with progress(f"Training {self.learner.name}", steps, first * self.steps_an_epoch) as advance:
            for epoch in range(first, self.recipe.epochs):
                # Seeded by epoch, so that a resumed run draws what an unbroken one would.
                seed_torch(self.recipe.seed, epoch + 1)
                for step, batch in enumerate(self._batches(epoch), epoch * self.steps_an_epoch):
                    self._step(batch, self.recipe.learning_rate * _schedule(step, steps, self.recipe.warmup))
                    advance(1)
                if epoch + 1 < self.recipe.epochs:
                    with atomic_path(state) as temporary:
                        saved = {name: part.state_dict() for name, part in parts.items()}
                        _save(saved | {"epochs": epoch + 1}, temporary)

    def _batches(self, epoch: int) -> list[np.ndarray]:
        rng = np.random.default_rng([self.recipe.seed, epoch])
        order = rng.permutation(self.learner.count)
        if self.learner.lengths is not None:
            # Sorting within windows saves most of the padding and still varies the batches.
            window = np.arange(len(order)) // (_BATCHES_SORTED_TOGETHER * self.recipe.batch_size)
            order = order[np.lexsort((self.learner.lengths[order], window))]
        # Even sizes, because batch normalisation cannot train on a last batch of one.
        batches = np.array_split(order, self.steps_an_epoch)
        return [batches[at] for at in rng.permutation(len(batches))]

    def _step(self, batch: np.ndarray, rate: float) -> None:
        import torch

        self.batcher.retry(partial(self._gradient, batch), len(batch))
        self.scaler.unscale_(self.optimizer)
        torch.nn.utils.clip_grad_norm_(self.learner.model.parameters(), 1.0)
        self.optimizer.param_groups[0]["lr"] = rate
        self.scaler.step(self.optimizer)
        self.scaler.update()

    def _gradient(self, batch: np.ndarray) -> None:
        """Add up the batch's gradient in pieces that fit, so that a small GPU keeps the recipe."""
        self.optimizer.zero_grad()
        for piece in np.array_split(batch, math.ceil(len(batch) / self.batcher.size)):
            with self.device.autocast():
                loss = self.learner.loss(piece)
            if not loss.isfinite():
                raise InputError(
                    f"Training {self.learner.name} diverged: the loss is not finite. "
                    "Lower domain.learning_rate, or set domain.precision=fp32.",
                    kind="diverged",
                )
            self.scaler.scale(loss * (len(piece) / len(batch))).backward()


def _schedule(step: int, steps: int, warmup: float | None) -> float:
    if warmup is None:
        return 1.0
    rising = math.ceil(warmup * steps)
    return (step + 1) / rising if step < rising else (steps - step) / (steps - rising)
