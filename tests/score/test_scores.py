import numpy as np
import pytest
from scipy import integrate, special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from harness.score._logistic import Regression
from harness.score._paper import paper_score
from harness.score._shrunk import fit_error_model


def sample(rows, groups, spread=0.0, seed=0):
    rng = np.random.default_rng(seed)
    group, x = rng.integers(groups, size=rows), rng.normal(2, 1.5, rows)
    success = rng.random(rows) < special.expit(x + spread * rng.normal(size=groups)[group])
    return {"confidence": special.expit(x)}, success, group, [f"g{index}" for index in range(groups)]


def test_the_papers_score_is_scikit_learns_logistic_regression_with_group_features():
    signals, success, group, names = sample(600, 8, spread=1)
    signals["entropy"] = np.random.default_rng(1).exponential(3, 600)
    support = np.bincount(group)
    features = np.column_stack(
        [*signals.values(), (np.bincount(group, success) / support)[group], np.log1p(support)[group]]
    )
    expected = (
        LogisticRegression(max_iter=2000, tol=1e-10).fit(features, success).predict_proba(features)[:, 1]
    )
    assert paper_score(signals, success, group, names).batch(signals, group, names) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("label", [True, False])
def test_with_constant_labels_the_papers_score_ranks_by_raw_confidence(label):
    signals, _, group, names = sample(50, 3)
    score = paper_score(signals, np.full(50, label), group, names)
    assert np.array_equal(score.batch(signals, group, names), signals["confidence"])


def test_group_offsets_equal_a_dense_fit_with_indicator_columns():
    signals, success, group, _ = sample(400, 5, spread=1)
    x = np.column_stack([np.ones(400), signals["confidence"]])
    fit = Regression(x, success, group, 5).fit(np.zeros(2), np.ones(2), 1.0)
    dense = np.column_stack([x, np.eye(5)[group]])
    reference = LogisticRegression(fit_intercept=False, tol=1e-10).fit(dense, success)
    assert np.append(fit.weights, fit.offsets) == pytest.approx(reference.coef_[0], abs=1e-3)
    p = reference.predict_proba(dense)[:, 1]
    covariance = np.linalg.inv((dense.T * p * (1 - p)) @ dense + np.eye(7))
    assert fit.covariance == pytest.approx(covariance[:2, :2], abs=1e-3)
    assert -fit.coupling @ fit.covariance == pytest.approx(covariance[2:, :2], abs=1e-3)


def test_the_evidence_is_the_integral_of_the_likelihood():
    success = np.arange(200) < 170
    fit = Regression(np.ones((200, 1)), success, np.zeros(200, dtype=int), 1).fit(
        np.zeros(1), np.ones(1), 2.0
    )

    def density(x):
        return special.expit(x) ** 170 * special.expit(-x) ** 30 * stats.norm.pdf(x, scale=5**0.5)

    assert fit.log_evidence == pytest.approx(np.log(integrate.quad(density, 0, 4, epsabs=0)[0]), abs=0.01)


def test_offsets_are_learned_only_where_groups_differ():
    assert fit_error_model(*sample(3000, 10)).score.link == "identity"
    assert np.std(list(fit_error_model(*sample(3000, 10, spread=1.5)).score.offsets.values())) > 0.6


def test_with_many_groups_and_few_rows_our_score_ranks_new_rows_better_than_the_papers():
    planning, (signals, success, group, names) = sample(300, 200), sample(5000, 200, seed=1)
    ours, papers = fit_error_model(*planning).score, paper_score(*planning)
    auroc = [roc_auc_score(success, score.batch(signals, group, names)) for score in (ours, papers)]
    assert auroc[0] > auroc[1] + 0.02


def test_a_signal_on_which_low_is_good_is_turned_round():
    signals, success, group, names = sample(500, 3)
    doubt = {"confidence": 1 - signals["confidence"]}
    score = fit_error_model(doubt, success, group, names).score
    assert roc_auc_score(success, score.batch(doubt, group, names)) > 0.75
