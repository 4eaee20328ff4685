"""Whether calls match a question's accepted answers, by the rules of BFCL's AST checker."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness_plugins._calls._parse import Call
from harness_plugins._calls._tools import Tool, python_type

OMITTED = ""
_IGNORED = str.maketrans("'", '"', " ,./-_*^")


@dataclass(frozen=True)
class Expected:
    """One call of the answer. A parameter that accepts `OMITTED` may be left out."""

    name: str
    accepted: Mapping[str, list[Any]]


def is_expected_call(call: object) -> bool:
    """Whether `call` is in BFCL's form, {function: {parameter: [accepted values]}}."""
    if not isinstance(call, dict) or len(call) != 1:
        return False
    [accepted] = call.values()
    return isinstance(accepted, dict) and all(isinstance(values, list) for values in accepted.values())


def is_correct(calls: Sequence[Call], answer: Sequence[Expected], tools: Mapping[str, Tool]) -> bool:
    """Each expected call takes the first unused call that fits, and none may be left over."""
    if len(calls) != len(answer):
        return False
    unused = list(calls)
    for expected in answer:
        fitting = (i for i, call in enumerate(unused) if _call_matches(call, expected, tools[expected.name]))
        if (index := next(fitting, None)) is None:
            return False
        del unused[index]
    return True


def loose(value: Any) -> Any:
    """A string without the case, spaces and punctuation that BFCL ignores; anything else as it is."""
    return value.translate(_IGNORED).lower() if isinstance(value, str) else value


def _call_matches(call: Call, expected: Expected, tool: Tool) -> bool:
    given = call.arguments
    return (
        call.name == expected.name
        and tool.required <= given.keys() <= tool.parameters.keys() & expected.accepted.keys()
        and all(name in given or OMITTED in values for name, values in expected.accepted.items())
        and all(_accepts(expected.accepted[name], given[name], tool.parameters[name]) for name in given)
    )


def _accepts(accepted: list[Any], value: Any, schema: Mapping[str, Any]) -> bool:
    declared = python_type(schema)
    if schema.get("type") == "tuple" and type(value) is tuple:
        value = list(value)
    if declared is float and type(value) is int and value.bit_length() < 1024:
        value = float(value)

    answered = _answer_type(accepted)
    if declared is None:
        return type(value) is answered and value in accepted
    if type(value) not in (declared, answered):
        return False
    element = python_type(schema.get("items"))
    if type(value) is declared is list and element and not _elements_typed(value, element, accepted):
        return False
    if answered not in (None, declared):
        # The answer is not of the schema's type (a variable's name, say), so nothing is normalised.
        return value in accepted
    if declared is dict:
        return any(_dict_matches(value, option) for option in accepted)
    if declared is list:
        options: list[Any] = [[] if option == OMITTED else option for option in accepted]
        return any(_list_matches(value, option, of_dicts=element is dict) for option in options)
    return loose(value) in map(loose, accepted)


def _answer_type(accepted: list[Any]) -> type | None:
    return next((type(option) for option in accepted if option != OMITTED), None)


def _elements_typed(items: list[Any], element: type, accepted: list[Any]) -> bool:
    return any(
        not isinstance(option, list) or all(type(item) in (element, _answer_type(option)) for item in items)
        for option in accepted
    )


def _list_matches(items: list[Any], option: Any, *, of_dicts: bool) -> bool:
    if not isinstance(option, list) or len(items) != len(option):
        return False
    if of_dicts:
        return all(map(_dict_matches, items, option))
    return list(map(loose, items)) == list(map(loose, option))


def _dict_matches(value: Any, option: Any) -> bool:
    if not (isinstance(value, dict) and isinstance(option, dict) and value.keys() <= option.keys()):
        return False
    for key, accepted in option.items():
        values = accepted if isinstance(accepted, list) else [accepted]
        if (loose(value[key]) not in map(loose, values)) if key in value else (OMITTED not in values):
            return False
    return True


def meaning(calls: Sequence[Call]) -> Counter[Hashable]:
    """Equal for outputs that make the same calls, in any order or form."""
    return Counter((call.name, _comparable(call.arguments)) for call in calls)


def _comparable(value: Any) -> Hashable:
    if isinstance(value, dict):
        return frozenset((key, _comparable(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_comparable, value))
    return (isinstance(value, bool), loose(value))
