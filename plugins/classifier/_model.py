"""A loaded classifier. A trace and a live request both get their signals here."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, require, shown
from harness_plugins._keys import spelt
from harness_plugins.classifier._config import ClassifierConfig
from harness_plugins.classifier._head import Head, untrusted
from harness_plugins.inference import Batcher, Checkpoint, choose_device

Tokens = dict[str, list[int]]

_NO_LIMIT = 1_000_000


class Model:
    """Its inputs are PIL images, or tuples of one text or two."""

    def __init__(self, checkpoint: Checkpoint, head: Head, config: ClassifierConfig) -> None:
        require("torch", "transformers")
        import transformers

        self.head, self._name = head, shown(checkpoint.name)
        self._columns = head.scores if config.multi_label else head.signals
        self._batcher = Batcher(config.batch_size)
        device = choose_device(config.device, config.precision)
        if head.reads == "image":
            require("PIL")
            # In earlier 5.x releases, the name at the top of the package insists on torchvision.
            from transformers.models.auto.image_processing_auto import AutoImageProcessor

            self._prepare = checkpoint.load(AutoImageProcessor)
            auto_class = transformers.AutoModelForImageClassification
        else:
            self._prepare = checkpoint.tokenizer()
            if self._prepare.init_kwargs.get("auto_map") and not checkpoint.trusted:
                raise untrusted(checkpoint)
            auto_class = transformers.AutoModelForSequenceClassification
        self._model, self.device = checkpoint.load_for_inference(auto_class, device, config.device_map)
        if head.reads == "text":
            self._limit = min(
                config.max_length or _NO_LIMIT, self._prepare.model_max_length, self._positions()
            )
            settings = self._model.config.get_text_config()
            settings.use_cache = False
            self._pad = getattr(settings, "pad_token_id", None)
            if self._pad is None:
                # A decoder scores the last token that is not padding, and refuses a batch without this.
                settings.pad_token_id = self._model.config.pad_token_id = -1

    def signals(self, inputs: Sequence[Any]) -> pd.DataFrame:
        """`group` and the signals, or each label's logit, and whether a text was `cut` at the limit."""
        if self.head.reads == "image":
            logits = self._batcher.map(self._of_images, inputs)
            return self._columns(np.array(logits)).assign(cut=False)
        tokens = self._tokens(inputs)
        lengths = np.array([len(one["input_ids"]) for one in tokens])
        together = defaultdict(list)
        for at, length in enumerate(lengths):
            together[0 if len(tokens) == 1 or self._ignores_padding else length].append(at)
        logits_at: dict[int, np.ndarray] = {}
        for rows in together.values():
            scores = self._batcher.map(self._of_tokens, [tokens[at] for at in rows], lengths[rows])
            logits_at.update(zip(rows, scores, strict=True))
        signals = self._columns(np.array([logits_at[at] for at in range(len(tokens))]))
        return signals.assign(cut=lengths >= self._limit)

    def _positions(self) -> int:
        """The tokens that the model has positions for. Many a saved tokenizer does not know."""
        table = getattr(getattr(self._model.base_model, "embeddings", None), "position_embeddings", None)
        count = getattr(self._model.config.get_text_config(), "max_position_embeddings", None) or -1
        # RoBERTa and its kin number the positions from after the padding token.
        skipped = getattr(table, "padding_idx", None)
        return _NO_LIMIT if count < 0 else count if skipped is None else count - skipped - 1

    def _tokens(self, inputs: Sequence[tuple[str, ...]]) -> list[Tokens]:
        columns = map(list, zip(*inputs, strict=True))
        encoded = self._prepare(*columns, truncation=True, max_length=self._limit, padding=False)
        tokens = [dict(zip(encoded, values, strict=True)) for values in zip(*encoded.values(), strict=True)]
        # An empty text has no token at all where the tokenizer adds none of its own.
        empty = {"input_ids": [self._prepare.eos_token_id or 0], "attention_mask": [1], "token_type_ids": [0]}
        return [one if one["input_ids"] else {name: empty[name] for name in one} for one in tokens]

    @cached_property
    def _ignores_padding(self) -> bool:
        """Some models do not, and a text's signals would depend on its batch. Theirs hold equal lengths."""
        # On a CPU, padding costs more than small batches do.
        if self._pad is None or self._pad < 0 or self.device.kind == "cpu":
            return False
        short, long = self._tokens([("a b",), ("a b c d " * 8,)])
        if len(short["input_ids"]) == len(long["input_ids"]):
            return False
        alone, padded = self._of_tokens([short])[0], self._of_tokens([short, long])[0]
        rounding = 1e-4 if self.device.precision == "fp32" else 2e-2
        return bool(np.abs(alone - padded).max() <= rounding * np.abs(alone).max())

    def _of_tokens(self, batch: list[Tokens]) -> np.ndarray:
        import torch

        width = max(len(one["input_ids"]) for one in batch)
        padding = defaultdict(int, input_ids=self._pad)
        return self._logits(
            {
                name: torch.tensor([one[name] + [padding[name]] * (width - len(one[name])) for one in batch])
                for name in batch[0]
            }
        )

    def _of_images(self, batch: list[Any]) -> np.ndarray:
        import torch

        if getattr(self._model.config, "num_channels", 3) == 1:
            batch = [picture.convert("L") for picture in batch]
        # One at a time, since a processor that does not crop leaves each image its own size.
        prepared = [self._prepare(images=picture, return_tensors="pt") for picture in batch]
        if len({one["pixel_values"].shape for one in prepared}) > 1:
            return np.concatenate([self._logits(dict(one)) for one in prepared])
        return self._logits({name: torch.cat([one[name] for one in prepared]) for name in prepared[0]})

    def _logits(self, inputs: dict[str, Any]) -> np.ndarray:
        import torch

        placed = {
            name: (value.to(self._model.dtype) if value.is_floating_point() else value).to(self.device.name)
            for name, value in inputs.items()
        }
        try:
            with torch.no_grad():
                output = self._model(**placed)
            # A model's own code may return a tuple, or the bare scores.
            output = output[0] if isinstance(output, tuple) else output
            return (output["logits"] if isinstance(output, dict) else output).float().cpu().numpy()
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{self._name} cannot take what its own tokenizer or image processor makes: "
                f"{shown(error, 200)}. Save the two together again, or lower {spelt('max_length')}."
            ) from None
