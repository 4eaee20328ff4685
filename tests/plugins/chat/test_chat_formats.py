"""What today's APIs and models write: batches, finish reasons, reasoning, log-probabilities and tools."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness_plugins.chat import response_signals
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._domain import make_trace

CHOICES = ["cat", "dog"]
PARAMETERS = {"type": "object", "properties": {"x": {"type": "integer"}}, "required": ["x"]}
TOOLS = [{"name": "feed", "parameters": PARAMETERS}]


def responses(text=None, ending="stop", call=None):
    part = {"type": "output_text", "text": text, "logprobs": [{"token": text, "logprob": -0.5}]}
    output = [{"type": "reasoning", "content": [{"type": "reasoning_text", "text": "dog?"}]}]
    output += [{"type": "message", "content": [part]}] * bool(text)
    output += [{"type": "function_call", "name": "feed", "arguments": json.dumps(call)}] * bool(call)
    reason = {"cut": "max_output_tokens", "filter": "content_filter"}.get(ending)
    status = {"status": "incomplete", "incomplete_details": {"reason": reason}} if reason else {}
    usage = {"input_tokens": 5, "output_tokens": 2}
    return {"status": "completed", "model": "m", "error": None, "output": output, "usage": usage} | status


def anthropic(text=None, ending="stop", call=None):
    content = [{"type": "thinking", "thinking": "dog?"}, *[{"type": "text", "text": text}] * bool(text)]
    content += [{"type": "tool_use", "name": "feed", "input": call}] * bool(call)
    reason = {"stop": "tool_use" if call else "end_turn", "cut": "max_tokens", "filter": "refusal"}[ending]
    usage = {"input_tokens": 5, "output_tokens": 2}
    return {"type": "message", "model": "m", "content": content, "stop_reason": reason, "usage": usage}


def gemini(text=None, ending="stop", call=None):
    parts = [{"text": "dog?", "thought": True}, *[{"text": text}] * bool(text)]
    parts += [{"functionCall": {"name": "feed", "args": call}}] * bool(call)
    candidate = {
        "content": {"parts": parts},
        "finishReason": {"stop": "STOP", "cut": "MAX_TOKENS"}.get(ending),
    }
    candidate["logprobsResult"] = {"chosenCandidates": [{"token": text, "logProbability": -0.5}]}
    blocked = {"promptFeedback": {"blockReason": "OTHER"}}
    usage = {"promptTokenCount": 5, "candidatesTokenCount": 1, "thoughtsTokenCount": 1}
    body = blocked if ending == "filter" else {"candidates": [candidate]}
    return body | {"modelVersion": "m", "usageMetadata": usage}


ERROR = {"message": "too long"}
BATCHES = {
    "openai": (
        responses,
        lambda key, body: {"id": "req", "custom_id": key, "response": {"status_code": 200, "body": body}},
        {"custom_id": "3", "response": {"status_code": 400, "body": {"error": ERROR}}},
    ),
    "anthropic": (
        anthropic,
        lambda key, body: {"custom_id": key, "result": {"type": "succeeded", "message": body}},
        {"custom_id": "3", "result": {"type": "errored", "error": {"type": "error", "error": ERROR}}},
    ),
    "bedrock": (
        anthropic,
        lambda key, body: {"recordId": key, "modelInput": {}, "modelOutput": body},
        {"recordId": "3", "error": {"errorCode": 400, "errorMessage": "too long"}},
    ),
    "gemini": (gemini, lambda key, body: {"key": key, "response": body}, {"key": "3", "error": ERROR}),
    "vertex": (
        gemini,
        lambda key, body: {"status": "", "request": {"labels": {"custom_id": key}}, "response": body},
        {"status": "Bad Request: too long", "request": {"labels": {"custom_id": "3"}}, "response": {}},
    ),
}


@pytest.fixture
def replay(tmp_path, table):
    def read(records, labels, **keys):
        lines = (x if "choices" not in x else {"custom_id": n, "response": x} for n, x in enumerate(records))
        (tmp_path / "o.jsonl").write_text("\n".join(map(json.dumps, lines)))
        path = table(id=range(len(records)), label=labels)
        return make_trace(ChatConfig(path=path, responses=str(tmp_path / "o.jsonl"), **keys))

    return read


@pytest.mark.parametrize("name", BATCHES)
def test_each_providers_batch_is_read_and_a_live_reply_agrees(replay, name):
    make, wrap, error = BATCHES[name]
    bodies = [make("cat"), make("The ca", "cut"), make(None, "filter")]
    trace = replay([*map(wrap, "012", bodies), error], "cat", choices=CHOICES)
    assert trace.frame["status"].tolist() == ["answered", "truncated", "refused", "failed"]
    assert trace.frame["success"].tolist() == [1, 0, 0, 0] and "too long" in " ".join(trace.notes)
    assert trace.provenance["model"] == "m" and trace.provenance["tokens"] == {"prompt": 15, "completion": 6}
    live = pd.DataFrame([response_signals(body, choices=CHOICES) for body in bodies])
    np.testing.assert_array_equal(live[list(trace.signals)], trace.frame[list(trace.signals)][:3])
    assert make is anthropic or live["mean_logprob"][0] == -0.5
    assert (
        replay([wrap("0", make(call={"x": 1}))], "feed(x=1)", tools=json.dumps(TOOLS)).frame["success"].all()
    )


def test_the_openai_clients_own_response_object_is_read():
    types = pytest.importorskip("openai.types.responses")
    assert response_signals(types.Response.construct(**responses("cat")))["prediction"] == "cat"


def test_a_recorded_content_filter_is_a_refusal_and_an_unknown_format_is_no_failure(replay, refused):
    filtered = {"status_code": 400, "body": {"error": {"code": "content_filter", "message": "No."}}}
    assert replay([{"custom_id": 0, "response": filtered}], "cat").frame["status"].tolist() == ["refused"]
    with refused("unknown_format") as refusal:
        replay([{"custom_id": 0, "response": {"generations": ["cat"]}}], "cat")
    assert "again" not in str(refusal.value)


FIELDS = (
    "candidates content parts output type text status stop_reason finishReason usage choices message error"
)
ANY = st.recursive(
    st.sampled_from([None, 1, "message", "text", "tool_use", "STOP"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(FIELDS.split()), inner),
    max_leaves=10,
)


@given(ANY)
def test_no_damaged_reply_of_any_api_crashes(part):
    for body in (
        {"candidates": [part]},
        {"status": part, "output": [part]},
        {"stop_reason": part, "content": [part]},
    ):
        assert response_signals(body)["status"] in ("answered", "failed", "refused", "truncated", "empty")


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        *((ending, "answered") for ending in ("stop", "STOP", "eos", "end_turn")),
        *((ending, "refused") for ending in ("content_filter: RECITATION", "SAFETY")),
        *(
            (x, "truncated")
            for x in ("repetition", "function_call_filter: MALFORMED_FUNCTION_CALL", "new", None)
        ),
    ],
)
def test_only_a_known_normal_finish_reason_gives_an_answer(completion, ending, status):
    assert response_signals(completion("cat", finish=ending), choices=CHOICES)["status"] == status


@pytest.mark.parametrize(
    ("ending", "kind"), [("done", "unknown_finish_reason"), ("length", "replies_at_limit")]
)
def test_listing_a_finish_reason_as_its_note_advises_lets_the_answers_count(replay, completion, ending, kind):
    bodies = [completion("cat", finish=ending)] * 2
    [note] = [note for note in replay(bodies, "cat").notes if note.kind == kind]
    assert note.keys[-1].name == "domain.finish_reasons"
    assert replay(bodies, "cat", finish_reasons=[ending]).frame["success"].all()
    assert response_signals(bodies[0], finish_reasons=ending)["prediction"] == "cat"


def test_a_cut_reply_counts_if_it_is_a_whole_choice(completion):
    def status(text, choices):
        return response_signals(completion(text, finish="length"), choices=choices)["status"]

    assert status(" Cat", CHOICES) == "answered"
    assert (
        status("cat", ["cat", "catfish"]) == status("A cat or", CHOICES) == status("", CHOICES) == "truncated"
    )


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        *((f"<{x}>Answer: dog</{x}>cat", None) for x in ("think", "thinking", "reasoning", "thought")),
        ("[THINK]Answer: dog[/THINK]cat", None),
        ("◁think▷Answer: dog◁/think▷ cat", None),
        ("Answer: dog</think>cat", None),
        ("cat\n<reasoning>Answer: dog</reasoning>", None),
        ('{"why": "<reasoning>dog</reasoning>", "answer": "cat"}', None),
        ("<pad>Answer: dog</pad>cat", ["pad"]),
        ("[PAD]Answer: dog[/PAD]cat", "[PAD]"),
        ("Answer: dog\n=== final ===\ncat", ["=== final ==="]),
    ],
)
def test_the_answer_is_never_taken_from_the_reasoning(completion, text, tags):
    before, _, after = text.partition("cat")
    body = completion(text, [(before, -9), ("cat", -0.5), (after, -9)][not before : 2 + bool(after)])
    signals = response_signals(body, choices=CHOICES, reasoning_tags=tags)
    assert (signals["prediction"], signals["min_logprob"]) == ("cat", -0.5)


def test_reasoning_that_never_ends_is_no_answer(completion):
    assert response_signals(completion("[THINK]A cat"), choices=CHOICES)["status"] == "empty"


def test_an_answer_is_found_among_tokens_that_mark_reasoning_in_another_way(completion):
    tokens = [
        ("<|channel|>analysis", -9),
        ("cat?", -9),
        ("final<|message|>", -9),
        ("cat", -0.5),
        ("<|end|>", -9),
    ]
    assert response_signals(completion("<reasoning>cat?</reasoning>cat", tokens))["min_logprob"] == -0.5


def test_log_probabilities_may_come_as_two_lists(completion):
    body = completion("a b", False)
    body["choices"][0]["logprobs"] = {"content": None, "tokens": ["a", " b"], "token_logprobs": [-1, -2]}
    assert response_signals(body)["mean_logprob"] == -1.5
    body["choices"][0]["logprobs"]["token_logprobs"].pop()
    assert math.isnan(response_signals(body)["mean_logprob"])


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("New York", ["New"]),
        ("東京 都", ["東"]),
        ("Rome", ["Is it", " Rome", "? Let me think about all of that first"]),
    ],
)
def test_log_probabilities_of_only_part_of_the_text_are_not_used(replay, completion, kinds, text, tokens):
    trace = replay([completion(text, [(token, -0.1) for token in tokens]), completion("whole")], "x")
    assert trace.frame["confidence"].isna().tolist() == [True, False] and "logprobs_partial" in kinds(
        trace.notes
    )


@pytest.mark.parametrize(
    "tool",
    [
        {"name": "feed", "input_schema": PARAMETERS, "cache_control": {}},
        {"name": "feed", "inputSchema": PARAMETERS, "outputSchema": PARAMETERS},
        {"toolSpec": {"name": "feed", "inputSchema": {"json": PARAMETERS}}},
        {"functionDeclarations": [{"name": "feed", "parameters": PARAMETERS | {"type": "OBJECT"}}]},
    ],
)
def test_tools_in_another_apis_form_are_sent_with_their_parameters(ask, serve, table, completion, tool):
    stub = serve(lambda *_: completion("feed(x=1)"))
    row = ask(stub, table(prompt=["go"], label=["feed(x=1)"]), tools=json.dumps([tool])).frame.iloc[0]
    assert stub.requests[0]["tools"] == [{"type": "function", "function": TOOLS[0]}]
    assert row["success"] == row["schema_valid"] == 1


def test_parameters_under_an_unknown_name_are_refused(completion, refused):
    with refused("tool_schema_key", "args_schema"):
        response_signals(completion("a"), tools=[{"name": "feed", "args_schema": PARAMETERS}])


def test_a_schema_with_references_accepts_what_jsonschema_does(completion):
    jsonschema = pytest.importorskip("jsonschema")
    pet = {"$ref": "#/$defs/Pet"}
    own = {"kind": {"allOf": [{"$ref": "#/$defs/Kind"}]}, "young": {"type": "array", "items": pet}}
    schema = {
        "properties": {
            "a": pet,
            "b": {"anyOf": [pet, {"type": "null"}]},
            "c": {"anyOf": [pet, {"const": 3}]},
        },
        "$defs": {
            "Kind": {"enum": CHOICES},
            "Pet": {"type": "object", "properties": own, "required": ["kind"]},
        },
    }
    values = [None, 3, "cat", {}, {"kind": "cat"}, {"kind": "cow"}]
    for value in [*values, *({"kind": "dog", "young": [each]} for each in values)]:
        for name in "abc":
            body = completion(json.dumps({"name": "f", "arguments": {name: value}}))
            fits = response_signals(body, tools=[{"name": "f", "parameters": schema}])["schema_valid"]
            assert fits == jsonschema.Draft202012Validator(schema).is_valid({name: value}), (name, value)


@pytest.mark.parametrize(
    "text",
    [
        "<tool_call>\n<function=feed>\n<parameter=x>\n1\n</parameter>\n</function>\n</tool_call>",
        "<function=feed><parameter=x>1</parameter></function>",
        '[TOOL_CALLS]feed[ARGS]{"x": 1}',
        "<tool_call>feed\n<arg_key>x</arg_key><arg_value>1</arg_value></tool_call>",
        "<｜tool▁calls▁begin｜>other",  # noqa: RUF001
        '<invoke name="feed"></invoke>',
        "Sure, I will call feed(x=1",
    ],
)
def test_a_call_that_cannot_be_read_is_not_the_answer_to_call_nothing(replay, completion, text):
    bodies = [completion(text), completion("<think>feed(x=1)?</think>The 'feed' tool (mine) cannot do that.")]
    frame = replay(bodies, "[]", tools=json.dumps(TOOLS)).frame
    assert frame["group"].tolist() == ["(no answer)", "(no call)"] and frame["success"].tolist() == [0, 1]


def test_abstaining_on_refusals_as_advised_certifies_no_unsafe_model(replay, completion):
    """A third of the replies are refused. Were they counted as served and right, 12% of errors would pass."""
    bodies = [completion("cat", False) if n % 3 else completion(refusal="No.") for n in range(900)]
    labels = ["dog" if n % 25 < 3 else "cat" for n in range(900)]
    trace = replay(bodies, labels, unanswered="abstain")
    for seed in range(3):
        assert harness.certify(trace, tau=0.9, units=1, missing_signal="abstain", seed=seed).coverage == 0
    assert harness.certify(trace, tau=0.8, units=1, missing_signal="abstain").coverage > 0.6


def test_one_group_as_advised_counts_failed_requests_against_the_answers(replay, completion, kinds):
    """The 12% of requests that failed here would all be answered wrongly when serving."""
    records = [{"custom_id": n, "error": ERROR} if n % 25 < 3 else completion("cat") for n in range(500)]
    assert "failed_in_no_group" in kinds(replay(records, "cat", choices=CHOICES).notes)
    trace = replay(records, "cat", choices=CHOICES, group="")
    assert not any(harness.certify(trace, tau=0.9, seed=seed).coverage for seed in range(3))
