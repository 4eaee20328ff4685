"""How much of what a gate serves a monitor must audit."""

import math
from dataclasses import dataclass

import numpy as np

from harness._types import Floats
from harness.monitor._bound import audit_rate
from harness.monitor._ledger import unit_level


@dataclass(frozen=True)
class Audit:
    """Attributes:
    traffic: The outputs that the statement covers.
    margin: How far each unit's bound may fall below its precision; None if that is as far as its target.
    rate: The least that does for every unit, to two digits. None if nothing is served, or a unit has no margin.
    audits: How many audits that makes.
    """

    traffic: int
    margin: float | None
    rate: float | None = None
    audits: int = 0


def audit_needs(traffic: int, served: Floats, errors: Floats, margin: Floats | float, delta: float) -> Audit:
    """`served` is the share of all traffic that each unit serves, and `errors` the error among that."""
    asked, level = margin if isinstance(margin, float) else None, unit_level(delta, served.size)
    units = np.column_stack([traffic * served, errors, np.broadcast_to(margin, served.shape)])
    rates = [
        audit_rate(rows, error, room, level)
        for rows, error, room in np.unique(units[served > 0], axis=0).tolist()
    ]
    if not rates or None in rates:
        return Audit(traffic, asked)
    highest = max(filter(None, rates))
    digits = 1 - math.floor(math.log10(highest))
    rate = round(math.ceil(highest * 10**digits) / 10**digits, digits)
    return Audit(traffic, asked, rate, round(rate * traffic * served.sum()))
