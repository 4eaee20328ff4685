"""Reading a campaign's certificate again from the campaign, which may have gained labels since."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness._errors import InputError
from harness.certificate._certificate import record_of
from harness.certificate._evidence import Stream
from harness.certificate._problem import Problem, differing
from harness.certificate._record import Record
from harness.label._campaign import Campaign, progress_of
from harness.label._record import StreamRows, stream_rows


def recount_campaign(record: Record, data: Any) -> list[Problem]:
    campaign = Campaign.load(data) if isinstance(data, str | os.PathLike) else data
    if not isinstance(campaign, Campaign):
        raise InputError(
            "This certificate is from a campaign, and a table does not say which rows were its stream. To recount, "
            "give the Campaign or its file; on the command line, keep campaign.zip beside the certificate."
        )
    stream, evidence = stream_rows(progress_of(campaign)), record.evidence
    assert isinstance(evidence, Stream)
    # Until the plan is fixed, a certificate holds a guess at it, and no evidence.
    waiting = not any(labels.size for labels in evidence.labels)
    if stream.campaign != record.source.get("campaign") or not (waiting or record.plan == stream.plan):
        return [Problem("This is not the campaign that the certificate was made from.")]
    return [*_other_counts(record, evidence, stream)] or _other_facts(
        record, record_of(campaign.certificate())
    )


def _other_counts(record: Record, evidence: Stream, stream: StreamRows) -> Iterator[Problem]:
    plan, rows = record.plan, stream.rows
    unit, score = plan.place(rows.names, rows.group, rows.signals)
    if rows.presumed is not None:
        score[rows.presumed & np.isnan(score)] = 1.0
    for index, claimed in enumerate(evidence.labels):
        own = np.flatnonzero(unit == index)
        for at, served in enumerate(evidence.counts.served[index].tolist()):
            seen, wrong = own[score[own] >= plan.grid[at]], claimed[claimed // 2 <= at][:served] % 2 == 1
            if (
                seen.size != evidence.pool.served[index, at]
                or not stream.labelled[seen[:served]].all()
                or (wrong == rows.success[seen[:served]]).any()
            ):
                yield Problem(
                    "the campaign gives other counts, or a label was corrected.", plan.units[index].name
                )
                break


def _other_facts(then: Record, now: Record) -> list[Problem]:
    """Some facts never change in a campaign. The others can be compared only while it has no later label."""
    stated, found = _facts(then), _facts(now)
    fields = {name: (stated[name], found[name]) for name in stated if name in found}
    moved_on = (
        sum(then.rows.values()) < sum(now.rows.values()) or stated["corrections"] < found["corrections"]
    )
    if moved_on:
        del fields["rows"], fields["corrections"], fields["census"]
        if set(stated["labellers"]) <= set(found["labellers"]):
            del fields["labellers"]
    return differing("the campaign", fields)


def _facts(record: Record) -> dict[str, Any]:
    census, source = record.census, record.source
    return {
        "per": record.per,
        "population": record.population,
        "stream_rows": record.traffic_rows,
        "rows": record.rows,
        "census.rows": census and (census.names, census.rows.tolist(), census.unscored.tolist()),
        "census": census and census.cells.tolist(),
        "labellers": source.get("labellers", []),
        "corrections": source.get("corrections", 0),
        "previous": source.get("previous", {}).get("models"),
        "seed": source["seed"],
        "data_hash": source["data_hash"],
        **{f"config.{key}": value for key, value in source["config"].items()},
    }
