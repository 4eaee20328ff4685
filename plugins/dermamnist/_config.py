"""The keys of the dermamnist domain."""

import math
from dataclasses import dataclass, field

from harness.plugin import InputError
from harness_plugins.inference import TorchConfig, at_least, between, one_of

RESNET = "resnet18"
SMALL_VIT = "small_vit"


@dataclass
class DermaConfig(TorchConfig):
    """The defaults are the recipe of the bundled trace.

    `model` and `aux_model` are resnet18 or small_vit, which start from random weights, or a transformers
    image classifier to fine-tune.

    Attributes:
        aux_model: None leaves out the auxiliary signals.
        size: Which file to use, 28 or 224 pixels. None is 28, or whatever the file in `path` holds.
        splits: The official splits that make the trace: val, test or both.
        cluster: Give each row's lesion as its `cluster`.
        epochs: Passes over the training split, for each model.
        learning_rate: The peak rate.
        train_batch_size: Images in a training step.
        augment: Flip and transpose training images at random.
        dropout_passes: Passes behind `disagreement`; 0 leaves that signal out.
        seed: Seeds training and dropout.
    """

    aux_model: str | None = SMALL_VIT
    size: int | None = None
    splits: list[str] = field(default_factory=lambda: ["val", "test"])
    cluster: bool = False
    epochs: int = 15
    learning_rate: float = 1e-3
    train_batch_size: int = 128
    augment: bool = True
    dropout_passes: int = 8
    seed: int = 0

    def check(self) -> None:
        super().check()
        one_of(self, "size", [28, 224])
        if sorted(self.splits) not in (["val"], ["test"], ["test", "val"]):
            raise InputError(
                f"domain.splits must be [val], [test] or [val,test], not {list(self.splits)}.",
                kind="bad_splits",
            )
        at_least(self, 0, "dropout_passes", "seed")
        at_least(self, 1, "epochs")
        at_least(self, 4, "train_batch_size")
        between(self, 0, math.inf, "learning_rate")
