"""An audited monitor's own state, and what a feed and a batch of labels do to it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from harness._types import Bools, Floats, Ints
from harness.monitor._audits import DRAWN, Audits, coins, rates
from harness.monitor._ids import places
from harness.monitor._ledger import Ledger, cells
from harness.monitor._promise import Promise
from harness.monitor._repeats import RECENT, no_marks
from harness.monitor._steering import Steering
from harness.sheets._log import Entry, Log
from harness.sheets._values import NO_LABEL, RIGHT, WRONG
from harness.trace._identity import Marks, scrambled

PATIENCE = 30
UNSERVED = np.dtype([("id", "<u8"), ("feed", "<i4"), ("lane", "<i4"), ("bin", "<i4")])
MOST_UNSERVED = 50_000
_MOST_LABELLERS = 20


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The new rows of a feed.

    Attributes:
        facts: What would be kept of each if it were drawn, under the names in `DRAWN`.
        frame, at: The feed, and their positions in it.
        logged: Whether the feed itself said which were served.
    """

    facts: dict[str, np.ndarray]
    served: Bools
    frame: pd.DataFrame
    at: Ints
    logged: bool


@dataclass(frozen=True, eq=False)
class Production:
    """What a monitor that draws audits keeps beside its alarms.

    Attributes:
        audit: The audit rate or, above 1, about how many audits a feed gets.
        patience: After how many feeds an audit is overdue.
        period, time: The length of the statement's periods, and the column with the time, if one was named.
        feeds: How many have had new rows.
        ids: Those of the latest rows.
        inferred: Served outputs that no log named, and that the gate was taken to have served.
        corrections: How many answers have replaced a verdict.
        unserved: Rows on which a reviewer's verdict would help the steering.
        given: The thresholds of the gate last given out since the latest feed, if any was.
        given_twice: Whether another was given out before it.
        last_used: The thresholds of the latest feed.
    """

    audit: float
    seed: int
    patience: int
    period: str
    time: str | None
    feeds: int = 0
    ids: Marks = field(default_factory=no_marks)
    inferred: int = 0
    corrections: int = 0
    labellers: tuple[str, ...] = ()
    audits: Audits = field(default_factory=Audits)
    ledger: Ledger = field(default_factory=Ledger)
    steering: Steering | None = None
    unserved: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=UNSERVED))
    given: Floats | None = None
    given_twice: bool = False
    last_used: Floats | None = None

    @property
    def open_feeds(self) -> Ints:
        return np.unique(self.audits.drawn["feed"][self.audits.open])

    @property
    def through(self) -> int:
        """The last feed that the statement covers."""
        return int(self.open_feeds.min(initial=self.feeds + 1)) - 1

    def stalled(self, units: int) -> Bools:
        return self.audits.stalled(self.feeds, self.patience, units)

    @property
    def thresholds(self) -> Floats:
        """Of each lane, for the next feed."""
        assert self.steering is not None
        closed = self.stalled(self.steering.alphas.size)[self.steering.lanes.unit]
        return np.where(closed, np.inf, self.steering.thresholds())

    @property
    def in_use(self) -> Floats:
        """The thresholds that served a feed which does not say. Labels may have moved them since they went out."""
        return self.thresholds if self.given is None else self.given

    def giving(self) -> "Production":
        """Once the gate for the next feed has gone out."""
        now = self.thresholds
        again = self.given is not None and not np.array_equal(self.given, now)
        return replace(self, given=now, given_twice=self.given_twice or again)

    def fed(self, new: Arrivals, promise: Promise) -> "Production":
        """Count the served rows and set their rates, and only then toss their coins."""
        feed, served, facts, units = self.feeds + 1, new.served, dict(new.facts), len(promise.names)
        unit = facts["unit"]
        rate = rates(self.audit, np.bincount(unit[served] % (units + 1), minlength=units + 1))
        ledger = self.ledger.serving(
            feed, facts["period"][served], unit[served], rate, promise.alphas, promise.certificate.delta
        )
        after = replace(self, feeds=feed, ids=np.append(self.ids, facts["id"])[-RECENT:])
        if self.steering is not None:
            steering, facts["chance"] = self.steering.fed(facts["lane"], facts["bin"], served, rate)
            unserved = _thinned(self.unserved, facts, ~served & (facts["lane"] >= 0), feed)
            after = replace(
                after,
                steering=steering,
                unserved=unserved,
                given=None,
                given_twice=False,
                last_used=self.in_use,
            )
        chosen = served & (coins(facts["mark"], self.seed, promise.standing.certificate) < rate[unit])
        drawn = _records(DRAWN, facts, chosen)
        drawn["feed"], drawn["rate"], drawn["value"] = feed, rate[drawn["unit"]], NO_LABEL
        after = replace(after, audits=self.audits.plus(drawn, new.frame.iloc[new.at[chosen]]))
        inferred = self.inferred + (0 if new.logged else int(served.sum()))
        return replace(after, ledger=ledger.filed(cells(0), after.open_feeds), inferred=inferred)

    def told(self, entries: tuple[Entry, ...], ids: Marks, wrong: Bools, delta: float) -> "Production":
        """With new answers to audits, and reviewers' verdicts on the rows of these `ids`."""
        drawn, log = self.audits.drawn.copy(), Log(self.audits.log.entries + entries)
        index = pd.Index(self.audits.numbers)
        for entry in entries:
            drawn["value"][index.get_indexer(entry.numbers)] = entry.values
        at = np.flatnonzero(drawn["value"] != self.audits.drawn["value"])
        drawn["answered"][at] = self.feeds
        changed, was = drawn[at], self.audits.drawn["value"][at]
        audited, errors, given_up = _counted(changed["value"]) - _counted(was)
        where = {name: changed[name] for name in ("feed", "period", "unit", "rate")}
        names = (*self.labellers, *(entry.labeller for entry in entries if entry.labeller))
        after = replace(
            self,
            audits=replace(self.audits, drawn=drawn, log=log),
            corrections=self.corrections + int(_is_verdict(was).sum()),
            labellers=tuple(dict.fromkeys(names))[:_MOST_LABELLERS],
        )
        answered = cells(at.size, **where, audited=audited, errors=errors, given_up=given_up)
        after = replace(after, ledger=self.ledger.filed(answered, after.open_feeds))
        place = places(self.unserved["id"], ids)
        if self.steering is None or not (at.size or (place >= 0).any()):
            return after
        reviewed, judged = (
            self.unserved[place[place >= 0]],
            changed[_is_verdict(changed["value"]) & ~_is_verdict(was)],
        )
        steering = self.steering.answered(
            changed["lane"], (errors - audited * changed["chance"]) / changed["rate"]
        )
        steering = steering.told(
            np.append(judged["lane"], reviewed["lane"]),
            np.append(judged["bin"], reviewed["bin"]),
            np.append(judged["value"] == WRONG, wrong[place >= 0]),
            np.arange(judged.size + reviewed.size) < judged.size,
        )
        waiting = after.audits.by_unit(after.audits.open, steering.alphas.size) > 0
        unserved = np.delete(self.unserved, place[place >= 0])
        return replace(after, steering=steering.moved(waiting, delta), unserved=unserved)


def _is_verdict(value: Ints) -> Bools:
    return (value == RIGHT) | (value == WRONG)


def _counted(value: Ints) -> Ints:
    """What answers add to the audited, the errors and the given up. Any answer but "right" is an error."""
    answered = value != NO_LABEL
    return np.array([answered, answered & (value != RIGHT), answered & ~_is_verdict(value)], dtype=np.int64)


def _records(kind: np.dtype, facts: dict[str, np.ndarray], which: Bools) -> np.ndarray:
    records = np.zeros(np.count_nonzero(which), dtype=kind)
    for name in facts.keys() & set(kind.names or ()):
        records[name] = facts[name][which]
    return records


def _thinned(unserved: np.ndarray, facts: dict[str, np.ndarray], which: Bools, feed: int) -> np.ndarray:
    """With a feed's own. Of too many, a random part is kept, in which older feeds have fewer."""
    added = _records(UNSERVED, facts, which)
    added["feed"] = feed
    every = np.append(unserved, added)
    if every.size <= MOST_UNSERVED:
        return every
    turn = scrambled(every["id"]) * (1.0 + feed - every["feed"])
    return every[np.sort(np.argpartition(turn, MOST_UNSERVED)[:MOST_UNSERVED])]
