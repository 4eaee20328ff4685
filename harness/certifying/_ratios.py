"""Density ratios estimated by a domain classifier, which tells deployment rows from labelled ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness._errors import InputError
from harness._types import Floats
from harness.score._logistic import Regression
from harness.score._model import LARGEST, ScoreModel, Term, is_probability
from harness.trace._rows import Rows

_MOST_ROWS = 50_000
_GROUP_SPREADS = (0.0, 0.1, 0.3, 1.0, 3.0)
# Rejection sampling divides by the largest ratio, so one outlier would discard nearly every row.
_CAP_QUANTILE = 0.99


@dataclass(frozen=True)
class EstimatedRatios:
    """`classifier` gives P(deployment | group, signals); a row is kept with chance min(1, odds / cap)."""

    classifier: ScoreModel
    cap: float

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "EstimatedRatios":
        """The inverse of `asdict`."""
        model = stored["classifier"]
        terms = tuple(Term(**term) for term in model["terms"])
        return cls(ScoreModel(**{**model, "terms": terms}), float(stored["cap"]))

    def odds(self, rows: Rows) -> Floats:
        chance = self.classifier.batch(rows.signals, rows.group, rows.names)
        # A row with an unusable signal is never served; it counts as equally likely on both sides.
        return np.nan_to_num(chance / np.maximum(1 - chance, 1e-12), nan=1.0)

    def acceptance(self, rows: Rows) -> Floats:
        return np.minimum(self.odds(rows) / self.cap, 1.0)


def estimate_ratios(source: Rows, traffic: Rows, rng: np.random.Generator) -> EstimatedRatios:
    """Logistic regression on the signals, with a shrunk intercept a group. It reads no outcome."""
    names = sorted({*source.names, *traffic.names})
    sides = [_usable(rows.among(names), rng) for rows in (source, traffic)]
    if not all(map(len, sides)):
        raise InputError(
            "Estimating ratios needs rows with every signal, in the trace and in mix.traffic.",
            kind="no_rows_for_ratios",
        )
    signals = {name: np.concatenate([side.signals[name] for side in sides]) for name in source.signals}
    terms = [_term(name, values) for name, values in signals.items()]
    group = np.concatenate([side.group for side in sides])
    raw = np.array([term.feature(signals[term.signal]) for term in terms]).reshape(len(terms), group.size).T
    centre, scale = raw.mean(axis=0), np.where(raw.std(axis=0) > 1e-12, raw.std(axis=0), np.inf)
    features = np.column_stack([np.ones(group.size), (raw - centre) / scale])
    regression = Regression(features, np.arange(group.size) >= len(sides[0]), group, len(names))
    mean, spread = np.zeros(len(terms) + 1), np.array([10.0, *[1.0] * len(terms)])
    fit = max((regression.fit(mean, spread, each) for each in _GROUP_SPREADS), key=lambda f: f.log_evidence)
    weights = fit.weights[1:] / scale
    classifier = ScoreModel(
        "logistic",
        tuple(replace(term, weight=weight) for term, weight in zip(terms, weights.tolist(), strict=True)),
        float(fit.weights[0] - weights @ centre + np.log(len(sides[0]) / len(sides[1]))),
        {
            name: offset
            for name, offset in zip(names, fit.offsets.tolist(), strict=True)
            if abs(offset) > 1e-6
        },
    )
    odds = EstimatedRatios(classifier, 1.0).odds(sides[0])
    return EstimatedRatios(classifier, max(float(np.quantile(odds, _CAP_QUANTILE)), 1e-300))


def _usable(rows: Rows, rng: np.random.Generator) -> Rows:
    for name in rows.signals:
        rows = rows.take(np.isfinite(rows.signals[name]))
    return rows.take(rng.choice(len(rows), _MOST_ROWS, replace=False)) if len(rows) > _MOST_ROWS else rows


def _term(name: str, values: Floats) -> Term:
    if is_probability(name, values):
        return Term(name, "logit", 1e-6, 1 - 1e-6, 0.0, probability=False)
    low, high = np.quantile(np.clip(values, -LARGEST, LARGEST), [0.001, 0.999]).tolist()
    return Term(name, "identity", low, high, 0.0, probability=False)
