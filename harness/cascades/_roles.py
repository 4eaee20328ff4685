"""Which items plan the cascade. The rest are evidence, and no plan sees them."""

from dataclasses import dataclass

import numpy as np

from harness._errors import InputError, shown
from harness._types import Ints
from harness.cascades._join import Joined
from harness.cascades._outputs import Outputs
from harness.trace._rows import CERTIFY, FREE, PLAN, Labelled, Rows
from harness.trace._split import random_for
from harness.trace._validate import pinned_roles
from harness.trace._values import texts


@dataclass(frozen=True, eq=False)
class Roles:
    """A random order of the draws, of which the first so many plan. A draw is a whole cluster, or else one item.

    Attributes:
        draw: Each item's draw.
        pinned: Each draw's role in the user's `role` column, or FREE.
        queue: The free draws, in that order.
    """

    draw: Ints
    pinned: Ints
    queue: Ints

    @classmethod
    def of(cls, joined: Joined, sampled: str, seed: int, salt: str) -> "Roles":
        cluster = joined.shared("cluster") if sampled == "clusters" else None
        draw = np.arange(len(joined.ids)) if cluster is None else texts(cluster)[0]
        if draw.min() < 0:
            raise InputError(
                f"Item {shown(joined.ids[draw.argmin()])} has no cluster. Give every item one.",
                kind="no_cluster",
            )
        pins, pinned = _pins(joined), np.full(draw.max() + 1, FREE)
        pinned[draw] = pins
        if (mixed := pinned[draw] != pins).any():
            raise InputError(
                f"Item {shown(joined.ids[mixed.argmax()])} has another role than the rest of its cluster. A cascade "
                "plans on whole clusters, so give all of a cluster's items one role, or none.",
                kind="roles_in_cluster",
            )
        return cls(
            draw, pinned, random_for(seed, "cascade" + salt).permutation(np.flatnonzero(pinned == FREE))
        )

    @property
    def draws(self) -> int:
        """Those that plan or certify."""
        return int(np.isin(self.pinned, (FREE, PLAN, CERTIFY)).sum())

    def given(self, planning: int) -> Ints:
        """Each item's role, if so many draws plan. Pinned ones count towards that."""
        role = np.where(self.pinned == FREE, CERTIFY, self.pinned)
        role[self.queue[: max(planning - np.count_nonzero(self.pinned == PLAN), 0)]] = PLAN
        return role[self.draw]


def salt_of(outputs: Outputs) -> str:
    """As for one model: with the seed alone, everyone's files would be split at the same positions."""
    named = ((f"{at} {name}", x) for at, own in enumerate(outputs.signals) for name, x in own.items())
    signals = {name: values for name, values in named if not np.isnan(values).all()}
    return Labelled(Rows(outputs.groups, outputs.group.ravel(), outputs.success.ravel() == 1, signals)).salt


def _pins(joined: Joined) -> Ints:
    cells = joined.shared("role")
    pins = None if cells is None else pinned_roles(cells)
    return np.full(len(joined.ids), FREE) if pins is None else pins
