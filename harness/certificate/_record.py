"""All that a certificate holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from harness._notes import Note, as_notes
from harness._types import Ints
from harness.certificate._census import Census
from harness.certificate._certifier import last_true
from harness.certificate._evidence import Evidence, Fixed
from harness.plan._plan import Plan
from harness.stats._counts import Counts

FORMAT = 3


@dataclass(frozen=True, eq=False)
class Record:
    """Its thresholds follow from the plan and the evidence.

    Attributes:
        rows: How many rows had each role.
        per: "row", or "cluster" where each cluster counted once.
        population: The traffic that the guarantee is about, in words.
        source: The version, the data's hash, the configuration and the domain's provenance.
        census: Counts by group, which describe the evidence and decide nothing.
        marks: Hashes by which rows that were counted can be recognised.
        format: Of its file. One that was loaded keeps its format, and so its digest.
    """

    tau: float
    delta: float
    plan: Plan
    evidence: Evidence
    rows: Mapping[str, int]
    per: str
    population: str
    guaranteed: bool
    notes: tuple[Note, ...]
    source: Mapping[str, Any]
    census: Census | None = None
    marks: bytes = b""
    format: int = FORMAT

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))

    @property
    def counts(self) -> Counts:
        return self.evidence.counts

    @cached_property
    def precise(self) -> Ints:
        """The index of the last threshold whose precision each unit has shown, or -1."""
        return last_true(self.evidence.proved(self.plan, self.tau))

    @cached_property
    def ends(self) -> Ints:
        """The index of each unit's certified threshold, or -1."""
        if self.plan.recall is None:
            return self.precise
        recalled = self.evidence.recalled(self.plan)[np.arange(self.precise.size), self.precise]
        return np.where(recalled, self.precise, -1)

    @cached_property
    def traffic(self) -> Ints:
        """Of `traffic_rows` random rows, those that each unit would serve at each threshold."""
        if self.evidence.traffic is not None:
            return self.evidence.traffic.served
        if self.census is None or not self.census.unscored.any():
            return self.counts.served
        unit = self.plan.units_of(self.census.names)[:-1]
        unscored = np.bincount(unit + 1, self.census.unscored, len(self.plan.units) + 1)[1:]
        return self.counts.served - unscored.astype(np.int64)[:, None]

    @property
    def traffic_rows(self) -> int:
        return self.rows["certify"] if self.evidence.traffic is None else self.evidence.traffic.rows

    @property
    def traffic_served(self) -> Ints:
        """The rows of traffic that each unit serves."""
        return self.at_ends(self.traffic)

    def at_ends(self, table: Ints) -> Ints:
        """Each unit's entry at its threshold; 0 if it is not certified."""
        return np.where(self.ends >= 0, table[np.arange(self.ends.size), self.ends], 0)

    def plus(self, added: Counts, other_draw: Counts | None = None) -> "Record":
        """With a further random sample, in today's format, and without the looks that no threshold rests on."""
        assert isinstance(self.evidence, Fixed)
        whole = replace(self, evidence=self.evidence.plus(added, other_draw), format=FORMAT)
        return whole._pruned()

    def _pruned(self) -> "Record":
        assert isinstance(self.evidence, Fixed)
        for evidence in self.evidence.shorter():
            fewer = replace(self, evidence=evidence)
            if np.array_equal(fewer.precise, self.precise) and np.array_equal(fewer.ends, self.ends):
                return fewer._pruned()
        return self
