"""A gate's decisions on a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._keys import Key
from harness._types import Bools, Floats, Ints
from harness.gate._rule import REASONS, SERVED, Rule
from harness.tables._confidence import ONE
from harness.trace._columns import column
from harness.trace._trace import Trace
from harness.trace._values import numbers, texts


@dataclass(frozen=True, eq=False)
class Decided:
    """Rows as a gate read them, and what it made of each.

    Attributes:
        names, group: Each row's group is `names[group]`, and -1 means that it has none.
        unit: An index into the rule's units, or -1.
        reason: An index into REASONS. Every served row has SERVED, whether its group is listed or not.
    """

    rule: Rule
    trace: Trace
    names: list[str]
    group: Ints
    signals: dict[str, Floats]
    unit: Ints
    reason: Ints
    score: Floats

    @classmethod
    def of(cls, rule: Rule, trace: Trace) -> "Decided":
        """Decide rows that have been read."""
        group, names = texts(column(trace.frame, "group"))
        signals = {name: numbers(column(trace.frame, name)) for name in rule.score.signals}
        decided = cls(rule, trace, names, group, signals, *rule.batch(names, group, signals))
        decided._refuse_percentages()
        return decided

    @property
    def frame(self) -> pd.DataFrame:
        return self.trace.frame

    @property
    def served(self) -> Bools:
        return self.reason == SERVED

    def explained(self) -> pd.DataFrame:
        """`serve`, `unit`, `reason` and `score` for each row."""
        served = self.served
        named, units = pd.factorize(pd.Index([unit.name for unit in self.rule.units]))
        served_as = np.array([*map(self.rule.served_as, self.names), SERVED])[self.group]
        columns = {
            "serve": served,
            "unit": pd.Categorical.from_codes(np.append(named, -1)[self.unit], units),
            "reason": pd.Categorical.from_codes(np.where(served, served_as, self.reason), REASONS),
            "score": self.score,
        }
        return pd.DataFrame(columns, index=self.frame.index)

    def _refuse_percentages(self) -> None:
        """Among percentages, the few that would pass for high fractions are the least confident of all."""
        if not any(term.signal == "confidence" and term.probability for term in self.rule.score.terms):
            return
        values = self.signals["confidence"]
        if 2 * np.count_nonzero(values > ONE) > values.size and self.served.any():
            at = int(self.served.argmax())
            raise InputError(
                f"Most of these confidences are above 1, so the {values[at]:g} in row {self.frame.index[at]} may be "
                "a percentage too, and the gate would serve it as a fraction. Divide percentages by 100, or read "
                f"them with {Key('domain.confidence_scale', 'percent')}.",
                kind="percentages_for_fractions",
            )
