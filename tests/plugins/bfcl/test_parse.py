import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harness_plugins.bfcl import call_signals
from harness_plugins.bfcl._parse import MAX_CALLS, MAX_CHARACTERS, parse_calls

ONE = '{"name": "a.f", "arguments": {"x": 1}}'
TOOLS = [{"name": "f", "parameters": {"properties": {"x": {"type": "array", "items": {"type": "float"}}}}}]


def plain(output):
    calls = parse_calls(output)
    return calls and [(call.name, call.arguments) for call in calls]


@pytest.mark.parametrize(
    "output",
    [
        "[a.f(x=1)]",
        "a.f(x=1)",
        "[ a.f(x=1) ]\n",
        "```\n[a.f(x=1)]\n```",
        "```python\n[a.f(x=1)]\n```",
        "[a.f(7, x=1)]",
        "[a.f(x=3 * 2**2 - 11)]",
        ONE,
        f"[{ONE}]",
        f"```json\n{ONE}\n```",
        f"Let me look.\n<tool_call>\n{ONE}\n</tool_call>\nDone.",
        f"<tool_call>{ONE}",
        f"<think><tool_call>{ONE}</tool_call></think><tool_call>{ONE}</tool_call>",
        "<think>g(y=2)?</think>\n[a.f(x=1)]",
        '<|python_tag|>{"name": "a.f", "parameters": {"x": 1}}',
        f"[TOOL_CALLS] [{ONE}]",
        [{"a.f": '{"x": 1}'}],
        [{"type": "function", "function": {"name": "a.f", "arguments": '{"x": 1}'}}],
    ],
)
def test_every_spelling_of_a_call_reads_the_same(output):
    assert plain(output) == [("a.f", {"x": 1})]


def test_a_closing_tag_inside_a_string_is_text():
    tagged = '<tool_call>{"name": "f", "arguments": {"x": "</tool_call>"}}</tool_call>'
    assert plain(tagged * 2) == [("f", {"x": "</tool_call>"})] * 2


@pytest.mark.parametrize(
    "output",
    [
        "",
        "[]",
        None,
        "I cannot help with that.",
        "[f(x=1)]]",
        "[f(x=1), 2]",
        f"<tool_call>{ONE}</tool_call><tool_call>{{broken</tool_call>",
        f"<think>Perhaps <tool_call>{ONE}</tool_call>",
        "[f(x=9**9**9**9)]",
        "[f(x=(2**4000)**4000)]",
        "[f(x=1 << 10**12)]",
        "[f(x='a' * 10**12)]",
        "[f(x=[0] * 10**12)]",
        "[f(x=1/0)]",
        "[f(x=(-1)**0.5)]",
        "[f(x={[1]: 2})]",
        "[f(x=0x" + "f" * 5000 + ")]",
        "[f(x=" + "[" * 40 + "]" * 40 + ")]",
        "[f(x=" + "-" * 50_000 + "1)]",
        "[f(x=" + "1+" * 40_000 + "1)]",
        "[" * 50_000,
        "f(x='\0')",
        "f(x='" + "a" * MAX_CHARACTERS + "')",
        "f()," * (MAX_CALLS + 1),
    ],
    ids=lambda output: repr(output)[:30],
)
def test_malformed_and_oversized_outputs_hold_no_call(output):
    assert parse_calls(output) is None


@pytest.mark.parametrize("code", ["open({!r}, 'w')", "open({!r}, 'w') + 1", "(lambda: open({!r}, 'w'))()"])
def test_code_in_an_output_is_never_run(code, tmp_path):
    target = tmp_path / "written"
    parse_calls(f"[f(x={code.format(str(target))})]")
    assert not target.exists()


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=8,
)


@given(values)
def test_any_argument_survives_in_python_json_and_tags(value):
    as_json = json.dumps({"name": "f", "arguments": {"x": value}})
    for output in (f"[f(x={value!r})]", as_json, f"<tool_call>{as_json}</tool_call>"):
        assert plain(output) == [("f", {"x": value})]


PIECES = [*"[](){},:=*-+'\"`\\. 1x\n\0\ud800", "f(x=", "**", "1e999", "1j", "b''", "lambda", "None", "..."]
PIECES += ["<tool_call>", "</tool_call>", "</think>", '"name"', '"arguments"', '"f"', "NaN"]
soup = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)


@settings(max_examples=600)
@given(st.binary() | st.text() | values | soup | soup.map("f(x={})".format))
@example("f(x={(1, 2): b'', None: 1j})")
def test_any_output_gives_signals_in_range(output):
    signals = call_signals(output, TOOLS, others=[output, "f(x=1)"])
    assert signals["parse_valid"] == (parse_calls(output) is not None)
    assert 0 <= signals["schema_valid"] <= signals["parse_valid"]
    assert 0 <= signals["agreement"] <= signals["parse_valid"]
