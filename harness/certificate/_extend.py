"""Adding random labels to a frozen plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from harness._errors import InputError
from harness._keys import Key
from harness._notes import Note
from harness.certificate._added import UNEVEN, check_random, could_hold, drift, uneven
from harness.certificate._record import Record
from harness.certificate._sample import counted, for_plan
from harness.trace._items import MULTI_LABEL
from harness.trace._repeats import MOST, check_new, packed, row_marks, unpacked
from harness.trace._rows import CERTIFY, Labelled
from harness.trace._sampling import refuse_campaign_rows
from harness.trace._split import Split, split
from harness.trace._trace import Trace
from harness.trace._validate import validate, validate_items

_AFRESH = (
    "Certify on a fresh sample: using the old labels again would be a second try, and void the guarantee."
)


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
            f"{Key('planner.reserve', 0.05)}. {_AFRESH}"
        )
    return None


def added_rows(trace: Trace, record: Record, sample: Mapping[str, Any]) -> tuple[Labelled, Split]:
    """A later sample, checked and split under the certificate's own settings. A recount starts here too.

    `sample` is what the certificate stores about it.
    """
    config = record.source["config"]
    trace = replace(trace, signals=list(record.plan.score.signals), groups=None, parents={})
    missing = config.get("missing_outcome", "refuse"), config.get("missing_signal", "refuse")
    if config.get(MULTI_LABEL):
        data = validate_items(trace, *missing)
    else:
        data = validate(trace, *missing, config.get("sampled", "clusters"), sample.get("picked"))
    return data, for_plan(split(data, record.source["seed"], lambda _: 0), record.plan, data)


def extended(record: Record, read: Callable[[], Trace]) -> tuple[Record, list[Note]]:
    """The record with a further sample counted, and the notes on that sample."""
    if why := obstacle(record):
        raise InputError(f"This certificate cannot be extended. {why}", kind="cannot_extend")
    trace, plan, picked = read(), record.plan, record.source["config"].get("picked", "unknown")
    refuse_campaign_rows(trace.frame)
    data, roles = added_rows(trace, record, {"picked": picked})
    _refuse_other_kind(record, data, roles)
    (counts, *other), census = counted(plan, data, roles)

    earlier, sizes = record.source.get("extensions", []), roles.sizes()
    old, new = unpacked(record.marks), row_marks(trace.frame, data)
    notes = check_new(old, new, trace.frame, data, [record.source, *earlier], could_hold(record, counts))
    notes += [*check_random(record, counts, census), *data.notes, *drift(record, counts)]
    if unused := len(data.rows) - int(counts.served[:, -1].sum()):
        why = "their role, their cluster or item, an unusable signal or a group that no unit covers"
        notes.append(Note("unused_rows", f"{unused:,} rows are not evidence, because of {why}."))
    if other:
        said = "Only part of some clusters has an outcome or a role, so each threshold has to pass two draws of them."
        notes.append(Note("both_draws", said))
    sample: dict[str, Any] = {
        "data_hash": data.digest(),
        "length": len(trace.frame),
        "labelled": len(data.rows),
        "rows": sizes,
        "picked": picked,
    }
    if uneven(record, census):
        sample["uneven"] = counts.served[:, -1].tolist()
        census = replace(census, rows=0 * census.rows, unscored=0 * census.unscored)
        notes.append(UNEVEN)

    notes = [note.after(f"In added sample {len(earlier) + 1}: ") for note in notes]
    grown = replace(
        record.plus(counts, *other),
        rows={role: size + sizes[role] for role, size in record.rows.items()},
        notes=(
            *(note for note in record.notes if note.kind != "extended"),
            *notes,
            _summary([*earlier, sample]),
        ),
        source={**record.source, "extensions": [*earlier, sample]},
        marks=packed(old, new[:: -(-new.size // MOST)]),
    )
    census = census if record.census is None else record.census + census
    return replace(grown, census=census.compact(plan, grown.ends)), notes


def _refuse_other_kind(record: Record, data: Labelled, roles: Split) -> None:
    if (data.cluster is None) != (record.per == "row"):
        raise InputError(
            "The certificate is per cluster, so the added rows need their cluster column too."
            if data.cluster is None
            else "The certificate is per row, and the added rows have clusters. If they were sampled one by one, "
            "drop that column.",
            kind="other_sampling",
        )
    if not roles.mask(CERTIFY).any():
        raise InputError(
            "None of the added rows is evidence. Add rows that have an outcome and no role, or whole clusters of them.",
            kind="no_evidence",
        )


def _summary(samples: Sequence[Mapping[str, Any]]) -> Note:
    total = sum(each["rows"]["certify"] for each in samples)
    return Note(
        "extended",
        f"Extended with {total:,} rows in {len(samples):,} further sample{'s' * (len(samples) > 1)}, "
        "on the plan that was first made.",
    )
