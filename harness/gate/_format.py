"""gate.json, format 3. docs/formats.md describes it."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from harness._errors import InputError
from harness._files import NotJsonError, StrPath, json_digest, plain, read_json, refuse_newer
from harness.gate._intake import Intake
from harness.gate._rule import GateUnit, Rule
from harness.gate._scale import Scale
from harness.gate._standing import Standing
from harness.score._model import TRANSFORMS, ScoreModel, Term
from harness.tables._reading import Reading

FORMAT = 3
_FIELDS = ("kind", "format", "standing", "units", "marks_unlisted", "score", "reading", "scale")


class Parts(NamedTuple):
    """All that a gate holds."""

    rule: Rule
    intake: Intake
    standing: Standing


def to_document(parts: Parts) -> dict[str, Any]:
    rule, intake, standing = parts
    document = {
        "kind": "gate",
        "format": FORMAT,
        "standing": asdict(standing),
        **asdict(rule),
        "reading": intake.reading.provenance(),
        "scale": intake.scale.value,
    }
    document = plain(document)
    return document | {"digest": _digest(document)}


def is_gate_file(path: StrPath) -> bool:
    """Whether a file says that it is a gate. One that cannot be read does not."""
    try:
        return _read(path).get("kind") == "gate"
    except InputError:
        return False


def read_gate(path: StrPath) -> Parts:
    document = _read(path)
    if document.get("kind") != "gate":
        other = " For a certificate, use Certificate.load(path).gate()." * ("grid" in document)
        raise InputError(f"{path} is not a gate that Gate.save wrote.{other}", kind="not_a_gate")
    refuse_newer(document, FORMAT, path, "gate")
    try:
        parts = _parts(document)
        # Each field is cast to its type, so one of another type comes back changed.
        if to_document(parts)["digest"] == document["digest"] == _digest(document):
            return parts
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        pass
    raise _damaged(path)


def _read(path: StrPath) -> dict[str, Any]:
    try:
        document = read_json(path, "gate")
    except NotJsonError:
        raise _damaged(path) from None
    return document if isinstance(document, dict) else {}


def _damaged(path: StrPath) -> InputError:
    return InputError(
        f"The gate {path} was edited or damaged. Restore it, or save it again.", kind="damaged_gate"
    )


def read_score(stored: Mapping[str, Any]) -> ScoreModel:
    """A score as gates, certificates and campaigns store it."""
    terms = tuple(
        Term(
            str(term["signal"]),
            _among(term["transform"], *TRANSFORMS),
            float(term["low"]),
            float(term["high"]),
            float(term["weight"]),
            bool(term["probability"]),
        )
        for term in stored["terms"]
    )
    offsets = {group: float(offset) for group, offset in stored["offsets"].items()}
    return ScoreModel(
        _among(stored["link"], "identity", "logistic"), terms, float(stored["intercept"]), offsets
    )


def _parts(document: dict[str, Any]) -> Parts:
    model, said = read_score(document["score"]), document["standing"]
    units = tuple(
        GateUnit(
            str(unit["name"]),
            tuple(map(str, unit["groups"])),
            bool(unit["takes_unlisted"]),
            None if unit["threshold"] is None else float(unit["threshold"]),
        )
        for unit in document["units"]
    )
    standing = Standing(
        _among(said["kind"], "certified", "estimated", "steered"),
        str(said["statement"]),
        str(said["certificate"]),
        None if said["model"] is None else str(said["model"]),
        None if said["domain_model"] is None else str(said["domain_model"]),
        int(said["served"]),
        int(said["rows"]),
    )
    scale = Scale(document["scale"])
    if not units:
        raise ValueError("units")
    if scale is not Scale.AS_IS and "confidence" not in model.signals:
        raise ValueError("scale")
    return Parts(
        Rule(model, units, bool(document["marks_unlisted"])),
        Intake(Reading.of(document["reading"]), scale),
        standing,
    )


def _among(value: Any, *choices: str) -> Any:
    return choices[choices.index(value)]


def _digest(document: dict[str, Any]) -> str:
    """Many JSON tools rewrite 1.0 as 1, so every number is hashed as a float."""
    signed = json.dumps({name: document[name] for name in _FIELDS}, allow_nan=False)
    return json_digest(json.loads(signed, parse_int=float))
