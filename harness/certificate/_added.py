"""What the counts of an added sample say about it, beside the counts that the certificate already has.

None of this chooses the evidence. It refuses the sample, makes a note, or keeps it out of the estimate of coverage.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from harness._errors import InputError, shown
from harness._notes import Note, Severity
from harness._types import Floats, Ints
from harness.certificate._census import Census
from harness.certificate._evidence import Fixed
from harness.certificate._record import Record
from harness.stats._binomial import binomial_cdf
from harness.stats._counts import Counts
from harness.trace._items import MULTI_LABEL, fields_of
from harness.trace._sampling import (
    DOUBT,
    SURE,
    Unlike,
    by_value,
    chance_in_order,
    chance_unordered,
    strongest,
)

UNEVEN = Note(
    "uneven_units",
    "Some units have far more of these rows than their share of the traffic. That is fine for precision, if each "
    "unit's rows were drawn at random from all of its traffic. The units' shares come from the other samples.",
)
# The chance of a warning of drift where every unit is exactly at its target.
_DRIFT = 0.01


def check_random(record: Record, added: Counts, census: Census) -> list[Note]:
    """Refuse added rows that lack the low scores of the earlier ones, and note those that differ in another way."""
    found = strongest(_findings(record, added, census), doubts=True)
    if found is None:
        return []
    if found.chance >= SURE:
        said = (
            "Few of the added rows have low scores: a random sample is as short of them less than once in "
            f"{1 / DOUBT:,.0f} times. If they are an audit of what the gate served, the certificate is void."
        )
        return [Note("maybe_not_random", said, severity=Severity.WARNING)]
    if found.flattering and _looks_like_an_audit(record, added):
        raise InputError(
            "The added rows have higher scores than the first sample, so they are not a random sample of its "
            "traffic, and would flatter the model. An audit of the rows that the gate served looks like this: "
            "give that to the monitor. To extend, draw from all the traffic, whether it was served or not, and "
            "start from a certificate that holds no audited rows.",
            kind="not_random",
        )
    now, then = (
        record.at_ends(each).sum() / max(each[:, -1].sum(), 1)
        for each in (added.served, record.counts.served)
    )
    said = (
        f"The added rows differ from the earlier ones in {found.what} (the gate serves {now:.0%} of them, against "
        f"{then:.0%}), so they are not a random sample of the same traffic, and the certificate is void. Keep the "
        "earlier one or, if the model or the traffic has changed, certify on fresh labels."
    )
    return [Note("not_random", said, severity=Severity.VOID)]


def _looks_like_an_audit(record: Record, added: Counts) -> bool:
    """Whether the added rows have hardly any of those that the gate abstains on. Another model's rows have some."""
    if not (record.ends >= 0).any():
        return True
    then, now = (
        1 - record.at_ends(served)[record.ends >= 0].sum() / max(served[record.ends >= 0, -1].sum(), 1)
        for served in (_looks(record)[0].served, added.served)
    )
    return bool(now <= then / 4)


def _findings(record: Record, added: Counts, census: Census) -> Iterator[Unlike]:
    """Each unit is a stratum. Small samples show little alone, so all that were added are also taken together."""
    before, first = record.counts.served, _looks(record)[0].served
    pairs = [(before, added.served), (first, before - first + added.served)][
        : 1 + bool((before > first).any())
    ]
    # An item is in several units, whose scores may all go together. So each counts for its share of one row.
    items = record.source["config"].get(MULTI_LABEL)
    worth = 1 / len(fields_of(group for each in record.plan.units for group in each.groups)) if items else 1
    for old, new in pairs:
        old, new = (worth * np.diff(served, prepend=0) for served in (old, new))
        unit, step = np.divmod(np.arange(old.size, dtype=np.int64), old.shape[1])
        # Ranked from each unit's own threshold, an audit's rows all lie on one side of one value.
        for value in step, step - record.ends[unit]:
            uneven_scores, lacks_low = chance_in_order(
                by_value(value.max() - value, unit, new.ravel(), (old + new).ravel())
            )
            yield Unlike("the score", True, 2 * len(pairs) * lacks_low)
            yield Unlike("the score", False, 2 * len(pairs) * uneven_scores)
    home, chosen, rows = _by_group(record, census)
    what, stratum = ("the groups", 0 * home) if items else ("the groups within a unit", home)
    yield Unlike(what, False, chance_unordered(by_value(np.arange(home.size), stratum, chosen, rows)))


def uneven(record: Record, census: Census) -> bool:
    """Whether the added rows fall among the units unlike the traffic, as when only one unit's rows were labelled."""
    unit, new, rows = _by_group(record, census)
    return (
        not record.source["config"].get(MULTI_LABEL)
        and chance_unordered(by_value(unit, 0 * unit, new, rows)) < DOUBT
    )


def _by_group(record: Record, added: Census) -> tuple[Ints, Ints, Floats]:
    """For each group: its unit, counted from 1 and with 0 for none, its added rows, and those with its earlier rows."""
    earlier = record.census or added
    both = earlier + added
    new = both.rows - np.pad(earlier.rows, (0, both.rows.size - earlier.rows.size))
    return record.plan.units_of(both.names)[:-1] + 1, new, 1.0 * both.rows


def could_hold(record: Record, added: Counts) -> int:
    """The size of the smallest earlier sample that has no more rows of any kind than the added one; 0 if none."""
    totals = [_kinds(look) for look in _looks(record)]
    samples, new = [totals[0], *(later - sooner for sooner, later in pairwise(totals))], _kinds(added)
    return min((int(old.sum()) for old in samples if old.any() and (old <= new).all()), default=0)


def _kinds(counts: Counts) -> Ints:
    """The rows of each outcome and unit that each threshold is the first to serve."""
    return np.diff([counts.errors, counts.served - counts.errors], prepend=0)


def _looks(record: Record) -> tuple[Counts, ...]:
    assert isinstance(record.evidence, Fixed)
    return record.evidence.looks


def drift(record: Record, added: Counts) -> list[Note]:
    """A note for each certified unit that is significantly below its target on the added rows alone."""
    served, errors = record.at_ends(added.served), record.at_ends(added.errors)
    chance = binomial_cdf(served - errors, served, 1 - record.plan.alphas(record.tau))
    return [
        Note(
            "drift",
            f"The certified unit {shown(record.plan.units[unit].name)} is wrong on {errors[unit]:,} of "
            f"{served[unit]:,} added rows, significantly below its target. Either the traffic or the model has "
            "changed, or the certificate was false. Do not rely on it: certify on fresh labels.",
            severity=Severity.VOID,
        )
        for unit in np.flatnonzero(chance <= _DRIFT / served.size).tolist()
    ]
