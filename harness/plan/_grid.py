"""Grids of thresholds. Each falls strictly and ends at 0, which serves every usable row."""

import numpy as np
from scipy import special

from harness._types import Floats

_QUANTILES = 200


def uniform_grid(steps: int = 50) -> Floats:
    """The paper's 1, 0.98, ..., 0."""
    return np.arange(steps, -1, -1) / steps


def filled_in(grid: Floats, scores: Floats) -> Floats:
    """`grid`, with more thresholds if it was made from few scores. They follow a logistic law on the log-odds."""
    if scores.size >= _QUANTILES:
        return grid
    odds = special.logit(scores[(scores > 0) & (scores < 1)])
    centre, spread = (odds.mean(), odds.std(ddof=1)) if odds.size and np.ptp(odds) > 1e-3 else (0.0, 3.0)
    more = special.expit(centre + 0.7 * spread * special.logit((np.arange(_QUANTILES) + 0.5) / _QUANTILES))
    return np.unique(np.append(grid, more[more < 1 - 1e-12]))[::-1]


def quantile_grid(scores: Floats, rounding: float = 0.0) -> Floats:
    """Thresholds that each serve about 1/200 more of the planning rows.

    They lie between planning scores, never on one, so a signal with few levels keeps each level whole even
    if another machine rounds its score differently. Scores within `rounding` of each other are one level.
    """
    falling = np.append(np.sort(scores)[::-1], 0.0)
    same = falling[:-1] - falling[1:] <= rounding
    rank = (np.arange(_QUANTILES) + 0.5) * (scores.size - 1) / _QUANTILES
    above = rank.astype(np.int64)
    level_ends = np.flatnonzero(np.append(~same[:-1], True))
    last_tied = level_ends[np.searchsorted(level_ends, above)]
    tied = np.append(False, same) | np.append(same, False)
    part = np.where(tied[last_tied] | tied[last_tied + 1], 0.5, np.clip(rank - above, 0.05, 0.95))
    inside = last_tied < scores.size - 1
    thresholds = falling[last_tied] + part * (falling[last_tied + 1] - falling[last_tied])
    return np.unique(np.append(thresholds[inside], 0.0))[::-1]
