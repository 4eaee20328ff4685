"""Checks a document against `certificate.schema.json`.

This reads only the few keywords that the schema uses. The jsonschema package, which the tests hold it
against, would take half a minute over the counts of a certificate with 10,000 units.
"""

import json
import re
from functools import cache
from importlib import resources
from typing import Any

_TYPES: dict[str, tuple[type, ...]] = {
    "object": (dict,),
    "array": (list,),
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
    "null": (type(None),),
}


@cache
def schema() -> dict[str, Any]:
    return json.loads(resources.files("harness.certificate").joinpath("certificate.schema.json").read_bytes())


@cache
def _schema_of(version: int) -> dict[str, Any]:
    """The schema with the fields of later formats removed, and those of this one required."""

    def narrowed(rule: Any) -> Any:
        if not isinstance(rule, dict):
            return rule
        rule = {key: narrowed(value) for key, value in rule.items()}
        if "properties" in rule:
            kept = {k: v for k, v in rule["properties"].items() if v.get("since", 1) <= version}
            added = [key for key, value in kept.items() if "since" in value and not value.get("optional")]
            rule |= {"properties": kept, "required": [*rule.get("required", ()), *added]}
        return rule

    return narrowed(schema())


def field_names(version: int) -> list[str]:
    return list(_schema_of(version)["properties"])


def in_format(document: dict[str, Any], version: int) -> dict[str, Any]:
    """`document` with only the fields that its format has. The digest covers no others, so none is read."""
    rules = _schema_of(version)["properties"]
    of_unit = rules["units"]["items"]["properties"]
    units = [{key: value for key, value in unit.items() if key in of_unit} for unit in document["units"]]
    return {key: units if key == "units" else value for key, value in document.items() if key in rules}


def first_misfit(document: object) -> str | None:
    """The first place where `document` breaks the schema of its format, in words; None if it fits."""
    versions = schema()["properties"]["format"]["enum"]
    stated = document.get("format") if isinstance(document, dict) else None
    return _misfit(document, _schema_of(stated if stated in versions else versions[-1]), "the file")


def _misfit(value: Any, rule: dict[str, Any], place: str) -> str | None:
    if "pattern" in rule and isinstance(value, str) and not re.search(rule["pattern"], value):
        return f"{place} is not in its form"
    if "enum" in rule:
        fits = any(type(value) is type(choice) and value == choice for choice in rule["enum"])
        return None if fits else f"{place} must be one of {rule['enum']}"
    kinds = rule["type"] if isinstance(rule["type"], list) else [rule["type"]]
    if not any(type(value) in _TYPES[kind] for kind in kinds):
        return f"{place} must be of type {' or '.join(kinds)}"
    if type(value) in _TYPES["number"]:
        inside = rule.get("minimum", -1e300) <= value <= rule.get("maximum", 1e300)
        inside &= rule.get("exclusiveMinimum", -1e301) < value < rule.get("exclusiveMaximum", 1e301)
        return None if inside else f"{place} is out of range"
    if isinstance(value, list):
        return _list_misfit(value, rule, place)
    return _object_misfit(value, rule, place) if isinstance(value, dict) else None


def _list_misfit(value: list[Any], rule: dict[str, Any], place: str) -> str | None:
    if len(value) < rule.get("minItems", 0):
        return f"{place} is empty"
    whole = rule["items"].get("type") == "integer" and set(map(type, value)) == {int}
    items = (min(value), max(value)) if whole else value
    misfits = (_misfit(item, rule["items"], f"an entry of {place}") for item in items if rule["items"])
    return next(filter(None, misfits), None)


def _object_misfit(value: dict[str, Any], rule: dict[str, Any], place: str) -> str | None:
    for key in rule.get("required", ()):
        if key not in value:
            return f"{place} has no '{key}'"
    named, others = rule.get("properties", {}), rule.get("additionalProperties")
    if others is False and value.keys() - named.keys():
        return f"{place} has a field that the format does not"
    misfits = (
        _misfit(item, own, repr(key)) for key, item in value.items() if (own := named.get(key, others))
    )
    return next(filter(None, misfits), None)
