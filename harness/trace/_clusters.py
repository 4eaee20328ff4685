"""Drawing the one row through which a cluster counts.

Where only some rows of a cluster have an outcome, or are pinned to a role, the right draw depends on how those
rows were picked, which the data cannot show:

- `by_row`: each row had the same chance. Then the draw is among all of the cluster's rows. The cluster gives no
  evidence if the drawn row has no outcome or is pinned to another role. Otherwise large clusters would be favoured.
- `by_cluster`: each cluster had the same chance, and then some of its rows were taken at random. Then the draw is
  among the rows with an outcome, and a pin holds for the whole cluster. Otherwise small ones would be favoured.

Both draws are always made, from one shuffle, so the planning rows and the plan are the same whatever the user says.
"""

from dataclasses import dataclass

import numpy as np

from harness._errors import InputError
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Ints
from harness.trace._columns import ROLES
from harness.trace._rows import CERTIFY, FREE, SPARE, Labelled

WAYS = ("by_row", "by_cluster")
PICKED = ("unknown", *WAYS)
# In standard deviations. Chance goes beyond the first less than once in a million times.
_SURE, _DOUBT = 5.0, 3.0


@dataclass(frozen=True, eq=False)
class Drawn:
    """The rows that stand for their clusters.

    Attributes:
        role: Each row's pinned role, or FREE; SPARE for all but at most one row of each cluster.
        counted: For each of `WAYS`, the rows that it lets be evidence. None where the two agree.
    """

    role: Ints
    counted: Bools | None = None


def draw(data: Labelled, rng: np.random.Generator) -> Drawn:
    """One row of each cluster. With no clusters, every row."""
    size, cluster = len(data.rows), data.cluster
    role = np.full(size, FREE, dtype=np.int8) if data.role is None else data.role.astype(np.int8)
    if cluster is None:
        return Drawn(role)
    pins = _cluster_pins(role, cluster)
    if data.picked is None:
        return Drawn(_draw_of_old_formats(data, cluster, role, pins, rng))
    every = cluster if data.skipped is None else np.append(cluster, data.skipped)
    order = rng.permutation(every.size)
    by_row, labelled = (_last_of_each(every, each, size) for each in (order, order[order < size]))
    if _partly_pinned_to_certify(data):
        # Keeping such rows out of planning would favour large clusters one way, and small ones the other.
        role[role == CERTIFY] = FREE
    role[~labelled] = SPARE
    by_cluster = ~np.isin(cluster, every[_set_aside(data)])
    counted = np.array([by_row, by_cluster]) if data.counted is None else data.counted
    counted = counted & ((role == FREE) | (role == CERTIFY))
    agree = (counted == ((role == FREE) | (role == CERTIFY))).all()
    return Drawn(role, None if agree else counted)


def _partly_pinned_to_certify(data: Labelled) -> bool:
    if data.role is None or data.cluster is None:
        return False
    return bool(np.isin(data.cluster[data.role == FREE], data.cluster[data.role == CERTIFY]).any())


def _last_of_each(cluster: Ints, order: Ints, size: int) -> Bools:
    """Which of the first `size` rows come last of their cluster in `order`."""
    last = np.full(cluster.max() + 1, -1)
    np.maximum.at(last, cluster[order], np.arange(order.size))
    drawn = np.zeros(cluster.size, dtype=bool)
    drawn[order[last[last >= 0]]] = True
    return drawn[:size]


def _set_aside(data: Labelled) -> Bools:
    """Which rows are pinned to a role that is not evidence: the labelled rows, and then the skipped ones."""
    if data.role is None:
        return np.zeros(len(data.rows) + (0 if data.skipped is None else data.skipped.size), dtype=bool)
    role = data.role if data.skipped_role is None else np.append(data.role, data.skipped_role)
    return (role != FREE) & (role != CERTIFY)


def _cluster_pins(role: Ints, cluster: Ints) -> Ints:
    """The role that any row of each cluster is pinned to, or FREE."""
    pin = np.full(cluster.max() + 1, FREE, dtype=np.int8)
    pinned = role != FREE
    pin[cluster[pinned]] = role[pinned]
    clash = pinned & (pin[cluster] != role)
    if clash.any():
        row = int(np.argmax(clash))
        raise InputError(
            f"Rows of one cluster are pinned to both '{ROLES[role[row]]}' and '{ROLES[pin[cluster[row]]]}' "
            f"(the first is data row {row + 1}). Give all rows of a cluster the same role.",
            kind="pins_clash",
        )
    return pin


def check_picked(data: Labelled) -> tuple[Note, ...]:
    """Refuse outcomes or pins that fit neither way of picking, and note those that speak against the way named."""
    if data.cluster is None or data.picked is None:
        return ()
    every = data.cluster if data.skipped is None else np.append(data.cluster, data.skipped)
    labelled, aside = np.arange(every.size) < len(data.rows), _set_aside(data)
    notes = []
    for what, cluster, chosen in (
        ("have outcomes", every, labelled),
        ("are pinned to a role", data.cluster, aside[labelled]),
    ):
        partly, by_row, by_cluster = _against(cluster, chosen)
        said = f"Which rows {what} depends on the size of their cluster"
        if partly and by_row > _SURE and by_cluster > _DOUBT:
            raise InputError(
                f"{said}, so the rest do not stand for a random row of a random cluster. Choose rows at random, "
                "or whole clusters at random.",
                kind="picked_by_size",
            )
        against = {"by_row": by_row, "by_cluster": by_cluster}.get(data.picked, min(by_row, by_cluster))
        if against > _SURE and (partly or chosen is labelled):
            notes.append(Note("picked_otherwise", said, *_unless(data.picked), severity=Severity.VOID))
    if _against(every, labelled)[0] and _against(data.cluster, aside[labelled])[0]:
        said = (
            "Clusters are both labelled in part and pinned in part. The guarantee needs both to have been picked "
            "in the same way, by row or by cluster. It is safest to give all rows of a cluster one role."
        )
        notes.append(Note("picked_twice", said, severity=Severity.WARNING))
    if _partly_pinned_to_certify(data):
        said = (
            "Pins to 'certify' are ignored, since they cover only part of some clusters. Such rows may plan."
        )
        notes.append(Note("pins_ignored", said))
    return tuple(notes)


def _unless(picked: str) -> list[str | Key]:
    if picked not in WAYS:
        return [", so the certificate is void: it speaks for some sizes more than others."]
    return [
        " in a way that speaks against ",
        Key("picked", picked),
        ". If that is wrong, the certificate is void.",
    ]


def leans_on_size(cluster: Ints, chosen: Bools) -> bool:
    """Whether clusters were chosen in part, and the part depends on their size beyond chance."""
    partly, by_row, _ = _against(cluster, chosen)
    return partly and by_row > _SURE


def _against(cluster: Ints, chosen: Bools) -> tuple[bool, float, float]:
    """Whether any cluster was chosen in part, and how many standard deviations speak against each of `WAYS`.

    Picked by row, the share of a cluster's rows that is chosen does not depend on its size. Picked by cluster, the
    chance that any of its rows is chosen does not.
    """
    sizes = np.bincount(cluster)
    sizes, hits = sizes[sizes > 0], np.bincount(cluster, chosen)[sizes > 0]
    partly = bool(((hits > 0) & (hits < sizes)).any())
    return partly, _size_lean(sizes, hits, sizes), _size_lean(sizes, hits > 0, np.ones_like(sizes))


def _size_lean(sizes: Ints, hits: np.ndarray, tries: Ints) -> float:
    """The size of the z-score of the trend of hits / tries with log size, however one cluster's tries go together."""
    share, size = hits / tries, np.log(sizes) - np.log(sizes).mean()
    mean = share.mean()
    spread = max(size**2 @ (share - mean) ** 2, size**2 @ (mean * (1 - mean) / tries), 1e-12)
    return abs(float(size @ (share - mean) / np.sqrt(spread)))


def _draw_of_old_formats(
    data: Labelled, cluster: Ints, role: Ints, pins: Ints, rng: np.random.Generator
) -> Ints:
    """For recounts alone. Format 1 always drew by cluster, and format 2 did where sizes spoke against the other way."""
    size, aside = len(data.rows), _set_aside(data)[: len(data.rows)]
    every = cluster if data.skipped is None or data.format_1 else np.append(cluster, data.skipped)
    if leans_on_size(every, np.arange(every.size) < size):
        every = cluster
    if data.format_1 or leans_on_size(cluster, aside):
        role = pins[cluster]
    return np.where(_last_of_each(every, rng.permutation(every.size), size), role, SPARE).astype(np.int8)
