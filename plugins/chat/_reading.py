"""Finding the answer in a reply: past any reasoning, inside any JSON, and apart from a stated confidence."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from harness.plugin import field
from harness_plugins._endpoint import ANSWERED, EMPTY, LENGTH, TRUNCATED, Reply
from harness_plugins._reasoning import answer_span
from harness_plugins.chat._judges import Answer, JsonJudge, Judge, Reading
from harness_plugins.chat._tokens import Span, json_values, leaves, logprobs_within

CONFIDENCE = "confidence"
_SHARE = re.compile(
    r"(\d{1,3}(?:[.,]\d{1,20})?|\.\d{1,20})(?![.,]?\d) ?(?:(%)|(?:/|out of) ?([1-9]\d{0,2}))?"
)
_STATEMENT = re.compile(
    rf"[(\[*]{{0,3}}\bconfidence(?: score| level)?\** ?[:=][*\s]{{0,5}}(?P<share>{_SHARE.pattern})[)\]*.]*",
    re.IGNORECASE,
)
_FENCE = re.compile(r"\s*(?:```\w*\s*)?")


@dataclass(frozen=True)
class Reader:
    """Reads replies in one way. The fields mean what the `domain.*` keys of their names do."""

    judge: Judge
    field: str | None = None
    schema: Mapping[str, Any] | None = None
    stated_confidence: bool = False
    reasoning_tags: Sequence[str] = ()
    finish_reasons: Sequence[str] = ()

    def status(self, reply: Reply) -> str:
        said = reply.text[slice(*answer_span(reply.text, self.reasoning_tags))].strip()
        whole = reply.ending in self.finish_reasons or (
            reply.ending == LENGTH and self.judge.is_complete(said)
        )
        status = ANSWERED if reply.status == TRUNCATED and whole else reply.status
        return EMPTY if status == ANSWERED and not (said or reply.calls) else status

    def read(self, reply: Reply) -> Reading:
        start, end = answer_span(reply.text, self.reasoning_tags)
        text = reply.text[:end]
        stated, statement = stated_confidence(text, start) if self.stated_confidence else (math.nan, None)
        if reading := self.judge.read_whole(reply, self.reasoning_tags):
            return replace(reading, stated=stated)
        if (found := self._json(text, start)) is not None:
            return self._read_json(reply, *found, stated)
        if statement is not None:
            before = text[start : statement[0]].rstrip(" \t\r\n,;")
            start, end = (start, start + len(before)) if before.strip() else (statement[1], end)
        answer = None if self.field else self.judge.read(text[start:end].strip())
        if answer is not None and answer.span is not None:
            start = end - len(text[start:end].lstrip())
            start, end = start + answer.span[0], start + answer.span[1]
        return Reading(answer, self._logprobs(reply, [(start, end)], answer), stated)

    def _json(self, text: str, start: int) -> tuple[Any, Span] | None:
        """The last JSON in the reply if JSON is expected, or else the object that is all of the reply."""
        found = list(json_values(text, start))
        if self.field or isinstance(self.judge, JsonJudge):
            # A list after an object is more likely a citation, as in [1], than the answer.
            return [None, *found, *(each for each in found if isinstance(each[0], dict))][-1]
        for value, span in found[:1]:
            if (
                isinstance(value, dict)
                and _FENCE.fullmatch(text, start, span[0])
                and not text[span[1] :].strip("` \r\n")
            ):
                return value, span
        return None

    def _read_json(self, reply: Reply, value: Any, span: Span, stated: float) -> Reading:
        apart = self.stated_confidence and isinstance(value, dict) and CONFIDENCE in value
        if apart:
            stated = _share(str(value.pop(CONFIDENCE)))
        name = self.field or self._only_field(value)
        if name:
            value = field(value, name)
        as_json = isinstance(self.judge, JsonJudge) or not isinstance(value, str)
        answer = None
        if value is not None:
            answer = self.judge.read(json.dumps(value, ensure_ascii=False) if as_json else value.strip())
        spans = [
            leaf.span
            for leaf in leaves(reply.text, span)
            if not (apart and leaf.path[0] == CONFIDENCE)
            and (not name or f"{'.'.join(leaf.path)}.".startswith(f"{name}."))
            and not _is_forced(self.schema, leaf.path)
        ]
        return Reading(answer, self._logprobs(reply, spans or [span], answer), stated)

    def _only_field(self, value: Any) -> str | None:
        """The key that must hold the answer, where the answer is not the JSON itself."""
        if isinstance(self.judge, JsonJudge):
            return None
        return "answer" if "answer" in value else next(iter(value)) if len(value) == 1 else None

    def _logprobs(self, reply: Reply, spans: Sequence[Span], answer: Answer | None) -> list[float]:
        """Those of `spans` or, failing that in a reply with no answer, of all of it."""
        start, _ = answer_span(reply.text, self.reasoning_tags)
        found = logprobs_within(reply.text, spans, reply.tokens, start)
        return found if found or answer else logprobs_within(reply.text, [(0, len(reply.text))], reply.tokens)


def _is_forced(schema: Any, path: Sequence[str]) -> bool:
    """Whether the schema allows one value only at `path`."""
    for key in path:
        properties = field(schema, "properties")
        schema = properties.get(key) if isinstance(properties, dict) else field(schema, "items")
    options = field(schema, "enum")
    return isinstance(schema, dict) and (
        "const" in schema or (isinstance(options, list) and len(options) == 1)
    )


def stated_confidence(text: str, start: int = 0) -> tuple[float, Span | None]:
    """The share in the last "Confidence: 85%" of `text`, and where that stands."""
    match = [None, *_STATEMENT.finditer(text, start)][-1]
    return (_share(match["share"]), match.span()) if match else (math.nan, None)


def _share(text: str) -> float:
    """0.85, 85, 85% and 8.5/10 are the same."""
    if not (match := _SHARE.fullmatch(text.strip())):
        return math.nan
    number = float(match[1].replace(",", "."))
    share = number / (int(match[3]) if match[3] else 100 if match[2] or number > 1 else 1)
    return share if share <= 1 else math.nan
