"""What a chat completion holds, however it came: from the endpoint, the cache, a file or a live call."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness.plugin import field, shown

ANSWERED, FAILED, REFUSED, TRUNCATED, EMPTY = "answered", "failed", "refused", "truncated", "empty"
_STATUS_BY_ENDING = {
    "length": TRUNCATED,
    "model_length": TRUNCATED,
    "max_tokens": TRUNCATED,
    "content_filter": REFUSED,
    "refusal": REFUSED,
    "error": FAILED,
    "abort": FAILED,
}
# The API's own stand-in for a token too unlikely to have a figure.
_LOWEST_LOGPROB = -9999.0
_ROUNDING = 1e-3
_USAGE = ("usage.prompt_tokens", "usage.completion_tokens")


@dataclass(frozen=True)
class Token:
    text: bytes
    logprob: float


@dataclass(frozen=True)
class Reply:
    """One choice of a completion. `calls` are its tool calls, each with a `name` and `arguments`."""

    status: str
    text: str = ""
    calls: Sequence[Mapping[str, Any]] = ()
    tokens: Sequence[Token] = ()


@dataclass(frozen=True)
class Completion:
    """The outcome of one request. One that failed has a `problem`, and a single reply that says so."""

    replies: Sequence[Reply] = (Reply(FAILED),)
    problem: str | None = None
    model: str | None = None
    usage: tuple[int, int] | None = None


def read_completion(body: object) -> Completion:
    """`body` is the JSON of a response. Anything but a finished chat completion is a failure."""
    choices = field(body, "choices")
    if not isinstance(choices, list) or not choices:
        return Completion(problem=error_text(body) if field(body, "error") else "the reply has no choices")
    if all(type(field(choice, "index")) is int for choice in choices):
        choices = sorted(choices, key=lambda choice: choice["index"])
    replies = [_reply(choice) for choice in choices]
    if replies[0].status == FAILED:
        return Completion(problem="the reply has no message, or was broken off")
    model, asked, written = (field(body, name) for name in ("model", *_USAGE))
    usage = (asked, written) if type(asked) is type(written) is int else None
    return Completion(replies, None, model if isinstance(model, str) else None, usage)


def error_text(body: object) -> str:
    """The words of an error, in the shapes that servers give it."""
    found = (field(body, name) for name in ("error.message", "error.code", "error", "message", "detail"))
    return " ".join(str(next((words for words in found if words), body or "")).split())


def _reply(choice: object) -> Reply:
    message = field(choice, "message")
    if not isinstance(message, dict) or not message:
        return Reply(FAILED)
    text, calls = message.get("content") or "", message.get("tool_calls") or []
    if isinstance(text, list):
        text = "".join(part for each in text if isinstance(part := field(each, "text"), str))
    if not isinstance(text, str) or not isinstance(calls, list):
        return Reply(FAILED)
    if not calls and message.get("function_call"):
        calls = [{"function": message["function_call"]}]
    calls = [
        {"name": field(call, "function.name"), "arguments": field(call, "function.arguments") or "{}"}
        for call in calls
    ]
    status = _STATUS_BY_ENDING.get(str(field(choice, "finish_reason")).lower(), ANSWERED)
    if message.get("refusal"):
        status, text = REFUSED, str(message["refusal"])
    elif status == ANSWERED and not calls and not text[after_reasoning(text) :].strip():
        status = EMPTY
    return Reply(status, text, calls, _tokens(field(choice, "logprobs.content")))


def after_reasoning(text: str) -> int:
    """Where the answer starts, in a reply that may open with `<think>`."""
    if (end := text.rfind("</think>")) >= 0:
        return end + len("</think>")
    return len(text) if text.lstrip().startswith("<think>") else 0


def _tokens(entries: object) -> list[Token]:
    """All of the tokens or, if any is malformed, none."""
    try:
        return [_token(entry) for entry in entries] if isinstance(entries, list) else []
    except (KeyError, TypeError, ValueError, AttributeError):
        return []


def _token(entry: dict[str, Any]) -> Token:
    logprob, raw = entry["logprob"], entry.get("bytes")
    if type(logprob) not in (int, float) or not logprob <= _ROUNDING:
        raise ValueError("not a log-probability")
    # A token may be part of a character, which only its bytes can show.
    text = bytes(raw) if raw and isinstance(raw, list) else entry["token"].encode(errors="replace")
    return Token(text, float(min(max(logprob, _LOWEST_LOGPROB), 0)))


def tokens_used(completions: Iterable[Completion]) -> tuple[int, int]:
    counts = [each.usage for each in completions if each.usage]
    return sum(asked for asked, _ in counts), sum(written for _, written in counts)


def request_notes(completions: Sequence[Completion]) -> Iterator[str]:
    """The tokens that the completions took, and why any failed."""
    done = [each for each in completions if each.problem is None]
    asked, written = tokens_used(done)
    silent = sum(each.usage is None for each in done)
    yield (
        f"Tokens used: {asked:,} in prompts and {written:,} in completions, {asked + written:,} in all."
        + (f" {silent:,} of the {len(done):,} completions do not say what they used." if silent else "")
    )
    if problems := Counter(each.problem for each in completions if each.problem is not None):
        causes = "; ".join(f"{count:,} with {shown(cause, 160)}" for cause, count in problems.most_common(3))
        more = "; and others" if len(problems) > 3 else ""
        yield f"{problems.total():,} of {len(completions):,} requests failed: {causes}{more}."
    if len(models := sorted({each.model for each in done if each.model})) > 1:
        yield (
            f"The replies name {len(models):,} models ({', '.join(map(shown, models[:3]))}). "
            "A certificate for their mix does not hold for any one of them."
        )
