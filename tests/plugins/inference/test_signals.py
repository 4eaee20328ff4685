import math

import numpy as np
import pytest

from harness_plugins._recipes import TfidfRecipe, fit_tfidf
from harness_plugins.inference import class_signals, probabilities


def test_signals_match_a_worked_example():
    main = np.array([[0.2, 0.7, 0.1], [1.0, 0.0, 0.0]])
    other = np.array([[0.5, 0.3, 0.2], [0.6, 0.2, 0.2]])
    signals = class_signals(main, passes=[main, other, main, main], auxiliaries=[other, main])
    entropy = -sum(p * math.log(p) for p in main[0])
    assert list(signals)[1:] == [
        "confidence",
        "margin",
        "entropy",
        "disagreement",
        "aux_agreement",
        "aux_confidence",
    ]
    np.testing.assert_allclose(signals, [[1, 0.7, 0.5, entropy, 0.25, 0.5, 0.5], [0, 1, 1, 0, 0, 1, 0.8]])


def test_overflowed_scores_are_refused(refused):
    with refused("scores_not_finite", "precision=fp32"):
        probabilities(np.array([[np.inf, 0.0]]))


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "recipe", [TfidfRecipe(), TfidfRecipe(naive_bayes=True), TfidfRecipe(characters=True)]
)
def test_a_cached_text_model_predicts_what_scikit_learn_does(recipe, classes):
    pytest.importorskip("sklearn")
    from sklearn.linear_model import LogisticRegression
    from sklearn.naive_bayes import ComplementNB
    from sklearn.pipeline import make_pipeline

    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(["red", "green", "blue", "café", "naïve"], 4)) for _ in range(50)]
    labels = rng.integers(classes, size=40)
    estimator = ComplementNB() if recipe.naive_bayes else LogisticRegression(C=10, max_iter=1000)
    reference = make_pipeline(recipe.vectorizer(min_df=2), estimator).fit(texts[:40], labels)
    predicted = fit_tfidf(recipe, texts[:40], labels).predict(texts[40:])
    np.testing.assert_allclose(predicted, reference.predict_proba(texts[40:]), atol=1e-9)
