"""Our score: a logistic model whose extra signals and group offsets are shrunk until the labels earn them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from harness._types import Bools, Floats, Ints
from harness.score._logistic import Fit, Regression
from harness.score._model import LARGEST, ScoreModel, Term, is_probability, raw_confidence

# Priors, in log-odds for one standard deviation of a signal. A mapping is {spread: prior probability}.
_INTERCEPT_MEAN, _INTERCEPT_SPREAD = 1.0, 2.5
_CONFIDENCE_MEAN, _SIGNAL_SPREAD = 1.0, 1.0
_EXTRA_SPREADS = {0.0: 0.4, 0.25: 0.3, 0.5: 0.2, 1.0: 0.1}
_GROUP_SPREADS = {0.0: 0.3, 0.25: 0.3, 0.5: 0.25, 1.0: 0.12, 2.0: 0.03}
# A spread whose log evidence is this far below that of a smaller one has no weight, and nor have larger ones.
_RULED_OUT = 8.0
# A value may be an outlier if it is this many times as far from the median as is typical on its side, which
# for a normal signal is eight standard deviations, or as the value before it.
_FAR = 12.0
# Rows that are enough to tell what is typical, and to compare two ways of clipping.
_ENOUGH_ROWS = 4096


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The posterior of P(success | row) that forecasts draw from, and the score that its mode gives."""

    features: Floats
    fit: Fit
    score: ScoreModel


def fit_error_model(
    signals: Mapping[str, Floats], success: Bools, group: Ints, names: Sequence[str]
) -> ErrorModel:
    """Regress success on the standardised signals, with an offset a group.

    The marginal likelihood decides how far the offsets, and the signals beside `confidence`, may move.
    """
    terms = [_robust_term(name, values, success) for name, values in signals.items()]
    raw = np.column_stack([np.ones(group.size), *(term.feature(signals[term.signal]) for term in terms)])
    varies = raw.std(axis=0) > 1e-12 * np.abs(raw).max(axis=0)
    centre, scale = raw.mean(axis=0), np.where(varies, raw.std(axis=0), np.inf)
    features = (raw - centre) / scale
    features[:, 0] = 1
    model = Regression(np.asfortranarray(features), success, group.astype(np.intp), len(names))

    lead = varies & np.array([False, *(term.signal == "confidence" for term in terms)])
    mean = np.where(lead, _CONFIDENCE_MEAN, 0.0)
    mean[0] = _INTERCEPT_MEAN

    def spreads(extra: float) -> Floats:
        return np.append(_INTERCEPT_SPREAD, np.where(lead, _SIGNAL_SPREAD, extra)[1:])

    extra = _SIGNAL_SPREAD
    if lead.any() and varies.sum() > 1:
        extra, _ = _posterior_spread(_EXTRA_SPREADS, lambda s, start: model.fit(mean, spreads(s), 0.0, start))
    between, near = _posterior_spread(
        _GROUP_SPREADS, lambda s, start: model.fit(mean, spreads(extra), s, start)
    )
    fit = model.fit(mean, spreads(extra), between, near)

    # Unless the labels say that groups differ, a strong lone confidence ranks as well as the fit and reads
    # better. Beside a weak one, even faint offsets matter.
    groups_differ = between > _root_mean_square(list(_GROUP_SPREADS), list(_GROUP_SPREADS.values())) + 1e-6
    if lead.any() and varies.sum() == 1 and fit.weights[lead][0] > _CONFIDENCE_MEAN and not groups_differ:
        score = raw_confidence(signals)
        if score is not None:
            return ErrorModel(features, fit, score)
    weights = fit.weights / scale
    score = ScoreModel(
        "logistic",
        tuple(replace(term, weight=float(weight)) for term, weight in zip(terms, weights[1:], strict=True)),
        float(fit.weights[0] - centre @ weights),
        {names[code]: float(fit.offsets[code]) for code in np.unique(group)},
    )
    return ErrorModel(features, fit, score)


def _posterior_spread(
    prior: Mapping[float, float], fit: Callable[[float, Fit | None], Fit]
) -> tuple[float, Fit]:
    """The root mean square of the spreads, each weighted by its prior and its marginal likelihood; and the best fit."""
    fits: list[Fit] = []
    for spread in prior:
        fits.append(fit(spread, fits[-1] if fits else None))
        if fits[-1].log_evidence < max(each.log_evidence for each in fits) - _RULED_OUT:
            break
    prior = dict(list(prior.items())[: len(fits)])
    weights = special.softmax(np.log(list(prior.values())) + [each.log_evidence for each in fits])
    return _root_mean_square(list(prior), weights), fits[weights.argmax()]


def _root_mean_square(values: Sequence[float], weights: Sequence[float]) -> float:
    return float(np.sqrt(np.dot(weights, np.square(values))))


def _robust_term(name: str, values: Floats, success: Bools) -> Term:
    """`_term`, with outliers clipped to the last ordinary value if that predicts success better.

    A stand-in such as -9999 would otherwise set the scale and the slope. The labels decide, because a signal
    that is mostly near zero looks the same, and all that it tells is in its tail.
    """
    plain = _term(name, values)
    some = slice(None, None, -(-values.size // _ENOUGH_ROWS))
    features = plain.feature(values)
    centre = np.median(features[some])
    low, high = (list(_ordinary(side * (features - centre), some)) for side in (-1, 1))
    if len(low) == len(high) == 1:
        return plain
    terms = []
    for below, above in product(low, high):
        kept = values[below & above]
        term = replace(_term(name, kept), probability=plain.probability)
        start = term.low if below.all() else max(term.low, float(kept.min()))
        terms.append(
            replace(term, low=start, high=term.high if above.all() else min(term.high, float(kept.max())))
        )
    # Rows far out all count, since they are what the terms differ on.
    rows = ~(low[-1] & high[-1])
    rows[some] = True
    return max(terms, key=lambda term: _evidence(term.feature(values[rows]), success[rows]))


def _ordinary(distance: Floats, some: slice) -> Iterator[Bools]:
    """Ways to tell the ordinary rows on one side of the median, from all of them to the fewest."""
    yield np.ones(distance.size, dtype=bool)
    beyond = distance[some][distance[some] > 0]
    if not beyond.size or distance.max() <= (fence := _FAR * np.median(beyond)):
        return
    far = np.append(fence, np.sort(distance[distance > fence]))
    for limit in (*far[1:-1][far[2:] > _FAR * far[1:-1]][:-3:-1], fence):
        yield distance <= limit


def _evidence(feature: Floats, success: Bools) -> float:
    """The log marginal likelihood of a regression on this feature alone."""
    columns = np.column_stack([np.ones(feature.size), (feature - feature.mean()) / (feature.std() or 1.0)])
    model = Regression(columns, success, np.zeros(feature.size, dtype=int), 1)
    return model.fit(
        np.array([_INTERCEPT_MEAN, 0.0]), np.array([_INTERCEPT_SPREAD, _SIGNAL_SPREAD])
    ).log_evidence


def _term(name: str, values: Floats) -> Term:
    """How a signal enters: a confidence as a logit, a long-tailed count as a logarithm, else as it is."""
    low, high = np.clip([values.min(), values.max()], -LARGEST, LARGEST).tolist()
    probability = is_probability(name, values)
    inner = values[(values > 1e-12) & (values < 1 - 1e-12)]
    if probability and inner.size:
        # Exact zeros and ones go a step beyond the other values, not to infinity.
        low, high = max(low, float(inner.min()) / 2), min(high, (1 + float(inner.max())) / 2)
        return Term(name, "logit", low, high, 0.0, probability)
    long_tailed = low >= 0 and high > 10 * (np.median(values) + 1)
    # A fitted slope says little far from the planning rows, but tied extremes would blunt the ranking.
    reach = 0.0 if long_tailed else high - low
    return Term(name, "log1p" if long_tailed else "identity", low - reach, high + reach, 0.0, probability)
