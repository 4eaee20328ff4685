"""From planning rows to the policy of least expected cost. Nothing here can see a certification row.

Costs are in reviews: a review costs 1. A policy is judged by the chances that the votes give, each fitted without
the item, and not by counting the planning rows' few errors, which would reward luck.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness._types import Floats
from harness.cascades._batch import by_code
from harness.cascades._outputs import Outputs
from harness.cascades._policy import Policy, Stage
from harness.cascades._vote import Votes

# Beyond any log-odds, and still a number that JSON holds.
_FAR = 1e300
# What even a free call is charged, so that a model is asked only where it helps.
_TROUBLE = 0.0005
# An item's excess is its error over the allowed one, in multiples of that. The search tries each doubling of the
# excess that is as bad as a review, from this one up, and then these finer steps around the best.
_LEAST_EXCESS, _FINER = 0.25, 2 ** np.linspace(-1, 1, 13)
_STEPS = 48


@dataclass(frozen=True)
class Goal:
    """What the certificate will ask.

    Attributes:
        alpha: The error allowed; `alphas` has that of each group with a target of its own.
        rows, level: The certification rows and the level that one unit will have.
        review_cost: In the money of the prices. Infinity makes every call free.
    """

    alpha: float
    alphas: Mapping[str, float]
    rows: float
    level: float
    review_cost: float


@dataclass(frozen=True, eq=False)
class Tried:
    """An order of models, the log-odds between which each but the last asks the next, and the forecast cost.

    `excess` is the one that was taken to be as bad as a review.
    """

    order: tuple[int, ...]
    bands: Sequence[tuple[float, float]]
    cost: float
    excess: float


class Search:
    def __init__(self, planning: Outputs, goal: Goal) -> None:
        self.votes, self._planning, self._goal = Votes(planning), planning, goal
        self._price = planning.price / goal.review_cost + _TROUBLE
        self._stricter = {name: float(np.log(goal.alpha / alpha)) for name, alpha in goal.alphas.items()}
        self._shift = by_code(self._stricter, planning.groups)
        self._tried: dict[tuple[int, ...], Tried] = {}

    def alone(self) -> list[Tried]:
        """Each model by itself, the cheapest in all first."""
        return sorted((self.tried((at,)) for at in range(len(self._planning.models))), key=lambda x: x.cost)

    def best(self) -> Tried:
        """Start from the best model alone, and change one model at a time for as long as that lowers the cost."""
        best = self.alone()[0]
        while (near := min(map(self.tried, self._near(best.order)), key=lambda x: x.cost)).cost < best.cost:
            best = near
        return self._stopped(best.order, best.excess * _FINER)

    def policy(self, tried: Tried) -> Policy:
        stages = [
            Stage(
                self._planning.models[at],
                self.votes.rankings[at],
                self.votes.of(tried.order[:depth]).vote,
                *band,
            )
            for depth, (at, band) in enumerate(zip(tried.order, [*tried.bands, (0.0, 0.0)], strict=True), 1)
        ]
        return Policy(stages, self._stricter)

    def tried(self, order: tuple[int, ...]) -> Tried:
        if order not in self._tried:
            # Beyond this, even a sure error would be better than the dearest call.
            most = 1 / self._goal.alpha / min(self._price[:, order].mean(axis=0).max(), 1)
            self._tried[order] = self._stopped(
                order, 2 ** np.arange(np.log2(_LEAST_EXCESS), np.log2(most) + 1)
            )
        return self._tried[order]

    def _near(self, order: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """This order, and those with one model dropped, added or moved.

        Among models of one price the order matters little, so a model goes last or before one of another price.
        """
        price = self._price.mean(axis=0)
        for model in range(price.size):
            rest = tuple(other for other in order if other != model)
            yield rest or order
            for at in range(len(rest)):
                if price[model] != price[rest[at]]:
                    yield (*rest[:at], model, *rest[at:])
            if model not in order or len(set(price[list(order)])) > 1:
                yield (*rest, model)

    def _stopped(self, order: tuple[int, ...], excesses: Floats) -> Tried:
        """Where to stop, by backward induction, for each price of an error; then the best of those.

        A unit can afford errors up to alpha, so serving an item costs its error less alpha, times a price
        that the certificate will set. Stopping costs that or a review, whichever is less. At each stage,
        the items go on whose log-odds lie in the band where going on saves most.
        """
        error = self._standing(order)[1]
        value, error = self._worth(error, excesses), np.tile(error, (excesses.size, 1))
        paid, bands = np.zeros(value.shape), list[tuple[Floats, Floats]]()
        for depth in reversed(range(1, len(order))):
            (odds, now), price = self._standing(order[:depth]), self._price[:, order[depth]]
            stopping = self._worth(now, excesses)
            low, high = _best_band(odds, stopping - value - price)
            on = np.isinf(odds) | ((low[:, None] <= odds) & (odds < high[:, None]))
            value, paid = np.where(on, value + price, stopping), np.where(on, paid + price, 0)
            error = np.where(on, error, now)
            bands.insert(0, (low, high))
        cost = self._price[:, order[0]].mean() + paid.mean(axis=1) + 1 - self._coverage(error)
        at = int(cost.argmin())
        return Tried(
            order,
            [(float(low[at]), float(high[at])) for low, high in bands],
            float(cost[at]),
            float(excesses[at]),
        )

    def _standing(self, models: Sequence[int]) -> tuple[Floats, Floats]:
        """Each item's log-odds and its error, as if its group had the general target."""
        fitted = self.votes.of(models)
        shift = self._shift[self._planning.group[np.arange(fitted.model.size), fitted.model]]
        return fitted.odds - shift, np.where(fitted.model >= 0, (1 - fitted.chance) * np.exp(shift), 1e3)

    def _worth(self, error: Floats, excesses: Floats) -> Floats:
        return np.minimum((error / self._goal.alpha - 1) / excesses[:, None], 1)

    def _coverage(self, error: Floats) -> Floats:
        """The share that a unit is expected to serve, by the normal approximation, for each line of errors."""
        goal, size = self._goal, error.shape[1]
        served = np.ceil(np.linspace(0, 1, _STEPS + 1)[1:] * size).astype(int)
        mean = np.sort(error, axis=1).cumsum(axis=1)[:, served - 1] / served
        tested = np.maximum(goal.rows * served / size, 1e-9)
        allowed = goal.alpha + special.ndtri(goal.level) * np.sqrt(goal.alpha * (1 - goal.alpha) / tested)
        noise = np.sqrt(np.clip(mean * (1 - mean), 1e-9, None) * (1 / tested + 1 / served))
        passing = special.ndtr((allowed - 0.5 / tested - mean) / noise)
        return np.maximum.accumulate(passing[:, ::-1], axis=1).mean(axis=1)


def _best_band(odds: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """For each line of gains, the band of odds in which they add up to most. Its edges lie between items."""
    answered = np.flatnonzero(np.isfinite(odds))
    order = answered[np.argsort(odds[answered])]
    rising = odds[order]
    cuts = np.flatnonzero(np.diff(rising) > 0)
    edges = np.concatenate([[-_FAR], (rising[cuts] + rising[cuts + 1]) / 2, [_FAR]])
    totals = np.column_stack([np.zeros(len(gain)), gain[:, order].cumsum(axis=1)])[:, np.r_[0, cuts + 1, -1]]
    high = (totals - np.minimum.accumulate(totals, axis=1)).argmax(axis=1)
    low = np.where(np.arange(edges.size) <= high[:, None], totals, np.inf).argmin(axis=1)
    return edges[low], edges[high]
