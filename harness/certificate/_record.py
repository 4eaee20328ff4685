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
from harness.trace._items import MULTI_LABEL, fields_of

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
        served = self.counts.served if self.evidence.traffic is None else self.evidence.traffic.served
        if self._uneven:
            # Such samples show what a unit serves of its own rows, and not how large the unit is.
            even = np.maximum(served[:, -1] - np.sum([each["uneven"] for each in self._uneven], axis=0), 0)
            served = np.rint(served * (even / np.maximum(served[:, -1], 1))[:, None]).astype(np.int64)
        if self.census is None:
            return served
        if self.census.unscored.any():
            served = np.maximum(served - self._by_unit(self.census, self.census.unscored), 0)
        if self.source.get("config", {}).get(MULTI_LABEL):
            # Each output that was drawn stands for one of each of its unit's fields.
            fields = np.array([len(fields_of(unit.groups)) for unit in self.plan.units])
            served = np.minimum(served * fields[:, None], self._by_unit(self.census, self.census.rows))
        return served

    def _by_unit(self, census: Census, by_group: Ints) -> Ints:
        """The sums for each unit, as a column."""
        unit = self.plan.units_of(census.names)[:-1]
        return np.bincount(unit + 1, by_group, len(self.plan.units) + 1)[1:, None].astype(np.int64)

    @property
    def traffic_rows(self) -> int:
        if self.evidence.traffic is not None:
            return self.evidence.traffic.rows
        return self.rows["certify"] - int(sum(each["rows"]["certify"] for each in self._uneven))

    @property
    def _uneven(self) -> list[Mapping[str, Any]]:
        """The added samples in which the units do not have their shares of the traffic."""
        added = self.source.get("extensions", ())
        return [each for each in added if len(each.get("uneven", ())) == len(self.plan.units)]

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
