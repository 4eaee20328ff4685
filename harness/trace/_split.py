"""The seeded split into roles. A row's own outcome and signals have no bearing on its role."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.trace._clusters import WAYS, draw
from harness.trace._columns import ROLES
from harness.trace._rows import CERTIFY, DEPLOY, FREE, PLAN, SHIFTED, SPARE, Labelled

# Planning may grow to this many rows while it looks for groups.
_MOST_TO_EXPLORE = 10_000


@dataclass(frozen=True, eq=False)
class Split:
    """The role of each row. No row has two, and each cluster has at most one row that is not SPARE.

    Attributes:
        other: Where clusters can be drawn in two ways and the user has not said which is right, the certification
            rows of the draw by cluster. Those in `role` are the draw by row's.
        either: Where the two draws differ, the certification rows of each, whichever is used.
        turn: For items with several outputs, a random number from 0 to 1 for each row, the same within an item.
        drawn: The outputs that those numbers let count in their unit, once there is a plan.
    """

    role: Ints
    other: Bools | None = None
    either: Bools | None = None
    turn: Floats | None = None
    drawn: Bools | None = None

    def mask(self, role: int) -> Bools:
        return self.role == role

    def draws(self) -> list[Bools]:
        """The certification rows of each draw that a threshold must pass."""
        if self.turn is not None:
            assert self.drawn is not None, "An item's outputs are drawn unit by unit, which needs the plan."
            return [self.mask(CERTIFY) & self.drawn]
        return [self.mask(CERTIFY), *([] if self.other is None else [self.other])]

    def sizes(self) -> dict[str, int]:
        return {name: int(np.count_nonzero(self.role == role)) for role, name in enumerate((*ROLES, "spare"))}


def random_for(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, independent of every other use of `seed`, the user's own included."""
    return np.random.default_rng([seed, *purpose.encode()])


def split(
    data: Labelled,
    seed: int,
    planning_rows: Callable[[int], int],
    deploy_share: float = 0.0,
    explore: bool = False,
) -> Split:
    """Give each row a role.

    Args:
        planning_rows: How many rows should plan, given the number of labels. Pinned rows count towards it.
        deploy_share: The share held out for an evaluation, pinned `deploy` rows included.
        explore: Let more rows plan for as long as they keep showing new groups.
    """
    if data.item is not None:
        return _split_items(data, data.item, seed, planning_rows)
    rng = random_for(seed, "split" + data.salt)
    drawn = draw(data, rng)
    role = drawn.role
    free = np.flatnonzero(role == FREE)
    pinned = {kind: int(np.count_nonzero(role == kind)) for kind in (PLAN, CERTIFY, DEPLOY, SHIFTED)}
    pool = free.size + pinned[PLAN] + pinned[CERTIFY] + pinned[DEPLOY]
    deploy = int(np.clip(round(deploy_share * pool) - pinned[DEPLOY], 0, free.size))
    labels = pool - pinned[DEPLOY] - deploy
    plan = int(np.clip(planning_rows(labels) - pinned[PLAN], 0, free.size - deploy))
    role += (role == FREE) * np.int8(CERTIFY - FREE)
    # Deploy rows are drawn first, so that planners that differ in size are measured on the same rows.
    if deploy:
        role[rng.choice(free, deploy, replace=False)] = DEPLOY
        free = free[role[free] == CERTIFY]
    queue = rng.choice(free, plan if data.format_1 else max(plan, min(free.size, _MOST_TO_EXPLORE)), False)
    if explore:
        groups = data.rows.group[np.append(np.flatnonzero(role == PLAN), queue)]
        plan = rows_to_explore(groups, pinned[PLAN] + plan, labels) - pinned[PLAN]
    role[queue[:plan]] = PLAN
    return _as_picked(role, drawn.counted, data.picked)


def _split_items(data: Labelled, item: Ints, seed: int, planning_items: Callable[[int], int]) -> Split:
    """All the outputs of an item have one role."""
    role, item, queue = _item_queue(data, item, seed)
    pinned = int(np.count_nonzero(role == PLAN))
    plan = max(planning_items(queue.size + pinned + int(np.count_nonzero(role == CERTIFY))) - pinned, 0)
    role[queue] = np.where(np.arange(queue.size) < plan, PLAN, CERTIFY)
    return Split(role[item], turn=random_for(seed, "outputs" + data.salt).random(role.size)[item])


def _item_queue(data: Labelled, item: Ints, seed: int) -> tuple[Ints, Ints, Ints]:
    """Each item's pinned role or FREE, each row's item, and the free items in the order in which they plan."""
    _, first, item = np.unique(item, return_index=True, return_inverse=True)
    role = np.full(first.size, FREE, dtype=np.int8) if data.role is None else data.role[first]
    return role, item, random_for(seed, "items" + data.salt).permutation(np.flatnonzero(role == FREE))


def planning_items(data: Labelled, seed: int, rows: int) -> int:
    """For a recount: how many items planned, given that `rows` of their outputs did."""
    assert data.item is not None
    role, item, queue = _item_queue(data, data.item, seed)
    sizes = np.bincount(item)[np.append(np.flatnonzero(role == PLAN), queue)]
    return int(np.searchsorted(sizes.cumsum(), rows, side="right"))


def _as_picked(role: Ints, counted: Bools | None, picked: str | None) -> Split:
    if counted is None:
        return Split(role)
    open_rows = (role == FREE) | (role == CERTIFY)
    either = counted & open_rows
    first = either[WAYS.index(picked) if picked in WAYS else 0]
    return Split(np.where(open_rows & ~first, SPARE, role), None if picked in WAYS else either[1], either)


def rows_to_explore(groups: Ints, least: int, labels: int) -> int:
    """How many of these rows should plan, given that the gate will know only the groups that they show.

    By Good and Turing, the traffic in unseen groups is about the share of rows whose group was seen once, and
    the next row shrinks it by 2 (groups seen twice) / rows^2. Exploring stops when that is worth less than the
    row would be as evidence: coverage grows about as the fourth root of the labels. The rule reads no row
    beyond those that it takes, so the rest are still independent draws.
    """
    size, most = least, min(groups.size, 2 * labels // 3)
    while 0 < size < most:
        once, twice = np.bincount(np.bincount(groups[:size]), minlength=3)[1:3].tolist()
        gain = max(2 * twice, min(once, 2)) / size / max(size - once, 1)
        if gain <= 0.25 / (labels - size):
            break
        size = min(size + size // 10 + 1, most)
    return size


def independent_roles(data: Labelled, rng: np.random.Generator) -> Ints:
    """Each row's pinned role or FREE, in one sample of independent rows; SPARE for the rows that it leaves out."""
    drawn = draw(data, rng)
    return _as_picked(drawn.role, drawn.counted, data.picked).role
