"""The frozen score: a number in [0, 1] for each row, or NaN for a row that must never be served."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from harness._types import Floats, Ints

# scipy's functions give the same bits for a float and for an array; numpy's vectorised ones need not.
TRANSFORMS = {"identity": lambda value: value, "logit": special.logit, "log1p": special.log1p}
# A float32 softmax can land just outside [0, 1].
_SLACK = 1e-5
# Signals are clipped to this size, which keeps their squares and sums finite.
LARGEST = 1e75


@dataclass(frozen=True)
class Term:
    """weight * transform(signal clipped to [low, high]).

    A signal marked `probability` is unusable outside [0, 1]: 87 may be a percentage, and clipping it to 1
    would serve the row.
    """

    signal: str
    transform: str
    low: float
    high: float
    weight: float
    probability: bool

    def feature(self, values: Floats) -> Floats:
        return TRANSFORMS[self.transform](np.clip(values, self.low, self.high))

    def usable(self, values: Floats | float) -> Any:
        if self.probability:
            return (values >= -_SLACK) & (values <= 1 + _SLACK)
        return (values > -math.inf) & (values < math.inf)


@dataclass(frozen=True)
class ScoreModel:
    """link(intercept + the group's offset + the terms), added in that order.

    The link is "logistic", or "identity" for a probability that is its own score.
    """

    link: str
    terms: tuple[Term, ...]
    intercept: float = 0.0
    offsets: Mapping[str, float] = field(default_factory=dict)

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(term.signal for term in self.terms)

    @property
    def rounding(self) -> float:
        """Scores nearer than this may come in another order where logarithms are rounded differently."""
        return 2e-10 if self.link == "logistic" else 0.0

    def batch(self, signals: Mapping[str, Floats], group: Ints, names: Sequence[str]) -> Floats:
        """Scores of rows whose groups are `names[group]`."""
        if self.offsets:
            total = np.array([self.intercept + self.offsets.get(name, 0.0) for name in names])[group]
        else:
            total = np.full(group.size, self.intercept)
        for term in self.terms:
            values = signals[term.signal]
            total += term.weight * term.feature(values)
            total[~term.usable(values)] = np.nan
        return special.expit(total) if self.link == "logistic" else total.clip(0.0, 1.0, out=total)

    def one(self, values: Sequence[float], group: str) -> float:
        """The score of one row with a value for each term: bit for bit what `batch` gives."""
        total = self.intercept + self.offsets.get(group, 0.0)
        for term, value in zip(self.terms, values, strict=True):
            if not term.usable(value):
                return math.nan
            total += term.weight * float(TRANSFORMS[term.transform](min(max(value, term.low), term.high)))
        return float(special.expit(total)) if self.link == "logistic" else min(max(total, 0.0), 1.0)


def is_probability(name: str, values: Floats) -> bool:
    """Whether a signal is a confidence on the scale 0 to 1."""
    return name.endswith("confidence") and bool(np.all((values >= -_SLACK) & (values <= 1 + _SLACK)))


def raw_confidence(signals: Mapping[str, Floats]) -> ScoreModel | None:
    """The score that is `confidence` itself; None unless that signal is there and is a probability."""
    if "confidence" not in signals or not is_probability("confidence", signals["confidence"]):
        return None
    return ScoreModel("identity", _plain_terms(signals, "confidence"))


def constant_score(signals: Mapping[str, Floats]) -> ScoreModel:
    """The score that is 1 for every row, so that a unit is served whole or not at all."""
    return ScoreModel("identity", _plain_terms(signals, None), intercept=1.0)


def _plain_terms(signals: Mapping[str, Floats], used: str | None) -> tuple[Term, ...]:
    # Unused signals stay, with no weight: what a request must hold should not depend on the fit.
    return tuple(
        Term(name, "identity", 0.0, 1.0, float(name == used), probability=name == used) for name in signals
    )
