"""From what a caller passes to what the rule sees: a group and numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Floats
from harness.gate._scale import Scale
from harness.score._model import ScoreModel
from harness.tables._confidence import ONE
from harness.tables._reading import Reading
from harness.tables._sources import as_traffic
from harness.trace._columns import RESERVED_COLUMNS, column
from harness.trace._nested import holder, reached, with_nested
from harness.trace._trace import Trace
from harness.trace._values import header_key, number, numbers, text

SCALE_UNCLEAR = "scale_unclear"


@dataclass(frozen=True)
class Intake:
    """How later rows are given the columns and the scale that the labelled rows had."""

    reading: Reading
    scale: Scale

    @classmethod
    def of(cls, score: ScoreModel, source: Mapping[str, Any]) -> "Intake":
        """From a certificate's `source`."""
        scale, reading = Scale.of(score, source), Reading.of(source.get("provenance", {}))
        if scale is Scale.AS_IS and _own_scale(score):
            reading = replace(reading, scale="as_is")
        if scale is not Scale.AS_IS and reading.columns.get("confidence", "confidence") != "confidence":
            # The labelled rows' own header says what scale it is on, so it wins over a column called confidence.
            reading = replace(reading, displaced=reading.displaced or ("confidence",))
        return cls(reading, scale)

    def request(self, request: Any, score: ScoreModel) -> tuple[str | None, list[float]]:
        """The group, and a value for each of the score's terms."""
        request = self.reading.request(request)
        if not isinstance(request, dict) and not hasattr(request, "get"):
            raise InputError(
                f"A request is a dict of 'group' and the signals; got {shown(request)}.", kind="not_a_request"
            )
        values = []
        for term in score.terms:
            cell = request.get(term.signal)
            values.append(cell if type(cell) is float else number(_cell(request, term.signal)))
        if self.scale != "as_is":
            at = score.signals.index("confidence")
            values[at] = self.scale.one(values[at])
        return text(request.get("group")), values

    def rows(self, traffic: Any, score: ScoreModel) -> Trace:
        trace = as_traffic(traffic, self.reading)
        trace = replace(trace, frame=with_nested(trace.frame, score.signals, later=True))
        said = trace.frame.attrs.get("confidence_scale") or trace.provenance.get("confidence_scale")
        if self.scale is Scale.AS_IS and said == "percent" and _own_scale(score):
            raise InputError(
                "These confidences were divided by 100, and the certificate's were not. "
                f"Read them with {Key('domain.confidence_scale', 'as_is')}.",
                kind="divided_confidences",
            )
        if self.scale is Scale.AS_IS or said == "percent":
            return trace
        cells = column(trace.frame, "confidence")
        given = numbers(cells)
        values = self.scale.column(given)
        if said == "as_is":
            values = np.where(given > ONE, values, given)
        frame = trace.frame.assign(**{str(cells.name): values})
        frame.attrs["confidence_scale"] = "percent"
        doubts = () if said == "as_is" else self._doubts(given)
        return replace(trace, frame=frame, notes=(*trace.notes, *doubts))

    def _doubts(self, given: Floats) -> tuple[Note, ...]:
        """A warning if these may be fractions, and some were not taken so. It changes no decision."""
        either = self.scale is Scale.EITHER
        misread = np.count_nonzero(given >= 1 if either else given > 0)
        if not misread or (given > ONE).any():
            return ()
        done = "abstains on each 1, which could be 1% or 100%" if either else "takes them for percentages"
        return (
            Note(
                SCALE_UNCLEAR,
                f"The certificate was made from percentages, and none of these confidences is above 1. The gate {done}"
                f" ({misread:,} of {given.size:,} rows). The guarantee needs them read rightly. Say which they are: ",
                Key("domain.confidence_scale", "as_is"),
                " for fractions, or ",
                Key("domain.confidence_scale", "percent"),
                ".",
                severity=Severity.FOREMOST,
            ),
        )


def _own_scale(score: ScoreModel) -> bool:
    """Whether the score reads a confidence that is no probability."""
    return any(term.signal == "confidence" and term.weight and not term.probability for term in score.terms)


def _cell(request: Any, signal: str) -> Any:
    """A signal's key may differ in case and spaces, or be a dotted path, as a table's header may."""
    if signal in request:
        return request[signal]
    if top := holder(request.keys(), signal):
        return reached(top, signal, request)
    alike = [key for key in request.keys() if header_key(str(key)) == header_key(signal)]  # noqa: SIM118
    return request[alike[0]] if len(alike) == 1 and alike[0] not in RESERVED_COLUMNS else None
