"""Is this a random sample? One check, for labels among blanks, labels on hand and labels added to a certificate.

It compares the chosen rows with the others. Had they been chosen at random, every band of a signal's values, and
every group, would hold about its share of them. The check reads no outcome, and it can only refuse or warn.

A *stratum* is a set of rows that may be sampled at a rate of its own, such as a group that is its own unit. The
checks work on the table of `by_value`, which has a column for each value of a signal or for each group, and three
lines: the chosen rows that have the value, all the rows that have it, and the chosen rows expected at random.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Floats, Ints
from harness.stats._binomial import binomial_cdf
from harness.trace._identity import scrambled
from harness.trace._rows import Labelled, Rows

# The most chance that a truly random sample is refused or called void, and the most that it gets a warning.
SURE, DOUBT = 1e-5, 1e-3
# Bands begin and end at these shares of the rows. They are narrow at the ends, where a gate decides.
_LOW_EDGES = np.append(2.0 ** np.arange(-10, -3), np.arange(0.1, 0.49, 0.05))
_EDGES = np.concatenate([_LOW_EDGES, [0.5], 1 - _LOW_EDGES])
_MOST_ROWS = 100_000
# If this many groups are expected to have no row, the chance that every group has one is under one in a million.
_EXPECTED_UNSEEN = 14
# The key in `DataFrame.attrs` of rows that a campaign chose.
CHOSEN = "campaign"
_CAMPAIGN_KEY = re.compile(r"k\d+x[0-9a-f]{6}")
GROUP = "the group"


class Unlike(NamedTuple):
    """A way in which the chosen rows differ from the others.

    Attributes:
        what: The signal or the group, in words.
        flattering: Whether they lack the rows of low confidence, and so make the model look better than it is.
        chance: A bound on the chance that a random sample would differ as much.
    """

    what: str
    flattering: bool
    chance: float


def by_value(value: Ints, stratum: Ints, chosen: np.ndarray, rows: np.ndarray) -> Floats:
    """The chosen rows, all rows and the chosen rows expected, for each value.

    Each entry of the arguments describes some rows that share a value and a stratum: `rows` of them, of which `chosen`
    were chosen. What is expected of them goes by the rate at which their stratum was chosen.
    """
    rate = np.bincount(stratum, chosen) / np.maximum(np.bincount(stratum, rows), 1)
    return np.array([np.bincount(value, each) for each in (chosen, rows, rows * rate[stratum])])


def _scarce(part: Floats, whole: Floats) -> Floats:
    """For each column of `part`, bounds on the chance of so few chosen rows (line 0) and of so few others (line 1).

    `whole` is the same column for all rows together. Under random choice either count is a sum of independent
    yes-or-no trials. One may take a trial for each row of the column, or one for each chosen (or other) row of the
    whole, whichever are fewer. No such sum has a heavier tail than the binomial with its mean (Hoeffding, 1956).
    """
    chosen, rows, expected = part
    count, mean = np.array([chosen, rows - chosen]), np.array([expected, rows - expected])
    trials = np.maximum(np.minimum(rows, np.array([[whole[0]], [whole[1] - whole[0]]])), 1)
    return np.where(count <= mean - 1, binomial_cdf(count, trials, np.clip(mean / trials, 0, 1)), 1.0)


def chance_in_order(values: Floats) -> tuple[float, float]:
    """Bounds on two chances for a random sample: of being this uneven in any way, and of lacking so many low values.

    `values` is a table from `by_value`, in rising order. Three things are tested: the run of values before the first
    chosen row or after the last, each tail, and each band between two edges. The least chance is multiplied by the
    number of tests, so that it still bounds the chance of any of them coming out so.
    """
    below = np.hstack([np.zeros((3, 1)), values.cumsum(axis=1)])
    whole, end, taken = below[:, -1], values.shape[1], np.flatnonzero(values[0])
    if not 0 < whole[0] < whole[1]:
        return 1.0, 1.0

    def scarce(start: np.ndarray, stop: np.ndarray) -> Floats:
        return _scarce(below[:, stop] - below[:, start], whole)

    edges = np.unique([0, *np.searchsorted(below[1], _EDGES * whole[1]), end])
    low_gap, high_gap = scarce(np.array([0, taken[-1] + 1]), np.array([taken[0], end]))[0]
    start, stop = (edges[each] for each in np.triu_indices(edges.size, 1))
    bands = scarce(start, stop)
    lacks_low = 2 * edges.size * min(bands[0, start == 0].min(), bands[1, stop == end].min())
    lacks_high = 2 * edges.size * min(bands[1, start == 0].min(), bands[0, stop == end].min())
    low = min(low_gap, lacks_low)
    return float(5 * min(low, high_gap, lacks_high, bands.size * bands.min())), float(2 * low)


def chance_unordered(kinds: Floats) -> float:
    """A bound on the chance that a random sample has so few or so many rows of any one value, such as a group."""
    present = kinds[:, kinds[1] > 0]
    return float(2 * present.shape[1] * _scarce(present, kinds.sum(axis=1)).min()) if present.size else 1.0


def strongest(findings: Iterator[Unlike], doubts: bool) -> Unlike | None:
    """The finding to act on, if any: one that chance cannot explain, and of those a flattering one first.

    With `doubts`, a flattering finding that is merely unlikely will do if there is no other.
    """
    found = list(findings)
    sure = [each for each in found if each.chance < SURE]
    unlikely = [each for each in found if doubts and each.flattering and each.chance < DOUBT]
    return next(iter([*sorted(sure, key=lambda each: not each.flattering), *unlikely]), None)


def unlike(rows: Rows, chosen: Bools, cluster: Ints | None = None, *, doubts: bool = False) -> Unlike | None:
    """A signal or the group in which the `chosen` rows differ from the others beyond chance; None if there is none."""
    index, size = np.arange(len(rows)), np.zeros(len(rows), dtype=np.int64)
    if cluster is not None:
        # Rows of one cluster are alike, and may be chosen at a rate that depends on its size. So one row stands
        # for each cluster, and is compared within its size.
        index = np.argsort(scrambled(index))
        index, size = index[np.unique(cluster[index], return_index=True)[1]], np.bincount(cluster)[cluster]
    sides = index[chosen[index]], index[~chosen[index]]
    index = np.concatenate([side[:: side.size // _MOST_ROWS + 1] for side in sides])
    return strongest(_findings(rows.take(index), chosen[index], pd.factorize(size[index])[0]), doubts)


def _findings(rows: Rows, chosen: Bools, stratum: Ints) -> Iterator[Unlike]:
    """A finding for each signal, with rows compared only within their group, and then one for the groups.

    The last covers all that follows from labelling some groups more than others, such as a signal that is uneven
    over all rows though even within each group.
    """
    ones, tries = np.ones(len(rows)), 2 * len(rows.signals) + 2
    within = pd.factorize(stratum * len(rows.names) + rows.group)[0]
    groups = by_value(rows.group, stratum, chosen, ones)
    across = [chance_unordered(groups), chance_in_order(groups[:, np.argsort(groups[1], kind="stable")])[0]]
    for name, values in rows.signals.items():
        known = ~np.isnan(values)
        if not known.any():
            continue
        rank = np.unique(values[known], return_inverse=True)[1]
        uneven, lacks_low = chance_in_order(by_value(rank, within[known], chosen[known], ones[known]))
        if name == "confidence":
            yield Unlike("the confidence", True, lacks_low)
        yield Unlike(f"the signal {shown(name)}", False, tries * uneven)
        across.append(chance_in_order(by_value(rank, stratum[known], chosen[known], ones[known]))[0])
    yield Unlike(GROUP, False, tries * min(across))


def check_labelled_at_random(data: Labelled, labelled: Bools) -> tuple[Note, ...]:
    """Refuse labels that favour confident rows, and make a note of those that are selective in another way."""
    found = unlike(data.rows, labelled, data.cluster, doubts=True)
    if found is None:
        return ()
    if found.chance >= SURE:
        said = (
            "Few of the rows of lowest confidence have an outcome: a random sample is as short of them less than "
            f"once in {1 / DOUBT:,.0f} times. If hard rows were left blank, the certificate is void."
        )
        return (Note("maybe_not_random", said, severity=Severity.WARNING),)
    # A certificate from before this check is still recounted.
    if found.flattering and data.picked is not None:
        raise InputError(
            "The labelled rows have higher confidences than those with no outcome, so they are not a random "
            "sample, and skipping the others would flatter the model. Write ? for each row that was drawn and "
            f"could not be judged, or pass {Key('missing_outcome', 'failure')}, or label a fresh random sample. "
            "If a campaign chose these rows, take the campaign's own certificate.",
            kind="not_random",
        )
    by_group = found.what == GROUP
    said = (
        f"The labelled rows differ from the skipped ones in {found.what}, so they were not chosen at random, and "
        f"the certificate is void{' unless each group is its own unit' * by_group}."
    )
    return (Note("groups_not_random" if by_group else "not_random", said, severity=Severity.VOID),)


def association(table: Ints) -> float:
    """For counts of rows by two yes-or-no facts, as a 2 x 2 table, how far the facts are from independent.

    It is the signed root of the likelihood-ratio statistic, in standard deviations: above 0 where they go together.
    """
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)
    statistic = max(2 * special.rel_entr(table, expected).sum(), 0.0)
    return float(np.sign(table[1, 1] - expected[1, 1]) * np.sqrt(statistic))


def refuse_campaign_rows(frame: pd.DataFrame) -> None:
    """Refuse a table that a campaign gave out. A campaign asks for the rows near its thresholds."""
    keys = np.ravel(frame["row_key"].head(1000)) if "row_key" in frame.columns else ()
    marked = CHOSEN in frame.attrs or {"cannot_label", "round"} <= {*frame.columns}
    if marked or any(_CAMPAIGN_KEY.fullmatch(str(key)) for key in keys):
        raise InputError(
            "A campaign chose these rows, so they are not a random sample. Take the campaign's own certificate, "
            f"from {Key('task', 'label', 'Campaign.certificate')}, and give further labels to the campaign.",
            kind="campaign_rows",
        )


def list_from_rows(data: Labelled) -> tuple[Note, ...]:
    """A note if the declared groups seem to have been copied from these rows, although traffic has many more.

    If f1 groups occur once and f2 twice, about f1^2 / (2 f2) or more occur in traffic and not in the rows (Chao,
    1984). A list that was made beforehand would name some of those, so a list that names none was not.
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
    said = (
        f"The declared groups are exactly those of these rows, and {once:,} of them occur only once, so later "
        "traffic will have others. If the list was made from these rows, the certificate is void for merged "
        "units: these rare groups count as evidence, while the gate refuses the rare groups of later traffic. Leave "
    )
    return (Note("groups_from_rows", said, Key("groups"), " out.", severity=Severity.VOID),)
