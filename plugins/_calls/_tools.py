"""The tools on offer for a question, and whether calls fit their schemas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from harness.plugin import InputError, shown
from harness_plugins._calls._parse import Call, parse_calls

# BFCL's type names, then those that only JSON Schema uses.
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


@dataclass(frozen=True)
class Tool:
    """`parameters` maps each parameter's name to its schema."""

    parameters: Mapping[str, Mapping[str, Any]]
    required: frozenset[str]


def read_tools(schemas: object) -> dict[str, Tool]:
    """Tools by name, from BFCL's `function` list or an OpenAI-style `tools` list."""
    if not isinstance(schemas, list | tuple):
        raise InputError("The tools must be a list of schemas, each with a name and parameters.")
    tools: dict[str, Tool] = {}
    for entry in schemas:
        schema = entry.get("function", entry) if isinstance(entry, dict) else None
        if not isinstance(schema, dict) or not isinstance(schema.get("name"), str):
            raise InputError("A tool has no name. Give each a name and parameters.")
        tools.setdefault(schema["name"], _tool(schema["name"], schema.get("parameters", {})))
    return tools


def _tool(name: str, parameters: object) -> Tool:
    if isinstance(parameters, dict):
        properties, required = parameters.get("properties", {}), parameters.get("required", [])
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


def python_type(schema: object) -> type | None:
    """The type that a schema declares; None if it declares no single one."""
    name = schema.get("type") if isinstance(schema, dict) else None
    return TYPES.get(name) if isinstance(name, str) else None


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


def _fits(value: object, schema: object) -> bool:
    if not isinstance(schema, dict) or schema.get("type") == "any":
        return True
    if value is None and schema.get("default", "") is None:
        return True
    if isinstance(schema.get("type"), list):
        return any(_fits(value, schema | {"type": name}) for name in schema["type"] if isinstance(name, str))
    declared = python_type(schema)
    if isinstance(value, list | tuple):
        return declared in (None, list) and all(_fits(item, schema.get("items")) for item in value)
    if declared not in (None, type(value)) and not (declared is float and type(value) is int):
        return False
    if isinstance(value, dict) and isinstance(schema.get("properties"), dict):
        return all(_fits(item, schema["properties"].get(key)) for key, item in value.items())
    return not isinstance(schema.get("enum"), list) or value in schema["enum"]


def template_tools(tools: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Tools as chat templates expect them, with JSON Schema's names for the types."""
    schemas = (entry.get("function", entry) for entry in tools)
    return [
        {"type": "function", "function": schema | {"parameters": _json_schema(schema.get("parameters", {}))}}
        for schema in schemas
    ]


def api_tools(schemas: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Tools as the API takes them: in JSON Schema's types, and with no dot in a name unless that would clash."""
    names = [name.replace(".", "_") for name in read_tools(schemas)]
    offered = []
    for entry in schemas:
        tool = dict(entry.get("function", entry))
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
        converted["type"] = _JSON_TYPES.get(name, name)
    if "items" in schema:
        converted["items"] = _json_schema(schema["items"])
    if isinstance(schema.get("properties"), dict):
        converted["properties"] = {key: _json_schema(item) for key, item in schema["properties"].items()}
    return converted
