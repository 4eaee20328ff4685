"""When a campaign's plan is made, and from what.

The plan may depend on the design rows and their labels, and on what was fixed before any label was given. It may
not depend on the stream, nor even on how many of its rows are labelled: a labeller may stop when they look good.
"""

from dataclasses import replace

import numpy as np

from harness._types import Ints
from harness.label._planner import CampaignPlanning
from harness.label._state import Pool, State
from harness.plan._curves import looks_weak
from harness.plan._plan import Plan
from harness.plan._roster import check_target, roster
from harness.plan._spec import Target
from harness.sheets._values import NO_LABEL, RIGHT
from harness.trace._rows import Labelled, Rows

# A round with this share of the budget leaves no later round to learn for.
NEARLY_ALL = 0.8


def target_of(pool: Pool, data: Labelled) -> Target:
    return Target(**{key: pool.settings[key] for key in vars(Target())}).given(data.rows.signals)


def with_outcomes(data: Labelled, label: Ints, positions: Ints) -> Rows:
    return replace(data.rows.take(positions), success=label[positions] == RIGHT)


def frozen(state: State, data: Labelled, label: Ints) -> State:
    """With a plan, if the planning rows now have their labels. It never changes after that."""
    pool = state.pool
    planning = pool.order.design[: state.planning]
    if state.plan is not None or (label[planning] == NO_LABEL).any():
        return state
    labelled = with_outcomes(data, label, planning)
    # More planning takes another round, so it is only for a campaign that has rounds to come.
    if state.planning < pool.order.if_weak and 2 * state.first_round <= pool.settings["budget"]:
        design = data.rows.take(pool.order.design)
        if looks_weak(design, labelled, target_of(pool, data).tau):
            return frozen(replace(state, planning=pool.order.if_weak), data, label)
    return replace(state, plan=_plan(state, data, labelled))


def provisional_plan(state: State, data: Labelled) -> Plan:
    """A guess at the plan, made with no labels. It chooses rows until there is a plan, and certifies nothing."""
    return _plan(replace(state, first_round=0), data, data.rows.take(slice(0)))


def _plan(state: State, data: Labelled, labelled: Rows) -> Plan:
    pool, target = state.pool, target_of(state.pool, data)
    design, groups = data.rows.take(pool.order.design), data.groups
    if groups is None and target.units == "groups":
        # Given the group counts, each group's rows are still independent draws.
        groups = tuple(data.rows.take(np.append(pool.order.design, pool.order.stream)).present())
    listed = roster(design, groups, data.parents, target)
    check_target(target, listed, data)
    labels, depth = max(pool.planned_labels - state.planning, 1), pool.order.stream.size
    if state.first_round >= NEARLY_ALL * pool.settings["budget"]:
        # The one round was asked for before there was a plan, so its rows are the stream's first, whatever their score.
        on_hand = 0 if pool.on_hand is None else len(pool.on_hand)
        depth = int(np.clip(state.first_round + on_hand - state.planning, 1, depth))
    return CampaignPlanning(
        listed,
        target,
        min(labels, depth),
        pool.settings["seed"],
        design.among(listed.names),
        labelled.among(listed.names),
        depth,
    ).plan()
