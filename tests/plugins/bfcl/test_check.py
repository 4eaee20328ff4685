import json

import pytest

from harness_plugins._calls import read_calls
from harness_plugins._calls._check import Expected, is_correct
from harness_plugins._calls._tools import read_tools
from harness_plugins.bfcl import call_signals
from harness_plugins.bfcl._layout import read_benchmark, read_outputs, recorded_models

INTEGERS = {"type": "array", "items": {"type": "integer"}}
FLOATS = {"type": "array", "items": {"type": "float"}}
DICTS = {"type": "array", "items": {"type": "dict"}}


def correct(output, schema, *accepted, name="f"):
    tools = read_tools([{"name": name, "parameters": {"properties": {"x": schema}}}])
    return is_correct(
        read_calls(output, tools), [Expected(name, {"x": values}) for values in accepted], tools
    )


@pytest.mark.parametrize(
    ("schema", "accepted", "right", "wrong"),
    [
        ({"type": "integer"}, [1], ["x=1"], ["x=1.0", "x=True", "x='1'", "", "x=1, y=1", "x=1, **y"]),
        ({"type": "integer"}, [1, ""], ["x=1", ""], ["x=2"]),
        ({"type": "float"}, [2.0], ["x=2", "x=4/2"], ["x=2.5", "x=2**2000"]),
        ({"type": "string"}, ["New York, NY"], ["x='new-york ny'", "x=NewYorkNY"], ["x='New York'"]),
        ({"type": "any"}, ["1"], ["x='1'"], ["x=1"]),
        (INTEGERS, [[1, 2]], ["x=[1, 2]"], ["x=[2, 1]", "x=(1, 2)", "x=[1.0, 2]"]),
        (INTEGERS, ["", [1]], ["x=[]", "x=[1.0]"], ["x=[2]"]),
        (FLOATS, [[1.0]], ["x=[1.0]"], ["x=[1]"]),
        (FLOATS | {"type": "tuple"}, [[1.5]], ["x=(1.5,)", "x=[1.5]"], ["x=1.5"]),
        ({"type": "array"}, [["a b", ["c d"]]], ["x=['AB', ['c d']]"], ["x=['AB', ['CD']]"]),
        (
            {"type": "dict"},
            [{"k": ["a b"], "o": ["", 1]}],
            ["x={'k': 'AB'}"],
            ["x={}", "x={'k': 'ab', 'z': 1}"],
        ),
        (
            DICTS,
            [[{"k": [1]}, {"k": [2]}]],
            ["x=[{'k': 1}, {'k': 2}]"],
            ["x=[{'k': 2}, {'k': 1}]", "x=[1, 2]"],
        ),
        (INTEGERS, ["my_data"], ["x=my_data"], ["x='My Data'"]),
    ],
)
def test_arguments_are_compared_by_bfcls_rules(schema, accepted, right, wrong):
    assert [text for text in right + wrong if correct(f"f({text})", schema, accepted)] == right


def test_parallel_calls_match_in_any_order_and_each_only_once():
    outputs = ["f(x=1), f(x=2)", "f(x=2), f(x=1)", "f(x=1), f(x=1)", "f(x=1)", "f(x=1), f(x=2), f(x=2)"]
    assert [correct(text, {"type": "integer"}, [1], [2]) for text in outputs] == [True] * 2 + [False] * 3


def test_only_json_outputs_may_spell_a_dot_as_an_underscore():
    outputs = ['{"name": "a_f", "arguments": {"x": 1}}', "a_f(x=1)", "A.f(x=1)"]
    assert not correct('[{"function": "a_f", "parameters": {"x": 1}}]', {"type": "integer"}, [1], name="a.f")
    assert [correct(text, {"type": "integer"}, [1], name="a.f") for text in outputs] == [True, False, False]


def test_the_official_verdicts_are_reproduced_but_for_the_six_that_bfcl_itself_changed(shared_data):
    folder = shared_data / "bfcl"
    benchmark = read_benchmark(folder)
    judged, differing = 0, set()
    for model in recorded_models(folder):
        scores = (folder / "score" / model).glob("*.json")
        failed = {json.loads(line)["id"] for path in scores for line in path.read_bytes().splitlines()[1:]}
        for key, output in read_outputs(folder, model, benchmark.sources).items():
            tools = benchmark.questions[key].tools
            judged += 1
            if is_correct(read_calls(output.result, tools), benchmark.answers[key], tools) == (key in failed):
                differing.add(key)
    assert judged == 11_755
    known = ["174-72-0", "223-97-0", "226-100-0", "408-140-4", "887-184-4"]
    assert differing == {"live_simple_248-130-0", *(f"live_multiple_{key}" for key in known)}


@pytest.mark.parametrize(
    ("arguments", "valid"),
    [
        ("n=1", 1),
        ("n=1, unit='c'", 1),
        ("", 0),
        ("n='1'", 0),
        ("n=True", 0),
        ("n=1, unit='k'", 0),
        ("n=1, z=1", 0),
    ],
)
def test_schema_validity_needs_the_names_types_and_enum_of_an_openai_tool(arguments, valid):
    properties = {"n": {"type": "number"}, "unit": {"type": "string", "enum": ["c", "f"]}}
    schema = {"name": "f", "parameters": {"type": "object", "properties": properties, "required": ["n"]}}
    signals = call_signals(f"f({arguments})", [{"type": "function", "function": schema}])
    assert (signals["parse_valid"], signals["schema_valid"]) == (1, valid)


def test_agreement_ignores_format_and_order_but_not_values_or_counts(add_tool):
    same = ["math.add(a=2), math.add(a=1)", [{"math_add": {"a": 1}}, {"math_add": {"a": 2}}]]
    other = ["math.add(a=1)", "math.add(a=True), math.add(a=2)", "no idea"]
    assert call_signals("[math.add(a=1), math.add(a=2)]", [add_tool], others=same + other)["agreement"] == 0.4
    assert call_signals("no idea", [add_tool], others=["no idea"])["agreement"] == 0


def test_one_output_given_in_place_of_a_list_is_refused(add_tool, refused):
    with refused("not_a_list"):
        call_signals("f()", [add_tool], others="f()")
