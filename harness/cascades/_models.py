"""How one model's outputs are read and priced, the same way in a table and one at a time."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._types import Floats
from harness.cascades._policy import Output
from harness.gate._intake import Intake
from harness.score._model import ScoreModel, Term
from harness.tables._reading import NO_PREDICTION, ONE_GROUP
from harness.trace._columns import column, unfinished_column
from harness.trace._trace import Trace
from harness.trace._values import number, numbers, text


@dataclass(frozen=True)
class Price:
    """What a call costs: the sum of some columns, each times its rate. Where they are empty it is `usual`.

    With columns, `usual` is their mean over the planning rows, and NaN until those are known.
    """

    usual: float = 0.0
    rates: Mapping[str, float] = field(default_factory=dict)

    def each(self, frame: pd.DataFrame) -> Floats:
        known = self.rates and all(name in frame for name in self.rates)
        total = _total(frame, self.rates) if known else np.full(len(frame), np.nan)
        return np.where(np.isfinite(total), total, self.usual)


@dataclass(frozen=True)
class Model:
    """One model of a cascade.

    Attributes:
        source: Its trace's provenance and scale, as a certificate's `source` has them.
        signals: Each signal that is read, and whether it is a probability.
        answer: The column in which models can agree, "prediction" or "group". None for free text.
        grouped: False if its outputs are all put in one group.
    """

    name: str
    source: Mapping[str, Any]
    signals: Mapping[str, bool]
    answer: str | None
    grouped: bool
    price: Price

    @property
    def unfinished(self) -> str:
        """The column that marks an output that never came."""
        return unfinished_column(self.source["provenance"])

    @cached_property
    def intake(self) -> Intake:
        return Intake.of(self.score, self.source)

    @cached_property
    def score(self) -> ScoreModel:
        """A stand-in that tells a gate's intake which signals to read."""
        terms = (Term(name, "identity", 0.0, 1.0, 1.0, chance) for name, chance in self.signals.items())
        return ScoreModel("identity", tuple(terms))

    def rows(self, traffic: Any) -> Trace:
        return self.intake.rows(traffic, self.score)

    def one(self, request: Any) -> tuple[Output | None, Any]:
        """A request as an output, or None for a failed call; and its prediction, as it was given."""
        if request is None:
            return None, None
        group, values = self.intake.request(request, self.score)
        cells = self.intake.reading.request(request)
        prediction = cells.get("prediction", cells.get("group") if self.answer == "group" else None)
        answer = group if self.answer == "group" else text(prediction) if self.answer else None
        if (
            group in (None, NO_PREDICTION)
            or (self.answer and not answer)
            or number(cells.get(self.unfinished)) == 1
        ):
            return None, None
        signals = dict(zip(self.signals, values, strict=True))
        return Output(answer, str(group) if self.grouped else ONE_GROUP, signals), prediction


def prices_of(prices: Any, frames: Mapping[str, pd.DataFrame]) -> dict[str, Price]:
    """Each model's price, from a number, a column's name or {column: rate} for each, or one column for all."""
    if prices is None:
        return dict.fromkeys(frames, Price())
    if not isinstance(prices, str | Mapping):
        raise InputError(
            f"{Key('task.prices')} maps each model to the price of a call, or names the column that holds it; "
            f"got {shown(prices)}.",
            kind="bad_price",
        )
    given = (
        dict.fromkeys(frames, prices) if isinstance(prices, str) else {text(k): v for k, v in prices.items()}
    )
    refuse_unknown(given, frames)
    for name in frames:
        if name not in given:
            raise InputError(
                f"{Key('task.prices')} has no price for {shown(name)}. Give each model one, and 0 if it is free.",
                kind="no_price",
            )
    return {name: _price(name, given[name], frame) for name, frame in frames.items()}


def amount(what: object, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{what} must be a number, 0 or more; got {shown(value)}.", kind="bad_price")
    return float(value)


def refuse_unknown(names: Collection[Any], models: Collection[str]) -> None:
    for name in names:
        if name not in models:
            raise InputError(str(unknown("model", name, models)), kind="unknown_model")


def _price(model: str, given: Any, frame: pd.DataFrame) -> Price:
    what = f"The price of {shown(model)}"
    if not isinstance(given, str | Mapping):
        return Price(amount(what, given))
    named = {given: 1.0} if isinstance(given, str) else given
    try:
        rates = {str(column(frame, str(name)).name): amount(what, rate) for name, rate in named.items()}
    except InputError as error:
        raise InputError(f"{what}: {error}", kind="bad_price") from None
    total = _total(frame, rates)
    if not rates or not np.isfinite(total).any() or (total < 0).any():
        raise InputError(
            f"{what} comes from {', '.join(map(shown, rates)) or 'no column'}, which must hold numbers of 0 or more.",
            kind="bad_price",
        )
    return Price(math.nan, rates)


def _total(frame: pd.DataFrame, rates: Mapping[str, float]) -> Floats:
    return sum((rate * numbers(frame[name]) for name, rate in rates.items()), np.zeros(len(frame)))
