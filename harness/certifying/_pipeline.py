"""Split, plan, certify. This is the one place that holds both planning and certification rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from harness._notes import Note
from harness.certificate._certificate import Certificate
from harness.certificate._evidence import sample
from harness.certificate._record import Record
from harness.certificate._sample import counted, for_plan
from harness.certifying._account import account, nothing_to_certify
from harness.plan._knowledge import Knowledge, learn
from harness.plan._plan import Plan
from harness.plan._planner import make_plan
from harness.plan._planning_rows import rows_to_plan
from harness.plan._roster import check_target, roster
from harness.plan._spec import Planner, Target, planning_rows
from harness.trace._rows import CERTIFY, PLAN, Labelled, Rows
from harness.trace._split import Split, split


@dataclass(frozen=True)
class Origin:
    """What a certificate says about its data, beyond what the rows show."""

    population: str = "traffic drawn like the labelled rows"
    guaranteed: bool = True
    notes: tuple[Note, ...] = ()
    source: Mapping[str, Any] = field(default_factory=dict)
    marks: bytes = b""


@dataclass(frozen=True, eq=False)
class Run:
    """One seeded split of the data. Targets certified on it share the fitted score."""

    data: Labelled
    planner: Planner
    seed: int
    deploy_share: float = 0.0
    # With no signal to rank by and no groups to merge, there is nothing to plan.
    whole_groups: bool = False
    # Where the gate will know only the groups that planning sees, planning looks further for them.
    explore: bool = False
    # If the run is for one target, fewer rows may plan.
    only_for: Target | None = None
    _learnt: dict[object, Knowledge] = field(default_factory=dict, init=False)

    @cached_property
    def split(self) -> Split:
        def first(count: int) -> Rows:
            # A split with more planning rows has these among them, so no row that is read here can be evidence.
            return self.data.rows.take(
                split(self.data, self.seed, lambda _: count, self.deploy_share).mask(PLAN)
            )

        def size(labels: int) -> int:
            if self.whole_groups:
                return 0
            # From very few rows, exploring would miss even a large group.
            if self.only_for is None or self.explore:
                return planning_rows(self.planner, labels)
            return rows_to_plan(self.planner, self.only_for, len(self.data.groups or ()), labels, first)

        return split(self.data, self.seed, size, self.deploy_share, self.explore)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return self.split.sizes()

    def plan(self, target: Target) -> Plan:
        if not self.sizes["certify"]:
            raise nothing_to_certify(self.split)
        known = self.knowledge(target)
        check_target(target, known.roster, self.data)
        return make_plan(known, target, max(self._rows_to_expect(target), 1), self.seed)

    def _rows_to_expect(self, target: Target) -> int:
        """The number of certification rows, which is all that a planner is told of them."""
        item, either = self.data.item, self.split.either
        if item is not None:
            # How many outputs these items have may go with their outcomes, so the planning items say that.
            planning = self.split.mask(PLAN)
            each = planning.sum() / np.unique(item[planning]).size if planning.any() else 1
            each = min(each, target.units) if isinstance(target.units, int) else each
            return round(each * np.unique(item[self.split.mask(CERTIFY)]).size)
        # One plan serves both draws of the clusters, so that saying which is right is not a second try.
        return self.sizes["certify"] if either is None else math.isqrt(math.prod(either.sum(axis=1).tolist()))

    def certify(self, target: Target, origin: Origin | None = None) -> Certificate:
        origin = origin or Origin()
        plan = self.plan(target)
        roles = for_plan(self.split, plan, self.data)
        (counts, *other), census = counted(plan, self.data, roles)
        record = Record(
            tau=target.tau,
            delta=target.delta,
            plan=plan,
            evidence=sample(counts, other[0] if other else None, plan),
            rows=self.sizes,
            per="row" if self.data.cluster is None else "cluster",
            population=origin.population,
            guaranteed=origin.guaranteed,
            notes=origin.notes,
            source=origin.source,
            marks=origin.marks if plan.reserve else b"",
        )
        notes = (*record.notes, *account(record, self.data, roles))
        return Certificate(replace(record, notes=notes, census=census.compact(plan, record.ends)))

    def knowledge(self, target: Target) -> Knowledge:
        groups, per_group = self.data.groups, target.units == "groups" and self.data.groups is None
        key = (
            per_group,
            target.unlisted,
            target.targets and (target.tau, target.units, *target.targets.items()),
        )
        if key not in self._learnt:
            if per_group:
                # With one unit a group, the list may come from certification rows too: given the group counts,
                # each group's rows are still independent draws.
                either = self.split.either
                evidence = self.split.mask(CERTIFY) if either is None else either.any(axis=0)
                # Not so with items, where one field's presence may go with another's outcome.
                evidence &= self.data.item is None
                groups = tuple(self.data.rows.take(self.split.mask(PLAN) | evidence).present())
            planning = self.data.rows.take(np.flatnonzero(self.split.mask(PLAN)))
            self._learnt[key] = learn(
                planning, roster(planning, groups, self.data.parents, target), self.planner
            )
        return self._learnt[key]


def start_run(data: Labelled, target: Target, planner: Planner, seed: int, deploy_share: float = 0.0) -> Run:
    """The run that certifies `target`."""
    merged = target.units != "groups"
    own_choice = planner.name == "sequence" and planner.share is None
    return Run(
        data,
        planner,
        seed,
        deploy_share,
        whole_groups=not (data.rows.signals or merged or planner.weights or data.item is not None),
        explore=merged and own_choice and data.groups is None and target.unlisted == "abstain",
        only_for=target,
    )
