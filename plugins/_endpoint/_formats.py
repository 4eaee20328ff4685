"""The replies of other APIs, rewritten as chat completions, so that one reader serves them all."""

import json
import re
from typing import Any

from harness.plugin import field

_FILTER_CODES = {"content_filter", "content_policy_violation", "data_inspection_failed"}
_FILTER_WORDS = re.compile(
    r"content (management|filtering) policy|ContentPolicyViolation|flagged as potentially violating"
    r"|input was flagged"
)


def as_chat_completion(body: object) -> dict[str, Any] | None:
    """None unless `body` is a chat completion, another API's reply, or a content filter's error."""
    if not isinstance(body, dict):
        return None
    if "choices" in body:
        return body
    if _is_filtered(body):
        return {"choices": [{"finish_reason": "content_filter", "message": {"refusal": error_text(body)}}]}
    if isinstance(body.get("output"), list) and ("status" in body or body.get("object") == "response"):
        return _from_responses(body)
    if isinstance(body.get("content"), list) and ("stop_reason" in body or body.get("type") == "message"):
        return _from_anthropic(body)
    if _either(body, "candidates") or _either(body, "promptFeedback.blockReason"):
        return _from_gemini(body)
    return None


def error_text(body: object) -> str:
    """The words of an error, in the shapes that servers give it."""
    body = body[0] if isinstance(body, list) and body else body
    names = ("error.error.message", "error.message", "error.code", "error", "message", "detail")
    return " ".join(str(next(filter(None, (field(body, name) for name in names)), body or "")).split())


def _is_filtered(body: dict[str, Any]) -> bool:
    error = body.get("error")
    return bool(error) and (
        str(field(error, "code")) in _FILTER_CODES or bool(_FILTER_WORDS.search(error_text(body)))
    )


def _from_responses(body: dict[str, Any]) -> dict[str, Any]:
    """OpenAI's Responses API. Reasoning and commentary are items of their own."""
    said = [x for x in _records(body["output"], "message") if x.get("phase") != "commentary"]
    parts = [part for item in said for part in _records(item.get("content"))]
    texts = _records(parts, "output_text")
    choice = _choice(
        field(body, "incomplete_details.reason") or body.get("status"),
        texts,
        [(x.get("name"), x.get("arguments")) for x in _records(body["output"], "function_call")],
        [token for part in texts for token in _records(part.get("logprobs"))],
    )
    choice["message"]["refusal"] = next((x.get("refusal") for x in _records(parts, "refusal")), None)
    return _completion([choice], body.get("model"), *_in_and_out(body)) | {"error": body.get("error")}


def _from_anthropic(body: dict[str, Any]) -> dict[str, Any]:
    calls = [(x.get("name"), x.get("input")) for x in _records(body["content"], "tool_use")]
    choice = _choice(body.get("stop_reason", "stop"), _records(body["content"], "text"), calls, [])
    return _completion([choice], body.get("model"), *_in_and_out(body))


def _from_gemini(body: dict[str, Any]) -> dict[str, Any]:
    choices = []
    for candidate in _records(body.get("candidates")):
        parts = [part for part in _records(field(candidate, "content.parts")) if not part.get("thought")]
        calls = _records([_either(part, "functionCall") for part in parts])
        tokens = [
            {"token": each.get("token"), "logprob": _either(each, "logProbability")}
            for each in _records(_either(candidate, "logprobsResult.chosenCandidates"))
        ]
        ending = _either(candidate, "finishReason")
        named = [(call.get("name"), call.get("args")) for call in calls]
        choices.append(_choice(getattr(ending, "value", ending), parts, named, tokens))
    asked, written, thought = (
        _either(body, f"usageMetadata.{name}TokenCount") for name in ("prompt", "candidates", "thoughts")
    )
    written = sum(count for count in (written, thought) if type(count) is int)
    blocked = [_choice("content_filter", [], [], [])]
    return _completion(choices or blocked, _either(body, "modelVersion"), asked, written)


def _choice(
    ending: object, parts: list[Any], calls: list[tuple[Any, Any]], tokens: list[Any]
) -> dict[str, Any]:
    def written(arguments: object) -> str:
        return arguments if isinstance(arguments, str) else json.dumps(arguments or {}, ensure_ascii=False)

    functions = [{"function": {"name": name, "arguments": written(arguments)}} for name, arguments in calls]
    message = {"content": parts, "tool_calls": functions}
    return {"finish_reason": ending, "message": message, "logprobs": {"content": tokens}}


def _completion(choices: list[Any], model: object, asked: object, written: object) -> dict[str, Any]:
    return {
        "model": model,
        "choices": choices,
        "usage": {"prompt_tokens": asked, "completion_tokens": written},
    }


def _in_and_out(body: dict[str, Any]) -> tuple[object, object]:
    return field(body, "usage.input_tokens"), field(body, "usage.output_tokens")


def _records(items: object, kind: str | None = None) -> list[dict[str, Any]]:
    listed = items if isinstance(items, list) else []
    return [item for item in listed if isinstance(item, dict) and kind in (None, item.get("type"))]


def _either(record: object, name: str) -> Any:
    """Gemini's API writes names in camelCase, and its Python client in snake_case."""
    value = field(record, name)
    return field(record, re.sub("[A-Z]", r"_\g<0>", name).lower()) if value is None else value
