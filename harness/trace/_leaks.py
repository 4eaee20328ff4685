"""Spotting a signal that is the label under another name."""

import numpy as np

from harness._errors import shown
from harness.trace._rows import Rows

_GLANCE = 2048


def leak_warnings(rows: Rows) -> list[str]:
    """A warning for each signal that separates successes from failures, unless chance explains it."""
    failures = int(np.count_nonzero(~rows.success))
    if min(failures, len(rows) - failures) < 3 or len(rows) < 20:
        return []
    glance = rows.take(slice(_GLANCE))
    return [
        f"The signal {shown(name)} predicts success perfectly. It is probably the label under another name, "
        "and the certificate is void unless it is really known when serving."
        for name in rows.signals
        if _separates(glance, name) and _separates(rows, name)
    ]


def _separates(rows: Rows, name: str) -> bool:
    usable = ~np.isnan(rows.signals[name])
    right, wrong = (rows.signals[name][usable & side] for side in (rows.success, ~rows.success))
    return not (right.size and wrong.size) or right.min() > wrong.max() or right.max() < wrong.min()
