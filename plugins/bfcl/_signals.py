"""What can be known about an output when it is served: no accepted answer enters this module."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from harness.plugin import InputError
from harness_plugins._calls import (
    Call,
    Tool,
    as_text,
    fits_schema,
    meaning,
    read_calls,
    read_tools,
)


def call_signals(
    output: object,
    tools: Sequence[Mapping[str, Any]],
    *,
    others: Sequence[object] = (),
    samples: Sequence[object] = (),
    logprobs: Sequence[float] = (),
) -> dict[str, float]:
    """The signals of one output, computed as they are in a `bfcl` trace.

    Args:
        output: The model's text, or the list of calls that its API returned.
        tools: The schemas that the model was offered, in BFCL's or OpenAI's form.
        others: Other models' outputs for the same request. Adds `agreement`.
        samples: The same model's sampled outputs. Adds `sample_agreement`.
        logprobs: The log-probability of each output token. Adds `mean_logprob` and `min_logprob`.

    >>> tools = [{"name": "f", "parameters": {"properties": {"x": {"type": "integer"}}}}]
    >>> call_signals("[f(x=1)]", tools, others=["f(x=1)", "f(x=2)"])["agreement"]
    0.5
    """
    if isinstance(others, str | bytes) or isinstance(samples, str | bytes):
        raise InputError(
            "others= and samples= each take a list of outputs. Put the one output in a list.",
            kind="not_a_list",
        )
    offered = read_tools(tools)
    calls = read_calls(output, offered)
    signals = {"agreement": _share_agreeing(calls, others, offered)} if len(others) else {}
    signals["parse_valid"] = float(bool(calls))
    signals["schema_valid"] = float(bool(calls) and all(fits_schema(call, offered) for call in calls))
    # On a log scale, so that one runaway output does not flatten the rest when the score is fitted.
    signals["output_length"] = math.log1p(len(as_text(output)))
    if len(logprobs):
        signals["mean_logprob"] = math.fsum(logprobs) / len(logprobs)
        signals["min_logprob"] = float(min(logprobs))
    if len(samples):
        signals["sample_agreement"] = _share_agreeing(calls, samples, offered)
    return signals


def _share_agreeing(calls: Sequence[Call], outputs: Sequence[object], tools: Mapping[str, Tool]) -> float:
    """Two outputs that cannot be read do not agree: they vouch for nothing."""
    if not calls:
        return 0.0
    own = meaning(calls)
    return sum(meaning(read_calls(output, tools)) == own for output in outputs) / len(outputs)
