"""Drawing served rows for audit, and keeping them until they are answered."""

import hashlib
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._types import Bools, Floats, Ints
from harness.sheets._log import Log
from harness.sheets._values import DISPUTED, NO_LABEL
from harness.trace._identity import Marks, scrambled

# Answered audits are remembered, so that an answer can be corrected or given again.
MOST_ANSWERED = 5000
# `lane`, `bin` and `chance` are steering's. `answered` is the latest feed when the answer came, and `tested` says
# that the alarms have had it.
DRAWN = np.dtype(
    [
        *((name, "<u8") for name in ("mark", "id", "cluster")),
        ("position", "<i8"),
        *((name, "<i4") for name in ("feed", "answered", "period", "unit", "group", "lane", "bin")),
        *((name, "<f8") for name in ("rate", "chance")),
        ("value", "i1"),
        ("clustered", "?"),
        ("tested", "?"),
    ]
)


@dataclass(frozen=True, eq=False)
class Audits:
    """The open audits and the latest answered ones, in the order in which they were served.

    Attributes:
        rows: What the labeller sees of each, under its index label in its feed.
        log: Their answers.
    """

    drawn: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=DRAWN))
    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"id": []}, dtype=object))
    log: Log = field(default_factory=Log)

    @property
    def numbers(self) -> Ints:
        """What sheets and the log know each by."""
        return (self.drawn["mark"] >> np.uint64(5)).astype(np.int64)

    @property
    def open(self) -> Bools:
        return self.drawn["value"] == NO_LABEL

    @property
    def asked(self) -> Bools:
        """One on which labellers disagree counts as an error, and goes out again."""
        return self.open | (self.drawn["value"] == DISPUTED)

    def log_about(self, batches: list[Ints]) -> Log:
        """All that the log says of these numbers. Most answers are first ones, and then it need not be read."""
        answered = self.numbers[~self.open]
        return self.log if any(np.isin(numbers, answered).any() for numbers in batches) else Log()

    def plus(self, drawn: np.ndarray, rows: pd.DataFrame) -> "Audits":
        if not drawn.size:
            return self
        rows = rows.set_axis(rows.columns.map(str), axis=1).set_axis(rows.index.map(str))
        rows = rows.loc[:, ~rows.columns.duplicated() & (rows.columns != "success")]
        if self.drawn.size and rows["id"].dtype != self.rows["id"].dtype:
            # Or long integers would be rounded to floats.
            rows = rows.astype({"id": object})
        every = pd.concat([self.rows, rows]) if self.drawn.size else rows
        return Audits(np.append(self.drawn, drawn), every, self.log)

    def overdue(self, feeds: int, patience: int) -> Bools:
        return self.open & (self.drawn["feed"] <= feeds - patience)

    def stalled(self, feeds: int, patience: int, units: int) -> Bools:
        """The units with more audits overdue than were answered in the latest `patience` feeds."""
        lately = ~self.open & (self.drawn["answered"] > feeds - patience)
        overdue, answered = (self.by_unit(which, units) for which in (self.overdue(feeds, patience), lately))
        return overdue > answered

    def by_unit(self, which: Bools, units: int) -> Ints:
        return np.bincount(self.drawn["unit"][which] + 1, minlength=units + 1)[1:]

    def next_to_test(self, feeds: int, patience: int) -> Bools:
        """Answers reach the alarms in the order drawn, or errors that came back sooner would look like a drift.

        An audit that is overdue holds up no others.
        """
        held = np.logical_or.accumulate(self.open & ~self.overdue(feeds, patience))
        return ~held & ~self.asked & ~self.drawn["tested"]

    def bounded(self) -> "Audits":
        done = np.flatnonzero(self.drawn["tested"] & ~self.asked)
        if done.size <= MOST_ANSWERED * 1.1:
            return self
        gone = done[np.argsort(self.drawn["answered"][done], kind="stable")[:-MOST_ANSWERED]]
        kept = np.delete(np.arange(self.drawn.size), gone)
        log = self.log.without(self.numbers[gone].tolist())
        return replace(self, drawn=self.drawn[kept], rows=self.rows.iloc[kept], log=log)


def audit_size(value: object) -> float:
    """The value of `audit=`, checked: a rate up to 1, or a whole number of rows above that."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else 0.0
    if not (1e-6 <= number <= 1 or (number > 1 and number.is_integer())):
        raise InputError(
            f"{Key('task.audit')} is the share of served rows to check, such as 0.05, or about how many to check in "
            f"each feed, such as 200; got {shown(value)}.",
            kind="audit_size",
        )
    return number


def rates(audit: float, served: Ints) -> Floats:
    """The audit rate of each unit in a feed in which it served so many rows.

    A number of audits is shared in proportion to the square root of those, so a small unit has a higher rate. Rates
    are rounded to four in each doubling, since the ledger keeps counts for each one that was used.

    >>> rates(100, np.array([10_000, 400, 1])).round(3).tolist()
    [0.008, 0.044, 0.841]
    """
    if audit <= 1:
        return np.full(served.size, audit)
    roots = np.sqrt(np.maximum(served, 1))
    # The smallest units are audited whole, and what they cannot use goes to the rest.
    rising = np.sort(served[served > 0])
    whole, others = rising.cumsum() - rising, np.sqrt(rising)[::-1].cumsum()[::-1]
    scale = ((audit - whole) / others).max(initial=0)
    return np.minimum(2 ** (np.round(4 * np.log2(max(scale, 1e-9) / roots)) / 4), 1.0)


def coins(marks: Marks, seed: int, certificate: str) -> Floats:
    """A number from 0 to 1 for each row, which is drawn if that is below its rate.

    It follows from the row's id, group and signals, and from a key that the traffic does not know. So feeding the
    row again, in another order or another feed, or to a state that was restored or begun again, draws no other.
    """
    key = np.frombuffer(hashlib.sha256(f"audit {seed} {certificate}".encode()).digest(), dtype="<u8")
    tossed = marks >> np.uint64(2)
    for part in key[:3]:
        tossed = scrambled(tossed ^ part)
    return (tossed >> np.uint64(11)) / 2.0**53
