"""What a gate did with some traffic."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harness.certificate._certificate import Certificate
from harness.gate._decided import Decided
from harness.report._certificate_view import score_words
from harness.report._text import Figure, Table, listing
from harness.report._views import View
from harness.trace._validate import column


def view(
    certificate: Certificate, decided: Decided, notes: Sequence[str] = (), folder: Path = Path()
) -> View:
    frame, plan, decisions = decided.frame, decided.rule.routing, decided.explained()
    for name in ("group", "id"):
        if name in frame.columns:
            decisions.insert(0, name, column(frame, name).array)
    reasons = {
        str(reason): int(rows) for reason, rows in decisions["reason"].value_counts(sort=False).items()
    }
    if not reasons["served_unlisted"]:
        del reasons["served_unlisted"]
    served, said = int(decisions["serve"].sum()), list(notes)
    routed = [
        code for code, name in enumerate(decided.names) if not plan.lists(name) and plan.unit_of(name) >= 0
    ]
    if unlisted := int(np.isin(decided.group, routed).sum()):
        said.append(
            f"{unlisted:,} rows are in groups that the certificate does not list "
            f"({listing([decided.names[code] for code in routed])}), and went to a unit by a hash of the name. "
            "The guarantee does not cover new or respelt groups."
        )
    if decided.rule.score.link == "logistic":
        said.append(score_words(certificate))
    lines = [[reason, rows, Figure(f"{rows / len(frame):.1%}")] for reason, rows in reasons.items() if rows]
    headline = {"rows": len(frame), "served": served, "coverage": served / len(frame)}
    return View(
        "Decisions",
        f"The gate serves {served:,} of {len(frame):,} rows ({served / len(frame):.1%}). {certificate.guarantee}",
        f"Act on the rows whose serve column is true in {folder / 'decisions.csv'}, and send the rest for review.",
        screen=[
            Table(["decision", "rows", "share"], lines),
            *said,
        ],
        files={"decisions.csv": decisions.reset_index(names="row")},
        result=headline | {"reasons": reasons, "unlisted": unlisted},
        headline=headline,
        paged=False,
    )
