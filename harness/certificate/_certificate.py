"""The certificate: a gate, with the evidence for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._files import StrPath
from harness._keys import public
from harness._notes import Note, Severity, as_notes, warn
from harness._result import Result
from harness._types import Bools
from harness.certificate._extend import extended
from harness.certificate._format import dump, from_document, read_document, to_document
from harness.certificate._guarantee import guarantee
from harness.certificate._record import Record
from harness.certificate._tables import group_table, unit_table
from harness.certificate._verify import problems
from harness.gate._fit import check_model, domain_model
from harness.gate._gate import Gate, intake_of, read, standing_of
from harness.gate._intake import Intake
from harness.gate._rule import Decision, GateUnit, Rule
from harness.gate._standing import Standing
from harness.stats._binomial import error_bound, interval
from harness.stats._cost import Costs
from harness.stats._counts import effective_units
from harness.tables._sources import as_traffic
from harness.trace._columns import column
from harness.trace._values import texts


@dataclass(frozen=True)
class Unit:
    """One group, or several merged, with a promise of its own.

    Attributes:
        name: A unit of one group has that group's name.
        groups: The groups that it lists.
        certified: Whether it serves anything.
        threshold: The least score that it serves; None if it is not certified.
        served: The certification rows at that threshold.
        errors: The wrong ones among them.
        level: Its share of delta.
        tau: Its own target.
    """

    name: str
    groups: tuple[str, ...]
    certified: bool
    threshold: float | None
    served: int
    errors: int
    level: float
    tau: float | None = None

    @property
    def precision_bound(self) -> float | None:
        """One minus the Clopper-Pearson bound at the unit's level. The promise is tau, not this figure."""
        if not self.certified:
            return None
        # Labels that came after a sequential test passed can pull the fixed-size bound below what is proved.
        return max(1 - float(error_bound(self.errors, self.served, self.level)), self.tau or 0.0)


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Result):
    """A certified gate, from `harness.certify` or `Certificate.load`. Immutable, so threads may share it.

    Its methods take traffic in any form that `harness.certify` takes, with the group and the signals or with
    the columns that they were first read from.

    Attributes:
        units: A `Unit` for each promise.
    """

    _view = "certificate"
    _record: Record
    units: tuple[Unit, ...] = field(init=False)

    def __post_init__(self) -> None:
        record = self._record
        served, errors = (
            record.at_ends(table).tolist() for table in (record.counts.served, record.counts.errors)
        )
        units = tuple(
            Unit(
                unit.name,
                unit.groups,
                end >= 0,
                self._record.plan.grid[end] if end >= 0 else None,
                served[index],
                errors[index],
                unit.level,
                unit.tau or record.tau,
            )
            for index, (unit, end) in enumerate(
                zip(self._record.plan.units, record.ends.tolist(), strict=True)
            )
        )
        object.__setattr__(self, "units", units)

    @classmethod
    def load(cls, path: StrPath) -> "Certificate":
        """Read a saved certificate. One that was edited or damaged is refused."""
        document = read_document(path)
        for problem in problems(document):
            raise InputError(
                f"The certificate {path} was edited or damaged, so it proves nothing. {problem} Restore it, "
                "or certify again.",
                kind="edited_certificate",
            )
        return cls(from_document(document))

    def save(self, path: StrPath) -> None:
        """Write the certificate as JSON, atomically."""
        dump(self._record, path)

    @property
    def tau(self) -> float:
        """The precision that is promised, in each unit that has no target of its own."""
        return self._record.tau

    @property
    def delta(self) -> float:
        """The most chance, over the labels, that the promise is false for any certified unit."""
        return self._record.delta

    @property
    def model(self) -> str | None:
        """The model whose outputs were labelled: the name given as `model=`, or else the domain's."""
        source = self._record.source
        named = source.get("config", {}).get("model")
        return str(named) if named else domain_model(source.get("provenance", {}))

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals that a request must hold."""
        return self._record.plan.score.signals

    @property
    def recall(self) -> float | None:
        """The share of its right outputs that each certified unit is promised to serve, if one was asked for."""
        return self._record.plan.recall

    @property
    def coverage(self) -> float:
        """The share of certification rows that the gate serves: an estimate, not part of the guarantee."""
        return int(self._record.traffic_served.sum()) / max(self._record.traffic_rows, 1)

    @property
    def coverage_interval(self) -> tuple[float, float]:
        """A 95% interval for the share of traffic that this gate serves. A description, like `coverage`."""
        low, high = interval(self._record.traffic_served.sum(), self._record.traffic_rows)
        return float(low), float(high)

    @property
    def effective_units(self) -> float:
        """The number of units, discounted for unequal traffic: exp of the entropy of their shares of the rows."""
        return effective_units(self._record.traffic[:, -1])

    @property
    def notes(self) -> tuple[str, ...]:
        """What the person who signs off should know about the data."""
        return self._record.notes

    @property
    def guaranteed(self) -> bool:
        """False if the rows were reweighted by estimated ratios, which proves nothing."""
        return self._record.guaranteed

    @property
    def guarantee(self) -> str:
        """The promise, in one sentence."""
        return guarantee(self._record)

    def table(self) -> pd.DataFrame:
        """A line for each unit: its target, threshold and counts or, if it abstains, why and what would help."""
        return unit_table(self._record, self.units)

    def group_table(self) -> pd.DataFrame:
        """A line for each group: its traffic, served rows, errors and a 95% interval for its precision.

        This describes the labelled rows. The promise is about units, and says nothing of one group in a unit.
        """
        return group_table(self._record)

    def report(
        self,
        path: StrPath = "report.html",
        *,
        review_cost: float | None = None,
        error_cost: float | None = None,
        errors_in: Any = None,
    ) -> Path:
        """Write the page for whoever signs off, and return its path.

        Args:
            review_cost, error_cost: What it costs to review one output, and to serve a wrong one.
            errors_in: Labelled rows whose served errors of highest score the page should show, with all their
                columns. By default the page holds none of your text.
        """
        return self._write_report(path, costs=Costs.of(review_cost, error_cost), errors_in=errors_in)

    @public
    def extend(self, rows: Any, *, model: str | None = None) -> "Certificate":
        """A new certificate from this one's labels and these, within the same delta.

        The rows must be a further random sample of the same traffic. Extend the latest certificate as often as
        you like, and stop when you like: no threshold ever rises.

        Args:
            model: The model that made these outputs. One that is not the certificate's is refused.
        """
        certificate, notes = extension(self, rows, model=model)
        warn(notes)
        return certificate

    def gate(self) -> Gate:
        """The gate alone, with none of the evidence."""
        return self._gate

    def export(self, path: StrPath, *, dialect: str | None = None) -> Path:
        """Write the gate as one file with no dependencies, and return its path.

        Args:
            path: Its suffix names the language: .py, .js or .mjs, or .sql. JavaScript gets a file of TypeScript
                types beside it.
            dialect: For SQL: "sqlite", "duckdb" or "postgresql".
        """
        return self._gate.export(path, dialect=dialect)

    def serve(self, traffic: Any) -> Bools:
        """Whether to act on each row. Needs `group` and the signals."""
        return self._gate.serve(traffic)

    @public
    def unit_of(self, traffic: Any) -> np.ndarray:
        """The name of each row's unit; None where no unit covers the row. Needs only `group`."""
        group, names = texts(column(as_traffic(traffic, intake_of(self._gate).reading).frame, "group"))
        units = np.array([*(unit.name for unit in self.units), None], dtype=object)
        return units[self._record.plan.units_of(names)][group]

    def explain(self, traffic: Any) -> pd.DataFrame:
        """`serve`, `unit`, `reason` and `score` for each row, under the index of `traffic`."""
        return self._gate.explain(traffic)

    def decide(self, request: Mapping[str, Any]) -> Decision:
        """Decide one request, such as {"group": "refund", "confidence": 0.97}, exactly as `serve` would."""
        return self._gate.decide(request)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Certificate) and to_document(self._record) == to_document(other._record)

    def __hash__(self) -> int:
        return hash((self.tau, self.delta, self.units))

    def __repr__(self) -> str:
        certified = sum(unit.certified for unit in self.units)
        return (
            f"<Certificate tau={self.tau:g} delta={self.delta:g}: {certified} of {len(self.units)} units "
            f"certified, coverage {self.coverage:.3f}>"
        )

    @cached_property
    def _gate(self) -> Gate:
        record, plan = self._record, self._record.plan
        units = tuple(
            GateUnit(unit.name, unit.groups, planned.takes_unlisted, unit.threshold)
            for unit, planned in zip(self.units, plan.units, strict=True)
        )
        standing = Standing(
            "certified" if self.guaranteed else "estimated",
            self.guarantee,
            to_document(record)["digest"],
            self.model,
            domain_model(record.source.get("provenance", {})),
            int(record.traffic_served.sum()),
            int(record.traffic_rows),
        )
        return Gate(
            Rule(plan.score, units, record.format > 1), Intake.of(plan.score, record.source), standing
        )


def record_of(certificate: Certificate) -> Record:
    """The plan and the evidence, for the packages that describe, check or watch a certificate."""
    return certificate._record


def extension(
    certificate: Certificate, rows: Any, *, model: str | None = None
) -> tuple[Certificate, tuple[Note, ...]]:
    """`Certificate.extend`, with the notes on these rows returned and not raised."""
    gate = certificate.gate()
    read_once = cache(lambda: read(gate, rows))
    check_model(standing_of(gate), model, {})
    record, notes = extended(certificate._record, read_once)
    # Another model's labels are in the evidence from here on, so the certificate keeps the warning.
    about_model = check_model(standing_of(gate), model, read_once().provenance)
    kept = [note for note in about_model if note.severity >= Severity.WARNING and note not in record.notes]
    return Certificate(replace(record, notes=(*record.notes, *kept))), (*about_model, *as_notes(notes))
