"""Signs of drift that need no outcomes. They prove nothing about precision, and have no false-alarm promise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harness._errors import shown
from harness._types import Ints
from harness.gate._fit import check_share
from harness.gate._rule import SERVED, UNUSABLE_SIGNAL
from harness.monitor._promise import Promise

WINDOW = 2000
MOST_NAMES = 20
# A change must be both this unlikely by chance and this large: a long window makes any change unlikely.
_LEVEL = 0.001
_SMALLEST_CHANGE = 0.05


@dataclass(frozen=True)
class Window:
    """The latest rows, and the first.

    Attributes:
        groups: Each latest row's position in the promise's groups; for a group not listed, -2 - its unit's index.
        reasons: The certified gate's reason for each, as a position in `REASONS`.
        first_groups: `groups` for the first rows that the monitor saw.
        unseen: The latest names that no unit lists.
    """

    groups: tuple[int, ...] = ()
    reasons: tuple[int, ...] = ()
    first_groups: tuple[int, ...] = ()
    unseen: tuple[str, ...] = ()


def slide(window: Window, promise: Promise, names: list[str], group: Ints, reason: Ints) -> Window:
    """The window after rows whose groups are `names[group]`."""
    listed = promise.group_codes(names)
    coded = np.where(listed >= 0, listed, -2 - promise.record.plan.units_of(names))[group]
    strays = [names[code][:100] for code in group[(coded < 0) & (group >= 0)].tolist()]
    latest_first = list(dict.fromkeys(reversed([*window.unseen, *strays])))
    return Window(
        (*window.groups, *coded[-WINDOW:].tolist())[-WINDOW:],
        (*window.reasons, *reason[-WINDOW:].tolist())[-WINDOW:],
        (*window.first_groups, *coded[:WINDOW].tolist())[:WINDOW],
        tuple(reversed(latest_first[:MOST_NAMES])),
    )


def warnings(window: Window, promise: Promise, rows: int) -> dict[str, str]:
    """A sentence for each kind of warning that the latest of `rows` rows deserve."""
    groups, reasons = np.array(window.groups, dtype=int), np.array(window.reasons, dtype=int)
    found, latest = dict[str, str](), f"the latest {groups.size:,} rows"
    units = promise.certificate.units
    for note in check_share(promise.standing, int((reasons == SERVED).sum()), groups.size):
        found["serve_rate"] = note
    # A certificate keeps counts by unit only, so groups are compared with the first rows monitored.
    names = [*promise.groups, "groups not listed"]
    owner = np.repeat(np.arange(len(units)), [len(unit.groups) for unit in units])
    placed = np.append(owner, -1)[np.maximum(groups, -1)]
    placed = np.where(groups < 0, -2 - groups, placed)[reasons != UNUSABLE_SIGNAL]
    by_unit = np.bincount(placed[placed >= 0], minlength=len(units))
    later = groups[max(groups.size + WINDOW - rows, 0) :]
    by_group, at_first = (
        np.bincount(np.maximum(np.array(codes, dtype=int), -1) % len(names), minlength=len(names))
        for codes in (later, window.first_groups)
    )
    for kind, now, before, labels, since in (
        ("unit", by_unit, promise.record.traffic[:, -1], [unit.name for unit in units], "certification"),
        ("group", by_group, at_first, names, f"the first {WINDOW:,} rows monitored"),
    ):
        if _moved(now, before):
            share, earlier = now / now.sum(), before / before.sum()
            most = int(np.abs(share - earlier).argmax())
            found[f"{kind}_mix"] = (
                f"The mix of {kind}s has moved since {since}: {shown(labels[most])} went from "
                f"{earlier[most]:.1%} to {share[most]:.1%} of rows."
            )
    if unseen := int((groups < 0).sum()):
        found["unseen_groups"] = (
            f"{unseen:,} of {latest} are in groups that the certificate does not list, and its gate serves "
            f"{int(((groups < 0) & (reasons == SERVED)).sum()):,} of them. Latest names: "
            f"{', '.join(map(shown, window.unseen[:-6:-1])) or 'none (the group is empty)'}."
        )
    if unusable := int((reasons == UNUSABLE_SIGNAL).sum()):
        found["unusable_signals"] = f"{unusable:,} of {latest} have a missing or unusable signal."
    return found


def _moved(now: Ints, before: Ints) -> bool:
    """Pearson's test of two samples, and their total variation. Rare cells are pooled."""
    table = np.array([now, before], dtype=float)
    sizes = table.sum(axis=1, keepdims=True)
    if not sizes.all():
        return False
    common = table.sum(axis=0) * sizes.min() / sizes.sum() >= 5
    table = np.column_stack([table[:, common], table[:, ~common].sum(axis=1)])
    table = table[:, table.any(axis=0)]
    expected = sizes * table.sum(axis=0) / sizes.sum()
    chance = special.chdtrc(max(table.shape[1] - 1, 1), ((table - expected) ** 2 / expected).sum())
    return bool(chance < _LEVEL and np.abs(np.diff(table / sizes, axis=0)).sum() / 2 >= _SMALLEST_CHANGE)
