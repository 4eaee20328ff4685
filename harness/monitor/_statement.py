"""The statement: what was served, and a lower bound on the share of it that was right."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from harness._files import json_digest
from harness._pandas import TEXT
from harness._result import Result
from harness._version import __version__
from harness.monitor._ledger import Line
from harness.monitor._periods import period_name
from harness.monitor._production import Production
from harness.monitor._promise import Promise

FORMAT = 3
NO_UNIT = "(in no unit)"
_COLUMNS = {
    "period": TEXT,
    "unit": TEXT,
    **dict.fromkeys(("served", "audited", "errors"), "int64"),
    **dict.fromkeys(("precision", "precision_bound", "target"), "float64"),
    "shown": "bool",
    "given_up": "int64",
}


@dataclass(frozen=True, eq=False)
class Statement(Result):
    """`document` is its file, as docs/formats.md describes it."""

    _view = "statement"
    document: Mapping[str, Any]

    @classmethod
    def of(cls, production: Production, promise: Promise) -> "Statement":
        ledger, delta = production.ledger, promise.certificate.delta
        document = {
            "format": FORMAT,
            "kind": "statement",
            "version": __version__,
            "certificate": promise.standing.certificate,
            "model": promise.standing.model,
            "steered": promise.steered,
            "delta": delta,
            "period": production.period,
            "feeds": production.through,
            "later_feeds": production.feeds - production.through,
            "later_served": ledger.pending,
            "open_audits": int(production.audits.open.sum()),
            "undated": ledger.undated,
            "inferred": production.inferred,
            "corrections": production.corrections,
            "labellers": list(production.labellers),
            "lines": [
                _line(line, promise, production.period) for line in ledger.lines(len(promise.names), delta)
            ],
        }
        return cls(document | {"digest": json_digest(document)})

    def table(self, by_period: bool = False) -> pd.DataFrame:
        lines = [line for line in self.document["lines"] if (line["period"] is not None) == by_period]
        frame = pd.DataFrame(lines, columns=list(_COLUMNS)).astype(_COLUMNS).fillna({"unit": NO_UNIT})
        return frame if by_period else frame.drop(columns="period")


def _line(line: Line, promise: Promise, length: str) -> dict[str, Any]:
    served, most = line.total("served"), line.most_errors
    bound = (served - most) / served if served else None
    target = promise.targets[line.unit] if line.unit >= 0 else None
    counts = ("rate", "served", "audited", "errors")
    return {
        "period": None if line.period is None else period_name(line.period, length),
        "unit": promise.names[line.unit] if line.unit >= 0 else None,
        **{name: line.total(name) for name in ("served", "audited", "errors", "given_up")},
        "precision": line.precision,
        "most_errors": most,
        "precision_bound": bound,
        "target": target,
        "shown": bound is not None and target is not None and bound >= target,
        "level": line.level,
        "first_rate": line.stake.first_rate,
        "aimed_bet": line.stake.aimed,
        "by_rate": [dict(zip(counts, cell, strict=True)) for cell in line.cells[list(counts)].tolist()],
    }
