import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harness_plugins._calls._parse import MAX_CALLS, MAX_CHARACTERS, parse_calls
from harness_plugins.bfcl import call_signals

ONE = '{"name": "a.f", "arguments": {"x": 1}}'
LISTED = '[{"function": "a.f", "parameters": {"x": 1}}]'
XML = '<functions><function name="a.f">{}</function></functions>'
VERBOSE = XML.format('<params><param name="x" value="1" type="integer"/></params>')
CONCISE = XML.format('<param name="x" type="integer"> 1 </param>')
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
        *(
            wrapper.format(form)
            for form in ("[a.f(x=1)]", LISTED, f"```json\n{LISTED}\n```", VERBOSE, CONCISE)
            for wrapper in ("{}", "Here: <TOOLCALL>\n{}\n</TOOLCALL>.", "<tool_call>{}</tool_call>")
        ),
        f"I will call it.\n```json\n{LISTED}\n```\nThat is all.",
        f"I will call it.\n```xml\n{CONCISE}\n```",
        "```tool_code\n[a.f(x=1)]\n```",
        f"<function_call> {ONE}",
        f"<|tool_call|>[{ONE}]",
        [{"tool_name": "a.f", "parameters": {"x": 1}}],
        [{"a.f": '{"x": 1}'}],
        [{"type": "function", "function": {"name": "a.f", "arguments": '{"x": 1}'}}],
    ],
)
def test_every_spelling_of_a_call_reads_the_same(output):
    assert plain(output) == [("a.f", {"x": 1})]


def test_a_closing_tag_inside_a_string_is_text():
    tagged = '<tool_call>{"name": "f", "arguments": {"x": "</tool_call>"}}</tool_call>'
    assert plain(tagged * 2) == [("f", {"x": "</tool_call>"})] * 2
    assert plain("<tool_call>f(x='</tool_call>')</tool_call>" * 2) == [("f", {"x": "</tool_call>"})] * 2


@pytest.mark.parametrize(
    "one", [f"<function_call> {ONE} ", "<TOOLCALL>a.f(x=1)</TOOLCALL>", f"{CONCISE} and"]
)
def test_no_call_after_the_first_is_overlooked(one):
    assert plain(one * 3) == [("a.f", {"x": 1})] * 3


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("string", "1 &amp; 2", "1 & 2"),
        ("float", "2", 2.0),
        ("boolean", "True", True),
        ("array", "['a', -1]", ["a", -1]),
        ("tuple", "(1, 2)", (1, 2)),
        ("dict", "{'k': None}", {"k": None}),
    ],
)
def test_an_xml_value_has_its_declared_type(kind, text, value):
    for parameter in (f'value="{text}"/>', f">{text}</param>"):
        [(_, arguments)] = plain(XML.format(f'<param name="x" type="{kind}" {parameter}'))
        assert repr(arguments["x"]) == repr(value)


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
        f"<TOOLCALL>{LISTED}</TOOLCALL><TOOLCALL>broken(</TOOLCALL>",
        f"{LISTED} <TOOLCALL>broken(</TOOLCALL>",
        CONCISE.replace(" 1 ", "1.5"),
        CONCISE.removesuffix("</functions>"),
        XML.format("<param>1</param>"),
        XML.format('<param name="x" type="array">[a]</param>'),
        XML.format('<param name="x" type="array">{1}</param>'),
        '<!DOCTYPE functions [<!ENTITY e "1">]>' + CONCISE.replace(" 1 ", "&e;"),
        "<function_call>" * 5000,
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
PIECES += ["<TOOLCALL>", "<function_call>", "<functions>", "</functions>", CONCISE, LISTED]
soup = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)


@settings(max_examples=600)
@given(st.binary() | st.text() | values | soup | soup.map("f(x={})".format))
@example("f(x={(1, 2): b'', None: 1j})")
def test_any_output_gives_signals_in_range(output):
    signals = call_signals(output, TOOLS, others=[output, "f(x=1)"])
    assert signals["parse_valid"] == (parse_calls(output) is not None)
    assert 0 <= signals["schema_valid"] <= signals["parse_valid"]
    assert 0 <= signals["agreement"] <= signals["parse_valid"]
