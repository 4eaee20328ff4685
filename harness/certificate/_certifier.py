"""The certifier: the only code that turns evidence into thresholds."""

import math
from collections.abc import Sequence

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.certificate._ranks import in_rank_order
from harness.plan._plan import Plan, PlannedUnit
from harness.stats._binomial import passes
from harness.stats._counts import CHUNK, Counts, cells_of, count_steps, first_served
from harness.stats._coverage import cutoff_table
from harness.stats._sequential import boundary, meets, passes_later
from harness.trace._rows import Rows


def steps(plan: Plan, rows: Rows) -> Ints:
    """The index of the first threshold that serves each row; the number of thresholds if none does.

    A presumed failure with no score might have had any, so every threshold serves it.
    """
    grid, step = np.array(plan.grid), np.empty(len(rows), dtype=np.int16)
    size = max(CHUNK, 100 * len(rows.names))
    for first in range(0, len(rows), size):
        chunk = rows.take(slice(first, first + size))
        score = plan.score.batch(chunk.signals, chunk.group, chunk.names)
        if chunk.presumed is not None:
            score[chunk.presumed & np.isnan(score)] = 1.0
        step[first : first + size] = first_served(score, grid)
    return step


def gathered(plan: Plan, rows: Rows, included: Bools, step: Ints | None = None) -> Ints:
    """The included rows as `cells_of` gives them. `step` is theirs, if it is known."""
    step = steps(plan, rows) if step is None else step
    return cells_of(rows.group, step, rows.success, included, len(plan.grid))


def tally(plan: Plan, rows: Rows, included: Bools, cells: Ints | None = None) -> Counts:
    """Served rows and errors among the included rows, for each unit at each threshold."""
    group, step, size, errors = gathered(plan, rows, included) if cells is None else cells
    unit, units = plan.units_of(rows.names), len(plan.units)
    counts = count_steps(unit[group], step, errors == 0, units, len(plan.grid), size)
    if plan.recall is None:
        return counts
    # A presumed failure may have been right, so recall counts it as a right row that was missed.
    right = rows.success if rows.presumed is None else rows.success | rows.presumed
    by_unit = np.bincount(unit[rows.group[right & included]] + 1, minlength=units + 1)[1:]
    return Counts(counts.served, counts.errors, by_unit)


def walked(passed: Bools, starts: Ints) -> Bools:
    """The thresholds that each unit passes on its way down from its start, before its first failure.

    A unit can reach an unsafe threshold only by passing the first unsafe one of its fixed sequence, which has
    probability at most its level.
    """
    begun = np.arange(passed.shape[-1]) >= starts[:, None]
    return begun & np.logical_and.accumulate(passed | ~begun, axis=-1)


def last_true(proved: Bools) -> Ints:
    """The index of each unit's lowest proved threshold, or -1."""
    return np.where(proved.any(axis=-1), proved.shape[-1] - 1 - proved[..., ::-1].argmax(axis=-1), -1)


def walk(counts: Counts, starts: Ints, levels: np.ndarray, alpha: float | Floats) -> Ints:
    """Where each unit's walk ends, under the exact binomial test."""
    passed = passes(counts.errors, counts.served, np.reshape(alpha, (-1, 1)), levels[:, None])
    return last_true(walked(passed, starts))


def proved_by_samples(plan: Plan, looks: Sequence[Counts], tau: float, ranks: Sequence[Ints] = ()) -> Bools:
    """What each unit's walks prove, given the counts of the first sample and of each extension of it.

    A plan that walks by rank needs `ranks`, as `Ranked` evidence holds them.
    """
    tests = [(look.errors, look.served) for look in looks]
    alpha, level = plan.alphas(tau)[:, None], plan.column("level")[:, None]
    first = np.array(first_ranks(plan, looks[0], tau))
    proved, by_grid = np.zeros(looks[0].served.shape, dtype=bool), np.s_[..., first == 0, :]
    passed = _ever_passed(
        [(e[by_grid], n[by_grid]) for e, n in tests],
        alpha[by_grid],
        level[by_grid],
        plan.reserve * level[by_grid],
    )
    proved[by_grid] = walked(passed, plan.column("start")[first == 0])
    for at in np.flatnonzero(first).tolist():
        least, most = walk_ranks(
            ranks[at], int(first[at]), alpha[at, 0], level[at, 0], plan.reserve * level[at, 0]
        )
        proved[at] = (least <= looks[-1].served[at]) & (looks[-1].served[at] <= most)
    if len(looks) == 1:
        return proved
    second = _ever_passed(tests, alpha, 0 * level, plan.column("second_level")[:, None])
    return proved | walked(second, plan.column("second_start"))


def first_ranks(plan: Plan, first_sample: Counts, tau: float) -> list[int]:
    """Each unit's first rank, which reads nothing of its rows but their number; 0 where it walks down the grid.

    That is the least rank whose test allows as many errors as the test of `first_share` of the rows.
    """

    def first_rank(unit: PlannedUnit, rows: int, alpha: float) -> int:
        allowed = cutoff_table(rows, alpha, unit.level)[: rows + 1]
        rank = int(np.searchsorted(allowed, max(allowed[math.ceil(unit.first_share * rows)], 0)))
        return rank if rank <= rows else 0

    return [
        first_rank(unit, int(first_sample.served[at, -1]), alpha) if unit.first_share else 0
        for at, (unit, alpha) in enumerate(zip(plan.units, plan.alphas(tau).tolist(), strict=True))
    ]


def walk_ranks(ranks: Ints, first: int, alpha: float, level: float, reserve: float) -> tuple[int, int]:
    """Test the top k rows for every k from the `first` rank of the first sample on, and stop at the first failure.

    Gives the least and the most rows that a safe threshold is shown to serve; (0, -1) if none is. With no added
    rows, those are `first` and the last k that passed. docs/proofs.md has the proof.
    """
    sample, wrong = ranks >> 1, ranks & 1
    original = np.append(np.flatnonzero(sample == 0), ranks.size)
    begin, samples = original[first - 1], range(sample.max() + 1)
    # A test that has passed stays passed when a right row joins it, unless that changes the test of added rows.
    tested = (wrong == 1) | ((sample == 0) & (len(samples) > 1))
    tested = np.append(begin, begin + 1 + np.flatnonzero(tested[begin + 1 :]))
    tests = [
        ((wrong * (sample <= each)).cumsum()[tested], (sample <= each).cumsum()[tested]) for each in samples
    ]
    most = np.append(tested[~_ever_passed(tests, alpha, level, reserve)], ranks.size)[0]
    # Added rows that fall between the first rank and the next must all pass before anything is shown.
    return (int(begin) + 1, int(most)) if most >= original[first] else (0, -1)


def recalled_by_samples(plan: Plan, looks: Sequence[Counts]) -> Bools:
    """The thresholds whose recall is shown to reach the floor.

    A lower threshold misses no more rows, so passing at any threshold whose recall is too low means passing at
    the lowest such one: one test's level covers whichever threshold the walk chose.
    """
    level, missable = plan.column("recall_level")[:, None], 1 - (plan.recall or 0.0)
    return _ever_passed([look.missed() for look in looks], missable, level, plan.reserve * level)


def walk_plan(plan: Plan, counts: Counts, tau: float) -> Ints:
    """The index of each unit's certified threshold, or -1, on one sample or on a stack of simulated ones."""
    if plan.ranked and counts.served.ndim > 2:
        return np.array(
            [walk_plan(plan, Counts(*one), tau) for one in zip(counts.served, counts.errors, strict=True)]
        )
    ends = last_true(proved_by_samples(plan, [counts], tau, in_rank_order(counts) if plan.ranked else ()))
    if plan.recall is None:
        return ends
    recalled = np.take_along_axis(recalled_by_samples(plan, [counts]), ends[..., None], axis=-1)
    return np.where(recalled[..., 0], ends, -1)


def proved_by_stream(plan: Plan, labels: Sequence[Ints], counts: Counts, tau: float) -> Bools:
    """What each unit's walks prove in a campaign.

    `labels` has each unit's labelled rows in stream order, as twice the row's step plus 1 for an error. The test
    of a threshold reads the rows that it serves up to the first gap, which is after `counts.served` of them.
    """
    proved = np.zeros(counts.served.shape, dtype=bool)
    for index, (unit, alpha) in enumerate(zip(plan.units, plan.alphas(tau).tolist(), strict=True)):
        step, error, served = labels[index] >> 1, labels[index] & 1, counts.served[index].tolist()
        for start, level in (unit.start, unit.level), (unit.second_start, unit.second_level):
            if not level or not served[start]:
                continue
            needed = boundary(alpha, level, unit.planned, max(served))
            for at in range(start, len(served)):
                if not meets(np.flatnonzero(error[step <= at][: served[at]]), served[at], needed):
                    break
                proved[index, at] = True
    return proved


def _ever_passed(
    tests: Sequence[tuple[Ints, Ints]], alpha: Floats | float, level: Floats | float, reserve: Floats | float
) -> Bools:
    (errors, first), *later = tests
    passed = passes(errors, first, alpha, level)
    for errors, rows in later:
        passed = passed | passes_later(errors, rows, first, alpha, level, reserve)
    return passed
