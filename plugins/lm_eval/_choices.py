"""Confidence from the log-likelihoods that lm-eval logs for each choice."""

import math
from typing import Any

from harness.plugin import field
from harness_plugins._logs import number


def choice_signals(record: dict[str, Any], metric: str) -> dict[str, float]:
    """Confidence, margin and entropy of the softmax of the values that `metric` takes the argmax of.

    Empty for generated text, and for a single log-likelihood, which is that of the right answer.
    """
    values = _deciding_values(record, metric)
    if len(values) < 2:
        return {}
    top = max(values)
    weights = sorted((math.exp(value - top) for value in values), reverse=True)
    total = math.fsum(weights)
    shares = [weight / total for weight in weights]
    entropy = -math.fsum(share * math.log(share) for share in shares if share != 0)
    return {"confidence": shares[0], "margin": shares[0] - shares[1], "entropy": entropy}


def choice_texts(record: dict[str, Any]) -> list[str]:
    """The choices in their logged order: the document's own list, or else what was scored."""
    for name in ("doc.choices", "doc.choices.text", "doc.options"):
        if isinstance(listed := field(record, name), list):
            return list(map(str, listed))
    return [_choice(record.get("arguments"), at) for at in range(len(_deciding_values(record, "acc")))]


def _deciding_values(record: dict[str, Any], metric: str) -> list[float]:
    pairs = record.get("filtered_resps")
    if not isinstance(pairs, list) or not all(map(_is_likelihood, pairs)):
        return []
    values = [number(pair[0]) for pair in pairs]
    if "acc_mutual_info" in record and len(values) % 2 == 0:
        # The second half is each choice's likelihood with no question before it.
        values, alone = values[: len(values) // 2], values[len(values) // 2 :]
        if metric == "acc_mutual_info":
            return [value - prior for value, prior in zip(values, alone, strict=True)]
    if metric in ("acc_norm", "acc_bytes"):
        choices = [_choice(record.get("arguments"), index) for index in range(len(values))]
        sizes = [len(x.encode(errors="replace") if metric == "acc_bytes" else x) for x in choices]
        return [value / max(size, 1) for value, size in zip(values, sizes, strict=True)]
    return values


def _is_likelihood(pair: object) -> bool:
    """The flag says whether greedy decoding gives this choice, not whether it is right, so it is not used."""
    return isinstance(pair, list) and len(pair) == 2 and pair[1] in (True, False, "True", "False")


def _choice(arguments: object, index: int) -> str:
    """A choice's text, without the space that lm-eval puts before it. Old logs hold lists of pairs."""
    text = field(arguments, f"gen_args_{index}.arg_1")
    if isinstance(arguments, list):
        match arguments[index : index + 1]:
            case [[_, continuation, *_]]:
                text = continuation
    return text.removeprefix(" ") if isinstance(text, str) else ""
