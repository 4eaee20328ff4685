"""The chance that an output is wrong, by lane and score, followed as it drifts.

The log odds of an error are features(score) . shared + the lane's offset, and each coefficient takes a random
walk. Nobody knows how fast, so several Kalman filters run side by side, one for each speed, and those that have
lately predicted best count most. A filter's belief is Gaussian, and its offsets are tied to each other only through
the shared coefficients, so that its cost grows with the number of lanes and not with its square.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness._types import Bools, Floats, Ints

# The variance that each shared coefficient gains in a step, in each filter: from all but still to jumpy. An offset
# gains half as much. A saved state has a line for each, so another number of them needs a new format.
SPEEDS = np.array([1e-4, 1e-3, 1e-2, 1e-1])
# Variances before any label: of the intercept, the slope and the bend, and of an offset.
_SHARED_PRIOR, _OFFSET_PRIOR = np.array([9.0, 2.0, 0.25]), 0.5
# What is left of a filter's record after a step.
_MEMORY = 0.97
# A lane's offset gains _JUMP of variance when its errors are too many by this chi-squared (once in a thousand).
# Otherwise one lane that fails at once would be taken for a change in all of them.
_UNLIKELY, _JUMP = 10.8, 1.0
_MOST_ITERATIONS, _LONGEST_MOVE, _SETTLED = 30, 2.0, 0.3


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each array has a line for each speed.

    Attributes:
        shared, covariance: The mean and covariance of the shared coefficients.
        offset: The mean of each lane's offset.
        tie, variance: How that mean would move with the shared coefficients, and the offset's variance given them.
        fit: The log likelihood of recent labels, as they were predicted before they were seen.
    """

    shared: Floats
    covariance: Floats
    offset: Floats
    tie: Floats
    variance: Floats
    fit: Floats

    @classmethod
    def ignorant(cls, lanes: int) -> "ErrorModel":
        speeds, size = SPEEDS.size, _SHARED_PRIOR.size
        return cls(
            np.zeros((speeds, size)),
            np.tile(np.diag(_SHARED_PRIOR), (speeds, 1, 1)),
            np.zeros((speeds, lanes)),
            np.zeros((speeds, lanes, size)),
            np.full((speeds, lanes), _OFFSET_PRIOR),
            np.zeros(speeds),
        )

    def chances(self, features: Floats, caution: float) -> Floats:
        """The chance of an error for each lane and line of `features`, `caution` standard deviations up."""
        log_odds = (self.shared @ features.T)[:, None, :] + self.offset[:, :, None]
        tied = self.tie @ self.covariance
        variance = (
            (features @ self.covariance * features).sum(axis=2)[:, None, :]
            + 2 * tied @ features.T
            + ((tied * self.tie).sum(axis=2) + self.variance)[:, :, None]
        )
        return self._averaged(log_odds + caution * np.sqrt(np.abs(variance)))

    def chances_at(self, lane: Ints, features: Floats) -> Floats:
        """The chance of an error for each lane with its own line of `features`."""
        return self._averaged(self.shared @ features.T + self.offset[:, lane])

    def later(self, steps: float) -> "ErrorModel":
        """The belief after the coefficients have walked for so long."""
        walked = steps * SPEEDS[:, None]
        covariance = self.covariance + walked[:, :, None] * np.eye(_SHARED_PRIOR.size)
        between = self.tie @ self.covariance
        tie = between @ np.linalg.inv(covariance)
        variance = self.variance + ((self.tie - tie) * between).sum(axis=2) + walked / 2
        return replace(self, covariance=covariance, tie=tie, variance=variance, fit=self.fit * _MEMORY**steps)

    def told(self, lane: Ints, features: Floats, rows: Floats, errors: Floats) -> "ErrorModel":
        """The belief after `errors` in `rows` labels at each line of `features`. `lane` is in rising order.

        Newton's method finds the likeliest coefficients, and the curvature there is their new precision.
        """
        starts = np.flatnonzero(np.diff(lane, prepend=-1))
        seen, own = lane[starts], np.repeat(np.arange(starts.size), np.diff(starts, append=lane.size))
        predicted = self.shared @ features.T + self.offset[:, lane]
        reach = features + self.tie[:, lane]
        precision, variance = np.linalg.inv(self.covariance), self.variance[:, seen]
        variance = variance + _JUMP * _jumped(predicted, rows, errors, starts, variance)
        moved, shifted, log_odds = np.zeros_like(self.shared), np.zeros_like(variance), predicted
        for _ in range(_MOST_ITERATIONS):
            chance = special.expit(log_odds)
            weight, surprise = rows * chance * (1 - chance), errors - rows * chance
            weighed = weight[:, :, None] * reach
            curvature = 1 / variance + np.add.reduceat(weight, starts, axis=1)
            cross = np.add.reduceat(weighed, starts, axis=1)
            pull = cross / curvature[:, :, None]
            covariance = np.linalg.inv(
                precision + weighed.swapaxes(1, 2) @ reach - cross.swapaxes(1, 2) @ pull
            )
            slope = np.add.reduceat(surprise, starts, axis=1) - shifted / variance
            shared_slope = surprise[:, None] @ reach - moved[:, None] @ precision - slope[:, None] @ pull
            move = (shared_slope @ covariance).swapaxes(1, 2)
            shift = slope / curvature - (pull @ move)[:, :, 0]
            change = (reach @ move)[:, :, 0] + shift[:, own]
            longest = np.abs(change).max(axis=1, keepdims=True)
            part = _LONGEST_MOVE / np.maximum(longest, _LONGEST_MOVE)
            moved, shifted, log_odds = (
                moved + part * move[:, :, 0],
                shifted + part * shift,
                log_odds + part * change,
            )
            if longest.max() < _SETTLED:
                break
        offset, tie, left = (
            self.offset + (self.tie @ moved[:, :, None])[:, :, 0],
            self.tie.copy(),
            self.variance.copy(),
        )
        offset[:, seen] += shifted
        tie[:, seen] -= pull
        left[:, seen] = 1 / curvature
        fit = (errors * predicted - rows * np.logaddexp(0, predicted)).sum(axis=1)
        return ErrorModel(self.shared + moved, covariance, offset, tie, left, self.fit + fit - fit.max())

    def _averaged(self, log_odds: Floats) -> Floats:
        weights = np.exp(self.fit - self.fit.max())
        return (special.expit(log_odds).T @ (weights / weights.sum())).T


def _jumped(log_odds: Floats, rows: Floats, errors: Floats, starts: Ints, variance: Floats) -> Bools:
    """For each speed and lane, whether its errors are too far above those predicted for a random walk to explain."""
    chance = special.expit(log_odds)
    size, found = np.add.reduceat(rows, starts), np.add.reduceat(errors, starts)
    expected, weight = (
        np.add.reduceat(rows * each, starts, axis=1) for each in (chance, chance * (1 - chance))
    )
    deviance = 2 * (special.rel_entr(found, expected) + special.rel_entr(size - found, size - expected))
    return (found > expected) & (deviance > _UNLIKELY * (1 + weight * variance))
