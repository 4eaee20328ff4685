"""What a planner learns from the planning rows, whatever the target: the score, the grid and a forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._errors import InputError
from harness._keys import Key
from harness._types import Floats
from harness.plan._forecast import Forecast
from harness.plan._grid import quantile_grid, uniform_grid
from harness.plan._roster import Roster
from harness.plan._spec import Planner
from harness.plan._table import GroupTable, tabulate
from harness.score._model import LARGEST, ScoreModel, Term, constant_score, raw_confidence
from harness.score._paper import paper_score
from harness.score._shrunk import ErrorModel, fit_error_model
from harness.trace._rows import Rows

# With fewer planning labels than this, a confidence is a better score than a fitted one.
FEWEST_TO_FIT = 20


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Each piece is computed on first use. `usable` is the share of rows with a listed group and usable signals."""

    rows: Rows
    roster: Roster
    planner: Planner
    usable: float

    @property
    def has_signal(self) -> bool:
        return bool(self.rows.signals and len(self.rows))

    @cached_property
    def error_model(self) -> ErrorModel:
        return fit_error_model(self.rows.signals, self.rows.success, self.rows.group, self.rows.names)

    @cached_property
    def score(self) -> ScoreModel:
        return (
            SCORES[self.planner.part("score")](self) if self.has_signal else constant_score(self.rows.signals)
        )

    @cached_property
    def scores(self) -> Floats:
        return self.score.batch(self.rows.signals, self.rows.group, self.rows.names)

    @cached_property
    def grid(self) -> Floats:
        return GRIDS[self.planner.part("grid")](self) if self.has_signal else np.zeros(1)

    @cached_property
    def table(self) -> GroupTable:
        return tabulate(self.rows, self.scores, self.grid)

    @cached_property
    def forecast(self) -> Forecast:
        return Forecast(self.rows, self.scores, self.grid, self.error_model, self.roster)


def learn(planning: Rows, roster: Roster, planner: Planner) -> Knowledge:
    rows = usable(planning.among(roster.names))
    return Knowledge(rows, roster, planner, len(rows) / max(len(planning), 1))


def usable(rows: Rows) -> Rows:
    """The rows that have every signal."""
    return rows.take(np.flatnonzero(np.isfinite([np.zeros(len(rows)), *rows.signals.values()]).all(axis=0)))


def mostly_tied(scores: Floats) -> bool:
    """With few distinct scores, the grid has a threshold for each, and a walk by rank only adds tests."""
    return 2 * np.unique(scores).size <= scores.size


def plain_confidence(rows: Rows) -> ScoreModel | None:
    """The score that ranks rows as `confidence` does, on whatever scale that is; None if there is none."""
    if score := raw_confidence(rows.signals):
        return score
    values = rows.signals.get("confidence")
    if values is None or not values.size or not (spread := float(values.clip(-LARGEST, LARGEST).std())) > 0:
        return None
    terms = tuple(
        Term(name, "identity", -LARGEST, LARGEST, (name == "confidence") / spread, False)
        for name in rows.signals
    )
    return ScoreModel("logistic", terms, -float(np.median(values)) / spread)


def _shrunk(known: Knowledge) -> ScoreModel:
    return (len(known.rows) < FEWEST_TO_FIT and plain_confidence(known.rows)) or known.error_model.score


def _confidence(known: Knowledge) -> ScoreModel:
    if score := raw_confidence(known.rows.signals):
        return score
    raise InputError(f"{Key('planner.score', 'confidence')} needs a signal named 'confidence', from 0 to 1.")


SCORES: dict[str, Callable[[Knowledge], ScoreModel]] = {
    "shrunk": _shrunk,
    "paper": lambda known: paper_score(
        known.rows.signals, known.rows.success, known.rows.group, known.rows.names
    ),
    "confidence": _confidence,
}
GRIDS: dict[str, Callable[[Knowledge], Floats]] = {
    "quantile": lambda known: quantile_grid(known.scores, known.score.rounding),
    "uniform": lambda _: uniform_grid(),
}
