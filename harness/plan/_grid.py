"""Grids of thresholds. Each falls strictly and ends at 0, which serves every usable row."""

import numpy as np

from harness._types import Floats

_QUANTILES = 200


def uniform_grid(steps: int = 50) -> Floats:
    """The paper's 1, 0.98, ..., 0."""
    return np.arange(steps, -1, -1) / steps


def quantile_grid(scores: Floats) -> Floats:
    """Thresholds that each serve about 1/200 more of the planning rows.

    They lie between planning scores, never on one, so a signal with few levels keeps each level whole even
    if another machine rounds its score differently.
    """
    rising = np.sort(scores)
    falling = np.append(rising[::-1], 0.0)
    rank = (np.arange(_QUANTILES) + 0.5) * (scores.size - 1) / _QUANTILES
    above = rank.astype(np.int64)
    last_tied = scores.size - 1 - np.searchsorted(rising, falling[above])
    tied = np.append(False, falling[1:] == falling[:-1]) | np.append(falling[1:] == falling[:-1], False)
    part = np.where(tied[last_tied] | tied[last_tied + 1], 0.5, np.clip(rank - above, 0.05, 0.95))
    inside = last_tied < scores.size - 1
    thresholds = falling[last_tied] + part * (falling[last_tied + 1] - falling[last_tied])
    return np.unique(np.append(thresholds[inside], 0.0))[::-1]
