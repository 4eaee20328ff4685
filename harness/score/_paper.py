"""The paper's correctness score."""

from collections.abc import Mapping, Sequence

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.score._logistic import Regression
from harness.score._model import LARGEST, ScoreModel, Term, constant_score, is_probability, raw_confidence


def paper_score(
    signals: Mapping[str, Floats], success: Bools, group: Ints, names: Sequence[str]
) -> ScoreModel:
    """Logistic regression (L2, C = 1) on the raw signals, the group's accuracy and its log support.

    The two group features fold into one offset a group; a group with no rows has the overall accuracy.
    With constant labels the probability is constant, so raw confidence ranks the rows.
    """
    if success.all() or not success.any():
        return raw_confidence(signals) or constant_score(signals)
    support = np.bincount(group, minlength=len(names))
    accuracy = np.bincount(group, success, len(names)) / np.maximum(support, 1)
    per_group = np.column_stack([np.where(support > 0, accuracy, success.mean()), np.log1p(support)])
    raw = np.column_stack(
        [*(np.clip(values, -LARGEST, LARGEST) for values in signals.values()), per_group[group]]
    )
    # Scaling a feature and its prior alike leaves the model unchanged and the Hessian well conditioned.
    centre, scale = raw.mean(axis=0), np.maximum(raw.std(axis=0), 1.0)
    features = np.column_stack([np.ones(group.size), (raw - centre) / scale])
    spread = np.minimum(np.append(1e4, scale), 1e4)
    fit = Regression(features, success, np.zeros_like(group), 1).fit(np.zeros(spread.size), spread)
    weights = fit.weights[1:] / scale
    unseen = float(success.mean() * weights[-2])
    offsets = per_group @ weights[-2:] - unseen
    terms = tuple(
        Term(name, "identity", -LARGEST, LARGEST, float(weight), is_probability(name, values))
        for (name, values), weight in zip(signals.items(), weights, strict=False)
    )
    return ScoreModel(
        "logistic",
        terms,
        float(fit.weights[0] - centre @ weights) + unseen,
        {names[code]: float(offsets[code]) for code in np.flatnonzero(support).tolist()},
    )
