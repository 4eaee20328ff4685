"""Our score: a logistic model whose extra signals and group offsets are shrunk until the labels earn them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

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
    terms = [_term(name, values) for name, values in signals.items()]
    raw = np.column_stack([np.ones(group.size), *(term.feature(signals[term.signal]) for term in terms)])
    varies = raw.std(axis=0) > 1e-12 * np.abs(raw).max(axis=0)
    centre, scale = raw.mean(axis=0), np.where(varies, raw.std(axis=0), np.inf)
    features = (raw - centre) / scale
    features[:, 0] = 1
    model = Regression(features, success, group, len(names))

    lead = varies & np.array([False, *(term.signal == "confidence" for term in terms)])
    mean = np.where(lead, _CONFIDENCE_MEAN, 0.0)
    mean[0] = _INTERCEPT_MEAN

    def spreads(extra: float) -> Floats:
        return np.append(_INTERCEPT_SPREAD, np.where(lead, _SIGNAL_SPREAD, extra)[1:])

    extra = _SIGNAL_SPREAD
    if lead.any() and varies.sum() > 1:
        extra = _posterior_spread(_EXTRA_SPREADS, lambda s, start: model.fit(mean, spreads(s), 0.0, start))
    between = _posterior_spread(_GROUP_SPREADS, lambda s, start: model.fit(mean, spreads(extra), s, start))
    fit = model.fit(mean, spreads(extra), between)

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


def _posterior_spread(prior: Mapping[float, float], fit: Callable[[float, Fit | None], Fit]) -> float:
    """The root mean square of the spreads, each weighted by its prior and its marginal likelihood."""
    last, evidence = None, []
    for spread in prior:
        last = fit(spread, last)
        evidence.append(last.log_evidence)
    return _root_mean_square(list(prior), special.softmax(np.log(list(prior.values())) + evidence))


def _root_mean_square(values: Sequence[float], weights: Sequence[float]) -> float:
    return float(np.sqrt(np.dot(weights, np.square(values))))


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
