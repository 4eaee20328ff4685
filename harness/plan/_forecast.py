"""What certification will find, drawn from the posterior given the planning rows.

A draw is one possible truth (the weights of the error model, and how each unit's scores are distributed) with a
certification sample from it. A poor forecast costs coverage, never validity.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harness._types import Floats, Ints
from harness.plan._curves import Curves, prior
from harness.plan._roster import Roster
from harness.plan._table import best_starts
from harness.score._shrunk import ErrorModel
from harness.stats._binomial import approximate_max_errors
from harness.stats._counts import first_served
from harness.stats._coverage import cutoff_table
from harness.trace._rows import Rows

# Walks are simulated on this many bands of the scores, whose lower ends are also the starts on offer.
_BANDS = 32
_EXACT_ROWS = 255
# The share of a unit's rows down to the end of each band, in a walk by rank.
SHARES = np.arange(1, _BANDS + 1) / _BANDS
# In a forecast of ranks, what is typical of models counts as much as this many planning rows.
_TYPICAL_ROWS = 100
# A walk by rank tends to do best from about this share of its rows. A start's log value is lowered by `_PULL` times
# its squared distance from there, or half that with `_PULL_ROWS` planning rows. The main benchmark set these.
_USUAL_SHARE, _PULL, _PULL_ROWS = 0.38, 4.0, 10
# Values are averaged over about this many neighbouring starts, since the best of many noisy ones is mostly luck.
_BLUR = 1.5
# With ample labels many starts do equally well, and this many draws find the middle of them.
_ROUGH_DRAWS = 16


@dataclass(frozen=True, eq=False)
class Walks:
    """Simulated counts and true traffic shares, as (band, draw, unit); `stops` gives each band's threshold.

    `alpha` is one for all units or one each. `recall` is a floor and its test's level as a multiple of the
    precision test's: a walk that ends where recall fails is worth nothing. With `favour`, a weight for each start,
    the choice of a start leans on its neighbours and on that weight.
    """

    served: Ints
    errors: Ints
    share: Floats
    stops: Ints
    alpha: float | Floats
    favour: Floats | None = None
    recall: tuple[float, float] | None = None

    def values(self, level: float, units: Ints | slice = slice(None)) -> Floats:
        """Expected coverage of the whole walk, v_seq, for each start and unit."""
        served, errors, share = self.served[:, :, units], self.errors[:, :, units], self.share[:, :, units]
        alphas = self._alphas[units]
        if (alphas == alphas[0]).all():
            passed = errors <= _allowed(served, float(alphas[0]), level)
        else:
            passed = np.empty(served.shape, dtype=bool)
            for alpha in np.unique(alphas).tolist():
                own = np.s_[:, :, alphas == alpha]
                passed[own] = errors[own] <= _allowed(served[own], alpha, level)
        if self.recall:
            right = served - errors
            share = share * (
                right[-1] - right <= _allowed(right[-1], 1 - self.recall[0], level * self.recall[1])
            )
        reached = np.zeros((self.stops.size + 1, *passed.shape[1:]), dtype=share.dtype)
        for band in reversed(range(self.stops.size)):
            np.multiply(np.maximum(reached[band + 1], share[band]), passed[band], out=reached[band])
        return reached[:-1].mean(axis=1, dtype=float)

    def coverage(self, level: float) -> float:
        """Expected coverage of all units, each from its best start."""
        return float(self.values(level).max(axis=0).sum())

    def best_starts(self, levels: Floats) -> Ints:
        """The band at which each unit does best to start. Where no draw passes, the start that comes nearest."""
        starts = np.empty(levels.size, dtype=np.int64)
        for level in np.unique(levels).tolist():
            units = np.flatnonzero(levels == level)
            values = self.values(level, units)
            if self.favour is not None:
                values = self.favour[:, None] * _blurred(values)
            lost = values.max(axis=0) <= 0
            served, errors = self.served[:, :, units[lost]], self.errors[:, :, units[lost]]
            gap = errors - self._alphas[units[lost]] * served
            values[:, lost] = -(gap / np.sqrt(np.maximum(served, 1))).mean(axis=1)
            starts[units] = best_starts(values.T)
        return starts

    def stricter(self, starts: Ints, part: float) -> Ints:
        """Grid indices that serve about `part` of what each unit's start does."""
        share = self.share.mean(axis=1)
        at_start = share[np.searchsorted(self.stops, starts), np.arange(starts.size)]
        return np.minimum(self.stops[np.argmax(share >= part * at_start, axis=0)], starts)

    @property
    def _alphas(self) -> Floats:
        return np.broadcast_to(self.alpha, self.served.shape[-1])


def _blurred(values: Floats) -> Floats:
    """Each start's value as a weighted mean over the starts near it. Far ones get no weight, so ties stay ties."""
    apart = np.subtract.outer(*2 * [np.arange(len(values))]) / _BLUR
    weight = np.where(np.abs(apart) <= 3, np.exp(-(apart**2) / 2), 0)
    return (weight @ values / weight.sum(axis=1, keepdims=True)).round(12)


def _allowed(served: Ints, alpha: float, level: float) -> Ints:
    """The errors that pass: exactly for few rows, and nearly for many."""
    most = int(served.max())
    cutoff = cutoff_table(_EXACT_ROWS, alpha, level)[: _EXACT_ROWS + 1]
    if most > served.size:
        rough = approximate_max_errors(served, alpha, level)
        return np.where(served > _EXACT_ROWS, rough, cutoff[np.minimum(served, _EXACT_ROWS)])
    return np.append(cutoff, approximate_max_errors(np.arange(cutoff.size, most + 1), alpha, level))[served]


class Forecast:
    """The posterior by group, from which any partition can be simulated."""

    def __init__(self, rows: Rows, scores: Floats, grid: Floats, model: ErrorModel, roster: Roster) -> None:
        self._group, self._fit, self._roster = rows.group, model.fit, roster
        self._rows = rows
        first = first_served(scores, grid)
        self._stops = _stops(first, grid.size)
        self._band = np.searchsorted(self._stops, first)
        self._sizes = np.bincount(rows.group, minlength=len(rows.names))
        band_sizes = np.bincount(self._band)
        self._pooled = band_sizes / len(rows)

        def by_band(values: Floats) -> Floats:
            return np.bincount(self._band, values) / band_sizes

        def by_group(values: Floats) -> Floats:
            return np.bincount(rows.group, values, self._sizes.size) / np.maximum(self._sizes, 1)

        odds = model.features @ model.fit.weights + model.fit.offsets[rows.group]
        self._band_odds = special.logit(np.clip(by_band(special.expit(odds)), 1e-12, 1 - 1e-12))
        self._band_features = np.stack([by_band(column) for column in model.features.T], axis=1)
        # How much better a group's rows are than others of the same score.
        self._edge = by_group(odds - by_band(odds)[self._band])
        rank = self._row_rank = (np.cumsum(self._pooled) - self._pooled / 2)[self._band]
        self._pull = _pull(rank, by_group(rank), rows.group, self._sizes)
        self.shares = _shares(self._sizes) * (1 - roster.unlisted)
        self.rank = (by_group(rank) * self._sizes + self._pull / 2) / (self._sizes + self._pull)

    def walks(
        self,
        unit: Ints,
        units: int,
        rows: int,
        alpha: float | Floats,
        rng: np.random.Generator,
        *,
        ranked: bool,
        rough: bool = False,
    ) -> Walks:
        """Simulate certifying the partition `unit` on `rows` rows, by rank or down the grid; `rough`ly if ample."""
        draws, bands = int(np.clip(1920 // units, 96 if units <= 100 else 24, 384)), self._stops.size
        draws = max(_ROUGH_DRAWS, 96 // units) if rough else draws
        favour = np.ones(bands) if rough else None
        unlisted = np.zeros(units)
        takers = self._roster.open_units(unit, units)
        unlisted[takers] = self._roster.unlisted / max(takers.size, 1)
        traffic = np.maximum(np.bincount(unit, self.shares, units) + unlisted, 1e-12)
        weight = self.shares / traffic[unit]

        def by_unit(values: Floats) -> np.ndarray:
            return np.bincount(unit, weight * values, units)

        # A group's scores are distributed as its own rows plus `_pull` rows' worth of everybody's.
        trust = 1 / (self._sizes + self._pull)
        cell = unit[self._group] * bands + self._band
        own = np.bincount(cell, (weight * trust)[self._group], units * bands).reshape(units, bands)
        mean = own + np.maximum(1 - own.sum(axis=1), 1e-9)[:, None] * self._pooled
        concentration = 1 / (1 / self._group.size + by_unit(weight * trust))
        mass = rng.standard_gamma(mean * concentration[:, None], (draws, units, bands)) + 1e-300
        mass /= mass.sum(axis=2, keepdims=True)

        fit = self._fit
        moves = rng.standard_normal((draws, fit.weights.size)) @ np.linalg.cholesky(fit.covariance).T
        coupling = np.stack([by_unit(column) for column in fit.coupling.T])
        noise = rng.standard_normal((draws, units)) * np.sqrt(by_unit(weight * fit.offset_variance))
        offset = by_unit(self._edge) - moves @ coupling + noise
        error = special.expit(
            -(self._band_odds + moves @ self._band_features.T)[:, None] - offset[:, :, None]
        )

        own_rows, stops = rng.binomial(rows, np.minimum(traffic, 1), (draws, units)), self._stops
        if ranked:
            error, mass = _in_equal_bands(mass, error), np.full((draws, units, _BANDS), 1 / _BANDS)
            if typical := round(draws * _TYPICAL_ROWS / (_TYPICAL_ROWS + self._group.size)):
                error[:typical] = self._typical_errors(unit, units, float(np.mean(alpha)), typical, rng)
            arrivals: np.ndarray = np.diff(np.ceil(own_rows[..., None] * SHARES).astype(np.int64), prepend=0)
            stops = self._stops[np.searchsorted(self._pooled.cumsum(), SHARES - 1e-9)]
            pull = _PULL * _PULL_ROWS / (_PULL_ROWS + self._group.size)
            favour = np.exp(-pull * (SHARES - _USUAL_SHARE) ** 2)
        else:
            arrivals = rng.multinomial(own_rows, mass)
        share = (mass * traffic[:, None]).astype(np.float32)
        served, errors, share = (
            np.ascontiguousarray(table.cumsum(axis=2).transpose(2, 0, 1))
            for table in (arrivals, rng.binomial(arrivals, error), share)
        )
        return Walks(served, errors, share, stops, alpha, favour)

    def _typical_errors(
        self, unit: Ints, units: int, alpha: float, draws: int, rng: np.random.Generator
    ) -> Floats:
        """The error in equal bands, under the prior that campaigns use, which says more than the error model's."""
        curves = Curves(np.ones((units, _BANDS)), prior(self._rows, 1 - alpha))
        band = (self._row_rank * _BANDS).astype(np.int64)
        served = curves.draw(unit[self._group], band, self._rows.success, draws, rng)
        return np.diff(served * SHARES * _BANDS, prepend=0).clip(0, 1)


def _in_equal_bands(mass: Floats, error: Floats) -> Floats:
    """The error in each of `_BANDS` bands of equal mass, given the mass and the error of other bands."""
    before = np.arange(mass[..., 0].size).reshape(*mass.shape[:-1], 1)
    wrong = np.interp(before + SHARES, np.append(0, mass.cumsum()), np.append(0, (mass * error).cumsum()))
    return (np.diff(wrong.ravel(), prepend=0).reshape(wrong.shape) * _BANDS).clip(0, 1)


def _stops(first: Ints, thresholds: int) -> Ints:
    """Grid indices that cut the planning rows into about equal bands, none empty. The last serves all."""
    stops = np.unique(np.sort(first)[(np.arange(1, _BANDS + 1) * first.size - 1) // _BANDS])
    stops[-1] = thresholds - 1
    return stops


def _shares(sizes: Ints) -> Floats:
    """Traffic shares, shrunk towards equal ones by as much as sampling noise explains their spread."""
    rows, groups = sizes.sum(), sizes.size
    dispersion = np.sum((sizes - rows / groups) ** 2) / (rows / groups) / max(groups - 1, 1)
    prior = 1 / np.clip((dispersion - 1) / max(rows - 1, 1), 1e-9, 0.5) - 1
    return (sizes + prior / groups) / (rows + prior)


def _pull(rank: Floats, group_mean: Floats, group: Ints, sizes: Ints) -> float:
    """How many rows the pooled score distribution is worth to one group: 1 / (intraclass correlation) - 1.

    The analysis-of-variance estimate is blended with 20 rows' worth of a correlation of 0.1.
    """
    seen = np.count_nonzero(sizes)
    spare, correlation = rank.size - seen, 0.1
    if seen > 1 and spare and rank.var() > 1e-12:
        between = sizes @ (group_mean - rank.mean()) ** 2 / (seen - 1)
        within = np.sum((rank - group_mean[group]) ** 2) / spare
        typical = (rank.size - sizes @ sizes / rank.size) / (seen - 1)
        estimate = (between - within) / (between + (typical - 1) * within)
        correlation = (estimate * spare + correlation * 20) / (spare + 20)
    return float(1 / np.clip(correlation, 0.02, 0.9) - 1)
