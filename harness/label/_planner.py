"""A campaign's plan, from rows that are not evidence: a part of the pool, and the labels of a few of those.

Nothing here can see a row of the stream. It is told only how many there are.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from harness._types import Floats, Ints
from harness.label._first_thresholds import Trial
from harness.plan._curves import Curves, Prior, prior
from harness.plan._grid import quantile_grid
from harness.plan._knowledge import FEWEST_TO_FIT, plain_confidence, usable
from harness.plan._plan import Plan
from harness.plan._skeleton import Skeleton
from harness.score._model import ScoreModel, constant_score
from harness.score._shrunk import fit_error_model
from harness.stats._counts import Counts, first_served
from harness.trace._rows import Rows
from harness.trace._split import random_for

# A unit's tests plan on this part of the labels that it can expect, since a strict threshold serves only some.
_PLANNED = 0.75
# From a strict start, scarce labels run out on the way down. So with up to so many labels a unit, and no planning
# labels to say otherwise, a walk starts at this share of its rows or beyond. That costs a weak model a little.
_SCARCE, _LEAST_START = 150, 0.3


@dataclass(frozen=True, eq=False)
class CampaignPlanning(Skeleton):
    """Forecasts a campaign, which chooses its labels.

    Attributes:
        design: Rows of the pool that are not in the stream, in the roster's groups. Their outcomes are not read.
        labelled: Those of them that have labels.
        depth: The number of rows in the stream.
    """

    design: Rows
    labelled: Rows
    depth: int
    _trials: dict[bytes, Trial] = field(default_factory=dict)

    def plan(self) -> Plan:
        units = self.planned_units()
        return Plan(self.score, tuple(self._grid(len(units)).tolist()), units)

    def shares(self) -> Floats:
        sizes = np.bincount(self.design.group, minlength=len(self.roster.names)) + 0.1
        return sizes / sizes.sum()

    def easiest_first(self) -> Ints:
        group, groups = self.design.group, len(self.roster.names)
        rank = np.nan_to_num(self._scores).argsort().argsort() / max(group.size, 1) - 0.5
        return np.argsort(
            -np.bincount(group, rank, groups) / (np.bincount(group, None, groups) + 2), kind="stable"
        )

    def coverage(self, unit: Ints, units: int) -> float:
        return self._trial(unit, units).coverage

    def rough_coverage(self, units: int) -> float:
        only = self.only_partition(units)
        return self._simulate(self.mixed(units) if only is None else only, units, self._grid(40)).coverage

    def tests(self, unit: Ints, units: int) -> dict[str, np.ndarray]:
        trial = self._trial(unit, units)
        guessing = self.labels <= _SCARCE * units and not len(self.labelled)
        starts, seconds, shares = trial.two_starts(self.prior.bolder, _LEAST_START * guessing)
        first = trial.levels * shares
        second = {"second_start": seconds, "second_level": trial.levels - first}
        return {"start": starts, "level": first, "planned": trial.planned, **second}

    def coverage_on(self, plan: Plan, truth: Counts) -> float:
        """What a campaign under `plan` should serve of traffic whose true shares, served and wrong, are `truth`."""
        traffic = np.maximum(truth.served, 1e-9)
        units, alphas = len(plan.units), plan.alphas(self.target.tau)
        rate = np.tile((truth.errors / traffic).astype(np.float32), (_draws(units), 1, 1))
        first, second = plan.column("level"), plan.column("second_level")
        bands = np.diff(traffic, prepend=0) + 1e-12
        trial = self._on_rates(bands, rate, alphas, first + second, plan.column("planned"))
        starts = np.array([plan.column("start"), plan.column("second_start")])
        return replace(trial, starts=np.where(first >= second, starts, starts[::-1])).coverage

    @cached_property
    def score(self) -> ScoreModel:
        rows, design = usable(self.labelled), usable(self.design)
        plain = plain_confidence(design)
        if rows.signals and len(rows) >= (FEWEST_TO_FIT if plain else 2):
            return fit_error_model(rows.signals, rows.success, rows.group, rows.names).score
        return plain or constant_score(rows.signals)

    @cached_property
    def _scores(self) -> Floats:
        return self.score.batch(self.design.signals, self.design.group, self.design.names)

    def _grid(self, units: int) -> Floats:
        """Many units have few labels each, and then a fine grid would only be slow."""
        scores = self._scores[~np.isnan(self._scores)]
        if not self.design.signals or not scores.size:
            return np.zeros(1)
        grid = quantile_grid(scores, self.score.rounding)
        stride = round(grid.size / np.clip(2000 / units, 25, 200))
        return grid[:: -max(stride, 1)][::-1]

    def _trial(self, unit: Ints, units: int) -> Trial:
        if unit.tobytes() not in self._trials:
            self._trials[unit.tobytes()] = self._simulate(unit, units, self._grid(units))
        return self._trials[unit.tobytes()]

    def _simulate(self, unit: Ints, units: int, grid: Floats) -> Trial:
        rng, draws = random_for(self.seed, "forecast"), _draws(units)
        share = np.maximum(np.bincount(unit, self.shares(), units), 1e-9)
        alphas = self.alphas(unit, units)
        bands = np.zeros((units, grid.size + 1))
        np.add.at(bands, (unit[self.design.group], first_served(self._scores, grid)), 1)
        # A small unit's scores are taken to be partly like everybody's.
        bands = (bands + 5 * bands.sum(axis=0) / max(bands.sum(), 1))[:, :-1] + 1e-9
        bands *= (share / bands.sum(axis=1))[:, None]
        known = usable(self.labelled)
        step = first_served(self.score.batch(known.signals, known.group, known.names), grid)
        rate = Curves(bands, self.prior).draw(unit[known.group], step, known.success, draws, rng)
        return self._on_rates(bands, rate, alphas, *self._allowances(share, alphas))

    def _on_rates(self, bands: Floats, rate: Floats, alphas: Floats, levels: Floats, planned: Ints) -> Trial:
        most = np.minimum(self.labels, 3 * planned / _PLANNED)
        return Trial(bands, rate, alphas, levels, planned, most, self.labels, self.depth, self.seed)

    @property
    def prior(self) -> Prior:
        return prior(self.design, self.target.tau)

    def _allowances(self, share: Floats, alphas: Floats) -> tuple[Floats, Ints]:
        """Levels in proportion to traffic, and sizes to its power 2/3. Rounded, so that units share boundaries."""
        weight = np.exp2(np.round(np.log2(np.maximum(share * share.size, 0.1))))
        levels = weight / weight.sum() * self.target.delta * (1 - 1e-12)
        size = np.minimum(
            self.labels * weight ** (2 / 3) / np.sum(weight ** (2 / 3)),
            0.8 * self.depth * weight / weight.sum(),
        )
        least = 1.5 * np.log(levels) / np.log1p(-alphas)
        return levels, np.ceil(np.maximum(_PLANNED * size, least)).astype(np.int64)


def _draws(units: int) -> int:
    return int(np.clip(800 // units, 8, 384))
