"""task=apply: mark each row of new traffic as serve or abstain."""

from harness.report._csv import write_csv
from harness.report._text import Table
from harness.tasks._job import Job, NoOptions, Outcome
from harness.trace._validate import column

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
    job.screen.say(certificate.guarantee, "bold")
    headline = {"rows": len(frame), "served": reasons["served"], "coverage": reasons["served"] / len(frame)}
    return Outcome(headline | {"reasons": reasons}, headline)
