"""Which rows to ask for next, and what they should buy. No choice made here can make a certificate false."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._errors import shown
from harness._notes import Note
from harness._types import Ints
from harness.certificate._certifier import steps
from harness.label._freezing import NEARLY_ALL
from harness.label._policy import Policy
from harness.label._progress import Progress
from harness.label._stream import StreamLabels
from harness.plan._curves import prior
from harness.sheets._values import NO_LABEL, RIGHT, WRONG
from harness.trace._identity import scrambled

# Unanswered rows are named if they are at most this share of the labels, and cost at least this much coverage.
_FEW, _WORTH_SAYING = 0.15, 0.01
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class HeldBack:
    """A few rows with no answer, at which tests stop although later rows have labels.

    Attributes:
        rows: Their positions in the pool, those that are read first leading.
        as_failures: The coverage if all of them were marked ?, and `as_right` if all were right.
    """

    rows: Ints
    as_failures: float
    as_right: float


@dataclass(frozen=True, eq=False)
class Outlook:
    """What more labels should bring to the campaign as it stands `now`, and which rows to ask for."""

    now: Progress

    @cached_property
    def policy(self) -> Policy:
        now, order = self.now, self.now.state.pool.order
        plan, other, evidence = now.queues.plan, now.labelled(order.design), now.evidence
        unit, step = plan.units_of(other.names)[other.group], steps(plan, other)
        usable = (unit >= 0) & (step < len(plan.grid))
        if now.unfinished.any():
            # The policy learns from every label, and would take those far down the stream for a run of errors.
            queues = now.queues
            ahead = now.unfinished[queues.row] & (queues.place >= evidence.gaps[queues.unit, queues.step])
            evidence = StreamLabels(queues, np.where(ahead, NO_LABEL, evidence.label))
        return Policy(
            evidence,
            now.ends,
            now.target.tau,
            prior(now.data.rows.take(order.design), now.target.tau),
            (unit[usable], step[usable], other.success[usable]),
            order.stream.size,
            now.state.pool.settings["seed"] + now.spent,
        )

    @property
    def status(self) -> np.ndarray:
        """For each unit: "open", "done" or "hopeless"."""
        if self.now.awaited.size:
            return np.full(self.now.ends.size, "open")
        return np.where(self.policy.status == "complete", "done", self.policy.status)

    @cached_property
    def owed(self) -> Ints:
        """The rows that were asked for before and still need an answer, whatever the budget."""
        disputed = np.array(sorted(self.now.state.log.disputed), dtype=np.int64)
        return disputed if self.held_back is None else np.append(disputed, self.held_back.rows)

    def choose(self, size: int, budget: int) -> Ints:
        """The positions of up to `size` rows, in an order that hides their scores."""
        now = self.now
        position = np.append(self.owed, now.awaited)[:size]
        if now.awaited.size and size >= NEARLY_ALL * budget:
            # With no plan to choose by and no second chance, rows at random suit whatever the plan will be.
            stream = now.state.pool.order.stream
            position = np.append(position, stream[now.label[stream] == NO_LABEL][: size - position.size])
        elif size > position.size:
            position = np.append(position, self._wanted(size - position.size, budget - now.spent, position))
        return position[np.argsort(scrambled(position))]

    def _wanted(self, size: int, left: int, taken: Ints) -> Ints:
        """The policy's choice. It may pick rows that need no label or are taken, and is then asked for more."""
        now, extra = self.now, 0
        for _ in range(4):
            chosen = now.queues.row[self.policy.choose(size + extra, left - taken.size)]
            usable = chosen[~now.unfinished[chosen] & ~np.isin(chosen, taken)]
            if usable.size >= size or chosen.size < size + extra:
                break
            extra += size - usable.size
        return usable[:size]

    def gain(self, labels: int, budget: int) -> float:
        """The coverage that so many more labels should add."""
        awaited = self.now.awaited.size
        left = labels - awaited
        return self.policy.gain(left, max(budget - self.now.spent - awaited, left)) if left > 0 else 0.0

    @cached_property
    def held_back(self) -> HeldBack | None:
        """The unanswered rows at which tests stop, if they are few and answers would add coverage.

        A row counts as passed over if a later row of its unit, with no higher a score, has been given a label.
        """
        now, queues, label = self.now, self.now.queues, self.now.evidence.label
        if now.state.plan is None or not now.spent:
            return None
        given = np.flatnonzero((label != NO_LABEL) & ~now.unfinished[queues.row])
        if now.carried:
            carried = [x for entry in now.state.log.entries[: now.state.carried] for x in entry.numbers]
            given = given[~np.isin(queues.row[given], carried)]
        last = np.full(queues.bands.shape, -1)
        np.maximum.at(last, (queues.unit[given], queues.step[given]), queues.place[given])
        last = np.maximum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
        near = np.flatnonzero((queues.place < last.max()) & (label == NO_LABEL))
        passed = near[queues.place[near] < last[queues.unit[near], queues.step[near]]]
        if not 0 < passed.size <= max(_FEW * given.size, 3):
            return None

        def ends_if(value: int) -> Ints:
            supposed = label.copy()
            supposed[passed] = value
            return now.ends_with(StreamLabels(queues, supposed))

        best = ends_if(RIGHT)
        if now.coverage_at(best) < now.coverage + _WORTH_SAYING:
            return None
        unit = queues.unit[passed]
        passed = passed[(best[unit] > now.ends[unit]) & (queues.step[passed] <= best[unit])]
        rows = queues.row[passed[np.argsort(queues.place[passed], kind="stable")]]
        return HeldBack(rows, now.coverage_at(ends_if(WRONG)), now.coverage_at(best))

    def holding_notes(self) -> list[Note]:
        """What waits for a few answers, and which. The plan is not tried out ahead: that would be a second plan."""
        now, held = self.now, self.held_back
        if held is not None:
            words = (
                f"The tests stop at {self._named(held.rows)}, so later labels do not count yet. Answered, they could "
                f"take coverage from {now.coverage:.1%} up to {held.as_right:.1%}. Marked ?, which counts as a "
                f"failure, they give {held.as_failures:.1%}."
            )
        elif 0 < now.awaited.size <= max(_FEW * now.state.planning, 3) and now.spent > now.awaited.size:
            words = (
                f"The plan waits for {self._named(now.awaited)}, and no label counts until it is made. Answer them, "
                "or mark them ?: they only shape the plan, and count against no threshold."
            )
        else:
            return []
        return [Note("held_back", words)]

    def _named(self, rows: Ints) -> str:
        ids = ", ".join(
            shown(self.now.state.pool.items.id_of(row), 40) for row in rows[:_MOST_NAMED].tolist()
        )
        more = f" and {rows.size - _MOST_NAMED:,} more" * (rows.size > _MOST_NAMED)
        return f"{rows.size:,} unanswered row{'s' * (rows.size > 1)} ({ids}{more})"
