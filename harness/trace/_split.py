"""The seeded split into roles. It reads pinned roles and clusters, and never an outcome or a signal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness._errors import InputError
from harness._types import Bools, Ints
from harness.trace._rows import CERTIFY, DEPLOY, FREE, PLAN, SHIFTED, Labelled
from harness.trace._trace import ROLES

# A row whose cluster is represented by another row.
SPARE = len(ROLES)


@dataclass(frozen=True, eq=False)
class Split:
    """The role of each row. No row has two, and each cluster has one row that is not SPARE."""

    role: Ints

    def mask(self, role: int) -> Bools:
        return self.role == role

    def sizes(self) -> dict[str, int]:
        return {name: int(np.count_nonzero(self.role == role)) for role, name in enumerate((*ROLES, "spare"))}


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, independent of every other use of `seed`, the user's own included."""
    return np.random.default_rng([seed, *purpose.encode()])


def split(data: Labelled, seed: int, planning_rows: Callable[[int], int], deploy_share: float = 0.0) -> Split:
    """Give each row a role.

    Args:
        planning_rows: How many rows should plan, given the number of labels. Pinned rows count towards it.
        deploy_share: The share held out for an evaluation, pinned `deploy` rows included.
    """
    rng = stream(seed, "split")
    role: Ints = (
        np.full(len(data.rows), FREE, dtype=np.int8) if data.role is None else data.role.astype(np.int8)
    )
    if data.cluster is not None:
        role = one_row_a_cluster(role, data.cluster, rng)
    free = np.flatnonzero(role == FREE)
    pinned = {kind: int(np.count_nonzero(role == kind)) for kind in (PLAN, CERTIFY, DEPLOY, SHIFTED)}
    pool = free.size + pinned[PLAN] + pinned[CERTIFY] + pinned[DEPLOY]
    deploy = int(np.clip(round(deploy_share * pool) - pinned[DEPLOY], 0, free.size))
    labels = pool - pinned[DEPLOY] - deploy
    plan = int(np.clip(planning_rows(labels) - pinned[PLAN], 0, free.size - deploy))
    role[free] = CERTIFY
    # Deploy rows are drawn first, so that planners that differ in size are measured on the same rows.
    if deploy:
        role[rng.choice(free, deploy, replace=False)] = DEPLOY
        free = free[role[free] == CERTIFY]
    role[rng.choice(free, plan, replace=False)] = PLAN
    return Split(role)


def one_row_a_cluster(role: Ints, cluster: Ints, rng: np.random.Generator) -> Ints:
    """Keep one random row of each cluster, with the role that any of its rows is pinned to."""
    pin = np.full(cluster.max() + 1, FREE, dtype=np.int8)
    pinned = role != FREE
    pin[cluster[pinned]] = role[pinned]
    clash = pinned & (pin[cluster] != role)
    if clash.any():
        row = int(np.argmax(clash))
        raise InputError(
            f"Rows of one cluster are pinned to both '{ROLES[role[row]]}' and '{ROLES[pin[cluster[row]]]}' "
            f"(the first is data row {row + 1}). Give all rows of a cluster the same role."
        )
    order = rng.permutation(cluster.size)
    drawn = np.full(pin.size, -1)
    np.maximum.at(drawn, cluster[order], np.arange(order.size))
    drawn = order[drawn[drawn >= 0]]
    kept = np.full(role.size, SPARE, dtype=np.int8)
    kept[drawn] = pin[cluster[drawn]]
    return kept
