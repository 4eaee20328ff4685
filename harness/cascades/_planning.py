"""From the planning items to a design. Of the others, this is told only how many there are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from harness._errors import InputError
from harness.cascades._join import Joined
from harness.cascades._models import Model, Price
from harness.cascades._outputs import Outputs
from harness.cascades._policy import Policy
from harness.cascades._search import Goal, Search
from harness.plan._spec import Target

# Where more than this share of the answers occur once, they are too many to be groups.
_MOSTLY_SEEN = 0.1
# A second model shows its use on the errors of the first. With fewer of them than this, it has had no chance.
_ENOUGH_ERRORS = 30


@dataclass(frozen=True)
class Wish:
    """What the user declared.

    Attributes:
        units: How many are expected to share the labels.
        grouped: Whether the groups were declared, have targets or make several units.
        review_cost: None if the calls are free.
    """

    target: Target
    units: int
    grouped: bool
    parents: Mapping[str, str]
    review_cost: float | None

    def goal(self, evidence: int) -> Goal:
        own = self.target.targets or {}
        taus = {group: own[parent] for group, parent in self.parents.items() if parent in own}
        taus |= {name: tau for name, tau in own.items() if name not in self.parents.values()}
        return Goal(
            self.target.alpha,
            {name: 1 - tau for name, tau in sorted(taus.items())},
            evidence / self.units,
            self.target.delta / self.units,
            self.review_cost or math.inf,
        )


class Planned(NamedTuple):
    """The policy, how each model is to be read, the commonest group, and whether one model is plainly enough."""

    policy: Policy
    models: list[Model]
    commonest: str
    settled: bool


def plan(planning: Joined, offered: list[Model], wish: Wish, evidence: int) -> Planned:
    given = planning.outputs(offered)
    models = [
        replace(each, answer=_answer(given, at, bool(each.answer)), price=_usual(planning, each))
        for at, each in enumerate(offered)
    ]
    if not wish.grouped and all(x.answer == "group" for x in models) and _seen_once(given) > _MOSTLY_SEEN:
        models = [replace(each, grouped=False) for each in models]
    outputs = planning.outputs(models, lambda _: None)
    groups = outputs.group[outputs.group >= 0]
    if not groups.size:
        raise InputError(
            f"No model answered any of the {len(outputs):,} items that plan the cascade. Give more labelled items.",
            kind="nothing_to_plan",
        )
    search = Search(outputs, wish.goal(evidence))
    read = [
        replace(model, signals={each.signal: each.probability for each in rankings})
        for model, rankings in zip(models, search.votes.rankings, strict=True)
    ]
    best = search.best()
    settled = len(best.order) == 1 and np.sum(outputs.success[:, best.order[0]] != 1) >= _ENOUGH_ERRORS
    return Planned(
        search.policy(best), read, outputs.groups[int(np.bincount(groups).argmax())], bool(settled)
    )


def _answer(given: Outputs, model: int, predicts: bool) -> str | None:
    """A classifier's answer is its group. A group that all models share belongs to the item, and is no answer."""
    answered = given.take(given.group[:, model] >= 0)
    group = answered.group[:, model]
    if predicts:
        pairs = set(zip(answered.answer[:, model].tolist(), group.tolist(), strict=True))
        return "group" if all(given.answers[x] == given.groups[y] for x, y in pairs) else "prediction"
    return "group" if ((answered.group >= 0) & (answered.group != group[:, None])).any() else None


def _usual(planning: Joined, model: Model) -> Price:
    rows = planning.rows[model.name]
    paid = model.price.each(planning.traces[model.name].frame)[rows[rows >= 0]]
    known = paid[~np.isnan(paid)]
    return (
        replace(model.price, usual=float(known.mean()) if known.size else 0.0)
        if model.price.rates
        else model.price
    )


def _seen_once(given: Outputs) -> float:
    """The share of a model's answers that it gives only once, for the model that repeats itself most."""
    counts = (np.bincount(group[group >= 0]) for group in given.group.T)
    return min(((each == 1).sum() / each.sum() for each in counts if each.size), default=0.0)
