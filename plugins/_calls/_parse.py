"""Model output to tool calls. The output is read as syntax and never run."""

import ast
import json
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from harness_plugins._reasoning import answer_span

MAX_CHARACTERS = 100_000
MAX_CALLS = 256
MAX_DEPTH = 32
MAX_BITS = 4096

# Each opening tag, and what ends its content. Granite closes no call: it opens the next.
_TAGS = {
    "<tool_call>": re.compile(r"</tool_call>|\Z"),
    "<TOOLCALL>": re.compile(r"</TOOLCALL>|\Z"),
    "<|tool_call|>": re.compile(r"<\|/tool_call\|>|\Z"),
    "<function_call>": re.compile(r"</?function_call>|\Z"),
}
_TAG = re.compile("|".join(map(re.escape, _TAGS)))
_MAX_QUOTED_TAGS = 16
# The marks that chat templates put around calls, whether or not what they hold can be read here.
_CALL_MARKUP = re.compile(
    r"[<\[][^\s<>\[\]]{0,20}(?:tool.?(?:call|use)|function.?call|python_tag|start_action)|<functions?[=> ]|<invoke\b"
    r'|<arg_key>|\bto=functions\.|```tool_|"(?:arguments|tool_calls)"\s*:',
    re.IGNORECASE,
)
# How BFCL v4's XML and JSON return formats start. BFCL lets prose stand around these two.
_LISTING = re.compile(r'<functions>|\[\s*\{\s*"(?:function"\s*:\s*"|parameters"\s*:)')
_FENCE = re.compile(r"\A```(?:json|python|xml|tool_code|tool_call)\s")
_GAP = re.compile(r"[\s;,]*")
_ARITHMETIC: dict[type[ast.operator], Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
# What Python's own parsers raise on text that is malformed, too deep or too large.
_UNREADABLE = (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError)


@dataclass(frozen=True)
class Call:
    """One tool call. `from_json` marks a function-calling model, whose API may have renamed the tool."""

    name: str
    arguments: dict[str, Any]
    from_json: bool = False


def parse_calls(output: object) -> tuple[Call, ...] | None:
    """The calls in `output`, or None if it holds none, is malformed, or passes a limit.

    `output` is text (calls in Python, JSON or XML, bare or in tags), or the lists and dicts that a
    function-calling API returns.
    """
    text = as_text(output)
    if calls := _attempt(text, _python_calls, _json_calls):
        return calls
    # Reasoning may quote calls that the model then decided against.
    answer = text[slice(*answer_span(text, first=True))]
    bare = () if answer == text else (_python_calls, _json_calls)
    return _attempt(answer, *bare, _tagged_calls, _listed_calls)


def tries_to_call(text: str, tools: Iterable[str]) -> bool:
    """Whether `text` has the marks of a call in any form, readable or not."""
    names = "|".join(re.escape(name).replace(r"\.", "[._]") for name in tools)
    named = rf"""(?<![\w.])(?:{names})(?:\(|\s*\{{)|(?:=|name["']?\s*[:=>]|Action:)\s*["']?(?:{names})\b"""
    return bool(_CALL_MARKUP.search(text) or (names and re.search(named, text)))


def as_text(output: object) -> str:
    """Text as it is, and a structured output as JSON; empty if it is neither."""
    if isinstance(output, str):
        return output
    if isinstance(output, bytes):
        return output.decode("utf-8", errors="replace")
    try:
        return "" if output is None else json.dumps(output, ensure_ascii=False)
    except _UNREADABLE:
        return ""


def _attempt(text: str, *readers: Callable[[str], Iterator[Call]]) -> tuple[Call, ...] | None:
    """The calls of the first reader that finds some and reads them all."""
    if len(text) > MAX_CHARACTERS:
        return None
    text = _FENCE.sub("", text.strip()).strip("` \t\r\n")
    for reader in readers:
        try:
            calls = tuple(islice(reader(text), MAX_CALLS + 1))
            for call in calls:
                _check_size(call.arguments, MAX_DEPTH)
        except _UNREADABLE:
            continue
        if calls:
            return calls if len(calls) <= MAX_CALLS else None
    return None


def _check_size(value: object, depth: int) -> None:
    if depth < 0 or (isinstance(value, int) and value.bit_length() > MAX_BITS):
        raise ValueError("too large")
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        for item in value:
            _check_size(item, depth - 1)


def _python_calls(text: str) -> Iterator[Call]:
    source = ("" if text.startswith("[") else "[") + text + ("" if text.endswith("]") else "]")
    body = _expression(source)
    if not isinstance(body, ast.List):
        raise ValueError("not a list")
    for node in body.elts:
        if not isinstance(node, ast.Call):
            raise ValueError("not a call")
        yield Call(_dotted(node.func), _keywords(node))


def _expression(source: str) -> ast.expr:
    with warnings.catch_warnings(action="ignore"):  # An escape such as "\d" is not the user's problem.
        return ast.parse(source, mode="eval").body


def _dotted(node: ast.expr) -> str:
    if isinstance(node, ast.Attribute):
        return f"{_dotted(node.value)}.{node.attr}"
    if isinstance(node, ast.Name):
        return node.id
    raise ValueError("not a name")


def _keywords(node: ast.Call) -> dict[str, Any]:
    # `**x` has no name; "**" is in no schema, so such a call is never right.
    return {keyword.arg or "**": _value(keyword.value) for keyword in node.keywords}


def _value(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value=value):
            return "..." if value is Ellipsis else value
        case ast.Name(id=name):
            return name
        case ast.List(elts=items):
            return [_value(item) for item in items]
        case ast.Tuple(elts=items):
            return tuple(_value(item) for item in items)
        case ast.Dict(keys=keys, values=values):
            return {_value(key): _value(item) for key, item in zip(keys, values, strict=True)}
        case ast.Call() if node.keywords:
            return {_dotted(node.func): _keywords(node)}
        case ast.Call() | ast.Subscript():
            return ast.unparse(node)
    return _number(node)


def _number(node: ast.expr | None) -> int | float:
    """Arithmetic on numeric literals, refused before a result can grow past `MAX_BITS`."""
    match node:
        case ast.Constant(value=int() | float() as value):
            result = value
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            result = -_number(operand)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            result = _number(operand)
        case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
            left, right = _number(node.left), _number(node.right)
            if isinstance(op, ast.Pow) and abs(right) * math.log2(abs(left) + 2) > 2 * MAX_BITS:
                raise ValueError("too large")
            result = _ARITHMETIC[type(op)](left, right)
        case _:
            raise ValueError("not a literal")
    if isinstance(result, complex):
        raise ValueError("not a real number")
    _check_size(result, 0)
    return result


def _json_calls(text: str) -> Iterator[Call]:
    text = text.removeprefix("<|python_tag|>").removeprefix("[TOOL_CALLS]").lstrip()
    position = 0
    while position < len(text):
        value, position = _json_at(text, position)
        yield from _calls_in(value)


def _tagged_calls(text: str) -> Iterator[Call]:
    position = 0
    while tag := _TAG.search(text, position):
        # A closing tag may stand inside a string, so the content ends at the first one that completes it.
        for end in islice(_TAGS[tag[0]].finditer(text, tag.end()), _MAX_QUOTED_TAGS):
            if calls := _attempt(text[tag.end() : end.start()], _python_calls, _json_calls, _listed_calls):
                break
        if not calls:
            raise ValueError("no call inside the tag")
        yield from calls
        position = end.start()


def _listed_calls(text: str) -> Iterator[Call]:
    position = 0
    while start := _LISTING.search(text, position):
        if _TAG.search(text, position, start.start()):
            raise ValueError("inside a tag that could not be read")
        if start[0] == "<functions>":
            position = text.index("</functions>", start.end()) + len("</functions>")
            yield from _xml_calls(text[start.start() : position])
        else:
            value, position = _json_at(text, start.start())
            yield from _calls_in(value)
    if _TAG.search(text, position):
        raise ValueError("before a tag that could not be read")


def _xml_calls(text: str) -> Iterator[Call]:
    """`text` starts at its root element, so it can declare no entity."""
    for function in ElementTree.fromstring(text).findall("function"):
        parameters = [*function.findall("param"), *function.findall("params/param")]
        if not all("name" in element.attrib for element in (function, *parameters)):
            raise ValueError("no name")
        yield Call(function.attrib["name"], {each.attrib["name"]: _xml_value(each) for each in parameters})


def _xml_value(parameter: ElementTree.Element) -> Any:
    """The verbose form holds a value in an attribute, and the concise form as text."""
    text = parameter.get("value", (parameter.text or "").strip())
    match parameter.get("type"):
        case "integer":
            return int(text)
        case "float":
            return float(text)
        case "boolean":
            return text.lower() == "true"
        case "null":
            return None
        case "array" | "tuple" | "dict" | "object":
            node = _expression(text.strip())
            if any(isinstance(part, ast.Name | ast.BinOp) for part in ast.walk(node)):
                raise ValueError("not a literal")
            return _value(node)
    return text


def _after_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _json_at(text: str, position: int) -> tuple[Any, int]:
    value, end = json.JSONDecoder().raw_decode(text, position)
    return value, _after_gap(text, end)


def _calls_in(value: Any) -> Iterator[Call]:
    for item in value if isinstance(value, list) else [value]:
        if not isinstance(item, dict):
            raise ValueError("not a call")
        if isinstance(item.get("function"), dict) and "name" in item["function"]:
            item = item["function"]
        keys = [key for key in ("arguments", "parameters", "input") if key in item]
        naming = [key for key in ("name", "tool_name", "function") if isinstance(item.get(key), str)]
        if naming and keys:
            name, arguments = item[naming[0]], item[keys[0]]
        else:
            [(name, arguments)] = item.items()  # BFCL records an API's call as {name: arguments}.
        if isinstance(arguments, str):
            arguments = json.loads(arguments)
        if not isinstance(arguments, dict):
            raise ValueError("not arguments")
        # A model that writes `function` was prompted with the tools' own names.
        yield Call(name, arguments, from_json=not (keys and naming == ["function"]))
