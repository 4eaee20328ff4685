"""What a confidence means. Each is read by itself, so that no decision depends on the rows beside it.

A reader divides percentages by 100, so a gate made from them holds fractions. Its callers may pass either, and the
two can be told apart everywhere but at 1 and, if the labelled rows went that low, below it.
"""

import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from harness._types import Floats
from harness.score._model import ScoreModel
from harness.tables._confidence import ONE


class Scale(enum.StrEnum):
    """How a gate takes a bare confidence."""

    # As it comes.
    AS_IS = "as_is"
    # As a percentage above 1 and a fraction below it. A 1 could be either, and is unusable.
    EITHER = "percent_or_fraction"
    # Always as a percentage, since some labelled ones were below 1%.
    PERCENT = "percent"

    @classmethod
    def of(cls, score: ScoreModel, source: Mapping[str, Any]) -> "Scale":
        """From a certificate's `source`, which holds `scale_facts`."""
        if (
            "confidence" not in score.signals
            or source.get("provenance", {}).get("confidence_scale") != "percent"
        ):
            return cls.AS_IS
        return cls.PERCENT if source.get("below_one_percent") is True else cls.EITHER

    def one(self, value: float) -> float:
        if self is Scale.AS_IS:
            return value
        if value > ONE or self is Scale.PERCENT:
            return _fraction(value)
        return value if value < 1 else math.nan

    def column(self, values: Floats) -> Floats:
        """`one` of each value."""
        if self is Scale.AS_IS:
            return values
        with np.errstate(over="ignore"):
            percentage = (values > ONE) | (self is Scale.PERCENT)
            return np.where(percentage, _fraction(values), np.where(values < 1, values, np.nan))


def scale_facts(provenance: Mapping[str, Any], signals: Mapping[str, Floats]) -> dict[str, Any]:
    """What a certificate's `source` keeps of how its rows were read."""
    confidence = signals.get("confidence")
    if confidence is None or provenance.get("confidence_scale") != "percent":
        return {"provenance": provenance}
    return {
        "provenance": provenance,
        "below_one_percent": bool(((confidence > 0) & (confidence < 0.01)).any()),
    }


def _fraction(percentage: Any) -> Any:
    """Rounded to 15 places, so that 57.7 becomes the 0.577 that a reader makes of it.

    Adding 2**52 and taking it away again rounds to a whole number, and does so alike in every language.
    """
    return (percentage / 100 * 1e15 + 2.0**52 - 2.0**52) / 1e15
