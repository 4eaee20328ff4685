"""Fitting the vote of a set of models to the planning rows.

Each distinct answer to an item is one case of a logistic regression, whose outcome is whether it is right.
That suits one true label an item, and also free text with a verdict for each output.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from harness._types import Bools, Floats, Ints
from harness.cascades._batch import ranked
from harness.cascades._outputs import Outputs
from harness.cascades._policy import Ranking, Vote, Voter
from harness.score._logistic import Fit, Regression
from harness.score._model import LARGEST, is_probability

# The quantiles at which a ranking has its knots, closer together in the tails.
_KNOTS = special.ndtr(np.linspace(-2.5, 2.5, 21))
# Priors in log-odds: for the intercept, for a weight that the models share, and for how far one may differ.
_INTERCEPT_SPREAD, _SHARED_SPREAD, _OWN_SPREAD = 2.5, 1.0, 0.5
# What a model's backing, and one standard deviation of its confidence, are expected to add.
_BACKING = 1.0
# Beside groups of their own, answers get an offset if they are this share of all answers.
_COMMON = 0.05
# A model's first signal gets a slope of its own for an answer that is this share of its answers.
_FREQUENT = 0.15
# By how many standard errors a model must improve a vote to join it.
_SURE = 0.5
# The kinds of weight whose spread the planning rows decide. The others keep their prior.
_FIXED, _CONSTANTS, _SLOPES, _BY_ANSWER = range(4)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A vote, and what it says of each planning item when fitted without that item.

    Attributes:
        model: The model whose answer is likeliest, or -1 if all calls failed.
        odds: That answer's log-odds; minus infinity if there is none.
        chance: That the answer is right, after matching those odds to the outcomes.
        worth: c + (1 - y) ln(1 - c), for that chance c and the outcome y. This is the gain from serving the
            answer where an error costs 1 / (1 - t), summed over thresholds t below c. It is a proper score that
            also rewards having a good answer.
    """

    vote: Vote
    model: Ints
    odds: Floats
    chance: Floats
    worth: Floats


class _Parameter(NamedTuple):
    """One coefficient of the regression, and how much of it goes into each of the vote's weights."""

    weights: dict[int, float]
    mean: float
    spread: float
    kind: int = _FIXED


class Votes:
    """The vote of any set of models, fitted when it is first asked for."""

    def __init__(self, planning: Outputs) -> None:
        self.planning, models = planning, range(len(planning.models))
        self.rankings = [_rankings(planning, model) for model in models]
        heard, self._ranks = zip(*(ranked(self.rankings[at], planning, at) for at in models), strict=True)
        self._heard, self._right = np.column_stack(heard), planning.success == 1
        self._by_accuracy = np.argsort(-(self._right & self._heard).sum(axis=0), kind="stable").tolist()
        self._common = _common_answers(planning)
        self._fitted: dict[tuple[int, ...], Fitted] = {}
        self._chosen: dict[frozenset[int], Fitted] = {}

    def of(self, models: Sequence[int]) -> Fitted:
        """The most accurate of these models votes. Each of the others joins if the labels show that it helps."""
        if (key := frozenset(models)) not in self._chosen:
            self._chosen[key] = self._pruned(key)
        return self._chosen[key]

    def _pruned(self, models: frozenset[int]) -> Fitted:
        first, *others = (model for model in self._by_accuracy if model in models)
        voters: tuple[int, ...] = (first,)
        for model in others:
            gain = self._cached((*voters, model)).worth - self._cached(voters).worth
            if gain.mean() > _SURE * gain.std() / np.sqrt(gain.size):
                voters += (model,)
        return self._cached(voters)

    def _cached(self, voters: tuple[int, ...]) -> Fitted:
        if voters not in self._fitted:
            self._fitted[voters] = self._fit(list(voters))
        return self._fitted[voters]

    def _fit(self, models: list[int]) -> Fitted:
        rows, heard = self.planning, self._heard[:, models]
        same, first, rivals = rows.agreement(models, heard)
        item, side = np.nonzero(first)
        model = np.array(models)[side]
        columns = [
            np.ones(item.size),
            rivals[item, side],
            *(rows.answer[item, model] == x for x in self._common),
        ]
        for at, voter in enumerate(models):
            said = np.column_stack([heard[item, at], self._ranks[voter][item]]).T
            columns += [*(said * same[item, side, at]), *(said * ~same[item, side, at])]
        parameters = self._parameters(models)
        spread = np.zeros((len(columns), len(parameters)))
        for index, parameter in enumerate(parameters):
            spread[list(parameter.weights), index] = list(parameter.weights.values())
        features, group = (spread.T @ np.array(columns, dtype=float)).T, rows.group[item, model]
        regression = Regression(features, self._right[item, model], group, max(len(rows.groups), 1))
        fit = _shrunk(regression, parameters)

        odds = np.full(first.shape, -np.inf)
        odds[item, side] = _left_out(regression, fit, item)
        best = np.where(first.any(axis=1), np.array(models)[odds.argmax(axis=1)], -1)
        offsets = {rows.groups[code]: float(fit.offsets[code]) for code in np.unique(group).tolist()}
        right = self._right[np.arange(best.size), best]
        chance = _calibrated(odds.max(axis=1), right)
        return Fitted(
            self._vote(models, (spread @ fit.weights).tolist(), dict(sorted(offsets.items()))),
            best,
            odds.max(axis=1),
            chance,
            chance + ~right * np.log1p(1e-12 - chance),
        )

    def _parameters(self, models: list[int]) -> list[_Parameter]:
        """A weight is one that all models share plus one of its own, so a model with little to say costs little."""
        at = 2 + len(self._common)
        own = [_Parameter({index: 1}, 0, _OWN_SPREAD, _CONSTANTS) for index in range(2, at)]
        backing: dict[int, float] = {}
        slopes: dict[tuple[str, bool], dict[int, float]] = {}
        for model in models:
            width = 1 + len(self.rankings[model])
            backing |= {at: 1, at + width: -1}
            own.append(_Parameter({at: 1, at + width: -1}, 0, _OWN_SPREAD, _CONSTANTS))
            for index, ranking in enumerate(self.rankings[model], at + 1):
                for backs, place in (True, index), (False, index + width):
                    own.append(
                        _Parameter({place: 1}, 0, _OWN_SPREAD, _BY_ANSWER if ranking.answer else _SLOPES)
                    )
                    if not ranking.answer:
                        slopes.setdefault((ranking.signal, backs), {})[place] = 1
            at += 2 * width
        shared = [
            _Parameter(places, _BACKING * (key == ("confidence", True)), _SHARED_SPREAD)
            for key, places in slopes.items()
        ]
        general = [_Parameter({0: 1}, 0, _INTERCEPT_SPREAD), _Parameter({1: 1}, 0, _SHARED_SPREAD)]
        return [*general, _Parameter(backing, _BACKING, _SHARED_SPREAD), *shared, *own]

    def _vote(self, models: list[int], weights: list[float], groups: dict[str, float]) -> Vote:
        left, rows = iter(weights), self.planning
        intercept, rival = next(left), next(left)
        answers = {rows.answers[code]: next(left) for code in self._common}
        voters = [
            Voter(
                rows.models[at], *([next(left) for _ in range(1 + len(self.rankings[at]))] for _ in range(2))
            )
            for at in models
        ]
        return Vote(voters, intercept, rival, groups, answers)


def _rankings(planning: Outputs, model: int) -> list[Ranking]:
    """One for each signal that varies, and one for each frequent answer. Ranks put all services on one scale."""
    rankings = []
    for name, values in planning.signals[model].items():
        known = np.sort(values[(planning.group[:, model] >= 0) & (np.abs(values) < LARGEST)])
        if known.size and known[0] < known[-1]:
            places = np.rint(_KNOTS * (known.size - 1)).astype(int)
            knots = np.unique(known[[0, *places, -1]])
            rank = (np.searchsorted(known, knots) + np.searchsorted(known, knots, side="right")) / 2
            scores = (rank / known.size - 0.5) * np.sqrt(12)
            rankings.append(Ranking(name, knots.tolist(), scores.tolist(), is_probability(name, known)))
    given = planning.answer[planning.group[:, model] >= 0, model]
    frequent = np.flatnonzero(np.bincount(given[given >= 0]) >= max(_FREQUENT * given.size, 1))
    return rankings + [
        first._replace(answer=planning.answers[x]) for first in rankings[:1] for x in frequent.tolist()
    ]


def _common_answers(planning: Outputs) -> list[int]:
    """None where each answer is its own group, which has an offset already."""
    given = (planning.answer >= 0) & (planning.group >= 0)
    answer, group = planning.answer[given], planning.group[given]
    if all(planning.answers[x] == planning.groups[y] for x, y in set(zip(answer, group, strict=True))):
        return []
    common = np.flatnonzero(np.bincount(answer) >= _COMMON * answer.size).tolist()
    return sorted(common, key=planning.answers.__getitem__)


def _shrunk(regression: Regression, parameters: Sequence[_Parameter]) -> Fit:
    """Fit, and move each kind's spread towards the one of greatest marginal likelihood, by MacKay's update.

    The prior counts as one more weight of its kind, which keeps a spread from collapsing on few rows.
    """
    mean, spread, kind = (np.array(column, dtype=float) for column in list(zip(*parameters, strict=True))[1:])

    def updated(weights: Floats, variance: Floats, now: Floats | float, prior: float) -> float:
        return float(np.sqrt((weights @ weights + prior**2) / (np.sum(1 - variance / now**2) + 1)))

    between = _SHARED_SPREAD
    fit = regression.fit(mean, spread, between)
    for _ in range(2):
        for alike in kind == _CONSTANTS, kind == _SLOPES, kind == _BY_ANSWER:
            spread[alike] = updated(
                fit.weights[alike], fit.covariance.diagonal()[alike], spread[alike], _OWN_SPREAD
            )
        between = updated(fit.offsets, fit.offset_variance, between, _SHARED_SPREAD)
        fit = regression.fit(mean, spread, between, fit)
    return fit


def _left_out(regression: Regression, fit: Fit, item: Ints) -> Floats:
    """Each case's log-odds under the fit without its item's cases, by one Newton step. `item` is sorted.

    With G the posterior covariance of an item's log-odds, W their curvatures and r their residuals, the
    log-odds move by -(I - G W)^-1 G r.
    """
    group = regression.group
    odds = regression.features @ fit.weights + fit.offsets[group]
    chance, centred = special.expit(odds), regression.features - fit.coupling[group]
    residual, curvature, scaled = regression.success - chance, chance * (1 - chance), centred @ fit.covariance
    _, starts, sizes = np.unique(item, return_index=True, return_counts=True)
    for size in np.unique(sizes).tolist():
        cases = starts[sizes == size, None] + np.arange(size)
        own = group[cases]
        covariance = scaled[cases] @ centred[cases].transpose(0, 2, 1)
        covariance += (own[:, :, None] == own[:, None]) * fit.offset_variance[own][:, None]
        slack = np.eye(size) - covariance * curvature[cases][:, None]
        odds[cases] -= np.linalg.solve(slack, covariance @ residual[cases][:, :, None])[:, :, 0]
    return odds


def _calibrated(odds: Floats, right: Bools) -> Floats:
    """P(right | odds). Noise that a useless model put into the odds flattens this line, and so earns nothing."""
    answered, chance = np.isfinite(odds), np.zeros(odds.size)
    if answered.any():
        known = odds[answered]
        features = np.column_stack([np.ones(known.size), known - known.mean()])
        line = Regression(features, right[answered], np.zeros(known.size, dtype=int), 1)
        fit = line.fit(np.array([known.mean(), 1.0]), np.array([_INTERCEPT_SPREAD, _OWN_SPREAD]))
        chance[answered] = special.expit(features @ fit.weights)
    return chance
