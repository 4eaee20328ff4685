"""What a gate did with some traffic."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harness._notes import Note, Severity
from harness.gate._decided import Decided
from harness.gate._standing import Standing
from harness.report._text import Figure, Table, listing
from harness.report._views import View, warnings_in
from harness.trace._columns import column


def view(decided: Decided, standing: Standing, about_fit: Sequence[Note] = (), folder: Path = Path()) -> View:
    """`about_fit` are the notes on whether these rows come from the gate's model."""
    frame, decisions = decided.frame, decided.explained()
    for name in ("group", "id"):
        if name in frame.columns:
            decisions.insert(0, name, column(frame, name).array)
    reasons = {
        str(reason): int(rows) for reason, rows in decisions["reason"].value_counts(sort=False).items()
    }
    if not reasons["served_unlisted"]:
        del reasons["served_unlisted"]
    served, unlisted = int(decided.served.sum()), _unlisted(decided)
    notes = [*about_fit, *decided.trace.notes, *_remarks(decided, unlisted)]
    lines = [[reason, rows, Figure(f"{rows / len(frame):.1%}")] for reason, rows in reasons.items() if rows]
    headline = {"rows": len(frame), "served": served, "coverage": served / len(frame)}
    doubted = any(note.severity >= Severity.WARNING for note in about_fit) and standing.kind == "certified"
    promise = "The certificate's guarantee may not hold for them." if doubted else standing.statement
    return View(
        "Decisions",
        f"The gate serves {served:,} of {len(frame):,} rows ({served / len(frame):.1%}). {promise}",
        [
            f"Act on the rows whose serve column is true in {folder / 'decisions.csv'}, and send the rest for review."
        ],
        warnings=warnings_in(notes),
        screen=[Table(["decision", "rows", "share"], lines), *notes],
        files={"decisions.csv": decisions.reset_index(names="row")},
        result=headline
        | {"reasons": reasons, "unlisted": sum(unlisted.values()), "warnings": warnings_in(notes)},
        headline=headline,
        paged=False,
    )


def _unlisted(decided: Decided) -> dict[str, int]:
    """The rows of each group that reached a unit which does not list it."""
    routing = decided.rule.routing
    rows = np.bincount(decided.group[decided.unit >= 0], minlength=len(decided.names)).tolist()
    return {name: n for name, n in zip(decided.names, rows, strict=True) if n and not routing.lists(name)}


def _remarks(decided: Decided, unlisted: dict[str, int]) -> list[Note]:
    remarks = []
    if unlisted:
        said = (
            f"{sum(unlisted.values()):,} rows are in groups that the certificate does not list "
            f"({listing(list(unlisted))}), and went to a unit by a hash of the name. "
            "The guarantee does not cover new or respelt groups."
        )
        remarks.append(Note("unlisted_groups", said))
    if (score := decided.rule.score).link == "logistic":
        said = f"The score column is fitted from the group and {listing(score.signals, 60)}. It is no raw signal."
        remarks.append(Note("fitted_score", said))
    return remarks
