"""What can be known about a response when it is served. The trace and live calls both come through here."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness.plugin import InputError, encodable, field, public, shown, unknown
from harness_plugins._endpoint import (
    ANSWERED,
    FAILED,
    Completion,
    as_chat_completion,
    file_text,
    json_setting,
    read_completion,
)
from harness_plugins._keys import spelt
from harness_plugins.chat._calls import CallJudge
from harness_plugins.chat._judges import Answer, ChoiceJudge, JsonJudge, Judge, NumberJudge
from harness_plugins.chat._reading import Reader

JUDGES = ("text", "choice", "number", "json", "tools")
FROM_LOGPROBS = ("confidence", "mean_logprob", "min_logprob")
SIGNALS = (
    *FROM_LOGPROBS,
    "sample_agreement",
    "stated_confidence",
    "parse_valid",
    "schema_valid",
    "output_length",
)


@dataclass(frozen=True)
class Measured:
    """One request's outcome. `signals` has every name in `SIGNALS`, with NaN for those that it lacks."""

    status: str
    answer: Answer | None
    group: str
    signals: Mapping[str, float]


@public
def response_signals(
    response: object,
    samples: Sequence[object] = (),
    *,
    judge: str | None = None,
    choices: Sequence[str] | str | None = None,
    tools: Sequence[Mapping[str, Any]] | str | None = None,
    schema: Mapping[str, Any] | str | None = None,
    field: str | None = None,
    stated_confidence: bool = False,
    group: str | None = None,
    reasoning_tags: Sequence[str] | str | None = None,
    finish_reasons: Sequence[str] | str | None = None,
) -> dict[str, Any]:
    """A live response as a request for `Certificate.decide`, computed as a row of a `chat` trace is.

    Give each argument that says how a reply is read as the `domain.*` key of its name was given.

    Args:
        response: A chat completion, or a reply of the Responses API, Anthropic or Gemini: the client's object,
            or its JSON. None if the request failed.
        samples: The sampled completions for the same prompt, as many as `domain.samples` was.
        judge: `text`, `choice`, `number`, `json` or `tools`. Giving `choices` or `tools` selects their judge.
        choices: The possible answers, or a file with one on each line.
        tools: The tools on offer, or a JSON file of them.
        schema: The JSON Schema that the reply was bound to, or its file.
        field: The dotted name of the answer in a reply that is JSON.
        stated_confidence: Read a confidence that the reply states apart from its answer.
        group: The request's group, if the trace took its groups from a column.
        reasoning_tags: More tags that hold reasoning, such as `["scratchpad"]`.
        finish_reasons: More finish reasons that end a whole answer.

    Returns:
        `group`, `status`, `prediction` (the answer to act on, or None) and the signals. A signal that the
        response lacks is NaN, which a gate never serves. So are all of them unless `status` is "answered".

    >>> response = {"choices": [{"message": {"content": "It is a refund."}, "finish_reason": "stop"}]}
    >>> response_signals(response, choices=["refund", "search"])["prediction"]
    'refund'
    """
    if not isinstance(samples, list | tuple):
        raise InputError(
            "samples= takes a list of completions. Put the one completion in a list.", kind="not_a_list"
        )
    offered = tool_list(tools) if isinstance(tools, str) else tools
    reader = Reader(
        make_judge(judge, choices, offered, bool(field)),
        field,
        json_schema(schema),
        stated_confidence,
        *tags_and_reasons(reasoning_tags, finish_reasons),
    )
    measured = measure(reader, [_completion(each) for each in (response, *samples)])
    return {
        "group": measured.group if group is None else group,
        "status": measured.status,
        "prediction": measured.answer and encodable(measured.answer.text),
        **measured.signals,
    }


def _completion(response: Any) -> Completion:
    body = response.model_dump(warnings=False) if hasattr(response, "model_dump") else response
    if body is not None and not (as_chat_completion(body) or field(body, "error")):
        raise InputError(
            f"{shown(response)} is not a chat completion. Pass all that chat.completions.create returned, "
            "without streaming, or its JSON as a dict.",
            kind="not_a_completion",
        )
    return read_completion(body)


def measure(reader: Reader, completions: Sequence[Completion]) -> Measured:
    """The first reply is the answer, and all the others are samples."""
    reply, *samples = (reply for completion in completions for reply in completion.replies)
    signals = dict.fromkeys(SIGNALS, math.nan)
    if (status := reader.status(reply)) != ANSWERED:
        return Measured(status, None, reader.judge.group(None), signals)
    reading = reader.read(reply)
    answer, logprobs = reading.answer, reading.logprobs
    # A sample that never came neither agrees nor disagrees, so the row is not whole.
    if any(sample.status == FAILED for sample in samples):
        return Measured(FAILED, None, reader.judge.group(answer), signals)
    if logprobs:
        total = math.fsum(logprobs)
        signals |= zip(FROM_LOGPROBS, (math.exp(total), total / len(logprobs), min(logprobs)), strict=True)
    if samples:
        others = [reader.read(sample).answer for sample in samples if reader.status(sample) == ANSWERED]
        agreeing = sum(answer.value == other.value for other in others if answer and other)
        signals["sample_agreement"] = agreeing / len(samples)
    if reading.fits_tools is not None:
        signals["schema_valid"] = float(reading.fits_tools)
    signals["stated_confidence"] = reading.stated
    signals["parse_valid"] = float(answer is not None)
    # On a log scale, so that one runaway reply does not flatten the rest when the score is fitted.
    signals["output_length"] = math.log1p(
        len(reply.text) + sum(len(str(call["arguments"])) for call in reply.calls)
    )
    return Measured(ANSWERED, answer, reader.judge.group(answer), signals)


def make_judge(
    name: str | None,
    choices: Any,
    tools: Sequence[Mapping[str, Any]] | None,
    has_field: bool,
    tolerance: float = 0.0,
    decimal: str = "point",
) -> Judge:
    """Giving choices or tools says which judge is meant."""
    name = name or ("tools" if tools is not None else "choice" if choices is not None else "text")
    if name not in JUDGES:
        raise unknown(spelt("judge"), name, JUDGES)
    for key, given, user in (
        ("choices", choices, "choice"),
        ("tools", tools, "tools"),
        ("tolerance", tolerance, "number"),
    ):
        if given and name != user:
            raise InputError(
                f"{spelt(key)} has no effect on {spelt('judge', name)}. Drop it, or set {spelt('judge', user)}.",
                kind="idle_key",
            )
    if name == "tools":
        if has_field:
            raise InputError(
                f"{spelt('field')} picks a value from JSON, and not from tool calls. Leave it out."
            )
        return CallJudge(tools)
    if name == "choice":
        return ChoiceJudge(None if choices is None else _choice_list(choices))
    if name == "number":
        return NumberJudge(tolerance, decimal)
    return JsonJudge(has_field) if name == "json" else Judge()


def tags_and_reasons(
    reasoning_tags: object, finish_reasons: object
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The two settings as `Reader` takes them. Each is a name or a list of names."""

    def names(key: str, value: object) -> tuple[str, ...]:
        listed = [] if value is None else value if isinstance(value, list | tuple) else [value]
        if not all(name is None or (isinstance(name, str) and name.strip()) for name in listed):
            raise InputError(f"{spelt(key)} is {shown(value)}. Give a list of names, none of them empty.")
        return tuple(map(str, listed))

    return names("reasoning_tags", reasoning_tags), tuple(
        map(str.lower, names("finish_reasons", finish_reasons))
    )


def _choice_list(choices: Any) -> list[str]:
    if isinstance(choices, list | tuple):
        # The command line reads [true,false] as booleans.
        return [json.dumps(each) if isinstance(each, bool | None) else str(each).strip() for each in choices]
    if (text := file_text(choices)) is None:
        raise InputError(
            f"{spelt('choices')} is {shown(choices)}, which is no file. Give a list such as [yes,no], or a file "
            "with a name on each line."
        )
    return [line.strip() for line in text.splitlines() if line.strip()]


def tool_list(source: str) -> list[dict[str, Any]]:
    """The tools in JSON text, or in the file that `source` names."""
    try:
        value = json.loads(source if source.lstrip().startswith(("[", "{")) else file_text(source) or "")
    except (ValueError, RecursionError):
        value = None
    value = value.get("tools", [value]) if isinstance(value, dict) else value
    if not isinstance(value, list):
        raise InputError(
            f"{shown(source)} is not a JSON list of tools. Give {spelt('tools')} a file with one, or a column that "
            "has one in each row.",
            kind="bad_tools",
        )
    return value


def response_format(setting: object) -> dict[str, Any] | None:
    """`domain.schema` as a request gives it. The setting is a JSON Schema, or one that is already wrapped."""
    if not (schema := json_setting("schema", setting)):
        return None
    wrapped = schema.get("json_schema", schema)
    wrapped = wrapped if isinstance(field(wrapped, "schema"), dict) else {"schema": schema}
    return {"type": "json_schema", "json_schema": {"name": "answer", **wrapped}}


def json_schema(setting: object) -> dict[str, Any] | None:
    return field(response_format(setting), "json_schema.schema")
