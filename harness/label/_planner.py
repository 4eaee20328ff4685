"""A campaign's plan, from rows that are not evidence: a part of the pool, and the labels of a few of those.

Nothing here can see a row of the stream. It is told only how many there are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness._types import Floats, Ints
from harness.label._curves import Curves, Prior, prior
from harness.label._first_thresholds import Trial
from harness.plan._balanced import finest
from harness.plan._grid import quantile_grid
from harness.plan._partitions import even_runs, heaviest_first, partition
from harness.plan._plan import Plan
from harness.plan._planner import planned_units
from harness.plan._roster import Roster
from harness.plan._spec import Target
from harness.score._model import LARGEST, ScoreModel, Term, constant_score, raw_confidence
from harness.score._shrunk import fit_error_model
from harness.stats._binomial import fewest_served
from harness.stats._counts import effective_units, first_served
from harness.trace._rows import Rows
from harness.trace._split import stream
from harness.trace._trace import MAX_UNITS

_FEWEST_TO_FIT = 20
_AS_BALANCED = 0.95
# A unit's tests plan on this part of the labels that it can expect, since a strict threshold serves only some.
_PLANNED = 0.75


@dataclass(frozen=True, eq=False)
class Planning:
    """Attributes:
    design: Rows of the pool that are not in the stream, in the roster's groups. Their outcomes are not read.
    labelled: Those of them that have labels.
    labels: The labels that the stream can expect, and `depth` its rows.
    """

    design: Rows
    labelled: Rows
    roster: Roster
    target: Target
    labels: int
    depth: int
    seed: int

    def plan(self) -> Plan:
        units = self._units()
        grid = self._grid(units)
        best = max(
            (self._trial(unit, units, grid) for unit in self._partitions(units)), key=lambda x: x.coverage
        )
        starts, seconds, shares = best.two_starts(self.prior.bolder)
        planned = tuple(
            replace(unit, second_start=int(second), second_level=float(level - unit.level), planned=int(size))
            for unit, second, level, size in zip(
                planned_units(self.roster, best.unit, starts, best.levels * shares),
                seconds,
                best.levels,
                best.planned,
                strict=True,
            )
        )
        return Plan(self.score, tuple(grid.tolist()), planned)

    @cached_property
    def score(self) -> ScoreModel:
        rows, design = _usable(self.labelled), _usable(self.design)
        plain = raw_confidence(design.signals) or _ranked_by_confidence(design)
        if rows.signals and len(rows) >= (_FEWEST_TO_FIT if plain else 2):
            return fit_error_model(rows.signals, rows.success, rows.group, rows.names).score
        return plain or constant_score(rows.signals)

    @cached_property
    def _scores(self) -> Floats:
        return self.score.batch(self.design.signals, self.design.group, self.design.names)

    @cached_property
    def _shares(self) -> Floats:
        sizes = np.bincount(self.design.group, minlength=len(self.roster.names)) + 0.1
        return sizes / sizes.sum()

    def _grid(self, units: int) -> Floats:
        """Many units have few labels each, and then a fine grid would only be slow."""
        scores = self._scores[~np.isnan(self._scores)]
        if not self.design.signals or not scores.size:
            return np.zeros(1)
        grid = quantile_grid(scores)
        stride = round(grid.size / np.clip(2000 / units, 25, 200))
        return grid[:: -max(stride, 1)][::-1]

    def _units(self) -> int:
        groups, asked = len(self.roster.names), self.target.units
        if asked != "auto":
            return groups if asked == "groups" else int(asked)
        most = min(groups, MAX_UNITS, self.labels // fewest_served(self.target.alpha, self.target.delta))
        grid = self._grid(40)
        return finest(
            lambda units: self._trial(self._partitions(units)[0], units, grid).coverage,
            self.roster.fewest_units,
            most,
        )

    def _partitions(self, units: int) -> list[Ints]:
        """Units of equal traffic: mixed, so that easy groups carry hard ones; and graded from easy to hard."""
        family, shares, rng = self.roster.family, self._shares, stream(self.seed, "mixing")
        if units >= family.size or units == self.roster.fewest_units:
            return [np.arange(family.size) if units >= family.size else family]
        rank = np.nan_to_num(self._scores).argsort().argsort() / max(self._scores.size, 1) - 0.5
        ease = np.bincount(self.design.group, rank, family.size) / (
            np.bincount(self.design.group, None, family.size) + 2
        )
        mixed = partition(heaviest_first, rng.permutation(family.size), shares, family, units)
        graded = partition(even_runs, np.argsort(-ease, kind="stable"), shares, family, units)
        even = [effective_units(np.bincount(unit, shares)) for unit in (mixed, graded)]
        return [mixed, graded] if even[1] >= _AS_BALANCED * even[0] else [mixed]

    def _trial(self, unit: Ints, units: int, grid: Floats) -> Trial:
        rng, draws = stream(self.seed, "forecast"), int(np.clip(800 // units, 8, 384))
        share = np.maximum(np.bincount(unit, self._shares, units), 1e-9)
        alphas = np.array([1 - (x.tau or self.target.tau) for x in self.roster.unit_families(unit, units)])
        slices = np.zeros((units, grid.size + 1))
        np.add.at(slices, (unit[self.design.group], first_served(self._scores, grid)), 1)
        # A small unit's scores are taken to be partly like everybody's.
        slices = (slices + 5 * slices.sum(axis=0) / max(slices.sum(), 1))[:, :-1] + 1e-9
        slices *= (share / slices.sum(axis=1))[:, None]
        known = _usable(self.labelled)
        step = first_served(self.score.batch(known.signals, known.group, known.names), grid)
        rate = Curves(slices, self.prior).draw(unit[known.group], step, known.success, draws, rng)
        levels, planned = self._allowances(share, alphas)
        most = np.minimum(self.labels, 3 * planned / _PLANNED)
        return Trial(unit, slices, rate, alphas, levels, planned, most, self.labels, self.depth, self.seed)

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


def _usable(rows: Rows) -> Rows:
    return rows.take(np.flatnonzero(np.isfinite([np.zeros(len(rows)), *rows.signals.values()]).all(axis=0)))


def _ranked_by_confidence(design: Rows) -> ScoreModel | None:
    """For a confidence on a scale of its own, such as a logit: the score that keeps its order."""
    values = design.signals.get("confidence")
    if values is None or not values.size or not (spread := float(values.clip(-LARGEST, LARGEST).std())) > 0:
        return None
    terms = tuple(
        Term(name, "identity", -LARGEST, LARGEST, (name == "confidence") / spread, False)
        for name in design.signals
    )
    return ScoreModel("logistic", terms, -float(np.median(values)) / spread)
