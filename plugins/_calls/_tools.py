"""The tools on offer for a question, and whether calls fit their schemas."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

from harness.plugin import InputError, field, shown
from harness_plugins._calls._parse import Call, parse_calls

# BFCL's type names, then those that only JSON Schema uses. Gemini writes them in capitals.
TYPES: dict[str, type] = {
    "string": str,
    "any": str,
    "integer": int,
    "float": float,
    "boolean": bool,
    "array": list,
    "tuple": list,
    "dict": dict,
    "number": float,
    "object": dict,
    "null": type(None),
}
_JSON_TYPES = {"dict": "object", "float": "number", "tuple": "array", "any": "string"}
# What Bedrock, MCP, Anthropic and Gemini call a tool's parameters.
_PARAMETERS = (
    "inputSchema.json",
    "inputSchema",
    "input_schema",
    "parametersJsonSchema",
    "parameters_json_schema",
)
_RESULT = re.compile("output|response|return")


@dataclass(frozen=True)
class Tool:
    """`parameters` maps each parameter's name to its schema."""

    parameters: Mapping[str, Mapping[str, Any]]
    required: frozenset[str]


def read_tools(schemas: object) -> dict[str, Tool]:
    """Tools by name, from a list in BFCL's, OpenAI's, Anthropic's, Gemini's or MCP's form."""
    tools: dict[str, Tool] = {}
    for schema in _declarations(schemas):
        tools.setdefault(schema["name"], _tool(schema["name"], schema.get("parameters", {})))
    return tools


def _declarations(schemas: object) -> Iterator[dict[str, Any]]:
    """Each tool as OpenAI's `function`: a name, a description and `parameters`."""
    if not isinstance(schemas, list | tuple):
        raise InputError("The tools must be a list of schemas, each with a name and parameters.")
    for entry in schemas:
        if listed := field(entry, "functionDeclarations") or field(entry, "function_declarations"):
            yield from _declarations(listed)
            continue
        tool = field(entry, "function") or field(entry, "toolSpec") or entry
        if not isinstance(field(tool, "name"), str):
            raise InputError("A tool has no name. Give each a name and parameters.")
        if "parameters" not in tool and (given := [x for key in _PARAMETERS if (x := field(tool, key))]):
            tool = {key: tool[key] for key in ("name", "description") if key in tool} | {
                "parameters": given[0]
            }
        if "parameters" not in tool and (
            stray := [key for key in tool if field(tool[key], "properties") and not _RESULT.match(key)]
        ):
            raise InputError(
                f"The tool {shown(tool['name'])} has {shown(stray[0])}. Call it 'parameters'.",
                kind="tool_schema_key",
            )
        yield tool


def _tool(name: str, parameters: object) -> Tool:
    if isinstance(parameters, dict):
        try:
            whole = _resolved(parameters, parameters, {})
        except RecursionError:
            raise InputError(f"The parameters of the tool {shown(name)} are nested too deeply.") from None
        properties, required = whole.get("properties", {}), whole.get("required", [])
        if (
            isinstance(properties, dict)
            and all(isinstance(schema, dict) for schema in properties.values())
            and isinstance(required, list)
            and all(isinstance(item, str) for item in required)
        ):
            return Tool(properties, frozenset(required))
    raise InputError(
        f"The parameters of the tool {shown(name)} are malformed. "
        "Give 'properties' (a schema for each name) and 'required' (a list of names)."
    )


def _resolved(schema: Any, root: dict[str, Any], done: dict[int, dict[str, Any]]) -> Any:
    """`schema` with each `$ref` replaced by what it points to. That of a recursive type holds itself."""
    if not isinstance(schema, dict):
        return schema
    if id(schema) in done:
        return done[id(schema)]
    whole = done[id(schema)] = _unwrapped(schema, root)
    if isinstance(whole.get("properties"), dict):
        whole["properties"] = {key: _resolved(x, root, done) for key, x in whole["properties"].items()}
    if "items" in whole:
        whole["items"] = _resolved(whole["items"], root, done)
    if isinstance(options := whole.get("anyOf", whole.get("oneOf")), list):
        whole["anyOf"] = [_resolved(option, root, done) for option in options]
    return whole


def _unwrapped(schema: dict[str, Any], root: dict[str, Any]) -> dict[str, Any]:
    """A copy without the wrappers that pydantic writes: a `$ref`, a lone `allOf`, and "this or null"."""
    rest = dict(schema)
    match schema:
        case {"$ref": str(pointer)} if pointer.startswith("#"):
            inner: Any = root
            for key in unquote(rest.pop("$ref")).split("/")[1:]:
                key = key.replace("~1", "/").replace("~0", "~")
                inner = inner.get(key) if isinstance(inner, dict) else None
        case {"allOf": [inner]}:
            del rest["allOf"]
        case {"anyOf": [inner, {"type": "null"}] | [{"type": "null"}, inner]}:
            del rest["anyOf"]
            rest["nullable"] = True
        case _:
            return rest
    return _unwrapped(inner, root) | rest if isinstance(inner, dict) else rest


def python_type(schema: object) -> type | None:
    """The type that a schema declares; None if it declares no single one."""
    name = schema.get("type") if isinstance(schema, dict) else None
    return TYPES.get(name.lower() if name.isupper() else name) if isinstance(name, str) else None


def read_calls(output: object, tools: Mapping[str, Tool]) -> tuple[Call, ...]:
    """The calls in `output`. An API's `a_b` is `a.b` again, where only one tool can be meant."""

    def restored(call: Call) -> Call:
        if not call.from_json or call.name in tools:
            return call
        meant = [name for name in tools if name.replace(".", "_") == call.name]
        return replace(call, name=meant[0]) if len(meant) == 1 else call

    return tuple(map(restored, parse_calls(output) or ()))


def fits_schema(call: Call, tools: Mapping[str, Tool]) -> bool:
    """Whether the tool exists and the arguments have its names, types and `enum` values."""
    tool = tools.get(call.name)
    return (
        tool is not None
        and tool.required <= call.arguments.keys() <= tool.parameters.keys()
        and all(_fits(value, tool.parameters[name]) for name, value in call.arguments.items())
    )


def _fits(value: object, schema: object, choices: int = 8) -> bool:
    """`choices` bounds the `anyOf`s inside one another, since a schema can hold itself."""
    if not isinstance(schema, dict) or schema.get("type") == "any":
        return True
    if value is None and (schema.get("default", "") is None or schema.get("nullable") is True):
        return True
    if options := _options(schema):
        return choices > 0 and any(_fits(value, option, choices - 1) for option in options)
    declared = python_type(schema)
    if isinstance(value, list | tuple):
        return declared in (None, list) and all(_fits(item, schema.get("items")) for item in value)
    if declared not in (None, type(value)) and not (declared is float and type(value) is int):
        return False
    if isinstance(value, dict) and isinstance(schema.get("properties"), dict):
        return _object_fits(value, schema)
    allowed = [schema["const"]] if "const" in schema else schema.get("enum")
    return not isinstance(allowed, list) or value in allowed


def _options(schema: dict[str, Any]) -> list[Any]:
    """The schemas that a union allows."""
    if isinstance(schema.get("type"), list):
        return [schema | {"type": name} for name in schema["type"] if isinstance(name, str)]
    return schema["anyOf"] if isinstance(schema.get("anyOf"), list) else []


def _object_fits(value: dict[str, Any], schema: dict[str, Any]) -> bool:
    # BFCL's own "dict" has no rule for required keys.
    required = schema.get("required") if schema.get("type") != "dict" else None
    whole = not isinstance(required, list) or all(str(key) in value for key in required)
    return whole and all(_fits(item, schema["properties"].get(key)) for key, item in value.items())


def template_tools(schemas: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Tools as chat templates expect them, with JSON Schema's names for the types."""
    return [
        {"type": "function", "function": tool | {"parameters": _json_schema(tool.get("parameters", {}))}}
        for tool in _declarations(schemas)
    ]


def api_tools(schemas: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Tools as the API takes them: in JSON Schema's types, and with no dot in a name unless that would clash."""
    names = [name.replace(".", "_") for name in read_tools(schemas)]
    offered = []
    for tool in map(dict, _declarations(schemas)):
        if names.count(name := tool["name"].replace(".", "_")) == 1:
            tool["name"] = name
        if "parameters" in tool:
            tool["parameters"] = _json_schema(tool["parameters"])
        offered.append({"type": "function", "function": tool})
    return offered


def _json_schema(schema: Any) -> Any:
    if not isinstance(schema, dict):
        return schema
    converted = dict(schema)
    if isinstance(name := schema.get("type"), str):
        converted["type"] = _JSON_TYPES.get(name, name.lower() if name.isupper() else name)
    if "items" in schema:
        converted["items"] = _json_schema(schema["items"])
    if isinstance(schema.get("properties"), dict):
        converted["properties"] = {key: _json_schema(item) for key, item in schema["properties"].items()}
    return converted
