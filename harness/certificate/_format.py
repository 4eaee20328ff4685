"""certificate.json, formats 1 to 3. `certificate.schema.json` and docs/formats.md describe it."""

import base64
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from harness._errors import InputError
from harness._files import NotJsonError, StrPath, json_digest, plain, read_json, refuse_newer, write_text
from harness._notes import Note, stored_notes
from harness.certificate._census import Census
from harness.certificate._evidence import BothDraws, Evidence, Extended, Fixed, Ranked, Stream, Traffic
from harness.certificate._old_notes import old_note
from harness.certificate._record import FORMAT, Record
from harness.certificate._schema import field_names, first_misfit, in_format
from harness.gate._format import read_score
from harness.plan._plan import Plan, PlannedUnit
from harness.stats._counts import Counts

_NUMBER_LIST = re.compile(r"\[\n[-+\d.e,\s]+\]")
_PLANNED = ("level", "parent", "takes_unlisted", "start")
_PLANNED_LATER = ("tau", "recall_level", "second_start", "second_level", "planned", "first_share")
_CELLS = ("group", "step", "rows", "errors")


def to_document(record: Record) -> dict[str, Any]:
    plan, counts, census, traffic = record.plan, record.counts, record.census, record.evidence.traffic
    served, errors = record.at_ends(counts.served).tolist(), record.at_ends(counts.errors).tolist()
    units = [
        {
            "name": unit.name,
            "groups": list(unit.groups),
            "certified": end >= 0,
            "threshold": plan.grid[end] if end >= 0 else None,
            "served": served[index],
            "errors": errors[index],
            **{name: getattr(unit, name) for name in (*_PLANNED, *_PLANNED_LATER)},
            **_evidence_fields(record.evidence, index),
        }
        for index, (unit, end) in enumerate(zip(plan.units, record.ends.tolist(), strict=True))
    ]
    document = {
        "format": record.format,
        "tau": record.tau,
        "delta": record.delta,
        "recall": plan.recall,
        "reserve": plan.reserve,
        "guaranteed": record.guaranteed,
        "per": record.per,
        "population": record.population,
        "units": units,
        "score": plain(asdict(plan.score)),
        "grid": list(plan.grid),
        "rows": dict(record.rows),
        "stream_rows": traffic and traffic.rows,
        **plain(stored_notes(record.notes)),
        "source": plain(record.source),
        "census": census
        and {
            "names": list(census.names),
            "rows": census.rows.tolist(),
            "unscored": census.unscored.tolist(),
            "cells": dict(zip(_CELLS, census.cells.tolist(), strict=True)),
        },
        "marks": base64.b64encode(record.marks).decode(),
    }
    document = in_format(document, record.format)
    return document | {"digest": digest(document)}


def _evidence_fields(evidence: Evidence, unit: int) -> dict[str, Any]:
    *earlier, counts = _unit_looks(evidence, unit)
    fields: dict[str, Any] = {"counts": counts, "earlier": earlier, "stream": None, "other_draw": None}
    match evidence:
        case Stream(labels=labels, pool=pool):
            fields["stream"] = {"labels": labels[unit].tolist(), "traffic": pool.served[unit].tolist()}
        case BothDraws(first=first, second=second):
            return _evidence_fields(first, unit) | {"other_draw": _unit_looks(second, unit)}
    return fields


def _unit_looks(evidence: Evidence, unit: int) -> list[dict[str, Any]]:
    looks = [
        _unit_counts(x, unit) for x in (evidence.looks if isinstance(evidence, Fixed) else [evidence.counts])
    ]
    if isinstance(evidence, Ranked):
        looks[-1]["ranks"] = evidence.ranks[unit].tolist()
    return looks


def _unit_counts(counts: Counts, unit: int) -> dict[str, Any]:
    right = {} if counts.right is None else {"right": int(counts.right[unit])}
    return {"served": counts.served[unit].tolist(), "errors": counts.errors[unit].tolist()} | right


def digest(document: Mapping[str, Any]) -> str:
    """SHA-256 of the format's fields. It shows an edit; it is no signature, since anyone can recompute it."""
    signed = {
        name: _canonical(document[name]) for name in field_names(document["format"]) if name != "digest"
    }
    return json_digest(signed)


def _canonical(value: Any) -> Any:
    """Whole floats as integers, since many JSON tools rewrite 1.0 as 1."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [item if type(item) is int else _canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def dump(record: Record, path: StrPath) -> None:
    spread = json.dumps(to_document(record), indent=1, allow_nan=False)
    write_text(path, _NUMBER_LIST.sub(lambda match: "".join(match[0].split()), spread) + "\n")


def read_document(path: StrPath) -> dict[str, Any]:
    """The file's content, if it has the shape of a certificate. Its claims are not checked."""
    try:
        document = read_json(path, "certificate", parse_float=_finite, parse_constant=_finite)
    except NotJsonError as error:
        raise InputError(
            f"{path} is truncated or is not JSON ({error}). Restore the certificate, or certify again."
        ) from None
    refuse_newer(document, FORMAT, path, "certificate")
    misfit = first_misfit(document)
    if misfit:
        raise InputError(
            f"{path} is not a whole certificate: {misfit}. Restore it, or certify again.",
            kind="damaged_certificate",
        )
    return in_format(document, document["format"])


def read_plan(document: Mapping[str, Any]) -> Plan:
    return Plan(
        read_score(document["score"]),
        tuple(map(float, document["grid"])),
        tuple(
            PlannedUnit(
                unit["name"],
                tuple(unit["groups"]),
                **{name: unit[name] for name in (*_PLANNED, *_PLANNED_LATER) if name in unit},
            )
            for unit in document["units"]
        ),
        document.get("recall"),
        document.get("reserve", 0.0),
    )


def from_document(document: Mapping[str, Any]) -> Record:
    """The record in a document that fits the schema. What format 1 lacks takes its default."""
    census = document.get("census")
    facts = ("format", "tau", "delta", "rows", "per", "population", "guaranteed", "source")
    return Record(
        plan=read_plan(document),
        evidence=_read_evidence(document),
        notes=_read_notes(document),
        census=census
        and Census(
            tuple(census["names"]),
            np.array(census["rows"], dtype=np.int64),
            np.array(census["unscored"], dtype=np.int64),
            np.array([census["cells"][name] for name in _CELLS], dtype=np.int64),
        ),
        marks=base64.b64decode(document.get("marks", "")),
        **{name: document[name] for name in facts},
    )


def _read_notes(document: Mapping[str, Any]) -> tuple[Note, ...]:
    if "note_facts" not in document:
        return tuple(map(old_note, document["notes"]))
    return tuple(map(Note.restored, document["notes"], document["note_facts"]))


def _read_evidence(document: Mapping[str, Any]) -> Evidence:
    units = document["units"]
    first = _read_looks([[*unit.get("earlier", ()), unit["counts"]] for unit in units])
    if document.get("stream_rows") is not None:
        labels = tuple(np.array(unit["stream"]["labels"], dtype=np.int64) for unit in units)
        pool = Traffic(np.array([unit["stream"]["traffic"] for unit in units]), document["stream_rows"])
        return Stream(first.counts, labels, pool)
    if units[0].get("other_draw"):
        return BothDraws(first.counts, first, _read_looks([unit["other_draw"] for unit in units]))
    return first


def _read_looks(by_unit: Sequence[Sequence[Mapping[str, Any]]]) -> Fixed:
    *earlier, counts = map(_counts, zip(*by_unit, strict=True))
    if "ranks" in by_unit[0][-1]:
        return Ranked(
            counts, tuple(earlier), tuple(np.array(x[-1]["ranks"], dtype=np.int64) for x in by_unit)
        )
    return Extended(counts, tuple(earlier)) if earlier else Fixed(counts)


def _counts(by_unit: Sequence[Mapping[str, Any]]) -> Counts:
    names = [name for name in ("served", "errors", "right") if name in by_unit[0]]
    return Counts(*(np.array([counts[name] for counts in by_unit]) for name in names))


def _finite(literal: str) -> float:
    value = float(literal)
    if not math.isfinite(value):
        raise ValueError(f"{literal} is not a finite number")
    return value
