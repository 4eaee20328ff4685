"""Whether what runs in production is the gate that was certified."""

import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from harness._errors import InputError, shown
from harness._files import StrPath
from harness.export._write import is_current
from harness.gate._gate import Gate, decided, intake_of, parts_of, rule_of, standing_of
from harness.gate._rule import Decision
from harness.tables._records import json_lines
from harness.trace._values import number, text

_MOST_BYTES = 1 << 28
_MOST_SHOWN = 5


class Shipped(NamedTuple):
    """What is wrong with the way a gate is shipped, and what was found right, each in sentences."""

    problems: tuple[str, ...] = ()
    confirmed: tuple[str, ...] = ()


def check_shipped(
    gate: Gate, exported: Any = None, decisions: Any = None, min_coverage: float | None = None
) -> Shipped:
    """Check whichever are given: one exported file or a list of them, a log of decisions, and a floor on coverage."""
    problems, confirmed, standing = [], [], standing_of(gate)
    for path in () if exported is None else exported if isinstance(exported, list | tuple) else [exported]:
        problems += (found := _export_problems(gate, str(path)))
        confirmed += [] if found else [f"{path} is current."]
    if decisions is not None:
        rows, found = _log_problems(gate, decisions)
        problems += found
        confirmed += [] if found else [f"All {rows:,} logged decisions are the gate's."]
    if min_coverage is not None:
        if not isinstance(min_coverage, Real) or not 0 <= min_coverage <= 1:
            raise InputError(f"min_coverage must be from 0 to 1, such as 0.8; got {shown(min_coverage)}.")
        if standing.kind == "steered":
            raise InputError("A steered gate has no certified coverage. Drop min_coverage.", kind="steered")
        coverage = standing.served / max(standing.rows, 1)
        if coverage < min_coverage:
            problems.append(f"Coverage {coverage:.4f} is below min_coverage={min_coverage:g}.")
        else:
            confirmed.append(f"Coverage {coverage:.4f} meets min_coverage={min_coverage:g}.")
    return Shipped(tuple(problems), tuple(confirmed))


def _export_problems(gate: Gate, path: StrPath) -> list[str]:
    """Whether a file that `export` or `Gate.save` wrote is this gate's, and unchanged. It is never run."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(
            f"Cannot read the exported gate {path}: {error.strerror}. Give the file that export wrote.",
            kind="no_exported_file",
        ) from None
    source = content.decode(json.detect_encoding(content), errors="replace")
    if _is_saved(gate, path) if source.lstrip().startswith("{") else is_current(parts_of(gate), source):
        return []
    if standing_of(gate).certificate in source:
        why = "was edited, reformatted or steered after it came from this certificate"
    else:
        why = "was not exported from this certificate"
    return [f"{path} {why}. Export it again."]


def _is_saved(gate: Gate, path: StrPath) -> bool:
    try:
        saved = Gate.load(path)
    except InputError:
        return False
    same = standing_of(saved).certificate == standing_of(gate).certificate
    return same and rule_of(saved) == rule_of(gate) and intake_of(saved) == intake_of(gate)


def _log_problems(gate: Gate, log: Any) -> tuple[int, list[str]]:
    """How many decisions a log holds, and where they are not the gate's.

    Args:
        log: A table or file of requests, each with `serve` and perhaps `unit` and `reason`. In JSON Lines, the
            request may stand under the key `request`, as in the test vectors.
    """
    lines = isinstance(log, str | os.PathLike) and Path(log).suffix.lower() in (".jsonl", ".ndjson")
    read = {*intake_of(gate).reading.columns.values(), *rule_of(gate).score.signals}
    rows, wrong, wrongly_served, examples = 0, 0, 0, []
    for place, logged, ours in _lines(gate, Path(log), read) if lines else _rows(gate, log, read):
        if (served := number(logged.get("serve"))) not in (0, 1):
            raise InputError(
                f"{place} has no decision. Give each request a serve that is true or false.",
                kind="no_decision",
            )
        said = {"serve": bool(served)} | {
            key: text(logged[key]) for key in ("unit", "reason") if key in logged
        }
        rows += 1
        if differing := [key for key, value in said.items() if value != getattr(ours, key)]:
            wrong, wrongly_served = wrong + 1, wrongly_served + (bool(served) and not ours.serve)
            key = differing[0]
            if wrong <= _MOST_SHOWN:
                examples.append(
                    f"{place}: {key} is {shown(said[key])}, and the gate gives {shown(getattr(ours, key))} "
                    f"({ours.reason}, score {ours.score:.12g})."
                )
    if not rows:
        raise InputError("The log has no decisions. Give it one for each request.", kind="no_decision")
    summary = (
        f"{wrong:,} of the log's {rows:,} decisions are not the gate's, and {wrongly_served:,} of those served an "
        "output that it would not."
    )
    return rows, [summary, *examples] if wrong else []


def _lines(gate: Gate, path: Path, read: set[str]) -> Iterator[tuple[str, Mapping[str, Any], Decision]]:
    for place, record in json_lines(path):
        nested = isinstance(record.get("request"), dict | list | float | int) and not any(
            header.startswith("request.") for header in read
        )
        try:
            ours = gate.decide(record["request"] if nested else record)
        except InputError as error:
            raise InputError(f"{place}: {error}", kind=error._kind) from None
        yield (
            place,
            {name: record[key] for name, key in _answers(record, () if nested else read).items()},
            ours,
        )


def _rows(gate: Gate, log: Any, read: set[str]) -> Iterator[tuple[str, Mapping[str, Any], Decision]]:
    made = decided(gate, log)
    columns = {name: made.frame[header].tolist() for name, header in _answers(made.frame, read).items()}
    for at, (row, serve, unit, reason, score) in enumerate(made.explained().itertuples()):
        ours = Decision(bool(serve), text(unit), reason, score)
        yield f"Row {row} of the log", {key: cells[at] for key, cells in columns.items()}, ours


def _answers(headers: Iterable[Any], read: Collection[str]) -> dict[str, Any]:
    """The headers that hold the logged answer, in any case. A column that the gate reads is no part of it."""
    spelt = {str(header).strip().lower(): header for header in headers if header not in read}
    return {name: spelt[name] for name in ("serve", "unit", "reason") if name in spelt}
