"""The gate, and plain functions by which other packages reach its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from harness._files import StrPath, write_json
from harness._keys import public
from harness._notes import as_notes, warn
from harness._types import Bools, Floats
from harness.gate._decided import Decided
from harness.gate._format import Parts, read_gate, to_document
from harness.gate._intake import SCALE_UNCLEAR, Intake
from harness.gate._rule import Decision, Rule
from harness.gate._standing import Standing
from harness.trace._trace import Trace

_STEERED = (
    "This gate was steered, and is not certified: its thresholds were moved after its certificate was made."
)


@dataclass(frozen=True, repr=False)
class Gate:
    """Decides which outputs to act on. It holds no evidence, and is immutable, so threads may share it.

    Get one from `Certificate.gate`, `Monitor.gate` or `Gate.load`. Its methods take traffic in any form that
    `harness.certify` takes, with the group and the signals or with the columns that they were first read from.
    """

    _rule: Rule
    _intake: Intake
    _standing: Standing

    @classmethod
    def load(cls, path: StrPath) -> "Gate":
        """Read a saved gate. One that was edited or damaged is refused."""
        return cls(*read_gate(path))

    def save(self, path: StrPath) -> None:
        """Write the gate as JSON, atomically."""
        write_json(path, document_of(self))

    @public
    def export(self, path: StrPath, *, dialect: str | None = None) -> Path:
        """Write the gate as one file with no dependencies, and return its path.

        Args:
            path: Its suffix names the language: .py, .js or .mjs, or .sql. JavaScript gets a file of TypeScript
                types beside it.
            dialect: For SQL: "sqlite", "duckdb" or "postgresql".
        """
        from harness.export._write import export

        return export(parts_of(self), path, dialect)

    @property
    def guarantee(self) -> str:
        """The promise of its certificate in one sentence, or why none holds."""
        return self._standing.statement

    def decide(self, request: Mapping[str, Any]) -> Decision:
        """Decide one request, such as {"group": "refund", "confidence": 0.97}, exactly as `serve` would."""
        return self._rule.one(*self._intake.request(request, self._rule.score))

    @public
    def serve(self, traffic: Any) -> Bools:
        """Whether to act on each row. Needs `group` and the signals."""
        return self._warned(traffic).served

    @public
    def explain(self, traffic: Any) -> pd.DataFrame:
        """`serve`, `unit`, `reason` and `score` for each row, under the index of `traffic`."""
        return self._warned(traffic).explained()

    def _warned(self, traffic: Any) -> Decided:
        made = decided(self, traffic)
        warn(note for note in as_notes(made.trace.notes) if note.kind == SCALE_UNCLEAR)
        return made

    def __hash__(self) -> int:
        return hash((self._rule.units, self._standing))

    def __repr__(self) -> str:
        units = self._rule.units
        serving = {unit.name for unit in units if unit.threshold is not None}
        return f"<Gate, {self._standing.kind}: {len(serving)} of {len({unit.name for unit in units})} units serve>"


def parts_of(gate: Gate) -> Parts:
    return Parts(gate._rule, gate._intake, gate._standing)


def rule_of(gate: Gate) -> Rule:
    return gate._rule


def intake_of(gate: Gate) -> Intake:
    return gate._intake


def standing_of(gate: Gate) -> Standing:
    return gate._standing


def document_of(gate: Gate) -> dict[str, Any]:
    """What `save` writes. Its `digest` changes with any threshold."""
    return to_document(parts_of(gate))


def read(gate: Gate, traffic: Any) -> Trace:
    """Later rows, with the columns and the scale that the labelled rows had."""
    return gate._intake.rows(traffic, gate._rule.score)


def decided(gate: Gate, traffic: Any) -> Decided:
    return Decided.of(gate._rule, read(gate, traffic))


def steered(
    gate: Gate,
    thresholds: Sequence[float | None] | Floats,
    statement: str = _STEERED,
    own: Mapping[str, float | None] | None = None,
) -> Gate:
    """A certificate's gate with another threshold for each unit, and no guarantee.

    None, NaN or infinity closes a unit. A listed group in `own` has that threshold in place of its unit's.
    """
    standing = replace(gate._standing, kind="steered", statement=statement)
    return Gate(gate._rule.with_thresholds(thresholds, own or {}), gate._intake, standing)
