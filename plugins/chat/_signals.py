"""What can be known about a response when it is served. The trace and live calls both come through here."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness.plugin import InputError, encodable, field, shown, speaking_arguments, unknown
from harness_plugins._endpoint import ANSWERED, FAILED, Completion, file_text, json_setting, read_completion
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


@speaking_arguments()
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
) -> dict[str, Any]:
    """A live response as a request for `Certificate.decide`, computed as a row of a `chat` trace is.

    The arguments from `judge` to `stated_confidence` must be what the `domain.*` keys of those names were.

    Args:
        response: A chat completion: the `openai` client's object, or its JSON. None if the request failed.
        samples: The sampled completions for the same prompt, as many as `domain.samples` was.
        group: The request's group, if the trace took its groups from a column.

    Returns:
        `group`, `status`, `prediction` (the answer to act on, or None) and the signals. A signal that the
        response lacks is NaN, which a gate never serves. So are all of them unless `status` is "answered".

    >>> response = {"choices": [{"message": {"content": "It is a refund."}, "finish_reason": "stop"}]}
    >>> response_signals(response, choices=["refund", "search"])["prediction"]
    'refund'
    """
    if not isinstance(samples, list | tuple):
        raise InputError("samples= takes a list of completions. Put the one completion in a list.")
    offered = tool_list(tools) if isinstance(tools, str) else tools
    reader = Reader(
        make_judge(judge, choices, offered, bool(field)), field, json_schema(schema), stated_confidence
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
    if body is not None and not (isinstance(body, dict) and body.keys() & {"choices", "error"}):
        raise InputError(
            f"{shown(response)} is not a chat completion. Pass all that chat.completions.create returned, "
            "without streaming, or its JSON as a dict."
        )
    return read_completion(body)


def measure(reader: Reader, completions: Sequence[Completion]) -> Measured:
    """The first reply is the answer, and all the others are samples."""
    reply, *samples = (reply for completion in completions for reply in completion.replies)
    signals = dict.fromkeys(SIGNALS, math.nan)
    if reply.status != ANSWERED:
        return Measured(reply.status, None, reader.judge.group(None), signals)
    reading = reader.read(reply)
    answer, logprobs = reading.answer, reading.logprobs
    # A sample that never came neither agrees nor disagrees, so the row is not whole.
    if any(sample.status == FAILED for sample in samples):
        return Measured(FAILED, None, reader.judge.group(answer), signals)
    if logprobs:
        total = math.fsum(logprobs)
        signals |= zip(FROM_LOGPROBS, (math.exp(total), total / len(logprobs), min(logprobs)), strict=True)
    if samples:
        others = [reader.read(sample).answer for sample in samples if sample.status == ANSWERED]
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
        raise unknown("domain.judge", name, JUDGES)
    for key, given, user in (
        ("choices", choices, "choice"),
        ("tools", tools, "tools"),
        ("tolerance", tolerance, "number"),
    ):
        if given and name != user:
            raise InputError(
                f"domain.{key} has no effect on domain.judge={name}. Drop it, or set domain.judge={user}."
            )
    if name == "tools":
        if has_field:
            raise InputError("domain.field picks a value from JSON, and not from tool calls. Leave it out.")
        return CallJudge(tools)
    if name == "choice":
        return ChoiceJudge(None if choices is None else _choice_list(choices))
    return (
        NumberJudge(tolerance, decimal)
        if name == "number"
        else JsonJudge(has_field)
        if name == "json"
        else Judge()
    )


def _choice_list(choices: Any) -> list[str]:
    if isinstance(choices, list | tuple):
        # The command line reads [true,false] as booleans.
        return [json.dumps(each) if isinstance(each, bool | None) else str(each).strip() for each in choices]
    if (text := file_text(choices)) is None:
        raise InputError(
            f"domain.choices is {shown(choices)}, which is no file. Give a list such as [yes,no], or a file "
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
            f"{shown(source)} is not a JSON list of tools. Give domain.tools a file with one, or a column that "
            "has one in each row."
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
