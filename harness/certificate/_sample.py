"""Counting one random sample under a frozen plan, whether it is the first or an added one."""

from dataclasses import replace

import numpy as np

from harness._types import Bools, Ints
from harness.certificate._census import Census
from harness.certificate._certifier import gathered, steps, tally
from harness.plan._plan import Plan
from harness.stats._counts import Counts
from harness.trace._items import drawn_outputs, given_the_other_answer
from harness.trace._rows import CERTIFY, Labelled
from harness.trace._split import Split


def for_plan(split: Split, plan: Plan, data: Labelled) -> Split:
    """`split`, in which an item with several outputs counts at most once in each of the plan's units."""
    if split.turn is None:
        return split
    return replace(split, drawn=drawn_outputs(data.rows, split.turn, [unit.groups for unit in plan.units]))


def counted(plan: Plan, data: Labelled, split: Split) -> tuple[list[Counts], Census]:
    """The counts of each draw that a threshold must pass, and the counts by group. `split` is from `for_plan`."""
    step = steps(plan, data.rows)
    draws = [(included, gathered(plan, data.rows, included, step)) for included in split.draws()]
    return [_tally(plan, data, *draw) for draw in draws], census_of(plan, data, split, draws[0][1])


def _tally(plan: Plan, data: Labelled, included: Bools, cells: Ints) -> Counts:
    counts = tally(plan, data.rows, included, cells)
    if data.item is None or counts.right is None:
        return counts
    missed = given_the_other_answer(data.rows, included, [unit.groups for unit in plan.units])
    return replace(counts, right=counts.right + missed)


def census_of(plan: Plan, data: Labelled, split: Split, cells: Ints | None = None) -> Census:
    """Every output of an item is traffic, whether or not it was drawn."""
    rows, included = data.rows, split.draws()[0]
    census = Census.of(plan, rows, included, gathered(plan, rows, included) if cells is None else cells)
    if data.item is None:
        return census
    return replace(census, rows=np.bincount(rows.group[split.mask(CERTIFY)], minlength=len(rows.names)))
