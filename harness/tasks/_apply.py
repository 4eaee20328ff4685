"""task=apply: mark each row of new traffic as serve or abstain."""

import numpy as np

from harness.report._csv import write_csv
from harness.report._text import Table, listing
from harness.tasks._job import Job, NoOptions, Outcome
from harness.trace._validate import column
from harness.trace._values import texts

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    certificate = job.certificate()
    frame = job.traffic(certificate)
    decisions = certificate.explain(frame)
    for name in ("group", "id"):
        if name in frame.columns:
            decisions.insert(0, name, column(frame, name).array)
    write_csv(job.out / "decisions.csv", decisions.reset_index(names="row"))
    reasons = {
        str(reason): int(rows) for reason, rows in decisions["reason"].value_counts(sort=False).items()
    }
    job.screen.show(
        Table(["decision", "rows", "share"], [[*item, item[1] / len(frame)] for item in reasons.items()])
    )
    group, names = texts(decisions["group"])
    listed = {name for unit in certificate.units for name in unit.groups}
    routed = [
        code for code, name in enumerate(names) if name not in listed and certificate._plan.unit_of(name) >= 0
    ]
    unlisted = int(np.isin(group, routed).sum())
    if unlisted:
        some = listing([names[code] for code in routed])
        job.screen.say(
            f"{unlisted:,} rows are in groups that the certificate does not list ({some}), and "
            "went to a unit by a hash of the name. The guarantee does not cover new or respelt groups."
        )
    job.screen.say(certificate.guarantee, "bold")
    headline = {"rows": len(frame), "served": reasons["served"], "coverage": reasons["served"] / len(frame)}
    return Outcome(headline | {"reasons": reasons, "unlisted": unlisted}, headline)
