"""Tool calls as answers, read and judged by the checker of `domain=bfcl`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from harness.plugin import InputError, shown
from harness_plugins._calls import (
    OMITTED,
    Call,
    Expected,
    Tool,
    fits_schema,
    is_correct,
    is_expected_call,
    meaning,
    parse_calls,
    python_type,
    read_calls,
    read_tools,
    tries_to_call,
)
from harness_plugins._endpoint import Reply
from harness_plugins._reasoning import answer_span
from harness_plugins.chat._judges import NO_ANSWER, Answer, Judge, Reading
from harness_plugins.chat._tokens import json_values, leaves, logprobs_within

NO_CALL, SEVERAL, OTHER_TOOL = "(no call)", "(several tools)", "(other tool)"


class CallJudge(Judge):
    """The group is the tool that was called. A reply in words, with no sign of a call, means "call nothing"."""

    def __init__(self, schemas: Sequence[Mapping[str, Any]] | None) -> None:
        self._tools = {} if schemas is None else read_tools(schemas)
        self.groups = (*self._tools, NO_CALL, SEVERAL, OTHER_TOOL, NO_ANSWER) if self._tools else None

    def read_whole(self, reply: Reply, tags: Sequence[str]) -> Reading:
        answer = self._answer(reply, tags)
        fits = answer is not None and all(fits_schema(call, self._tools) for call in answer.calls)
        return Reading(answer, _logprobs(reply, tags), fits_tools=fits if self._tools else None)

    def _answer(self, reply: Reply, tags: Sequence[str]) -> Answer | None:
        said = reply.text[slice(*answer_span(reply.text, tags, first=True))]
        calls = read_calls(list(reply.calls) or (said if tags else reply.text), self._tools)
        if not calls and (reply.calls or tries_to_call(said, self._tools)):
            return None
        written = [{"name": call.name, "arguments": call.arguments} for call in calls]
        try:
            return Answer(
                json.dumps(written, ensure_ascii=False), frozenset(meaning(calls).items()), calls=calls
            )
        except TypeError:  # Python's syntax can hold what JSON cannot, such as bytes.
            return None

    def label(self, cell: str) -> Any:
        try:
            value = json.loads(cell)
        except (ValueError, RecursionError):
            value = None
        if isinstance(value, list) and all(map(self._lists_accepted_values, value)):
            expected = [Expected(name, accepted) for call in value for name, accepted in call.items()]
        elif calls := read_calls(cell, self._tools):
            expected = list(map(self._only, calls))
        else:
            raise InputError(
                f"The label {shown(cell)} is not a tool call. Write it as f(x=1), as "
                '{"name": "f", "arguments": {"x": 1}}, or as [] for no call.'
            )
        for call in expected:
            if self._tools and call.name not in self._tools:
                raise InputError(
                    f"The label calls {shown(call.name)}, which is not among domain.tools. Add it."
                )
        return expected

    def is_right(self, answer: Answer, label: Any) -> bool:
        untyped: dict[str, dict[str, Any]] = {}
        for call in label:
            untyped.setdefault(call.name, {}).update({name: {} for name in call.accepted})
        tools = self._tools or {name: Tool(each, frozenset()) for name, each in untyped.items()}
        return is_correct(answer.calls, label, tools)

    def group(self, answer: Answer | None) -> str:
        if answer is None:
            return NO_ANSWER
        names = {call.name for call in answer.calls}
        if len(names) != 1:
            return SEVERAL if names else NO_CALL
        [name] = names
        return name if name.strip() and (name in self._tools or not self._tools) else OTHER_TOOL

    def _schema(self, tool: str, parameter: str) -> Mapping[str, Any]:
        return self._tools[tool].parameters.get(parameter, {}) if tool in self._tools else {}

    def _lists_accepted_values(self, call: Any) -> bool:
        """Whether `call` is in BFCL's form. In `{"f": {"xs": [1, 2]}}`, the list may be the value itself."""
        return is_expected_call(call) and all(
            any(isinstance(value, list) or value == OMITTED for value in values)
            for name, accepted in call.items()
            for parameter, values in accepted.items()
            if python_type(self._schema(name, parameter)) is list
        )

    def _only(self, call: Call) -> Expected:
        """The answer that accepts `call` alone. The checker wants accepted values inside an object too."""

        def inner(value: Any) -> Any:
            return {key: [item] for key, item in value.items()} if isinstance(value, dict) else value

        def accepted(value: Any, schema: Mapping[str, Any]) -> Any:
            if isinstance(value, list | tuple):
                return [*map(inner, value)] if python_type(schema.get("items")) is dict else [*value]
            if python_type(schema) is float and type(value) is int and value.bit_length() < 1024:
                return float(value)
            return inner(value) if python_type(schema) is dict else value

        values = call.arguments.items()
        return Expected(call.name, {name: [accepted(x, self._schema(call.name, name))] for name, x in values})


def _logprobs(reply: Reply, tags: Sequence[str]) -> list[float]:
    """Of the names and values in the text that the server parsed the calls from, where it gives that."""
    text = (
        b"".join(token.text for token in reply.tokens).decode(errors="replace") if reply.calls else reply.text
    )
    start, _ = answer_span(text, tags)
    # Some servers give the tokens of the words beside the calls, and none of the calls' own.
    if not all(str(call["name"]) in text[start:] for call in reply.calls):
        return []
    objects = [span for value, span in json_values(text, start) if parse_calls(value)]
    spans = [leaf.span for span in objects for leaf in leaves(text, span)]
    return logprobs_within(text, spans or [(start, len(text))], reply.tokens, start)
