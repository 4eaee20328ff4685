"""Held-out selection: build candidates on one half of the planning rows, and choose on the other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness._types import Ints
from harness.plan._partitions import baseline
from harness.plan._program import direct
from harness.plan._table import GroupTable, best_starts
from harness.stats._coverage import Test, projected_value

_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Candidate:
    """A partition, with its starts frozen on the construction rows."""

    kind: str
    unit: Ints
    starts: Ints


def candidates(
    table: GroupTable,
    parent: Ints,
    units: int,
    test: Test,
    rng: np.random.Generator,
    objective: str = "projected",
    randoms: int = 5,
) -> list[Candidate]:
    """The slate, in the order that breaks ties: support-balanced, equal-count, direct, then random."""
    slate = []
    for kind in ("support", "equal", "direct", *["random"] * randoms):
        if kind == "direct":
            unit = direct(table, parent, units, test, objective)
        else:
            unit = baseline(kind, table, parent, units, rng)
        slate.append(Candidate(kind, unit, best_starts(table.values(unit, units, test, objective))))
    return slate


def projected_coverage(candidate: Candidate, table: GroupTable, test: Test) -> float:
    """The summed projected value at the candidate's own starts, with rates from `table`."""
    counts = table.counts.merged(candidate.unit, candidate.starts.size)
    cells = np.arange(candidate.starts.size), candidate.starts
    return float(projected_value(*table.rates(counts.served[cells], counts.errors[cells]), test).sum())


def select(slate: Sequence[Candidate], table: GroupTable, test: Test) -> Candidate:
    """The first candidate within 1e-12 of the best projected coverage."""
    values = np.array([projected_coverage(candidate, table, test) for candidate in slate])
    return slate[int(np.argmax(values >= values.max() - _TIE))]
