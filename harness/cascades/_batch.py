"""A policy over many items at once: bit for bit what `Policy.turn` gives for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.cascades._outputs import Outputs
from harness.cascades._policy import Policy, Ranking, Vote, chance


@dataclass(frozen=True, eq=False)
class Followed:
    """For each item: how many stages it took, their cost, and the model whose output goes to the gate, or -1."""

    stages: Ints
    cost: Floats
    model: Ints
    score: Floats

    def chosen(self, table: np.ndarray, otherwise: float) -> np.ndarray:
        """That model's entry in a table of items x models."""
        return np.where(self.model >= 0, table[np.arange(self.model.size), self.model], otherwise)


def follow(policy: Policy, outputs: Outputs) -> Followed:
    size = len(outputs)
    stages, cost, model, odds = np.zeros(size, int), np.zeros(size), np.full(size, -1), np.zeros(size)
    going, stricter = np.arange(size), by_code(policy.stricter, outputs.groups)
    for depth, stage in enumerate(policy.stages, 1):
        here = outputs.take(going)
        rankings = {each.model: each.rankings for each in policy.stages[:depth]}
        best, most = _likeliest(stage.vote, rankings, here)
        stages[going], model[going], odds[going] = depth, best, most
        cost[going] += here.price[:, outputs.models.index(stage.model)]
        standing = most - stricter[here.group[np.arange(going.size), best]]
        going = going[(best < 0) | ((stage.low <= standing) & (standing < stage.high))]
    return Followed(stages, cost, model, np.where(model >= 0, [*map(chance, odds.tolist())], np.nan))


def ranked(rankings: Sequence[Ranking], outputs: Outputs, model: int) -> tuple[Bools, Floats]:
    """Whether the model was heard on each item, and its ranks there, as items x rankings; 0 where it was not."""
    heard, ranks = outputs.group[:, model] >= 0, np.zeros((len(outputs), len(rankings)))
    for index, each in enumerate(rankings):
        values, knots, scores = (
            outputs.signals[model][each.signal],
            np.array(each.knots),
            np.array(each.scores),
        )
        heard &= each.usable(values)
        values = np.clip(values, knots[0], knots[-1])
        at = np.minimum(np.searchsorted(knots, values, side="right"), knots.size - 1) - 1
        part = (values - knots[at]) / (knots[at + 1] - knots[at])
        ranks[:, index] = scores[at] + part * (scores[at + 1] - scores[at])
        if each.answer is not None:
            ranks[:, index] *= by_code({each.answer: 1.0}, outputs.answers)[outputs.answer[:, model]]
    return heard, np.where(heard[:, None], ranks, 0.0)


def by_code(offsets: Mapping[str, float], names: Sequence[str]) -> Floats:
    """Each name's offset, and then 0 for the code -1."""
    return np.array([*(offsets.get(name, 0.0) for name in names), 0.0])


def _likeliest(
    vote: Vote, rankings: Mapping[str, Sequence[Ranking]], outputs: Outputs
) -> tuple[Ints, Floats]:
    models = [outputs.models.index(voter.model) for voter in vote.voters]
    heard, ranks = zip(*(ranked(rankings[outputs.models[at]], outputs, at) for at in models), strict=True)
    same, first, rivals = outputs.agreement(models, np.column_stack(heard))
    odds = vote.intercept + by_code(vote.groups, outputs.groups)[outputs.group[:, models]]
    odds += by_code(vote.answers, outputs.answers)[outputs.answer[:, models]]
    odds += vote.rival * rivals
    for at, voter in enumerate(vote.voters):
        for backs, opposes, value in zip(voter.backs, voter.opposes, [heard[at], *ranks[at].T], strict=True):
            odds += np.where(same[:, :, at], backs, opposes) * value[:, None]
    odds[~first] = -np.inf
    return np.where(first.any(axis=1), np.array(models)[odds.argmax(axis=1)], -1), odds.max(axis=1)
