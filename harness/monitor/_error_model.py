"""The chance that an output is wrong, by lane and score, followed as it drifts.

The log odds of an error are linear in a few features of the score. A lane's coefficients are the sum of a part
that all lanes share and a part of its own, and each part takes a random walk. Nobody knows how fast, so several
Kalman filters run side by side, one for each speed, and those that have lately predicted best count most. In a
filter's belief the lanes are tied to each other only through the shared part, so that its cost grows with the
number of lanes and not with its square.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness._types import Bools, Floats, Ints

# The variance that each shared coefficient gains in a tick, in each filter: from all but still to jumpy. A saved
# state has a line for each, so another number of them needs a new format.
SPEEDS = np.array([1e-4, 1e-3, 1e-2, 1e-1])
# Variances of the intercept, the slope and the bend before any label: of the shared part, and of a lane's own.
# A lane's own gains that times the speed in each tick.
_SHARED, _OWN = np.diag([9.0, 2.0, 0.25]), np.diag([0.5, 0.1, 0.05])
# What is left of a filter's record after a tick.
_MEMORY = 0.97
# A lane's own part gains _JUMP of variance when its errors are too many by this chi-squared (once in a thousand).
# Otherwise one lane that fails at once would be taken for a change in all of them.
_UNLIKELY, _JUMP = 10.8, 1.0
_MOST_ITERATIONS, _LONGEST_MOVE, _SETTLED = 30, 2.0, 0.3


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each array has a line for each speed.

    Attributes:
        mean: Each lane's coefficients, as they are likeliest.
        shared: The covariance of the shared part.
        tie, own: How a lane's coefficients would move with the shared part, and their covariance given it.
        fit: The log likelihood of recent labels, as they were predicted before they were seen.
    """

    mean: Floats
    shared: Floats
    tie: Floats
    own: Floats
    fit: Floats

    @classmethod
    def ignorant(cls, lanes: int) -> "ErrorModel":
        speeds, size = SPEEDS.size, len(_SHARED)
        tie, own = (np.tile(each, (speeds, lanes, 1, 1)) for each in (np.eye(size), _OWN))
        return cls(
            np.zeros((speeds, lanes, size)), np.tile(_SHARED, (speeds, 1, 1, 1)), tie, own, np.zeros(speeds)
        )

    def chances(self, features: Floats, caution: float) -> Floats:
        """The chance of an error for each lane and line of `features`, `caution` standard deviations up."""
        covariance = self.own + self.tie @ self.shared @ self.tie.mT
        variance = covariance.reshape(*self.mean.shape[:2], -1) @ _squares(features).T
        return self._averaged(self.mean @ features.T + caution * np.sqrt(np.abs(variance)))

    def chances_at(self, lane: Ints, features: Floats) -> Floats:
        """The chance of an error for each lane with its own line of `features`."""
        return self._averaged((self.mean[:, lane] * features).sum(axis=2))

    def later(self, ticks: float) -> "ErrorModel":
        """The belief after the coefficients have walked for so long. Each lane keeps its covariance with the shared."""
        speeds = ticks * SPEEDS[:, None, None, None]
        walked, between = speeds * np.eye(len(_SHARED)), self.tie @ self.shared
        tie = (between + walked) @ np.linalg.inv(self.shared + walked)
        own = self.own + between @ self.tie.mT + walked + speeds * _OWN - (between + walked) @ tie.mT
        own = (own + own.mT) / 2
        return replace(self, shared=self.shared + walked, tie=tie, own=own, fit=self.fit * _MEMORY**ticks)

    def told(self, lane: Ints, features: Floats, rows: Floats, errors: Floats) -> "ErrorModel":
        """The belief after `errors` in `rows` labels at each line of `features`. `lane` is in rising order.

        Newton's method finds the likeliest coefficients, and the curvature there is their new precision.
        """
        starts = np.flatnonzero(np.diff(lane, prepend=-1))
        seen, which = lane[starts], np.repeat(np.arange(starts.size), np.diff(starts, append=lane.size))
        predicted = (self.mean[:, lane] * features).sum(axis=2)
        tie, own, squares = self.tie[:, seen], self.own[:, seen], _squares(features)
        jumped = _jumped(predicted, rows, errors, starts, own[:, :, 0, 0])
        shared_precision = np.linalg.inv(self.shared)
        own_precision = np.linalg.inv(own + _JUMP * jumped[:, :, None, None] * np.eye(len(_OWN)))
        moved, shifted, log_odds = np.zeros_like(self.shared[..., :1]), np.zeros_like(own[..., :1]), predicted
        for _ in range(_MOST_ITERATIONS):
            chance = special.expit(log_odds)[:, :, None]
            surprise, weight = errors[:, None] - rows[:, None] * chance, rows[:, None] * chance * (1 - chance)
            slope = np.add.reduceat(surprise * features, starts, axis=1)[..., None]
            curvature = np.add.reduceat(weight * squares, starts, axis=1).reshape(own.shape)
            own = np.linalg.inv(own_precision + curvature)
            pull, own_slope = own @ curvature @ tie, slope - own_precision @ shifted
            shared = np.linalg.inv(shared_precision + _summed(tie.mT @ curvature @ (tie - pull)))
            move = shared @ (_summed(tie.mT @ slope - pull.mT @ own_slope) - shared_precision @ moved)
            shift = own @ own_slope - pull @ move
            change = ((tie @ move + shift)[..., 0][:, which] * features).sum(axis=2)
            longest = np.abs(change).max(axis=1, keepdims=True)
            part = _LONGEST_MOVE / np.maximum(longest, _LONGEST_MOVE)
            log_odds, part = log_odds + part * change, part[..., None, None]
            moved, shifted = moved + part * move, shifted + part * shift
            if longest.max() < _SETTLED:
                break
        mean, ties, owns = self.mean + (self.tie @ moved)[..., 0], self.tie.copy(), self.own.copy()
        mean[:, seen] += shifted[..., 0]
        ties[:, seen], owns[:, seen] = tie - pull, own
        fit = (errors * predicted - rows * np.logaddexp(0, predicted)).sum(axis=1)
        return ErrorModel(mean, (shared + shared.mT) / 2, ties, owns, self.fit + fit - fit.max())

    def _averaged(self, log_odds: Floats) -> Floats:
        weights = np.exp(self.fit - self.fit.max())
        return (special.expit(log_odds).T @ (weights / weights.sum())).T


def _squares(features: Floats) -> Floats:
    """Each line's outer product with itself, flattened."""
    return (features[:, :, None] * features[:, None, :]).reshape(len(features), features.shape[1] ** 2)


def _summed(by_lane: Floats) -> Floats:
    return by_lane.sum(axis=1, keepdims=True)


def _jumped(log_odds: Floats, rows: Floats, errors: Floats, starts: Ints, variance: Floats) -> Bools:
    """For each speed and lane, whether its errors are too far above those predicted for a random walk to explain."""
    chance = special.expit(log_odds)
    size, found = np.add.reduceat(rows, starts), np.add.reduceat(errors, starts)
    expected, weight = (
        np.add.reduceat(rows * each, starts, axis=1) for each in (chance, chance * (1 - chance))
    )
    deviance = 2 * (special.rel_entr(found, expected) + special.rel_entr(size - found, size - expected))
    return (found > expected) & (deviance > _UNLIKELY * (1 + weight * variance))
