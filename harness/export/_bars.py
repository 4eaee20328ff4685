"""Thresholds moved from the score to something that every runtime computes alike.

`exp` and `log` differ in their last bit between runtimes, and stated confidences tie, so one bit could flip a whole
block of rows. An exported gate therefore compares a *level* with a *bar*: the least level that our own arithmetic
serves, found by bisection over the floats. The level is

- the score, where that needs neither function;
- else the signal itself, where only one has a weight;
- else the sum under the logistic link. Only there can a logarithm enter a decision.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from harness._types import Bools, Floats
from harness.score._model import ScoreModel

# Beyond any level, since signals are clipped to far less.
NEVER = 1e300
_SIGN = np.int64(-(2**63))


@dataclass(frozen=True)
class Level:
    """What is compared with the bar. For "signal" it is `sign` times the clipped value of term number `term`."""

    kind: Literal["score", "signal", "total"]
    term: int = 0
    sign: int = 1

    @classmethod
    def of(cls, score: ScoreModel) -> "Level":
        moving = [at for at, term in enumerate(score.terms) if term.weight and term.low < term.high]
        if score.link == "identity" and all(term.transform == "identity" for term in score.terms):
            return cls("score")
        if len(moving) == 1:
            return cls("signal", moving[0], 1 if score.terms[moving[0]].weight > 0 else -1)
        return cls("total" if score.link == "logistic" else "score")

    def bars(self, score: ScoreModel, names: list[str], thresholds: Floats) -> Floats:
        """The bar of each group in `names`, given its threshold."""
        if self.kind == "score":
            return thresholds
        if self.kind == "total":
            return _least(lambda total: special.expit(total) >= thresholds, -NEVER, NEVER, len(names))
        moving, group = score.terms[self.term], np.arange(len(names))
        # Whether a value is usable is decided before the bar is read.
        score = replace(score, terms=tuple(replace(term, probability=False) for term in score.terms))
        still = {term.signal: np.full(len(names), term.low) for term in score.terms}

        def served(level: Floats) -> Bools:
            return score.batch(still | {moving.signal: self.sign * level}, group, names) >= thresholds

        low, high = sorted([self.sign * moving.low, self.sign * moving.high])
        return _least(served, low, high, len(names))


def _least(holds: Callable[[Floats], Bools], low: float, high: float, size: int) -> Floats:
    """The least floats from `low` to `high` at which `holds`, which only turns from false to true; else NEVER."""
    below, above = _rank(np.full(size, low)) - 1, _rank(np.full(size, high))
    for _ in range(64):
        # Rounded up, and without overflow.
        middle = (below >> 1) + (above >> 1) + ((below | above) & 1)
        found = holds(_float(middle))
        below, above = np.where(found, below, middle), np.where(found, middle, above)
    return np.where(holds(_float(above)), _float(above), NEVER)


def _rank(values: Floats) -> np.ndarray:
    """Integers in the order of the floats, one apart for neighbours."""
    bits = values.view(np.int64)
    return np.where(bits < 0, _SIGN - bits, bits)


def _float(ranks: np.ndarray) -> Floats:
    return np.where(ranks < 0, _SIGN - ranks, ranks).view(np.float64)
