"""The paper's synthetic protocol: fixed scores, a fifth of the labels to plan, paired certification draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from harness._types import Ints
from harness.certificate._certifier import last_true, walked
from harness.design._population import Population, draw_counts, outcome
from harness.plan._grid import uniform_grid
from harness.plan._heldout import Candidate
from harness.plan._program import direct
from harness.plan._table import GroupTable, best_starts, tabulate
from harness.stats._counts import Counts, count
from harness.stats._coverage import Test
from harness.studies._generator import Generator
from harness.trace._rows import Rows
from harness.trace._split import random_for

# 0.95, 0.90, ..., 0.
GRID = uniform_grid(20)[1:]
HETEROGENEITY = {"homogeneous": 0.0, "heterogeneous": 1.0}


@dataclass(frozen=True, eq=False)
class Simulation:
    """A generator and a label budget."""

    generator: Generator
    labels: int

    @property
    def certification_rows(self) -> int:
        return self.labels - self.labels // 5

    @cached_property
    def population(self) -> Population:
        return self.generator.population()

    @cached_property
    def truth(self) -> GroupTable:
        return true_table(self.population, GRID)

    @cached_property
    def parent(self) -> Ints:
        return np.zeros(self.generator.groups, dtype=np.int64)

    def direct(self, table: GroupTable, units: int, test: Test, objective: str = "projected") -> Candidate:
        return started("direct", direct(table, self.parent, units, test, objective), table, test, objective)


@dataclass(frozen=True)
class Judged:
    """Over the certification draws: mean true coverage, and the share of certificates that are false."""

    coverage: float
    false_rate: float


class Trial:
    """One planning sample, and certification samples that every candidate shares."""

    def __init__(self, simulation: Simulation, plan: int, draws: int) -> None:
        self.simulation, self.draws = simulation, draws
        self.rng = random_for(simulation.generator.seed, f"plan {plan}")
        self.rows = simulation.population.draw(simulation.labels - simulation.certification_rows, self.rng)
        half = len(self.rows) // 2
        self.planning = table_of(self.rows)
        self.construction = table_of(self.rows.take(slice(half)))
        self.selection = table_of(self.rows.take(slice(half, None)))
        rng = random_for(simulation.generator.seed, f"certify {plan}")
        drawn = draw_counts(simulation.truth.counts, simulation.certification_rows, draws, rng)
        # One row a group, so that one sparse product merges groups in every draw at once.
        self._drawn = (
            np.stack([drawn.served, drawn.errors]).transpose(2, 0, 1, 3).reshape(simulation.parent.size, -1)
        )
        self._results: dict[tuple[Test, bytes, bytes], Judged] = {}

    def certify(self, candidate: Candidate, test: Test) -> Judged:
        unit, starts = candidate.unit, candidate.starts
        first_member = np.unique(unit, return_index=True)[1]
        key = test, first_member[unit].tobytes(), starts[unit].tobytes()
        if key not in self._results:
            members = csc_array(
                (np.ones_like(unit), unit, np.arange(unit.size + 1)), (starts.size, unit.size)
            )
            drawn = Counts(
                *(members @ self._drawn).reshape(starts.size, 2, self.draws, -1).transpose(1, 2, 0, 3)
            )
            # The certifier's walk, with each test read from the table of the most errors that pass.
            ends = last_true(walked(drawn.errors <= test.cutoff(drawn.served), starts))
            self._results[key] = judged(
                self.simulation.truth.counts.merged(unit, starts.size), ends, test.alpha
            )
        return self._results[key]


def judged(truth: Counts, ends: Ints, alpha: float) -> Judged:
    coverage, false = outcome(truth, ends, alpha)
    return Judged(float(coverage.mean()), float(false.mean()))


def started(kind: str, unit: Ints, table: GroupTable, test: Test, objective: str = "projected") -> Candidate:
    """The partition, with the starts that `table` suggests."""
    return Candidate(kind, unit, best_starts(table.values(unit, int(unit.max()) + 1, test, objective)))


def table_of(rows: Rows) -> GroupTable:
    return tabulate(rows, rows.signals["confidence"], GRID)


def true_table(population: Population, grid: np.ndarray) -> GroupTable:
    atoms, mass = population.atoms, population.mass
    score = atoms.signals["confidence"]
    counts = count(atoms.group, score, atoms.success, len(atoms.names), grid, mass)
    return GroupTable(counts, np.bincount(atoms.group, mass * score) / counts.served[:, -1], None)
