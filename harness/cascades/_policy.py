"""The frozen policy: which model to ask next, and which answer to put to the gate.

This is all that serving one item needs. An exported Python file holds this source as it stands, so it imports
nothing but the standard library. Every choice rests on sums and products in a fixed order, which give the same
bits here, in `_batch` and in JavaScript.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

# A score is cut to this many steps, so that the last bit of another machine's exp() moves no decision.
SCORE_STEPS = 2**32
# A float32 softmax can land just outside [0, 1].
SLACK = 1e-5


class Output(NamedTuple):
    """What one model said of one item. Free text has no `answer`, and agrees with nobody."""

    answer: str | None
    group: str
    signals: Mapping[str, float]


class Ranking(NamedTuple):
    """A signal as its standardised rank among the planning rows, joined by lines between `knots`.

    One with an `answer` is 0 unless the model gave that answer, so that a signal can say more of some answers.
    """

    signal: str
    knots: Sequence[float]
    scores: Sequence[float]
    probability: bool
    answer: str | None = None

    def usable(self, value: Any) -> Any:
        """For a number or an array. A probability of 87 may be a percentage, and is not taken for 1."""
        low, high = (-SLACK, 1 + SLACK) if self.probability else (-1e300, 1e300)
        return (value >= low) & (value <= high)

    def one(self, output: Output) -> float:
        if self.answer not in (None, output.answer):
            return 0.0
        knots, scores = self.knots, self.scores
        value = min(max(output.signals[self.signal], knots[0]), knots[-1])
        at = min(bisect_right(knots, value), len(knots) - 1) - 1
        return scores[at] + (value - knots[at]) / (knots[at + 1] - knots[at]) * (scores[at + 1] - scores[at])


class Voter(NamedTuple):
    """The log-odds that a model adds to an answer that it gave, and to one that it did not.

    Each is a constant, and then a weight for each of the model's rankings.
    """

    model: str
    backs: Sequence[float]
    opposes: Sequence[float]


class Vote(NamedTuple):
    """The log-odds that an answer is right, given what some models said. A failed call adds nothing.

    Attributes:
        voters: The most accurate first. Of those that agree, the first one's output stands for the answer.
        rival: The weight of the most models that agree on another answer.
        groups, answers: An offset for the output's group, and one for its answer.
    """

    voters: Sequence[Voter]
    intercept: float
    rival: float
    groups: Mapping[str, float]
    answers: Mapping[str, float]


class Stage(NamedTuple):
    """Ask `model`, and take the vote of all that were asked. Go on if the best log-odds are in [low, high)."""

    model: str
    rankings: Sequence[Ranking]
    vote: Vote
    low: float
    high: float


class Turn(NamedTuple):
    """Where an item stands: the next model to `ask`, or else the `model` whose output goes to the gate."""

    ask: str | None
    asked: tuple[str, ...]
    failed: tuple[str, ...]
    model: str | None = None
    score: float = math.nan


class Policy(NamedTuple):
    """`stricter` has, for each group with a target of its own, the further log-odds that it needs to stop."""

    stages: Sequence[Stage]
    stricter: Mapping[str, float]

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Policy":
        def stage(each: Mapping[str, Any]) -> Stage:
            vote = Vote(**{**each["vote"], "voters": [Voter(**voter) for voter in each["vote"]["voters"]]})
            return Stage(**{**each, "rankings": [Ranking(**one) for one in each["rankings"]], "vote": vote})

        return cls([stage(each) for each in stored["stages"]], stored["stricter"])

    def turn(self, outputs: Mapping[str, Output | None]) -> Turn:
        """Follow the stages as far as `outputs` go. None is a failed call. No later output is read."""
        heard: dict[str, tuple[Output, list[float]]] = {}
        asked: tuple[str, ...] = ()
        best, odds = None, -math.inf
        for stage in self.stages:
            if stage.model not in outputs:
                return Turn(stage.model, asked, tuple(name for name in asked if name not in heard))
            asked, output = (*asked, stage.model), outputs[stage.model]
            if output is not None and all(
                each.usable(output.signals[each.signal]) for each in stage.rankings
            ):
                heard[stage.model] = (
                    output,
                    [each.one(output) for each in stage.rankings],
                )
            best, odds = _likeliest(stage.vote, heard)
            if best and not stage.low <= odds - self.stricter.get(heard[best][0].group, 0.0) < stage.high:
                break
        failed = tuple(name for name in asked if name not in heard)
        return Turn(None, asked, failed, best, chance(odds) if best else math.nan)


def chance(odds: float) -> float:
    """Log-odds as a score from 0 to 1."""
    return math.floor(SCORE_STEPS / (1 + math.exp(min(-odds, 700.0)))) / SCORE_STEPS


def _likeliest(vote: Vote, heard: Mapping[str, tuple[Output, list[float]]]) -> tuple[str | None, float]:
    present = [(voter, *heard[voter.model]) for voter in vote.voters if voter.model in heard]
    sides = [at if output.answer is None else output.answer for at, (_, output, _) in enumerate(present)]
    best, most = None, -math.inf
    for side in dict.fromkeys(sides):
        first, output, _ = present[sides.index(side)]
        rivals = max((sides.count(other) for other in sides if other != side), default=0)
        odds = (
            vote.intercept + vote.groups.get(output.group, 0.0) + vote.answers.get(output.answer or "", 0.0)
        )
        odds += vote.rival * rivals
        for other, (voter, _, ranks) in zip(sides, present, strict=True):
            constant, *weights = voter.backs if other == side else voter.opposes
            odds += constant
            for weight, rank in zip(weights, ranks, strict=True):
                odds += weight * rank
        if odds > most:
            best, most = first.model, odds
    return best, most
