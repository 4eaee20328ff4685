"""Adding random labels to a frozen plan."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from harness._errors import InputError, shown
from harness._notes import Severity
from harness.certificate._census import Census
from harness.certificate._certifier import steps, tally
from harness.certificate._record import Record
from harness.stats._binomial import binomial_cdf
from harness.stats._counts import Counts
from harness.trace._repeats import MOST, check_new, packed, row_marks, unpacked
from harness.trace._rows import CERTIFY, Labelled
from harness.trace._split import Split, split
from harness.trace._trace import Trace
from harness.trace._validate import validate

_AFRESH = (
    "Certify on a fresh sample: using the old labels again would be a second try, and void the guarantee."
)
# A sample whose outcomes hold this many bits of surprise does not come twice by chance.
_SURE_BITS = 40


def obstacle(record: Record) -> str | None:
    """Why the certificate cannot be extended, and what to do instead; None if it can."""
    config = record.source["config"]
    if record.evidence.grows_by == "campaign":
        return "It comes from a campaign, which takes more labels at any time: go on with its rounds."
    if config.get("mix"):
        return f"Its rows were reweighted to a mix, so it holds no reserve of delta for later ones. {_AFRESH}"
    if record.format == 1:
        return f"It was made by an earlier release, which spent all of delta and kept no reserve. {_AFRESH}"
    if not record.plan.reserve:
        return (
            "It spent all of delta and kept no reserve, as the paper's planners do unless they are given "
            f"planner.reserve=0.05. {_AFRESH}"
        )
    return None


def added_rows(trace: Trace, source: Mapping[str, Any], signals: list[str]) -> tuple[Labelled, Split]:
    """A later sample, checked and split under the certificate's own settings. A recount starts here too."""
    config = source["config"]
    data = validate(
        replace(trace, signals=signals, groups=None, parents={}),
        config.get("missing_outcome", "refuse"),
        config.get("missing_signal", "refuse"),
        config.get("sampled", "clusters"),
    )
    return data, split(data, source["seed"], lambda _: 0)


def extended(record: Record, read: Callable[[], Trace]) -> tuple[Record, list[str]]:
    """The record with a further sample counted, and warnings about that sample."""
    if why := obstacle(record):
        raise InputError(f"This certificate cannot be extended. {why}")
    trace, plan = read(), record.plan
    data, roles = added_rows(trace, record.source, list(plan.score.signals))
    if (data.cluster is None) != (record.per == "row"):
        raise InputError(
            "The certificate is per cluster, so the added rows need their cluster column too."
            if data.cluster is None
            else "The certificate is per row, and the added rows have clusters. If they were sampled one by one, "
            "drop that column."
        )
    old, new = unpacked(record.marks), row_marks(trace.frame, data)
    cautions = [
        *check_new(old, new, trace.frame, data),
        *(note for note in data.notes if note.severity >= Severity.WARNING),
    ]
    earlier = record.source.get("extensions", [])
    cautions += _sample_again(
        data, [record.source, *earlier], "id" in trace.frame or data.cluster is not None
    )

    evidence, step, sizes = roles.mask(CERTIFY), steps(plan, data.rows), roles.sizes()
    if not sizes["certify"]:
        raise InputError(
            "None of the added rows is evidence. Leave role empty, or pin some rows to 'certify'."
        )
    counts, census = tally(plan, data.rows, evidence, step), Census.of(plan, data.rows, evidence, step)
    cautions += _drift(record, counts)
    sample: dict[str, Any] = {
        "data_hash": data.digest(),
        "length": len(trace.frame),
        "labelled": len(data.rows),
        "rows": sizes,
    }
    total = sum(each["rows"]["certify"] for each in [*earlier, sample])
    unused = len(data.rows) - int(counts.served[:, -1].sum())
    notes = [
        *(note for note in record.notes if not note.startswith("Extended with ")),
        *(f"In added sample {len(earlier) + 1}: {note}" for note in data.notes if note not in cautions),
        *cautions,
        *[
            f"In added sample {len(earlier) + 1}: {unused:,} rows are not evidence, because of their role, their "
            "cluster, an unusable signal or a group that no unit covers."
        ]
        * bool(unused),
        f"Extended with {total:,} rows in {len(earlier) + 1:,} further sample{'s' * bool(earlier)}, "
        "on the plan that was first made.",
    ]
    grown = replace(
        record.plus(counts),
        rows={role: size + sizes[role] for role, size in record.rows.items()},
        notes=tuple(dict.fromkeys(notes)),
        source={**record.source, "extensions": [*earlier, sample]},
        marks=packed(old, new[:: -(-new.size // MOST)]),
    )
    census = census if record.census is None else record.census + census
    return replace(grown, census=census.compact(plan, grown.ends)), cautions


def _sample_again(data: Labelled, samples: list[Mapping[str, Any]], named: bool) -> list[str]:
    """For rows with no ids and few distinct values, which marks cannot tell apart."""
    doubts = []
    for sample in samples:
        if (size := sample.get("labelled", 0)) > len(data.rows):
            continue
        head = data.rows.take(slice(size))
        kinds = np.unique(head.group * 2 + head.success, return_counts=True)[1]
        role, cluster = (None if each is None else each[:size] for each in (data.role, data.cluster))
        start = Labelled(replace(head, names=head.names[: head.group.max(initial=0) + 1]), role, cluster)
        if start.digest() != sample["data_hash"]:
            continue
        if kinds @ np.log2(size / kinds) >= _SURE_BITS:
            raise InputError(
                f"The first {size:,} of these rows are a sample that was counted before. Counting a row twice "
                "fakes evidence. Give only the rows that follow them."
            )
        doubts.append(
            f"The first {size:,} of these rows equal an earlier sample, as they could by chance. They count as "
            "new, so the certificate is void if they are the same items. Add an id column to be sure."
        )
    return [] if named else doubts[:1]


def _drift(record: Record, added: Counts) -> list[str]:
    served, errors = record.at_ends(added.served), record.at_ends(added.errors)
    chance = binomial_cdf(served - errors, served, 1 - record.plan.alphas(record.tau))
    return [
        f"On the added rows, the certified unit {shown(record.plan.units[unit].name)} is wrong on {errors[unit]:,} "
        f"of {served[unit]:,}, significantly below its target. If the traffic or the model has changed, no "
        "certificate on the old labels holds: certify on fresh ones."
        for unit in np.flatnonzero(chance <= 0.01 / served.size).tolist()
    ]
