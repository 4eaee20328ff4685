"""The signals of a live request."""

import os
import threading
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, encodable, public
from harness_plugins._keys import spelt
from harness_plugins.classifier._config import ClassifierConfig
from harness_plugins.classifier._head import find_classifier, read_head
from harness_plugins.classifier._images import as_picture
from harness_plugins.classifier._model import Model
from harness_plugins.classifier._multi_label import output_trace
from harness_plugins.classifier._trace import SIGNALS

# A model is loaded once however many threads ask, and a tokenizer cannot be used by two at a time.
_ONE_AT_A_TIME = threading.Lock()


@public
def classifier_signals(
    model: str | os.PathLike[str],
    inputs: Any,
    *,
    pair: Any = None,
    classes: Sequence[object] | None = None,
    max_length: int | None = None,
    device: str = "auto",
    precision: str = "auto",
    device_map: str | None = None,
    batch_size: int = 64,
    trust_remote_code: bool = False,
    multi_label: bool = False,
) -> Any:
    """The `group` and the signals that `domain=classifier` gives these inputs, for a gate to decide on.

    The model is loaded on the first call and kept. Pass the settings that the certified trace was made with:
    they mean what the `domain.*` keys do.

    Args:
        model: A folder or a hub name.
        inputs: A text or an image, or a list of them. An image is a path, bytes, an array or a PIL image.
        pair: The second text, or a list of them, for a model that reads two.
        classes: Names for the model's outputs, in order, in place of those in its config.json.
        max_length: Tokens kept of each text. By default, all that the model takes.
        device: `auto`, `cpu`, `mps`, `cuda` or `cuda:N`.
        precision: `auto`, `fp32`, `bf16` or `fp16`.
        device_map: Spreads a large model over the devices, as in transformers.
        batch_size: Inputs in a batch.
        trust_remote_code: Run the code that ships with the model.
        multi_label: Give each label's yes or no, as `domain.multi_label` does.

    Returns:
        For one input a dict, which `Certificate.decide` takes. For a list a DataFrame, which `serve` takes.
        With `multi_label`, always a DataFrame, with a row for each input and label.
    """
    names = classes if classes is None or isinstance(classes, str) else tuple(classes)
    one = _is_one(inputs)
    items = [inputs] if one else list(inputs)
    with _ONE_AT_A_TIME:
        loaded = _loaded(
            os.fspath(model),
            names,
            max_length=max_length,
            device=device,
            precision=precision,
            device_map=device_map,
            batch_size=batch_size,
            trust_remote_code=trust_remote_code,
            multi_label=multi_label,
        )
        if loaded.head.reads == "text":
            items = _texts(items, pair if pair is None else [pair] if _is_one(pair) else list(pair))
        elif pair is not None:
            raise InputError(f"{spelt('pair')} is for a model that reads two texts. Leave it out for images.")
        else:
            items = [as_picture(item, f"Input {at}") for at, item in enumerate(items)]
        signals = loaded.signals(items) if items else pd.DataFrame(columns=["group", *SIGNALS])
    if multi_label and items:
        return output_trace(signals[[]], signals.drop(columns="cut").to_numpy(), loaded.head).frame
    signals = signals[["group", *SIGNALS]]
    signals.attrs["classes"] = loaded.head.classes
    if one:
        return signals.to_dict("records")[0]
    return signals.set_axis(inputs.index) if isinstance(inputs, pd.Series) else signals


def _is_one(inputs: Any) -> bool:
    if isinstance(inputs, np.ndarray) and inputs.dtype.kind in "biuf":
        return inputs.ndim < 4
    return isinstance(inputs, str | bytes | dict | pd.DataFrame) or not isinstance(inputs, Iterable)


def _texts(firsts: list[Any], seconds: list[Any] | None) -> list[tuple[str, ...]]:
    if seconds is not None and len(seconds) != len(firsts):
        raise InputError(f"There are {len(firsts):,} inputs and {len(seconds):,} pairs. Give one for each.")
    columns = [firsts] if seconds is None else [firsts, seconds]
    for column in columns:
        for at, text in enumerate(column):
            if not isinstance(text, str):
                raise InputError(
                    f"The model reads text, but input {at} is a {type(text).__name__}. Give a str.",
                    kind="not_text",
                )
    return list(zip(*([encodable(text) for text in column] for column in columns), strict=True))


@lru_cache(maxsize=4)
def _loaded(model: str, classes: Any, **settings: Any) -> Model:
    config = ClassifierConfig(model=model, **settings)
    config.check()
    checkpoint = find_classifier(model, config.trust_remote_code)
    return Model(checkpoint, read_head(checkpoint, classes, config.multi_label), config)
