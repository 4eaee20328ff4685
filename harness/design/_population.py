"""Populations whose truth is known exactly, such as a trace taken as all the traffic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness._types import Floats, Ints
from harness.certificate._certificate import Certificate, record_of
from harness.plan._plan import Plan
from harness.stats._counts import Counts, count
from harness.trace._rows import Rows


@dataclass(frozen=True, eq=False)
class Population:
    """A finite distribution: each row of `atoms` has probability `mass`."""

    atoms: Rows
    mass: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Population":
        return cls(rows, np.full(len(rows), 1 / len(rows)))

    def draw(self, size: int, rng: np.random.Generator) -> Rows:
        return self.atoms.take(rng.choice(self.mass.size, size, p=self.mass))

    def counts(self, plan: Plan) -> Counts:
        """The true probability of being served, and of being served in error, by unit and threshold."""
        unit, score = plan.place(self.atoms.names, self.atoms.group, self.atoms.signals)
        return count(unit, score, self.atoms.success, len(plan.units), np.array(plan.grid), self.mass)

    def judge(self, certificate: Certificate) -> tuple[float, bool]:
        """The gate's true coverage, and whether any certified unit's true error is above the target."""
        record = record_of(certificate)
        coverage, false = outcome(self.counts(record.plan), record.ends, record.plan.alphas(record.tau))
        return float(coverage), bool(false)


def draw_counts(truth: Counts, rows: int, draws: int, rng: np.random.Generator) -> Counts:
    """Certification counts of `draws` samples of `rows` rows, as (draw, unit, threshold)."""
    cells = np.maximum(np.diff([truth.errors, truth.served - truth.errors], prepend=0), 0)
    mass = np.append(cells, max(1 - cells.sum(), 0))
    drawn = (
        rng.multinomial(rows, mass / mass.sum(), draws)[:, :-1].reshape(draws, *cells.shape).cumsum(axis=-1)
    )
    return Counts(drawn.sum(axis=1), drawn[:, 0])


def outcome(truth: Counts, ends: Ints, alpha: float | Floats) -> tuple[np.ndarray, np.ndarray]:
    """True coverage, and whether the certificate is false, for walks that ended at `ends` (..., unit)."""
    cells = np.arange(ends.shape[-1]), ends
    served, errors = truth.served[cells] * (ends >= 0), truth.errors[cells] * (ends >= 0)
    return served.sum(axis=-1), (errors > alpha * served * (1 + 1e-12)).any(axis=-1)


def as_frame(rows: Rows) -> pd.DataFrame:
    group = pd.Categorical.from_codes(rows.group, rows.names)
    return pd.DataFrame({"group": group, "success": rows.success.astype(np.int8), **rows.signals})
