"""What a checkpoint's config.json says about its inputs and outputs. Needs no model library."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from harness.plugin import InputError, shown
from harness_plugins._keys import spelt
from harness_plugins.inference import Checkpoint, class_signals, find_checkpoint, probabilities


@dataclass(frozen=True)
class Head:
    """A classifier's outputs.

    Attributes:
        reads: `text` or `image`.
        outputs: The name of each output. A name can repeat, as ImageNet's `crane` does.
        multi_label: Each output is a yes or a no by itself.
    """

    reads: str
    outputs: tuple[str, ...]
    multi_label: bool

    @property
    def classes(self) -> list[str]:
        return list(dict.fromkeys(self.outputs))

    @property
    def unnamed(self) -> bool:
        """Whether the names are those that transformers makes up from the outputs' numbers."""
        return self.outputs == _numbered(len(self.outputs))

    def signals(self, logits: np.ndarray) -> pd.DataFrame:
        """The `group` and the signals of each row of logits."""
        if logits.shape[1] == 1:
            logits = np.hstack([np.zeros_like(logits), logits])
        self._check_width(logits)
        if self.multi_label:
            names, signals = self.outputs, _likeliest_label(logits)
        else:
            names, chances = tuple(self.classes), probabilities(logits)
            if len(names) < len(self.outputs):
                chances = (
                    pd.DataFrame(chances.T).groupby(np.array(self.outputs), sort=False).sum().to_numpy().T
                )
            signals = class_signals(chances)
        signals.insert(0, "group", np.array(names)[signals.pop("predicted")])
        return signals

    def scores(self, logits: np.ndarray) -> pd.DataFrame:
        """The logits themselves, each under its position."""
        self._check_width(logits)
        if not np.isfinite(logits).all():
            raise InputError(f"The model gave scores that are not finite. Set {spelt('precision', 'fp32')}.")
        return pd.DataFrame(logits).rename(columns=str)

    def _check_width(self, logits: np.ndarray) -> None:
        if logits.shape[1] != len(self.outputs):
            raise InputError(
                f"The model gives {logits.shape[1]} scores, but its config.json has {len(self.outputs)} "
                "labels. Correct its id2label."
            )


def find_classifier(model: str, trusted: bool) -> Checkpoint:
    """Without its own code, transformers would quietly build the stock class of the same `model_type`."""
    checkpoint = find_checkpoint(model)
    if trusted:
        return replace(checkpoint, trusted=True, identity=f"{checkpoint.identity}+code")
    if checkpoint.config.get("auto_map"):
        raise untrusted(checkpoint)
    return checkpoint


def untrusted(checkpoint: Checkpoint) -> InputError:
    return InputError(
        f"{shown(checkpoint.name)} ships code of its own, and without it would be another model. If you trust "
        f"that code, run it with {spelt('trust_remote_code', True)}. If you serve the model without it, take "
        "auto_map out of a copy's config files.",
        kind="custom_code",
    )


def _reads(checkpoint: Checkpoint) -> str:
    """`text` or `image`. Refuses what is no classifier."""
    config, name = checkpoint.config, shown(checkpoint.name)
    if not config:
        raise InputError(
            f"{name} has no config.json. Set {spelt('model')} to a folder written by save_pretrained."
        )
    if config.get("problem_type") == "regression":
        raise InputError(
            f"{name} is a regression model, which has no classes. Judge its outputs yourself, and certify "
            "them with domain=table.",
            kind="regression_model",
        )
    if "pretrained_cfg" in config:
        if importlib.util.find_spec("timm") is None:
            raise InputError(
                f"{name} is an image model that needs timm. Run: pip install timm", kind="needs_timm"
            )
        return "image"
    built_as = " ".join([*(config.get("architectures") or ()), *(config.get("auto_map") or ())])
    if built_as and "SequenceClassification" not in built_as and "ImageClassification" not in built_as:
        raise InputError(
            f"{name} is a {shown(built_as)}, not a text or image classifier. Set {spelt('model')} to a model "
            "that was fine-tuned to classify.",
            kind="not_a_classifier",
        )
    return "image" if ("Image" in built_as if built_as else "num_channels" in config) else "text"


def _output_names(checkpoint: Checkpoint) -> tuple[str, ...]:
    """timm lists them as `label_names`, or only counts them."""
    config = checkpoint.config
    try:
        named = config.get("id2label") or dict(enumerate(config.get("label_names") or ()))
        given = sorted((int(at), str(label).strip()) for at, label in named.items())
    except (AttributeError, ValueError, TypeError):
        given = [(-1, "")]
    if [at for at, _ in given] != list(range(len(given))):
        raise InputError(
            f"The id2label of {shown(checkpoint.name)} must map 0, 1, 2, ... to names. Correct its config.json."
        )
    count = config.get("num_labels", config.get("num_classes", 2) if "pretrained_cfg" in config else 2)
    return tuple(label for _, label in given) or _numbered(count)


def read_head(checkpoint: Checkpoint, classes: Sequence[object] | None, multi_label: bool = False) -> Head:
    """`multi_label` is the user's word, for a head that does not say what it is."""
    config, reads, outputs = checkpoint.config, _reads(checkpoint), _output_names(checkpoint)
    kind = config.get("problem_type")
    if multi_label and (kind == "single_label_classification" or len(outputs) == 1):
        raise InputError(
            f"{shown(checkpoint.name)} gives each item one class. Leave out {spelt('multi_label', True)}.",
            kind="not_multi_label",
        )
    sigmoids = kind == "multi_label_classification" or config.get("function_to_apply") == "sigmoid"
    multi_label = (multi_label or sigmoids) and len(outputs) > 1
    if len(outputs) == 1:
        outputs = _numbered(2) if outputs == _numbered(1) else (f"not {outputs[0]}", outputs[0])
    if classes is not None:
        if isinstance(classes, str) or len(classes) != len(outputs):
            raise InputError(
                f"{spelt('classes')} must list {len(outputs)} names, one for each of {listed(outputs)}; "
                f"got {shown(classes, 200)}.",
                kind="class_count",
            )
        outputs = tuple(str(one).strip() for one in classes)
    if "" in outputs or len(set(outputs)) < 2:
        raise InputError(
            f"The classes of {shown(checkpoint.name)} are {listed(outputs)}. Give two or more names, "
            f"none of them empty, with {spelt('classes')}."
        )
    return Head(reads, outputs, multi_label)


def listed(names: Sequence[object], limit: int = 40) -> str:
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(shown(name) for name in names[:limit]) + more


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"LABEL_{at}" for at in range(count))


def _likeliest_label(logits: np.ndarray) -> pd.DataFrame:
    """The label's own probability, its lead over the next label's, and the entropy of its yes or no."""
    yes = probabilities(np.stack([logits, np.zeros_like(logits)], axis=-1))[..., 0]
    second, top = np.sort(yes, axis=1)[:, -2:].T
    entropy = class_signals(np.stack([top, 1 - top], axis=1))["entropy"]
    return pd.DataFrame(
        {"predicted": logits.argmax(axis=1), "confidence": top, "margin": top - second, "entropy": entropy}
    )
