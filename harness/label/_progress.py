"""Where a campaign stands: what follows from its state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from harness._files import plain
from harness._types import Ints
from harness._version import __version__
from harness.certificate._census import Census
from harness.certificate._certifier import steps
from harness.certificate._evidence import Stream, Traffic
from harness.certificate._record import Record
from harness.certificate._scale import scale_facts
from harness.label._curves import looks_weak, prior
from harness.label._labels import CANNOT, RIGHT
from harness.label._planner import Planning
from harness.label._policy import Policy
from harness.label._state import State
from harness.label._stream import NO_LABEL, Evidence, Queues
from harness.plan._roster import check_target, roster
from harness.plan._spec import Target
from harness.trace._leaks import perfect_signals
from harness.trace._rows import Labelled, Rows

# A round with this share of the budget leaves no later round to learn for.
NEARLY_ALL = 0.8
STILL_PLANNING = "planning rows still need labels, and nothing is certified until they have them."


@dataclass(frozen=True, eq=False)
class Progress:
    """`data` is the pool's rows. `queues` may be passed on from an earlier state with the same plan."""

    state: State
    data: Labelled
    known_queues: Queues | None = None

    @cached_property
    def target(self) -> Target:
        settings = self.state.pool.facts["settings"]
        return Target(**{key: settings[key] for key in vars(Target())}).given(self.data.rows.signals)

    @cached_property
    def label(self) -> Ints:
        """Each row's label as it stands: RIGHT, WRONG, CANNOT or NO_LABEL."""
        pool, label = self.state.pool, np.full(len(self.data.rows), NO_LABEL, dtype=np.int8)
        if pool.on_hand is not None:
            label[len(pool.frame) :] = pool.on_hand["success"]
        for entry in self.state.journal:
            label[entry.positions] = entry.values
        return label

    @cached_property
    def spent(self) -> int:
        """The labels given so far, apart from those that were on hand."""
        return int(np.count_nonzero(self.label[: len(self.state.pool.frame)] != NO_LABEL))

    @property
    def planning_rows(self) -> Ints:
        return self.state.pool.order.design[: self.state.planning]

    @cached_property
    def awaited(self) -> Ints:
        """The planning rows that the plan still waits for."""
        return self.planning_rows[self.label[self.planning_rows] == NO_LABEL]

    def noting(self, **changes: Any) -> "Progress":
        """After a change to the state that no count depends on, so that what was worked out still holds."""
        noted = replace(self, state=replace(self.state, **changes))
        vars(noted).update({name: value for name, value in vars(self).items() if name != "state"})
        return noted

    def frozen(self) -> "Progress":
        """With a plan, if the planning rows now have their labels. It never changes after that."""
        if self.state.plan is not None or self.awaited.size:
            return self
        state, order = self.state, self.state.pool.order
        # More planning takes another round, so it is only for a campaign that has rounds to come.
        if state.planning < order.if_weak and 2 * self.spent <= state.budget:
            design = self.data.rows.take(order.design)
            if looks_weak(design, self._labelled(self.planning_rows), self.target.tau):
                return Progress(replace(state, planning=order.if_weak), self.data).frozen()
        return Progress(replace(self.state, plan=self._planning(self.planning_rows).plan()), self.data)

    @cached_property
    def queues(self) -> Queues:
        """Under the plan or, until there is one, under a guess at it, which only chooses rows."""
        if self.known_queues is not None:
            return self.known_queues
        plan = self.state.plan or self._planning(self.planning_rows[:0]).plan()
        return Queues.of(plan, self.data.rows, self.state.pool.order.stream)

    @cached_property
    def evidence(self) -> Evidence:
        label = self.label[self.queues.row]
        return Evidence(self.queues, np.where(label == CANNOT, 0, label))

    @cached_property
    def record(self) -> Record:
        """Until the plan is fixed there is no evidence: a guessed plan and the real one would spend delta twice."""
        queues, order, facts = self.queues, self.state.pool.order, self.state.pool.facts
        evidence = self.evidence if self.state.plan else Evidence(queues, np.full(queues.row.size, NO_LABEL))
        in_stream = int(np.count_nonzero(self.label[order.stream] != NO_LABEL))
        labelled = int(np.count_nonzero(self.label != NO_LABEL))
        in_design = int(np.count_nonzero(self.label[order.design] != NO_LABEL))
        rows = {"plan": in_design, "certify": in_stream, "deploy": 0, "shifted": 0}
        return Record(
            self.target.tau,
            self.target.delta,
            queues.plan,
            Stream(
                evidence.counts, evidence.labels, Traffic(queues.slices.cumsum(axis=1), order.stream.size)
            ),
            rows | {"spare": labelled - in_design - in_stream},
            "row" if self.data.cluster is None else "cluster",
            "traffic drawn like the pool",
            True,
            (),
            {"provenance": facts["provenance"], "config": facts["settings"]},
        )

    @property
    def coverage(self) -> float:
        return float(self.record.traffic_served.sum() / max(self.record.traffic_rows, 1))

    @cached_property
    def policy(self) -> Policy:
        plan, order = self.queues.plan, self.state.pool.order
        other = self._labelled(order.design[self.label[order.design] != NO_LABEL])
        unit, step = plan.units_of(other.names)[other.group], steps(plan, other)
        usable = (unit >= 0) & (step < len(plan.grid))
        return Policy(
            self.evidence,
            self.record.ends,
            self.target.tau,
            prior(self.data.rows.take(order.design), self.target.tau),
            (unit[usable], step[usable], other.success[usable]),
            order.stream.size,
            self.state.pool.facts["settings"]["seed"] + self.spent,
        )

    def full_record(self) -> Record:
        """With all that a person who signs off needs."""
        record, facts, journal = self.record, self.state.pool.facts, self.state.journal
        settings = dict(facts["settings"])
        source: dict[str, Any] = {
            "version": __version__,
            "data_hash": facts["data_hash"],
            "seed": settings.pop("seed"),
            "config": settings
            | {"signals": facts["signals"], "declared_groups": facts["groups"] is not None},
            "campaign": self.state.pool.name,
            "corrections": sum(len(entry.positions) for entry in journal if entry.correction),
            **scale_facts(facts["provenance"], self.data.rows.signals),
        }
        labellers = dict.fromkeys(entry.labeller for entry in journal)
        if named := [name for name in labellers if name]:
            source["labellers"] = named + ["other labellers"] * (
                None in labellers or self.state.pool.on_hand is not None
            )
        return replace(
            record, notes=tuple(self._notes(source)), source=plain(source), census=self._census(record)
        )

    def _notes(self, source: dict[str, Any]) -> list[str]:
        counted = (
            (
                self.awaited.size,
                STILL_PLANNING,
            ),
            (np.count_nonzero(self.label == CANNOT), "rows could not be labelled, and count as failures."),
            (
                source["corrections"],
                "labels were corrected. Rechecking only the errors would flatter the model.",
            ),
            (
                self.record.rows["spare"],
                "labels are on rows that their role or cluster keeps out of the campaign.",
            ),
        )
        return [
            *self.state.pool.facts["notes"],
            *self.data.notes,
            *(f"{count:,} {words}" for count, words in counted if count),
            *perfect_signals(self._labelled(self.planning_rows[self.label[self.planning_rows] != NO_LABEL])),
            *self.target.cautions(),
            *["Each cluster counts once, through one seeded draw."] * (self.data.cluster is not None),
            *["The guarantee is about agreement with those labels, and is only as good as they are."]
            * ("labellers" in source),
        ]

    def _census(self, record: Record) -> Census:
        """Traffic from the whole stream; outcomes from the rows that each certified threshold's test reads."""
        queues, rows, read = self.queues, self.data.rows, self.evidence.read
        end = record.ends[queues.unit[read]]
        read = read[
            (queues.step[read] <= end) & (queues.place[read] < self.evidence.gaps[queues.unit[read], end])
        ]
        tested = Census.of(
            queues.plan, self._labelled(queues.row[read]), np.ones(read.size, bool), queues.step[read]
        )
        traffic = np.bincount(rows.group[self.state.pool.order.stream], minlength=len(rows.names))
        return replace(tested, rows=traffic).compact(queues.plan, record.ends)

    def _labelled(self, positions: Ints) -> Rows:
        return replace(self.data.rows.take(positions), success=self.label[positions] == RIGHT)

    def _planning(self, labelled: Ints) -> Planning:
        pool, data, target = self.state.pool, self.data, self.target
        design, groups = data.rows.take(pool.order.design), data.groups
        if groups is None and target.units == "groups":
            # Given the group counts, each group's rows are still independent draws.
            groups = tuple(data.rows.take(np.append(pool.order.design, pool.order.stream)).present())
        listed = roster(design, groups, data.parents, target)
        check_target(target, listed, data)
        on_hand = 0 if pool.on_hand is None else len(pool.on_hand)
        labels = max(pool.facts["settings"]["budget"] + on_hand - self.state.planning, 1)
        depth = pool.order.stream.size
        if labelled.size and self.spent >= NEARLY_ALL * self.state.budget:
            # The labels came all at once, so the plan must make do with the rows that have them.
            depth = max(int(np.count_nonzero(self.label[pool.order.stream] != NO_LABEL)), 1)
        return Planning(
            design.among(listed.names),
            self._labelled(labelled).among(listed.names),
            listed,
            target,
            min(labels, depth),
            depth,
            pool.facts["settings"]["seed"],
        )
