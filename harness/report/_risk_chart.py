"""The certificate's chart of error against coverage, as the coordinates that its template draws in SVG.

Importing matplotlib would double the time of the main job.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.certificate._guarantee import percent
from harness.certificate._record import Record
from harness.stats._binomial import interval

_MOST_CURVES, _FEWEST_LABELS = 20, 10
_LEFT, _WIDTH, _BOTTOM, _HEIGHT = 70, 660, 280, 270


@dataclass(frozen=True, eq=False)
class Curve:
    """At each threshold: the share of the rows that it serves, their error, and a 95% interval for that error.

    `known` marks where the labels say enough to draw it: the interval ends above the estimate by no more than the
    estimate itself or the error allowed. So no errors among a dozen labels are not drawn as an error of 0%.
    """

    share: Floats
    error: Floats
    low: Floats
    high: Floats
    known: Bools

    @classmethod
    def of(cls, traffic: Ints, error: Floats, labels: Floats, alpha: float) -> "Curve":
        low, high = interval(error * labels, labels)
        known = (labels >= _FEWEST_LABELS) & (high - error <= np.maximum(error, alpha))
        return cls(traffic / max(traffic[-1], 1), error, low, high, known)


def curves(record: Record) -> tuple[Curve, list[Curve]]:
    """All the units under one threshold, and each unit alone."""
    traffic, labels, alphas = record.traffic, record.counts.served, record.plan.alphas(record.tau)
    rates = record.counts.errors / np.maximum(labels, 1)
    total = traffic.sum(axis=0)
    # A campaign labels some units more than others. Their mean by traffic is as sure as this many random labels.
    effective = total**2.0 / np.maximum((traffic**2.0 / np.maximum(labels, 1)).sum(axis=0), 1e-9)
    pooled = Curve.of(total, (rates * traffic).sum(axis=0) / np.maximum(total, 1), effective, alphas.max())
    return pooled, [Curve.of(*each) for each in zip(traffic, rates, labels, alphas, strict=True)]


def round_ticks(top: float) -> list[float]:
    """Three to six ticks from 0 to `top` or beyond, in steps of 1, 2 or 5 times a power of ten.

    >>> round_ticks(0.23)
    [0.0, 0.05, 0.1, 0.15, 0.2, 0.25]
    """
    power = 10.0 ** math.floor(math.log10(top / 5))
    step = next(size * power for size in (1, 2, 5, 10) if 5 * size * power >= top * (1 - 1e-9))
    return [round(index * step, 12) for index in range(math.ceil(top / step - 1e-9) + 1)]


def chart(record: Record) -> dict[str, Any]:
    (pooled, by_unit), alphas = curves(record), np.unique(record.plan.alphas(record.tau)).tolist()
    # A campaign labels each unit down to a threshold of its own, so the units together say little.
    apart = record.evidence.grows_by == "campaign" and len(by_unit) > 1
    banded = by_unit if apart else [pooled]
    highest = max(curve.high[curve.known].max(initial=0) for curve in banded)
    ticks = round_ticks(min(max(2 * alphas[-1], highest), 1.0))

    def point(share: float, error: float) -> tuple[float, float]:
        return round(_LEFT + _WIDTH * share, 1), round(_BOTTOM - _HEIGHT * error / ticks[-1], 1)

    def line(curve: Curve, errors: Floats, step: int = 1) -> str:
        pairs = zip(curve.share[curve.known].tolist(), errors[curve.known].tolist(), strict=True)
        return " ".join("{},{}".format(*point(*pair)) for pair in [*dict.fromkeys(pairs)][::step])

    def band(curve: Curve) -> str:
        return f"{line(curve, curve.high)} {line(curve, curve.low, -1)}"

    units, bands = [], [] if apart else [band(pooled)]
    for index in np.argsort(-record.traffic[:, -1], kind="stable")[:_MOST_CURVES]:
        own, end = by_unit[index], record.ends[index]
        stop = (
            [point(own.share[end], each[end]) for each in (own.error, own.low, own.high)]
            if end >= 0
            else None
        )
        units.append({"name": record.plan.units[index].name, "points": line(own, own.error), "stop": stop})
        bands += [band(own)] * apart
    return {
        "units": units,
        "which": "the units" if len(by_unit) <= _MOST_CURVES else f"the {_MOST_CURVES} largest units",
        "pooled": "" if apart else line(pooled, pooled.error),
        "bands": bands,
        "limits": [(point(0, alpha)[1], percent(1 - alpha)) for alpha in alphas[-4:]],
        "x_ticks": [(point(share, 0)[0], percent(share)) for share in round_ticks(1.0)],
        "y_ticks": [(point(0, error)[1], percent(error)) for error in ticks],
    }
