"""Split, plan, certify. This is the one place that holds both planning and certification rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from harness._errors import InputError
from harness._keys import Key
from harness._notes import Note
from harness.certificate._census import Census
from harness.certificate._certificate import Certificate
from harness.certificate._certifier import steps, tally
from harness.certificate._evidence import sample
from harness.certificate._record import Record
from harness.plan._plan import Plan
from harness.plan._planner import Knowledge, learn, make_plan
from harness.plan._roster import check_target, roster
from harness.plan._spec import Planner, Target, planning_rows
from harness.stats._counts import Counts
from harness.trace._rows import CERTIFY, PLAN, Labelled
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
    _learnt: dict[object, Knowledge] = field(default_factory=dict, init=False)

    @cached_property
    def split(self) -> Split:
        def size(labels: int) -> int:
            return 0 if self.whole_groups else planning_rows(self.planner, labels)

        return split(self.data, self.seed, size, self.deploy_share, self.explore)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return self.split.sizes()

    def plan(self, target: Target) -> Plan:
        if not self.sizes["certify"]:
            raise InputError("No row is left to certify on. Leave role empty, or pin some rows to 'certify'.")
        known = self._knowledge(target)
        check_target(target, known.roster, self.data)
        return make_plan(known, target, self.sizes["certify"], self.seed)

    def certify(self, target: Target, origin: Origin | None = None) -> Certificate:
        origin = origin or Origin()
        plan = self.plan(target)
        rows, evidence = self.data.rows, self.split.mask(CERTIFY)
        step = steps(plan, rows)
        counts = tally(plan, rows, evidence, step)
        record = Record(
            tau=target.tau,
            delta=target.delta,
            plan=plan,
            evidence=sample(counts),
            rows=self.sizes,
            per="row" if self.data.cluster is None else "cluster",
            population=origin.population,
            guaranteed=origin.guaranteed,
            notes=(*origin.notes, *self.data.notes, *self._notes(plan, counts)),
            source=origin.source,
            marks=origin.marks if plan.reserve else b"",
        )
        return Certificate(
            replace(record, census=Census.of(plan, rows, evidence, step).compact(plan, record.ends))
        )

    def _knowledge(self, target: Target) -> Knowledge:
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
                groups = tuple(
                    self.data.rows.take(self.split.mask(PLAN) | self.split.mask(CERTIFY)).present()
                )
            planning = self.data.rows.take(np.flatnonzero(self.split.mask(PLAN)))
            self._learnt[key] = learn(
                planning, roster(planning, groups, self.data.parents, target), self.planner
            )
        return self._learnt[key]

    def _notes(self, plan: Plan, counts: Counts) -> list[Note]:
        """Accounts for every row that is not evidence."""
        notes, sizes = [], self.sizes
        if self.data.cluster is not None:
            unused = f" ({sizes['spare']:,} other rows are unused)" if sizes["spare"] else ""
            notes.append(
                Note(
                    "per_cluster",
                    f"Each cluster counts once, through one seeded draw{unused}, "
                    "so the guarantee is per cluster: a large cluster weighs no more than a small one. It needs whole "
                    "clusters to have been sampled; for rows sampled one by one, say ",
                    Key("sampled", "rows"),
                    ".",
                )
            )
        notes += [
            Note(
                "set_aside",
                f"{sizes[role]:,} rows have the role '{role}' and take no part in the certificate.",
            )
            for role in ("deploy", "shifted")
            if sizes[role]
        ]
        if any(unit.takes_unlisted for unit in plan.units):
            notes.append(
                Note(
                    "unlisted_served",
                    "A group that no unit lists goes to a unit by a hash of its name, when certifying and when serving "
                    "(",
                    Key("unlisted", "serve"),
                    "). A group that appears only later is served too, and the guarantee does not cover it.",
                )
            )
        outside = sizes["certify"] - int(counts.served[:, -1].sum())
        if outside:
            rows = self.data.rows
            uncovered = plan.units_of(rows.names) < 0
            strays = int(np.count_nonzero(uncovered[rows.group] & self.split.mask(CERTIFY)))
            if strays:
                notes.append(
                    Note(
                        "uncovered_groups",
                        f"{strays:,} certification rows are in groups that no unit covers. They are not evidence, "
                        "and the gate abstains on those groups. To cover them, list every group that can occur in ",
                        Key("groups"),
                        ", from knowledge and not from the rows, when you next certify on fresh labels.",
                    )
                )
            if outside > strays:
                notes.append(
                    Note(
                        "unusable_signals",
                        f"{outside - strays:,} certification rows have a missing signal or a confidence outside "
                        "0 to 1. The gate abstains on such rows.",
                    )
                )
        return notes


def start_run(data: Labelled, target: Target, planner: Planner, seed: int, deploy_share: float = 0.0) -> Run:
    """The run that certifies `target`."""
    merged = target.units != "groups"
    own_choice = planner.name == "sequence" and planner.share is None
    ranked = data.rows.signals and not (own_choice and data.rows.alike)
    return Run(
        data,
        planner,
        seed,
        deploy_share,
        whole_groups=not (ranked or merged or planner.weights),
        explore=merged and own_choice and data.groups is None and target.unlisted == "abstain",
    )
