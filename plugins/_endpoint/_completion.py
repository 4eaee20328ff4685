"""What a chat completion holds, however it came: from the endpoint, the cache, a file or a live call."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness.plugin import Note, Severity, field, shown
from harness_plugins._endpoint._formats import as_chat_completion, error_text

ANSWERED, FAILED, REFUSED, TRUNCATED, EMPTY = "answered", "failed", "refused", "truncated", "empty"
# The finish reason of a reply that reached its limit on tokens.
LENGTH = "length"
_LENGTH = re.compile(r"(model_)?length|max_(output_)?tokens")
# Any other finish reason means that the reply was cut short.
_STATUS_BY_ENDING = {
    ANSWERED: r"stop|stop_sequence|eos|eos_token|end_turn|completed?|tool_calls?|tool_use|function_call",
    REFUSED: r"(content_filter|refusal|(image_)?(safety|recitation|prohibited_content)|blocklist|spii|sensitive"
    r"|guardrail).*",
    FAILED: r"(network_)?error|abort|failed|cancell?ed|queued|in_progress|insufficient_system_resource",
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
    """One choice of a completion.

    Attributes:
        calls: Its tool calls, each with a `name` and `arguments`.
        ending: Its finish reason, in lower case.
    """

    status: str
    text: str = ""
    calls: Sequence[Mapping[str, Any]] = ()
    tokens: Sequence[Token] = ()
    ending: str = ""


@dataclass(frozen=True)
class Completion:
    """The outcome of one request. One that failed has a `problem`, and a single reply that says so.

    `unsupported` names the fields of the request that the endpoint would not take.
    """

    replies: Sequence[Reply] = (Reply(FAILED),)
    problem: str | None = None
    model: str | None = None
    usage: tuple[int, int] | None = None
    unsupported: Sequence[str] = ()


def read_completion(body: object) -> Completion:
    """`body` is the JSON of a response. Anything but a model's reply or a filter's refusal is a failure."""
    body = as_chat_completion(body) or body
    choices = field(body, "choices")
    if not isinstance(choices, list) or not choices:
        return Completion(problem=error_text(body) if field(body, "error") else "the reply has no choices")
    if all(type(field(choice, "index")) is int for choice in choices):
        choices = sorted(choices, key=lambda choice: choice["index"])
    replies = [_reply(choice) for choice in choices]
    if replies[0].status == FAILED:
        broken = "the reply has no message, or was broken off"
        return Completion(problem=error_text(body) if field(body, "error") else broken)
    model, asked, written, unsupported = (field(body, name) for name in ("model", *_USAGE, "unsupported"))
    return Completion(
        replies,
        model=model if isinstance(model, str) else None,
        usage=(asked, written) if type(asked) is type(written) is int else None,
        unsupported=tuple(map(str, unsupported)) if isinstance(unsupported, list) else (),
    )


def _reply(choice: object) -> Reply:
    if not isinstance(choice, dict):
        return Reply(FAILED)
    # A log that leaves the field out says nothing against the reply. A null says that it had not ended.
    ending = str(choice.get("finish_reason", "stop")).strip().lower()
    ending = LENGTH if _LENGTH.fullmatch(ending) else ending
    status = next((x for x, known in _STATUS_BY_ENDING.items() if re.fullmatch(known, ending)), TRUNCATED)
    message = choice.get("message") or ({"content": choice["text"]} if "text" in choice else None)
    if not isinstance(message, dict):
        return Reply(FAILED if status == ANSWERED or ending == "none" else status, ending=ending)
    text, calls = message.get("content") or "", message.get("tool_calls") or []
    if isinstance(text, list):
        text = "".join(part for each in text if isinstance(part := field(each, "text"), str))
    if not isinstance(text, str) or not isinstance(calls, list):
        return Reply(FAILED)
    if message.get("refusal"):
        status, text = REFUSED, str(message["refusal"])
    return Reply(status, text, _calls(calls, message), _tokens(choice.get("logprobs")), ending)


def _calls(calls: list[Any], message: dict[str, Any]) -> list[dict[str, Any]]:
    """Older servers give a single `function_call`."""
    functions = [field(call, "function") for call in calls] or filter(None, [message.get("function_call")])
    return [
        {"name": field(each, "name"), "arguments": field(each, "arguments") or "{}"} for each in functions
    ]


def _tokens(logprobs: object) -> list[Token]:
    """All of the tokens or, if any is malformed, none. Together gives two lists in place of `content`."""
    try:
        pairs = zip(field(logprobs, "tokens") or (), field(logprobs, "token_logprobs") or (), strict=True)
        entries = field(logprobs, "content") or [{"token": text, "logprob": value} for text, value in pairs]
        return list(map(_token, entries))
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


def request_notes(completions: Sequence[Completion]) -> Iterator[Note]:
    """The tokens that the completions took, what was left out of their requests, and why any failed."""
    done = [each for each in completions if each.problem is None]
    asked, written = tokens_used(done)
    if (silent := sum(each.usage is None for each in done)) < len(done):
        rest = f" {silent:,} of the {len(done):,} completions do not say what they used."
        used = (
            f"Tokens used: {asked:,} in prompts and {written:,} in completions, {asked + written:,} in all."
        )
        yield Note("tokens_used", used, rest if silent else "")
    if names := sorted({name for each in done for name in each.unsupported}):
        sent = "; ".join(
            "max_completion_tokens in place of max_tokens" if name == "max_tokens" else f"no {name}"
            for name in names
        )
        yield Note("request_adapted", f"This model takes {sent}. It was asked so: do the same when serving.")
    if problems := Counter(each.problem for each in completions if each.problem is not None):
        causes = "; ".join(f"{count:,} with {shown(cause, 160)}" for cause, count in problems.most_common(3))
        more = "; and others" if len(problems) > 3 else ""
        yield Note(
            "requests_failed",
            f"{problems.total():,} of {len(completions):,} requests failed: {causes}{more}.",
        )
    if len(models := sorted({each.model for each in done if each.model})) > 1:
        yield Note(
            "several_models",
            f"The replies name {len(models):,} models ({', '.join(map(shown, models[:3]))}). "
            "A certificate for their mix does not hold for any one of them.",
            severity=Severity.WARNING,
        )
