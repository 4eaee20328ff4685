"""What the recheck of a statement found."""

from collections.abc import Mapping
from typing import Any

from harness.report._page import Section
from harness.report._statement_view import lines_table, verdict
from harness.report._views import View
from harness.verifying._verification import Verification

_LIMITS = (
    "This checks the arithmetic. That the counts are those of the traffic and its audits rests on whoever ran the "
    "monitor."
)


def statement_check(found: Verification, document: Mapping[str, Any]) -> View:
    result = {"verified": found.verified, "problems": found.problems}
    if not found:
        failure = "Verification failed: do not rely on this statement."
        return View(
            "Verification",
            f"{failure} {found.problems[0]}",
            ["Restore the file, or have the monitor write it again."],
            sections=[Section("Findings", found.problems)],
            screen=found.problems[1:],
            result=result,
            headline={"verified": False},
            failure=failure,
            paged=False,
        )
    table, digest = lines_table(document), f"Its digest is {document['digest']}."
    return View(
        "Verification",
        f"Verified: each bound follows from its counts, and the levels add up to delta. {verdict(document)}",
        mood="good",
        sections=[Section("Claims", [table, digest, _LIMITS])],
        screen=[table, digest, _LIMITS],
        brief=table,
        asides=[_LIMITS],
        result=result,
        headline={"verified": True},
        paged=False,
    )
