"""Where a campaign stands: each row's label, the evidence that the labels make, and what that proves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from harness._types import Bools, Ints
from harness.certificate._certifier import last_true, proved_by_stream
from harness.label._freezing import frozen, provisional_plan, target_of, with_outcomes
from harness.label._state import State
from harness.label._stream import Queues, StreamLabels
from harness.plan._spec import Target
from harness.sheets._log import Log
from harness.sheets._values import NO_LABEL, RIGHT, WRONG
from harness.trace._rows import Labelled, Rows


@dataclass(frozen=True, eq=False)
class Progress:
    """A campaign's state, and all that follows from it.

    Attributes:
        data: The pool's rows as arrays, with no outcomes.
        known_queues: Those of an earlier state with the same plan, to save making them again.
    """

    state: State
    data: Labelled
    known_queues: Queues | None = None

    @cached_property
    def target(self) -> Target:
        return target_of(self.state.pool, self.data)

    @cached_property
    def unfinished(self) -> Bools:
        """The rows whose output never came. They are failures, and nobody is asked about them."""
        presumed = self.data.rows.presumed
        return np.zeros(len(self.data.rows), dtype=bool) if presumed is None else presumed

    @cached_property
    def label(self) -> Ints:
        """Each row's label as it stands: RIGHT, WRONG, CANNOT, DISPUTED or NO_LABEL."""
        pool, label = self.state.pool, np.full(len(self.data.rows), NO_LABEL, dtype=np.int8)
        if pool.on_hand is not None:
            label[len(pool.frame) :] = pool.on_hand["success"]
        standing = self.state.log.standing
        label[list(standing)] = list(standing.values())
        label[self.unfinished] = WRONG
        return label

    @cached_property
    def carried(self) -> int:
        """The labels that came from an earlier model's campaign."""
        return sum(len(entry.numbers) for entry in self.state.log.entries[: self.state.carried])

    @property
    def spent(self) -> int:
        """The labels given so far, apart from those that were on hand or carried over."""
        return len(self.state.log.standing) - self.carried

    @property
    def planning_rows(self) -> Ints:
        return self.state.pool.order.design[: self.state.planning]

    @cached_property
    def awaited(self) -> Ints:
        """The planning rows that the plan still waits for."""
        return self.planning_rows[self.label[self.planning_rows] == NO_LABEL]

    def labelled(self, positions: Ints) -> Rows:
        """Those of these rows that have a label, with it as their outcome."""
        return with_outcomes(self.data, self.label, positions[self.label[positions] != NO_LABEL])

    @cached_property
    def queues(self) -> Queues:
        if self.known_queues is not None:
            return self.known_queues
        plan = self.state.plan or provisional_plan(self.state, self.data)
        return Queues.of(plan, self.data.rows, self.state.pool.order.stream)

    @cached_property
    def evidence(self) -> StreamLabels:
        """The stream's labels. Whatever is not known to be right is an error."""
        label = self.label[self.queues.row]
        return StreamLabels(self.queues, np.where(label > RIGHT, WRONG, label))

    @cached_property
    def tested(self) -> StreamLabels:
        """Until the plan is fixed no label is tested: a guessed plan and the real one would spend delta twice."""
        return (
            self.evidence
            if self.state.plan
            else StreamLabels(self.queues, np.full(self.queues.row.size, NO_LABEL))
        )

    @cached_property
    def ends(self) -> Ints:
        """The index of each unit's certified threshold, or -1."""
        return self.ends_with(self.tested)

    @property
    def coverage(self) -> float:
        return self.coverage_at(self.ends)

    def ends_with(self, evidence: StreamLabels) -> Ints:
        return last_true(
            proved_by_stream(self.queues.plan, evidence.labels, evidence.counts, self.target.tau)
        )

    @cached_property
    def unscored(self) -> Ints:
        """The places in the queues of unfinished rows with no score. Tests count them, and no gate serves them."""
        places = np.flatnonzero(self.unfinished[self.queues.row])
        rows = self.data.rows.take(self.queues.row[places])
        return places[np.isnan(self.queues.plan.score.batch(rows.signals, rows.group, rows.names))]

    def coverage_at(self, ends: Ints) -> float:
        """The share of the stream that is served with each unit at the threshold of index `ends`."""
        served = self.queues.bands[np.arange(self.queues.bands.shape[1]) <= ends[:, None]].sum()
        served -= np.count_nonzero(ends[self.queues.unit[self.unscored]] >= 0)
        return float(served / max(self.state.pool.order.stream.size, 1))

    def noting(self, **changes: Any) -> "Progress":
        """After a change to the state that no count depends on, so that what was worked out still holds."""
        noted = replace(self, state=replace(self.state, **changes))
        vars(noted).update({name: value for name, value in vars(self).items() if name != "state"})
        return noted

    def frozen(self) -> "Progress":
        """With its plan, if the time has come to make it."""
        state = frozen(self.state, self.data, self.label)
        return self if state is self.state else Progress(state, self.data)

    def told(self, log: Log) -> "Progress":
        """After a round that has made the log this long."""
        if log is self.state.log:
            return self
        now = Progress(replace(self.state, log=log), self.data, self.queues).frozen()
        return now.noting(history=(*self.state.history, (now.spent, now.coverage)))
