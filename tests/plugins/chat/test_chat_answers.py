import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness_plugins._endpoint._completion import read_completion
from harness_plugins.bfcl._layout import read_benchmark, read_outputs
from harness_plugins.bfcl._replay import judge as bfcl_judge
from harness_plugins.chat import response_signals
from harness_plugins.chat._reading import Reader
from harness_plugins.chat._signals import JUDGES, make_judge, measure
from harness_plugins.chat._tokens import leaves

MOODS = ["positive", "negative", "very positive", "not_sure"]
PROPERTIES = {
    "x": {"type": "number"},
    "xs": {"type": "array", "items": {"type": "integer"}},
    "where": {"type": "object"},
}
TOOLS = [{"type": "function", "function": {"name": "a.f", "parameters": {"properties": PROPERTIES}}}]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=8,
)


def is_right(body, label, judge=None, choices=None, tools=None, field=None, **keys):
    reader = Reader(make_judge(judge, choices, tools, bool(field), **keys), field)
    answer = measure(reader, [read_completion(body)]).answer
    return answer is not None and reader.judge.is_right(answer, reader.judge.label(label))


def calling(name, arguments):
    return {
        "tool_calls": [{"id": "c", "type": "function", "function": {"name": name, "arguments": arguments}}]
    }


@pytest.mark.parametrize(
    ("reply", "label", "keys", "right"),
    [
        (' "Paris." \n', "paris", {}, True),
        ("<think>Rome?</think>\n**Paris**", "Paris", {}, True),
        ("Not Paris", "Paris", {}, False),
        ("-5", "5", {}, False),
        ("1.5", "15", {}, False),
        ("7", "007", {}, False),
        ("3", "3.0", {}, True),
        ("NYC", '["New York", "nyc"]', {}, True),
        ('```json\n{"city": "Paris"}\n```', "Paris", {}, True),
        ('So: {"why": "Rome", "a": {"b": "Paris"}}', "Paris", {"field": "a.b"}, True),
        ("Paris", "Paris", {"field": "a"}, False),
        ("It is very positive.", "very positive", {"choices": MOODS}, True),
        ("It is very positive.", "positive", {"choices": MOODS}, False),
        ("positive or negative", "positive", {"choices": MOODS}, False),
        ("non-negative", "negative", {"choices": MOODS}, False),
        ("Hardly positive. Answer: **Negative**", "negative", {"choices": MOODS}, True),
        ("Not sure", "not_sure", {"choices": MOODS}, True),
        ("(b)", "B", {"judge": "choice"}, True),
        ("A cat is what I see, so C.", "C", {"judge": "choice"}, True),
        ("B) Vitamin C", "B", {"judge": "choice"}, True),
        ("B is close, but the answer is (D).", "B", {"judge": "choice"}, False),
        ("3 + 4 makes $1,007.", "1007", {"judge": "number"}, True),
        ("The answer is -2, from 5 and 7.", "-2.0", {"judge": "number"}, True),
        ("\\boxed{3/4}", "0.75", {"judge": "number"}, True),
        ("It is 72.", "48 + 24\n#### 72", {"judge": "number"}, True),
        ("1.5e3", "1.500,0", {"judge": "number", "decimal": "comma"}, True),
        ("3.14", "3.1416", {"judge": "number"}, False),
        ("3.14", "3.1416", {"judge": "number", "tolerance": 0.001}, True),
        ("12345678901234567891", "12345678901234567890", {"judge": "number"}, False),
        ('Here: {"b": [1.0], "a": "x"} [1]', '{"a": "x", "b": [1]}', {"judge": "json"}, True),
        ('{"a": true}', '{"a": 1}', {"judge": "json"}, False),
        ("[2, 1]", "[1, 2]", {"judge": "json"}, False),
        ('{"broken": {"a": 1}, oops}', '{"a": 1}', {"judge": "json"}, False),
        ("[a.f(x=1)]", '{"name": "a.f", "arguments": {"x": 1.0}}', {"tools": TOOLS}, True),
        ("a.f(x=2)", '[{"a.f": {"x": [1.0, 2.0], "xs": ["", [1]]}}]', {"tools": TOOLS}, True),
        ("a.f(xs=1)", '[{"a.f": {"xs": [1, 2]}}]', {"tools": TOOLS}, False),
        ("a.f(xs=[1, 2])", '[{"a.f": {"xs": [1, 2]}}]', {"tools": TOOLS}, True),
        ("a.f(where={'k': 1})", "a.f(where={'k': [1, 2]})", {"tools": TOOLS}, False),
        ("a.f(where={'k': [1, 2]})", "a.f(where={'k': [1, 2]})", {"tools": TOOLS}, True),
        ("I cannot help.", "[]", {"tools": TOOLS}, True),
        ("a.f(x=1)", "[]", {"tools": TOOLS}, False),
        ("g(y={'k': 'v'})", "g(y={'k': 'v'})", {"judge": "tools"}, True),
        ("g(y=1, z=2)", "g(y=1)", {"judge": "tools"}, False),
    ],
)
def test_each_judge_tells_right_from_wrong(completion, reply, label, keys, right):
    assert is_right(completion(reply), label, **keys) is right


def test_an_api_call_is_judged_under_the_name_that_was_offered(completion):
    good, broken = (completion(**calling("a_f", arguments)) for arguments in ('{"x": 1}', '{"x": '))
    assert is_right(good, "a.f(x=1)", tools=TOOLS) and not is_right(broken, "[]", tools=TOOLS)
    measured = response_signals(good, [good, broken], tools=TOOLS)
    assert (measured["group"], measured["schema_valid"], measured["sample_agreement"]) == ("a.f", 1, 0.5)


def test_the_tool_judge_gives_the_verdicts_of_the_bfcl_domain(shared_data, completion):
    folder, model = shared_data / "bfcl", "Qwen_Qwen3-8B"
    benchmark = read_benchmark(folder)
    outputs = dict(list(read_outputs(folder, model, benchmark.sources).items())[::5])
    verdicts = bfcl_judge(benchmark, model, outputs, {}).frame.set_index("id")["success"]
    for key, verdict in verdicts.items():
        label = json.dumps([{call.name: call.accepted} for call in benchmark.answers[key]])
        body = completion(outputs[key].result, False)
        assert is_right(body, label, tools=benchmark.questions[key].schemas) == verdict, key


@pytest.mark.parametrize(
    ("text", "tokens", "keys"),
    [
        ("New York", [("New", -1), (" York", -2), ("<|im_end|>", -9)], {}),
        ("d d", [("d", -1), ("▁d", -2), ("<d_d>", -9), ("", -9)], {}),
        ("New York", [("token_id:7", -1), ("token_id:9", -2)], {}),
        ("New York", [("<think>New York", -9), ("</think>", -9), ("New", -1), (" York", -2)], {}),
        ("<think>é</think> 日 本", [("<think>é</think>", -9), (" 日", -1), (" 本", -2)], {}),
        ("So 1 is 42.", [("So 1 is", -9), (" 4", -1), ("2", -2), (".", -9)], {"judge": "number"}),
        ("I say not sure.", [("I say", -9), (" not", -1), (" sure", -2), (".", -9)], {"choices": MOODS}),
        (
            '{"answer": "Paris"}',
            [
                ("```json\n", -9),
                ('{"', -9),
                ("answer", -9),
                ('": "', -9),
                ("Par", -1),
                ("is", -2),
                ('"}', -9),
            ],
            {},
        ),
        (
            '{"v": 1, "a": [5, {}]}',
            [('{"v":', -9), (" 1", -9), (', "a": [', -9), ("5", -1), (",", -9), (" {}", -2), ("]}", -9)],
            {"judge": "json", "schema": {"properties": {"v": {"const": 1}}}},
        ),
        (
            '{"a": "xy", "ab": 2, "confidence": 0.5}',
            [('{"a": "', -9), ("x", -1), ("y", -2), ('", "ab": 2, "confidence": 0.5}', -9)],
            {"field": "a", "stated_confidence": True},
        ),
        (
            "a b\nConfidence: 9%",
            [("a", -1), (" b", -2), ("\n", -9), ("Confidence: 9%", -9)],
            {"stated_confidence": True},
        ),
    ],
)
def test_only_the_tokens_of_the_answer_are_scored(completion, text, tokens, keys):
    signals = response_signals(completion(text, tokens), **keys)
    assert (signals["mean_logprob"], signals["min_logprob"], signals["confidence"]) == (
        -1.5,
        -2,
        math.exp(-3),
    )


def test_a_character_split_over_tokens_is_found_by_its_bytes(completion):
    body = completion('{"a": "é"}', [('{"a": "', -9), ("?", -1), ("?", -2), ('"}', -9)])
    for entry, byte in zip(body["choices"][0]["logprobs"]["content"][1:], "é".encode(), strict=False):
        entry["bytes"] = [byte]
    assert response_signals(body)["mean_logprob"] == -1.5


def test_a_call_is_scored_by_its_own_tokens_or_not_at_all(completion):
    tokens = [
        ('<tool_call>{"name": "', -9),
        ("a_f", -1),
        ('", "arguments": {"x":', -9),
        (" 1", -2),
        ("}}</tool_call>", -9),
    ]
    call = calling("a_f", '{"x": 1}')
    assert response_signals(completion(None, tokens, **call), tools=TOOLS)["mean_logprob"] == -1.5
    assert math.isnan(response_signals(completion("Let me look.", **call), tools=TOOLS)["mean_logprob"])


@pytest.mark.parametrize("value", [None, "-1", 0.5, math.nan])
def test_a_malformed_log_probability_is_not_made_up(completion, value):
    assert math.isnan(response_signals(completion("a b", [("a", -1), (" b", value)]))["mean_logprob"])


@pytest.mark.parametrize(
    "reply",
    [
        "7\nConfidence: 85%",
        "7 (confidence: 0.85)",
        "**Confidence:** 8.5/10\n7",
        "7, confidence = 85.",
        '{"result": 7, "confidence": "85%"}',
    ],
)
def test_a_stated_confidence_is_read_apart_from_the_answer(completion, reply):
    for judge in ("text", "number"):
        signals = response_signals(completion(reply), judge=judge, stated_confidence=True)
        assert (signals["prediction"], signals["stated_confidence"]) == ("7", 0.85)


def test_samples_agree_by_meaning_and_one_with_no_answer_disagrees(completion):
    samples = [completion("It is 2.0"), completion("3"), completion("2", finish="length"), completion("two")]
    assert response_signals(completion("2"), samples, judge="number")["sample_agreement"] == 0.25
    assert response_signals(completion("two"), samples, judge="number")["sample_agreement"] == 0
    unfinished = response_signals(completion("2"), [*samples, None], choices=["2", "3"])
    assert (unfinished["status"], unfinished["group"], unfinished["prediction"]) == ("failed", "2", None)


def test_a_python_caller_is_told_about_arguments(completion, refused):
    with refused("not_a_completion"):
        response_signals("Paris")
    with refused("not_a_list", "in a list"):
        response_signals(completion("a"), completion("a"))
    with refused("idle_key", "choices", 'judge="number"'):
        response_signals(completion("a"), judge="number", choices=["a", "b"])


@given(st.lists(JSON, max_size=3), st.sampled_from([None, 1]), st.booleans())
def test_the_values_found_in_json_text_are_those_of_its_parse(value, indent, ascii_only):
    def walk(item, path):
        if not (item and isinstance(item, dict | list)):
            return [(path, item)]
        pairs = item.items() if isinstance(item, dict) else enumerate(item)
        return [leaf for key, inner in pairs for leaf in walk(inner, (*path, str(key)))]

    text = json.dumps(value, indent=indent, ensure_ascii=ascii_only)
    found = []
    for leaf in leaves(text, (0, len(text))):
        start, end = leaf.span
        quoted = start > 0 and text[start - 1] == '"'
        found.append((leaf.path, json.loads(text[start - quoted : end + quoted])))
    assert found == walk(value, ())


@given(JSON, JSON, JSON, st.text('{}[]":,\\ a1./-e<>') | JSON.map(json.dumps), st.booleans())
def test_no_reply_crashes_a_judge(content, calls, entries, text, stated):
    for message in ({"content": content, "tool_calls": calls}, {"content": text}, calling(content, calls)):
        body = {"choices": [{"message": message, "logprobs": {"content": entries}}], "usage": calls}
        for judge in JUDGES:
            assert response_signals(body, [body], judge=judge, stated_confidence=stated)["group"]
