"""Logistic regression with Gaussian priors and an intercept for each group.

Written here because planning needs the Laplace posterior and the evidence, which scikit-learn does not
give, and because importing it would take half of the main job's time.
"""

from dataclasses import dataclass

import numpy as np

from harness._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior mode, and the Laplace approximation around it.

    Given the weights w, group g's offset is normal with variance `offset_variance[g]` and mean
    `offsets[g] - coupling[g] @ (w - weights)`.
    """

    weights: Floats
    covariance: Floats
    offsets: Floats
    offset_variance: Floats
    coupling: Floats
    log_evidence: float


@dataclass(frozen=True, eq=False)
class Regression:
    """P(success) = expit(features @ weights + offsets[group]), over `groups` groups."""

    features: Floats
    success: Bools
    group: Ints
    groups: int

    def fit(self, mean: Floats, spread: Floats, group_spread: float = 0.0, start: Fit | None = None) -> Fit:
        """Newton's method under weights ~ N(mean, spread^2) and offsets ~ N(0, group_spread^2).

        The offsets' block of the Hessian is diagonal, so a step is linear in the number of groups.
        """
        precision, group_precision = np.maximum(spread, 1e-6) ** -2.0, max(group_spread, 1e-6) ** -2.0
        x, sign = self.features, np.where(self.success, 1.0, -1.0)

        def loss(weights: Floats, offsets: Floats) -> tuple[float, Floats]:
            margin = sign * (x @ weights + offsets[self.group])
            penalty = precision @ (weights - mean) ** 2 + group_precision * offsets @ offsets
            misfit = np.log1p(np.exp(-np.abs(margin))).sum() - np.minimum(margin, 0).sum()
            return float(misfit + penalty / 2), margin

        weights = np.array(mean if start is None else np.where(spread > 0, start.weights, mean), dtype=float)
        offsets = np.zeros(self.groups) if start is None or not group_spread else start.offsets
        value, margin = loss(weights, offsets)
        for _ in range(100):
            miss = 1 / (1 + np.exp(np.minimum(margin, 700)))
            residual, curvature = sign * miss, miss * (1 - miss)
            weighted = x.T * curvature
            cross = np.stack([self._by_group(row) for row in weighted], axis=1)
            variance = 1 / (self._by_group(curvature) + group_precision)
            coupling = cross * variance[:, None]
            hessian = weighted @ x + np.diag(precision) - cross.T @ coupling
            pull = x.T @ residual - precision * (weights - mean)
            group_pull = self._by_group(residual) - group_precision * offsets
            step = np.linalg.solve(hessian, pull - coupling.T @ group_pull)
            group_step = variance * group_pull - coupling @ step
            if step @ pull + group_step @ group_pull < 1e-5:
                break
            size = 1.0
            trial = loss(weights + step, offsets + group_step)
            while trial[0] > value and size > 1e-6:
                size /= 2
                trial = loss(weights + size * step, offsets + size * group_step)
            weights, offsets, (value, margin) = weights + size * step, offsets + size * group_step, trial
        volume = (
            np.log(precision).sum() + np.log(variance * group_precision).sum() - np.linalg.slogdet(hessian)[1]
        )
        return Fit(weights, np.linalg.inv(hessian), offsets, variance, coupling, float(volume / 2 - value))

    def _by_group(self, values: Floats) -> np.ndarray:
        return np.bincount(self.group, values, self.groups)
