"""Signs that rows were not chosen as the guarantee needs. None of these checks reads an outcome."""

import numpy as np
import pandas as pd
from scipy import special

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Floats, Ints
from harness.trace._rows import Labelled, Rows

# In standard deviations. Chance goes beyond the first less than once in a million times.
_SURE, _DOUBT = 5.0, 3.0
_MOST_ROWS = 200_000
# With this many groups expected to have no row, a true list has one all but once in a million times.
_EXPECTED_UNSEEN = 14


def unlike(rows: Rows, chosen: Bools) -> tuple[str, bool] | None:
    """What tells the chosen rows from the others, beyond chance, and whether it is a higher confidence."""
    every = slice(None, None, len(rows) // _MOST_ROWS + 1)
    rows, chosen = rows.take(every), chosen[every]
    for name, values in rows.signals.items():
        known = ~np.isnan(values)
        lean = _lean(pd.Series(values[known]).rank().to_numpy(), chosen[known], rows.group[known])
        if abs(lean) > _SURE:
            return f"the signal {shown(name)}", name == "confidence" and lean > 0
    sizes, hits = np.bincount(rows.group), np.bincount(rows.group, chosen)
    share = chosen.mean()
    below, above = special.bdtr(hits, sizes, share), special.bdtr(sizes - hits, sizes, 1 - share)
    return ("the group", False) if np.minimum(below, above).min() < 1e-6 / sizes.size else None


def check_labelled_at_random(data: Labelled, labelled: Bools) -> tuple[Note, ...]:
    """Refuse labels that favour confident rows, and warn of those that are selective in another way."""
    rows = data.rows
    if data.cluster is not None:
        # Rows of one cluster are alike, and may have been chosen together.
        first = np.unique(data.cluster, return_index=True)[1]
        rows, labelled = rows.take(first), labelled[first]
    found = unlike(rows, labelled)
    if found is None:
        return ()
    what, flattering = found
    if flattering:
        raise InputError(
            "The labelled rows have higher confidences than those with no outcome, so they are not a random "
            "sample, and skipping the others would flatter the model. Label a random sample, or pass "
            f"{Key('missing_outcome', 'failure')}. If a campaign chose these rows, take the campaign's own certificate."
        )
    unless = " unless each group is its own unit" * (what == "the group")
    return (
        Note(
            "not_random",
            f"The labelled rows differ from the skipped ones in {what}, so they were not chosen at random, and "
            f"the certificate is void{unless}.",
            severity=Severity.VOID,
        ),
    )


def chosen_by_cluster(cluster: Ints, chosen: Bools, what: str) -> bool:
    """Whether rows were chosen a few to a cluster, as when one turn of each conversation is labelled.

    Where rows or whole clusters were chosen at random, the share chosen is the same in clusters of any size.
    Where a few were chosen in each of some clusters, what is the same is the chance of having any.
    """
    if not leans_on_size(cluster, chosen):
        return False
    sizes, hits = _by_cluster(cluster, chosen)
    if abs(_size_lean(sizes, hits > 0, np.ones_like(sizes))) <= _DOUBT:
        return True
    raise InputError(
        f"Which rows {what} depends on the size of their cluster, so the rest do not stand for a random row of a "
        "random cluster. Choose rows at random, or whole clusters at random."
    )


def leans_on_size(cluster: Ints, chosen: Bools) -> bool:
    """Whether clusters were chosen in part, and the part depends on their size beyond chance."""
    sizes, hits = _by_cluster(cluster, chosen)
    return bool(((hits > 0) & (hits < sizes)).any()) and abs(_size_lean(sizes, hits, sizes)) > _SURE


def _by_cluster(cluster: Ints, chosen: Bools) -> tuple[Ints, np.ndarray]:
    sizes = np.bincount(cluster)
    return sizes[sizes > 0], np.bincount(cluster, chosen)[sizes > 0]


def _size_lean(sizes: Ints, hits: np.ndarray, tries: Ints) -> float:
    """The z-score of the trend of hits / tries with log size, however the tries of one cluster go together."""
    share, size = hits / tries, np.log(sizes) - np.log(sizes).mean()
    mean = share.mean()
    spread = max(size**2 @ (share - mean) ** 2, size**2 @ (mean * (1 - mean) / tries), 1e-12)
    return float(size @ (share - mean) / np.sqrt(spread))


def list_from_rows(data: Labelled) -> tuple[Note, ...]:
    """Warn of a declared list that was copied from the rows, where that hides a tail of unseen groups.

    With f1 groups seen once and f2 twice, about f1^2 / 2 f2 or more were not seen (Chao). A list that was known
    beforehand would hold them.
    """
    rows = data.rows
    if data.groups is None or not set(data.groups) <= set(rows.names) or len(data.groups) < len(rows.names):
        return ()
    group = rows.group
    if data.cluster is not None:
        group = pd.unique(data.cluster.astype(np.int64) * len(rows.names) + group) % len(rows.names)
    once, twice = np.bincount(np.bincount(group), minlength=3)[1:3].tolist()
    if once * (once - 1) / (2 * twice + 2) < _EXPECTED_UNSEEN or once < 0.005 * group.size:
        return ()
    return (
        Note(
            "groups_from_rows",
            f"The declared groups are exactly those of these rows, and {once:,} of them occur only once, so later "
            "traffic will have others. If the list was made from these rows, the certificate is void for merged "
            "units: the rare groups of these rows count as evidence, while the gate "
            "refuses those of later traffic. Leave ",
            Key("groups"),
            " out.",
            severity=Severity.VOID,
        ),
    )


def _lean(values: Floats, chosen: Bools, group: Ints) -> float:
    """The z-score of the sum of the chosen values, if within each group they were chosen at random."""
    size = np.maximum(np.bincount(group), 1)
    values = values - (np.bincount(group, values) / size)[group]
    share = np.bincount(group, chosen) / size
    spread = (share * (1 - share) * size / np.maximum(size - 1, 1)) @ np.bincount(group, values**2)
    # A few odd rows make the tails far from normal, and then their own squares are the safer measure.
    seen = np.sum((values * (chosen - share[group])) ** 2)
    return float(values @ chosen / np.sqrt(max(spread, seen, 1e-12)))
