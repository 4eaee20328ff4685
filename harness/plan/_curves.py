"""A guess at each unit's error at each threshold, and how unsure it is. It steers, and proves nothing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from harness._types import Bools, Floats, Ints
from harness.score._logistic import Fit, Regression
from harness.trace._rows import Rows

# Prior spreads, in log-odds of success.
_INTERCEPT_SPREAD, _OFFSET_SPREAD = 1.0, 0.3
# The mean and spread of the slope of a weak confidence and of a strong one. Planning takes more labels if the
# weak one fits better by `_DOUBT`, in log likelihood.
_WEAK, _STRONG, _DOUBT = (0.4, 0.3), (1.8, 0.5), 0.5
# Models tend to be this much less often right than they say.
_OVERCONFIDENCE = 0.07


@dataclass(frozen=True)
class Prior:
    """Guesses made without labels. The defaults are for a model's own confidence.

    Attributes:
        accuracy: The share of all rows that are right.
        slope: The mean and spread of the gain in log-odds for one standard deviation of the score's rank.
        bend: The same for the change in that slope above the rank `bend_at`.
        bolder: How much lower than the simulation advises a walk starts. Each 1 serves 5% more of the unit's rows.
    """

    accuracy: float
    slope: tuple[float, float] = (1.6, 0.7)
    bend: tuple[float, float] = (0.0, 0.35)
    bend_at: float = 0.25
    bolder: int = 1


# Signals such as validity and agreement find the worst rows, and say little about the rest.
_PLATEAU = Prior(0.0, (1.6, 0.8), (-1.3, 0.5), -0.6, 4)


@dataclass(frozen=True, eq=False)
class Curves:
    """A logistic model of success against the score's rank, with an offset a unit.

    `bands` counts, for each unit and threshold, the rows that it is the first to serve, labelled or not.
    """

    bands: np.ndarray
    prior: Prior

    def fit(self, unit: Ints, step: Ints, success: Bools) -> Fit:
        pooled, features, guess = self.bands.sum(axis=0), self._features, self.prior
        # The mean of a logistic curve over a normal rank is flatter than the curve by about this factor.
        swing = features[:, 1:] @ (guess.slope[0], guess.bend[0])
        flattening = np.sqrt(1 + 0.35 * (pooled @ swing**2) / max(pooled.sum(), 1e-9))
        intercept = special.logit(guess.accuracy) * flattening, _INTERCEPT_SPREAD
        mean, spread = np.array([intercept, guess.slope, guess.bend]).T
        model = Regression(features[step], success, unit, self.bands.shape[0])
        return model.fit(mean, spread, _OFFSET_SPREAD)

    @cached_property
    def _features(self) -> Floats:
        pooled = self.bands.sum(axis=0)
        z = -special.ndtri(((pooled.cumsum() - pooled / 2) / max(pooled.sum(), 1e-9)).clip(0.01, 0.99))
        bent = np.maximum(z, self.prior.bend_at) - max(self.prior.bend_at, 0)
        return np.column_stack([np.ones(z.size), z, bent])

    def draw(self, unit: Ints, step: Ints, success: Bools, draws: int, rng: np.random.Generator) -> Floats:
        """The error among what is served, as (draw, unit, threshold), given these labelled rows."""
        units, features = self.bands.shape[0], self._features
        fit = self.fit(unit, step, success)
        moves = evenly_normal((draws, 3), rng) @ np.linalg.cholesky(fit.covariance).T
        offsets = (
            fit.offsets
            - moves @ fit.coupling.T
            + evenly_normal((draws, units), rng) * np.sqrt(fit.offset_variance)
        )
        error = special.expit(-((fit.weights + moves) @ features.T)[:, None] - offsets[:, :, None])
        weight = self.bands + 1e-9
        return ((error * weight).cumsum(axis=2) / weight.cumsum(axis=1)).astype(np.float32)


def prior(design: Rows, tau: float) -> Prior:
    """Someone who wants a gate has a model that errs more than the target allows, say at twice the odds. What the
    model says of itself counts for less, as it can be far off either way."""
    odds, confidence = special.logit(tau) - np.log(2), design.signals.get("confidence")
    if confidence is None:
        return replace(_PLATEAU, accuracy=float(special.expit(odds)))
    stated = confidence[(confidence >= 0) & (confidence <= 1)]
    if stated.size > confidence.size / 2:
        odds += 0.3 * (special.logit(np.clip(stated.mean() - _OVERCONFIDENCE, 0.3, 0.93)) - odds)
    return Prior(float(special.expit(odds)))


def looks_weak(design: Rows, labelled: Rows, tau: float, doubt: float = _DOUBT) -> bool:
    """Whether these labels suggest that the confidence ranks rows poorly, so that a score is worth fitting."""
    ranked = np.sort(design.signals["confidence"])
    grid = np.unique(ranked[~np.isnan(ranked)][:: ranked.size // 50 + 1])[::-1]
    usable = labelled.take(~np.isnan(labelled.signals["confidence"]))
    if grid.size < 2 or not len(usable):
        return True
    bands = np.bincount(np.searchsorted(-grid, -ranked[~np.isnan(ranked)]), minlength=grid.size)[
        None, : grid.size
    ]
    step = np.searchsorted(-grid, -usable.signals["confidence"]).clip(max=grid.size - 1)
    weak, strong = (
        Curves(bands, replace(prior(design, tau), slope=slope))
        .fit(0 * step, step, usable.success)
        .log_evidence
        for slope in (_WEAK, _STRONG)
    )
    return weak - strong > doubt


def evenly_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Standard normal draws that cover the quantiles evenly along the first axis, so that a few go far."""
    return special.ndtri((rng.random(shape).argsort(axis=0) + 0.5) / shape[0])
