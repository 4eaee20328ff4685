"""All that the monitor reads of a certificate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._evidence import Stream
from harness.certificate._record import Record
from harness.gate._gate import Gate, standing_of
from harness.gate._standing import Standing


@dataclass(frozen=True, eq=False)
class Promise:
    """A certificate, and whether its gate is steered."""

    certificate: Certificate
    steered: bool = False

    @property
    def record(self) -> Record:
        return record_of(self.certificate)

    @property
    def gate(self) -> Gate:
        return self.certificate.gate()

    @property
    def standing(self) -> Standing:
        return standing_of(self.gate)

    @property
    def provenance(self) -> dict[str, Any]:
        return dict(self.record.source.get("provenance", {}))

    @cached_property
    def names(self) -> list[str]:
        return [unit.name for unit in self.certificate.units]

    @cached_property
    def targets(self) -> list[float]:
        return [unit.tau or self.certificate.tau for unit in self.certificate.units]

    @cached_property
    def alphas(self) -> Floats:
        """The error that each unit is allowed."""
        return 1 - np.array(self.targets)

    @cached_property
    def watched(self) -> Bools:
        """The units that have an alarm: those that the gate may serve."""
        return (self.record.ends >= 0) | self.steered

    @cached_property
    def groups(self) -> list[str]:
        """The groups that the units list, unit by unit."""
        return [group for unit in self.certificate.units for group in unit.groups]

    def group_codes(self, names: list[str]) -> Ints:
        """Each name's position in `groups`, or -1; and then -1, for a row with no group."""
        return np.array([*(self._positions.get(name, -1) for name in names), -1], dtype=np.int32)

    @property
    def per_cluster(self) -> bool:
        return self.record.per == "cluster"

    @property
    def ignores_clusters(self) -> bool:
        return bool(self.record.source["config"].get("sampled") == "rows")

    @property
    def further_rows(self) -> float:
        """How many rows its clusters had beyond the one that was counted, on average, as far as it shows."""
        rows = self.record.rows
        return rows["spare"] / (sum(rows.values()) - rows["spare"] or 1)

    def labelled(self) -> tuple[Ints, Ints]:
        """Its labelled rows, and the errors among them, by unit and by the first threshold that serves them."""
        evidence, counts = self.record.evidence, self.record.counts
        if not isinstance(evidence, Stream):
            return np.diff(counts.served, prepend=0), np.diff(counts.errors, prepend=0)
        width = 2 * counts.served.shape[1]
        cells = np.array([np.bincount(labels, minlength=width)[:width] for labels in evidence.labels])
        return cells[:, ::2] + cells[:, 1::2], cells[:, 1::2]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.groups)}
